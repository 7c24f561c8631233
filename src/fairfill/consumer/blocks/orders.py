"""A block's orders, and what those that stand ask for together."""

from bisect import bisect_left, insort
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

from fairfill.engine.decimals import Fixed
from fairfill.engine.task import OrderedAccount, Settings
from fairfill.engine.weights import WeightedOrder, claims_of
from fairfill.schemas.events import Order
from fairfill.schemas.money import NO_TERMS, Terms

_Subject: TypeAlias = tuple[str, str | None]
"""The name of a field, and the account that it is of, or None for a field of the block."""

# The lists come from the types, so that a field which one of them gains cannot be left behind here.
_SETTINGS = tuple(name for name in Settings._fields if name in Order._fields)
_ACCOUNT_DEFAULTS = OrderedAccount._field_defaults


@dataclass(frozen=True, slots=True)
class OrderTotals:
    """What the standing orders ask for together."""

    accounts: tuple[OrderedAccount, ...] = ()
    """They are in order of id."""
    ordered: Fixed = 0
    is_complete: bool = False
    """An order stands, and every one that does is COMPLETE."""
    stated_executed: Fixed = 0
    """The greatest `block_executed_quantity` that an order states."""
    settings: tuple[tuple[str, Any], ...] = ()
    """The name and value of each setting that an order states."""
    terms: Terms = NO_TERMS
    currencies: frozenset[str] = frozenset()
    has_tags: bool = False
    """An account has tags."""
    is_weighted: bool = False
    """An order has weights. Its `quantity` counts in `ordered`, and its accounts have ordered nothing."""
    is_unsized: bool = False
    """A weighted order has no quantity, and so takes whatever is filled."""
    disagree: bool = False
    """Weights stand beside quantities, or an order with no size beside another, so nothing can be shared."""

    def has_room_for(self, executed: Fixed) -> bool:
        return self.is_unsized or executed <= self.ordered


class Orders:
    """Keeps running totals, so that an order costs no more when the block has thousands of others."""

    __slots__ = (
        "_currencies",
        "_open",
        "_ordered",
        "_stated",
        "_stated_executed",
        "_totals",
        "_unsized",
        "_weighted_size",
        "latest",
        "weighted",
    )

    def __init__(self, orders: Iterable[Order] = ()) -> None:
        # A withdrawn order stays here, so that an older version of it is still passed over.
        self.latest: dict[str, Order] = {}
        # The rest count only the orders that stand. Each list is sorted, and a statement sorts by its order.
        # What a weighted account orders here is its part of its orders' quantities.
        self._ordered: dict[str, Fixed] = {}
        self.weighted: dict[str, WeightedOrder] = {}
        self._weighted_size: Fixed = 0
        self._unsized = 0
        self._stated: dict[_Subject, list[tuple[str, Any]]] = {}
        self._stated_executed: list[Fixed] = []
        self._currencies: Counter[str | None] = Counter()
        self._open = 0
        self._totals: OrderTotals | None = None
        for order in orders:
            self.put(order)

    def put(self, order: Order) -> None:
        before = self.latest.get(order.order_id)
        if before and _stands(before):
            self._take_out(before)
        if _stands(order):
            self._count_in(order)
        self.latest[order.order_id] = order
        self._totals = None

    def standing(self) -> list[Order]:
        return [order for order in self.latest.values() if _stands(order)]

    def accounts_after(self, order: Order) -> int:
        """Says how many accounts the block would have with this order in it."""
        before, after = _quantities(self.latest.get(order.order_id)), _quantities(order)
        leaving = [name for name in before.keys() - after.keys() if self._ordered[name] == before[name]]
        joining = [name for name in after if name not in self._ordered]
        return len(self._ordered) - len(leaving) + len(joining)

    @property
    def totals(self) -> OrderTotals:
        if self._totals is None:
            self._totals = self._added_up() if self._ordered else OrderTotals()
        return self._totals

    def _count_in(self, order: Order) -> None:
        if order.status == "OPEN":
            self._open += 1
        self._currencies[order.currency] += 1
        insort(self._stated_executed, order.block_executed_quantity or 0)
        if order.is_weighted:
            self.weighted[order.order_id] = WeightedOrder(order.order_id, order.quantity, _weights(order))
            self._count_size(order, 1)
        for name, quantity in _quantities(order).items():
            self._ordered[name] = self._ordered.get(name, 0) + quantity
        for subject, value in _statements(order):
            insort(self._stated.setdefault(subject, []), (order.order_id, value))

    def _take_out(self, order: Order) -> None:
        if order.status == "OPEN":
            self._open -= 1
        self._currencies[order.currency] -= 1
        del self._stated_executed[bisect_left(self._stated_executed, order.block_executed_quantity or 0)]
        if self.weighted.pop(order.order_id, None):
            self._count_size(order, -1)
        for name, quantity in _quantities(order).items():
            self._ordered[name] -= quantity
            if not self._ordered[name]:
                del self._ordered[name]
        for subject, value in _statements(order):
            stated = self._stated[subject]
            del stated[bisect_left(stated, (order.order_id, value))]
            if not stated:
                del self._stated[subject]

    def _count_size(self, order: Order, sign: int) -> None:
        if order.quantity is None:
            self._unsized += sign
        else:
            self._weighted_size += sign * order.quantity

    def _first_stated(self, names: Iterable[str], account_id: str | None = None) -> dict[str, Any]:
        """Gives each of these fields that an order states, as the first such order by id states it."""
        return {name: stated[0][1] for name in names if (stated := self._stated.get((name, account_id)))}

    def _added_up(self) -> OrderTotals:
        accounts = tuple(
            OrderedAccount(name, ordered, **self._first_stated(_ACCOUNT_DEFAULTS, name))
            for name, ordered in sorted(self._ordered.items())
        )
        totals = OrderTotals(
            accounts=accounts,
            ordered=sum(self._ordered.values()),
            is_complete=not self._open,
            stated_executed=self._stated_executed[-1],
            settings=tuple(self._first_stated(_SETTINGS).items()),
            terms=Terms(**self._first_stated(Terms._fields)),
            currencies=frozenset(code for code, orders in self._currencies.items() if code and orders),
            has_tags=any(account.tags for account in accounts),
        )
        return self._with_weights(totals) if self.weighted else totals

    def _with_weights(self, totals: OrderTotals) -> OrderTotals:
        """One order keeps its own weights. Those of several are their accounts' parts of the quantities."""
        standing = len(self._stated_executed)
        if standing > len(self.weighted) or (standing > 1 and self._unsized):
            accounts = tuple(each._replace(ordered=0, weight=None, position=None) for each in totals.accounts)
            return replace(totals, accounts=accounts, ordered=0, disagree=True)
        accounts = tuple(
            each._replace(ordered=0, weight=each.ordered if standing > 1 else each.weight)
            for each in totals.accounts
        )
        return replace(
            totals,
            accounts=accounts,
            ordered=self._weighted_size,
            is_weighted=True,
            is_unsized=bool(self._unsized),
        )


def _stands(order: Order) -> bool:
    return order.status != "WITHDRAWN"


def _quantities(order: Order | None) -> dict[str, Fixed]:
    if order is None or not _stands(order):
        return {}
    if order.is_weighted:
        return dict(claims_of(_weights(order), order.quantity or 0))
    return {account.id: account.ordered for account in order.accounts}


def _weights(order: Order) -> tuple[tuple[str, Fixed], ...]:
    return tuple((account.id, account.weight or 0) for account in order.accounts)


def _statements(order: Order) -> Iterator[tuple[_Subject, object]]:
    """Gives all that the order states but its quantities. A null or an empty list states nothing."""
    for name in (*_SETTINGS, *Terms._fields):
        if (value := getattr(order, name)) is not None and value != ():
            yield (name, None), value
    for account in order.accounts:
        for name in _ACCOUNT_DEFAULTS:
            if (value := getattr(account, name)) is not None and value != ():
                yield (name, account.id), value
