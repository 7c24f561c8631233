"""Accounts that share by weight, and close their positions first."""

import random
from collections import Counter
from decimal import Decimal
from fractions import Fraction

import pytest

from fairfill import Account, Fill, InvalidProblem, Problem, allocate
from fairfill.engine.task import METHODS, QUANTITY_RULES


def shared(weights, filled, positions=(), draw="x", **more):
    held = positions or [None] * len(weights)
    accounts = [Account(f"a{j:02}", weight=it, position=held[j]) for j, it in enumerate(weights)]
    allocation = allocate(Problem(accounts, [Fill(filled, 10, exec_id=draw)], **more))
    return [account.quantity for account in allocation.accounts]


@pytest.mark.parametrize("method", METHODS)
def test_every_method_shares_all_that_was_filled_by_weight(method):
    accounts = [Account("a", weight=5), Account("b", weight=3), Account("c", weight=2)]
    allocation = allocate(Problem(accounts, [Fill(60, 10), Fill(37, 11)], method=method))
    assert [account.quantity for account in allocation.accounts] == [49, 29, 19]
    assert (allocation.unallocated_quantity, allocation.engine_version) == (0, "3")


@pytest.mark.parametrize("rule", QUANTITY_RULES)
def test_only_the_weights_proportions_matter_and_none_is_a_limit(rule):
    results = [shared(weights, 7001, quantity_rule=rule) for weights in (["1e-12", "2e-12"], [500, 1000])]
    assert results[0] == results[1]
    assert results[0] in ([2333, 4668], [2334, 4667])


def test_what_is_filled_past_the_quantity_is_unallocated():
    problem = Problem([Account("a", weight=1), Account("b", weight=3)], [Fill(11, 10)], quantity=8)
    allocation = allocate(problem)
    assert [account.quantity for account in allocation.accounts] == [2, 6]
    assert allocation.unallocated_quantity == 3


@pytest.mark.parametrize(
    ("side", "filled", "expected"),
    [
        ("SELL", 4, [3, 1, 0]),
        ("SELL", 8, [6, 2, 0]),
        ("SELL_SHORT", 12, [7, 3, 2]),
        ("BUY", 3, [0, 0, 3]),
        ("BUY", 9, [1, 1, 7]),
    ],
)
def test_a_trade_closes_the_positions_against_it_and_then_opens_by_weight(side, filled, expected):
    assert shared([1, 1, 2], filled, [6, 2, -5], side=side) == expected


def test_an_odd_position_is_closed_exactly():
    assert shared([1, 1], 600, [150, 250], side="SELL", lot_size=100) == [250, 350]


@pytest.mark.parametrize("rule", QUANTITY_RULES)
def test_when_the_firm_is_flat_every_account_is(rule):
    rng = random.Random(rule)
    weights, held = [rng.randint(1, 999) for _ in range(12)], [0] * 12
    for number in range(60):
        trade = -sum(held) if number % 6 == 5 else rng.randint(-40, 40)
        if trade:
            side, sign = ("BUY", 1) if trade > 0 else ("SELL", -1)
            got = shared(weights, abs(trade), held, str(number), side=side, quantity_rule=rule)
            held = [was + sign * int(lots) for was, lots in zip(held, got, strict=True)]
        assert sum(held) or not any(held)


def test_a_tiny_weight_beside_huge_ones_does_not_tilt_the_lottery():
    """Their sum, scaled for the rule, is far past the 128 bits of an ordinary draw."""
    weights, wins = ["1e17", "1e17", "1e-12"], Counter()
    for number in range(200):
        first, second, _ = shared(weights, 10**15 + 1, draw=str(number), quantity_rule="lottery")
        wins[first > second] += 1
    assert Fraction(wins[True], 200) == pytest.approx(0.5, abs=0.12)


@pytest.mark.parametrize(
    ("accounts", "more", "field"),
    [
        ([Account("a", 1, weight=1)], {}, "accounts[0].weight"),
        ([Account("a", weight=0)], {}, "accounts[0].weight"),
        ([Account("a", weight=-1)], {}, "accounts[0].weight"),
        ([Account("a", weight=0.5)], {}, "accounts[0].weight"),
        ([Account("a")], {}, "accounts[0].ordered"),
        ([Account("a", 1, position=1)], {}, "accounts[0].position"),
        ([Account("a", weight=1, house=True)], {}, "accounts[0].house"),
        ([Account("a", weight=1, position=1, minimum=1)], {}, "accounts[0].minimum"),
        ([Account("a", 1), Account("b", weight=1)], {}, "accounts[1].weight"),
        ([Account("a", 1)], {"quantity": 1}, "quantity"),
        ([Account("a", weight=1)], {"quantity": Decimal(0)}, "quantity"),
        ([Account("a", weight=1)], {"quantity": 5, "minimum_piece": 6}, "quantity"),
    ],
)
def test_what_has_no_sound_meaning_is_refused_by_its_field(accounts, more, field):
    with pytest.raises(InvalidProblem) as raised:
        allocate(Problem(accounts, [Fill(1, 10)], **more))
    assert raised.value.field == field
