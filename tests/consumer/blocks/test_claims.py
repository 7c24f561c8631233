"""The recommended settings together: whose claim a fill goes to, and what an amendment may move."""

from itertools import permutations

import pytest

from fairfill.consumer.blocks.status import status_of
from fairfill.engine.decimals import ONE
from fairfill.engine.task import Settings
from tests.audit.runs import audited
from tests.consumer.blocks.desk import Desk, at, bust, correct, fill, order, told

RECOMMENDED = {"rebook": "least-change", "sharing": "as-traded", "quantity_rule": "lottery"}
DONE = {"status": "COMPLETE"}
CANCELLED = [
    order({"a": 100}, time=at(0)),
    fill("x", 10, time=at(5)),
    order({"a": 100}, version=2, time=at(9), **DONE),
]
MANY = {f"a{number:02}": 3 + number % 7 for number in range(30)}


def verified(*events, remarks=()):
    desk = Desk(latest=True, **RECOMMENDED)
    for event in events:
        desk.send(event)
    code, report = audited([*events, *desk.sink.outputs])
    assert (desk.sink.bugs, code, [it["kind"] for it in report["remarks"]]) == ([], 0, list(remarks))
    return desk


def test_a_cancelled_order_takes_no_later_fill_that_an_open_one_has_room_for_in_any_order_of_arrival():
    events = [*CANCELLED, order({"b": 100}, "p", time=at(20), **DONE), fill("y", 105, 12, time=at(25))]
    for arrival in permutations(events):
        assert Desk(*arrival, **RECOMMENDED).tickets == {"a": {"x": "10", "y": "5"}, "b": {"y": "100"}}
    assert verified(*events).bookings[-1]["engine_version"] == "3"


@pytest.mark.parametrize(
    "versions",
    [[{"time": None, **DONE}], [{"time": at(9), **DONE}, {"time": at(10)}, {"time": None, **DONE}]],
    ids=["no time", "opened again"],
)
def test_a_claim_lasts_without_a_timed_completion(versions):
    later = [order({"a": 100}, version=number, **it) for number, it in enumerate(versions, 2)]
    desk = verified(
        *CANCELLED[:2], *later, order({"b": 90}, "p", time=at(20), **DONE), fill("y", 20, time=at(25))
    )
    assert desk.quantities == {"a": "20", "b": "10"}


def test_an_account_in_two_orders_keeps_the_claim_of_the_open_one_and_no_more():
    events = [*CANCELLED, order({"a": 20, "b": 20}, "p", time=at(20), **DONE), fill("y", 20, time=at(21))]
    desk = verified(*events, order({"c": 60}, "q", time=at(30), **DONE), fill("z", 40, time=at(31)))
    assert desk.tickets == {
        "a": {"x": "10", "y": "10", "z": "5"},
        "b": {"y": "10", "z": "5"},
        "c": {"z": "30"},
    }


def test_completions_after_the_last_trade_leave_the_block_one_pool_of_the_second_engine():
    orders = [order({"a": 9}, time=at(0)), order({"b": 9}, "p", time=at(0))]
    ends = [it | {"version": 2, "time": at(minute), **DONE} for minute, it in enumerate(orders, 7)]
    assert verified(*orders, fill("x", 8, time=at(5)), *ends).bookings[0]["engine_version"] == "2"


@pytest.mark.parametrize("exec_id", "uvwx")
def test_lots_hold_for_an_accounts_total(exec_id):
    first = order(dict.fromkeys("ab", 200), lot_size="100", time=at(0))
    second = order(dict.fromkeys("abc", 200), version=2, lot_size="100", time=at(10), **DONE)
    desk = verified(first, fill(exec_id, 50, time=at(5)), fill("y", 250, time=at(15)), second)
    assert desk.quantities == dict.fromkeys("abc", "100")


def test_a_minimum_holds_for_an_accounts_total():
    a = {"a": {"ordered": "10", "minimum": "5"}}
    second = order(a | {"b": 20}, version=2, time=at(10), **DONE)
    desk = verified(order(a, time=at(0)), fill("x", 2, time=at(5)), fill("y", 8, time=at(15)), second)
    assert desk.quantities == {"a": "5", "b": "5"}


def test_a_minimum_that_is_no_whole_lot_is_verified():
    asked = {"a": {"ordered": "200", "minimum": "120"}, "b": 100}
    desk = verified(fill("x", 160, time=at(5)), order(asked, lot_size="100", time=at(0), **DONE))
    assert desk.quantities == {"a": "120", "b": "40"}


@pytest.mark.parametrize(
    ("override", "surplus"),
    [({}, {"a": 10 * ONE}), ({"a": 60}, {}), ({"b": 50}, {}), ({"b": 44}, {"a": 6 * ONE})],
)
def test_an_account_that_has_more_than_it_now_orders_is_named_until_an_override_settles_it(override, surplus):
    events = [order({"a": 60, "b": 40}, time=at(0)), fill("x", 100, time=at(5))]
    events += [order({"a": 50, "b": 50}, version=2, time=at(9), **DONE), told("override", 20, override)]
    desk = verified(*events, remarks=["surplus"] * len(surplus))
    (block,) = desk.store.blocks.values()
    assert status_of(block, Settings(**RECOMMENDED)).surplus == surplus


def lots(prefix, minute):
    return [fill(f"{prefix}{number}", 1, time=at(minute + number)) for number in range(9)]


@pytest.mark.parametrize("name", ["x0", "x4", "y2", "y8"])
def test_a_bust_in_either_period_changes_one_accounts_quantity(name):
    second = order(MANY | {"late": 9}, version=2, time=at(20), **DONE)
    desk = verified(order(MANY, time=at(0)), *lots("x", 1), *lots("y", 21), second, bust("b", name))
    before, after = ({row["id"]: row["quantity"] for row in it["accounts"]} for it in desk.bookings)
    assert sum(before.get(name) != after.get(name) for name in before | after) == 1


@pytest.mark.parametrize("size", [1, 3])
def test_an_earlier_trade_and_its_bust_move_no_lot(size):
    events = [*lots("x", 5), order(MANY, time=at(0), **DONE)]
    trade, undo = fill("early", size, time=at(1)), bust("b", "early")
    booked = verified(*events).tickets
    assert verified(*events, trade, undo).tickets == verified(*events, undo, trade).tickets == booked


def test_a_new_price_moves_no_lot_where_minimums_have_dropped_accounts():
    asked = {name: {"ordered": str(size), "minimum": "2"} for name, size in MANY.items()}
    for number in range(10):
        events = [fill(f"x{number}", 31, time=at(5)), order(asked, time=at(0), **DONE)]
        assert (
            Desk(*events, correct("c", f"x{number}", 31, 11), **RECOMMENDED).quantities
            == Desk(*events, **RECOMMENDED).quantities
        )


def test_tickets_are_whole_again_once_the_odd_fill_is_bust():
    events = [
        fill("x", 5, 10),
        fill("y", 5, 12),
        fill("odd", "0.5", 11),
        order({"a": 7, "b": 7, "c": 6}, **DONE),
    ]
    assert any("." in quantity for name, quantity, _ in verified(*events).booked if name != "odd")
    assert not any("." in quantity for _, quantity, _ in verified(*events, bust("b", "odd")).booked)
