"""Each way in which a booking can be wrong is found, and named."""

import copy
import random
from decimal import Decimal

import pytest

from tests.audit.runs import BLOCK, audited, bookings_of, kinds, run
from tests.events import fill, order
from tests.simulation.histories import history

BUST = fill("b1", 0, 0, kind="BUST", ref_exec_id="x1")
CORRECTED = [*BLOCK, fill("c1", 4, "891", kind="CORRECT", ref_exec_id="x1")]


def found(events, bookings):
    code, report = audited(events + bookings)
    assert code == 1
    return kinds(report)


def booked_as(events, holdings):
    """A booking of another engine, which only arithmetic can judge. All is filled at 10."""
    accounts = [
        {
            "id": name,
            "quantity": str(quantity),
            "average_price": "10",
            "residual": None,
            "executions": [{"exec_id": "x", "quantity": str(quantity), "price": "10"}],
        }
        for name, quantity in holdings
    ]
    return [bookings_of(events)[0] | {"accounts": accounts, "engine_version": "0"}]


@pytest.mark.parametrize(
    ("holdings", "kind"),
    [
        ([("a", 100), ("a", 100), ("b", 100)], "account_quantity"),
        ([("a", 200)], "execution_quantity"),
        ([("a", 200), ("b", 200)], "execution_quantity"),
        ([("b", 300)], "over_order"),
        ([("a", 200), ("z", 100)], "unknown_account"),
        ([("a", 150), ("b", 150)], "lot"),
        ([("a", 200), ("house", 100)], "house_first"),
    ],
)
def test_arithmetic_alone_finds_a_wrong_quantity(holdings, kind):
    ordered = order({"a": 400, "b": 200, "house": 100}, status="COMPLETE", lot_size="100")
    ordered["accounts"][2]["house"] = True
    events = [fill("x", 300, 10), ordered]
    assert audited(events + booked_as(events, [("a", 200), ("b", 100)]))[0] == 0
    assert found(events, booked_as(events, holdings)) == {kind}


def test_an_odd_lot_is_left_with_one_account_only():
    events = [fill("x", 250, 10), order({"a": 400, "b": 200}, status="COMPLETE", lot_size="100")]
    assert audited(events + booked_as(events, [("a", 150), ("b", 100)]))[0] == 0
    assert found(events, booked_as(events, [("a", 125), ("b", 125)])) == {"lot"}


def test_an_unfair_split_that_adds_up_is_found_by_recomputing():
    (booking,) = bookings_of(BLOCK, "--method", "high-to-low")
    booking["settings"]["method"] = booking["method"] = "best-fit"
    assert found(BLOCK, [booking]) == {"allocation"}
    assert "allocation: account 'a' has " in run("verify", [*BLOCK, booking]).stdout


def test_a_booking_cannot_name_its_way_out_of_the_method_that_was_ordered():
    events = [BLOCK[0] | {"method": "best-fit"}, *BLOCK[1:]]
    assert found(events, bookings_of(BLOCK, "--method", "high-to-low")) == {"allocation", "settings"}


@pytest.mark.parametrize(("side", "price", "residual"), [("BUY", "891", "43.75"), ("SELL", "890.5", "31.25")])
def test_average_price_is_rounded_against_the_account_which_is_owed_the_rest(side, price, residual):
    terms = {"method": "average-price", "tick_size": "0.5", "multiplier": "50"}
    events = [event | {"side": side} for event in (BLOCK[0] | terms, *BLOCK[1:])]
    (booking,) = bookings_of(events)
    first = booking["accounts"][0]
    assert (first["average_price"], first["residual"]) == (price, residual)
    code, report = audited([*events, booking])
    assert (code, {account["gain_cash"] for account in report["accounts"]}) == (0, {"0"})
    first["residual"] = "0"
    assert found(events, [booking]) == {"residual"}


def test_a_booking_that_missed_a_correction_names_both_executions():
    _, report = audited(CORRECTED + bookings_of(BLOCK))
    named = {(row["kind"], row["exec_id"]) for row in report["blocks"][0]["differences"]}
    assert {("unknown_execution", "x1"), ("execution_quantity", "c1")} <= named


def test_a_booking_that_missed_its_cancel_is_for_a_block_that_is_not_final():
    assert "not_final" in found([*BLOCK, BUST], bookings_of(BLOCK))


def test_a_final_block_must_have_a_standing_booking():
    assert found(BLOCK, bookings_of([*BLOCK, BUST])) == {"unbooked", "revision", "no_cause"}


@pytest.mark.parametrize(
    ("spoil", "kind"),
    [
        (lambda new, replace: [new, replace | {"action": "NEW", "replaces": None}], "second_new"),
        (lambda new, replace: [new, replace | {"replaces": "B-other"}], "wrong_replaces"),
        (lambda new, replace: [new | {"replaces": "B-other"}, replace], "wrong_replaces"),
        (lambda new, replace: [replace], "missing_booking"),
        (lambda new, replace: [new, new | {"accounts": []}, replace], "conflicting_booking"),
        (lambda new, replace: [new | {"parts": 2}, replace], "missing_parts"),
    ],
)
def test_a_broken_chain_is_found_though_the_last_booking_is_right(spoil, kind):
    assert found(CORRECTED, spoil(*bookings_of(CORRECTED))) == {kind}


def test_any_figure_changed_in_any_standing_booking_is_found():
    events, rng = history(3, 90), random.Random(3)
    bookings = copy.deepcopy(bookings_of(events))
    last = {booking["booking_id"].rpartition("-")[0]: booking for booking in bookings}
    standing = [booking for booking in last.values() if booking["action"] != "CANCEL"]
    for booking in standing:
        account = rng.choice(booking["accounts"])
        piece = rng.choice(account["executions"])
        holder, field = rng.choice(
            [(account, "quantity"), (account, "average_price"), (piece, "quantity"), (piece, "price")]
        )
        holder[field] = f"{Decimal(holder[field]) + Decimal('1e-12'):f}"
    _, report = audited(events + bookings)
    differing = {block["booking_id"] for block in report["blocks"] if block["status"] == "differs"}
    assert differing == {booking["booking_id"] for booking in standing}
    assert len(differing) > 20
