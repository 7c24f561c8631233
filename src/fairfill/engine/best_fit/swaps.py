"""Swaps: quick trades between an account that has too much value and one that has too little.

An account's cost is convex in its value. So if two accounts would not gain by passing one tick, they would
not gain by passing more, and only the pairs that would are tried. A pair first exchanges one lot for
another, and failing that pools its lots and picks again. When no pair can trade, the ticks are passed
through a third account that holds other prices.
"""

from bisect import bisect_left
from collections.abc import Iterable, Iterator

from fairfill.engine.best_fit.bulk import pick_in_bulk
from fairfill.engine.best_fit.fit import Budget, Fit
from fairfill.engine.best_fit.pick import pick
from fairfill.engine.grid import Holding, merged, move, value_of, without

_PICK_STEPS = 150
_RELAYS = 8


def swap_until_stuck(fit: Fit, bound: int, budget: Budget) -> None:
    """Trade in pairs while that helps; then try by way of a third account."""
    tried: set[tuple[int, ...]] = set()
    while fit.total > bound and budget.steps > 0:
        before = fit.total
        for giver, taker in gainful_pairs(fit, budget):
            state = (giver, taker, fit.values[giver], fit.values[taker])
            if state not in tried and not _trade(fit, giver, taker, budget):
                tried.add(state)
        if fit.total == before and not any(_relay(fit, *pair, budget) for pair in gainful_pairs(fit, budget)):
            return


def swap_in_bulk(fit: Fit, bound: int, budget: Budget) -> None:
    """Trade many lots at once. It is slower than a swap, and finds what no swap can."""
    tried: set[tuple[int, ...]] = set()
    before = None
    while bound < fit.total != before:
        before = fit.total
        for giver, taker in gainful_pairs(fit, budget):
            state = (giver, taker, fit.values[giver], fit.values[taker])
            if state not in tried:
                tried.add(state)
                pool = merged((fit.holdings[giver], fit.holdings[taker]))
                wanted = fit.values[giver] - _ideal(fit, giver, taker)
                own = pick_in_bulk(pool, fit.holdings[giver], wanted, budget)
                _accept(fit, giver, taker, [(own, without(pool, own))])


def gainful_pairs(fit: Fit, budget: Budget) -> Iterator[tuple[int, int]]:
    """Yields the pairs that would gain if a tick went from the first to the second, the greatest gain first.

    Costs are convex, so no other pair can gain from any trade.
    """
    accounts, up, down = range(len(fit.sizes)), fit.tick_up, fit.tick_down
    budget.spend(2 * len(accounts))
    takers = sorted(accounts, key=up.__getitem__)
    for giver in sorted(accounts, key=down.__getitem__):
        for taker in takers:
            if down[giver] + up[taker] >= 0:
                break
            if not budget.spend(4):
                return
            yield giver, taker


def _ideal(fit: Fit, giver: int, taker: int) -> int:
    """Says how many ticks would best pass, which is about what puts the smaller account on the average."""
    level = max(1, (fit.gaps[giver] if giver < taker else -fit.gaps[taker]) // fit.grid.lots)
    if fit.rise(giver, taker, level + 1) < fit.rise(giver, taker, level):
        return level + 1
    return level


def _trade(fit: Fit, giver: int, taker: int, budget: Budget) -> bool:
    splits = _splits(fit.holdings[giver], fit.holdings[taker], _ideal(fit, giver, taker), budget)
    return _accept(fit, giver, taker, splits)


def _accept(fit: Fit, giver: int, taker: int, splits: Iterable[tuple[Holding, Holding]]) -> bool:
    """Make the best of some splits, if it gains."""
    best, least = None, 0
    for own, other in splits:
        if (rise := fit.rise(giver, taker, fit.values[giver] - value_of(own))) < least:
            best, least = {giver: own, taker: other}, rise
    if best:
        fit.swap(best)
    return best is not None


def _relay(fit: Fit, giver: int, taker: int, budget: Budget) -> bool:
    """Pass the ticks through an account that has other prices, and that ends at the value it had."""
    ticks = _ideal(fit, giver, taker)
    count = len(fit.sizes)
    for third in range(count - 1, -1, -max(1, count // _RELAYS)):
        if third in (giver, taker) or budget.steps <= 0:
            continue
        first = _exact_split(fit.holdings[giver], fit.holdings[third], ticks, budget)
        if first and (second := _exact_split(first[1], fit.holdings[taker], ticks, budget)):
            fit.swap({giver: first[0], third: second[0], taker: second[1]})
            return True
    return False


def _exact_split(own: Holding, other: Holding, ticks: int, budget: Budget) -> tuple[Holding, Holding] | None:
    wanted = value_of(own) - ticks
    return next((split for split in _splits(own, other, ticks, budget) if value_of(split[0]) == wanted), None)


def _splits(own: Holding, other: Holding, ticks: int, budget: Budget) -> Iterator[tuple[Holding, Holding]]:
    """Yields ways to pass about so many ticks of value from one holding to the other."""
    budget.spend(40 + 6 * (len(own) + len(other)))
    takes = sorted(other)
    miss = give = take = -1
    for offered in sorted(own):
        at = bisect_left(takes, offered - ticks)
        for asked in takes[at and at - 1 : at + 1]:
            if miss < 0 or abs(offered - asked - ticks) < miss:
                miss, give, take = abs(offered - asked - ticks), offered, asked
    split = dict(own), dict(other)
    move(split[0], split[1], give, 1)
    move(split[1], split[0], take, 1)
    yield split
    if not miss:
        return

    # One lot for one will not do, so pool their lots and let the smaller account pick anew.
    lots, other_lots = sum(own.values()), sum(other.values())
    if min(lots, other_lots) > 1:
        budget.spend(_PICK_STEPS + 10 * (len(own) + len(other)))
        pool = merged((own, other))
        if lots <= other_lots:
            yield pick(pool, sorted(pool), lots, value_of(own) - ticks), pool
        else:
            yield pool, pick(pool, sorted(pool), other_lots, value_of(other) + ticks)
