"""Instructions, the lottery, periods and amendments: what the service books passes, and nothing else does."""

import copy
import random
from decimal import Decimal

import pytest

from fairfill.audit import past
from tests.audit import days
from tests.audit.runs import (
    at,
    audited,
    bookings_of,
    bust,
    differing,
    instruction,
    kinds,
    outputs_of,
    quantities,
    relabelled,
)
from tests.events import fill, order

LEAST = ("--rebook", "least-change")
SHORT = [order({"a": 600, "b": 300, "c": 900}), fill("x", 400, 100), fill("y", 200, 101)]
CLOSE = instruction("close", 1)
FULL = [order({"a": 5, "b": 7, "c": 8}), *(fill(f"x{n}", 4, f"100.0{n}") for n in range(5))]


def correction(price, exec_id="c", ref_exec_id="x0"):
    return fill(exec_id, 4, price, kind="CORRECT", ref_exec_id=ref_exec_id)


@pytest.mark.parametrize("seed", range(len(days.FLAGS)))
def test_whatever_the_service_books_passes_and_no_booking_in_any_chain_can_be_changed(seed):
    events, rng = days.day(seed, 24), random.Random(seed)
    outputs = outputs_of(events, *days.FLAGS[seed])
    _, report = audited(events + outputs)
    assert (kinds(report), report["counts"]["not_recomputed"]) == (set(), 0)

    chains = {}
    for output in outputs:
        if output["type"] == "booking" and output["accounts"]:
            chains.setdefault(output["booking_id"].rpartition("-")[0], []).append(output)
    for chain in chains.values():
        account = rng.choice(rng.choice(chain)["accounts"])
        field = rng.choice([name for name in ("quantity", "average_price", "gross", "net") if account[name]])
        account[field] = f"{Decimal(account[field]) + Decimal('1e-12'):f}"
    _, report = audited(events + outputs)
    assert report["counts"]["differs"] == len(chains) > 8


def test_a_close_must_be_in_the_records_and_stand_and_be_booked():
    (booking,) = bookings_of([*SHORT, CLOSE])
    assert audited([*SHORT, CLOSE, booking], "--strict")[0] == 0
    assert "not_final" in differing([*SHORT, booking])
    assert differing([*SHORT, CLOSE, instruction("reopen", 2), booking]) == {"not_final"}
    assert differing([*SHORT, CLOSE, *outputs_of(SHORT)]) == {"unbooked"}
    assert differing([*SHORT, CLOSE, booking | {"instruction_ids": []}]) == {"source"}


def test_the_latest_override_is_booked_exactly_and_the_others_share_the_rest():
    day = [*SHORT, instruction("override", 3, c=450), instruction("override", 2, c=150), CLOSE]
    (booking,) = bookings_of(day)
    assert audited([*day, booking], "--strict")[0] == 0
    earlier = bookings_of([*SHORT, instruction("override", 2, c=150), CLOSE])[0]
    assert differing([*day, relabelled(earlier, booking)]) == {"override"}
    uneven = bookings_of([*SHORT, instruction("override", 2, c=450, a=150), CLOSE])[0]
    assert differing([*day, relabelled(uneven, booking)]) == {"allocation"}


@pytest.mark.parametrize("given", [{"c": 700}, {"misspelt": 1}, {"a": 0, "c": 0}])
def test_an_override_that_cannot_be_met_leaves_its_block_open(given):
    day = [*SHORT, CLOSE, instruction("override", 2, **given)]
    (block,) = audited(day + outputs_of(day))[1]["blocks"]
    assert (block["status"], block["detail"][:11]) == ("open", "an override")


def test_the_lottery_is_drawn_again_from_the_first_trade():
    def booked(first):
        day = [
            fill(first, 1, 10, time=at(0)),
            fill("x", 1, 10, time=at(1)),
            order(dict.fromkeys("abcdefgh", 1)),
        ]
        day[-1] |= {"status": "COMPLETE", "quantity_rule": "lottery"}
        day.insert(1, bust("b", first))
        return day, bookings_of(day)[0]

    day, booking = booked("t0")
    assert audited([*day, booking], "--strict")[0] == 0
    luckier = next(
        other for n in range(1, 9) if quantities(other := booked(f"t{n}")[1]) != quantities(booking)
    )
    assert differing([*day, luckier]) == {"allocation"}


def test_under_as_traded_a_joiner_cannot_have_an_earlier_fill():
    day = [order({"a": 20}, time=at(0)), fill("x", 10, 100, time=at(1))]
    day += [
        order({"a": 20, "b": 10}, version=2, time=at(2), reason="a deposit"),
        fill("y", 20, 110, time=at(3)),
    ]
    (booking,) = bookings_of(day, "--sharing", "as-traded")
    assert audited([*day, booking], "--strict")[0] == 0
    pooled = relabelled(bookings_of(day)[0], booking)
    assert (quantities(pooled), differing([*day, pooled])) == (quantities(booking), {"allocation"})


def test_a_block_that_waits_only_under_as_traded_is_unbooked_only_if_the_default_is_known():
    day = [
        order({"a": 10}, time=at(0)),
        fill("x", 10, 100, time=at(1)),
        order({"b": 10}, version=2, time=at(2)),
    ]
    other = [event | {"block_ref": "other"} for event in FULL]
    records = day + other + bookings_of([*day[::2], day[1], *other], "--sharing", "as-traded")
    assert audited(records)[1]["counts"]["open"] == 1
    assert "unbooked" in differing(records, "--sharing", "whole-block")


def test_an_amendment_that_undoes_more_than_it_must_differs():
    day = [*FULL, correction("100.03")]
    new, amended = bookings_of(day, *LEAST)
    assert audited([*day, new, amended], "--strict")[0] == 0
    assert differing([*day, new, relabelled(bookings_of(day)[1], amended)]) == {"amendment"}


def test_an_amendment_that_leaves_an_account_too_far_from_the_average_differs():
    day = [*FULL, correction(150)]
    new, amended = bookings_of(day, *LEAST)
    lazy = bookings_of(day, *LEAST, "--rebook-tolerance-bps", 9000)[1]
    assert differing([*day, new, relabelled(lazy, amended)]) == {"amendment", "tolerance"}


def test_a_first_booking_cannot_pass_an_unfair_split_off_as_an_amendment():
    day = [*FULL, FULL[0] | {"version": 2, "status": "COMPLETE"}]
    flags = (*LEAST, "--rebook-tolerance-bps", 100)
    (booking,) = bookings_of(day, *flags)
    assert differing([*day, relabelled(bookings_of(day, "--method", "high-to-low")[0], booking)]) == {
        "allocation"
    }


@pytest.mark.parametrize("event", [fill("z", 1, 109), order({"d": 5}, order_id="o2"), bust("b", "x4")])
def test_a_booking_stands_while_its_block_waits_only_under_least_change(event):
    day = [*FULL, event]
    code, report = audited(day + bookings_of(day, *LEAST))
    assert (code, report["result"], report["counts"]["held"]) == (0, "reservations", 1)
    assert "not_final" in differing(day + bookings_of(FULL))
    unfair = relabelled(bookings_of(FULL, "--method", "high-to-low")[0], bookings_of(FULL, *LEAST)[0])
    assert "allocation" in differing([*day, unfair])


def test_a_held_booking_that_missed_a_correction_differs():
    day = [*FULL, fill("z", 1, 109)]
    assert differing([*day, correction(99), *bookings_of(day, *LEAST)]) == {"unknown_execution"}


def test_a_held_booking_keeps_its_draw_when_the_orders_leave_the_lottery():
    for number in range(6):
        day = [order(dict.fromkeys("abcdefgh", 1)), fill(f"t{number}", 3, 10), fill("y", 5, 10)]
        day += [order({"i": 9}, order_id="o0", quantity_rule="sainte-lague"), bust("b", "y")]
        report = audited(day + bookings_of(day, *LEAST, "--quantity-rule", "lottery"))[1]
        assert report["counts"]["held"] == 1


def replaced_unfairly():
    later = [order({"a": 8, "b": 6, "c": 6}, version=2), correction(99)]
    first, *rest = bookings_of(FULL + later)
    return FULL + later, [
        relabelled(bookings_of(FULL, "--method", "high-to-low")[0], first),
        *copy.deepcopy(rest),
    ]


def test_a_booking_that_was_replaced_is_checked_against_the_orders_of_its_time():
    events, chain = replaced_unfairly()
    assert audited(events[::-1] + bookings_of(events))[1]["counts"]["verified"] == 1
    (block,) = audited(events + chain)[1]["blocks"]
    assert {(each["kind"], each["booking_id"]) for each in block["differences"]} == {
        ("allocation", chain[0]["booking_id"])
    }


def test_a_replaced_booking_that_the_records_cannot_settle_is_neither_passed_nor_failed(monkeypatch):
    events, chain = replaced_unfairly()
    assert audited(events[1:] + bookings_of(events))[1]["counts"]["not_recomputed"] == 1
    monkeypatch.setattr(past, "MAX_TRIES", 1)
    unstated = [booking | {"order_versions": []} for booking in chain]
    assert audited(events + unstated)[1]["counts"]["not_recomputed"] == 1
    assert audited(events + chain)[1]["counts"]["differs"] == 1
