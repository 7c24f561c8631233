"""Finding messages in logs and on topics: against simplefix, and under seeded damage."""

import random
from contextlib import suppress
from itertools import islice

import pytest
import simplefix
from hypothesis import given, settings
from hypothesis import strategies as st

from fairfill.fix.codec import MAX_MESSAGE_BYTES, SOH, decode, encode
from fairfill.fix.log import Damaged, LogScanner
from fairfill.schemas.errors import Refusal
from tests.fix.broker import message, pairs, report

FILL = report().decode()
DELIMITERS = [SOH, "|", "^A", "^", ";", " | ", "<SOH>", "␁", "\\x01", "\\u0001", "\\001", "#001"]
values = st.text("aé漢=|^A 0189.FIX", min_size=1, max_size=12)
bodies = st.lists(
    st.tuples(st.sampled_from(["1", "17", "32", "55", "58", "448", "5001"]), values), max_size=8
)


def found(text, piece=None):
    pieces = [text[at : at + piece] for at in range(0, len(text), piece)] if piece else [text]
    return [
        (line, (each.type, each.refusal.reason) if isinstance(each, Damaged) else list(each.fields()))
        for line, each in LogScanner(pieces)
    ]


def by_simplefix(raw):
    parser = simplefix.FixParser()
    parser.append_buffer(raw)
    return [(tag.decode(), value.decode()) for tag, value in parser.get_message().pairs[:-1]]


@given(bodies, st.none() | st.text("a=\x01é10", min_size=1), st.sampled_from(["4.0", "4.2", "4.4", "T"]))
def test_a_message_has_the_fields_that_simplefix_finds(body, data, version):
    carried = [("354", len(data.encode())), ("355", data)] if data else []
    raw = message([("35", "8"), *body, *carried, ("6", "0")], version)
    assert list(decode(raw).fields()) == by_simplefix(raw)
    assert found(raw.decode() + "\n") == [(1, by_simplefix(raw))]


@given(bodies)
def test_a_message_is_written_as_simplefix_writes_it(body):
    assert encode("4.2", [(35, "J"), *body]) == message([("35", "J"), *body], "4.2")


@pytest.mark.parametrize("delimiter", DELIMITERS)
@pytest.mark.parametrize("piece", [None, 1, 7])
def test_a_log_reads_alike_whatever_stands_for_soh_and_surrounds_its_messages(delimiter, piece):
    raws = [report(f"17=x{n}|58=a=b") if n % 2 else report(f"17=x{n}") for n in range(4)]
    a, b, c, d = (raw.decode().replace(SOH, delimiter) for raw in raws)
    text = (
        f"a title\n\n15:00 INFO <in> ({a})\n{b}{c.removesuffix(delimiter)} and\n{d.removesuffix(delimiter)}"
    )
    assert found(text, piece) == list(zip((3, 4, 4, 5), map(by_simplefix, raws), strict=True))


def test_a_log_may_have_wrong_lengths_and_checksums_or_no_length():
    for head in ("8=FIX.4.2|9=3|", "8=FIX.4.2|9=300|", "8=FIX.4.2|9=999999999|", "8=FIX.4.2|"):
        [(_, fields), _] = found(f"{head}35=8|58=a=b|17=x|10=7\n{FILL}")
        assert fields[-3:] == pairs("35=8|58=a=b|17=x")


def test_text_keeps_the_delimiter_and_the_line_ends_that_it_holds():
    raw = message([("35", "8"), ("58", "odd|lot\nof two"), ("17", "x")])
    assert found(raw.decode().replace(SOH, "|") + "\n" + FILL) == [
        (1, by_simplefix(raw)),
        (3, found(FILL)[0][1]),
    ]


def test_a_message_that_another_quotes_is_not_a_message():
    for quoting in ([("58", FILL.replace(SOH, "|"))], [("354", len(FILL)), ("355", FILL)]):
        raw = message([("35", "3"), *quoting])
        assert found(raw.decode()) == [(1, by_simplefix(raw))]


@pytest.mark.parametrize("between", ["", "\n", "\n15:00:02 : "])
def test_a_message_that_is_cut_anywhere_is_damaged_and_the_next_is_whole(between):
    for cut in range(FILL.index("49="), FILL.index(f"{SOH}10=")):
        assert [each for _, each in found(FILL[:cut] + between + FILL)] == [
            ("8", "malformed"),
            found(FILL)[0][1],
        ]


def test_a_report_that_is_wrapped_or_lacks_its_start_is_damaged():
    assert found(FILL.replace("ACME", "AC\nME")) == [(1, ("8", "malformed"))]
    for delimiter in (SOH, "|", "^A"):
        assert found(FILL[FILL.index("35=") :].replace(SOH, delimiter)) == [(1, ("8", "malformed"))]


@pytest.mark.parametrize("seed", range(4))
def test_damage_to_a_log_never_crashes_and_never_changes_a_message_that_it_missed(seed):
    rng = random.Random(seed)
    scraps = [SOH, "|", "=", "\n", "8=FIX.4.4\x019=5\x01", "\x0110=", "\x01354=40\x01355=", "9", "\udcff", ""]
    for _ in range(150):
        lines = [report(f"17=x{n}").decode() for n in range(5)]
        hit = rng.randrange(5)
        for _ in range(rng.randint(1, 4)):
            at = rng.randrange(len(lines[hit]))
            lines[hit] = lines[hit][:at] + rng.choice(scraps) + lines[hit][at + rng.choice((0, 1, 9)) :]
        read = found("\n".join(lines))
        assert read == found("\n".join(lines), rng.randint(1, 200))
        for missed in lines[:hit] + lines[hit + 1 :]:
            assert [each for _, each in read].count(found(missed)[0][1]) == 1


@settings(max_examples=300)
@given(st.lists(st.sampled_from([*"|\x01=\n019", "8=FIX.4.4", "9=", "35=8", "10=", "95=", "96=", "é", "^A"])))
def test_no_run_of_fragments_crashes_either_reader(fragments):
    text = "8=FIX.4.4\x019=" + "".join(fragments)
    assert found(text) == found(text, 3)
    with suppress(Refusal):
        decode(text.encode())


def test_on_a_topic_any_one_wrong_or_missing_byte_is_refused():
    raw, rng = report(), random.Random(0)
    for at in range(len(raw) - 1):
        for changed in (b"", bytes([(raw[at] + rng.randrange(1, 256)) % 256])):
            with pytest.raises(Refusal):
                decode(raw[:at] + changed + raw[at + 1 :])


@pytest.mark.parametrize("value", [b"", report() * 2, report().replace(b"\x01", b"|"), b"15:00 " + report()])
def test_a_record_holds_one_message_as_it_was_on_the_wire(value):
    with pytest.raises(Refusal) as caught:
        decode(value)
    assert caught.value.reason == "malformed"


def test_a_record_may_be_latin_1_and_end_with_a_line_end():
    assert decode(message([("35", "8"), ("1", "Zürich".encode("latin-1"))]) + b"\r\n").values["1"] == "Zürich"


def test_a_flood_of_starts_is_refused_start_by_start_without_waiting_for_their_lengths():
    def flood():
        yield "8=FIX.4.4|9=200000|35=8|" * 20
        pytest.fail("it read on")

    assert [each.refusal.reason for _, each in islice(LogScanner(flood()), 10)] == ["malformed"] * 10


def test_a_message_past_the_limit_is_refused_before_its_end_is_read():
    def endless():
        yield FILL[: FILL.index("32=")] + "58="
        for _ in range(MAX_MESSAGE_BYTES // 1000 + 2):
            yield "x" * 1000
        pytest.fail("it read on past the limit")

    assert next(iter(LogScanner(endless())))[1].refusal.reason == "limit_exceeded"
    large = report(f"58={'x' * MAX_MESSAGE_BYTES}")
    assert found(f"{large.decode()}\n{FILL}", 50_000) == [
        (1, ("8", "limit_exceeded")),
        (2, found(FILL)[0][1]),
    ]
    with pytest.raises(Refusal, match="limit of 262,144 bytes"):
        decode(large)


@pytest.mark.parametrize("value", ["", "a\x0180=9", "a\nb", "a\rb", "\x00", "\x85", "\u2028", "\udc80"])
def test_no_value_can_end_its_field_or_its_line(value):
    with pytest.raises(Refusal, match="tag 79"):
        encode("4.4", [(35, "J"), (79, value)])
