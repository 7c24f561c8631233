"""How a block's orders stood over time. Each version that changes the accounts starts a period."""

from collections.abc import Iterable
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

from fairfill.consumer.blocks.orders import Orders, OrderTotals
from fairfill.engine.task import OrderedAccount
from fairfill.schemas.events import Order
from fairfill.schemas.times import MIN_TIME_US

_EARLIEST = MIN_TIME_US - 1


class Period(NamedTuple):
    start_us: int
    accounts: tuple[OrderedAccount, ...]
    """They are in order of id, and have no tags, since a change of tags starts no period."""


class Timeline:
    """A version takes effect at its time, but never before an earlier version of its order.

    So one that lacks a time, or has a wrong one, cannot reach back past what was ordered before it.
    """

    def __init__(self, versions: Iterable[Order]) -> None:
        self.periods = [Period(_EARLIEST, ())]
        # These outlast a withdrawal: the last totals with accounts, and each account as last listed.
        self.last_totals = OrderTotals()
        self.listed: dict[str, OrderedAccount] = {}
        self._orders = Orders()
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
            self._orders.put(order)
        self._now_us = since
        totals = self._orders.totals
        # An account that has not changed keeps its object, so that a period costs it only a reference.
        accounts = tuple(map(self._as_listed, totals.accounts))
        if accounts:
            self.last_totals = totals
            self.listed |= {account.id: account for account in accounts}
        if totals.has_tags:
            accounts = tuple(account._replace(tags=()) for account in accounts)
        if self.periods[-1].start_us == since:
            self.periods.pop()
        if not self.periods or self.periods[-1].accounts != accounts:
            self.periods.append(Period(since, accounts))

    def _as_listed(self, account: OrderedAccount) -> OrderedAccount:
        listed = self.listed.get(account.id, account)
        return listed if listed == account else account
