"""What the page shows of a block: who holds what, how the engine got there, and what other methods do."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

from fairfill.audit.arithmetic import average_of, lines_of
from fairfill.engine.decimals import ONE, Fixed
from fairfill.engine.grid import Grid, grid_of
from fairfill.engine.rounding import divide
from fairfill.engine.solver import solve
from fairfill.engine.task import Method, Rebook, Split, Step, Task
from fairfill.web.explain.explained import ExplainedBlock
from fairfill.web.figures import basis_points, places_for, places_of

TWO_PHASE = (Method.QUANTITY, Method.PRICE, Method.VALUE)

# Bounds on the work, in lines looked at. A traced swap measures every line of the block, and a two-phase
# method starts with a line for nearly every account at every price.
_TRACED_LINES, _START_LINES, _SWAPPED_LINES = 60_000_000, 400_000, 3_000_000


class Holder(NamedTuple):
    """An account that gets something."""

    id: str
    quantity: Fixed
    price: Fixed  # as booked
    residual: Fixed | None
    lines: Mapping[Fixed, Fixed]
    distance: Fixed  # of its lines' average from the block's


@dataclass
class Phase:
    """One objective's swaps. The three lists run side by side."""

    method: Method
    swaps: list[int] = field(default_factory=list)
    objectives: list[Fixed] = field(default_factory=list)
    spreads: list[Fixed] = field(default_factory=list)


class Rival(NamedTuple):
    method: Method
    remark: str
    spread: Fixed | None = None  # None if it was not run
    lines: int = 0
    prices: Mapping[str, Fixed] = {}


class Workings:
    """For a block with something filled."""

    def __init__(self, block: ExplainedBlock) -> None:
        self.block, self.split = block, block.split
        self.sign = 1 if block.key.side == "BUY" else -1  # 1 where a higher price is worse
        self._exact_average = average_of(block.task.levels)
        self.average = round(self._exact_average)
        holders = solved = [
            self._holder(row.id, row.quantity, row.average_price, row.residual, dict(row.lines))
            for row in block.split.accounts
            if row.average_price is not None
        ]
        if block.booking:
            holders = [
                self._holder(*row[:4], lines_of(row)) for row in block.booking.accounts if row.quantity > 0
            ]
        self.matches = {row.id: (row.price, row.lines) for row in holders} == {
            row.id: (row.price, row.lines) for row in solved
        }
        self.holders = sorted(
            holders, key=lambda row: (-self.sign * row.price, row.quantity, row.id)
        )  # the worst first

    def _holder(
        self, name: str, size: Fixed, price: Fixed, residual: Fixed | None, lines: Mapping[Fixed, Fixed]
    ) -> Holder:
        own = average_of(lines) if sum(lines.values()) > 0 else Fraction(price)
        residual = self.block.cash[name].residual if name in self.block.cash else residual
        return Holder(name, size, price, residual, lines, round(own - self._exact_average))

    @cached_property
    def basis(self) -> str:
        """What accounts for the holders' prices. Only `unknown` may be read as a doubt."""
        block = self.block
        if block.behind:
            return "behind"
        if not (self.matches or self.amended):
            return "unknown"
        return "periods" if block.periods else "amended" if self.amended else "method"

    @cached_property
    def amended(self) -> bool:
        """Whether the booking is rightly unlike a fresh split."""
        booking, history = self.block.booking, self.block.history
        if self.matches or not (booking and history) or history.verdict.differences:
            return False
        return booking.settings.rebook == Rebook.LEAST_CHANGE and booking.action == "REPLACE"

    @cached_property
    def trace(self) -> tuple[Mapping[str | None, Fixed], Sequence[Phase]]:
        """Each account's distance ahead of the first swap, and the swaps."""
        return _traced(self.block.task, self.split, self.average) if self.split.swaps else ({}, [])

    @cached_property
    def rivals(self) -> Sequence[Rival]:
        return _rivals(self.block.task, self.split)

    @property
    def spread(self) -> Fixed:
        is_own = self.basis == "method"
        return self.split.spread if is_own else sum(abs(holder.distance) for holder in self.holders)

    @property
    def moved(self) -> bool:
        """Whether the swaps did anything for fairness. Those of best-fit may only save lines."""
        split = self.split
        fell = split.objective_after != split.objective_before
        return bool(split.swaps) and (fell or split.method in TWO_PHASE)

    @cached_property
    def grid(self) -> Grid:
        return grid_of(self.block.task)

    @cached_property
    def unfilled(self) -> list[str]:
        return sorted(self.block.ordered.keys() - {holder.id for holder in self.holders})

    @cached_property
    def fill_places(self) -> int:
        return max(map(places_of, self.block.task.levels))

    @cached_property
    def places(self) -> int:
        """Enough to tell the accounts' prices apart, and no fewer than the fills have."""
        prices = [self.average, *(holder.price for holder in self.holders)]
        gap = max(prices) - min(prices)
        return max(places_for(gap, 3) if gap else min(6, places_of(self.average)), self.fill_places)

    @cached_property
    def in_bps(self) -> bool:
        """Near zero, a share of the price means nothing."""
        return min(self.block.task.levels) > 0 or max(self.block.task.levels) < 0

    @cached_property
    def bps_places(self) -> int:
        widest = max((abs(holder.price - self.average) for holder in self.holders), default=0)
        return min(6, max(2, places_for(basis_points(widest, self.average), 3)))

    def worth(self, holder: Holder, price: Fixed) -> Fixed:
        """Its quantity times a price, or a difference of prices, as cash."""
        return divide(price * holder.quantity * self.block.task.settings.multiplier, ONE**2)

    def gain_of(self, holder: Holder) -> Fixed:
        """Cash, against the block's average."""
        return (holder.residual or 0) - self.sign * self.worth(holder, holder.price - self.average)


def _traced(task: Task, split: Split, average: Fixed) -> tuple[dict[str | None, Fixed], list[Phase]]:
    """Past the bound, a two-phase method is traced for its first swaps, and best-fit not at all."""
    most = _TRACED_LINES // (_lines(split) + 12 * len(task.accounts) + 100)
    if split.swaps > most:
        if split.method not in TWO_PHASE:
            return {}, []
        task = task._replace(settings=task.settings._replace(max_swaps=most))
    before: dict[str | None, Fixed] = {}
    now: dict[str | None, Fixed] = {}
    phases: list[Phase] = []
    spread = 0

    def note(step: Step) -> None:
        nonlocal spread
        for name, quantity, value in step.positions:
            spread -= abs(now.pop(name, 0))
            if quantity:
                now[name] = round(Fraction(value * ONE, quantity)) - average
                spread += abs(now[name])
        if not phases:
            before.update(now)
        if not phases or phases[-1].method != step.method:
            phases.append(Phase(step.method))
        phases[-1].swaps.append(step.swaps)
        phases[-1].objectives.append(step.objective)
        phases[-1].spreads.append(spread if split.method in TWO_PHASE else step.objective)

    solve(task, note)
    # A second phase that begins at the cut is not the real one.
    return before, [phase for phase in phases if phase is phases[0] or phase.swaps[0] < most]


def _rivals(task: Task, own: Split) -> list[Rival]:
    rivals = []
    most_swaps = min(task.settings.max_swaps, _SWAPPED_LINES // (20 + len(task.levels)))
    for method in Method:
        if (
            method in TWO_PHASE
            and method != own.method
            and len(task.accounts) * len(task.levels) > _START_LINES
        ):
            rivals.append(Rival(method, "not run: the block is too large"))
            continue
        settings = task.settings._replace(method=method, max_swaps=most_swaps)
        split = own if method == own.method else solve(task._replace(settings=settings))
        if split.method != method:
            rivals.append(Rival(method, "not run: it needs prices above zero"))
            continue
        cut = split is not own and method in TWO_PHASE and split.swaps == most_swaps < task.settings.max_swaps
        prices = {row.id: row.average_price for row in split.accounts if row.average_price is not None}
        spread = 0 if method == Method.AVERAGE_PRICE else split.spread
        rivals.append(
            Rival(method, f"cut short at {most_swaps:,} swaps" * cut, spread, _lines(split), prices)
        )
    return rivals


def _lines(split: Split) -> int:
    return sum(len(share.lines) for share in split.accounts)
