"""What the bridge must look up: a bust's trade, a cancelled booking, or the block of a rejected instruction.

The bridge stores nothing, since all three are on topics already. It searches a topic from its end, where
they nearly always are, in steps that grow. What it has lately seen, it also keeps in memory.
"""

from collections import OrderedDict
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Generic, TypeVar

from confluent_kafka import Message, murmur2
from confluent_kafka.admin import AdminClient

from fairfill.fix.amendments import filed, name_of
from fairfill.fix.bridge.route import Route
from fairfill.kafka.headers import headers_of
from fairfill.kafka.reading import Place, committed_ranges, place_of, read_ranges
from fairfill.kafka.topics import require
from fairfill.schemas.avro.wire import Wire
from fairfill.schemas.errors import Refusal
from fairfill.schemas.events import Booking, Event, FillEvent
from fairfill.schemas.parts import joined

BLOCK_HEADER, BOOKING_HEADER = "fairfill.block", "fairfill.booking_id"
# More than one transaction takes, so that a fill is always here or on its topic.
RECENT_FILLS = 50_000
_RECENT_TICKETS, _TICKETS_A_BOOKING = 200_000, 10
_FIRST_STEP, _GROWTH = 2000, 8
_SEARCHED_RECORDS, _SEARCHED_INSTRUCTIONS = 2_000_000, 10_000  # of each partition


Value = TypeVar("Value")


class _Recent(Generic[Value]):
    """Drops the oldest values once their weights add up to too much."""

    def __init__(self, room: int) -> None:
        self._room = room
        self._values: OrderedDict[str, tuple[Value, int]] = OrderedDict()

    def get(self, name: str) -> Value | None:
        return self._values.get(name, (None,))[0]

    def put(self, name: str, value: Value, weight: int) -> None:
        self._room += self._values.pop(name, (None, 0))[1] - weight
        self._values[name] = value, weight
        while self._room < 0:
            self._room += self._values.popitem(last=False)[1][1]


class History:
    def __init__(self, route: Route, admin: AdminClient, wire: Wire, beat: Callable[[], None]) -> None:
        self._route, self._admin, self._wire, self._beat = route, admin, wire, beat
        self._fills = _Recent[dict[str, FillEvent]](RECENT_FILLS)  # by name, then by date
        self._bookings = _Recent[Booking](_RECENT_TICKETS)

    def remember_fill(self, fill: FillEvent) -> None:
        name, day = filed(fill)
        days = {day: fill} | (self._fills.get(name) or {})
        self._fills.put(name, days, len(days))

    def remember_booking(self, booking: Booking) -> None:
        tickets = sum(len(account.executions) for account in booking.accounts)
        self._bookings.put(booking.booking_id, booking, _TICKETS_A_BOOKING + tickets)

    def fill(self, like: FillEvent, exec_id: str) -> FillEvent | None:
        """As `amendments.Find`."""
        name, last_day = name_of(like, exec_id), like.key.trade_date
        found = {day: fill for day, fill in (self._fills.get(name) or {}).items() if day <= last_day}
        if last_day in found:
            return found[last_day]
        ranges = self._ranges(self._route.cluster.topics.fills)
        home = murmur2(like.key.record_key(), len(ranges))
        own = {place: span for place, span in ranges.items() if place[1] == home}
        for records in self._holding(exec_id, own, _SEARCHED_RECORDS):
            fills = [(filed(each), each) for each in self._decoded(records) if isinstance(each, FillEvent)]
            # Of two with one id, the service keeps the first.
            if step := {day: fill for (its, day), fill in reversed(fills) if its == name and day <= last_day}:
                found |= step
                break
        return found[max(found)] if found else None

    def ended(self, cancel: Booking, record: Message) -> Booking | None:
        """The booking that this record cancels."""
        if recent := self._bookings.get(cancel.replaces or ""):
            return recent
        place, parts = place_of(record), list[Booking]()
        before = {place: (self._ranges(place[0])[place][0], record.offset() or 0)}
        for records in self._holding(cancel.replaces or "", before, _SEARCHED_RECORDS):
            bookings = (each for each in self._decoded(records) if isinstance(each, Booking))
            parts[:0] = (each for each in bookings if each.booking_id == cancel.replaces)
            if isinstance(whole := next(joined(parts), None), Booking):
                return whole
        return None

    def instructed(self, alloc_id: str) -> tuple[str, str] | None:
        """The block and the booking id of the instruction that went out with this AllocID."""
        ranges = self._ranges(self._route.fix_out) if self._route.dialect else {}
        for records in self._holding(f"\x0170={alloc_id}\x01", ranges, _SEARCHED_INSTRUCTIONS):
            for headers in (dict(headers_of(record)) for record in records):
                if headers.get(BLOCK_HEADER) and headers.get(BOOKING_HEADER):
                    block, booking_id = (headers[name] for name in (BLOCK_HEADER, BOOKING_HEADER))
                    return block.decode(errors="replace"), booking_id.decode(errors="replace")
        return None

    def _ranges(self, topic: str) -> dict[Place, tuple[int, int]]:
        return committed_ranges(self._admin, require(self._admin, [topic]))

    def _holding(
        self, text: str, ranges: Mapping[Place, tuple[int, int]], most: int
    ) -> Iterator[list[Message]]:
        """The committed records whose value holds the text, a step at a time, the latest step first."""
        needle, near, far = text.encode(), 0, _FIRST_STEP
        while near < most and any(end - near > start for start, end in ranges.values()):
            self._beat()
            step = {place: (max(start, end - far), end - near) for place, (start, end) in ranges.items()}
            records = read_ranges(self._route.cluster.connection, self._route.group_id, step)
            yield [record for record in records if needle in (record.value() or b"")]
            near, far = far, min(most, far * _GROWTH)

    def _decoded(self, records: list[Message]) -> Iterator[Event]:
        for record in records:
            with suppress(Refusal):
                yield self._wire.decode(record.value(), headers_of(record))
