"""Money and terms, from the orders and fills to the booking, and what changes of them rebook."""

import random
from fractions import Fraction
from itertools import permutations
from math import ceil, floor

import pytest

from fairfill.schemas.limits import MAX_CHARGES
from tests.consumer.blocks.desk import NOON_S, Desk, at, bust, correct, fill, order, told

ORDER = order({"a": 1, "b": 2}, currency="USD")
FILLS = [fill("x", 1, "10.005"), fill("y", 2, "10.005")]


def fee(amount, name="fee"):
    return [{"type": name, "amount": amount}]


def formats(desk):
    return {value[:1] for _, _, value in desk.log.records if value}


def test_the_terms_go_from_the_orders_to_the_booking_and_the_first_order_by_id_rules():
    terms = {"settlement_date": "2026-01-06", "broker": "floor", "tags": {"isin": "XS1"}}
    first = order({"a": {"ordered": "1", "tags": {"custodian": "north"}}}, currency="USD", **terms)
    (booking,) = Desk(order({"b": 2}, "o2", broker="other"), first, *FILLS).bookings
    assert {name: booking[name] for name in terms} == terms
    assert [row["tags"] for row in booking["accounts"]] == [{"custodian": "north"}, {}]
    assert (booking["order_ids"], booking["booked_at"]) == (["o1", "o2"], "2026-01-05T12:00:00Z")
    assert (booking["gross"], [row["gross"] for row in booking["accounts"]]) == ("30.02", ["10.01", "20.01"])


def test_charges_are_those_of_the_executions_that_stand():
    desk = Desk(
        ORDER | {"status": "COMPLETE"}, fill("x", 1, charges=fee("0.014")), fill("y", 2, charges=fee("0.014"))
    )
    assert desk.bookings[-1]["charges"] == fee("0.03")
    desk.send(correct("c", "y", 2, charges=fee("1", "tax")))
    assert desk.bookings[-1]["charges"] == fee("0.01") + fee("1", "tax")
    desk.send(bust("b", "c"))
    assert desk.bookings[-1]["charges"] == fee("0.01")


@pytest.mark.parametrize(
    "events",
    [
        [order({"a": 2}), fill("x", 1, 2500, currency="GBX"), fill("y", 1, 25, currency="GBP")],
        [order({"a": 2}, currency="GBP"), fill("x", 1, 25), fill("y", 1, 2500, currency="GBp")],
        [order({"a": 2}), fill("x", 1), fill("y", 1, charges=fee("1"))],
    ],
)
def test_a_block_with_two_currencies_or_with_charges_and_none_waits_until_that_is_mended(events):
    desk = Desk(*events)
    assert (desk.bookings, desk.last["waiting_for"]) == ([], "currency")
    desk.send(correct("c", "y", 1, 25, currency=events[1].get("currency")))
    assert desk.actions == ["NEW"]


@pytest.mark.parametrize("terms", [{}, {"currency": "USD"}])
def test_the_booking_has_the_last_versions_multiplier_in_any_order_of_arrival(terms):
    first = order({"a": 1}, **terms)
    for events in permutations([first, fill("x", 1), first | {"version": 2, "multiplier": "50"}]):
        assert Desk(*events).bookings[-1]["settings"]["multiplier"] == "50"


@pytest.mark.parametrize(
    ("change", "changed"),
    [
        ({"broker": "floor"}, [True, True]),
        ({"currency": "EUR"}, [True, True]),
        ({"charges": [{"type": "fee", "basis": "amount", "rate": "3"}]}, [True, True]),
        ({"accounts": order({"a": 1, "b": {"ordered": "2", "tags": {"t": "1"}}})["accounts"]}, [False, True]),
        ({"method": "high-to-low"}, [False, False]),
        ({"status": "COMPLETE", "reason": "done"}, None),
    ],
)
@pytest.mark.parametrize("restarts", [False, True])
def test_a_change_of_money_terms_or_settings_alone_rebooks_and_nothing_else_does(change, changed, restarts):
    desk = Desk(ORDER, *FILLS)
    if restarts:
        desk.restart()
    desk.send(ORDER | {"version": 2} | change)
    assert desk.actions == ["NEW", "REPLACE"][: 1 + bool(changed)]
    assert [row["changed"] for row in desk.bookings[-1]["accounts"]] == (changed or [True, True])


def test_a_block_that_uses_nothing_new_has_no_new_field_and_is_stored_in_format_1():
    desk = Desk(order({"a": 1, "b": 2}), *FILLS)
    assert (desk.allocations[0]["waiting_for"], desk.bookings[0]["order_ids"], formats(desk)) == (
        None,
        [],
        {b"1"},
    )
    assert formats(Desk(ORDER, *FILLS)) == {b"1", b"2"}


def test_turning_on_the_latest_outputs_moves_no_booking_and_the_next_replace_knows_what_changed():
    plain = order({"a": 1, "b": 1})
    desk = Desk(plain, fill("x", 1, 10), fill("y", 1, 12))
    desk.latest = True
    desk.restart()
    desk.send(correct("c", "y", 1, 13))
    assert sorted(row["changed"] for row in desk.bookings[-1]["accounts"]) == [False, True]

    desk = Desk(plain, fill("x", 1, 10), fill("y", 1, 12))
    desk.latest = True
    desk.restart()
    desk.send(plain | {"version": 2})
    assert desk.actions == ["NEW"]


def test_a_blocks_fills_have_only_so_many_types_of_charge():
    desk = Desk(*(fill(f"x{n}", 1, charges=fee("1", f"fee {n}")) for n in range(MAX_CHARGES + 1)))
    assert desk.reasons == ["limit_exceeded"]


def test_a_forgotten_block_leaves_nothing_in_the_changelog():
    desk = Desk(ORDER, ORDER | {"version": 2}, told("close", 1), *FILLS, sharing="as-traded")
    desk.now_s = NOON_S + 30 * 86_400
    assert desk.sweep() == 0
    desk.restart()
    assert {key for _, key, _ in desk.log.records} == {b"\tpartition\t"}


def test_a_held_booking_bears_its_part_of_the_charges_of_a_trade_that_has_grown():
    first = order({"a": 5, "b": 5}, currency="USD")
    desk = Desk(first, fill("x", 10, 100, charges=fee("1")), rebook="least-change")
    desk.send(correct("c", "x", 1000, 100, charges=fee("200")))
    held = desk.bookings[-1]
    assert (held["quantity"], held["charges"], held["net"], held["engine_version"]) == (
        "10",
        fee("2"),
        "1002",
        "3",
    )
    desk.restart()
    desk.send(correct("d", "c", 30, 100, charges=fee("10")))
    assert desk.bookings[-1]["charges"] == fee("3.33")
    desk.send(order({"a": 15, "b": 15}, currency="USD", version=2))
    assert desk.bookings[-1]["charges"] == fee("10")


def test_a_held_booking_takes_the_first_currency_that_a_correction_states_but_no_second():
    desk = Desk(order({"a": 5, "b": 5}), fill("x", 6), fill("y", 4), rebook="least-change")
    desk.send(correct("c", "x", 4, 11, currency="USD", charges=fee("1")))
    held = desk.bookings[-1]
    assert (held["quantity"], held["currency"], held["net"], held["engine_version"]) == (
        "8",
        "USD",
        "85",
        "3",
    )
    desk.restart()
    desk.send(correct("d", "y", 4, 12, currency="EUR"))
    assert desk.actions == ["NEW", "REPLACE"]
    desk.send(bust("b", "c"), correct("e", "d", 4, 12))
    assert (desk.bookings[-1]["currency"], desk.bookings[-1]["net"]) == ("USD", "48")


def cents(holder):
    return Fraction(holder["charges"][0]["amount"]) * 100


def fewest_cents_moved(before, after, totals, own):
    """`totals` are shared by quantity and each account has `own` besides, all in cents.

    Every account may have each of its shares rounded either way. Those that can keep what they had are
    counted, and the others take up all that they can.
    """
    had = {row["id"]: row for row in before["accounts"]}
    least = most = moved = 0
    for row in after["accounts"]:
        shares = [total * Fraction(row["quantity"]) / Fraction(after["quantity"]) for total in totals]
        low, high = own + sum(map(floor, shares)), own + sum(map(ceil, shares))
        assert low <= cents(row) <= high
        old = had[row["id"]]
        if old["executions"] == row["executions"] and low <= cents(old) <= high:
            low = high = cents(old)
            moved += abs(cents(row) - cents(old))
        least, most = least + low, most + high
    return moved, max(0, least - cents(after), cents(after) - most)


@pytest.mark.parametrize("seed", range(60))
def test_an_amendment_moves_a_cent_of_commission_only_where_the_total_cannot_be_met_otherwise(seed):
    rng = random.Random(seed)
    asked = {f"a{number}": rng.randint(4, 90) for number in range(rng.randint(2, 12))}
    rates = rng.sample(["0.0035", "0.0012", "0.013", "-0.002"], rng.randint(1, 3))
    own = rng.choice([0, 1])
    rules = [{"type": "commission", "basis": "quantity", "rate": rate} for rate in rates]
    rules += [{"type": "commission", "basis": "amount", "rate": str(own), "scope": "account"}] * own
    total = sum(asked.values())
    stated = fee("0.77", "commission") if seed % 2 else []
    desk = Desk(
        order(asked, currency="USD", charges=rng.sample(rules, len(rules))),
        fill("x", total - 3, charges=stated),
        *(fill(f"x{number}", 1) for number in range(3)),
        rebook="least-change",
    )
    for number in range(3):
        desk.send(bust(f"b{number}", f"x{number}"))
        exact = [Fraction(rate) * (total - number - 1) * 100 for rate in rates]
        totals = [floor(abs(each) + Fraction(1, 2)) * (1 if each > 0 else -1) for each in exact]
        moved, needed = fewest_cents_moved(*desk.bookings[-2:], totals + [77] * len(stated), 100 * own)
        assert moved == needed


def versions(booking):
    return [tuple(each.values()) for each in booking["order_versions"]]


@pytest.mark.parametrize(("sharing", "earlier"), [("whole-block", []), ("as-traded", [("o1", 1), ("o2", 1)])])
def test_a_booking_names_the_versions_that_it_stood_on_and_a_new_one_alone_rebooks_nothing(sharing, earlier):
    first, other = ORDER | {"time": at(0)}, order({"c": 1}, "o2", time=at(0))
    desk = Desk(
        first, other, first | {"version": 4}, other | {"version": 2, "status": "WITHDRAWN"}, sharing=sharing
    )
    desk.restart(sharing=sharing)
    desk.send(*FILLS)
    assert versions(desk.bookings[-1]) == sorted([("o1", 4), ("o2", 2), *earlier])
    desk.send(first | {"version": 5})
    assert desk.actions == ["NEW"]
    desk.send(correct("c", "x", 1, 11))
    assert ("o1", 5) in versions(desk.bookings[-1])


def test_stating_the_places_that_a_booking_has_rebooks_nothing():
    desk = Desk(ORDER, *FILLS, ORDER | {"version": 2, "currency_places": 2})
    assert [booking["currency_places"] for booking in desk.bookings] == [2]
