"""A booking's money is checked to the minor unit."""

import copy
import json
import random
import subprocess
import sys
from decimal import Decimal

import pytest

from fairfill.schemas import json_codec
from fairfill.schemas.avro.wire import Wire
from tests.audit.days import RULES
from tests.audit.runs import audited, bare, bookings_of, bust, differing, kinds
from tests.events import fill, order
from tests.releases.history import ROOT, unpack
from tests.releases.partition import Partition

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
        ("currency_places", 3, "terms"),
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


def fee(amount):
    return [{"type": "fee", "amount": amount}]


def with_commissions(seed):
    rng = random.Random(seed)
    asked = {f"a{number}": rng.randint(4, 90) for number in range(8)}
    rules = [{"type": "fee", "basis": "quantity", "rate": rate} for rate in ("0.0035", "0.0012")]
    rules.append({"type": "tax", "basis": "fee", "rate": "0.5", "scope": "account"})
    return [
        order(asked, currency="USD", charges=rules, rebook="least-change"),
        fill("x", sum(asked.values()) - 1, 10, charges=fee("0.77")),
        fill("y", 1, 10),
        bust("b", "y"),
    ]


def in_currency(code, **terms):
    return [order({"a": 1, "b": 2}, currency=code, **terms), fill("x", 3, "10.00137", charges=fee("1"))]


# Release 0.2.0 gives each of these another result than today's.
CORRECTED = {
    **{code: in_currency(code) for code in ("CNH", "GBX", "GBp", "BGN")},
    "whole pence": [
        order({"a": 1}, currency="GBX", charges=[{"type": "fee", "basis": "amount", "rate": "0.5"}]),
        fill("x", 1, 10, charges=fee("0.5")),
    ],
    "amended CNH": in_currency("CNH", rebook="least-change"),
    "grown": [
        *in_currency("USD", rebook="least-change"),
        fill("c", 300, 10, kind="CORRECT", ref_exec_id="x", charges=fee("100")),
    ],
    **{f"commissions {seed}": with_commissions(seed) for seed in (0, 5, 6, 8)},
}
FIRST_CURRENCY = [
    order({"a": 1, "b": 2}, rebook="least-change"),
    fill("x", 3, 10),
    fill("c", 2, 11, kind="CORRECT", ref_exec_id="x", currency="USD"),
]
DAYS = CORRECTED | {"first currency": FIRST_CURRENCY}
PLAY = """
import json, sys
from tests.releases.partition import Partition
days = json.load(sys.stdin)
print(json.dumps({name: Partition(it["entries"]).play(it) for name, it in days.items()}))
"""


def step(*events, entries=()):
    return {"now_s": 1_797_250_000, "events": events, "entries": entries}


def published(made):
    return [json.loads(json_codec.encode(Wire().decode(it.encode("latin-1")))) for it in made["bookings"]]


@pytest.fixture(scope="module")
def last_release(tmp_path_factory):
    """Plays a step for each name under the real release 0.2.0."""
    environment = unpack("0.2.0", tmp_path_factory.mktemp("release"))

    def play(steps):
        command = [sys.executable, "-c", PLAY]
        return json.loads(
            subprocess.check_output(command, input=json.dumps(steps), cwd=ROOT, env=environment, text=True)
        )

    return play


@pytest.fixture(scope="module")
def old(last_release):
    return last_release({name: step(*day) for name, day in DAYS.items()})


def is_sound(records):
    code, report = audited(records)
    return (code, kinds(report)) == (0, set())


def with_a_cent_moved(booking):
    """The first account pays it, and the second is spared it if there is one."""
    forged = copy.deepcopy(booking)
    for account, cents in zip(forged["accounts"], (1, -1), strict=False):
        add(*place_of(account, "fee"), cents)
        add(account, "net", cents)
    return forged


@pytest.mark.parametrize("name", CORRECTED)
def test_both_the_old_result_and_the_corrected_one_pass_and_neither_does_with_a_cent_moved(name, old):
    day = CORRECTED[name]
    was, now = published(old[name]), published(Partition().play(step(*day)))
    assert was[-1]["accounts"] != now[-1]["accounts"]
    for *earlier, last in was, now:
        assert is_sound([*day, *earlier, last])
        assert "charges" in differing([*day, *earlier, with_a_cent_moved(last)])
    assert now[-1]["engine_version"] == "3"
    assert "charges" in differing([*day, *was[:-1], was[-1] | {"engine_version": "3"}])


@pytest.mark.parametrize("name", DAYS)
def test_a_booking_whose_result_has_been_corrected_stands_through_an_upgrade(name, old):
    day, partition = DAYS[name], Partition(old[name]["entries"])
    # The second version has the block solved again, to the same result.
    ranked = [account | {"minimum": "1"} for account in day[0]["accounts"]]
    versions = [day[0] | {"version": 2}, day[0] | {"version": 3, "accounts": ranked}]
    made = partition.play(step(*versions))
    assert (made["outcomes"], made["bookings"]) == (["accepted"] * 2, [])
    assert is_sound([*day, *versions, *published(old[name])])


@pytest.mark.parametrize("name", ["CNH", "amended CNH", "BGN"])
def test_a_replace_keeps_twelve_places_until_an_order_states_others(name, old):
    day, partition = DAYS[name], Partition(old[name]["entries"])
    later = [
        fill("c", 3, "10.00139", kind="CORRECT", ref_exec_id="x"),
        day[0] | {"version": 2, "currency_places": 2},
    ]
    bookings = published(partition.play(step(*later)))
    assert [booking["gross"] for booking in bookings] == ["30.00417", "30"]
    assert is_sound([*day, *later, *published(old[name]), *bookings])


def test_a_booking_in_lev_that_the_last_release_rounded_passes():
    """With an older copy of the standard, that release booked the lev as it books the euro."""
    (booking,) = published(Partition().play(step(*in_currency("EUR"))))
    assert audited([*in_currency("BGN"), booking | {"currency": "BGN"}], "--strict")[0] == 0


def test_after_a_rollback_a_corrected_booking_stands_unless_that_release_lacks_its_currency(last_release):
    stored = {name: Partition().play(step(*day))["entries"] for name, day in DAYS.items()}
    steps = {name: step(day[0] | {"version": 2}, entries=stored[name]) for name, day in DAYS.items()}
    for name, made in last_release(steps).items():
        actions = [booking["action"] for booking in published(made)]
        is_known = DAYS[name][0].get("currency") in (None, "USD")
        assert (made["outcomes"], actions) == (["accepted"], [] if is_known else ["REPLACE"])


def test_a_held_booking_passes_with_the_currency_that_a_correction_states_and_with_no_other():
    new, held = bookings_of(FIRST_CURRENCY)
    assert is_sound([*FIRST_CURRENCY, new, held])
    assert not is_sound([*FIRST_CURRENCY, new, held | {"currency": "EUR"}])
