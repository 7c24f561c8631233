"""Cuts a block's executions into the pools that `as-traded` shares, one for each period of its orders."""

from collections import Counter, deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import groupby, pairwise
from math import ceil
from operator import itemgetter
from typing import NamedTuple

from fairfill.audit.facts import Facts, accounts_of, disagree, levels_of, standing_orders, weights_over
from fairfill.engine.decimals import Fixed
from fairfill.engine.quantities import why_unplaced, with_carried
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


class WeightedClaim(NamedTuple):
    order: Order  # with nothing but its id, its quantity and its accounts' weights
    has_ended: bool  # while another order's claim has not


class OrderPeriod(NamedTuple):
    start_us: int
    accounts: list[OrderedAccount]
    ended: Counter[str]  # what each account orders in orders whose claim has ended, unless every claim has
    weighted: Sequence[WeightedClaim] = ()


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
    every_ending = _ending_versions(facts.versions)
    for start_us, together in groupby(sorted(in_effect(facts.versions), key=itemgetter(0)), itemgetter(0)):
        latest.update({order.order_id: order for _, order in together})
        orders = standing_orders(latest.values())
        if disagree(orders):
            orders = []
        listed = accounts_of(orders)
        history.listed.update(listed)
        history.last_orders[:] = orders or history.last_orders
        # A change of tags alone starts no period.
        accounts = [account._replace(tags=()) for account in listed.values()]
        over = [order for order in orders if (order.order_id, order.version) in ending]
        ended: Counter[str] = Counter()
        weighted = _weighted_claims(orders, every_ending)
        if len(over) < len(orders) and not weighted:
            ended.update({name: account.ordered for name, account in accounts_of(over).items()})
        last = history.periods[-1] if history.periods else None
        if last is None or (last.accounts, last.ended, last.weighted) != (accounts, ended, weighted):
            history.periods.append(OrderPeriod(start_us, accounts, ended, weighted))
    return history


def _weighted_claims(orders: Sequence[Order], ending: set[tuple[str, int]]) -> list[WeightedClaim]:
    over = {order.order_id for order in orders if (order.order_id, order.version) in ending}
    claims = []
    for order in (order for order in orders if order.is_weighted):
        weights = tuple(OrderedAccount(each.id, 0, weight=each.weight) for each in order.accounts)
        bare = Order(order.key, order.order_id, weights, quantity=order.quantity)
        claims.append(WeightedClaim(bare, order.order_id in over and len(over) < len(orders)))
    return claims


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
    for (start_us, accounts, ended, weighted), end_us in zip(history.periods, ends, strict=True):
        settled = (settled + (ended - ended_before)) & ended & cutter.had
        if ended:
            open_part = [
                each._replace(ordered=each.ordered - ended[each.id] + settled[each.id]) for each in accounts
            ]
            cutter.cut(open_part, start_us, end_us)
        settled.update(cutter.cut(accounts, start_us, end_us, weighted))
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
        self._filled: Counter[str] = Counter()  # what each weighted order has had
        # An execution's tickets count in the pool where it ends, less what the pools before took of it.
        self._ticketed: Counter[str] = Counter()

    def cut(
        self,
        accounts: Iterable[OrderedAccount],
        start_us: int,
        end_us: int,
        weighted: Sequence[WeightedClaim] = (),
    ) -> Mapping[str, Fixed]:
        """Makes a pool of what these accounts have room for, and returns what each gets of it."""
        task, wanting = self._task, unfilled(accounts, self.had, self._task.key.is_buy)
        room = sum(account.ordered for account in wanting)
        if weighted:
            size = sum(claim.order.quantity or self._facts.executed for claim in weighted)
            room = max(0, size - self.had.total())
        fills, rest = self._next_fills(room, end_us)
        if not fills:
            return {}
        quantity = sum(fill.quantity for fill in fills)
        sized = self._sized(weighted, quantity)
        if weights := weights_over(sized):
            wanting = [each._replace(weight=weights[each.id]) for each in wanting if each.id in weights]
        ticketed = self._booked.count_in(Counter(self._ticketed), fills[:-1] if rest else fills)
        own = task._replace(
            accounts=wanting,
            levels=levels_of(fills),
            first_trade=f"{task.first_trade} {len(self.pools)}" if self.pools else task.first_trade,
            booked=self._booked.quantities(ticketed),
            quantity=None,
        )
        pool = Pool(with_carried(own, self.had), fills, None if start_us == EARLIEST else start_us)
        if why_unplaced(pool.task):
            return {}  # The executions stay on the tape, for the next period.
        for _ in fills:
            self.tape.popleft()
        if rest:
            self.tape.appendleft(rest)
        self.pools.append(pool)
        self.had.update(pool.sizes)
        whole = sum(size for _, size in sized)
        self._filled.update({order.order_id: size * quantity // whole for order, size in sized})
        ticketed.subtract(pool.sizes)
        self._ticketed = ticketed if rest else Counter()
        return pool.sizes

    def _next_fills(self, room: Fixed, end_us: int) -> tuple[list[FillEvent], FillEvent | None]:
        """Gives the executions that fit, and the rest of the last one if only a part of it does."""
        fills: list[FillEvent] = []
        for fill in self.tape:
            if not room or traded_at(self._facts, fill)[0] >= end_us:
                break
            if fill.quantity > room:
                return [*fills, fill._replace(quantity=room)], fill._replace(quantity=fill.quantity - room)
            fills.append(fill)
            room -= fill.quantity
        return fills, None

    def _sized(self, claims: Sequence[WeightedClaim], quantity: Fixed) -> list[tuple[Order, Fixed]]:
        """Open orders share a pool by what they lack, and those that have ended share what is beyond that."""
        if len(claims) <= 1:
            return [(claim.order, quantity) for claim in claims]
        lacks = {claim: (claim.order.quantity or 0) - self._filled[claim.order.order_id] for claim in claims}
        sized = [(claim.order, lack) for claim, lack in lacks.items() if lack > 0 and not claim.has_ended]
        ended = [(claim.order, lack) for claim, lack in lacks.items() if lack > 0 and claim.has_ended]
        if (beyond := quantity - sum(size for _, size in sized)) > 0:
            part = Fraction(beyond, sum(lack for _, lack in ended))
            sized += [(order, ceil(lack * part)) for order, lack in ended]
        return sized


def unfilled(
    accounts: Iterable[OrderedAccount], had: Mapping[str, Fixed], is_buy: bool
) -> list[OrderedAccount]:
    """Takes what each account has had off its order, minimum and position, and drops those that are full."""
    left = []
    for account in accounts:
        has, least = had.get(account.id, 0), account.minimum or 0
        account = account._replace(minimum=least - has if least > has else None)
        if account.position:
            left.append(account._replace(position=account.position + (has if is_buy else -has)))
        elif account.weight:
            left.append(account)
        elif has < account.ordered:
            left.append(account._replace(ordered=account.ordered - has))
    return left


def sizes_over(pools: Iterable[Pool]) -> Counter[str]:
    sizes: Counter[str] = Counter()
    for pool in pools:
        sizes.update(pool.sizes)
    return sizes
