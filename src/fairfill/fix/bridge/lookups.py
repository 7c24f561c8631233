"""The bridge looks up a bust's trade, a cancelled booking, and the block of a rejected instruction.

The bridge stores nothing, since all three are on topics already. It searches a topic from its end, where
they nearly always are, in steps that grow. What it has lately seen, it also keeps in memory.
"""

from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Generic, TypeVar

from confluent_kafka import Message, murmur2
from confluent_kafka.admin import AdminClient

from fairfill.fix.amendments import lookup_key, lookup_name
from fairfill.fix.bridge.route import Route
from fairfill.kafka.headers import headers_of
from fairfill.kafka.offsets import Ranges, committed_ranges, place_of
from fairfill.kafka.reading import read_ranges
from fairfill.kafka.topics import require
from fairfill.schemas.avro.wire import Wire
from fairfill.schemas.errors import Refusal
from fairfill.schemas.events import Booking, Event, FillEvent
from fairfill.schemas.parts import joined

BLOCK_HEADER = "fairfill.block"
BOOKING_HEADER = "fairfill.booking_id"
# No transaction takes more fills than this, so a fill is always in memory or on its topic.
RECENT_FILLS = 50_000
_RECENT_TICKETS = 200_000
_BOOKING_OVERHEAD_TICKETS = 10
_FIRST_STEP = 2000
_STEP_GROWTH = 8
# A search goes this far back in each partition.
_SEARCHED_RECORDS = 2_000_000
_SEARCHED_INSTRUCTIONS = 10_000

Value = TypeVar("Value")


class _Recent(Generic[Value]):
    """Drops the oldest values once their weights add up to too much."""

    def __init__(self, room: int) -> None:
        self._room = room
        self._values: OrderedDict[str, tuple[Value, int]] = OrderedDict()

    def get(self, name: str) -> Value | None:
        if name not in self._values:
            return None
        value, _ = self._values[name]
        return value

    def put(self, name: str, value: Value, weight: int) -> None:
        _, replaced_weight = self._values.pop(name, (None, 0))
        self._values[name] = value, weight
        self._room += replaced_weight - weight
        while self._room < 0:
            _, (_, oldest_weight) = self._values.popitem(last=False)
            self._room += oldest_weight


class Lookups:
    def __init__(self, route: Route, admin: AdminClient, wire: Wire, beat: Callable[[], None]) -> None:
        self._route = route
        self._admin = admin
        self._wire = wire
        self._beat = beat
        self._fills = _Recent[dict[str, FillEvent]](RECENT_FILLS)  # Each name has a fill for each date.
        self._bookings = _Recent[Booking](_RECENT_TICKETS)

    def remember_fill(self, fill: FillEvent) -> None:
        name, day = lookup_key(fill)
        days = {day: fill} | (self._fills.get(name) or {})
        self._fills.put(name, days, len(days))

    def remember_booking(self, booking: Booking) -> None:
        tickets = sum(len(account.executions) for account in booking.accounts)
        self._bookings.put(booking.booking_id, booking, _BOOKING_OVERHEAD_TICKETS + tickets)

    def fill(self, like: FillEvent, exec_id: str) -> FillEvent | None:
        """Finds the latest fill with this id, in blocks like the given fill's and up to its trade date."""
        name, last_day = lookup_name(like, exec_id), like.key.trade_date
        found = {day: fill for day, fill in (self._fills.get(name) or {}).items() if day <= last_day}
        if last_day in found:
            return found[last_day]
        ranges = self._ranges(self._route.cluster.topics.fills)
        home = murmur2(like.key.record_key(), len(ranges))
        own = {(topic, number): span for (topic, number), span in ranges.items() if number == home}
        for records in self._search(exec_id, own, _SEARCHED_RECORDS):
            if step := self._fills_by_day(records, name, last_day):
                found |= step
                break
        return found[max(found)] if found else None

    def ended(self, cancel: Booking, record: Message) -> Booking | None:
        """Finds the booking that a CANCEL ends, among the records before the CANCEL's own."""
        booking_id = cancel.replaces or ""
        if recent := self._bookings.get(booking_id):
            return recent
        topic, number = place_of(record)
        start, _ = self._ranges(topic)[topic, number]
        before = {(topic, number): (start, record.offset() or 0)}
        parts: list[Booking] = []
        for records in self._search(booking_id, before, _SEARCHED_RECORDS):
            bookings = (each for each in self._decoded(records) if isinstance(each, Booking))
            parts = [each for each in bookings if each.booking_id == cancel.replaces] + parts
            if isinstance(whole := next(joined(parts), None), Booking):
                return whole
        return None

    def instructed(self, alloc_id: str) -> tuple[str, str] | None:
        """Finds the block and the booking id of the instruction that went out with this AllocID."""
        if self._route.dialect is None:
            return None
        ranges = self._ranges(self._route.fix_out)
        for records in self._search(f"\x0170={alloc_id}\x01", ranges, _SEARCHED_INSTRUCTIONS):
            for record in records:
                headers = dict(headers_of(record))
                block, booking_id = headers.get(BLOCK_HEADER), headers.get(BOOKING_HEADER)
                if block and booking_id:
                    return block.decode(errors="replace"), booking_id.decode(errors="replace")
        return None

    def _fills_by_day(self, records: list[Message], name: str, last_day: str) -> dict[str, FillEvent]:
        found: dict[str, FillEvent] = {}
        for event in self._decoded(records):
            if isinstance(event, FillEvent):
                its_name, day = lookup_key(event)
                if its_name == name and day <= last_day:
                    found.setdefault(day, event)  # Of two with one id, the service keeps the first.
        return found

    def _ranges(self, topic: str) -> Ranges:
        return committed_ranges(self._admin, require(self._admin, [topic]))

    def _search(self, text: str, ranges: Ranges, most: int) -> Iterator[list[Message]]:
        """Yields the committed records whose value contains the text, a step at a time, the latest first."""
        needle, near, far = text.encode(), 0, _FIRST_STEP
        while near < most and any(end - near > start for start, end in ranges.values()):
            self._beat()
            step = {place: (max(start, end - far), end - near) for place, (start, end) in ranges.items()}
            records = read_ranges(self._route.cluster.connection, self._route.group_id, step)
            yield [record for record in records if needle in (record.value() or b"")]
            near, far = far, min(most, far * _STEP_GROWTH)

    def _decoded(self, records: list[Message]) -> Iterator[Event]:
        for record in records:
            with suppress(Refusal):
                yield self._wire.decode(record.value(), headers_of(record))
