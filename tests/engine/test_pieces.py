"""The minimum piece is never broken, is met whenever it can be, and under the lottery is fair."""

import random
from itertools import combinations
from math import gcd

import pytest

from fairfill import Account, Fill, InvalidProblem, Problem, allocate
from fairfill.engine.decimals import ONE
from fairfill.engine.key import BlockKey
from fairfill.engine.solver import quantities_of
from fairfill.engine.task import QUANTITY_RULES, OrderedAccount, Settings, Task

KEY = BlockKey("XS01", "north", "BUY", "2026-01-05")


def placed(orders, filled, piece, rule="lottery", draw="x", lot=1, minimums=()):
    least = [lots and lots * ONE for lots in minimums or [None] * len(orders)]
    accounts = [OrderedAccount(str(j), lots * ONE, minimum=least[j]) for j, lots in enumerate(orders)]
    settings = Settings(quantity_rule=rule, minimum_piece=piece * ONE, lot_size=lot * ONE)
    got = quantities_of(Task(KEY, accounts, {ONE: filled * ONE}, settings, draw))
    return [got[account.id] // ONE for account in accounts]


def can_be_placed(orders, filled, piece):
    choices = (some for size in range(len(orders) + 1) for some in combinations(orders, size))
    return any(len(some) * piece <= filled <= sum(some) for some in choices)


@pytest.mark.parametrize("rule", QUANTITY_RULES)
def test_the_fills_are_placed_exactly_when_some_choice_of_accounts_can_take_them(rule):
    rng, unplaced = random.Random(rule), 0
    for number in range(1500):
        piece = rng.randint(2, 12)
        orders = [piece + rng.choice((0, 0, 1, 2, 5, 40)) for _ in range(rng.randint(1, 6))]
        filled, lot = rng.randint(1, sum(orders)), rng.choice((1, 1, 2, 5))
        minimums = [rng.choice((None, None, None, piece + 3)) for _ in orders]
        # Lines are cut in a divisor of all the quantities, and the search above takes that to be 1.
        lot = lot if gcd(lot, filled, *orders) == 1 else 1
        got = placed(orders, filled, piece, rule, str(number), lot, minimums)
        assert all(lots == 0 or piece <= lots <= order for lots, order in zip(got, orders, strict=True))
        assert sum(got) == (filled if can_be_placed(orders, filled, piece) else 0)
        unplaced += not sum(got)
    assert 100 < unplaced < 700


def test_without_the_lottery_the_smallest_accounts_go_without():
    assert placed([6000, 3000, 400, 300, 300], 2700, 200, "largest-remainder") == [1800, 900, 0, 0, 0]


@pytest.mark.parametrize(
    ("orders", "filled"),
    [([6000, 3000, 400, 300, 300], 2000), ([5000, 3000, 2000], 390), ([900, 800, 700, 600, 500], 590)],
    ids=["large accounts make up the difference", "there is one piece", "every share is below a piece"],
)
def test_under_the_lottery_every_account_has_its_share_on_average(orders, filled):
    draws = [placed(orders, filled, 200, draw=str(number)) for number in range(2000)]
    for order, got in zip(orders, zip(*draws, strict=True), strict=True):
        assert sum(got) / len(got) == pytest.approx(order * filled / sum(orders), rel=0.1)


def test_a_minimum_above_the_piece_is_kept_where_it_can_be():
    assert placed([60, 60], 50, 10, "largest-remainder", minimums=[40, None]) == [0, 50]


def test_a_piece_that_is_no_whole_lot_is_rounded_up_unless_nothing_could_then_be_placed():
    assert placed([1000, 1000], 450, 150, "largest-remainder", lot=100) in ([200, 250], [250, 200])
    assert placed([150, 150, 150], 300, 150, "largest-remainder", lot=100).count(150) == 2


@pytest.mark.parametrize(
    ("ordered", "message"),
    [
        (300, "minimum_piece: 150 cannot be placed in pieces of at least 200"),
        (150, "accounts[0].ordered: 'a' orders 150, which is less than the minimum_piece of 200"),
    ],
)
def test_the_python_call_says_why_there_is_no_allocation(ordered, message):
    with pytest.raises(InvalidProblem) as raised:
        allocate(Problem([Account("a", ordered)], [Fill(150, 99)], minimum_piece=200))
    assert str(raised.value) == message
