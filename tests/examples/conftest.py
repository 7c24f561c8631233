import csv
import re
import subprocess

import pytest

from fairfill.schemas import json_codec
from fairfill.schemas.avro.wire import Wire
from fairfill.schemas.parts import in_parts
from tests.events import fill, order
from tests.files.desk import EXAMPLES
from tests.service import FAIRFILL, replayed, wait_for


@pytest.fixture(scope="session")
def hard_day(tmp_path_factory):
    """Gives the address of a demo that has played the hard day."""
    screen = tmp_path_factory.mktemp("demo") / "screen"
    command = [*FAIRFILL, "demo", "--events", EXAMPLES / "hard-day.jsonl", "--keep-running"]
    with screen.open("w") as out, subprocess.Popen(command, stdout=out, stderr=subprocess.PIPE) as demo:

        def address():
            assert demo.poll() is None, demo.stderr.read()
            return re.search(r"export FAIRFILL_BOOTSTRAP_SERVERS=(\S+)\n", screen.read_text())

        try:
            yield wait_for(address, "the demo")[1]
        finally:
            demo.terminate()
        assert (demo.wait(60), demo.stderr.read()) == (0, b"")


@pytest.fixture(scope="session")
def hard_day_table():
    with (EXAMPLES / "hard-day-table.csv").open(encoding="utf-8") as rows:
        return [tuple(cell or None for cell in row) for row in csv.reader(rows)][1:]


@pytest.fixture(scope="session")
def history():
    """Events that give NEW, REPLACE, CANCEL, NEW and REPLACE on one block. Some amounts have 30 digits."""
    commission = {"type": "commission", "basis": "quantity", "rate": "0.0051"}
    return [
        order({"Ærø": 5, "b": 1}, currency="ETH", settlement_date="2030-01-02", charges=[commission]),
        *(fill(f"x{number}", 1, f"-0.00000000000{number + 1}") for number in range(6)),
        fill("c1", 1, "999999999999999999.999999999999", kind="CORRECT", ref_exec_id="x0"),
        fill("b1", 1, 0, kind="BUST", ref_exec_id="x1"),
        fill("x6", 1, 0),
        fill("c2", 1, 100, kind="CORRECT", ref_exec_id="x2", charges=[{"type": "fee", "amount": "-6"}]),
    ]


@pytest.fixture(scope="session")
def bookings(history):
    made = [output for output in replayed(history) if output["type"] == "booking"]
    assert [booking["action"] for booking in made] == ["NEW", "REPLACE", "CANCEL", "NEW", "REPLACE"]
    return made


@pytest.fixture(scope="session")
def values(bookings):
    """For each booking, the values of its records, cut so small that one account spans parts."""
    cut = [in_parts(json_codec.read_event(booking), part_bytes=200) for booking in bookings]
    assert cut[0][-2].accounts[0].id == cut[0][-1].accounts[0].id
    return [[Wire().encode(part) for part in parts] for parts in cut]


@pytest.fixture(scope="session")
def amended():
    """An average-price sale in cents, and then a REPLACE that moves only the custodian of account a."""
    terms = {"side": "SELL", "client": "east", "currency": "USD"}
    first = order({"a": 1, "b": 2}, method="average-price", tick_size="0.25", **terms)
    second = first | {
        "version": 2,
        "accounts": [first["accounts"][0] | {"tags": {"custodian": "x"}}, first["accounts"][1]],
    }
    fee = [{"type": "fee", "amount": "0.3"}]
    return [first, fill("x1", 1, "10", **terms), fill("x2", 2, "10.15", charges=fee, **terms), second]


@pytest.fixture
def publish(deployment):
    """Writes one transaction to the bookings topic, as the service would."""
    producer = deployment.connection.producer({"transactional.id": deployment.topics.bookings})
    producer.init_transactions(60)

    def transact(values, abort=False):
        producer.begin_transaction()
        for value in values:
            producer.produce(deployment.topics.bookings, value, b"ESZ6|north")
        assert producer.flush(60) == 0
        (producer.abort_transaction if abort else producer.commit_transaction)(60)
        # A commit returns before its markers are written; the next transaction's first write waits for them.
        producer.begin_transaction()
        producer.produce(deployment.topics.bookings, b"never committed", b"ESZ6|north")
        assert producer.flush(60) == 0
        producer.abort_transaction(60)

    return transact
