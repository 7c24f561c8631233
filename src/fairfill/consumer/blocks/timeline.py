"""How a block's orders stood over time. A version that changes the accounts' claims starts a period."""

from collections import Counter
from collections.abc import Iterable
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

from fairfill.consumer.blocks.orders import Orders, OrderTotals
from fairfill.engine.decimals import Fixed
from fairfill.engine.task import OrderedAccount
from fairfill.engine.weights import WeightedOrder
from fairfill.schemas.events import Order
from fairfill.schemas.times import MIN_TIME_US

_EARLIEST = MIN_TIME_US - 1


class Period(NamedTuple):
    start_us: int
    accounts: tuple[OrderedAccount, ...]
    """They are in order of id, and have no tags, since a change of tags starts no period."""
    ended: tuple[tuple[str, Fixed], ...] = ()
    """What each account has ordered in orders whose claim has ended, while another order's has not."""
    is_leftover: bool = False
    """A period with ended orders is listed twice: for the open orders, and then for what the others left."""
    orders: tuple[WeightedOrder, ...] = ()
    """The orders of weighted accounts, by id. They say for themselves which have ended."""


class Timeline:
    """A version takes effect at its time, but never before an earlier version of its order.

    So one that lacks a time, or has a wrong one, cannot reach back past what was ordered before it.
    """

    def __init__(self, versions: Iterable[Order]) -> None:
        # The first list passes over the ends of claims, which matter only once a trade has followed one.
        self.periods = [Period(_EARLIEST, ())]
        self.periods_with_ends = list(self.periods)
        self.first_end_us: int | None = None
        # These outlast a withdrawal: the last totals with accounts, and each account as last listed.
        self.last_totals = OrderTotals()
        self.listed: dict[str, OrderedAccount] = {}
        self._orders = Orders()
        self._ended_orders: set[str] = set()
        self._ended: Counter[str] = Counter()
        self._now_us = _EARLIEST
        self._since: dict[str, int] = {}
        timed = []
        for order in sorted(versions, key=lambda order: order.version):
            self._since[order.order_id] = since = self._takes_effect(order)
            timed.append((since, order.order_id, order.version, order))
        for since, together in groupby(sorted(timed), key=itemgetter(0)):
            self._enter([order for *_, order in together], since)

    def extend(self, order: Order) -> bool:
        """Takes a version that follows all the others, as most do. False asks for a new timeline."""
        known, since = self._orders.latest.get(order.order_id), self._takes_effect(order)
        if since <= self._now_us or (known and known.version > order.version):
            return False
        self._since[order.order_id] = since
        self._enter([order], since)
        return True

    def _takes_effect(self, order: Order) -> int:
        stated = _EARLIEST if order.time_us is None else order.time_us
        return max(stated, self._since.get(order.order_id, _EARLIEST))

    def _enter(self, versions: Iterable[Order], since: int) -> None:
        """Applies the versions that take effect at one moment."""
        for order in versions:
            self._note_end(order)
            self._orders.put(order)
        self._now_us = since
        totals = self._orders.totals
        # An account that has not changed keeps its object, so that a period costs it only a reference.
        accounts = () if totals.disagree else tuple(map(self._as_listed, totals.accounts))
        if accounts:
            self.last_totals = totals
            self.listed |= {account.id: account for account in accounts}
        if totals.has_tags:
            accounts = tuple(account._replace(tags=()) for account in accounts)
        if totals.is_weighted or totals.disagree:
            period = Period(since, accounts, orders=self._weighted_orders() if accounts else ())
            _begin(self.periods, period)
            _begin(self.periods_with_ends, period)
            return
        _begin(self.periods, Period(since, accounts))
        # Once every claim has ended, none comes before another, and a late fill needs no period of its own.
        ended = tuple(sorted((+self._ended).items())) if self._ended.total() < totals.ordered else ()
        _begin(self.periods_with_ends, Period(since, accounts, ended))
        if ended and self.first_end_us is None:
            self.first_end_us = since

    def _weighted_orders(self) -> tuple[WeightedOrder, ...]:
        orders = sorted(self._orders.weighted.values())
        if all(order.id in self._ended_orders for order in orders):
            return tuple(orders)
        return tuple(order._replace(has_ended=order.id in self._ended_orders) for order in orders)

    def _note_end(self, order: Order) -> None:
        """An open order that is completed at a stated time has no claim for as long as it stays complete."""
        before = self._orders.latest.get(order.order_id)
        if before is None:
            return
        had_ended = order.order_id in self._ended_orders
        if had_ended:
            self._ended_orders.remove(order.order_id)
            self._ended.subtract({account.id: account.ordered for account in before.accounts})
        may_end = had_ended or (before.status == "OPEN" and order.time_us is not None)
        if may_end and order.status == "COMPLETE":
            self._ended_orders.add(order.order_id)
            self._ended.update({account.id: account.ordered for account in order.accounts})

    def _as_listed(self, account: OrderedAccount) -> OrderedAccount:
        listed = self.listed.get(account.id, account)
        return listed if listed == account else account


def _begin(periods: list[Period], period: Period) -> None:
    while periods and periods[-1].start_us == period.start_us:
        periods.pop()
    if periods and periods[-1]._replace(start_us=period.start_us, is_leftover=False) == period:
        return
    periods.append(period)
    if period.ended:
        periods.append(period._replace(is_leftover=True))
