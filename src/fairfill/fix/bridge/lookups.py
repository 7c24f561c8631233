"""The bridge looks up a bust's trade, a block's instrument, a cancelled booking, and what it has sent.

The bridge stores nothing, since all these are on topics already, where an index finds them. What it has
lately seen, it also keeps in memory.
"""

import json
import re
from collections import OrderedDict
from itertools import islice
from typing import Generic, TypeVar

from confluent_kafka import Message, murmur2
from confluent_kafka.admin import AdminClient

from fairfill.engine.key import BlockKey
from fairfill.fix.amendments import MOST_ALIASED
from fairfill.fix.bridge.index import Index, ReadRanges
from fairfill.fix.bridge.route import Route
from fairfill.fix.ids import aliases, lookup_key, lookup_name
from fairfill.fix.instruments import Instrument, is_described
from fairfill.kafka.headers import headers_of
from fairfill.kafka.offsets import Place, Ranges, committed_ranges, place_of
from fairfill.kafka.topics import require
from fairfill.schemas.avro.wire import Wire
from fairfill.schemas.errors import Refusal
from fairfill.schemas.events import Booking, Event, FillEvent
from fairfill.schemas.parts import joined
from fairfill.schemas.revisions import first_revision_under

BLOCK_HEADER = "fairfill.block"
BOOKING_HEADER = "fairfill.booking_id"
INSTRUMENT_HEADER = "fairfill.instrument"
# Neither a transaction nor a backlog has more fills than this, so a fill is in memory until lookups see it.
RECENT_FILLS = 50_000
_RECENT_TICKETS = 200_000
_BOOKING_OVERHEAD_TICKETS = 10
# A search goes this far back in each partition.
_SEARCHED_RECORDS = 2_000_000
_SEARCHED_INSTRUCTIONS = 10_000
_SEARCHED_INSTRUMENTS = 250_000
_RECENT_INSTRUCTION_BYTES = 1 << 26
_ALLOC_ID = re.compile(rb"\x0170=([^\x01]*)")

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
    def __init__(self, route: Route, admin: AdminClient, wire: Wire, read: ReadRanges) -> None:
        self._route = route
        self._admin = admin
        self._wire = wire
        self._fills = _Recent[dict[str, FillEvent]](RECENT_FILLS)  # Each name has a fill for each date.
        self._aliased = _Recent[dict[tuple[str, str], FillEvent]](4 * RECENT_FILLS)
        self._instruments = _Recent[Instrument](RECENT_FILLS)
        self._instructions = _Recent[list[bytes]](_RECENT_INSTRUCTION_BYTES)
        self._bookings = _Recent[Booking](_RECENT_TICKETS)
        self._fill_index = Index(read, self._names_of_fill, _SEARCHED_RECORDS)
        self._booking_index = Index(read, self._names_of_booking, _SEARCHED_RECORDS)
        self._instruction_index = Index(read, _alloc_ids_of, _SEARCHED_INSTRUCTIONS)
        self._instrument_index = Index(read, _blocks_described_by, _SEARCHED_INSTRUMENTS)
        self._block_index = Index(read, _blocks_of, _SEARCHED_RECORDS)
        self._days: set[str] = set()  # Every indexed fill has one of these dates.
        self._known_ranges: dict[str, Ranges] = {}

    def look_afresh(self) -> None:
        """Lets lookups see all that the topics hold by now. Until the next call, they may see no more."""
        self._known_ranges = {}

    def forget_instructions(self) -> None:
        """Drops what was remembered as sent, since its transaction may not have been committed."""
        self._instructions = _Recent(_RECENT_INSTRUCTION_BYTES)

    def remember_instrument(self, key: BlockKey, instrument: Instrument) -> None:
        self._instruments.put(str(key), instrument, 1)

    def remember_fill(self, fill: FillEvent) -> None:
        name, day = lookup_key(fill)
        days = {day: fill} | (self._fills.get(name) or {})
        self._fills.put(name, days, len(days))
        for alias in aliases(fill.exec_id):
            fills = self._aliased.get(lookup_name(fill, alias)) or {}
            if len(fills) < MOST_ALIASED:
                fills.setdefault((name, day), fill)
            self._aliased.put(lookup_name(fill, alias), fills, len(fills))

    def remember_sent(self, booking: Booking, message: bytes) -> None:
        tickets = sum(len(account.executions) for account in booking.accounts)
        self._bookings.put(booking.booking_id, booking, _BOOKING_OVERHEAD_TICKETS + tickets)
        # Only after a recovery is an instruction looked for as soon as it is sent.
        if first_revision_under(booking.revision):
            messages = [*(self._instructions.get(str(booking.key)) or ()), message]
            self._instructions.put(str(booking.key), messages, sum(map(len, messages)))

    def fill(self, like: FillEvent, exec_id: str) -> FillEvent | None:
        """Finds the latest fill with this id, in blocks like the given fill's and up to its trade date."""
        name, last_day = lookup_name(like, exec_id), like.key.trade_date
        found = {day: fill for day, fill in (self._fills.get(name) or {}).items() if day <= last_day}
        if last_day in found:
            return found[last_day]
        place, ranges = self._fills_partition(like.key)
        for _ in self._fill_index.widen(ranges):
            if indexed := self._indexed_fill(place, name, last_day, found):
                _, day = lookup_key(indexed)
                found[day] = indexed
                break
        return found[max(found)] if found else None

    def aliased(self, like: FillEvent, alias: str) -> list[FillEvent]:
        name = lookup_name(like, alias)
        found = dict(self._aliased.get(name) or {})
        place, ranges = self._fills_partition(like.key)
        self._fill_index.complete(ranges)
        for event in map(self._decoded, islice(self._fill_index.records(place, name), MOST_ALIASED)):
            if isinstance(event, FillEvent):
                found.setdefault(lookup_key(event), event)
        return [fill for (_, day), fill in found.items() if day <= like.key.trade_date]

    def instrument(self, key: BlockKey, stated: Instrument) -> Instrument:
        """Gives what is known of a block's instrument, from memory or from the header of an earlier fill.

        A report with a symbol and no more is not worth a search, so a bridge for plain shares makes none.
        """
        known = self._instruments.get(str(key)) or {}
        if known or not is_described(stated):
            return known
        place, ranges = self._fills_partition(key)
        for _ in self._instrument_index.widen(ranges):
            for record in self._instrument_index.records(place, str(key)):
                if found := _instrument_in(record):
                    self.remember_instrument(key, found)
                    return found
        return {}

    def instrument_headers(self, key: BlockKey) -> list[tuple[str, str]]:
        """Gives the headers by which a block's fill tells its instrument to the bridge's next instance."""
        known = self._instruments.get(str(key))
        if not known or not is_described(known):
            return []
        return [(BLOCK_HEADER, str(key)), (INSTRUMENT_HEADER, json.dumps(known))]

    def instructions_of(self, key: BlockKey) -> list[bytes]:
        """Finds all that was sent for a block, the oldest first. One that was just sent may come twice."""
        # A mirror of fix-out may have another number of partitions than the topic that it copies.
        ranges = self._ranges(self._route.fix_out)
        self._block_index.complete(ranges)
        records = [each for place in ranges for each in self._block_index.records(place, str(key))]
        if len({record.partition() for record in records}) > 1:
            records.sort(key=lambda record: record.timestamp()[1])
        return [*(record.value() or b"" for record in records), *(self._instructions.get(str(key)) or ())]

    def ended(self, cancel: Booking, record: Message) -> Booking | None:
        """Finds the booking that a CANCEL ends, among the records before the CANCEL's own."""
        booking_id = cancel.replaces or ""
        if recent := self._bookings.get(booking_id):
            return recent
        place = place_of(record)
        start, _ = self._ranges(record.topic() or "")[place]
        for _ in self._booking_index.widen({place: (start, record.offset() or 0)}):
            events = map(self._decoded, self._booking_index.records(place, booking_id))
            parts = (event for event in events if isinstance(event, Booking))
            if isinstance(whole := next(joined(parts), None), Booking):
                return whole
        return None

    def instructed(self, alloc_id: str) -> tuple[str, str] | None:
        """Finds the block and the booking id of the instruction that went out with this AllocID."""
        if self._route.dialect is None:
            return None
        ranges, index = self._ranges(self._route.fix_out), self._instruction_index
        for _ in index.widen(ranges):
            for record in (each for place in ranges for each in index.records(place, alloc_id)):
                headers = dict(headers_of(record))
                block, booking_id = headers.get(BLOCK_HEADER), headers.get(BOOKING_HEADER)
                if block and booking_id:
                    return block.decode(errors="replace"), booking_id.decode(errors="replace")
        return None

    def _fills_partition(self, key: BlockKey) -> tuple[Place, Ranges]:
        topic = self._route.cluster.topics.fills
        ranges = self._ranges(topic)
        place = topic, murmur2(key.record_key(), len(ranges))
        return place, {place: ranges[place]}

    def _indexed_fill(
        self, place: Place, name: str, last_day: str, recent: dict[str, FillEvent]
    ) -> FillEvent | None:
        for day in sorted((day for day in self._days if day <= last_day), reverse=True):
            dated = f"{name}\n{day}"
            # Once the index reaches back to a fill that is in memory, it has any that came after it.
            if day in recent and self._fill_index.may_have(place, dated):
                return recent[day]
            # Of two with one id, the service keeps the first.
            for event in map(self._decoded, self._fill_index.records(place, dated)):
                if isinstance(event, FillEvent):
                    return event
        return None

    def _names_of_fill(self, record: Message) -> list[str]:
        if not isinstance(fill := self._decoded(record), FillEvent):
            return []
        name, day = lookup_key(fill)
        self._days.add(day)
        return [f"{name}\n{day}", *(lookup_name(fill, alias) for alias in aliases(fill.exec_id))]

    def _names_of_booking(self, record: Message) -> list[str]:
        booking = self._decoded(record)
        return [booking.booking_id] if isinstance(booking, Booking) else []

    def _ranges(self, topic: str) -> Ranges:
        if topic not in self._known_ranges:
            self._known_ranges[topic] = committed_ranges(self._admin, require(self._admin, [topic]))
        return self._known_ranges[topic]

    def _decoded(self, record: Message) -> Event | None:
        try:
            return self._wire.decode(record.value(), headers_of(record))
        except Refusal:
            return None


def _alloc_ids_of(record: Message) -> list[str]:
    found = _ALLOC_ID.search(record.value() or b"")
    return [found[1].decode(errors="replace")] if found else []


def _blocks_of(record: Message) -> list[str]:
    block = dict(headers_of(record)).get(BLOCK_HEADER)
    return [block.decode(errors="replace")] if block else []


def _blocks_described_by(record: Message) -> list[str]:
    return _blocks_of(record) if INSTRUMENT_HEADER in dict(headers_of(record)) else []


def _instrument_in(record: Message) -> Instrument | None:
    try:
        found = json.loads(dict(headers_of(record))[INSTRUMENT_HEADER] or b"")
    except (ValueError, RecursionError):
        return None
    return found if isinstance(found, dict) else None
