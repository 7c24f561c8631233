"""Finds lost reports by their orders' CumQty (14).

A fill of 100 that brings CumQty to 300 accounts for the stretch from 200 to 300, and any other report for a
single point. What lies between two stretches has traded, and no report of it has come.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TypeAlias

from fairfill.engine.decimals import Fixed, to_text
from fairfill.fix.numbers import number
from fairfill.schemas.errors import Refusal, quoted

_OrderKey: TypeAlias = tuple[str | None, str | None, str | None, str | None]

_MOST_ORDERS = 20_000
_LONG_LIVED = ("1", "6")  # These codes of TimeInForce (59) let an order fill on earlier days.


@dataclass(slots=True)
class _Progress:
    edges: list[Fixed]  # Each stretch has its start and then its end here, in rising order.
    may_predate: bool
    has_fill: bool = False
    # Senders differ on what a bust or a correction does to CumQty, so after one no new gap is believed.
    is_amended: bool = False


class CumQtyCheck:
    def __init__(self) -> None:
        self._orders: dict[_OrderKey, _Progress] = {}
        self._room = _MOST_ORDERS
        self._has_forgotten = False

    def add(self, values: Mapping[str, str], quantity: Fixed) -> str | None:
        """Takes a report that traded `quantity`, which may be 0. It words any gap that the report opens."""
        try:
            end = number("", values.get("14"))
        except Refusal:
            return None
        start, key = end - quantity, _key(values)
        if start < 0:
            return None
        if (order := self._orders.get(key)) is None:
            may_predate = self._has_forgotten or values.get("59") in _LONG_LIVED
            self._start(key, _Progress([start, end], may_predate, has_fill=quantity > 0))
            return None
        edges, highest = order.edges, order.edges[-1]
        if quantity:
            order.has_fill = True
        if start == highest:
            edges[-1] = end
            return None
        if edges[-2] <= start and end <= highest:
            return None
        if order.is_amended and (start > highest or end < edges[0]):
            return None
        low, high = bisect_left(edges, start), bisect_right(edges, end)
        # An odd place is inside a stretch, which then keeps its own edge.
        edges[low:high] = [edge for edge, at in ((start, low), (end, high)) if at % 2 == 0]
        return _gap(key, highest, start) if start > highest else None

    def amend(self, values: Mapping[str, str]) -> None:
        if order := self._orders.get(_key(values)):
            order.is_amended = True

    def gaps(self) -> Iterator[str]:
        """Words the first gap of each order that has one left."""
        for key, order in self._orders.items():
            if len(order.edges) > 2:
                yield _gap(key, order.edges[1], order.edges[2])

    def late_starts(self) -> Iterator[str]:
        """Words each order that had traded before its first report here."""
        for (_, order_id, _, _), order in self._orders.items():
            if order.edges[0] and order.has_fill and not order.may_predate:
                yield (
                    f"by its CumQty (14), order {quoted(order_id)} had traded {to_text(order.edges[0])} "
                    "before its first report here"
                )

    def _start(self, key: _OrderKey, order: _Progress) -> None:
        if key[1] is None:
            return
        if len(self._orders) >= self._room:
            self._forget()
        self._orders[key] = order

    def _forget(self) -> None:
        """Drops the older half of the orders, but for those with a gap."""
        for key in list(self._orders)[: -_MOST_ORDERS // 2]:
            if len(self._orders[key].edges) == 2:
                del self._orders[key]
        self._room = len(self._orders) + max(len(self._orders), _MOST_ORDERS // 2)
        self._has_forgotten = True


def _key(values: Mapping[str, str]) -> _OrderKey:
    get = values.get
    return get("49"), get("37"), get("55"), get("54")


def _gap(key: _OrderKey, start: Fixed, end: Fixed) -> str:
    _, order_id, _, _ = key
    return (
        f"the CumQty (14) of order {quoted(order_id)} goes from {to_text(start)} to {to_text(end)} "
        f"with no report of those {to_text(end - start)}"
    )
