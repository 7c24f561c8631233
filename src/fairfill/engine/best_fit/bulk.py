"""Picks lots in bulk, for a block with a few prices that are far apart.

With prices such as 0, 37 and 100 ticks, no exchange of one lot for another moves a single tick of value.
That takes many lots at three or more prices at once. Once the lots at all prices but two are chosen, the
lots at those two follow by division, and the remainder is how far the value is missed. Each choice leaves
another remainder, so among a few thousand choices one is all but sure to come near the value wanted.
"""

from collections.abc import Sequence

from fairfill.engine.best_fit.fit import Budget
from fairfill.engine.grid import Grid, Holding, value_of, without

_TRIES = 3_000
_STEPS_PER_TRY = 5


def pick_in_bulk(pool: Holding, holding: Holding, value: int, budget: Budget, tries: int = _TRIES) -> Holding:
    """Picks as many lots from the pool as the holding, which is part of it, as near the value as it can."""
    if len(pool) < 2:
        return holding
    lots = sum(holding.values())

    def room(price: int) -> tuple[int, int]:
        return min(holding.get(price, 0), pool[price] - holding.get(price, 0)), pool[price]

    *others, second, first = sorted(pool, key=room)
    low, span = min(first, second), abs(first - second)
    most_low, most_high = pool[low], pool[low + span]

    # What each choice leaves to the two: (lots, value above the lower of them, the choice).
    choices: list[tuple[int, int, tuple[int, ...]]] = [(lots, value - lots * low, ())]
    for place, price in enumerate(others):
        width = _root(min(tries, 4 * span) // len(choices), len(others) - place)
        counts = _around(holding.get(price, 0), min(lots, pool[price]), width)
        budget.spend(10 + 2 * len(choices) * len(counts))
        choices = [
            (left - count, worth - count * (price - low), (*chosen, count))
            for left, worth, chosen in choices
            for count in counts
            if count <= left
        ]

    best, least_miss = holding, abs(value_of(holding) - value)
    budget.spend(40 + 3 * len(choices))
    for left, worth, chosen in choices:
        up = (2 * worth + span) // (2 * span)
        if not (0 <= up <= most_high and 0 <= left - up <= most_low):
            if left > most_low + most_high:
                continue
            up = max(0, left - most_low, min(up, left, most_high))
        if (miss := abs(worth - up * span)) < least_miss:
            lines = zip((*others, low, low + span), (*chosen, left - up, up), strict=True)
            best, least_miss = {price: count for price, count in lines if count}, miss
            if not miss:
                break
    return best


def even_start(grid: Grid, sizes: Sequence[int], wanted: Sequence[int], budget: Budget) -> list[Holding]:
    """Each account picks near its share of every price. That makes more lines, but no price runs out."""
    pool, left, holdings = grid.levels, grid.lots, []
    tries = min(_TRIES, budget.steps // (_STEPS_PER_TRY * len(sizes)))
    for size, value in zip(sizes[:-1], wanted, strict=False):
        share, seen, dealt = {}, 0, 0
        for price, lots in pool.items():
            seen += lots
            if due := (2 * seen * size + left) // (2 * left) - dealt:
                share[price] = due
                dealt += due
        holdings.append(pick_in_bulk(pool, share, value, budget, tries))
        pool, left = without(pool, holdings[-1]), left - size
    return [*holdings, pool]


def _root(number: int, degree: int) -> int:
    """Returns the integer root, and at least 1."""
    if degree == 1:
        return max(1, number)
    root = 1
    while (root + 1) ** degree <= number:
        root += 1
    return root


def _around(count: int, most: int, width: int) -> range:
    """Returns so many counts from 0 to the most, with the given one as near their middle as may be."""
    first = max(0, min(count - width // 2, most + 1 - width))
    return range(first, min(most + 1, first + width))
