"""The steps of `best-fit`, in order.

The targets say what value each account would have in a perfect split, and their spread is a lower bound.
Each account, the smallest first, then picks lots that hit its target, and most blocks end there. Accounts
that missed swap lots with one another. If the spread is still above the bound, the full effort works from
both sides: it splits small groups of accounts anew to lower the spread, and searches the whole block to
raise the bound. Where the two meet, the split is proven best. Last, lines are saved at the same spread.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import TypeAlias

from fairfill.engine.best_fit.bulk import even_start
from fairfill.engine.best_fit.fewer_lines import save_lines
from fairfill.engine.best_fit.fit import Budget, Fit
from fairfill.engine.best_fit.off_grid import coarse_grid
from fairfill.engine.best_fit.pick import pick
from fairfill.engine.best_fit.regroup import RandomSource, regroup, search_all
from fairfill.engine.best_fit.swaps import swap_in_bulk, swap_until_stuck
from fairfill.engine.best_fit.targets import meets_targets, targets
from fairfill.engine.decimals import Fixed
from fairfill.engine.grid import Grid, Holding, MethodResult, OnProgress, value_of
from fairfill.engine.rounding import divide
from fairfill.engine.task import Effort, StopReason

Rivals: TypeAlias = Callable[[], Iterable[Sequence[Holding]]]
"""Rivals are other methods' holdings for the same sizes, asked for only where a proof is slow to come."""

# Steps for a block, and for each of its accounts.
_SWAP_STEPS = {Effort.QUICK: (200, 100), Effort.FULL: (20_000, 1_500)}
_LINE_SAVING_STEPS = (3_000, 200)

_FIRST_SEARCH_STEPS = 30_000
_BULK_STEPS = 200_000
_FEW_PRICES = 16

# Steps to regroup, and then to search the whole block, which a better spread cuts shorter.
_ROUNDS = ((150_000, 100_000), (700_000, 250_000), (300_000, 0))
_ROUNDS_FOR_FEW = ((60_000, 200_000), (400_000, 900_000))  # here the search is likely to finish
_FEW_ACCOUNTS = 12


def best_fit(
    grid: Grid, sizes: Sequence[int], effort: Effort, rivals: Rivals, watch: OnProgress | None
) -> tuple[MethodResult, Fixed]:
    """Finds holdings for rising, positive sizes that add up to the block, and a bound on their spread."""
    wanted = targets(grid, sizes)
    pool, prices = dict(grid.levels), list(grid.levels)
    holdings = [pick(pool, prices, size, value) for size, value in zip(sizes[:-1], wanted, strict=False)]
    holdings.append(pool)
    values = list(map(value_of, holdings))
    before = grid.spread(sizes, values)
    if watch:
        watch(holdings, range(len(sizes)), 0)
    if values == wanted and effort is Effort.QUICK:
        return MethodResult(holdings, 0, StopReason.OPTIMAL, before, before), before

    fit = Fit(grid, sizes, holdings, values, watch)
    bound = sum(map(fit.cost, range(len(sizes)), wanted))
    budget = _budget(_SWAP_STEPS[effort], sizes)
    swap_until_stuck(fit, bound, budget)
    if effort is Effort.FULL:
        if fit.total > bound:
            bound = _close_in(fit, wanted, bound, rivals)
        save_lines(fit, _budget(_LINE_SAVING_STEPS, sizes))

    assert sum(fit.values) == grid.value, "the swaps made or lost value"
    assert bound <= fit.total or not fit.exact, "a split beats the bound that was proven for it"
    spread = grid.spread(sizes, fit.values) if fit.swaps else before
    if fit.total <= bound and (fit.exact or meets_targets(grid, sizes, fit.values)):
        return MethodResult(holdings, fit.swaps, StopReason.OPTIMAL, before, spread), spread
    reason = StopReason.STUCK if effort is Effort.QUICK and budget.steps > 0 else StopReason.BUDGET
    lower_bound = divide(bound * grid.tick, fit.scale * grid.lots)
    return MethodResult(holdings, fit.swaps, reason, before, spread), min(lower_bound, spread)


def _budget(steps: tuple[int, int], sizes: Sequence[int]) -> Budget:
    return Budget(steps[0] + steps[1] * len(sizes))


def _close_in(fit: Fit, wanted: Sequence[int], bound: int, rivals: Rivals) -> int:
    """Lower the spread and raise the bound by turns, until they meet. Returns the bound."""
    coarse, rng = coarse_grid(fit.grid.levels), RandomSource()
    bound = max(bound, search_all(fit, coarse, Budget(_FIRST_SEARCH_STEPS)))
    if len(fit.grid.levels) <= _FEW_PRICES:
        swap_in_bulk(fit, bound, Budget(_BULK_STEPS))
        if fit.total > bound and fit.adopt(even_start(fit.grid, fit.sizes, wanted, Budget(_BULK_STEPS))):
            swap_in_bulk(fit, bound, Budget(_BULK_STEPS))

    rounds = _ROUNDS_FOR_FEW if len(fit.sizes) <= _FEW_ACCOUNTS else _ROUNDS
    for number, (to_regroup, to_search) in enumerate(rounds):
        if number == 1 and fit.total > bound:
            for holdings in rivals():
                fit.adopt(holdings)
        regroup(fit, bound, coarse, rng, Budget(to_regroup))
        if fit.total > bound:
            bound = max(bound, search_all(fit, coarse, Budget(to_search)))
    return bound
