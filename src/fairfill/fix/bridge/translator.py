"""Turns input records into what the next transaction will publish."""

import logging
import time
from collections.abc import Sequence
from dataclasses import dataclass, field

from confluent_kafka import KafkaException, Message

from fairfill.consumer.telemetry.metrics import BatchMetrics
from fairfill.files.fix.bookings import unknown_ended
from fairfill.fix.acks import Rejection
from fairfill.fix.bridge.history import BLOCK_HEADER, BOOKING_HEADER, History
from fairfill.fix.bridge.route import Route
from fairfill.fix.codec import decode
from fairfill.fix.instructions import instruction
from fairfill.fix.reports import Reader
from fairfill.kafka.connection import SetupError
from fairfill.kafka.dead_letters import LOGGED_DEAD_LETTERS, dead_letter
from fairfill.kafka.headers import headers_of
from fairfill.kafka.reading import Place, place_of
from fairfill.kafka.transaction import Outgoing
from fairfill.schemas.avro.wire import Wire
from fairfill.schemas.errors import Refusal, RegistryUnavailable, SchemaRejected, past_limit, quoted
from fairfill.schemas.events import Booking, DeadLetter, Source
from fairfill.schemas.parts import PART_BYTES, joined

log = logging.getLogger("fairfill")

# These say nothing against the record in hand.
_NOT_THE_RECORD = (RegistryUnavailable, SchemaRejected, SetupError, KafkaException)
# The parts of a booking are committed together, and a transaction is given five minutes at most.
_PARTS_WITHIN_S = 600.0


@dataclass
class Work:
    """Held back until its transaction commits."""

    records: list[Outgoing] = field(default_factory=list)
    batch_metrics: BatchMetrics = field(default_factory=BatchMetrics)
    notes: list[tuple[int, str, dict[str, object]]] = field(default_factory=list)

    def add(self, other: "Work") -> None:
        self.records += other.records
        self.batch_metrics.events += other.batch_metrics.events
        self.batch_metrics.produced_ms += other.batch_metrics.produced_ms
        self.batch_metrics.dead_letters += other.batch_metrics.dead_letters
        is_flood = len(self.batch_metrics.dead_letters) > LOGGED_DEAD_LETTERS
        self.notes += (note for note in other.notes if not (is_flood and note[1] == "dead-lettered"))


@dataclass
class _Held:
    """A partition's records from the first part of a booking that is not yet whole."""

    records: list[tuple[Message, Booking | Refusal]] = field(default_factory=list)
    unfinished: frozenset[str] = frozenset()
    since: float = field(default_factory=time.monotonic)


class Translator:
    """A method that raises has added nothing to `work`, so its record can be given again."""

    def __init__(self, route: Route, wire: Wire, history: History) -> None:
        self._route, self._wire, self._history = route, wire, history
        self._topics = route.cluster.topics
        self._reader = Reader(route.reading, history.fill, log.warning)
        self._held: dict[Place, _Held] = {}
        self.work = Work()

    def clear(self) -> None:
        self._held, self.work = {}, Work()

    def take(self, record: Message) -> bool:
        """True if the offset after it may be committed, which it may not be amid the parts of a booking."""
        if record.topic() == self._route.fix_in:
            self.work.add(self._from_broker(record))
            return True
        try:
            booking: Booking | Refusal = self._booking_in(record)
        except Refusal as refusal:
            booking = refusal
        held = self._held.get(place_of(record)) or _Held()
        unfinished = held.unfinished
        if isinstance(booking, Booking) and booking.part in (1, booking.parts):
            name = {booking.booking_id}
            unfinished = unfinished | name if booking.part < booking.parts else unfinished - name
        if not unfinished:
            self._release(place_of(record), [*held.records, (record, booking)])
            return True
        held.records.append((record, booking))
        held.unfinished, self._held[place_of(record)] = unfinished, held
        return False

    def is_holding(self, place: Place) -> bool:
        return place in self._held

    def give_up_on_parts(self, place: Place) -> bool:
        """For a partition that has been read to its end. True if it held a booking for too long."""
        if place not in self._held or time.monotonic() - self._held[place].since < _PARTS_WITHIN_S:
            return False
        self._release(place, self._held[place].records)
        return True

    def _from_broker(self, record: Message) -> Work:
        try:
            if (value := record.value()) is None:
                raise Refusal("null_value", "the record has no value")
            fill = self._reader.read(decode(value))
        except Rejection as rejection:
            known = self._history.instructed(rejection.alloc_id) if rejection.alloc_id else None
            about = "block {!r}, booking {}: ".format(*known) if known else ""
            return self._refused([record], "rejection", Refusal("rejected", about + rejection.detail))
        except _NOT_THE_RECORD:
            raise
        except Exception as fault:
            return self._refused([record], "unreadable", fault)
        if isinstance(fill, str):
            return _counted([record], "other", "passed_over")
        self._wire.register_for(fill, self._topics.fills)
        work = _counted([record], "fill", "accepted")
        work.records.append(Outgoing(self._topics.fills, fill.key.record_key(), self._wire.encode(fill)))
        self._history.remember_fill(fill)
        return work

    def _booking_in(self, record: Message) -> Booking:
        booking = self._wire.decode(record.value(), headers_of(record))
        if not isinstance(booking, Booking):
            raise Refusal("unknown_schema", "the record is not a booking")
        return booking

    def _release(self, place: Place, records: Sequence[tuple[Message, Booking | Refusal]]) -> None:
        work, runs = Work(), dict[str, list[tuple[Message, Booking]]]()
        for record, booking in records:
            if isinstance(booking, Refusal):
                work.add(self._refused([record], "unreadable", booking))
            else:
                runs.setdefault(booking.booking_id, []).append((record, booking))
        for run in runs.values():
            work.add(self._to_broker(*zip(*run, strict=True)))
        self.work.add(work)
        self._held.pop(place, None)

    def _to_broker(self, records: Sequence[Message], parts: Sequence[Booking]) -> Work:
        dialect, first = self._route.dialect, parts[0]
        assert dialect is not None
        if first.key.trade_date < (self._route.from_date or ""):
            return _counted(records, "booking", "passed_over")
        work = _counted(records, "booking", "accepted")
        about: dict[str, object] = {"block": str(first.key), "action": first.action}
        about |= {"booking_id": first.booking_id, "alloc_id": dialect.alloc_id(first.booking_id)}
        try:
            if not isinstance(booking := next(joined(parts), None), Booking):
                raise Refusal("malformed", "a part is missing")
            ended = self._history.ended(booking, records[0]) if booking.action == "CANCEL" else None
            if booking.action == "CANCEL" and ended is None:
                work.notes.append((logging.WARNING, unknown_ended(booking), about))
            # The engine that sends it gives it its sequence number.
            message = instruction(booking, ended, dialect, 1, time.time_ns() // 1000)
            if len(message) > PART_BYTES:
                raise past_limit("instruction", PART_BYTES, "bytes")
        except _NOT_THE_RECORD:
            raise
        except Exception as fault:
            subject = f"block {quoted(str(first.key))}, booking {quoted(first.booking_id)} was not sent: "
            return self._refused(records, "booking", fault, subject)
        self._history.remember_booking(booking)
        headers = [(BLOCK_HEADER, str(booking.key)), (BOOKING_HEADER, booking.booking_id)]
        work.records.append(Outgoing(self._route.fix_out, booking.key.record_key(), message, headers=headers))
        work.notes.append((logging.INFO, "instructed", about))
        return work

    def _refused(self, records: Sequence[Message], kind: str, fault: Exception, subject: str = "") -> Work:
        if not isinstance(fault, Refusal):
            log.error("a bug stopped this record", exc_info=fault)
            fault = Refusal("internal_error", f"{fault!r:.500}")
        refusal, topic = Refusal(fault.reason, subject + fault.detail), self._topics.dead_letter
        self._wire.register(DeadLetter, topic)
        work = _counted(records, kind, "refused")
        for record in records:
            source = Source(*place_of(record), record.offset() or 0, record.key(), record.value())
            letter, why = dead_letter(topic, self._wire, source, headers_of(record), refusal, None)
            work.records += letter
            work.batch_metrics.dead_letters.append(refusal.reason)
            work.notes.append((logging.WARNING, "dead-lettered", why))
        return work


def _counted(records: Sequence[Message], kind: str, outcome: str) -> Work:
    return Work(batch_metrics=BatchMetrics([(kind, outcome)], [record.timestamp()[1] for record in records]))
