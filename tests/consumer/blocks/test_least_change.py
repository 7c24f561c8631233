"""Under least-change the standing booking is a fact."""

import pytest

from tests.consumer.blocks.desk import Desk, bust, correct, fill, order, told

ORDER = order({"a": 60, "b": 40}, currency="USD")


def booked():
    return Desk(ORDER, fill("x", 70, 100), fill("y", 30, 101), rebook="least-change")


def test_a_correction_by_a_tick_changes_the_one_account_that_has_the_trade():
    fills = [fill(f"x{n}", 100, f"150.{n % 7:02}") for n in range(30)]
    desk = Desk(order({f"a{n}": 500 for n in range(6)}, currency="USD"), *fills, rebook="least-change")
    before = desk.tickets
    trade = next(name for tickets in before.values() for name, lots in tickets.items() if lots == "100")
    desk.restart()
    desk.send(correct("c", trade, 100, "150.07"))
    assert [row["id"] for row in desk.bookings[-1]["accounts"] if row["changed"]] == [
        account for account, tickets in before.items() if trade in tickets
    ]
    assert desk.last["stop_reason"] == "amended"


def test_an_account_whose_tickets_stand_keeps_its_cents():
    terms = {"currency": "USD", "method": "high-to-low", "status": "COMPLETE"}
    fills = [fill("x", 1, "10.0045"), fill("y", 1, "10.004"), fill("z", 1, "10.003")]
    desk = Desk(order({"a": 1, "b": 1, "c": 1}, **terms), *fills, rebook="least-change")
    # The last account's remainder becomes the largest, and the spare cent would move to it.
    desk.send(correct("c", "z", 1, "10.0046"))
    rows = [(row["gross"], row["changed"]) for row in desk.bookings[-1]["accounts"]]
    assert sorted(rows) == [("10", False), ("10", True), ("10.01", False)]


@pytest.mark.parametrize(
    ("event", "waiting_for"),
    [
        (fill("z", 1, 109), "overfill"),
        (order({"c": 5}, "o2"), "completion"),
        (ORDER | {"version": 2, "status": "WITHDRAWN"}, "order"),
        (correct("c", "y", 30, 90, currency="EUR"), "currency"),
        (told("override", 1, {"a": 500}), "override"),
    ],
)
def test_a_block_that_opens_again_keeps_its_booking_and_counts_as_open(event, waiting_for):
    desk = booked()
    desk.send(event)
    desk.restart()
    desk.now_s += 30 * 86_400
    assert (desk.actions, desk.last["waiting_for"]) == (["NEW"], waiting_for)
    assert (desk.sweep(), desk.pipeline.block_counts().open, desk.pipeline.block_counts().overdue) == (
        1,
        1,
        1,
    )


def test_it_is_not_rebooked_if_it_becomes_final_as_it_was():
    desk = booked()
    desk.send(fill("z", 1, 109), bust("b", "z"))
    assert (desk.actions, desk.last["status"], desk.pipeline.block_counts().open) == (["NEW"], "FINAL", 0)


def test_a_bust_amends_it_at_once_and_gives_nothing_to_an_order_or_a_fill_that_waits():
    desk = booked()
    desk.send(order({"c": 50}, "o2"), fill("z", 5, 99), bust("b", "y"))
    assert (desk.actions, desk.tickets) == (["NEW", "REPLACE"], {"a": {"x": "42"}, "b": {"x": "28"}})
    assert desk.bookings[-1]["gross"] == "7000"
    desk.send(bust("b2", "x"))
    assert desk.actions[-1] == "CANCEL"


def test_what_a_correction_adds_beyond_the_orders_waits_but_its_price_does_not():
    desk = booked()
    desk.send(correct("c", "y", 35, 102))
    assert (desk.last["waiting_for"], desk.bookings[-1]["gross"]) == ("overfill", "10060")


def test_an_order_may_ask_for_it_after_a_booking_in_format_1():
    plain = order({"a": 60, "b": 40})
    desk = Desk(plain, fill("x", 70, 100), fill("y", 30, 101))
    before = desk.tickets
    desk.restart()
    desk.send(plain | {"version": 2, "rebook": "least-change"}, fill("z", 1))
    assert (desk.actions, desk.tickets) == (["NEW", "REPLACE"], before)
    assert not any(row["changed"] for row in desk.bookings[-1]["accounts"])
