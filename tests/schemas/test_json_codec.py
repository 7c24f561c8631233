import json
import sys
from decimal import Decimal

import pytest
from hypothesis import given

from fairfill.schemas.errors import Refusal
from fairfill.schemas.json_codec import encode, parse, read_event, read_input
from fairfill.schemas.parts import in_parts
from tests.schemas.strategies import BOOKING, FILL, ORDER, SAMPLES, any_event


@given(any_event)
def test_an_event_comes_back_as_it_went_from_one_line_of_ascii(event):
    line = encode(event)
    assert read_event(parse(line)) == event
    assert line.isascii()
    assert len(line.splitlines()) == 1


def test_decimals_are_strings_and_times_are_utc():
    assert json.loads(encode(FILL)) == {
        "type": "fill",
        "product": "ESZ6",
        "client": "nörth",
        "side": "SELL",
        "trade_date": "2026-01-05",
        "block_ref": "pm",
        "exec_id": "c1",
        "kind": "CORRECT",
        "ref_exec_id": "x1",
        "quantity": "2",
        "price": "-37.63",
        "time": "2026-01-05T14:30:00.000001Z",
        "currency": None,
        "charges": [],
    }


def test_no_number_is_read_through_a_float():
    line = encode(FILL).replace('"-37.63"', "123456789012345678.000000000001")
    assert read_input(parse(line)).price == 123456789012345678_000000000001


@pytest.mark.parametrize(
    ("text", "reason", "words"),
    [
        ('{"price": 1, "price": 2}', "invalid", "'price': is given twice"),
        ("[" * 200_000, "malformed", "nested too deeply"),
        ("9" * 100_000, "invalid", "must be under"),
        ("1e" + "9" * 30, "invalid", "must be under"),
    ],
    ids=["a name twice", "deep", "long", "exponent"],
)
def test_json_that_cannot_be_meant_is_refused(text, reason, words):
    with pytest.raises(Refusal, match=words) as refused:
        parse(text)
    assert refused.value.reason == reason


def test_bad_syntax_says_where():
    with pytest.raises(json.JSONDecodeError, match="column 7"):
        parse('{"a": }')


def test_an_output_is_not_an_input():
    with pytest.raises(Refusal, match="is not one of order, fill"):
        read_input(parse(encode(BOOKING)))


def test_an_output_that_lacks_a_field_names_it():
    record = parse(encode(BOOKING))
    del record["revision"]
    with pytest.raises(Refusal, match="revision: is required"):
        read_event(record)


def with_each_value_replaced(node, stranger):
    yield stranger
    if isinstance(node, dict):
        for name, value in node.items():
            yield from (node | {name: other} for other in with_each_value_replaced(value, stranger))
    elif isinstance(node, list) and node:
        yield from ([other, *node[1:]] for other in with_each_value_replaced(node[0], stranger))


STRANGERS = [
    None,
    True,
    -1,
    10**400,
    Decimal("1.5"),
    Decimal("NaN"),
    Decimal("1e999999"),
    "",
    "é",
    "\ud800",
    [],
    [[]],
    {},
]


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda sample: type(sample).__name__)
def test_any_value_in_any_place_is_refused_or_gives_an_event_that_can_be_written(sample):
    refused = 0
    for stranger in STRANGERS:
        for record in with_each_value_replaced(parse(encode(sample)), stranger):
            try:
                event = read_event(record)
            except Refusal as refusal:
                refused += 1
                assert len(refusal.detail.encode()) < 300  # noqa: PT017
            else:
                assert read_event(parse(encode(event))) == event
                if sample not in (ORDER, FILL):
                    assert in_parts(event)
    assert refused > len(STRANGERS)


def test_nesting_of_any_depth_in_a_field_is_refused():
    limit = sys.getrecursionlimit()
    for depth in (*range(limit - 100, limit + 10, 5), 1400, 5000, 9000):
        with pytest.raises(Refusal):
            read_input(parse(encode(FILL).replace('"c1"', "[" * depth + "]" * depth)))
