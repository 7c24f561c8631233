"""Targets: the values in whole ticks that would give the least spread if every one could be reached.

An account's value is a whole number of ticks, and the values add up to the block's. The best values that
obey those two rules alone are easy to find. Every real split obeys them too, so the targets' spread is a
lower bound, and a split that meets the targets is proven best with no search.
"""

from collections.abc import Sequence

from fairfill.engine.grid import Grid


def targets(grid: Grid, sizes: Sequence[int]) -> list[int]:
    """Round each account's value at the average price to a tick, and repair the total at least cost.

    Each account's cost is convex in its value, so taking the cheapest ticks one by one is exact.
    """
    lots, value = grid.lots, grid.value
    values = [(2 * size * value + lots) // (2 * lots) for size in sizes]
    missing = value - sum(values)
    if not missing:
        return values
    step = 1 if missing > 0 else -1
    largest = max(range(len(sizes)), key=sizes.__getitem__)
    precision = 2 * sizes[largest].bit_length()  # enough bits to tell any two different costs apart

    # An account's first tick may cross the average, and so cost less than a whole one. Any later tick
    # is whole, and those are cheapest in the largest account.
    whole_tick = (lots << precision) // sizes[largest]
    first_ticks = []
    for j, size in enumerate(sizes):
        gap = values[j] * lots - size * value
        first_ticks.append((((abs(gap + step * lots) - abs(gap)) << precision) // size, j))
    for cost, j in sorted(first_ticks)[: abs(missing)]:
        if cost > whole_tick:
            break
        values[j] += step
        missing -= step
    values[largest] += missing
    return values


def meets_targets(grid: Grid, sizes: Sequence[int], values: Sequence[int]) -> bool:
    """Says whether the values are as good as the targets: no tick would do better in another account."""
    precision = 2 * max(sizes).bit_length()
    saved, added = [], []
    for size, value in zip(sizes, values, strict=True):
        gap = grid.gap(size, value)
        saved.append(((abs(gap) - abs(gap - grid.lots)) << precision) // size)
        added.append(((abs(gap + grid.lots) - abs(gap)) << precision) // size)
    return max(saved) <= min(added)
