"""Cuts a block's executions into the pools that `as-traded` shares, one for each period of its orders."""

from collections import Counter, deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

from fairfill.audit.facts import Facts, claims_of, levels_of, standing_orders
from fairfill.engine.decimals import Fixed
from fairfill.engine.solver import quantities_of
from fairfill.engine.task import OrderedAccount, Task
from fairfill.schemas.events import FillEvent, Order
from fairfill.schemas.times import MAX_TIME_US, MIN_TIME_US

EARLIEST, LATEST = MIN_TIME_US - 1, MAX_TIME_US + 1


@dataclass(frozen=True)
class Pool:
    """Executions, or pieces of them, that are shared among one set of orders."""

    task: Task
    fills: Sequence[FillEvent]
    start_us: int | None = None  # None for the whole block, an overfill, or orders with no time

    @cached_property
    def sizes(self) -> dict[str, Fixed]:
        """Of the accounts that get something."""
        return {name: size for name, size in quantities_of(self.task).items() if size}


class Timeline(NamedTuple):
    periods: list[tuple[int, list[OrderedAccount]]]  # the start of each, and its accounts
    listed: dict[str, OrderedAccount]  # each account as it was last listed
    last_orders: list[Order]  # the last that stood, though they may be withdrawn now


def in_effect(versions: Iterable[Order]) -> Iterator[tuple[int, Order]]:
    """Each version with the time at which it takes effect, which is never before an earlier version's."""
    since: dict[str, int] = {}
    for order in versions:
        own = EARLIEST if order.time_us is None else order.time_us
        since[order.order_id] = max(own, since.get(order.order_id, own))
        yield since[order.order_id], order


def timeline_of(facts: Facts) -> Timeline:
    timeline, latest = Timeline([], {}, []), {}
    for start_us, together in groupby(sorted(in_effect(facts.versions), key=itemgetter(0)), itemgetter(0)):
        latest.update({order.order_id: order for _, order in together})
        orders = standing_orders(latest.values())
        claims = claims_of(orders)
        timeline.listed.update(claims)
        timeline.last_orders[:] = orders or timeline.last_orders
        accounts = [claim._replace(tags=()) for claim in claims.values()]
        if not timeline.periods or timeline.periods[-1][1] != accounts:
            timeline.periods.append((start_us, accounts))
    return timeline


def traded_at(facts: Facts, fill: FillEvent) -> tuple[int, str]:
    trade = facts.trades[fill.exec_id]
    return LATEST if trade.time_us is None else trade.time_us, trade.exec_id


def cut(facts: Facts, timeline: Timeline, task: Task) -> tuple[list[Pool], list[FillEvent]]:
    """The pools of the periods that have fills, and the fills that none had room for."""
    tape = deque(sorted(facts.executions.values(), key=lambda fill: traded_at(facts, fill)))
    ends = [*(start_us for start_us, _ in timeline.periods[1:]), LATEST + 1]
    pools: list[Pool] = []
    had: Counter[str] = Counter()
    for (start_us, accounts), end_us in zip(timeline.periods, ends, strict=True):
        wanting, fills = unfilled(accounts, had), []
        room = sum(account.ordered for account in wanting)
        while room and tape and traded_at(facts, tape[0])[0] < end_us:
            fill = tape.popleft()
            if fill.quantity > room:
                tape.appendleft(fill._replace(quantity=fill.quantity - room))
                fill = fill._replace(quantity=room)
            fills.append(fill)
            room -= fill.quantity
        if fills:
            draw = f"{task.first_trade} {len(pools)}" if pools else task.first_trade
            own = task._replace(accounts=wanting, levels=levels_of(fills), first_trade=draw)
            pools.append(Pool(own, fills, None if start_us == EARLIEST else start_us))
            had.update(pools[-1].sizes)
    return pools, list(tape)


def unfilled(accounts: Iterable[OrderedAccount], had: Mapping[str, Fixed]) -> list[OrderedAccount]:
    left = []
    for account in accounts:
        has, least = had.get(account.id, 0), account.minimum or 0
        if has < account.ordered:
            left.append(
                account._replace(ordered=account.ordered - has, minimum=least - has if least > has else None)
            )
    return left


def sizes_over(pools: Iterable[Pool]) -> Counter[str]:
    sizes: Counter[str] = Counter()
    for pool in pools:
        sizes.update(pool.sizes)
    return sizes
