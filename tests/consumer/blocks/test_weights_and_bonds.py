"""Weights, pieces, accrued interest and a stated gross over a block's life, with `verify` agreeing."""

import json

import pytest

from fairfill.schemas import json_codec
from fairfill.schemas.avro import codec
from fairfill.schemas.avro.wire import Wire
from fairfill.schemas.events import Booking
from fairfill.text.blocks import blocks_table, row_as_json
from tests.audit.runs import audited
from tests.books.watched import WatchedDesk
from tests.consumer.blocks.desk import Desk, at, bust, correct, fill, order, told

RECOMMENDED = {"rebook": "least-change", "sharing": "as-traded", "quantity_rule": "lottery"}
DONE = {"status": "COMPLETE"}
BOND = {"currency": "USD", "price_type": "percent", "minimum_piece": "200"}


def weighted(weights, order_id="o1", positions=None, **fields):
    rows = {
        name: {"weight": str(it), "position": (positions or {}).get(name)} for name, it in weights.items()
    }
    return order(rows, order_id, **fields)


def played(*events, **defaults):
    """Restores the partition after every event, and has the whole day audited."""
    desk = Desk(**defaults)
    for event in events:
        desk.send(event)
        desk.restart(**defaults)
    assert (desk.sink.bugs, desk.dead_letters) == ([], [])
    _, report = audited([*events, *desk.sink.outputs])
    assert [block["differences"] for block in report["blocks"]] == [[]]
    return desk


def outcome(desk):
    """What the block waits for, or else each booked account's quantity."""
    return desk.last["waiting_for"] or {
        row["id"]: int(row["quantity"]) for row in desk.bookings[-1]["accounts"]
    }


@pytest.mark.parametrize("defaults", [{}, RECOMMENDED], ids=["stock", "recommended"])
@pytest.mark.parametrize(
    ("events", "expected"),
    [
        ([weighted({"a": 1, "b": 2}, quantity="6")], {"a": 2, "b": 4}),
        ([weighted({"a": 1, "b": 2}, quantity="9")], "completion"),
        ([weighted({"a": 1, "b": 2}, quantity="3")], "overfill"),
        ([weighted({"a": 1, "b": 2})], "completion"),
        ([weighted({"a": 1, "b": 2}), told("close", 1)], {"a": 2, "b": 4}),
        ([weighted({"a": 1, "b": 2}, **DONE, block_executed_quantity="7")], "fills"),
        (
            [weighted({"a": 1, "b": 1, "c": 2}, **DONE), told("override", 1, {"a": 3})],
            {"a": 3, "b": 1, "c": 2},
        ),
        (
            [weighted({"a": 1, "b": 1}, quantity="2"), weighted({"a": 75, "c": 25}, "o2", quantity="4")],
            {"a": 4, "b": 1, "c": 1},
        ),
        ([weighted({"a": 1}, **DONE), weighted({"b": 1}, "o2", quantity="3", **DONE)], "agreement"),
        ([weighted({"a": 1}, quantity="3"), order({"b": 3}, "o2")], "agreement"),
        (
            [
                weighted({"a": 1}, **DONE),
                order({"b": 3}, "o2"),
                order({}, "o2", version=2, status="WITHDRAWN"),
            ],
            {"a": 6},
        ),
        ([order({"a": 3}, tick_size="1"), order({"b": 3}, "o2", price_places=2)], "agreement"),
    ],
)
def test_when_six_lots_are_booked(events, expected, defaults):
    assert outcome(played(fill("x", 6), *events, **defaults)) == expected


@pytest.mark.parametrize(("errors", "expected"), [("e", {"a": 1, "b": 2, "e": 4}), ("a", {"a": 5, "b": 2})])
def test_the_error_account_takes_what_is_past_the_quantity(errors, expected):
    events = weighted({"a": 1, "b": 2}, quantity="3", **DONE), fill("x", 7)
    assert outcome(played(*events, error_account=errors)) == expected


def test_as_traded_each_fill_goes_by_the_weights_of_its_time():
    day = [weighted({"a": 1, "b": 1}, time=at(0)), fill("x", 10, 10, time=at(1))]
    day += [weighted({"a": 1, "c": 3}, version=2, time=at(2)), fill("y", 8, 12, time=at(3)), told("close", 9)]
    assert played(*day, **RECOMMENDED).tickets == {
        "a": {"x": "5", "y": "2"},
        "b": {"x": "5"},
        "c": {"y": "6"},
    }


def test_as_traded_a_position_is_closed_only_once():
    held = {"a": "-6", "b": "-2"}
    day = [weighted({"a": 1, "b": 1}, positions=held, time=at(0)), fill("x", 4, time=at(1))]
    day += [
        weighted({"a": 1, "b": 3}, positions=held, version=2, time=at(2), **DONE),
        fill("y", 8, time=at(3)),
    ]
    assert outcome(played(*day, **RECOMMENDED)) == {"a": 7, "b": 5}


@pytest.mark.parametrize(("first", "ending"), [(10, {}), (4, DONE)], ids=["full", "completed"])
def test_as_traded_an_order_that_is_done_shares_nothing_with_the_next(first, ending):
    thirds = weighted({"a": 1, "b": 1, "c": 1}, quantity="10", time=at(0))
    day = [thirds, fill("x", first, time=at(1)), thirds | {"version": 2, "time": at(2)} | ending]
    day += [weighted({"d": 1}, "o2", quantity="5", time=at(3)), fill("y", 5, time=at(4)), told("close", 9)]
    assert played(*day, **RECOMMENDED).tickets["d"] == {"y": "5"}


@pytest.mark.parametrize(
    ("events", "expected"),
    [
        ([fill("x", 150)], "minimum_piece"),
        ([fill("x", 150), fill("y", 150)], {"a": 300}),
        ([fill("x", 350)], "minimum_piece"),
        ([fill("x", 400), told("override", 1, {"b": 100})], "minimum_piece"),
        ([fill("x", 350), told("override", 1, {"a": 350})], {"a": 350}),
        ([fill("x", 600)], "minimum_piece"),
        ([fill("x", 700)], {"a": 300, "b": 200, "errors": 200}),
    ],
)
def test_nobody_is_booked_less_than_a_piece(events, expected):
    desk = played(order({"a": 300, "b": 200}, **BOND, **DONE), *events, error_account="errors", **RECOMMENDED)
    assert outcome(desk) == expected


def test_as_traded_a_period_that_cannot_make_a_piece_leaves_its_fills_to_the_next():
    day = [order({"a": 400}, time=at(0), **BOND), fill("x", 100, time=at(1))]
    day += [order({"a": 400, "b": 400}, version=2, time=at(2), **BOND), fill("y", 300, time=at(3))]
    day += [order({"a": 400, "b": 500}, version=3, time=at(4), **BOND, **DONE), fill("z", 50, time=at(5))]
    assert outcome(played(*day, **RECOMMENDED)) == {"a": 220, "b": 230}


@pytest.mark.parametrize(("left", "actions"), [(250, ["NEW", "REPLACE"]), (150, ["NEW", "CANCEL"])])
def test_a_held_booking_is_cancelled_if_what_is_left_makes_no_piece(left, actions):
    day = [order({"a": 300, "b": 200}, **BOND), fill("x", left), fill("y", 500 - left), bust("z", "y")]
    assert played(*day, **RECOMMENDED).actions == actions


def test_a_new_first_trade_moves_no_piece_while_the_quantity_is_the_same():
    day = [order(dict.fromkeys("abcdefgh", 400), **BOND, **DONE), fill("x", 600, time=at(5))]
    for name in "uvw":
        desk = played(*day, bust("z", name), fill(name, 100, time=at(1)), **RECOMMENDED)
        assert desk.actions == ["NEW"]


def test_accrued_interest_follows_the_executions_and_a_held_booking_has_its_part():
    day = [order({"a": 400}, **BOND), fill("x", 200, 99, accrued="10"), fill("y", 200, 99, accrued="10")]
    day += [correct("c", "y", 200, 99, accrued="12"), correct("d", "x", 300, 99, accrued="30")]
    assert [booking["accrued"] for booking in played(*day, **RECOMMENDED).bookings] == ["20", "22", "32"]


def test_accrued_interest_needs_a_currency():
    assert outcome(played(order({"a": 1}), fill("x", 1, accrued="1"))) == "currency"


def test_as_traded_each_account_has_one_price_of_the_custodians_places():
    terms = {"currency": "USD", "method": "average-price", "price_places": 2}
    day = [order({"a": 3}, time=at(0), **terms), fill("x", 1, 10, time=at(1))]
    day += [order({"a": 3, "b": 1}, version=2, time=at(2), **terms), fill("y", 3, 11, time=at(3))]
    booking = played(*day, **RECOMMENDED).bookings[-1]
    assert [(row["average_price"], row["gross"]) for row in booking["accounts"]] == [
        ("10.67", "32.01"),
        ("11", "11"),
    ]
    assert booking["rounding_difference"] == "-0.01"


FUTURE = order({"a": 2}, currency="USD")
STATED = [fill("x", 1, 6000, stated_gross="300000"), fill("y", 1, 6000, stated_gross="300000")]
BOOKED = [FUTURE | {"multiplier": "50"}, *STATED]
WRONG = correct("c", "x", 1, 6001, stated_gross="6001")


@pytest.mark.parametrize(
    ("events", "waits", "fresh", "least_change"),
    [
        ([FUTURE, *STATED], "multiplier", [], []),
        ([FUTURE, *STATED, told("close", 1)], "multiplier", [], []),
        ([FUTURE, *STATED, FUTURE | {"version": 2, "multiplier": "50"}], None, ["NEW"], ["NEW"]),
        ([FUTURE | DONE, STATED[0], fill("y", 1, 6000), bust("z", "x")], None, ["NEW"], ["NEW"]),
        ([FUTURE | DONE, STATED[0], correct("c", "x", 1, 6000)], None, ["NEW"], ["NEW"]),
        ([*BOOKED, FUTURE | {"version": 2}], "multiplier", ["NEW", "CANCEL"], ["NEW"]),
        ([*BOOKED, fill("z", 1, 6000, stated_gross="6000")], "multiplier", ["NEW", "CANCEL"], ["NEW"]),
        (
            [*BOOKED, FUTURE | {"version": 2}, bust("z", "y")],
            "multiplier",
            ["NEW", "CANCEL"],
            ["NEW", "REPLACE"],
        ),
        ([*BOOKED, WRONG], "multiplier", ["NEW", "CANCEL"], ["NEW", "CANCEL"]),
        (
            [*BOOKED, WRONG, correct("d", "c", 1, 6001)],
            None,
            ["NEW", "CANCEL", "NEW"],
            ["NEW", "CANCEL", "NEW"],
        ),
    ],
)
def test_a_block_waits_while_an_execution_states_another_gross(events, waits, fresh, least_change):
    for defaults, actions in ({}, fresh), (RECOMMENDED, least_change):
        desk = played(*events, **defaults)
        assert (desk.last["waiting_for"], desk.actions) == (waits, actions)
        assert Desk(*events, **defaults).sink.outputs == desk.sink.outputs


def test_a_stated_gross_that_agrees_changes_no_output_and_one_that_disagrees_is_named_in_any_schema():
    plain = order({"a": 2})
    agreeing = Desk(plain, fill("x", 2, 10, stated_gross="20"))
    assert agreeing.sink.outputs == Desk(plain, fill("x", 2, 10)).sink.outputs
    assert Desk(plain, fill("x", 2, 10, stated_gross="40")).last["waiting_for"] == "multiplier"


@pytest.mark.parametrize(
    ("events", "advice"),
    [
        (
            [FUTURE, *STATED],
            "multiplier 50 would give it. Executions that disagree: 2 of 2. Send a new version",
        ),
        ([order({"a": 300}, **BOND, **DONE), fill("x", 150)], "150 cannot be placed so that each account"),
        ([weighted({"a": 1}), order({"b": 3}, "o2")], "withdraw an order"),
    ],
)
def test_blocks_says_what_to_do(events, advice):
    [row] = WatchedDesk(*events).overview.rows()
    assert advice in blocks_table([row], 0)
    assert advice in json.loads(row_as_json(row, 0, None))["advice"]


LEVY = {"type": "levy", "basis": "amount", "rate": "1", "above": "5"}


@pytest.mark.parametrize(
    ("terms", "on_fill", "in_format_3", "is_newest"),
    [
        ({}, {}, set(), False),
        ({}, {"stated_gross": "2000"}, {b"fill"}, False),
        ({}, {"accrued": "1"}, {b"fill", b"booking"}, True),
        ({"charges": [LEVY]}, {}, {b"order", b"booking"}, False),
        ({"accounts": [{"id": "a", "weight": "1"}], "quantity": "200"}, {}, {b"order"}, False),
        (BOND, {}, {b"order", b"booking"}, True),
        ({"method": "average-price", "price_places": 2}, {}, {b"order", b"booking"}, True),
    ],
)
def test_only_what_needs_them_gets_the_newest_schema_and_format(terms, on_fill, in_format_3, is_newest):
    desk = Desk(order({"a": 200}, currency="USD") | terms, fill("x", 200, **on_fill))
    assert {key.split(b"\t")[1] for _, key, value in desk.log.records if value[:1] == b"3"} == in_format_3
    booking = json_codec.read_event(desk.bookings[0])
    for choice in {}, {"latest": True}:
        value = Wire().encode(booking, **choice)
        assert value.startswith(codec.RELEASED[Booking][-1].frame) == is_newest
        assert not is_newest or Wire().decode(value) == booking
