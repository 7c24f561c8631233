"""A reader follows docs/booking-system.md, with a real PostgreSQL."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from confluent_kafka import TopicPartition

from fairfill.kafka.connection import Connection
from fairfill.kafka.offsets import committed_ranges
from fairfill.kafka.reading import read_ranges
from fairfill.schemas.avro.wire import Wire
from tests.deploy.manual import ROOT, followed, page, scripts, section
from tests.events import fill, order
from tests.needs import unavailable
from tests.service import replayed
from tools import postgres

GUIDE = "booking-system.md"
DAY = "2026-12-14"


def commands(heading):
    """Gives the section's commands, but for the one that installs what the tests already have."""
    text = re.search(rf"^## {heading}\n(.*?)^## ", page(GUIDE), re.M | re.S)[1]
    return re.sub(r"^pip install .*\n", "", scripts(text), flags=re.M)


@pytest.fixture(scope="module")
def server():
    if postgres.programs() is None:
        unavailable("this test needs PostgreSQL: install postgresql")
    with postgres.postgres() as running:
        yield running


@pytest.fixture
def shell(server):
    """Runs commands with an empty database, against the Kafka that the variables name."""
    server.psql("DROP SCHEMA public CASCADE; CREATE SCHEMA public")
    place = {
        "PGHOST": "127.0.0.1",
        "PGPORT": str(server.port),
        "PGUSER": server.user,
        "PGDATABASE": "postgres",
    }
    path = os.pathsep.join([str(Path(sys.executable).parent), str(server.programs), os.environ["PATH"]])

    def run(script, code=0, **variables):
        environment = os.environ | place | {"PATH": path, "PGCLIENTENCODING": "UTF8"} | variables
        command = ["bash", "-eo", "pipefail", "-c", script]
        done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True, timeout=200)
        assert done.returncode == code, done.stdout + done.stderr
        return done.stdout + done.stderr

    return run


@pytest.mark.parametrize(
    "name", ["python/books.sql", "python/book.py", "python/resync.py", "connect/jdbc-sink.json"]
)
def test_the_guide_shows_the_examples_as_they_are(name):
    assert f"\n{(ROOT / 'examples' / name).read_text(encoding='utf-8')}```" in page(GUIDE)


def test_the_hard_day_has_the_cases_that_the_guide_says(hard_day):
    connection = Connection(hard_day)
    ranges = committed_ranges(connection.admin(), {"fairfill.bookings": 4})
    values = [record.value() for record in read_ranges(connection, "test", ranges)]
    stories = {}
    for booking in map(Wire().decode, values):
        stories.setdefault(booking.key.product, []).append(
            booking.action + f"/{booking.parts}".removesuffix("/1")
        )
    assert stories == {
        "ACME": ["NEW", "REPLACE", "REPLACE", "NEW"],
        "BOLT": ["NEW"],
        "BTC-USD": ["NEW"],
        "CRUX": ["NEW", "CANCEL", "NEW"],
        "GLOBEX": ["NEW/2", "NEW/2"],
    }
    assert (len({value[:10] for value in values}), len(values) - len(set(values))) == (2, 2)


def test_the_hard_day_ends_in_its_table_and_a_wrong_table_does_not_reconcile(hard_day, server, shell):
    demo = {"FAIRFILL_BOOTSTRAP_SERVERS": hard_day}
    shown = shell(commands("Book into PostgreSQL"), **demo)
    assert f"```\n{shown}```" in page(GUIDE)
    assert "The books agree" in shell(commands("Prove that you have it all"), **demo)

    server.psql("UPDATE accounts SET net = net + 0.01 WHERE account = 'pension'")
    server.psql("UPDATE blocks SET booking_id = 'B-other' WHERE product = 'GLOBEX'")
    shown = shell(f"python examples/python/book.py {DAY}", code=1, **demo)
    assert shown == "These clients differ: ['harbour', 'northwind']\n"


def test_a_subscriber_that_has_missed_bookings_gets_back_in_step(deployment, server, shell):
    # The guide's program has the default prefix, and this broker is shared.
    book = (ROOT / "examples/python/book.py").read_text(encoding="utf-8")
    prefix = deployment.environment["FAIRFILL_TOPIC_PREFIX"]
    folder = deployment.start().log_path.parent
    (folder / "book.py").write_text(book.replace('9092"))', f'9092"), topic_prefix="{prefix}")'))
    (folder / "resync.py").write_bytes((ROOT / "examples/python/resync.py").read_bytes())
    catch_up = f"python {folder}/book.py {DAY}"

    def events(product):
        key = {"product": product, "trade_date": DAY}
        return [order({"a": 1, "b": 2}, currency="USD", **key), fill("x1", 3, 10, **key)]

    deployment.send(events("A") + events("B"))
    shell(f"psql --quiet --file examples/python/books.sql; {catch_up}", **deployment.environment)

    bust = fill("b1", 3, 0, kind="BUST", ref_exec_id="x1", product="A", trade_date=DAY)
    correction = fill("c1", 3, 11, kind="CORRECT", ref_exec_id="x1", product="B", trade_date=DAY)
    deployment.send_in_turn([bust, correction, *events("C")])
    assert len(deployment.records(deployment.topics.bookings)) == 5
    everything = [TopicPartition(deployment.topics.bookings, number, -1) for number in range(2)]
    for answer in deployment.admin.delete_records(everything).values():
        answer.result()
    assert "Kafka has deleted offsets" in shell(catch_up, code=1, **deployment.environment)

    way_back = commands("Get back in step").replace("examples/python", str(folder))
    assert "agree with the statement: 1" in shell(way_back, **deployment.environment)
    rows = server.psql(
        "SELECT product, account, net FROM blocks JOIN accounts USING (block_id) ORDER BY 1, 2"
    )
    assert rows.split() == ["B|a|11", "B|b|22", "C|a|10", "C|b|20"]


def test_the_guides_producer_gets_a_booking(deployment, monkeypatch):
    [code] = re.findall(r"```python\n(.*?)```", section(GUIDE, "Write a producer"), re.S)
    prefix = deployment.environment["FAIRFILL_TOPIC_PREFIX"]
    monkeypatch.setenv("FAIRFILL_BOOTSTRAP_SERVERS", deployment.connection.bootstrap_servers)
    exec(code.replace('9092"))', f'9092"), topic_prefix="{prefix}")'), {})
    sent = deployment.outputs(deployment.topics.orders) + deployment.outputs(deployment.topics.fills)
    [booking] = [output for output in replayed(sent) if output["type"] == "booking"]
    assert [account["net"] for account in booking["accounts"]] == ["8260", "4130"]


def test_a_desk_with_only_sheets_gets_bookings_an_audit_and_instructions(tmp_path):
    shown = followed(scripts(section("first-run.md", "With only two sheets")), tmp_path).stdout
    assert shown.count(",northwind,") == 8, "a row for each of the sheet's orders"
    assert "Blocks: 3 verified." in shown
    assert shown.count("\x0135=J\x01") == 3
