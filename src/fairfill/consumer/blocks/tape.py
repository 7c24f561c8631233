"""Shares a block's executions as they traded.

The executions lie on a tape in the order of their trades' times. Each period takes the next stretch of it: up
to the period's end, or until its accounts lack nothing. What it leaves starts the next stretch, and what the
last period leaves is an overfill. Each stretch keeps its own split, so a fill costs a solve of its own period
and of those after it, which for most fills is one. A period that cannot place its stretch in minimum pieces
leaves all of it to the next.
"""

import operator
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from fairfill.consumer.blocks.booked import BookedLots
from fairfill.consumer.blocks.executions import Executions
from fairfill.consumer.blocks.timeline import Period
from fairfill.engine.decimals import Fixed
from fairfill.engine.periods import SplitTotal
from fairfill.engine.quantities import why_unplaced, with_carried
from fairfill.engine.solver import solve
from fairfill.engine.task import ENGINE_VERSION, OrderedAccount, Split, Task
from fairfill.engine.weights import filled_after, period_weights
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
    had: Mapping[str, Fixed]
    """What the earlier stretches gave to each account that got something."""
    settled: Mapping[str, Fixed]
    """How much of that counts against the orders whose claims have ended."""
    filled: Mapping[str, Fixed]
    """What the earlier stretches gave to each weighted order."""
    draws_before: int
    """How many of the earlier stretches have something to share."""
    room: Fixed | None
    """It is None for the overfill and for an order with no size, which take whatever comes."""
    start: _Cut
    end: _Cut
    ticketed: Counter[str]
    """What the standing booking gives each account of this stretch, where the lottery is to keep that."""
    levels: Counter[Fixed] = field(default_factory=Counter)
    quantity: Fixed = 0
    splits: dict[str, Split] = field(default_factory=dict)
    """The stretch's own split, by the effort that it was solved with."""

    def count(self, price: Fixed, quantity: Fixed) -> None:
        self.quantity += quantity
        self.levels[price] += quantity
        if not self.levels[price]:
            del self.levels[price]
        self.splits.clear()

    @property
    def is_unplaced(self) -> bool:
        """Says whether the stretch has been solved, and its accounts could not take it."""
        return bool(self.splits) and next(iter(self.splits.values())).why_unplaced is not None

    @property
    def is_shared(self) -> bool:
        return bool(self.quantity) and not self.is_unplaced

    def had_after(self) -> Mapping[str, Fixed]:
        """Gives what each account has once this stretch is solved. The effort changes no quantity."""
        if not self.quantity:
            return self.had
        had = dict(self.had)
        for share in next(iter(self.splits.values())).accounts:
            if share.quantity:
                had[share.id] = had.get(share.id, 0) + share.quantity
        return had


class Tape:
    """It is only a cache of the block's facts, and can be made again at any time."""

    def __init__(self, executions: Executions) -> None:
        self._executions = executions
        self._fills = sorted(executions.standing.values(), key=self._moment)
        self._stretches: list[_Stretch] = []
        self.booked: BookedLots | None = None
        # This is the same, but only while the stretches are solved so as to keep its quantities.
        self._kept: BookedLots | None = None
        self._solved_under: object = None
        # Most fills change only the last split, so the total of those before it is kept.
        self._totalled: Sequence[Split] = ()
        self._total: Split | None = None
        executions.listener = self

    def quantities(self, task: Task, periods: Sequence[Period]) -> Mapping[str, Fixed]:
        """Gives the quantity of each account that the periods give something."""
        self._solve_periods(task, periods)
        return self._stretches[-1].had

    def split(self, task: Task, periods: Sequence[Period], error_account: str | None = None) -> Split:
        """Splits a block that has executions. The task gives the key, the settings and the draw."""
        self._solve_periods(task, periods)
        *in_periods, overfill = self._stretches
        splits = [stretch.splits[task.settings.effort] for stretch in in_periods if stretch.is_shared]
        if overfill.quantity:
            # This split is not kept, since the error account may change.
            splits.append(solve(self._task(task, len(periods), error_account)))
        *earlier, last = splits
        return SplitTotal([self._total_of(earlier), last]).split() if earlier else last

    def places_all(self, task: Task, periods: Sequence[Period], excess: Fixed) -> bool:
        """Says whether the periods leave only the error account's excess, and that is at least a piece."""
        self._solve_periods(task, periods)
        if self._stretches[-1].quantity != excess:
            return False
        return not (excess and why_unplaced(self._task(task, -1, task.settings.error_account)))

    def has_trade_since(self, time_us: int) -> bool:
        return bool(self._fills) and self._time_us(self._fills[-1]) >= time_us

    def needs_latest_engine(self) -> bool:
        """Says whether the second engine would share a stretch otherwise than it was last solved."""
        splits = (split for stretch in self._stretches for split in stretch.splits.values())
        return any(split.engine_version == ENGINE_VERSION for split in splits)

    def pools(self, task: Task, error_account: str | None) -> Iterator[tuple[Task, list[FillEvent]]]:
        """Gives the task of each stretch as it was last solved, with its pieces of the executions."""
        for number, stretch in enumerate(self._stretches):
            if stretch.is_shared:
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

    def _solve_periods(self, task: Task, periods: Sequence[Period]) -> None:
        """Brings every stretch up to date, and solves those of the periods that have changed."""
        effort = task.settings.effort
        solved_under = task._replace(
            accounts=(),
            levels={},
            overrides={},
            booked={},
            settings=task.settings._replace(effort=""),
            quantity=None,
        )
        kept = self.booked if self.booked and self.booked.bind(task) else None
        if solved_under != self._solved_under or kept is not self._kept:
            self._solved_under, self._kept, self._stretches = solved_under, kept, []
        for number in range(len(periods)):
            stretch = self._stretch(periods, number)
            if stretch.quantity and effort not in stretch.splits:
                stretch.splits[effort] = solve(self._task(task, number, None))
            if stretch.end.fill == len(self._fills) and not stretch.is_unplaced:
                # Orders may be read far ahead of their fills, and the periods still to come have nothing.
                periods = periods[: number + 1]
                break
        self._stretch(periods, len(periods))

    def _total_of(self, splits: Sequence[Split]) -> Split:
        known = len(self._totalled)
        if self._total and known <= len(splits) and all(map(operator.is_, splits, self._totalled)):
            self._total = (
                SplitTotal([self._total, *splits[known:]]).split() if splits[known:] else self._total
            )
        else:
            self._total = SplitTotal(splits).split()
        self._totalled = splits
        return self._total

    def _stretch(self, periods: Sequence[Period], number: int) -> _Stretch:
        """Brings one period's stretch up to date. The number after the last period's is the overfill's."""
        stretches = self._stretches
        period = periods[number] if number < len(periods) else _OVERFILL
        if number < len(stretches) and stretches[number].period != period:
            del stretches[number:]
        if number == len(stretches):
            stretches.append(_next_stretch(stretches, period))

        stretch, end_before = stretches[number], stretches[number].end
        following = number + 2 if period.ended and not period.is_leftover else number + 1
        until_us = periods[following].start_us if following < len(periods) else _NEVER_US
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
            if self._kept and not stretch.end.used:
                stretch.ticketed.subtract(self._kept.holders(fill.exec_id))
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
            if self._kept and taken == rest:
                stretch.ticketed.update(self._kept.holders(fill.exec_id))

    def _task(self, task: Task, number: int, error_account: str | None) -> Task:
        stretch = self._stretches[number]
        accounts = lacking(_claimed(stretch.period, stretch.settled), stretch.had, task.key.is_buy)
        if len(stretch.period.orders) > 1:
            weights = period_weights(stretch.period.orders, stretch.filled, stretch.quantity)
            accounts = [each._replace(weight=weights[each.id]) for each in accounts if each.id in weights]
        if stretch.period is _OVERFILL and error_account:
            accounts = [OrderedAccount(error_account, stretch.quantity)]
        # Each period has a draw of its own, or the same accounts would win the lottery in all of them.
        draw = f"{task.first_trade} {stretch.draws_before}" if stretch.draws_before else task.first_trade
        booked = self._kept.with_bust(stretch.ticketed) if self._kept else {}
        own = task._replace(
            accounts=accounts,
            levels=stretch.levels,
            first_trade=draw,
            overrides={},
            booked=booked,
            quantity=None,
        )
        return with_carried(own, stretch.had)

    def _time_us(self, fill: FillEvent) -> int:
        return self._moment(fill)[0]

    def _moment(self, fill: FillEvent) -> tuple[int, str]:
        """A correction has the place of its trade on the tape."""
        trade = self._executions.trade_of(fill)
        return _UNTIMED_US if trade.time_us is None else trade.time_us, trade.exec_id


def _next_stretch(stretches: Sequence[_Stretch], period: Period) -> _Stretch:
    """Starts an empty stretch where the last one ends that could be placed."""
    had: Mapping[str, Fixed] = {}
    filled: Mapping[str, Fixed] = {}
    ticketed: Counter[str] = Counter()
    start, draws = _Cut(0, 0), 0
    if before := next((each for each in reversed(stretches) if not each.is_unplaced), None):
        had, filled, start = before.had_after(), before.filled, before.end
        draws = before.draws_before + 1 if before.quantity else before.draws_before
        if before.quantity and before.period.orders:
            filled = filled_after(before.period.orders, filled, before.quantity)
        if start.used:
            # An execution's tickets count where it ends, less what the stretches before have taken of it.
            ticketed.update(before.ticketed)
            ticketed.update(before.had)
            ticketed.subtract(had)
    settled = _settled(stretches[-1], period, had) if stretches else {}
    return _Stretch(
        period=period,
        had=had,
        settled=settled,
        filled=filled,
        draws_before=draws,
        room=_room(period, had, settled),
        start=start,
        end=start,
        ticketed=ticketed,
    )


def _room(period: Period, had: Mapping[str, Fixed], settled: Mapping[str, Fixed]) -> Fixed | None:
    if period is _OVERFILL:
        return None
    if not period.orders:
        return sum(max(0, each.ordered - had.get(each.id, 0)) for each in _claimed(period, settled))
    size = sum(order.quantity or 0 for order in period.orders)
    return max(0, size - sum(had.values())) if size else None


def _settled(before: _Stretch, period: Period, had: Mapping[str, Fixed]) -> dict[str, Fixed]:
    """What an account has when an order of its own ends counts against that order first."""
    ended_before, settled = dict(before.period.ended), {}
    for name, ended in period.ended:
        has = had.get(name, 0)
        quantity = before.settled.get(name, 0) + max(0, ended - ended_before.get(name, 0))
        if before.period.is_leftover:
            quantity += has - before.had.get(name, 0)
        settled[name] = min(quantity, ended, has)
    return settled


def _claimed(period: Period, settled: Mapping[str, Fixed]) -> Sequence[OrderedAccount]:
    """Takes out of the accounts' orders what ended orders left unfilled, until the turn of that comes."""
    if period.is_leftover or not period.ended:
        return period.accounts
    unfilled = {name: ended - settled.get(name, 0) for name, ended in period.ended}
    return [each._replace(ordered=each.ordered - unfilled.get(each.id, 0)) for each in period.accounts]


def lacking(
    accounts: Sequence[OrderedAccount], had: Mapping[str, Fixed], is_buy: bool
) -> list[OrderedAccount]:
    """Gives what is left of the orders and positions, once each account's quantity so far is taken off."""
    left = []
    for account in accounts:
        has = had.get(account.id, 0)
        minimum = account.minimum - has if account.minimum and account.minimum > has else None
        if account.weight:
            position = account.position and account.position + (has if is_buy else -has)
            left.append(account._replace(position=position, minimum=minimum))
        elif account.ordered > has:
            left.append(account._replace(ordered=account.ordered - has, minimum=minimum))
    return left
