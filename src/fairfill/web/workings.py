"""What the page shows of a block: who holds what, how the engine got there, and what other methods do."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import NamedTuple

from fairfill.audit.arithmetic import average_of, lines_of
from fairfill.engine.solver import solve
from fairfill.engine.task import ONE, Effort, Fixed, Method, Solution, Step, Task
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
    solution: Solution
    average: Fixed
    holders: Sequence[Holder]  # the booking's if one stands; the worst price first
    matches: bool  # whether the solution is what the holders have
    before: Mapping[str | None, Fixed]  # each account's distance, ahead of the first swap
    phases: Sequence[Phase]
    rivals: Sequence[Rival]
    sign: int  # 1 where a higher price is worse

    @property
    def spread(self) -> Fixed:
        return self.solution.spread if self.matches else sum(abs(holder.distance) for holder in self.holders)

    @property
    def moved(self) -> bool:
        """Whether the swaps did anything for fairness. Those of best-fit may only save lines."""
        solution = self.solution
        fell = solution.objective_after != solution.objective_before
        return bool(solution.swaps) and (fell or solution.method in TWO_PHASE)


def work_out(case: Case) -> Workings:
    """For a block with something filled."""
    effort, exact_average = Effort(case.settings.effort), average_of(case.task.levels)
    solution = solve(case.task, effort)

    def holder(
        name: str, size: Fixed, price: Fixed, due: Fixed | None, lines: Mapping[Fixed, Fixed]
    ) -> Holder:
        own = average_of(lines) if sum(lines.values()) > 0 else Fraction(price)
        return Holder(name, size, price, due, lines, round(own - exact_average))

    solved = [
        holder(name, size, price, due, dict(lines))
        for name, size, price, due, lines in solution.shares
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
    before, phases = _traced(case.task, effort, solution, average) if solution.swaps else ({}, [])
    return Workings(solution, average, holders, matches, before, phases, _rivals(case, solution), sign)


def _traced(
    task: Task, effort: Effort, solution: Solution, average: Fixed
) -> tuple[dict[str | None, Fixed], list[Phase]]:
    """Past the bound, a two-phase method is traced for its first swaps, and best-fit not at all."""
    most = _TRACED_LINES // (_lines(solution) + 12 * len(task.claims) + 100)
    if solution.swaps > most:
        if solution.method not in TWO_PHASE:
            return {}, []
        task = task._replace(settings=replace(task.settings, max_swaps=most))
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
        phases[-1].spreads.append(spread if solution.method in TWO_PHASE else step.objective)

    solve(task, effort, note)
    # A second phase that begins at the cut is not the real one.
    return before, [phase for phase in phases if phase is phases[0] or phase.swaps[0] < most]


def _rivals(case: Case, own: Solution) -> list[Rival]:
    task, rivals = case.task, []
    most_swaps = min(task.settings.max_swaps, _SWAPPED_LINES // (20 + len(task.levels)))
    for method in Method:
        if (
            method in TWO_PHASE
            and method != own.method
            and len(task.claims) * len(task.levels) > _START_LINES
        ):
            rivals.append(Rival(method, "not run: the block is too large"))
            continue
        settings = replace(task.settings, method=method, max_swaps=most_swaps)
        solution = (
            own
            if method == own.method
            else solve(task._replace(settings=settings), Effort(case.settings.effort))
        )
        if solution.method != method:
            rivals.append(Rival(method, "not run: it needs prices above zero"))
            continue
        cut = (
            solution is not own
            and method in TWO_PHASE
            and solution.swaps == most_swaps < task.settings.max_swaps
        )
        prices = {row.id: row.average_price for row in solution.shares if row.average_price is not None}
        spread = 0 if method is Method.AVERAGE_PRICE else solution.spread
        rivals.append(
            Rival(method, f"cut short at {most_swaps:,} swaps" * cut, spread, _lines(solution), prices)
        )
    return rivals


def _lines(solution: Solution) -> int:
    return sum(len(share.lines) for share in solution.shares)


def gap_of(prices: Iterable[Fixed]) -> Fixed:
    """From the best to the worst."""
    ranked = sorted(prices)
    return ranked[-1] - ranked[0] if ranked else 0
