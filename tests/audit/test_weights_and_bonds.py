"""`verify` catches a wrong share, piece or cent by its own arithmetic, and scores who wins the pieces."""

import random

import pytest

from tests.audit.runs import audited, bookings_of, differing, relabelled
from tests.events import fill, order

DAY = {"trade_date": "2026-12-14"}
DONE = {"status": "COMPLETE", "currency": "USD", **DAY}
LOTTERY = ("--quantity-rule", "lottery")


def weighted(*accounts):
    return order({}, **DONE) | {
        "accounts": [dict(zip(("id", "weight", "position"), it, strict=False)) for it in accounts]
    }


def passed_off(honest_order, other_order, trade):
    """The records of a day whose booking was made from another order, by an engine that nobody can run."""
    [honest], [other] = (bookings_of([each, trade]) for each in (honest_order, other_order))
    return [honest_order, trade, relabelled(other, honest) | {"engine_version": "99"}]


@pytest.mark.parametrize(
    ("honest", "other", "kind"),
    [
        (weighted(("a", 1), ("b", 1)), weighted(("a", 2), ("b", 1)), "weight"),
        (weighted(("a", 1, -900), ("b", 1, 5)), weighted(("a", 1), ("b", 1)), "weight"),
        (
            order({"a": 900, "b": 300}, minimum_piece=200, **DONE),
            order({"a": 900, "b": 300}, **DONE),
            "minimum_piece",
        ),
        (order({"a": 600}, price_type="percent", **DONE), order({"a": 600}, **DONE), "gross"),
    ],
)
def test_a_booking_that_ignores_a_field_differs(honest, other, kind):
    assert kind in differing(passed_off(honest, other, fill("x", 600, 99, **DAY)))


def test_a_booking_at_the_wrong_multiplier_differs():
    terms, trade = order({"a": 1}, **DONE), fill("x", 1, 6000, **DAY)
    records = [terms, trade | {"stated_gross": "300000"}, *bookings_of([terms, trade])]
    assert differing(records) == {"not_final"}


@pytest.mark.parametrize("field", ["accrued", "rounding_difference"])
def test_a_wrong_figure_of_the_block_differs(field):
    day = [
        order({"a": 3}, method="average-price", price_places=1, **DONE),
        fill("x", 3, "9.99", accrued=1, **DAY),
    ]
    [booking] = bookings_of(day)
    assert audited([*day, booking])[0] == 0
    assert differing([*day, booking | {field: "7"}]) == {field}


@pytest.mark.parametrize(
    ("terms", "on_fill", "kind"), [({}, {"accrued": 1}, "accrued"), ({"price_places": 2}, {}, "price_places")]
)
def test_a_field_that_may_have_been_meant_otherwise_gets_a_remark(terms, on_fill, kind):
    day = [order({"a": 2}, currency="USD", **terms), fill("x", 1, 9, **on_fill), fill("y", 1, 9)]
    assert [remark["kind"] for remark in audited([*day, *bookings_of(day)])[1]["remarks"]] == [kind]


def flags_of(blocks, *flags):
    events = [event for block in blocks for event in block]
    _, report = audited([*events, *bookings_of(events, *flags)])
    return {row["id"]: set(row["flags"]) for row in report["accounts"] if row["flags"]}


def bond_blocks(count):
    rng, asked = random.Random(0), {"big": 6000, "mid": 3000, "small": 400, "tiny": 300}
    for number in range(count):
        key = {"block_ref": str(number), **DAY}
        trade = fill(f"x{rng.getrandbits(32)}", rng.choice((390, 1500, 2500)), 99, **key)
        yield [order(asked, minimum_piece=200, **DONE | key), trade]


def test_a_fair_lottery_of_pieces_raises_no_flag_and_a_rule_that_starves_an_account_does():
    assert flags_of(bond_blocks(150), *LOTTERY) == {}
    assert flags_of(bond_blocks(150))["small"] == {"less"}


def test_a_desk_that_draws_again_until_its_account_wins_a_piece_is_flagged():
    blocks = list(bond_blocks(150))
    bookings = bookings_of([event for block in blocks for event in block], *LOTTERY)
    won = [block for block, it in zip(blocks, bookings, strict=True) if it["accounts"][-1]["id"] == "tiny"]
    assert flags_of(won, *LOTTERY)["tiny"] == {"more"}
