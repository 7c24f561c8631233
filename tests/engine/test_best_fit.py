from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from functools import cache
from itertools import product
from operator import mul, sub

import pytest

from benchmarks.blocks import FAMILIES, Dice, block
from fairfill import allocate
from fairfill.api import task_of
from fairfill.engine.best_fit import fit as costs
from fairfill.engine.best_fit.fit import Budget, Fit
from fairfill.engine.best_fit.off_grid import coarse_grid
from fairfill.engine.best_fit.regroup import search_all
from fairfill.engine.grid import deal, grid_of, value_of
from tests.engine.problems import (
    METHODS,
    STARTS,
    holdings,
    levels,
    mean,
    problem,
    quantities,
    rounded,
    spread,
)

PRICES = {
    "close": lambda dice: dice.between(-3, 3),
    "far apart": lambda dice: dice.between(0, 60),
    "with strays": lambda dice: (
        10 * dice.between(0, 6) + (dice.between(1, 9) if dice.between(0, 4) == 0 else 0)
    ),
    "with halves": lambda dice: 2 * dice.between(0, 8) + (dice.between(0, 5) == 0),
}


def small_block(kind, seed, most_lots=4):
    dice = Dice(f"{kind} {seed}")
    fills = {PRICES[kind](dice): dice.between(1, most_lots) for _ in range(dice.between(2, 5))}
    left, sizes = sum(fills.values()), []
    while left:
        sizes.append(min(left, dice.between(1, dice.between(1, most_lots + 2))))
        left -= sizes[-1]
    return sorted(sizes), fills


def least_spread(sizes, fills):
    """By trying every holding for every account."""
    average = mean(fills)

    @cache
    def least(account, pool):
        if account == len(sizes):
            return 0
        size = sizes[account]
        return min(
            abs(Fraction(sum(map(mul, held, fills)), size) - average)
            + least(account + 1, tuple(map(sub, pool, held)))
            for held in product(*[range(min(lots, size) + 1) for lots in pool])
            if sum(held) == size
        )

    return least(0, tuple(fills.values()))


@pytest.mark.parametrize("kind", PRICES)
def test_the_full_effort_finds_and_proves_what_brute_force_finds(kind):
    for seed in range(100):
        sizes, fills = small_block(kind, seed)
        allocation = allocate(problem(sizes, fills))
        assert spread(problem(sizes, fills), allocation) == least_spread(sizes, fills), seed
        assert (allocation.optimal, allocation.stop_reason) == (True, "optimal")


@pytest.mark.parametrize("kind", PRICES)
def test_no_method_claims_a_bound_or_an_optimum_that_brute_force_beats(kind):
    for seed in range(100, 150):
        sizes, fills = small_block(kind, seed)
        least = least_spread(sizes, fills)
        for method in METHODS:
            allocation = allocate(problem(sizes, fills, method=method), effort="quick")
            assert allocation.lower_bound <= rounded(least)
            assert not allocation.optimal or spread(problem(sizes, fills), allocation) == least


@pytest.mark.parametrize("kind", PRICES)
def test_a_search_that_is_cut_short_still_gives_a_true_bound(kind):
    for seed in range(150, 190):
        sizes, fills = small_block(kind, seed)
        grid, least = grid_of(task_of(problem(sizes, fills))), least_spread(sizes, fills)
        for steps in (0, 150, 400, 900, 2_000, 5_000, 10**6):
            poor = deal(grid.levels, grid.levels, sizes)
            fit = Fit(grid, sizes, poor, list(map(value_of, poor)), None)
            bound = search_all(fit, coarse_grid(grid.levels), Budget(steps))
            found = Fraction(bound * grid.tick, fit.scale * grid.lots * 10**12)
            assert found <= least, (seed, steps)
        assert found == least


def test_with_rounded_costs_only_the_targets_prove_an_optimum(monkeypatch):
    monkeypatch.setattr(costs, "_MAX_SCALE_BITS", 0)
    assert allocate(problem([2, 2], {10: 2, 12: 2})).optimal
    out_of_reach = allocate(problem([1, 3], {10: 2, 11: 1, 19: 1}))
    assert (holdings(out_of_reach)[0], out_of_reach.optimal) == ({11: 1}, False)


def test_three_prices_over_two_accounts():
    allocation = allocate(problem([3, 4], {890: 2, "890.5": 2, 891: 3}))
    assert [account.average_price for account in allocation.accounts] == [
        Decimal("890.5"),
        Decimal("890.625"),
    ]
    assert (allocation.spread, allocation.lower_bound, allocation.optimal) == (0.125, 0.125, True)


def test_only_the_full_effort_proves_a_spread_above_the_targets():
    # The average is 12.5, and no lot is nearer than 11.
    quick, full = (allocate(problem([1, 3], {10: 2, 11: 1, 19: 1}), effort=e) for e in ("quick", "full"))
    assert (quick.spread, quick.lower_bound, quick.optimal) == (2, Decimal("0.666666666667"), False)
    assert (full.spread, full.lower_bound, full.optimal) == (2, 2, True)


def test_of_equal_spreads_the_one_in_fewer_lines_is_taken():
    allocation = allocate(problem([2, 2], {10: 1, 11: 2, 12: 1}))
    assert (allocation.spread, sum(map(len, holdings(allocation)))) == (0, 3)
    blocks = [block("futures", seed) for seed in range(30)]
    pairs = [(allocate(each, effort="quick"), allocate(each)) for each in blocks]
    saved = [sum(map(len, holdings(q))) - sum(map(len, holdings(f))) for q, f in pairs if q.optimal]
    assert min(saved) >= 0
    assert sum(saved) > 0


@pytest.mark.parametrize("family", FAMILIES)
def test_a_family_is_mostly_proven_in_few_lines_and_never_worse_than_price(family):
    blocks = [block(family, seed) for seed in range(1 if family == "large" else 10)]
    proven = lines = basis = 0
    for each in blocks:
        allocation = allocate(each)
        proven += allocation.optimal
        lines += sum(map(len, holdings(allocation)))
        basis += sum(map(bool, quantities(allocation))) + len(levels(each)) - 1
        assert allocation.spread <= allocate(each, effort="quick").spread
        for start in STARTS:
            rival = allocate(replace(each, method="price", start=start, max_swaps=2_000))
            if sorted(quantities(rival)) == sorted(quantities(allocation)):
                assert allocation.spread <= rival.spread
    assert proven >= 0.8 * len(blocks)
    assert lines <= 2.5 * basis


def test_millions_of_lots_at_a_few_prices_far_apart_meet_the_targets_or_all_but():
    blocks = [block("crypto", seed, accounts=15, fills=4) for seed in range(8)]
    assert not all(allocate(each, effort="quick").optimal for each in blocks)
    full = [allocate(each) for each in blocks]
    assert sum(each.optimal for each in full) >= 7
    assert all(each.spread - each.lower_bound < each.average_price / 10**12 for each in full)
