"""What the page shows of a block: who holds what, how the engine got there, and what other methods do."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

from fairfill.audit.arithmetic import average_of, lines_of
from fairfill.engine.decimals import ONE, Fixed
from fairfill.engine.grid import Grid, grid_of
from fairfill.engine.solver import solve
from fairfill.engine.task import Method, Split, Step, Task
from fairfill.web.explained import ExplainedBlock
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


@dataclass(frozen=True)
class Workings:
    block: ExplainedBlock
    split: Split
    average: Fixed
    holders: Sequence[Holder]  # the booking's if one stands; the worst price first
    matches: bool  # whether the split is what the holders have
    before: Mapping[str | None, Fixed]  # each account's distance, ahead of the first swap
    phases: Sequence[Phase]
    rivals: Sequence[Rival]
    sign: int  # 1 where a higher price is worse

    @property
    def spread(self) -> Fixed:
        return self.split.spread if self.matches else sum(abs(holder.distance) for holder in self.holders)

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

    def gain_of(self, holder: Holder) -> Fixed:
        """Cash, against the block's average."""
        paid = self.sign * (holder.price - self.average) * holder.quantity * self.block.settings.multiplier
        return (holder.residual or 0) - paid // ONE**2


def work_out(block: ExplainedBlock) -> Workings:
    """For a block with something filled."""
    split, exact_average = solve(block.task), average_of(block.task.levels)

    def holder(
        name: str, size: Fixed, price: Fixed, due: Fixed | None, lines: Mapping[Fixed, Fixed]
    ) -> Holder:
        own = average_of(lines) if sum(lines.values()) > 0 else Fraction(price)
        return Holder(name, size, price, due, lines, round(own - exact_average))

    solved = [
        holder(name, size, price, due, dict(lines))
        for name, _, size, price, due, lines, _ in split.accounts
        if price is not None
    ]
    holders = solved
    if booking := block.history and block.history.verdict.booking:
        holders = [
            holder(*account[:4], lines_of(account)) for account in booking.accounts if account.quantity > 0
        ]
    matches = {row.id: row for row in holders} == {row.id: row for row in solved}
    sign = 1 if block.key.side == "BUY" else -1
    holders = sorted(holders, key=lambda row: (-sign * row.price, row.quantity, row.id))
    average = round(exact_average)
    before, phases = _traced(block.task, split, average) if split.swaps else ({}, [])
    return Workings(block, split, average, holders, matches, before, phases, _rivals(block, split), sign)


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


def _rivals(block: ExplainedBlock, own: Split) -> list[Rival]:
    task, rivals = block.task, []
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
