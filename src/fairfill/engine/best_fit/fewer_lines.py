"""Fewer lines at the same spread, since somebody has to book each line.

A price that two accounts share makes two lines, and a price that one of them has alone makes one. So pairs
of accounts pool their lots and take them back in another way that shares fewer prices. Each keeps its
quantity and its value, and so the spread does not move.
"""

from collections.abc import Iterator

from fairfill.engine.best_fit.fit import Budget, Fit
from fairfill.engine.best_fit.pick import pick
from fairfill.engine.best_fit.reach import Reach
from fairfill.engine.grid import Holding, merged, value_of, without

_NEIGHBOURS = 12
_FEW_LOTS = 12  # up to here, every split of a pair is looked at


def save_lines(fit: Fit, budget: Budget) -> None:
    """Re-split pairs of accounts so that each keeps its value, while that saves a line."""
    unsettled = set(range(len(fit.sizes)))
    while unsettled:
        changed = set[int]()
        for small, large in _pairs(fit, budget):
            if (small in unsettled or large in unsettled) and _shorten(fit, small, large, budget):
                changed |= {small, large}
        unsettled = changed


def _pairs(fit: Fit, budget: Budget) -> Iterator[tuple[int, int]]:
    """Yields the pairs with two prices in common, without which no re-split could have fewer lines."""
    holders: dict[int, list[int]] = {}
    for j, holding in enumerate(fit.holdings):
        prices = list(holding)
        for other in sorted({k for price in prices for k in holders.get(price, ())[-_NEIGHBOURS:]}):
            if not budget.spend(4):
                return
            if len(fit.holdings[j].keys() & fit.holdings[other].keys()) > 1:
                yield other, j
        for price in prices:
            holders.setdefault(price, []).append(j)


def _shorten(fit: Fit, small: int, large: int, budget: Budget) -> bool:
    pool = merged((fit.holdings[small], fit.holdings[large]))

    def lines(holding: Holding) -> int:
        """Counts the pair's lines beyond one for each price."""
        return sum([lots < pool[price] for price, lots in holding.items()])

    best = min(_ways(pool, fit.sizes[small], fit.values[small], budget), key=lines, default=None)
    if best is None or lines(best) >= lines(fit.holdings[small]):
        return False
    assert value_of(best) == fit.values[small], "saving a line moved a price"
    fit.swap({small: best, large: without(pool, best)})
    return True


def _ways(pool: Holding, lots: int, value: int, budget: Budget) -> Iterator[Holding]:
    """Yields some ways to take so many lots of exactly this value."""
    budget.spend(40 + 5 * len(pool))
    if len(pool) < 3:
        return
    if lots <= _FEW_LOTS and (reach := Reach(pool, lots, budget)).most == lots:
        yield from reach.holdings(lots, value, budget)
    elif value_of(picked := pick(dict(pool), sorted(pool), lots, value)) == value:
        yield picked
