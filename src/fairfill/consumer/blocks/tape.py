"""Shares a block's executions as they traded.

The executions lie on a tape in the order of their trades' times. Each period takes the next stretch of it: up
to the period's end, or until its accounts lack nothing. What it leaves starts the next stretch, and what the
last period leaves is an overfill. Stretches keep their splits, so a fill costs a solve of its own period and
of those after it, which for most fills is one.
"""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from fairfill.consumer.blocks.executions import Executions
from fairfill.consumer.blocks.timeline import Period
from fairfill.engine.decimals import Fixed
from fairfill.engine.periods import added_up
from fairfill.engine.solver import solve
from fairfill.engine.task import OrderedAccount, Split, Task
from fairfill.schemas.events import FillEvent
from fairfill.schemas.times import MAX_TIME_US

# A trade with no time counts as the latest, and the last period lasts until after even that.
_UNTIMED_US = MAX_TIME_US + 1
_NEVER_US = _UNTIMED_US + 1
_OVERFILL = Period(_UNTIMED_US, ())


class _Cut(NamedTuple):
    """A place on the tape, which may be inside an execution."""

    fill: int
    """The index of the first execution that is not wholly before the cut."""
    used: Fixed
    """How much of that execution is before the cut."""


@dataclass(slots=True)
class _Stretch:
    period: Period
    accounts: Sequence[OrderedAccount]
    """The period's accounts, each with what it still lacks."""
    room: Fixed | None
    """It is None for the overfill, which takes whatever is left."""
    start: _Cut
    end: _Cut
    levels: Counter[Fixed] = field(default_factory=Counter)
    quantity: Fixed = 0
    splits_so_far: dict[str, Split] = field(default_factory=dict)
    """The split of this stretch and all earlier ones together, by effort."""

    def count(self, price: Fixed, quantity: Fixed) -> None:
        self.quantity += quantity
        self.levels[price] += quantity
        if not self.levels[price]:
            del self.levels[price]
        self.splits_so_far.clear()


class Tape:
    """It is only a cache of the block's facts, and can be made again at any time."""

    def __init__(self, executions: Executions) -> None:
        self._executions = executions
        self._fills = sorted(executions.standing.values(), key=self._moment)
        self._stretches: list[_Stretch] = []
        self._solved_under: object = None
        executions.listener = self

    def split(self, task: Task, periods: Sequence[Period], error_account: str | None = None) -> Split:
        """Splits a block that has executions. The task gives the key, the settings and the draw."""
        effort = task.settings.effort
        solved_under = task._replace(
            accounts=(), levels={}, overrides={}, settings=task.settings._replace(effort="")
        )
        if solved_under != self._solved_under:
            self._solved_under, self._stretches = solved_under, []
        so_far = None
        for number in range(len(periods) + 1):
            stretch = self._stretch(periods, number, so_far)
            # The overfill is solved every time, since the error account may have changed.
            if stretch.quantity and (stretch.room is None or effort not in stretch.splits_so_far):
                own = solve(self._task(task, number, error_account))
                stretch.splits_so_far[effort] = added_up(so_far, own) if so_far else own
            so_far = stretch.splits_so_far.get(effort, so_far)
        assert so_far is not None
        return so_far

    def pools(self, task: Task, error_account: str | None) -> Iterator[tuple[Task, list[FillEvent]]]:
        """Gives the task of each stretch that `split` last made, with its pieces of the executions."""
        for number, stretch in enumerate(self._stretches):
            if stretch.quantity:
                pieces = self._fills[stretch.start.fill : stretch.end.fill]
                if stretch.end.used:
                    pieces.append(self._fills[stretch.end.fill]._replace(quantity=stretch.end.used))
                pieces[0] = pieces[0]._replace(quantity=pieces[0].quantity - stretch.start.used)
                yield self._task(task, number, error_account), pieces

    def add(self, fill: FillEvent) -> None:
        """Puts an execution on the tape. The next `split` moves its stretch's end back if need be."""
        index = self._index_of(fill)
        if stretch := self._last_stretch_left_by(index):
            stretch.count(fill.price, fill.quantity)
            stretch.end = _Cut(stretch.end.fill + 1, stretch.end.used)
        self._fills.insert(index, fill)

    def remove(self, fill: FillEvent) -> None:
        index = self._index_of(fill)
        if stretch := self._last_stretch_left_by(index):
            if index < stretch.end.fill:
                stretch.count(fill.price, -fill.quantity)
                stretch.end = _Cut(stretch.end.fill - 1, stretch.end.used)
            else:
                stretch.count(fill.price, -stretch.end.used)
                stretch.end = _Cut(index, 0)
        del self._fills[index]

    def _index_of(self, fill: FillEvent) -> int:
        return bisect_left(self._fills, self._moment(fill), key=self._moment)

    def _last_stretch_left_by(self, index: int) -> _Stretch | None:
        """Gives the first stretch that a change here touches, and drops the later ones, which rest on it."""
        for number, stretch in enumerate(self._stretches):
            if _Cut(index, 0) < stretch.end:
                del self._stretches[number + 1 :]
                return stretch
        return None

    def _stretch(self, periods: Sequence[Period], number: int, so_far: Split | None) -> _Stretch:
        """Brings one period's stretch up to date. The number after the last period's is the overfill's."""
        stretches, is_overfill = self._stretches, number == len(periods)
        period = _OVERFILL if is_overfill else periods[number]
        if number < len(stretches) and stretches[number].period != period:
            del stretches[number:]
        if number == len(stretches):
            had = {share.id: share.quantity for share in so_far.accounts} if so_far else {}
            accounts = lacking(period.accounts, had)
            room = None if is_overfill else sum(account.ordered for account in accounts)
            start = stretches[-1].end if stretches else _Cut(0, 0)
            stretches.append(_Stretch(period, accounts, room, start, start))

        stretch, end_before = stretches[number], stretches[number].end
        until_us = periods[number + 1].start_us if number + 1 < len(periods) else _NEVER_US
        self._shrink(stretch, until_us)
        self._grow(stretch, until_us)
        if stretch.end != end_before:
            del stretches[number + 1 :]
        return stretch

    def _shrink(self, stretch: _Stretch, until_us: int) -> None:
        """Gives back what traded after the period's end, and what the stretch has no room for."""
        while stretch.quantity:
            index = stretch.end.fill if stretch.end.used else stretch.end.fill - 1
            fill = self._fills[index]
            if self._time_us(fill) >= until_us:
                surplus = stretch.quantity
            elif stretch.room is not None and stretch.quantity > stretch.room:
                surplus = stretch.quantity - stretch.room
            else:
                return
            used = stretch.end.used or fill.quantity
            given_back = min(used, surplus)
            stretch.end = _Cut(index, used - given_back)
            stretch.count(fill.price, -given_back)

    def _grow(self, stretch: _Stretch, until_us: int) -> None:
        """Takes what traded before the period's end, for as long as the stretch has room."""
        while stretch.end.fill < len(self._fills) and stretch.quantity != stretch.room:
            index, used = stretch.end
            fill = self._fills[index]
            if self._time_us(fill) >= until_us:
                return
            rest = fill.quantity - used
            taken = rest if stretch.room is None else min(rest, stretch.room - stretch.quantity)
            stretch.count(fill.price, taken)
            stretch.end = _Cut(index + 1, 0) if taken == rest else _Cut(index, used + taken)

    def _task(self, task: Task, number: int, error_account: str | None) -> Task:
        stretch = self._stretches[number]
        accounts = stretch.accounts
        if stretch.room is None and error_account:
            accounts = [OrderedAccount(error_account, stretch.quantity)]
        # Each period has a draw of its own, or the same accounts would win the lottery in all of them.
        earlier = sum(1 for other in self._stretches[:number] if other.quantity)
        draw = f"{task.first_trade} {earlier}" if earlier else task.first_trade
        return task._replace(accounts=accounts, levels=stretch.levels, first_trade=draw, overrides={})

    def _time_us(self, fill: FillEvent) -> int:
        return self._moment(fill)[0]

    def _moment(self, fill: FillEvent) -> tuple[int, str]:
        """A correction has the place of its trade on the tape."""
        trade = self._executions.trade_of(fill)
        return _UNTIMED_US if trade.time_us is None else trade.time_us, trade.exec_id


def lacking(accounts: Sequence[OrderedAccount], had: Mapping[str, Fixed]) -> list[OrderedAccount]:
    """Gives what is left of the orders, once each account's quantity so far is taken off."""
    left = []
    for account in accounts:
        has = had.get(account.id, 0)
        if account.ordered > has:
            minimum = account.minimum - has if account.minimum and account.minimum > has else None
            left.append(account._replace(ordered=account.ordered - has, minimum=minimum))
    return left
