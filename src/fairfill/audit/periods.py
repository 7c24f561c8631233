"""Cuts a block's executions into the pools that `as-traded` shares, one for each period of its orders."""

from collections import Counter, deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, pairwise
from operator import itemgetter
from typing import NamedTuple

from fairfill.audit.facts import Facts, accounts_of, levels_of, standing_orders
from fairfill.engine.decimals import Fixed
from fairfill.engine.quantities import with_carried
from fairfill.engine.solver import quantities_of
from fairfill.engine.task import (
    ENGINE_VERSION,
    SECOND_ENGINE,
    BookedQuantity,
    OrderedAccount,
    QuantityRule,
    Task,
    keeps_quantities,
)
from fairfill.schemas.events import Booking, FillEvent, Order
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


class OrderPeriod(NamedTuple):
    start_us: int
    accounts: list[OrderedAccount]
    ended: Counter[str]  # what each account orders in orders whose claim has ended, unless every claim has


class OrderHistory(NamedTuple):
    periods: list[OrderPeriod]
    listed: dict[str, OrderedAccount]  # each account as it was last listed
    last_orders: list[Order]  # the last that stood, though they may be withdrawn now

    @property
    def has_ends(self) -> bool:
        return any(period.ended for period in self.periods)


class BookedTickets(NamedTuple):
    """The tickets of the booking whose quantities the lottery keeps."""

    standing: Mapping[str, Counter[str]]  # each account's quantity, by the id that the execution has now
    bust: Counter[str]

    def quantities(self, standing: Counter[str]) -> dict[str, BookedQuantity]:
        """Gives what the accounts were booked, in a pool where they have so much in tickets that stand."""
        standing = +standing
        return {name: BookedQuantity(lots, standing[name]) for name, lots in (standing + self.bust).items()}

    def totals(self) -> dict[str, BookedQuantity]:
        standing: Counter[str] = Counter()
        for holders in self.standing.values():
            standing.update(holders)
        return self.quantities(standing)

    def count_in(self, standing: Counter[str], fills: Iterable[FillEvent]) -> Counter[str]:
        for fill in fills:
            standing.update(self.standing.get(fill.exec_id, ()))
        return standing


def booked_tickets(booking: Booking | None, facts: Facts, task: Task) -> BookedTickets:
    """Gives no tickets unless the task amends a lottery's booking by the lottery."""
    standing: dict[str, Counter[str]] = {}
    bust: Counter[str] = Counter()
    was_drawn = booking is not None and booking.settings.quantity_rule == QuantityRule.LOTTERY
    if booking and was_drawn and keeps_quantities(task.settings) and task.rules != SECOND_ENGINE:
        for account in booking.accounts:
            for ticket in account.executions:
                fill = facts.successor(ticket.exec_id)
                holders = standing.setdefault(fill.exec_id, Counter()) if fill else bust
                holders[account.id] += max(0, ticket.quantity)
    return BookedTickets(standing, bust)


NO_TICKETS = BookedTickets({}, Counter())


def in_effect(versions: Iterable[Order]) -> Iterator[tuple[int, Order]]:
    """Pairs each version with the time that it takes effect, which is never before an earlier one's."""
    since: dict[str, int] = {}
    for order in versions:
        own = EARLIEST if order.time_us is None else order.time_us
        since[order.order_id] = max(own, since.get(order.order_id, own))
        yield since[order.order_id], order


def history_of(facts: Facts, rules: str = ENGINE_VERSION) -> OrderHistory:
    """The end of a claim counts only if a trade came after one, and never by the second engine's rules."""
    history = _history(facts, set() if rules == SECOND_ENGINE else _ending_versions(facts.versions))
    first_end_us = next((period.start_us for period in history.periods if period.ended), None)
    if first_end_us is None or any(
        traded_at(facts, it)[0] >= first_end_us for it in facts.executions.values()
    ):
        return history
    return _history(facts, set())


def _ending_versions(versions: Iterable[Order]) -> set[tuple[str, int]]:
    """Names each version that completed an open order at a stated time, and those that left it complete."""
    ending = set()
    for old, new in pairwise(versions):
        if old.order_id != new.order_id or new.status != "COMPLETE":
            continue
        if (old.order_id, old.version) in ending or (old.status == "OPEN" and new.time_us is not None):
            ending.add((new.order_id, new.version))
    return ending


def _history(facts: Facts, ending: set[tuple[str, int]]) -> OrderHistory:
    history, latest = OrderHistory([], {}, []), {}
    for start_us, together in groupby(sorted(in_effect(facts.versions), key=itemgetter(0)), itemgetter(0)):
        latest.update({order.order_id: order for _, order in together})
        orders = standing_orders(latest.values())
        listed = accounts_of(orders)
        history.listed.update(listed)
        history.last_orders[:] = orders or history.last_orders
        # A change of tags alone starts no period.
        accounts = [account._replace(tags=()) for account in listed.values()]
        over = [order for order in orders if (order.order_id, order.version) in ending]
        ended: Counter[str] = Counter()
        if len(over) < len(orders):
            ended.update({name: account.ordered for name, account in accounts_of(over).items()})
        last = history.periods[-1] if history.periods else None
        if last is None or (last.accounts, last.ended) != (accounts, ended):
            history.periods.append(OrderPeriod(start_us, accounts, ended))
    return history


def traded_at(facts: Facts, fill: FillEvent) -> tuple[int, str]:
    trade = facts.trades[fill.exec_id]
    return LATEST if trade.time_us is None else trade.time_us, trade.exec_id


def cut_into_periods(
    facts: Facts, history: OrderHistory, task: Task, booked: BookedTickets = NO_TICKETS
) -> tuple[list[Pool], list[FillEvent]]:
    """Returns a pool for each period that has fills, and the fills that no period had room for.

    Where claims have ended, a period has one pool for the open orders, and one for what the others left.
    """
    cutter = _Cutter(facts, task, booked)
    ends = [*(period.start_us for period in history.periods[1:]), LATEST + 1]
    ended_before: Counter[str] = Counter()
    settled: Counter[str] = Counter()  # what each account has that counts against its ended orders
    for (start_us, accounts, ended), end_us in zip(history.periods, ends, strict=True):
        settled = (settled + (ended - ended_before)) & ended & cutter.had
        if ended:
            open_part = [
                each._replace(ordered=each.ordered - ended[each.id] + settled[each.id]) for each in accounts
            ]
            cutter.cut(open_part, start_us, end_us)
        settled.update(cutter.cut(accounts, start_us, end_us))
        settled &= ended
        ended_before = ended
    return cutter.pools, list(cutter.tape)


class _Cutter:
    """Takes pools off the front of the executions, which are in the order of their trades."""

    def __init__(self, facts: Facts, task: Task, booked: BookedTickets) -> None:
        self._facts, self._task, self._booked = facts, task, booked
        self.tape = deque(sorted(facts.executions.values(), key=lambda fill: traded_at(facts, fill)))
        self.pools: list[Pool] = []
        self.had: Counter[str] = Counter()
        # An execution's tickets count in the pool where it ends, less what the pools before took of it.
        self._ticketed: Counter[str] = Counter()

    def cut(self, accounts: Iterable[OrderedAccount], start_us: int, end_us: int) -> Mapping[str, Fixed]:
        """Makes a pool of what these accounts have room for, and returns what each gets of it."""
        tape, task, wanting, fills = self.tape, self._task, unfilled(accounts, self.had), []
        room, is_split = sum(account.ordered for account in wanting), False
        while room and tape and traded_at(self._facts, tape[0])[0] < end_us:
            fill = tape.popleft()
            if is_split := fill.quantity > room:
                tape.appendleft(fill._replace(quantity=fill.quantity - room))
                fill = fill._replace(quantity=room)
            fills.append(fill)
            room -= fill.quantity
        if not fills:
            return {}
        ticketed = self._booked.count_in(self._ticketed, fills[:-1] if is_split else fills)
        own = task._replace(
            accounts=wanting,
            levels=levels_of(fills),
            first_trade=f"{task.first_trade} {len(self.pools)}" if self.pools else task.first_trade,
            booked=self._booked.quantities(ticketed),
        )
        pool = Pool(with_carried(own, self.had), fills, None if start_us == EARLIEST else start_us)
        self.pools.append(pool)
        self.had.update(pool.sizes)
        ticketed.subtract(pool.sizes)
        self._ticketed = ticketed if is_split else Counter()
        return pool.sizes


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
