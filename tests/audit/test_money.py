"""A booking's money is checked to the minor unit."""

import copy
from decimal import Decimal

import pytest

from tests.audit.days import RULES
from tests.audit.runs import audited, bare, bookings_of, differing
from tests.events import fill, order

TERMS = {"currency": "USD", "charges": RULES, "broker": "broker-1", "settlement_date": "2026-12-15"}
FEE = [{"type": "exchange", "amount": "0.105"}]
FILLS = [fill("x1", 4, "890.123", charges=FEE), fill("x2", 5, "890.5"), fill("x3", 4, "892.007")]
DAY = [order({"a": 3, "b": 4, "c": 6}, method="average-price", tick_size="0.01", **TERMS), *FILLS]


def add(holder, field, cents):
    holder[field] = str(Decimal(holder[field]) + Decimal(cents) / 100)


def place_of(holder, kind):
    if kind in holder:
        return holder, kind
    return next(charge for charge in holder["charges"] if charge["type"] == kind), "amount"


@pytest.mark.parametrize("name", ["gross", "residual", "net", *(rule["type"] for rule in RULES)])
def test_a_cent_too_many_is_found_in_the_block_and_so_is_one_moved_between_accounts(name):
    (booking,) = bookings_of(DAY)
    assert audited([*DAY, booking], "--strict")[0] == 0
    kind = name if name in booking else "charges"
    more, moved = copy.deepcopy(booking), copy.deepcopy(booking)
    add(*place_of(more, name), 1)
    add(*place_of(moved["accounts"][0], name), 1)
    add(*place_of(moved["accounts"][1], name), -1)
    assert differing([*DAY, more]) == differing([*DAY, moved]) == {kind}


def test_a_spare_cent_goes_by_the_tie_rule_and_nowhere_else():
    day = [order({"a": 1, "b": 1}, currency="USD"), fill("x", 2, "10.005")]
    (booking,) = bookings_of(day)
    one, other = booking["accounts"]
    assert {one["gross"], other["gross"]} == {"10", "10.01"}
    one["id"], other["id"] = other["id"], one["id"]
    assert differing([*day, booking]) == {"gross", "net"}


@pytest.mark.parametrize(
    ("field", "value", "kind"),
    [
        ("currency", "EUR", "terms"),
        ("broker", None, "terms"),
        ("settlement_date", "2026-12-16", "terms"),
        ("tags", {"isin": "XS1"}, "terms"),
        ("quantity", "12", "total"),
        ("average_price", "890", "average_price"),
        ("gross", None, "gross"),
        ("order_ids", [], "source"),
        ("order_ids", ["o1", "o2"], "source"),
        ("method", "best-fit", "settings"),
    ],
)
def test_what_a_booking_says_of_its_block_is_checked(field, value, kind):
    assert differing([*DAY, bookings_of(DAY)[0] | {field: value}]) == {kind}


def test_a_booking_that_missed_a_new_multiplier_differs():
    later = DAY[0] | {"version": 2, "multiplier": "50"}
    assert {"settings", "gross"} <= differing([*DAY, later, *bookings_of(DAY)])


@pytest.mark.parametrize(
    ("stated", "kind"), [({"multiplier": "50"}, "multiplier"), ({"currency": "USD"}, "no_money")]
)
def test_what_the_first_release_left_out_of_a_booking_is_a_reservation(stated, kind):
    day = [order({"a": 2}), fill("x", 2, 6000)]
    code, report = audited([*day, day[0] | {"version": 2} | stated, bare(bookings_of(day)[0])])
    assert (code, report["result"], [each["kind"] for each in report["remarks"]]) == (
        0,
        "reservations",
        [kind],
    )


def test_prices_in_two_currencies_are_never_booked_together():
    plain = [order({"a": 2}), fill("x", 1, 2500), fill("y", 1, "29.1")]
    mixed = [plain[0], plain[1] | {"currency": "GBX"}, plain[2] | {"currency": "EUR"}]
    assert differing([*mixed, bare(bookings_of(plain)[0])]) == {"currency"}


def test_only_the_first_engine_rounds_a_price_that_every_fill_has():
    day = [order({"a": 3}, method="average-price", tick_size="0.25"), fill("x", 3, "6012.10")]
    booking = bare(bookings_of(day)[0])
    assert audited([*day, booking], "--strict")[0] == 0
    booking["accounts"][0] |= {"average_price": "6012.25", "residual": "0.45"}
    assert differing([*day, booking]) == {"average_price", "residual"}
    assert audited([*day, booking | {"engine_version": "1"}], "--strict")[0] == 0


@pytest.mark.parametrize("place", [0, 1])
def test_changed_must_say_exactly_which_accounts_changed(place):
    day = [order({"a": 1, "b": 1}, currency="USD"), fill("x", 1, 10), fill("y", 1, 11)]
    day.append(fill("c", 1, 12, kind="CORRECT", ref_exec_id="y"))
    new, replace = bookings_of(day)
    assert {account["changed"] for account in replace["accounts"]} == {True, False}
    replace["accounts"][place]["changed"] ^= True
    assert differing([*day, new, replace]) == {"changed"}


def test_gains_in_two_currencies_are_not_added_up():
    events = []
    for code in ("USD", "JPY"):
        events.append(order({"a": 1, "b": 1}, method="high-to-low", currency=code, product=code))
        events += [fill(f"x{price}", 1, price, product=code) for price in (99, 101)]
    account = audited(events + bookings_of(events))[1]["accounts"][0]
    assert (account["gain_cash"], account["gain_bps"]) == (None, None)
    assert account["gain_cash_by_currency"] == {"JPY": "-1", "USD": "-1"}
