"""Exact re-splits: of a few accounts at a time to find a better spread, and of all to prove it.

A search over many accounts seldom finishes, but one over three to nine does. So a pair of accounts that
could gain is joined by a few others, their lots are pooled, and the pool is split again in the best way.
The others are drawn at random from a fixed seed, so the result can be repeated. Accounts
with the same holding are called twins, and a re-split that helped is made again among them with no search.
"""

from collections.abc import Mapping, Sequence
from itertools import islice
from typing import TypeAlias

from fairfill.engine.best_fit.fit import Budget, Fit, Seat
from fairfill.engine.best_fit.off_grid import Coarse
from fairfill.engine.best_fit.search import Search
from fairfill.engine.best_fit.swaps import gainful_pairs
from fairfill.engine.grid import Holding, merged, value_of, without

_HoldingKey: TypeAlias = tuple[tuple[int, int], ...]

_LARGEST_GROUP = 9
_PATIENCE = 20  # failures for each account that a group may grow by
_STEPS_PER_ACCOUNT = 2_500
_LOOSE_LOTS = 24  # about how many of a large account's lots go into the pool
_PAIRS = 2_000


class RandomSource:
    """This is a linear congruential generator, which unlike `random` is promised never to change."""

    def __init__(self) -> None:
        self._state = 0

    def below(self, limit: int) -> int:
        self._state = (self._state * 6364136223846793005 + 1442695040888963407) % 2**64
        return (self._state >> 32) % limit


def search_all(fit: Fit, coarse: Coarse, budget: Budget) -> int:
    """Look for the best split of the whole block. Returns a cost that no split is under."""
    return _resplit(fit, range(len(fit.sizes)), fit.holdings, coarse, budget)


def regroup(fit: Fit, bound: int, coarse: Coarse, rng: RandomSource, budget: Budget) -> None:
    """Re-split one group after another: a pair that could gain, and others whose lots may let it."""
    failures = 0
    while fit.total > bound and (pairs := list(islice(gainful_pairs(fit, budget), _PAIRS))):
        before, twins = fit.total, _twins(fit, budget)
        while fit.total == before and budget.spend(200):
            # Small groups are quick, and larger ones are for when those stop helping.
            size = min(len(fit.sizes), _LARGEST_GROUP, 3 + rng.below(2 + failures // _PATIENCE))
            accounts = _group(pairs[rng.below(len(pairs))], size, twins, rng)
            keys = {j: _holding_key(fit.holdings[j]) for j in accounts}
            share = Budget(_STEPS_PER_ACCOUNT * size)
            _resplit(fit, accounts, [_loosen(fit.holdings[j], rng) for j in accounts], coarse, share)
            budget.spend(_STEPS_PER_ACCOUNT * size - share.steps)
            failures += 1
            if fit.total < before:
                failures //= 2
                _repeat(fit, keys, twins)


def _holding_key(holding: Holding) -> _HoldingKey:
    return tuple(sorted(holding.items()))


def _twins(fit: Fit, budget: Budget) -> dict[_HoldingKey, list[int]]:
    """Groups the accounts that have the same holding, by rising size."""
    twins: dict[_HoldingKey, list[int]] = {}
    for j, holding in enumerate(fit.holdings):
        budget.spend(3 + len(holding))
        twins.setdefault(_holding_key(holding), []).append(j)
    return twins


def _group(
    pair: tuple[int, int], size: int, twins: dict[_HoldingKey, list[int]], rng: RandomSource
) -> list[int]:
    """Adds other accounts to a pair. They are drawn by holding, so that many twins do not hide a rare one."""
    group, crowds = set(pair), list(twins.values())
    for _ in range(4 * size):
        if len(group) < size:
            # Half come from the large accounts, which have the most to offer and mind least.
            place = rng.below(len(crowds))
            crowd = crowds[place if rng.below(2) else -1 - rng.below(1 + place)]
            group.add(crowd[rng.below(len(crowd))])
    return sorted(group)


def _repeat(fit: Fit, were: Mapping[int, _HoldingKey], twins: Mapping[_HoldingKey, list[int]]) -> None:
    """Make the same re-split among the twins of its accounts, for as long as each has one."""
    changed = []
    for j, key in were.items():
        if _holding_key(fit.holdings[j]) != key:
            twins[key].remove(j)
            changed.append((fit.holdings[j], twins[key]))
    while True:
        again = {}
        for holding, crowd in changed:
            if not crowd:
                return
            again[crowd.pop()] = holding
        fit.swap(again)


def _loosen(holding: Holding, rng: RandomSource) -> Holding:
    """Chooses the lots that an account pools. With all of a large account's, no search would finish."""
    if sum(holding.values()) <= _LOOSE_LOTS:
        return holding
    most = 2 * max(1, _LOOSE_LOTS // len(holding))
    return {price: min(lots, 1 + rng.below(most)) for price, lots in holding.items()}


def _resplit(
    fit: Fit, accounts: Sequence[int], loose: Sequence[Holding], coarse: Coarse, budget: Budget
) -> int:
    grid, seats, kept = fit.grid, [], []
    for j, pooled in zip(accounts, loose, strict=True):
        kept.append(without(fit.holdings[j], pooled))
        ideal = -grid.gap(fit.sizes[j], value_of(kept[-1]))
        seats.append(Seat(sum(pooled.values()), fit.weights[j], ideal, grid.lots, fit.sizes[j] == 1))
    search = Search(seats, coarse, sum([fit.cost(j, fit.values[j]) for j in accounts]), budget)
    bound = search.run(merged(loose))
    if search.best:
        fit.swap({j: merged(parts) for j, *parts in zip(accounts, kept, search.best, strict=True)})
    return bound
