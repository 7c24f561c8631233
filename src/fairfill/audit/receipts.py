"""Says which of a block's orders came once its prices were known, going by when each was received."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Literal, TypeAlias

from fairfill.audit.arithmetic import booked_quantities
from fairfill.audit.chain import bookings_in
from fairfill.audit.periods import EARLIEST, LATEST
from fairfill.audit.trail import Trail, input_id
from fairfill.audit.verdict import Verdict
from fairfill.schemas.events import Booking, Input, Order

GRACE_S = 60

After: TypeAlias = Literal["fill", "booking"]


class Receipts:
    """An input with no time of receipt goes by the time that it claims, or else by its arrival."""

    def __init__(self, trail: Trail, verdict: Verdict, refusals: Counter[Input], grace_s: int) -> None:
        self._trail, self._verdict, self._refusals = trail, verdict, refusals
        self._grace_us = grace_s * 1_000_000
        facts = verdict.facts
        # A fill that was bust showed a price too.
        fills = facts.fills.values()
        self._first_receipt = min(_known(map(self.received, fills)), default=LATEST)
        self._first_trade = min(_known(fill.time_us for fill in fills), default=LATEST)
        self._first_fill = min(self._first_receipt, self._first_trade)
        self._first_arrival = min(_known(map(self._arrival, fills)), default=None)
        self._first_booking = min((link.arrival for link in trail.links.values()), default=None)
        self._claimed = _claimed_times(verdict)
        # Where arrivals are not known, the bookings tell which versions they were made without.
        self._booked = [each for each in bookings_in(trail) if each.booking_id in verdict.made_from]
        self._first_order = min(facts.versions, key=self._place, default=None)

    def received(self, event: Input) -> int | None:
        """Gives the time at which the input first came without being refused."""
        times = self._trail.receipts.get(event)
        if not times:
            return None
        return sorted(times)[min(self._refusals[event], len(times) - 1)] if len(times) > 1 else times[0]

    def time(self, event: Input) -> int | None:
        received = self.received(event)
        if received is not None:
            return received
        return self._claimed.get(input_id(event), event.time_us)

    def sequence(self, event: Input) -> tuple[int, int]:
        """This key sorts late inputs as they came."""
        time = self.time(event)
        return LATEST if time is None else time, self._arrival(event) or 0

    def lateness(self, order: Order) -> After | None:
        """Says what an order came after, or gives None if it came in time."""
        time, received = self.time(order), self.received(order)
        if received is not None and received <= self._first_fill < LATEST:
            return None
        # Fills often come before their block's first order, so only a time can make that one late.
        is_first = order is self._first_order
        if not is_first and self._follows_a_booking(order):
            return "booking"
        if time is not None and self._first_fill < LATEST:
            grace_us = 0 if received is None else self._grace_us
            return "fill" if time > self._first_fill + grace_us else None
        return "fill" if not is_first and _is_before(self._first_arrival, self._arrival(order)) else None

    def is_backfilled(self, order: Order) -> bool:
        """Says whether a late order came with its fills and may be older, as when a past day is loaded."""
        received = self.received(order)
        if received is None or self._first_receipt == LATEST:
            return False
        claims_to_be_late = order.time_us is not None and order.time_us > self._first_trade
        return received <= self._first_receipt + self._grace_us and not claims_to_be_late

    def known_to(self, order: Order, after: After) -> set[str]:
        """Gives the ids of the standing executions that had traded by the time that a late order came."""
        facts, time, came = self._verdict.facts, self.time(order), self._arrival(order)
        known = set()
        for name in facts.executions:
            trade = facts.trades[name]
            traded, filled = (
                min(_known((trade.time_us, self.received(trade))), default=None),
                self._arrival(trade),
            )
            goes_by_arrival = after == "booking" or time is None or traded is None
            if _is_before(traded, time) or (goes_by_arrival and _is_before(filled, came)):
                known.add(name)
        without = next((each for each in reversed(self._booked) if self._lacks(each, order)), None)
        if without and came is None:
            known.update(
                fill.exec_id for name in booked_quantities(without) if (fill := facts.successor(name))
            )
        return known

    def _arrival(self, event: Input) -> int | None:
        return self._trail.arrivals.get(input_id(event))

    def _place(self, order: Order) -> tuple[int, bool]:
        """This key puts first the order that came first, as the records or else the first booking tell."""
        arrival = self._arrival(order)
        return LATEST if arrival is None else arrival, self._follows_a_booking(order)

    def _follows_a_booking(self, order: Order) -> bool:
        arrival = self._arrival(order)
        if arrival is not None:
            return _is_before(self._first_booking, arrival)
        return bool(self._booked) and self._lacks(self._booked[0], order)

    def _lacks(self, booking: Booking, order: Order) -> bool:
        return self._verdict.made_from[booking.booking_id].get(order.order_id, 0) < order.version


def _claimed_times(verdict: Verdict) -> dict[object, int]:
    """Gives each version of an order the time that it claims, but never one before an earlier version's."""
    times: dict[object, int] = {}
    latest: dict[str, int] = {}
    for order in verdict.facts.versions:
        if order.time_us is not None:
            latest[order.order_id] = max(order.time_us, latest.get(order.order_id, EARLIEST))
            times[input_id(order)] = latest[order.order_id]
    return times


def _is_before(one: int | None, other: int | None) -> bool:
    return one is not None and other is not None and one < other


def _known(times: Iterable[int | None]) -> Iterator[int]:
    return (time for time in times if time is not None)
