"""A block in small integers: quantities in lots, and prices in ticks above the lowest."""

from collections.abc import Callable, Iterable, Sequence
from math import gcd
from operator import attrgetter, mul
from typing import NamedTuple, TypeAlias

from fairfill.engine.decimals import Fixed
from fairfill.engine.rounding import sum_of_ratios
from fairfill.engine.task import StopReason, Task
from fairfill.engine.weights import to_close

Holding: TypeAlias = dict[int, int]
"""A holding has a positive number of lots at each of its prices, which are in ticks."""

OnProgress: TypeAlias = Callable[[Sequence[Holding], Iterable[int], int], None]
"""For a trace, it is called with every holding, the indexes of those that changed, and the swaps so far."""

_ORDERED = attrgetter("ordered")


class Grid(NamedTuple):
    lot: Fixed  # what lines are cut in: the lot size, or less where there are odd lots
    tick: Fixed  # the gcd of the price differences
    lowest_price: Fixed
    levels: Holding  # all that was filled, by rising price
    lots: int
    value: int  # in lots times ticks

    def gap(self, lots: int, value: int) -> int:
        """Says how far a value is above the cost of so many lots at the average, times the block's lots."""
        return value * self.lots - lots * self.value

    def spread(self, sizes: Iterable[int], values: Iterable[int]) -> Fixed:
        """Returns Σ |p̄_j − p̄| in price units, over the accounts that have lots."""
        lots, value = self.lots, self.value
        gaps = [(own * lots - size * value, size) for size, own in zip(sizes, values, strict=True) if size]
        return sum_of_ratios(gaps, self.tick, lots or 1)

    def cash(self, lots: int, value: int) -> int:
        """Adds up the real prices of lots that have this value in ticks."""
        return lots * self.lowest_price + value * self.tick


class MethodResult(NamedTuple):
    """A method ends with a holding for every account, in the order in which the accounts were given."""

    holdings: list[Holding]
    swaps: int
    stop_reason: StopReason
    objective_before: Fixed
    objective_after: Fixed


def grid_of(task: Task) -> Grid:
    filled = task.levels
    prices = sorted(filled)
    lowest = prices[0] if prices else 0
    lot = unit_of(task)
    tick = gcd(*[price - lowest for price in prices]) or 1
    levels = {(price - lowest) // tick: filled[price] // lot for price in prices}
    return Grid(lot, tick, lowest, levels, sum(levels.values()), value_of(levels))


def unit_of(task: Task) -> Fixed:
    """Gives the largest quantity that divides the lot size and all that was filled or asked for."""
    return gcd(
        task.settings.lot_size,
        *task.levels.values(),
        *map(_ORDERED, task.accounts),
        *to_close(task.accounts, task.key).values(),
        task.quantity or 0,
        *task.overrides.values(),
        *task.carried.values(),
    )


def value_of(holding: Holding) -> int:
    return sum(map(mul, holding, holding.values()))


def move(giver: Holding, taker: Holding, price: int, lots: int) -> None:
    """Hand over a positive number of lots at one price."""
    taker[price] = taker.get(price, 0) + lots
    if giver[price] == lots:
        del giver[price]
    else:
        giver[price] -= lots


def merged(holdings: Iterable[Holding]) -> Holding:
    pool: Holding = {}
    for holding in holdings:
        for price, lots in holding.items():
            pool[price] = pool.get(price, 0) + lots
    return pool


def without(pool: Holding, taken: Holding) -> Holding:
    return {price: left for price, lots in pool.items() if (left := lots - taken.get(price, 0))}


def deal(levels: Holding, prices: Iterable[int], sizes: Iterable[int]) -> list[Holding]:
    """Fill one account after another from the prices in turn, while lots last."""
    left = dict(levels)
    queue = list(prices)[::-1]
    holdings = []
    for size in sizes:
        holding: Holding = {}
        while size and queue:
            lots = min(size, left[queue[-1]])
            move(left, holding, queue[-1], lots)
            size -= lots
            if queue[-1] not in left:
                queue.pop()
        holdings.append(holding)
    return holdings
