"""Turns input records into what the next transaction will publish."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from confluent_kafka import KafkaException, Message

from fairfill.consumer.telemetry.metrics import BatchMetrics
from fairfill.consumer.telemetry.reports import BatchReport
from fairfill.fix.acks import Rejection
from fairfill.fix.bridge.lookups import BLOCK_HEADER, BOOKING_HEADER, Lookups
from fairfill.fix.bridge.route import Route
from fairfill.fix.bridge.sending import outgoing_for
from fairfill.fix.codec import decode
from fairfill.fix.dialect import Dialect
from fairfill.fix.instructions import POSS_RESEND
from fairfill.fix.reports import Remarks, ReportReader
from fairfill.fix.template import Template
from fairfill.kafka.clock import SYSTEM_CLOCK, Clock
from fairfill.kafka.connection import SetupError
from fairfill.kafka.dead_letters import dead_letter, source_of
from fairfill.kafka.headers import headers_of
from fairfill.kafka.offsets import Place, place_of
from fairfill.kafka.transaction import Interrupted, Outgoing
from fairfill.schemas.avro.wire import Wire
from fairfill.schemas.errors import Refusal, RegistryUnavailable, SchemaRejected, quoted
from fairfill.schemas.events import Booking, DeadLetter
from fairfill.schemas.parts import joined

log = logging.getLogger("fairfill")

# These say nothing against the record in hand.
_NOT_THE_RECORD = (RegistryUnavailable, SchemaRejected, SetupError, KafkaException, Interrupted)
# The parts of a booking are committed together, and a transaction is given five minutes at most.
_PARTS_WITHIN_S = 600.0


@dataclass
class Work:
    """These records are published, and this report is made, when their transaction commits."""

    records: list[Outgoing] = field(default_factory=list)
    report: BatchReport = field(default_factory=BatchReport)

    def add(self, other: "Work") -> None:
        self.records += other.records
        self.report.add_inputs_of(other.report)


@dataclass
class _PartsWait:
    """A partition's records wait here, from the first part of a booking until no booking lacks a part."""

    since: float
    records: list[tuple[Message, Booking | Refusal]] = field(default_factory=list)
    unfinished: frozenset[str] = frozenset()


class Translator:
    """A method that raises has added nothing to `work`, so its record can be given again."""

    def __init__(self, route: Route, wire: Wire, lookups: Lookups, clock: Clock = SYSTEM_CLOCK) -> None:
        self._route = route
        self._topics = route.cluster.topics
        self._wire = wire
        self._lookups = lookups
        self._clock = clock
        self._reader = ReportReader(route.reading, lookups, Remarks())
        self._waits: dict[Place, _PartsWait] = {}
        self._resends_until: Mapping[Place, int] = {}
        self.work = Work()

    def start(self, resends_until: Mapping[Place, int]) -> None:
        """Drops all open work. Bookings below the given offsets will be marked as possible resends."""
        self._resends_until = resends_until
        self._waits = {}
        self._lookups.forget_instructions()
        self.work = Work()

    def take(self, record: Message) -> bool:
        """Translates a record, and tells whether its offset may be committed: not amid a booking's parts."""
        if record.topic() == self._route.fix_in:
            self.work.add(self._from_broker(record))
            return True
        try:
            booking: Booking | Refusal = self._booking_in(record)
        except Refusal as refusal:
            booking = refusal
        place = place_of(record)
        wait = self._waits.get(place) or _PartsWait(self._clock.monotonic())
        unfinished = wait.unfinished
        if isinstance(booking, Booking):
            if booking.part == 1 and booking.parts > 1:
                unfinished |= {booking.booking_id}
            elif booking.part in (1, booking.parts):
                unfinished -= {booking.booking_id}
        if not unfinished:
            self._release(place, [*wait.records, (record, booking)])
            return True
        wait.records.append((record, booking))
        wait.unfinished = unfinished
        self._waits[place] = wait
        return False

    def awaits_parts(self, place: Place) -> bool:
        return place in self._waits

    def give_up_on_parts(self, place: Place) -> bool:
        """Ends too long a wait in a partition that is read to its end, and tells whether it did so."""
        wait = self._waits.get(place)
        if wait is None or self._clock.monotonic() - wait.since < _PARTS_WITHIN_S:
            return False
        self._release(place, wait.records)
        return True

    def _from_broker(self, record: Message) -> Work:
        try:
            if (value := record.value()) is None:
                raise Refusal("null_value", "the record has no value")
            fills = self._reader.read(decode(value))
        except Rejection as rejection:
            known = self._lookups.instructed(rejection.alloc_id) if rejection.alloc_id else None
            about = "block {!r}, booking {}: ".format(*known) if known else ""
            return self._refused([record], "rejection", Refusal("rejected", about + rejection.detail))
        except _NOT_THE_RECORD:
            raise
        except Exception as fault:
            return self._refused([record], "unreadable", fault)
        if isinstance(fills, str):
            return _counted([record], "other", "passed_over")
        work = _counted([record], "fill", "accepted")
        for fill in fills:
            self._wire.register_for(fill, self._topics.fills)
            value, headers = self._wire.encode(fill), self._lookups.instrument_headers(fill.key)
            work.records.append(Outgoing(self._topics.fills, fill.key.record_key(), value, headers=headers))
            self._lookups.remember_fill(fill)
        return work

    def _booking_in(self, record: Message) -> Booking:
        booking = self._wire.decode(record.value(), headers_of(record))
        if not isinstance(booking, Booking):
            raise Refusal("unknown_schema", "the record is not a booking")
        return booking

    def _release(self, place: Place, records: Sequence[tuple[Message, Booking | Refusal]]) -> None:
        work = Work()
        runs: dict[str, list[tuple[Message, Booking]]] = {}
        for record, booking in records:
            if isinstance(booking, Refusal):
                work.add(self._refused([record], "unreadable", booking))
            else:
                runs.setdefault(booking.booking_id, []).append((record, booking))
        for run in runs.values():
            work.add(self._to_broker([record for record, _ in run], [part for _, part in run]))
        self.work.add(work)
        self._waits.pop(place, None)

    def _to_broker(self, records: Sequence[Message], parts: Sequence[Booking]) -> Work:
        dialect, first = self._route.dialect, parts[0]
        assert dialect is not None
        if not self._route.sends(first.key):
            return _counted(records, "booking", "passed_over")
        work = _counted(records, "booking", "accepted")
        about: dict[str, object] = {"block": str(first.key), "action": first.action}
        about |= {"booking_id": first.booking_id, "alloc_id": dialect.alloc_id(first.booking_id)}
        if (records[0].offset() or 0) < self._resends_until.get(place_of(records[0]), 0):
            dialect = _for_resends(dialect)
            about["possible_resend"] = True
        subject = f"block {quoted(str(first.key))}, booking {quoted(first.booking_id)}"
        try:
            if not isinstance(booking := next(joined(parts), None), Booking):
                raise Refusal("malformed", "a part is missing")
            now_us = int(self._clock.time() * 1_000_000)
            message, warning, fault = outgoing_for(booking, records[0], dialect, self._lookups, now_us)
        except _NOT_THE_RECORD:
            raise
        except Exception as error:
            return self._refused(records, "booking", error, f"{subject} was not sent: ")
        if fault:
            work = self._refused(records, "booking", Refusal("invalid", fault), f"{subject} was sent, but ")
        if warning:
            work.report.log(logging.WARNING, warning, about)
        if message:
            self._lookups.remember_sent(booking, message)
            headers = [(BLOCK_HEADER, str(booking.key)), (BOOKING_HEADER, booking.booking_id)]
            key = booking.key.record_key()
            work.records.append(Outgoing(self._route.fix_out, key, message, headers=headers))
            work.report.log(logging.INFO, "instructed", about)
        return work

    def _refused(self, records: Sequence[Message], kind: str, fault: Exception, subject: str = "") -> Work:
        if not isinstance(fault, Refusal):
            log.error("a bug stopped this record", exc_info=fault)
            fault = Refusal("internal_error", f"{fault!r:.500}")
        refusal, topic = Refusal(fault.reason, subject + fault.detail), self._topics.dead_letter
        self._wire.register(DeadLetter, topic)
        work = _counted(records, kind, "refused")
        for record in records:
            letter, parts = dead_letter(
                topic, self._wire, source_of(record), headers_of(record), refusal, None
            )
            work.records += parts
            work.report.add_dead_letter(letter)
        return work


def _for_resends(dialect: Dialect) -> Dialect:
    others = tuple((tag, template) for tag, template in dialect.tags if tag != POSS_RESEND)
    return replace(dialect, tags=(*others, (POSS_RESEND, Template("Y"))))


def _counted(records: Sequence[Message], kind: str, outcome: str) -> Work:
    counts = BatchMetrics(events=[(kind, outcome)], produced_ms=[record.timestamp()[1] for record in records])
    return Work(report=BatchReport(counts))
