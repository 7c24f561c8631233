"""Turns a method's progress on the grid into the steps that a caller sees."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from fairfill.engine.decimals import ONE
from fairfill.engine.grid import Grid, Holding, OnProgress, value_of
from fairfill.engine.rounding import GUARD, divide
from fairfill.engine.task import AccountAtStep, Method, Step, Trace


class Measure(NamedTuple):
    """An objective is the sum of every account's |numerator / denominator|, times `times` / `over`."""

    ratio: Callable[[int, int, int], tuple[int, int] | None]  # of an account's index, lots and value
    times: int
    over: int


class Tracer(NamedTuple):
    trace: Trace
    grid: Grid
    ids: Sequence[str | None]  # in the order in which the method holds the accounts

    def watch(self, method: Method, measure: Measure | None = None) -> OnProgress:
        """Report one swap phase, whose objective is the spread unless another measure is given."""
        grid = self.grid
        spread = Measure(lambda _, lots, value: (grid.gap(lots, value), lots or 1), grid.tick, grid.lots)
        ratio, times, over = measure or spread
        terms, total = [0] * len(self.ids), 0  # kept up, so that a swap costs no pass over all accounts

        def report(holdings: Sequence[Holding], changed: Iterable[int], swaps: int) -> None:
            nonlocal total
            positions = []
            for j in changed:
                lots, value = sum(holdings[j].values()), value_of(holdings[j])
                numerator, denominator = ratio(j, lots, value) or (0, 1)
                total -= terms[j]
                terms[j] = abs(numerator) * times * GUARD // denominator
                total += terms[j]
                cash = divide(grid.cash(lots, value) * grid.lot, ONE)
                positions.append(AccountAtStep(self.ids[j], lots * grid.lot, cash))
            self.trace(Step(method, swaps, divide(total, over * GUARD), positions))

        return report
