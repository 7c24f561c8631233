"""A reader follows docs/booking-system.md, with a real PostgreSQL."""

import importlib
import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
from confluent_kafka import TopicPartition

from fairfill.client import OutOfStep
from fairfill.client.conversion import checked_input
from fairfill.kafka.connection import Connection
from fairfill.kafka.offsets import committed_ranges
from fairfill.kafka.reading import read_ranges
from fairfill.schemas import json_codec
from fairfill.schemas.avro.wire import Wire
from tests.deploy.manual import ROOT, followed, page, scripts, section
from tests.events import fill, order
from tests.files.desk import records, run
from tests.needs import unavailable
from tests.service import json_lines
from tools import postgres

GUIDE = "booking-system.md"
DAY = "2026-12-14"
PROGRAMS = ROOT / "examples" / "python"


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
def load(server, monkeypatch):
    """Imports book.py with these variables and an empty database, which is cheaper than a process."""
    server.psql("DROP SCHEMA public CASCADE; CREATE SCHEMA public")
    place = {
        "PGHOST": "127.0.0.1",
        "PGPORT": str(server.port),
        "PGUSER": server.user,
        "PGDATABASE": "postgres",
        "PGCLIENTENCODING": "UTF8",
    }
    monkeypatch.syspath_prepend(PROGRAMS)

    def imported(**variables):
        for name, value in (place | variables).items():
            monkeypatch.setenv(name, value)
        return importlib.import_module("book")

    yield imported
    sys.modules.pop("book").db.close()


@pytest.fixture
def shell(server):
    """Runs the guide's commands, with the variables that `load` has set."""
    path = os.pathsep.join([str(Path(sys.executable).parent), str(server.programs), os.environ["PATH"]])

    def output_of(script):
        command, environment = ["bash", "-eo", "pipefail", "-c", script], os.environ | {"PATH": path}
        done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True, timeout=200)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout + done.stderr

    return output_of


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


def test_the_hard_day_ends_in_its_table_and_a_wrong_table_does_not_reconcile(hard_day, server, shell, load):
    book = load(FAIRFILL_BOOTSTRAP_SERVERS=hard_day)
    assert f"```\n{shell(commands('Book into PostgreSQL'))}```" in page(GUIDE)
    assert "The books agree" in shell(commands("Prove that you have it all"))

    server.psql("UPDATE accounts SET net = net + 0.01 WHERE account = 'pension'")
    server.psql("UPDATE blocks SET booking_id = 'B-other' WHERE product = 'GLOBEX'")
    with pytest.raises(SystemExit, match=re.escape("These clients differ: ['harbour', 'northwind']")):
        book.reconcile(DAY)


def test_a_day_that_the_service_lacks_is_refused_and_left_alone(hard_day, server, load, monkeypatch):
    server.psql((PROGRAMS / "books.sql").read_text(encoding="utf-8"))
    server.psql("INSERT INTO blocks VALUES ('old', 1, 'B-old', 'NEW', '2026-01-05')")
    book = load(FAIRFILL_BOOTSTRAP_SERVERS=hard_day)
    with pytest.raises(SystemExit, match="no statement of 2026-01-06"):
        book.reconcile("2026-01-06")
    for days, words in ([], "Give every trade date"), (["2026-01-05"], "no statement of 2026-01-05"):
        monkeypatch.setattr(sys, "argv", ["resync.py", *days])
        with pytest.raises(SystemExit, match=words):
            runpy.run_path(str(PROGRAMS / "resync.py"))
    assert server.psql("SELECT action, position FROM blocks, subscriber") == "NEW|\n"


def test_the_subscriber_takes_the_registry_that_the_commands_take(load):
    url = "http://127.0.0.1:1"
    assert load(FAIRFILL_SCHEMA_REGISTRY_URL=url).config.schema_registry_url == url


def test_a_subscriber_that_has_missed_bookings_gets_back_in_step(deployment, server, shell, load):
    deployment.start()
    server.psql((PROGRAMS / "books.sql").read_text(encoding="utf-8"))
    book, topic = load(**deployment.environment), deployment.topics.bookings

    def events(product, filled=3):
        key = {"product": product, "trade_date": DAY}
        return [order({"a": 1, "b": 2}, currency="USD", **key), fill("x1", filled, 10, **key)]

    def bust(product):
        return fill("b1", 3, 0, kind="BUST", ref_exec_id="x1", product=product, trade_date=DAY)

    def send(*inputs):
        assert run("send", "-", stdin=json_lines(inputs)).exit_code == 0
        deployment.wait_until_caught_up()
        return deployment.records(topic)

    first_bookings = send(*events("A"), *events("B"), *events("SEEN"))
    send(bust("SEEN"))
    book.read(book.subscriber.catch_up)

    correction = fill("c1", 3, 11, kind="CORRECT", ref_exec_id="x1", product="B", trade_date=DAY)
    assert len(send(bust("A"), correction, *events("C"), *events("WAITS", filled=1))) == 7
    everything = [TopicPartition(topic, number, -1) for number in range(2)]
    for answer in deployment.admin.delete_records(everything).values():
        answer.result()
    with pytest.raises(OutOfStep, match="Kafka has deleted offsets"):
        book.read(book.subscriber.catch_up)

    assert shell(commands("Get back in step")).splitlines()[:2] == [
        "Clients that agree with the statement: 1",
        "The day is not complete. These clients have blocks that wait: ['north']",
    ]
    # Late repeats must not bring back a cancelled block, whether its CANCEL was seen or missed.
    mirror = deployment.connection.producer({})
    for record in first_bookings:
        mirror.produce(topic, record.value(), record.key(), record.partition())
    assert mirror.flush(60) == 0
    book.read(book.subscriber.catch_up)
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
    outputs = records(run("replay", "-", "--json", stdin=json_lines(sent)))
    [booking] = [output for output in outputs if output["type"] == "booking"]
    assert [account["net"] for account in booking["accounts"]] == ["8260", "4130"]


def test_the_references_weights_bond_and_correction_are_booked():
    [code] = re.findall(r"```python\n(.*?)```", section("reference/client.md", "Producer"), re.S)
    names = {}
    exec(code, names)
    lines = "\n".join(json_codec.encode(checked_input(event)) for event in names["events"])
    outputs = records(run("replay", "-", "--json", stdin=lines))
    nets = [[row["net"] for row in each["accounts"]] for each in outputs if each["type"] == "booking"]
    assert nets == [["3097.5", "1032.5"], ["296750"], ["296000"]]


def test_a_desk_with_only_sheets_gets_bookings_an_audit_and_instructions(tmp_path):
    shown = followed(scripts(section("first-run.md", "With only two sheets")), tmp_path).stdout
    assert shown.count(",northwind,") == 8, "a row for each of the sheet's orders"
    assert "Blocks: 3 verified." in shown
    assert shown.count("\x0135=J\x01") == 3
