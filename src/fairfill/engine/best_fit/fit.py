"""A split that is being improved, with the exact cost of each account and the steps that are left.

An account's part of the spread is its distance from the average price, which is a fraction with the
account's size below the line. Multiplied by a common multiple of all the sizes it is an integer, called its
cost. Costs can be added and compared with no rounding, which is what lets a search prove a split best.
"""

from collections.abc import Mapping, Sequence
from math import lcm
from typing import NamedTuple

from fairfill.engine.grid import Grid, Holding, OnProgress, value_of

_MAX_SCALE_BITS = 2048  # beyond this, exact costs would slow every step


class Budget:
    """Counts work in steps of roughly one turn of an inner loop, so that no clock decides a result."""

    def __init__(self, steps: int) -> None:
        self.steps = steps

    def spend(self, steps: int) -> bool:
        """Takes steps from the budget, and says whether the work may go on."""
        self.steps -= steps
        return self.steps > 0


class Fit:
    """Accounts are indexes, by rising size. A cost is a part of the spread, scaled to be an integer."""

    def __init__(
        self,
        grid: Grid,
        sizes: Sequence[int],
        holdings: list[Holding],
        values: list[int],
        watch: OnProgress | None,
    ) -> None:
        self.grid, self.sizes, self.holdings, self.values = grid, sizes, holdings, values
        self.scale, self.exact = _scale(grid, sizes)
        self.weights = [self.scale // size for size in sizes]
        self.gaps = [0] * len(sizes)
        self.tick_up = [0] * len(sizes)  # what each account's cost would rise by with a tick more
        self.tick_down = [0] * len(sizes)  # and with a tick less
        self.total = 0
        self.swaps = 0
        self._watch = watch
        for account, value in enumerate(values):
            self._set(account, value)

    def cost(self, account: int, value: int) -> int:
        return self.weights[account] * abs(value * self.grid.lots - self.sizes[account] * self.grid.value)

    def rise(self, giver: int, taker: int, ticks: int) -> int:
        """Says how the total would rise if so many ticks of value went from one account to the other."""
        given, taken, shift = self.gaps[giver], self.gaps[taker], ticks * self.grid.lots
        giver_rise = self.weights[giver] * (abs(given - shift) - abs(given))
        return giver_rise + self.weights[taker] * (abs(taken + shift) - abs(taken))

    def swap(self, holdings: Mapping[int, Holding]) -> None:
        """Give some accounts another split of the lots that they have between them."""
        for account, holding in holdings.items():
            assert sum(holding.values()) == self.sizes[account], "a swap changed an account's quantity"
            self.holdings[account] = holding
            self._set(account, value_of(holding))
        self.swaps += 1
        if self._watch:
            self._watch(self.holdings, holdings, self.swaps)

    def _set(self, account: int, value: int) -> None:
        tick, weight = self.grid.lots, self.weights[account]
        gap = value * tick - self.sizes[account] * self.grid.value
        distance = abs(gap)
        self.total += weight * (distance - abs(self.gaps[account]))
        self.values[account], self.gaps[account] = value, gap
        self.tick_up[account] = weight * (abs(gap + tick) - distance)
        self.tick_down[account] = weight * (abs(gap - tick) - distance)

    def adopt(self, holdings: Sequence[Holding]) -> bool:
        """Change to another split of the whole block, if that costs less."""
        better = sum(map(self.cost, range(len(holdings)), map(value_of, holdings))) < self.total
        if better:
            self.swap(dict(enumerate(holdings)))
        return better


def _scale(grid: Grid, sizes: Sequence[int]) -> tuple[int, bool]:
    """Returns the scale of the costs, and whether they are exact, as they are with a multiple of every size.

    Where that is too long a number, the scale is one so large that rounding the weights cannot reverse the
    order of two ticks' costs. The targets' bound is then still a proof, but no search is.
    """
    scale = 1
    for size in sizes:
        scale = lcm(scale, size)
        if scale.bit_length() > _MAX_SCALE_BITS:
            return 4 * grid.lots**3, False
    return scale, True


class Seat(NamedTuple):
    """A seat is an account in a search: the lots that it is to draw, and what their value costs."""

    lots: int
    weight: int
    ideal: int  # the value that costs nothing, times `per`
    per: int
    single: bool  # the whole account is one lot

    def cost(self, value: int) -> int:
        return self.weight * abs(value * self.per - self.ideal)

    @property
    def floor(self) -> int:
        """This is the greatest value that is not above the ideal."""
        return self.ideal // self.per
