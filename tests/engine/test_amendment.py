import random
from collections import Counter
from fractions import Fraction

import pytest

from fairfill.engine import amendment
from fairfill.engine.amendment import amend
from fairfill.engine.decimals import ONE
from fairfill.engine.key import BlockKey
from fairfill.engine.solver import solve
from fairfill.engine.task import METHODS, OrderedAccount, Settings, Task

CENT = ONE // 100


def task_of(accounts, executions, settings):
    levels = Counter()
    for quantity, price in executions.values():
        levels[price] += quantity
    return Task(BlockKey("P", "c", "BUY", "2026-01-05", ""), accounts, levels, settings)


def worst(split):
    values = {row.id: sum(price * lots for price, lots in row.lines) for row in split.accounts}
    average = Fraction(sum(values.values()), split.executed_quantity)
    return max(
        abs(Fraction(values[row.id], row.quantity) - average) for row in split.accounts if row.quantity
    ), average


def amended(seed, change, method="best-fit"):
    """The accounts, the tickets undone, and the split, once its rules have been checked."""
    rng = random.Random(seed)
    executions = {
        f"x{n}": (rng.randint(1, 300) * ONE, 150 * ONE + rng.randint(-20, 20) * CENT) for n in range(25)
    }
    accounts = [OrderedAccount(f"a{n}", rng.randint(1000, 9000) * ONE) for n in range(8)]
    settings = Settings(method, max_swaps=200)
    _, before = amend(
        task_of(accounts, executions, settings._replace(rebook_tolerance_bps=0)), executions, {}
    )

    quantity, price = executions.pop("x0")
    executions |= change(quantity, price)
    task = task_of(accounts, executions, settings)
    (split, after), fresh = amend(task, executions, before), solve(task)
    assert sum(map(Counter, after.values()), Counter()) == {
        name: lots for name, (lots, _) in executions.items()
    }
    assert [row.quantity for row in split.accounts] == [row.quantity for row in fresh.accounts]
    assert [row.quantity for row in split.accounts] == [sum(after[row.id].values()) for row in split.accounts]
    assert not any(lots % ONE for tickets in after.values() for lots in tickets.values())
    limit, average = worst(fresh)
    assert method == "average-price" or worst(split)[0] <= limit + average / 10_000
    return sum(
        after[account].get(name, 0) < lots
        for account, tickets in before.items()
        for name, lots in tickets.items()
        if name in executions
    )


CHANGES = {
    "tick": (lambda quantity, price: {"x0": (quantity, price + CENT)}, 0.5),
    "late fill": (lambda quantity, price: {"x0": (quantity, price), "late": (50 * ONE, 150 * ONE)}, 1),
    "bust": (lambda quantity, price: {}, 9),
    "smaller": (lambda quantity, price: {"x0": (ONE, price)}, 10),
    "wrong price": (lambda quantity, price: {"x0": (quantity, price + 3 * ONE)}, 12),
}


@pytest.mark.parametrize("name", CHANGES)
def test_few_tickets_are_undone_for_eight_accounts(name):
    change, most = CHANGES[name]
    assert sum(amended(seed, change) for seed in range(6)) / 6 <= most


@pytest.mark.parametrize("method", METHODS)
def test_every_method_can_be_amended(method):
    assert amended(1, CHANGES["wrong price"][0], method) <= (0 if method == "average-price" else 16)


def test_when_the_swaps_run_out_the_accounts_take_fresh_prices(monkeypatch):
    by_swaps = amended(2, CHANGES["wrong price"][0])
    monkeypatch.setattr(amendment, "_SWAP_STEPS", 0)
    assert amended(2, CHANGES["wrong price"][0]) > by_swaps
