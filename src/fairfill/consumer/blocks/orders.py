"""A block's orders, and what those that stand ask for together."""

from bisect import bisect_left, insort
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

from fairfill.engine.decimals import Fixed
from fairfill.engine.task import OrderedAccount, Settings
from fairfill.schemas.events import Order
from fairfill.schemas.money import NO_TERMS, Terms

_Subject: TypeAlias = tuple[str, str | None]
"""A field of the block, or of one account."""
_SETTINGS = tuple(field for field in Settings._fields if field in Order._fields)


@dataclass(frozen=True, slots=True)
class OrderTotals:
    accounts: tuple[OrderedAccount, ...] = ()  # by id
    ordered: Fixed = 0
    complete: bool = False  # there is a standing order, and every one is COMPLETE
    stated_executed: Fixed = 0
    settings: tuple[tuple[str, Any], ...] = ()  # those that the orders state, by name
    terms: Terms = NO_TERMS
    currencies: frozenset[str] = frozenset()
    tagged: bool = False  # an account has tags


class Orders:
    """Keeps running totals, so that an order costs no more when the block has thousands of others."""

    __slots__ = ("_currencies", "_open", "_ordered", "_stated", "_stated_executed", "_totals", "latest")

    def __init__(self, orders: Iterable[Order] = ()) -> None:
        self.latest: dict[str, Order] = {}  # withdrawn ones too, so that an older version stays ignored
        # The rest are of the standing orders.
        self._ordered: dict[str, Fixed] = {}  # by account
        self._stated: dict[_Subject, list[tuple[str, Any]]] = {}  # (order_id, value), rising
        self._stated_executed: list[Fixed] = []  # rising
        self._currencies: Counter[str | None] = Counter()
        self._open = 0
        self._totals: OrderTotals | None = None
        for order in orders:
            self.put(order)

    def put(self, order: Order) -> None:
        if before := _if_standing(self.latest.get(order.order_id)):
            self._take_out(before)
        if _if_standing(order):
            self._count_in(order)
        self.latest[order.order_id] = order
        self._totals = None

    def accounts_after(self, order: Order) -> int:
        """How many accounts the block would have with this order in it."""
        before, after = _asked(self.latest.get(order.order_id)), _asked(order)
        leaving = sum(self._ordered[name] == before[name] for name in before.keys() - after.keys())
        return len(self._ordered) - leaving + sum(name not in self._ordered for name in after)

    @property
    def totals(self) -> OrderTotals:
        if self._totals is None:
            self._totals = self._added_up() if self._ordered else OrderTotals()
        return self._totals

    def _count_in(self, order: Order) -> None:
        self._open += order.status == "OPEN"
        self._currencies[order.currency] += 1
        insort(self._stated_executed, order.block_executed_quantity or 0)
        for account in order.accounts:
            self._ordered[account.id] = self._ordered.get(account.id, 0) + account.ordered
        for subject, value in _statements(order):
            insort(self._stated.setdefault(subject, []), (order.order_id, value))

    def _take_out(self, order: Order) -> None:
        self._open -= order.status == "OPEN"
        self._currencies[order.currency] -= 1
        del self._stated_executed[bisect_left(self._stated_executed, order.block_executed_quantity or 0)]
        for account in order.accounts:
            self._ordered[account.id] -= account.ordered
            if not self._ordered[account.id]:
                del self._ordered[account.id]
        for subject, value in _statements(order):
            stated = self._stated[subject]
            del stated[bisect_left(stated, (order.order_id, value))]
            if not stated:
                del self._stated[subject]

    def _ruling(self, field: str, account_id: str | None = None) -> Any:
        """The first order by id that states a thing rules it."""
        stated = self._stated.get((field, account_id))
        return stated[0][1] if stated else None

    def _added_up(self) -> OrderTotals:
        ruling = self._ruling
        accounts = tuple(
            OrderedAccount(
                name,
                ordered,
                ruling("priority", name),
                ruling("house", name),
                ruling("minimum", name),
                ruling("tags", name) or (),
            )
            for name, ordered in sorted(self._ordered.items())
        )
        return OrderTotals(
            accounts=accounts,
            ordered=sum(self._ordered.values()),
            complete=not self._open,
            stated_executed=self._stated_executed[-1],
            settings=tuple((field, value) for field in _SETTINGS if (value := ruling(field)) is not None),
            terms=Terms(**{field: value for field in Terms._fields if (value := ruling(field)) is not None}),
            currencies=frozenset(code for code, orders in self._currencies.items() if code and orders),
            tagged=any(account.tags for account in accounts),
        )


def _if_standing(order: Order | None) -> Order | None:
    return order if order and order.status != "WITHDRAWN" else None


def _asked(order: Order | None) -> dict[str, Fixed]:
    standing = _if_standing(order)
    return {account.id: account.ordered for account in standing.accounts} if standing else {}


def _statements(order: Order) -> Iterator[tuple[_Subject, object]]:
    for field in (*_SETTINGS, *Terms._fields):
        if (value := getattr(order, field)) is not None and value != ():
            yield (field, None), value
    for account in order.accounts:
        for field in ("priority", "house", "minimum", "tags"):
            if (value := getattr(account, field)) is not None and value != ():
                yield (field, account.id), value
