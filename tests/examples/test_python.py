import os
import sqlite3
import subprocess
import sys
from collections import Counter
from contextlib import closing, contextmanager
from fractions import Fraction
from pathlib import Path

import pytest

from fairfill.schemas import json_codec
from fairfill.schemas.avro.wire import Wire
from fairfill.schemas.catalog import VERSIONS
from fairfill.schemas.events import Booking
from tests.client.topic import BookingsTopic, as_json, booked, life, whole
from tests.events import fill, order
from tests.service import json_lines, replayed, wait_for
from tools.registry import Gate

SCRIPT = Path(__file__).parents[2] / "examples" / "python" / "book_to_sqlite.py"
# Run so that any import of fairfill fails.
ALONE = (
    f"import runpy, sys; sys.modules['fairfill'] = None; runpy.run_path({str(SCRIPT)!r}, run_name='__main__')"
)


class Books:
    def __init__(self, servers, topic, path):
        self.path = path
        self._command = [sys.executable, "-c", ALONE, os.fspath(path), "--topic", topic]
        self._command += ["--bootstrap-servers", servers]

    def catch_up(self, *flags, check=True):
        done = subprocess.run(
            [*self._command, "--exit-at-end", *flags], capture_output=True, text=True, timeout=120
        )
        assert not check or done.returncode == 0, done.stderr
        return done

    @contextmanager
    def running_until_killed(self):
        process = subprocess.Popen(self._command)
        try:
            yield
            assert process.poll() is None
        finally:
            process.kill()
            process.wait()

    def sql(self, statement):
        with closing(sqlite3.connect(self.path, timeout=60, isolation_level=None)) as db:
            return db.execute(statement).fetchall()

    def assert_applied(self, bookings):
        """Each of these once and in order, and the last of each block standing."""
        applied = self.sql("SELECT booking_id, action, replaces FROM bookings ORDER BY client, rowid")
        by_client = sorted(bookings, key=lambda booking: booking["client"])
        assert applied == [(made["booking_id"], made["action"], made["replaces"]) for made in by_client]
        standing = {booking["client"]: booking for booking in bookings}.values()
        accounts = [(made["booking_id"], account) for made in standing for account in made["accounts"]]
        assert sorted(self.sql("SELECT * FROM accounts")) == sorted(
            (owner, row["id"], row["quantity"], row["average_price"], row["residual"])
            for owner, row in accounts
        )
        assert sorted(self.sql("SELECT * FROM executions")) == sorted(
            (owner, row["id"], piece["exec_id"], piece["quantity"], piece["price"])
            for owner, row in accounts
            for piece in row["executions"]
        )
        cash, balances = Counter(), Counter()
        for booking_id, client, account, ledger, amount in self.sql(
            "SELECT booking_id, client, account, ledger, amount FROM entries JOIN bookings USING (booking_id)"
        ):
            assert isinstance(amount, str)
            balances[booking_id, account] += Fraction(amount)
            cash[client, account] += Fraction(amount) * (ledger == "cash")
        assert not any(balances.values())
        assert {owner: amount for owner, amount in cash.items() if amount} == {
            (made["client"], row["id"]): Fraction(row["net"]) * (-1 if made["side"] == "BUY" else 1)
            for made in standing
            for row in made["accounts"]
            if row["net"]
        }


@pytest.fixture
def books(deployment, tmp_path):
    return Books(deployment.connection.bootstrap_servers, deployment.topics.bookings, tmp_path / "books.db")


def test_the_database_follows_the_service_through_new_replace_and_cancel(deployment, books, history, amended):
    rounded = order({"a": 1, "b": 2}, client="south", method="average-price", tick_size="0.25")
    cancelled = [event | {"client": "west"} for event in history[:9]]
    rounded_fills = [fill("x1", 1, "10", client="south"), fill("x2", 2, "10.15", client="south")]
    deployment.start()
    deployment.send_in_turn(
        [history[0], cancelled[0], amended[0], rounded],
        [*history[1:], *cancelled[1:], *amended[1:-1], *rounded_fills],
        amended[-1:],
    )
    # This waits for the last commit's markers, short of which the program would take the topic to end.
    published = deployment.outputs(deployment.topics.bookings)

    books.catch_up()

    books.assert_applied(published)
    actions = "SELECT action FROM bookings WHERE client = '{}' ORDER BY rowid"
    life = [("NEW",), ("REPLACE",), ("CANCEL",), ("NEW",), ("REPLACE",)]
    assert (books.sql(actions.format("north")), books.sql(actions.format("west"))) == (life, life[:3])
    assert books.sql("SELECT residual FROM accounts WHERE average_price = '10.25' ORDER BY account") == [
        ("0.15",),
        ("0.3",),
    ]
    values = [record.value() for record in deployment.records(deployment.topics.bookings)]
    assert len({value[:10] for value in values}) == 2, "the schemas of both releases"
    sale = [("securities", "-10"), ("residual", "-0.1"), ("charge:fee", "0.1"), ("cash", "10")]
    reversal = [("securities", "10"), ("residual", "0.1"), ("charge:fee", "-0.1"), ("cash", "-10")]
    entries = "SELECT ledger, amount FROM entries JOIN bookings USING (booking_id) WHERE client = 'east'"
    assert books.sql(f"{entries} AND account = 'a' ORDER BY entry_id") == sale + reversal + sale
    assert books.sql(f"{entries} AND account = 'b' AND action = 'REPLACE'") == []


def test_an_unchanged_account_is_posted_if_its_first_booking_was_missed(books, publish, amended):
    replace = replayed(amended)[-1]
    assert [row["changed"] for row in replace["accounts"]] == [True, False]
    publish([Wire().encode(json_codec.read_event(replace))])
    books.catch_up()
    books.assert_applied([replace])


def test_repeats_and_aborted_records_change_nothing(books, publish, bookings, values):
    publish(values[0] + values[0])
    publish(values[4], abort=True)
    publish(values[1][:1] + values[1] + values[0])
    assert books.catch_up().stderr == ""
    books.assert_applied(bookings[:2])

    publish(values[2] + values[1])
    books.sql("DELETE FROM offsets")
    assert books.catch_up().stderr == ""
    books.assert_applied(bookings[:3])
    assert books.sql("SELECT * FROM parts") == []


def test_a_kill_between_parts_or_inside_a_booking_neither_loses_nor_doubles(books, publish, bookings, values):
    publish(values[0])
    books.catch_up()
    publish(values[1][:-1])
    with books.running_until_killed():
        wait_for(lambda: len(books.sql("SELECT part FROM parts")) == len(values[1]) - 1, "the first parts")
    books.assert_applied(bookings[:1])

    # Holds it at its very last step, with the booking's rows written and spilled to the log on disk.
    books.sql("CREATE TABLE ballast (bytes)")
    books.sql(
        "CREATE TRIGGER hold BEFORE INSERT ON offsets WHEN (SELECT count(*) FROM bookings) > 1"
        " BEGIN INSERT INTO ballast VALUES (zeroblob(9000000));"
        " SELECT count(*) FROM (WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i FROM n) SELECT i FROM n);"
        " END"
    )
    publish(values[1][-1:] + values[2] + values[3] + values[4])
    log = books.path.with_name("books.db-wal")
    with books.running_until_killed():
        wait_for(lambda: log.exists() and log.stat().st_size > 4_000_000, "the open transaction")
    books.assert_applied(bookings[:1])

    books.sql("DROP TRIGGER hold")
    books.catch_up()
    books.assert_applied(bookings)


def test_an_unknown_schema_stops_it_and_a_registry_lets_it_go_on(books, publish, bookings, values):
    publish([b"\x00\x00\x00\x00\x07" + value[10:] for value in values[4]])
    stopped = books.catch_up(check=False)
    assert (stopped.returncode, books.sql("SELECT * FROM offsets WHERE next_offset > 0")) == (1, [])
    assert "--schema-registry-url" in stopped.stderr

    with Gate() as registry:
        registry.answer = {"GET /schemas/ids/7": (200, {"schema": VERSIONS[Booking][1]})}.get
        warning = books.catch_up("--schema-registry-url", registry.url).stderr
    books.assert_applied(bookings[4:])
    assert f"ends {bookings[3]['booking_id']}, but None stood here" in warning


def test_the_hard_day_ends_in_its_table(hard_day, hard_day_table, tmp_path):
    books = Books(hard_day, "fairfill.bookings", tmp_path / "books.db")
    assert books.catch_up().stderr == ""
    rows = books.sql(
        "SELECT client, product, side, account, quantity, average_price"
        " FROM accounts JOIN bookings USING (booking_id) ORDER BY client, product, account"
    )
    assert rows == [row[:-1] for row in hard_day_table]


def test_it_reads_added_partitions_and_stops_where_it_could_miss_a_booking(
    bootstrap_servers, topic_prefix, tmp_path
):
    topic = BookingsTopic(bootstrap_servers, topic_prefix)
    books = Books(bootstrap_servers, topic.name, tmp_path / "books.db")
    first, second = life("A"), life("B")
    topic.write(whole(first[0]))
    with books.running_until_killed():
        wait_for(lambda: topic.committed("book-to-sqlite") == topic.end(), "the group's offset")
        topic.add_partition()
        topic.write(whole(second[0]), partition=2)
        wait_for(lambda: len(books.sql("SELECT * FROM bookings")) == 2, "the new partition's booking")

    def reloaded_after(words, *standing):
        stopped = books.catch_up(check=False)
        assert (stopped.returncode, words in stopped.stderr, "--reload" in stopped.stderr) == (1, True, True)
        (tmp_path / "standing").write_text(json_lines(as_json(*standing)))
        books.catch_up("--reload", tmp_path / "standing")

    topic.write(whole(first[1]))
    topic.delete_before(topic.end())
    reloaded_after("no longer has the next offset", first[1], second[0])
    books.assert_applied(as_json(*first[:2], second[0]))

    # After a recovery, a NEW ends the booking that stands without naming it.
    terms = {"product": "B", "client": "b", "trade_date": "2026-12-14", "currency": "USD"}
    [bond] = booked(
        [order({"a": 1000}, price_type="percent", **terms), fill("x", 1000, 99, accrued="7.5", **terms)]
    )
    recovered = bond._replace(revision=1_800_000_000_000_000, booking_id="B-recovered")
    topic.make_again()
    topic.write(whole(recovered) * 5)
    reloaded_after("was deleted and made again", first[1])
    books.assert_applied(as_json(*first[:2], second[0], recovered))
    assert books.sql("SELECT amount FROM entries WHERE ledger = 'accrued'") == [("7.5",)]

    books.sql("UPDATE logs SET cluster_id = 'another'")
    assert "is on another cluster" in books.catch_up(check=False).stderr
