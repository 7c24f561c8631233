"""What a batch will publish, held back with its counts until the transaction commits."""

import logging
from collections.abc import Iterable
from typing import TypeAlias

from confluent_kafka import Message

from fairfill.consumer.blocks.revision import Revision
from fairfill.consumer.telemetry.metrics import BatchMetrics, Solve
from fairfill.engine.decimals import ONE
from fairfill.engine.key import BlockKey
from fairfill.engine.task import Split
from fairfill.kafka.dead_letters import LOGGED_DEAD_LETTERS, dead_letter
from fairfill.kafka.headers import Headers, headers_of, size_of
from fairfill.kafka.reading import place_of
from fairfill.kafka.topics import Topics
from fairfill.kafka.transaction import Outgoing
from fairfill.schemas.avro.wire import Wire
from fairfill.schemas.errors import Refusal
from fairfill.schemas.events import AllocationEvent, Booking, DeadLetter, Instruction, Output, Source
from fairfill.schemas.parts import PART_BYTES, in_parts

log = logging.getLogger("fairfill")

_SOURCE_HEADER, _KEY_HEADER = "fairfill.source", "fairfill.key"

Note: TypeAlias = tuple[int, str, dict[str, object]]
"""A log line's level, message and fields."""


class Outbox:
    def __init__(self, topics: Topics, wire: Wire, latest: bool = False) -> None:
        wire.register(AllocationEvent, topics.allocations, latest=latest)
        wire.register(Booking, topics.bookings, latest=latest)
        wire.register(DeadLetter, topics.dead_letter)
        self._topics = topics
        self._wire = wire
        self._latest = latest
        self.records: list[Outgoing] = []
        self.batch_metrics = BatchMetrics()
        self._notes: list[Note] = []

    def empty(self) -> tuple[list[Outgoing], BatchMetrics, list[Note]]:
        """Hands over all that it holds."""
        held = self.records, self.batch_metrics, self._notes
        self.records, self.batch_metrics, self._notes = [], BatchMetrics(), []
        return held

    def publish(self, revision: Revision, seconds: float) -> None:
        allocation, booking = revision.allocation, revision.booking
        key = allocation.key.record_key()
        records = list(self._encoded(self._topics.allocations, key, allocation))
        if booking:
            records += self._encoded(self._topics.bookings, key, booking)
            what = {"block": str(booking.key), "action": booking.action, "booking_id": booking.booking_id}
            self._notes.append((logging.INFO, "booked", dict(what)))
            self.batch_metrics.bookings.append(booking.action)
        if revision.changes:
            self.batch_metrics.rebookings.append(revision.changes)
        self.records += records
        self.batch_metrics.allocations.append((allocation.split.method, allocation.status))
        if revision.solved:
            self.batch_metrics.solves.append(_measured(allocation.split, seconds))

    def refuse(self, origin: Message, refusal: Refusal, key: BlockKey | None = None) -> None:
        records, why = dead_letter(self._topics.dead_letter, self._wire, *self._source(origin), refusal, key)
        self.records += records
        self.batch_metrics.dead_letters.append(refusal.reason)
        if len(self.batch_metrics.dead_letters) <= LOGGED_DEAD_LETTERS:
            self._notes.append((logging.WARNING, "dead-lettered", why))

    def instruct(self, instructions: Iterable[Instruction]) -> None:
        for each in instructions:
            self.records.append(Outgoing(self._topics.orders, each.key.record_key(), self._wire.encode(each)))
            self._notes.append((logging.INFO, "closing at the cut-off", {"block": str(each.key)}))

    def report_bug(self, key: BlockKey, fault: Exception) -> None:
        log.error("a bug stopped this block", exc_info=fault, extra={"block": str(key)})

    def reroute(self, origin: Message, key: BlockKey, partition: int) -> bool:
        """Forwards a record to its block's partition. False if it had to be dead-lettered instead."""
        source, headers = self._source(origin)
        if len(source.key or b"") + len(source.value or b"") + size_of(headers) > PART_BYTES:
            detail = f"the record belongs in partition {partition}, and is too large to forward; redrive it"
            self.refuse(origin, Refusal("limit_exceeded", detail), key)
            return False
        where = f"{source.topic}:{source.partition}:{source.offset}"
        headers = [*headers, (_SOURCE_HEADER, where), (_KEY_HEADER, source.key)]
        self.records.append(
            Outgoing(self._topics.rerouted, key.record_key(), source.value or b"", partition, headers)
        )
        return True

    def _encoded(self, topic: str, key: bytes, output: Output) -> Iterable[Outgoing]:
        return [
            Outgoing(topic, key, self._wire.encode(part, latest=self._latest)) for part in in_parts(output)
        ]

    def _source(self, record: Message) -> tuple[Source, Headers]:
        """Where the producer put it, and its own headers, even if it has been forwarded since."""
        source = Source(*place_of(record), record.offset() or 0, record.key(), record.value())
        headers = headers_of(record)
        if source.topic != self._topics.rerouted:
            return source, headers
        ours = dict(headers[-2:])
        try:
            topic, partition, offset = (ours.get(_SOURCE_HEADER) or b"").decode().split(":")
            return Source(topic, int(partition), int(offset), ours.get(_KEY_HEADER), source.value), headers[
                :-2
            ]
        except ValueError:
            return source, headers


def _measured(split: Split, seconds: float) -> Solve:
    """As shares of the block's price, so that products add up. Ratios alone may be floats."""
    price = abs(split.average_price or 0) or ONE
    relative = split.method in ("quantity", "value") or (
        split.method == "price" and (split.average_price or 0) > 0
    )
    unit = ONE if relative else price
    return Solve(
        method=split.method,
        effort=split.settings.effort,
        stop_reason=split.stop_reason,
        optimal=split.optimal,
        swaps=split.swaps,
        seconds=seconds,
        objective_before=split.objective_before / unit,
        objective_after=split.objective_after / unit,
        gap=(split.spread - split.lower_bound) / price,
    )
