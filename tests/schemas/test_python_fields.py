"""The Python call copies its public types to the inner ones, and must drop no field on the way."""

from dataclasses import fields, replace
from decimal import Decimal

import pytest

from fairfill import Account, ChargeRule, Fill, InvalidProblem, Problem, allocate, api
from fairfill.engine import money
from fairfill.engine.decimals import ONE
from fairfill.engine.key import BlockKey
from fairfill.engine.task import OrderedAccount, Settings
from fairfill.schemas.events import FillEvent
from fairfill.schemas.money import Terms

# Each inner type, its public counterpart, and the reason for each field that the counterpart lacks.
COUNTERPARTS = {
    OrderedAccount: (Account, {"tags": "Tags only pass through to a booking, and the call makes none."}),
    money.ChargeRule: (ChargeRule, {}),
    BlockKey: (Problem, {}),
    FillEvent: (
        Fill,
        {
            "key": "The problem has the key.",
            "kind": "A problem lists only the trades that stand.",
            "ref_exec_id": "A problem lists only the trades that stand.",
        },
    ),
    Settings: (
        Problem,
        {
            "effort": "It is an argument of `allocate`.",
            "error_account": "The call returns an overfill as unallocated.",
            "rebook": "No booking stands that could be amended.",
            "rebook_tolerance_bps": "No booking stands that could be amended.",
            "sharing": "A problem has one version of its order.",
        },
    ),
    Terms: (
        Problem,
        dict.fromkeys(
            ("settlement_date", "broker", "tags"),
            "It only passes through to a booking, and the call makes none.",
        ),
    ),
}

PROBLEM = Problem([Account("a", 10)], [Fill(4, 5)], currency="USD", charges=[ChargeRule("fee", "gross", 1)])

# For each public field, a value other than that in PROBLEM, and what it must become inside.
CHANGES = {
    Account: {
        "id": ("b", "b"),
        "ordered": (11, 11 * ONE),
        "priority": (3, 3),
        "house": (True, True),
        "minimum": (2, 2 * ONE),
        "weight": (2, 2 * ONE),
        "position": (-3, -3 * ONE),
    },
    Fill: {
        "quantity": (6, 6 * ONE),
        "price": ("7", 7 * ONE),
        "exec_id": ("x1", "x1"),
        "time": ("1970-01-01T01:00:02+01:00", 2_000_000),
        "currency": ("USD", "USD"),
        "charges": ({"fee": 2}, (money.Charge("fee", 2 * ONE),)),
        "accrued": ("-1", -ONE),
        "stated_gross": (20, 20 * ONE),
    },
    ChargeRule: {
        "type": ("tax", "tax"),
        "basis": ("quantity", "quantity"),
        "rate": (2, 2 * ONE),
        "scope": (money.SCOPES[1], money.SCOPES[1]),
        "minimum": (3, 3 * ONE),
        "maximum": (4, 4 * ONE),
        "maximum_rate": (5, 5 * ONE),
        "rounding": ("up", "up"),
        "step": (6, 6 * ONE),
        "above": (7, 7 * ONE),
    },
    Problem: {
        "accounts": ([Account("b", 1)], [OrderedAccount("b", ONE)]),
        "fills": ([Fill(1, 2)], {2 * ONE: ONE}),
        "lot_size": (2, 2 * ONE),
        "method": ("price", "price"),
        "quantity_rule": ("lottery", "lottery"),
        "start": ("small-accounts", "small-accounts"),
        "epsilon": (Decimal("0.5"), "0.5"),
        "max_swaps": (7, 7),
        "tick_size": (3, 3 * ONE),
        "multiplier": (50, 50 * ONE),
        "currency": ("EUR", "EUR"),
        "currency_places": (3, 3),
        "charges": ([], ()),
        "product": ("ESZ6", "ESZ6"),
        "client": ("north", "north"),
        "side": ("SELL", "SELL"),
        "trade_date": ("2026-12-14", "2026-12-14"),
        "block_ref": ("am", "am"),
        "quantity": (9, 9 * ONE),
        "minimum_piece": (2, 2 * ONE),
        "price_type": ("percent", "percent"),
        "price_places": (4, 4),
        "price_rounding": ("up", "up"),
        "amount_rounding": ("down", "down"),
    },
}
# These fields mean nothing without the others that are given beside them.
ROUNDED = {"method": "average-price", "price_places": 4}
COMPANIONS = {
    "weight": {"ordered": 0},
    "position": {"ordered": 0, "weight": 1},
    "price_places": ROUNDED,
    "price_rounding": ROUNDED,
    "amount_rounding": ROUNDED,
}
LISTS = {Account: "accounts", Fill: "fills", ChargeRule: "charges"}


def public_name(inner_name):
    return inner_name.removesuffix("_us")


def changed(public, **change):
    if public is Problem:
        return replace(PROBLEM, **change)
    [item] = getattr(PROBLEM, LISTS[public])
    return replace(PROBLEM, **{LISTS[public]: [replace(item, **change)]})


def inner_values(public, problem):
    """Gives, by name, what the engine and the money get for the fields of one public type."""
    block = api._stated(problem, "full")
    task = block.task()
    if public is Problem:
        lists = {"accounts": task.accounts, "fills": task.levels, "quantity": task.quantity}
        return task.key._asdict() | task.settings._asdict() | block.terms._asdict() | lists
    [item] = {Account: task.accounts, Fill: block.fills, ChargeRule: block.terms.charges}[public]
    return {public_name(name): value for name, value in item._asdict().items()}


@pytest.mark.parametrize("inner", COUNTERPARTS)
def test_every_inner_field_is_public_or_has_a_reason_not_to_be(inner):
    public, reasons = COUNTERPARTS[inner]
    assert set(map(public_name, inner._fields)) - {field.name for field in fields(public)} == reasons.keys()


@pytest.mark.parametrize(
    ("public", "name"), [(public, field.name) for public in CHANGES for field in fields(public)]
)
def test_every_public_field_reaches_the_task_or_the_terms(public, name):
    assert name in CHANGES[public], "a new field needs a row in CHANGES"
    given, expected = CHANGES[public][name]
    assert inner_values(public, PROBLEM)[name] != expected
    change = COMPANIONS.get(name, {}) | {name: given}
    if (public, name) == (Problem, "quantity"):
        change["accounts"] = [Account("a", weight=1)]
    assert inner_values(public, changed(public, **change))[name] == expected


@pytest.mark.parametrize(
    "problem",
    [replace(PROBLEM, currency=None), Problem(PROBLEM.accounts, [Fill(4, 5, charges={"fee": 1})])],
)
def test_charges_with_no_currency_are_refused(problem):
    with pytest.raises(InvalidProblem) as raised:
        allocate(problem)
    assert (raised.value.field, str(raised.value)) == (
        "currency",
        "currency: is required where there are charges",
    )


def test_a_users_text_cannot_change_which_field_is_blamed():
    twice = Account("a: b in a block", 1)
    with pytest.raises(InvalidProblem) as raised:
        allocate(Problem([twice, twice], []))
    assert raised.value.args == ("accounts[1].id", "'a: b in a block' is listed twice")
