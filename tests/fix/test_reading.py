"""`fix read`, as a user runs it."""

import json
import random
import subprocess
import tracemalloc
from itertools import pairwise
from statistics import median
from types import SimpleNamespace

import pytest
from click.testing import CliRunner

from fairfill.cli.main import main
from fairfill.files.encodings import TextFile
from fairfill.files.fix.drop_copy import DropCopy
from fairfill.files.messages import Failure
from fairfill.files.sendable import sheet_events
from fairfill.files.sheets.layout import Layout
from fairfill.fix.reports import DropCopySettings
from fairfill.fix.template import Template
from fairfill.schemas import json_codec
from tests.fix.broker import message, report
from tests.service import FAIRFILL

NEXT_DAY = "20261215"


def read(*messages, flags=("--client", "north"), code=0):
    done = CliRunner().invoke(main, ["fix", "read", "-", *flags], input=b"\n".join(messages))
    assert done.exit_code == code, done.exception or done.stderr
    fills = [json.loads(line) for line in done.stdout.splitlines()]
    return SimpleNamespace(fills=fills, said=done.stderr, of=lambda *names: columns(fills, names))


def columns(fills, names):
    return [tuple(map(fill.get, names)) if names[1:] else fill.get(names[0]) for fill in fills]


def with_flags(*flags):
    return "--client", "north", *flags


def test_a_fill_has_every_field():
    [fill] = read(report("15=usd|12=1.5|13=3|54=5|31=-0.25|60=20261214-15:00:00.123456789")).fills
    assert fill == {
        "type": "fill",
        "product": "ACME",
        "client": "north",
        "side": "SELL_SHORT",
        "block_ref": "",
        "trade_date": "2026-12-14",
        "exec_id": "x1",
        "quantity": "100",
        "price": "-0.25",
        "kind": "TRADE",
        "ref_exec_id": None,
        "time": "2026-12-14T15:00:00.123456Z",
        "currency": "USD",
        "charges": [{"type": "commission", "amount": "1.5"}],
    }


@pytest.mark.parametrize(
    ("version", "changes", "kind"),
    [
        *(("4.0", f"150=|20=0|39={status}", "TRADE") for status in "12"),
        ("4.0", "150=|20=0|32=0", None),
        ("4.0", "150=|20=1|19=x1|32=0", "BUST"),
        ("4.0", "150=|20=3", None),
        *((version, f"20=0|150={code}", "TRADE") for version in ("4.1", "4.2") for code in "12"),
        ("4.2", "20=2|150=1|19=x1", "CORRECT"),
        ("4.2", "20=1|150=4|19=x1", "BUST"),
        ("4.2", "20=3|150=2", None),
        *((version, f"150={code}", "TRADE") for version in ("4.3", "4.4", "T") for code in "F2"),
        ("T", "150=G|19=x1", "CORRECT"),
        ("4.4", "150=H|19=x1|32=|31=", "BUST"),
        *(("4.4", f"150={code}", None) for code in "0345678ABCDEI"),
    ],
)
def test_only_a_trade_a_correction_or_a_bust_is_an_event(version, changes, kind):
    done = read(report(), report(f"17=x2|{changes}", version=version))
    assert done.of("kind")[1:] == [kind] * bool(kind)
    assert ("Passed over" in done.said) == (kind is None)


def test_it_ends_with_a_count_of_what_it_passed_over():
    rejection = message("35=P|49=BROKER|70=B-1|87=1|88=0|58=no such fund")
    cut = message("35=D|11=a")[:-8]
    said = read(b"junk", message("35=0"), message("35=A"), report("32=0"), rejection, cut, report()).said
    assert [" ".join(line.split()) for line in said.splitlines()] == [
        "Warning: standard input, line 4: LastQty (32): the TRADE 'x1' has no quantity",
        "Warning: standard input, line 5: 'BROKER' says that allocation 'B-1' is rejected: unknown account; "
        "'no such fund'",
        "Read: fills 1, corrections 0, busts 0. Passed over:",
        "2 session messages",
        "1 trades of no quantity",
        "1 rejections of allocations",
        "1 damaged messages that are not execution reports",
        "1 lines of other text",
    ]


@pytest.mark.parametrize(
    ("changes", "more", "cause"),
    [
        ("31=", "", "LastPx (31): is missing"),
        ("31=1,5", "", "'1,5' is not a number"),
        ("32=١٠", "", "is not a number"),
        ("31=0.0000000000001", "", "more than 12 decimal places"),
        ("32=-5", "", "must be positive"),
        (f"32={'9' * 19}", "", "under 10^18"),
        ("54=8", "", "Side (54)"),
        ("17=", "", "ExecID (17): is missing"),
        (f"17={'x' * 300}", "", "limit of 256"),
        ("55=A\x1b[2J", "", "cannot be printed"),
        ("55=", "", "there is no 55 or 48 or 107"),
        ("60=20261314-15:00:00", "", "is not a time"),
        ("60=|52=", "", "TradeDate (75): is missing"),
        ("75=14/12/26", "", "is not a date"),
        ("150=G", "", "ExecRefID (19): is missing"),
        ("150=G|19=x0|32=0", "", "has no quantity"),
        ("150=|39=6", "", "does not say that the quantity traded"),
        ("", "32=900", "tag 32: is given twice"),
        ("12=5", "", "CommType (13)"),
        ("12=5|13=3|15=USD|479=EUR", "", "a charge is in 'EUR'"),
        ("", "136=2|137=1|139=4", "is '2', and 1 follow"),
        ("", "136=1|139=4|137=1", "does not start with tag 137"),
    ],
)
def test_a_report_that_cannot_be_read_is_named_and_fails_the_run_but_not_the_others(changes, more, cause):
    done = read(report(changes, more), report("17=x2"), code=2)
    assert done.of("exec_id") == ["x2"]
    assert "line 1: " in done.said.splitlines()[-1]
    assert cause in done.said.splitlines()[-1]


@pytest.mark.parametrize(
    ("more", "charges"),
    [
        ("12=0.005|13=1", {"commission": "0.5"}),
        ("12=.05|13=2", {"commission": "50"}),
        ("12=.001|13=2|231=50", {"commission": "50"}),
        ("12=-2|13=3", {"commission": "-2"}),
        ("12=0", {}),
        (
            "136=4|137=1|139=4|137=0.01|139=4|891=1|137=.005|139=5|891=2|137=3|138=USD|139=12",
            {"exchange": "2", "fee": "3", "stamp": "5"},
        ),
    ],
)
def test_commission_and_fees_become_amounts(more, charges):
    [stated] = read(report("15=USD", more)).of("charges")
    assert {each["type"]: each["amount"] for each in stated} == charges
    assert read(report("15=USD", more), flags=with_flags("--no-charges")).of("charges") == [[]]


@pytest.mark.parametrize(
    ("changes", "zone", "day"),
    [
        ("60=20261214-23:30:00", "UTC", "2026-12-14"),
        ("60=20261214-23:30:00", "Asia/Tokyo", "2026-12-15"),
        ("60=|52=20261215-01:00:00", "America/New_York", "2026-12-14"),
        ("60=20261214-23:30:00|9000=Australia/Sydney", "{9000}", "2026-12-15"),
        ("75=20261216", "Asia/Tokyo", "2026-12-16"),
    ],
)
def test_the_date_is_the_stated_one_or_else_that_of_the_time_in_the_zone(changes, zone, day):
    assert read(report(changes), flags=with_flags("--time-zone", zone)).of("trade_date") == [day]


@pytest.mark.parametrize(
    ("first", "again"),
    [("", "43=Y"), ("", "97=Y"), ("60=", "60=|43=Y|122=20261214-15:00:01"), ("60=", "60=|97=Y")],
)
def test_a_resend_on_another_day_is_the_same_event(first, again):
    original, resent = read(report(first), report(f"52={NEXT_DAY}-08:00:00|{again}")).fills
    assert resent == original


def test_a_resend_that_cannot_be_dated_is_warned_of():
    assert "no first copy was found" in read(report("60=|97=Y")).said


@pytest.mark.parametrize("stated", ["", f"75={NEXT_DAY}", "75=20261214"])
def test_a_late_bust_or_correction_joins_the_block_of_its_trade(stated):
    late = [report(f"{each}|{stated}", day=NEXT_DAY) for each in ("17=c|150=G|19=x1", "17=b|150=H|19=c")]
    assert read(report(), *late).of("trade_date", "exec_id") == [("2026-12-14", n) for n in ("x1", "c", "b")]


def test_ids_that_start_again_each_day_are_kept_apart():
    monday = [report("17=1"), report("17=2")]
    correction = report("17=1|150=G|19=2|31=11|60=20261215-09:00:00", day=NEXT_DAY)
    tuesday = [
        correction,
        report("17=2", day=NEXT_DAY),
        correction,
        report("17=3|150=H|19=1|31=11", day=NEXT_DAY),
    ]
    assert read(*monday, *tuesday).of("trade_date", "exec_id", "ref_exec_id")[2:] == [
        ("2026-12-14", "1@2026-12-15", "2"),
        ("2026-12-15", "2", None),
        ("2026-12-14", "1@2026-12-15", "2"),
        ("2026-12-14", "3", "1@2026-12-15"),
    ]


def test_a_late_bust_may_have_the_very_id_of_its_trade_but_one_of_the_same_day_may_not():
    bust = report("150=H|19=x1", day=NEXT_DAY)
    assert read(report(), bust, bust).of("exec_id", "ref_exec_id")[1:] == [("x1@2026-12-15", "x1")] * 2
    assert "names the BUST itself" in read(report(), report("150=H|19=x1"), code=2).said


def test_a_bust_that_is_logged_before_its_trade_waits_for_it():
    done = read(report("17=b|150=H|19=c"), report("17=c|150=G|19=x1"), report())
    assert done.of("exec_id") == ["x1", "c", "b"]


@pytest.mark.parametrize("other", ["17=x9", "55=GLOBEX", "54=2", "32=7"])
def test_a_bust_whose_trade_is_not_found_is_reported_unless_it_states_its_date(other):
    bust = "17=b|150=H|19=x1"
    assert "'x1' of 'ACME' was not found" in read(report(other), report(bust, day=NEXT_DAY), code=2).said
    done = read(report(other), report(f"{bust}|75={NEXT_DAY}", day=NEXT_DAY))
    assert (done.of("trade_date")[1], "was not found" in done.said) == ("2026-12-15", True)


def test_a_bust_of_part_of_a_trade_is_warned_of():
    assert "states 40 of the 100" in read(report(), report("17=b|150=H|19=x1|32=40")).said
    assert "Warning" not in read(report(), report("17=b|150=H|19=x1")).said


def test_several_logs_are_read_as_one(tmp_path):
    (tmp_path / "monday").write_bytes(report())
    done = CliRunner().invoke(
        main,
        ["fix", "read", str(tmp_path / "monday"), "-", "--client", "north"],
        input=report("17=b|150=H|19=x1", day=NEXT_DAY),
    )
    assert json.loads(done.stdout.splitlines()[1])["trade_date"] == "2026-12-14"


def test_a_spread_is_taken_whole_or_by_its_legs_and_never_both():
    spread = report("17=whole|442=3"), report("17=leg|442=2"), report("17=single|442=1")
    assert read(*spread).of("exec_id") == ["whole", "single"]
    assert read(*spread, flags=with_flags("--legs")).of("exec_id") == ["leg", "single"]


def test_a_report_inside_another_message_is_read():
    inner = b"<RTRF>" + report() + b"</RTRF>"
    assert read(message([(35, "n"), (212, len(inner)), (213, inner)])).fills == read(report()).fills


def test_the_key_comes_from_constants_and_tags_by_flag_or_in_the_settings_file(tmp_path):
    (config := tmp_path / "fairfill.toml").write_text(
        'fix_client = "{party 3}"\nfix_product = "unused"\n'
        'fix_block_ref = "{526?}"\nfix_exec_id_prefix = "{49}:"'
    )
    parties = "453=2|448=BRK|447=D|452=1|448=north|447=D|452=3"
    log = report("200=202612", parties), report("200=202612|17=b|150=H|19=x1", parties)
    done = read(*log, flags=("--config", config, "--product", "{55}-{200}"))
    assert done.of("product", "client", "block_ref", "exec_id", "ref_exec_id") == [
        ("ACME-202612", "north", "", "BROKER:x1", None),
        ("ACME-202612", "north", "", "BROKER:b", "BROKER:x1"),
    ]
    assert read(report("55=[N/A]|48=US0001")).of("product") == ["US0001"]
    assert "tag 448: is given twice" in read(log[0], flags=("--client", "{448}"), code=2).said


def test_fills_from_several_senders_are_warned_of_once():
    log = report("48=1"), report("17=x2|48=1|49=OTHER"), report("17=x3|48=1|49=OTHER|54=2")
    assert read(*log).said.count("--block-ref") == 1
    assert "Warning" not in read(*log, flags=with_flags("--product", "{48}", "--block-ref", "{49}")).said


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ((), "Give --client"),
        (("--client", "{account}"), "neither a tag"),
        (("--client", "{1"), "braces"),
        (with_flags("--time-zone", "Mars/Olympus"), "not a known time zone"),
    ],
)
def test_a_wrong_setting_is_refused_before_anything_is_read(flags, cause):
    done = read(report(), flags=flags, code=2)
    assert (done.fills, cause in done.said) == ([], True)


def test_a_file_with_no_message_is_an_error():
    assert "holds no FIX message" in read(b"Symbol,Qty", b"ACME,5", code=2).said
    assert "is empty" in read().said


def test_whatever_its_fields_hold_a_report_is_refused_or_is_a_sound_event():
    rng = random.Random(1)
    tags = [
        "12",
        "13",
        "15",
        "17",
        "19",
        "20",
        "31",
        "32",
        "39",
        "43",
        "52",
        "54",
        "55",
        "60",
        "75",
        "122",
        "136",
        "137",
        "139",
        "150",
        "231",
        "442",
        "891",
    ]
    values = [
        *"0123FGHY ",
        "",
        "-1",
        "1e3",
        "1e999",
        "9" * 17,
        "x" * 257,
        "00010101-00:00:00",
        "99991231-23:59:60",
    ]
    changes = ("|".join(f"{rng.choice(tags)}={rng.choice(values)}" for _ in range(3)) for _ in range(3000))
    done = read(*map(report, changes), flags=with_flags("--time-zone", "America/New_York"), code=2)
    assert "could not be read" in done.said.splitlines()[-1]
    assert len(done.fills) > 300
    for fill in done.fills:
        assert json.loads(json_codec.encode(json_codec.read_input(fill))) == fill


def test_a_live_log_is_printed_as_it_comes():
    command = [*FAIRFILL, "fix", "read", "-", "--client", "north"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        for name in ("x1", "x2"):
            process.stdin.write(report(f"17={name}|58=a=b") + b"\n")
            process.stdin.flush()
            assert json.loads(process.stdout.readline())["exec_id"] == name


def test_memory_does_not_grow_with_the_log_and_the_first_trade_is_still_found():
    fill, held = report("17=@").decode(), []

    def pieces():
        for thousand in range(9):
            held.append(tracemalloc.get_traced_memory()[0])
            yield "".join(fill.replace("@", f"{thousand}.{n}") for n in range(1000))
        yield report("17=b|150=H|19=0.0", day=NEXT_DAY).decode()

    tracemalloc.start()
    try:
        for last in DropCopy(DropCopySettings(Template("north"))).fills([(TextFile("unread"), pieces())]):  # noqa: B007
            pass
    finally:
        tracemalloc.stop()
    assert (last.kind, last.key.trade_date) == ("BUST", "2026-12-14")
    # The tracer sees the whole process, where another thread or a table that grows once can spoil a step.
    assert median(after - before for before, after in pairwise(held[2:])) < 8000


class TestAllocate:
    @pytest.fixture
    def allocate(self, tmp_path):
        def run(*messages, flags=(), command="allocate"):
            (tmp_path / "orders.csv").write_text("Symbol,Side,Account,Qty\nACME,Buy,a,100\nACME,Buy,b,100\n")
            files = "--orders", tmp_path / "orders.csv", "--fills", "-"
            return CliRunner().invoke(main, [command, *files, *flags], input=b"\n".join(messages))

        return run

    def test_it_splits_what_stands_with_its_money(self, allocate):
        money = "15=USD|12=-1|13=3"
        changes = ("", "43=Y", "17=x2|31=12", "17=x3", "17=c|150=G|19=x2|31=12.125", "17=b|150=H|19=x3")
        done = allocate(*(report(f"{money}|{each}") for each in changes), flags=["--csv"])
        assert done.stdout.splitlines()[1:] == [
            f"ACME,,BUY,2026-12-14,,{account},100,100,11.0625,,11.0625,USD,1106.25,-1,1105.25,-1"
            for account in "ab"
        ]

    def test_it_takes_the_settings_of_fix_read(self, allocate):
        flags = "--json", "--fix", "product={107}", "--fix", "time-zone=Asia/Tokyo", "--fix", "charges=false"
        block = json.loads(allocate(report("55=90|107=ACME|12=1"), flags=flags).stdout)
        assert (block["trade_date"], block["executed_quantity"]) == ("2026-12-15", "100")

    @pytest.mark.parametrize(
        ("second", "cause"), [("17=x2|31=", "LastPx"), ("31=11", "known with another price")]
    )
    def test_it_allocates_nothing_from_a_log_in_doubt(self, allocate, second, cause):
        done = allocate(report(), report(second))
        assert (done.exit_code, done.stdout, cause in done.stderr) == (2, "", True)

    def test_a_sheet_that_quotes_messages_is_still_a_sheet(self, allocate):
        done = allocate(b"Symbol,Side,Qty,Price,Raw", b"ACME,Buy,50,9," + report(), flags=["--json"])
        assert json.loads(done.stdout)["executed_quantity"] == "50"

    def test_a_log_cannot_be_sent_as_a_sheet(self, tmp_path):
        (tmp_path / "log").write_bytes(report())
        with pytest.raises(Failure, match="fix read"):
            sheet_events(None, str(tmp_path / "log"), Layout(), {"client": "north"}, 1)
