"""Cuts a block's executions into the pools that `as-traded` shares, one for each period of its orders."""

from collections import Counter, deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

from fairfill.audit.facts import Facts, accounts_of, levels_of, standing_orders
from fairfill.engine.decimals import Fixed
from fairfill.engine.solver import quantities_of
from fairfill.engine.task import OrderedAccount, Task
from fairfill.schemas.events import FillEvent, Order
from fairfill.schemas.times import MAX_TIME_US, MIN_TIME_US

EARLIEST, LATEST = MIN_TIME_US - 1, MAX_TIME_US + 1


@dataclass(frozen=True)
class Pool:
    """A pool is the executions, or the pieces of them, that one set of orders shares."""

    task: Task
    fills: Sequence[FillEvent]
    start_us: int | None = None  # None for the whole block, an overfill, or orders with no time

    @cached_property
    def sizes(self) -> dict[str, Fixed]:
        """Gives the quantity of each account that gets something."""
        return {name: size for name, size in quantities_of(self.task).items() if size}


class OrderHistory(NamedTuple):
    periods: list[tuple[int, list[OrderedAccount]]]  # the start of each, and its accounts
    listed: dict[str, OrderedAccount]  # each account as it was last listed
    last_orders: list[Order]  # the last that stood, though they may be withdrawn now


def in_effect(versions: Iterable[Order]) -> Iterator[tuple[int, Order]]:
    """Pairs each version with the time that it takes effect, which is never before an earlier one's."""
    since: dict[str, int] = {}
    for order in versions:
        own = EARLIEST if order.time_us is None else order.time_us
        since[order.order_id] = max(own, since.get(order.order_id, own))
        yield since[order.order_id], order


def history_of(facts: Facts) -> OrderHistory:
    history, latest = OrderHistory([], {}, []), {}
    for start_us, together in groupby(sorted(in_effect(facts.versions), key=itemgetter(0)), itemgetter(0)):
        latest.update({order.order_id: order for _, order in together})
        orders = standing_orders(latest.values())
        listed = accounts_of(orders)
        history.listed.update(listed)
        history.last_orders[:] = orders or history.last_orders
        # A change of tags alone starts no period.
        accounts = [account._replace(tags=()) for account in listed.values()]
        if not history.periods or history.periods[-1][1] != accounts:
            history.periods.append((start_us, accounts))
    return history


def traded_at(facts: Facts, fill: FillEvent) -> tuple[int, str]:
    trade = facts.trades[fill.exec_id]
    return LATEST if trade.time_us is None else trade.time_us, trade.exec_id


def cut_into_periods(facts: Facts, history: OrderHistory, task: Task) -> tuple[list[Pool], list[FillEvent]]:
    """Returns a pool for each period that has fills, and the fills that no period had room for."""
    tape = deque(sorted(facts.executions.values(), key=lambda fill: traded_at(facts, fill)))
    ends = [*(start_us for start_us, _ in history.periods[1:]), LATEST + 1]
    pools: list[Pool] = []
    had: Counter[str] = Counter()
    for (start_us, accounts), end_us in zip(history.periods, ends, strict=True):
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
    """Reduces each account's order and minimum by what it has had, and drops the accounts that are full."""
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
