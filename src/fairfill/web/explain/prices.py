"""Works out each account's price, how the engine came to it, and what the other methods would give."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

from fairfill.audit.arithmetic import average_of, lines_of
from fairfill.engine.decimals import ONE, Fixed
from fairfill.engine.grid import Grid, grid_of
from fairfill.engine.solver import solve
from fairfill.engine.task import Method, Rebook, Share, Split, Step, Task
from fairfill.schemas.events import BookedAccount
from fairfill.text.amounts import exact_places, significant_places
from fairfill.web.explain.explained import ExplainedBlock
from fairfill.web.figures import basis_points

TWO_PHASE = (Method.QUANTITY, Method.PRICE, Method.VALUE)

# These bound the work, in lines looked at. A traced swap measures every line of the block, and a two-phase
# method starts with a line for nearly every account at every price.
_TRACED_LINES = 60_000_000
_START_LINES = 400_000
_SWAPPED_LINES = 3_000_000


class FilledAccount(NamedTuple):
    id: str
    quantity: Fixed
    price: Fixed  # This is the price that it is booked at.
    residual: Fixed | None
    lines: Mapping[Fixed, Fixed]
    distance: Fixed  # This is the average price of its lines, less the block's.


@dataclass
class SwapPhase:
    """A phase holds the swaps that were made for one objective. Its three lists run side by side."""

    method: Method
    swaps: list[int] = field(default_factory=list)
    objectives: list[Fixed] = field(default_factory=list)
    spreads: list[Fixed] = field(default_factory=list)


class SwapTrace(NamedTuple):
    distances_before: Mapping[str | None, Fixed]  # Each account was so far from the average before any swap.
    phases: Sequence[SwapPhase]


_NO_TRACE = SwapTrace({}, [])


class MethodComparison(NamedTuple):
    method: Method
    remark: str
    spread: Fixed | None = None  # It is None if the method was not run.
    lines: int = 0
    prices: Mapping[str, Fixed] = {}


class PriceAnalysis:
    """An analysis needs a block in which something is filled. It shows the booking's prices, if any."""

    def __init__(self, block: ExplainedBlock) -> None:
        self.block, self.split = block, block.split
        self.sign = 1 if block.key.side == "BUY" else -1  # It is 1 where a higher price is worse.
        self._exact_average = average_of(block.task.levels)
        self.average = round(self._exact_average)
        shown = solved = [
            self._filled_account(share, share.average_price, dict(share.lines))
            for share in block.split.accounts
            if share.average_price is not None
        ]
        if block.booking:
            shown = [
                self._filled_account(account, account.average_price, lines_of(account))
                for account in block.booking.accounts
                if account.quantity > 0
            ]
        self.matches_split = _prices_and_lines(shown) == _prices_and_lines(solved)
        # The account with the worst price comes first.
        self.accounts = sorted(shown, key=lambda each: (-self.sign * each.price, each.quantity, each.id))

    def _filled_account(
        self, account: Share | BookedAccount, price: Fixed, lines: Mapping[Fixed, Fixed]
    ) -> FilledAccount:
        own_average = average_of(lines) if sum(lines.values()) > 0 else Fraction(price)
        cash = self.block.cash.get(account.id)
        return FilledAccount(
            id=account.id,
            quantity=account.quantity,
            price=price,
            residual=cash.residual if cash else account.residual,
            lines=lines,
            distance=round(own_average - self._exact_average),
        )

    @cached_property
    def basis(self) -> str:
        """Names what accounts for the prices. Only `unknown` may be read as a doubt."""
        if self.block.behind:
            return "behind"
        if not (self.matches_split or self.amended):
            return "unknown"
        if self.block.periods:
            return "periods"
        return "amended" if self.amended else "method"

    @cached_property
    def amended(self) -> bool:
        """Says whether the booking is rightly unlike a fresh split, because least-change amended it."""
        booking, history = self.block.booking, self.block.history
        if booking is None or history is None:
            return False
        if self.matches_split or history.verdict.differences:
            return False
        return booking.settings.rebook == Rebook.LEAST_CHANGE and booking.action == "REPLACE"

    @cached_property
    def trace(self) -> SwapTrace:
        return _trace_of(self.block.task, self.split, self.average) if self.split.swaps else _NO_TRACE

    @cached_property
    def method_comparisons(self) -> Sequence[MethodComparison]:
        return [_comparison_with(method, self.block.task, self.split) for method in Method]

    @property
    def spread(self) -> Fixed:
        if self.basis == "method":
            return self.split.spread
        return sum(abs(account.distance) for account in self.accounts)

    @property
    def swaps_helped(self) -> bool:
        """Says whether the swaps did anything for fairness. Those of best-fit may only save lines."""
        split = self.split
        if not split.swaps:
            return False
        return split.objective_after != split.objective_before or split.method in TWO_PHASE

    @cached_property
    def grid(self) -> Grid:
        return grid_of(self.block.task)

    @cached_property
    def unfilled(self) -> list[str]:
        return sorted(self.block.ordered.keys() - {account.id for account in self.accounts})

    @cached_property
    def fill_places(self) -> int:
        return max(map(exact_places, self.block.task.levels))

    @property
    def booked_places(self) -> int:
        """Returns the places that a custodian is given, which a page must not round again."""
        settings = self.block.task.settings
        return (settings.price_places or 0) if settings.rounds_as_custodian else 0

    @cached_property
    def places(self) -> int:
        """Returns enough decimal places to tell the accounts' prices apart, and no fewer than a fill has."""
        prices = [self.average, *(account.price for account in self.accounts)]
        gap = max(prices) - min(prices)
        enough = significant_places(gap, 3) if gap else min(6, exact_places(self.average))
        return max(enough, self.fill_places, self.booked_places)

    @cached_property
    def in_bps(self) -> bool:
        """Says whether distances can be given in basis points, which mean nothing for a price near zero."""
        return min(self.block.task.levels) > 0 or max(self.block.task.levels) < 0

    @cached_property
    def bps_places(self) -> int:
        widest = max((abs(account.price - self.average) for account in self.accounts), default=0)
        return min(6, max(2, significant_places(basis_points(widest, self.average), 3)))

    def cash_value(self, account: FilledAccount, price: Fixed) -> Fixed:
        """Returns what the account's quantity comes to at a price, or at a difference of prices."""
        return round(Fraction(price * account.quantity * self.block.task.settings.point_value, ONE**2))

    def gain_of(self, account: FilledAccount) -> Fixed:
        """Returns the cash that the account gains against the block's average price."""
        return (account.residual or 0) - self.sign * self.cash_value(account, account.price - self.average)


def _prices_and_lines(accounts: Sequence[FilledAccount]) -> dict[str, tuple[Fixed, Mapping[Fixed, Fixed]]]:
    return {account.id: (account.price, account.lines) for account in accounts}


class _SwapRecorder:
    """The solver calls `record` at the start of each phase and after each swap."""

    def __init__(self, average: Fixed, is_two_phase: bool) -> None:
        self.distances_before: dict[str | None, Fixed] = {}
        self.phases: list[SwapPhase] = []
        self._average = average
        self._is_two_phase = is_two_phase
        self._distances: dict[str | None, Fixed] = {}
        self._spread = 0

    def record(self, step: Step) -> None:
        for name, quantity, value in step.positions:
            self._spread -= abs(self._distances.pop(name, 0))
            if quantity:
                self._distances[name] = round(Fraction(value * ONE, quantity)) - self._average
                self._spread += abs(self._distances[name])
        if not self.phases:
            self.distances_before = dict(self._distances)
        if not self.phases or self.phases[-1].method != step.method:
            self.phases.append(SwapPhase(step.method))
        phase = self.phases[-1]
        phase.swaps.append(step.swaps)
        phase.objectives.append(step.objective)
        phase.spreads.append(self._spread if self._is_two_phase else step.objective)


def _trace_of(task: Task, split: Split, average: Fixed) -> SwapTrace:
    """Solves the task again. If it is too large, only a two-phase method's first swaps are traced."""
    is_two_phase = split.method in TWO_PHASE
    most_swaps = _TRACED_LINES // (_line_count(split) + 12 * len(task.accounts) + 100)
    if split.swaps > most_swaps:
        if not is_two_phase:
            return _NO_TRACE
        task = task._replace(settings=task.settings._replace(max_swaps=most_swaps))
    recorder = _SwapRecorder(average, is_two_phase)
    solve(task, recorder.record)
    # A second phase that begins where the swaps were cut short is not the real one.
    later = [phase for phase in recorder.phases[1:] if phase.swaps[0] < most_swaps]
    return SwapTrace(recorder.distances_before, recorder.phases[:1] + later)


def _comparison_with(method: Method, task: Task, own: Split) -> MethodComparison:
    """Returns what a method makes of the task, of which `own` is the split by the block's own method."""
    if method == own.method:
        return _summary(method, own)
    is_two_phase = method in TWO_PHASE
    if is_two_phase and len(task.accounts) * len(task.levels) > _START_LINES:
        return MethodComparison(method, "not run: the block is too large")
    most_swaps = min(task.settings.max_swaps, _SWAPPED_LINES // (20 + len(task.levels)))
    split = solve(task._replace(settings=task.settings._replace(method=method, max_swaps=most_swaps)))
    if split.method != method:
        return MethodComparison(method, "not run: it needs prices above zero")
    if is_two_phase and split.swaps == most_swaps < task.settings.max_swaps:
        return _summary(method, split, f"cut short at {most_swaps:,} swaps")
    return _summary(method, split)


def _summary(method: Method, split: Split, remark: str = "") -> MethodComparison:
    return MethodComparison(
        method=method,
        remark=remark,
        spread=0 if method == Method.AVERAGE_PRICE else split.spread,
        lines=_line_count(split),
        prices={share.id: share.average_price for share in split.accounts if share.average_price is not None},
    )


def _line_count(split: Split) -> int:
    return sum(len(share.lines) for share in split.accounts)
