"""What the page shows of a block: who holds what, how the engine got there, and what other methods do."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple

from fairfill.audit.arithmetic import average_of, lines_of
from fairfill.engine.decimals import ONE, Fixed
from fairfill.engine.solver import solve
from fairfill.engine.task import Method, Split, Step, Task
from fairfill.web.subject import Case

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


def work_out(case: Case) -> Workings:
    """For a block with something filled."""
    split, exact_average = solve(case.task), average_of(case.task.levels)

    def holder(
        name: str, size: Fixed, price: Fixed, due: Fixed | None, lines: Mapping[Fixed, Fixed]
    ) -> Holder:
        own = average_of(lines) if sum(lines.values()) > 0 else Fraction(price)
        return Holder(name, size, price, due, lines, round(own - exact_average))

    solved = [
        holder(name, size, price, due, dict(lines))
        for name, _, size, price, due, lines in split.accounts
        if price is not None
    ]
    holders = solved
    if booking := case.history and case.history.verdict.booking:
        holders = [
            holder(*account[:4], lines_of(account)) for account in booking.accounts if account.quantity > 0
        ]
    matches = {row.id: row for row in holders} == {row.id: row for row in solved}
    sign = 1 if case.key.side == "BUY" else -1
    holders = sorted(holders, key=lambda row: (-sign * row.price, row.quantity, row.id))
    average = round(exact_average)
    before, phases = _traced(case.task, split, average) if split.swaps else ({}, [])
    return Workings(split, average, holders, matches, before, phases, _rivals(case, split), sign)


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


def _rivals(case: Case, own: Split) -> list[Rival]:
    task, rivals = case.task, []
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


def gap_of(prices: Iterable[Fixed]) -> Fixed:
    """From the best to the worst."""
    ranked = sorted(prices)
    return ranked[-1] - ranked[0] if ranked else 0
