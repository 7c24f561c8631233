"""`bookings` and `statement`, on files and against the real service."""

import csv
import gc
import io
import json
from decimal import Decimal
from types import SimpleNamespace

import fastavro
import pytest

from fairfill.engine.task import Settings
from fairfill.files.archive import Manifest
from fairfill.files.json.events import ReceivedEvent
from fairfill.schemas import json_codec
from fairfill.schemas.catalog import VIEW_SCHEMAS
from fairfill.schemas.parts import in_parts
from fairfill.schemas.statement import Statement
from tests.consumer.blocks.desk import KEY, bust, correct, fill, order
from tests.deploy.manual import followed, scripts, section
from tests.files.desk import records, refusal, run, saved
from tests.service import json_lines, wait_for

DAY = KEY["trade_date"]
COMMISSION = [{"type": "commission", "basis": "quantity", "rate": "0.01"}]
EVENTS = [
    order({"007": 60, "b": {"ordered": "40", "tags": {"desk": "=x"}}}, currency="USD", charges=COMMISSION),
    fill("x1", 70, 10),
    fill("x2", 30, 10),
    correct("c1", "x2", 30, 20),
    order({"a": 5}, product="BARE"),
    fill("x1", 5, 3, product="BARE"),
    order({"a": 5}, product="BUST"),
    fill("x1", 5, 3, product="BUST"),
    bust("b1", "x1", product="BUST"),
    order({"a": 5}, client="south"),
    fill("x1", 5, 3, client="south"),
]


@pytest.fixture(scope="module")
def published():
    outputs = records(run("replay", "-", "--json", stdin=json_lines(EVENTS)))
    return [output for output in outputs if output["type"] == "booking"]


def on(events, *arguments):
    return run(*arguments, "-", stdin=json_lines(events))


def stated(events, *flags):
    return records(on(events, "statement", "--trade-date", DAY, "--json", *flags))


def cut(booking):
    return [json.loads(json_codec.encode(part)) for part in in_parts(json_codec.read_event(booking), 250)]


def test_files_are_folded_into_whole_bookings(published):
    _, replaced, bare, _, _, south = published
    assert records(on([*cut(replaced)[::-1], *published, *EVENTS], "bookings", "--json")) == [
        bare,
        replaced,
        south,
    ]
    assert records(on(published, "bookings", "--json", "--client", "south")) == [south]


@pytest.mark.parametrize(
    ("spoil", "fault"),
    [
        (lambda booking: cut(booking)[1:], "lacks part 1 of"),
        (lambda booking: [booking, booking | {"net": "1"}], "line 2: booking 'B-"),
        (
            lambda booking: [booking | {"accounts": booking["accounts"][1:]}],
            "is not the sum of its accounts'",
        ),
        (lambda booking: [booking | {"accounts": booking["accounts"] * 2}], "has an account twice"),
        (lambda booking: [booking, {"type": "booking"}], "line 2: product: is required"),
    ],
)
def test_a_damaged_file_gives_nothing(published, spoil, fault):
    for command in ["bookings"], ["statement", "--trade-date", DAY]:
        done = on(spoil(published[1]), *command)
        assert fault in refusal(done)
        assert done.stdout == ""


def test_the_csv_keeps_ids_as_text_and_leaves_unknown_money_empty(published):
    rows = csv.DictReader(io.StringIO(on(published, "bookings", "--csv", "--client", "north").stdout))
    names = ("account", "quantity", "charges", "net", "charges.commission", "tags.desk")
    assert [[row[name] for name in names] for row in rows] == [
        ["a", "5", "", "", "", ""],
        ['="007"', "60", "0.6", "780.6", "0.6", ""],
        ["b", "40", "0.4", "520.4", "0.4", "'=x"],
    ]


def test_bookings_alone_give_the_totals_and_leave_what_waits_unknown(published):
    done = on(published, "statement", "--trade-date", DAY, "--json")
    north, south = records(done)
    assert (north["booked"], north["waiting"], north["complete"], south["booked"]) == (2, None, None, 1)
    assert [[total[name] for name in ("currency", "quantity", "net")] for total in north["totals"]] == [
        [None, "5", None],
        ["USD", "100", "1301"],
    ]
    assert "cannot tell what waits" in done.stderr


def test_with_the_inputs_a_block_waits_until_its_booking_has_all_its_executions(published):
    assert [(each["waiting"], each["complete"]) for each in stated([*published, *EVENTS])] == [
        (1, False),
        (0, True),
    ]
    for lost in 1, 2:
        others = published[:lost] + published[lost + 1 :]
        assert [each["waiting"] for each in stated([*EVENTS, *others], "--client", "north")] == [2]


def test_accrued_interest_and_the_rounding_difference_are_in_every_output(tmp_path):
    """The street's gross is 2,985.20, and the accounts' is 3,000 × 99.51% = 2,985.30."""
    terms = {"currency": "USD", "price_type": "percent", "method": "average-price", "price_places": 2}
    ordered = order({"a": 1000, "b": 2000}, **terms)
    fills = [fill("x1", 1000, "99.5", accrued="10"), fill("x2", 2000, "99.51", accrued="20")]
    outputs = records(run("replay", "-", "--json", stdin=json_lines([ordered, *fills])))
    problem = KEY | terms | {"accounts": ordered["accounts"], "fills": [it | {"type": None} for it in fills]}
    trailer = 'trailer = ["{accrued}", "{block_rounding_difference}"]\ntitles = false\n'
    layout = saved(tmp_path, "layout.toml", trailer + '[columns]\nA = "{accrued}"\nNet = "{net}"')

    for command, events in ("bookings", outputs), ("allocate", [problem]):
        assert on(events, command, "--layout", layout).stdout == "10,1005.1\n20,2010.2\n30,-0.1\n"
        rows = csv.DictReader(io.StringIO(on(events, command, "--csv").stdout))
        assert [(row["accrued"], row["block_rounding_difference"]) for row in rows] == [
            ("10", "-0.1"),
            ("20", "-0.1"),
        ]
        shown = on(events, command).stdout
        assert "accrued" in shown
        assert "rounding difference -0.10," in shown
    [[total]] = (day["totals"] for day in stated(outputs))
    assert [total[name] for name in ("accrued", "rounding_difference", "net")] == ["30", "-0.1", "3015.3"]


def test_sources_of_another_day_give_no_statement(published):
    done = on(published, "statement", "--trade-date", "2026-01-06")
    assert "the sources have no block of 2026-01-06" in refusal(done)


def test_an_archived_day_that_is_not_whole_is_never_complete(published, tmp_path, monkeypatch):
    manifest = Manifest(DAY, gaps=["a block lacks a booking"])
    day = SimpleNamespace(
        trade_date=DAY,
        manifest=manifest,
        settings=Settings(),
        bookings=lambda: map(json_codec.read_event, published),
        inputs=lambda: (ReceivedEvent(json_codec.read_input(event)) for event in EVENTS),
    )
    monkeypatch.setattr("fairfill.books.recorded.open_archive", lambda *_: [day])
    done = run("statement", tmp_path, "--trade-date", DAY, "--client", "south", "--json")
    assert "is not whole in the archive" in refusal(done)
    assert [json.loads(done.stdout)[name] for name in ("booked", "waiting", "complete")] == [1, 0, False]


def test_a_subscribers_ids_are_compared_with_those_that_stand(published, tmp_path):
    ended, *standing = (published[at]["booking_id"] for at in (0, 1, 2, 5))

    def against(text, *flags):
        path = saved(tmp_path, "ids", text)
        return on(published, "statement", "--trade-date", DAY, "--against", path, *flags)

    assert against("\ufeffbooking_id\r\n" + "".join(f' "{name}"\r\n\r\n' for name in standing)).exit_code == 0
    behind = "\n".join([ended, *standing[1:], "B-other"])
    done = against(behind)
    assert (done.exit_code, done.stdout.splitlines()[-3:]) == (
        1,
        [
            f"missing: {standing[0]}, of BUY ESZ6 for north, {DAY}",
            f"does not stand: {ended}, of BUY ESZ6 for north, {DAY}",
            "does not stand: B-other, of no block in this statement",
        ],
    )
    difference = json.loads(against(behind, "--json").stdout.splitlines()[-1])
    assert difference == {"missing": standing[:1], "not_standing": [ended, "B-other"]}
    assert against("").exit_code == 1
    assert "booked twice" in against("\n".join(standing * 2)).stderr
    assert "line 1: 'a,b' is not one booking id" in refusal(against("a,b"))
    assert "save the booking ids as CSV" in refusal(against(b"PK\x03\x04"))

    # These have a row for each account, which is no repeat.
    for flags in ([], ["--output-decimal-mark", "comma"]):
        done = against(on(published, "bookings", "--csv", *flags).stdout)
        assert (done.exit_code, "twice" in done.stderr) == (0, False)
    table = "note\tBooking ID\n" + "".join(f'"two\nlines,\t"\t{name}\n' for name in standing)
    assert "booked twice" in against(table * 2).stderr
    assert against(table).exit_code == 0
    assert against(table.replace(standing[0], ended)).exit_code == 1
    assert "line 8: '' is not one booking id" in refusal(against(table + "no id\n"))
    assert "and has 2" in refusal(against("booking_id,BookingId\na,b"))


@pytest.mark.parametrize(
    ("arguments", "fault"),
    [
        (["bookings", "--json", "--csv"], "only one of"),
        (["bookings", "--csv", "--split-by", "client"], "needs --output-dir"),
        (["bookings", "--output-dir", "out"], "goes with --csv"),
        (["statement", "--trade-date", DAY, "--publish"], "takes no SOURCE"),
        (["statement", "--trade-date", DAY, "--against", "-"], "cannot be both"),
    ],
)
def test_flags_that_do_not_go_together_are_refused(arguments, fault):
    assert fault in refusal(on([], *arguments))


def test_the_manuals_statement_is_the_one_printed(tmp_path):
    text = section("reference/books.md", "The statement")
    assert followed(scripts(text), tmp_path).stdout in text


@pytest.fixture
def live(deployment, monkeypatch):
    for name, value in deployment.environment.items():
        monkeypatch.setenv(name, value)
    thresholds = gc.get_threshold()
    yield deployment
    gc.set_threshold(*thresholds)


def test_the_state_the_topic_and_an_archive_give_one_statement_once_all_is_read(live, tmp_path):
    topic = live.topics.bookings.replace("bookings", "statements")
    run("send", "-", stdin=json_lines(EVENTS))
    early = run("statement", "--trade-date", DAY, "--publish", "--timeout", 1)
    assert "has not read all its input, so there is no statement" in refusal(early)

    service = live.start("--config", "recommended")
    lines = records(run("statement", "--trade-date", DAY, "--json", "--config", "recommended"))
    from_topic = live.outputs(live.topics.bookings)
    assert lines == stated([*EVENTS, *from_topic], "--config", "recommended")
    assert run("bookings", "--csv").stdout == on(from_topic, "bookings", "--csv").stdout
    assert not live.has_topic(topic)
    run("archive", tmp_path / "kept", "--config", "recommended")
    assert records(run("statement", tmp_path / "kept", "--trade-date", DAY, "--json")) == lines
    assert run("bookings", tmp_path / "kept", "--csv").stdout == run("bookings", "--csv").stdout

    assert records(run("statement", "--trade-date", DAY, "--json", "--publish")) == lines
    schema, sent = json.loads(VIEW_SCHEMAS[Statement]), sorted(live.records(topic), key=lambda it: it.key())
    assert [record.key().decode() for record in sent] == [f"{DAY}|north", f"{DAY}|south"]
    north = fastavro.schemaless_reader(io.BytesIO(sent[0].value()[10:]), schema)
    assert (north["digest"], north["waiting"]) == (lines[0]["digest"], 1)
    assert [total["net"] for total in north["totals"]] == [None, Decimal(1301)]

    service.stop()
    live.start("--retention-days", 0)

    def has_forgotten():
        # A block's age is judged by the time of the input that follows it.
        run("send", "-", stdin=json_lines([order({"a": 1}, trade_date="2999-01-01")]))
        return "has forgotten old blocks" in run("bookings").stderr

    wait_for(has_forgotten, "a block to be forgotten")
    for command in "statement", "bookings":
        assert f"no longer has all of {DAY}" in refusal(run(command, "--trade-date", DAY))
