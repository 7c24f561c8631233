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

from fairfill.consumer.blocks.executions import Executions
from fairfill.consumer.blocks.timeline import Period
from fairfill.engine.decimals import Fixed
from fairfill.engine.periods import added_up
from fairfill.engine.solver import solve
from fairfill.engine.task import OrderedAccount, Split, Task
from fairfill.schemas.events import FillEvent
from fairfill.schemas.times import MAX_TIME_US

_LATEST = MAX_TIME_US + 1


@dataclass(slots=True)
class _Stretch:
    period: Period
    accounts: Sequence[OrderedAccount]  # each with what it still lacks
    room: Fixed | None  # None for the overfill
    start: tuple[int, Fixed]
    end: int  # the place on the tape of the first execution that it does not have whole
    used: Fixed  # how much of that one is in this stretch or an earlier one
    levels: Counter[Fixed] = field(default_factory=Counter)
    quantity: Fixed = 0
    so_far: dict[str, Split] = field(default_factory=dict)  # by effort, with the earlier stretches added in

    def count(self, price: Fixed, quantity: Fixed) -> None:
        self.quantity += quantity
        self.levels[price] += quantity
        if not self.levels[price]:
            del self.levels[price]
        self.so_far.clear()


class Tape:
    """It is only a cache of the block's facts, and can be made again at any time."""

    def __init__(self, executions: Executions) -> None:
        self._executions = executions
        self._fills = sorted(executions.standing.values(), key=self._moment)
        self._stretches: list[_Stretch] = []
        self._basis: object = None
        executions.watcher = self._change

    def split(self, task: Task, periods: Sequence[Period], error_account: str | None = None) -> Split:
        """Of a block with something filled. The task gives the key, the settings and the lottery's trade."""
        basis, effort = (task.first_trade, task.settings._replace(effort="")), task.settings.effort
        if basis != self._basis:
            self._basis, self._stretches = basis, []
        stretches, so_far = self._stretches, None
        for number, period in enumerate((*periods, Period(_LATEST, ()))):
            is_overfill = number == len(periods)
            if number < len(stretches) and (
                stretches[number].period != period or (stretches[number].room is None) != is_overfill
            ):
                del stretches[number:]
            if number == len(stretches):
                stretches.append(self._begun(period, so_far, is_overfill))
            stretch, until = (
                stretches[number],
                periods[number + 1].start_us if number + 1 < len(periods) else _LATEST + 1,
            )
            if self._fitted(stretch, until):
                del stretches[number + 1 :]
            if stretch.quantity and (is_overfill or effort not in stretch.so_far):
                own = solve(self._task(task, number, error_account))
                stretch.so_far[effort] = added_up(so_far, own) if so_far else own
            so_far = stretch.so_far.get(effort, so_far)
        assert so_far is not None
        return so_far

    def pools(self, task: Task, error_account: str | None) -> Iterator[tuple[Task, list[FillEvent]]]:
        """After `split`: the task of each stretch, with its pieces of the executions."""
        for number, stretch in enumerate(self._stretches):
            if stretch.quantity:
                start, used = stretch.start
                pieces = self._fills[start : stretch.end]
                if stretch.used:
                    pieces.append(self._fills[stretch.end]._replace(quantity=stretch.used))
                pieces[0] = pieces[0]._replace(quantity=pieces[0].quantity - used)
                yield self._task(task, number, error_account), pieces

    def _task(self, task: Task, number: int, error_account: str | None) -> Task:
        stretch = self._stretches[number]
        takes_overfill = stretch.room is None and error_account
        accounts = (
            [OrderedAccount(error_account or "", stretch.quantity)] if takes_overfill else stretch.accounts
        )
        # Each period has a draw of its own, or the same accounts would win the lottery in all of them.
        earlier = sum(bool(other.quantity) for other in self._stretches[:number])
        draw = f"{task.first_trade} {earlier}" if earlier else task.first_trade
        return Task(task.key, accounts, stretch.levels, task.settings, draw)

    def _begun(self, period: Period, so_far: Split | None, is_overfill: bool) -> _Stretch:
        had = {share.id: share.quantity for share in so_far.accounts} if so_far else {}
        accounts = lacking(period.accounts, had)
        room = None if is_overfill else sum(account.ordered for account in accounts)
        start = (self._stretches[-1].end, self._stretches[-1].used) if self._stretches else (0, 0)
        return _Stretch(period, accounts, room, start, *start)

    def _fitted(self, stretch: _Stretch, until_us: int) -> bool:
        """Moves the stretch's end to where it now belongs. Did it move?"""
        fills, before = self._fills, (stretch.end, stretch.used)
        while stretch.quantity:
            at = stretch.end if stretch.used else stretch.end - 1
            has = stretch.used or fills[at].quantity
            over = 0 if stretch.room is None else stretch.quantity - stretch.room
            back = min(has, stretch.quantity if self._moment(fills[at])[0] >= until_us else over)
            if back <= 0:
                break
            stretch.end, stretch.used = at, has - back
            stretch.count(fills[at].price, -back)
        while stretch.end < len(fills) and stretch.quantity != stretch.room:
            fill = fills[stretch.end]
            if self._moment(fill)[0] >= until_us:
                break
            rest = fill.quantity - stretch.used
            taken = rest if stretch.room is None else min(rest, stretch.room - stretch.quantity)
            stretch.count(fill.price, taken)
            stretch.end, stretch.used = (
                (stretch.end + 1, 0) if taken == rest else (stretch.end, stretch.used + taken)
            )
        return (stretch.end, stretch.used) != before

    def _change(self, fill: FillEvent, sign: int) -> None:
        at = bisect_left(self._fills, self._moment(fill), key=self._moment)
        for number, stretch in enumerate(self._stretches):
            if (at, 0) < (stretch.end, stretch.used):
                del self._stretches[number + 1 :]
                if sign > 0 or at < stretch.end:
                    stretch.count(fill.price, sign * fill.quantity)
                    stretch.end += sign
                else:
                    stretch.count(fill.price, -stretch.used)
                    stretch.used = 0
                break
        self._fills[at : at + (sign < 0)] = [fill] * (sign > 0)

    def _moment(self, fill: FillEvent) -> tuple[int, str]:
        trade = self._executions.trade_of(fill)
        return _LATEST if trade.time_us is None else trade.time_us, trade.exec_id


def lacking(accounts: Sequence[OrderedAccount], had: Mapping[str, Fixed]) -> list[OrderedAccount]:
    """What is left of the orders, once each account's quantity so far is taken off."""
    return [
        account._replace(ordered=account.ordered - has, minimum=max(0, (account.minimum or 0) - has) or None)
        for account in accounts
        if account.ordered > (has := had.get(account.id, 0))
    ]
