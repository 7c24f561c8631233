"""Gathers the records that a batch will publish, and the report to make once they are committed."""

import heapq
import logging
from collections.abc import Iterable, Mapping, Sequence

from confluent_kafka import Message

from fairfill.consumer.blocks.revision import Revision
from fairfill.consumer.pipeline import TooSlow
from fairfill.consumer.service.account_rows import AccountRows
from fairfill.consumer.telemetry.metrics import Metrics, Solve
from fairfill.consumer.telemetry.reports import BatchReport
from fairfill.engine.decimals import ONE, Fixed, to_text
from fairfill.engine.key import BlockKey
from fairfill.engine.task import Split
from fairfill.kafka.dead_letters import dead_letter, source_of
from fairfill.kafka.headers import Headers, booking_headers, headers_of, size_of
from fairfill.kafka.topics import Topics
from fairfill.kafka.transaction import Outgoing
from fairfill.schemas.avro.wire import Wire
from fairfill.schemas.errors import Refusal
from fairfill.schemas.events import (
    AllocationEvent,
    Booking,
    DeadLetter,
    Instruction,
    Output,
    Source,
    without_informative_fields,
)
from fairfill.schemas.parts import PART_BYTES, in_parts

log = logging.getLogger("fairfill")

_SOURCE_HEADER = "fairfill.source"
_KEY_HEADER = "fairfill.key"
_LOGGED_ACCOUNTS = 10


class _ServiceReport(BatchReport):
    """It warns when a block's surplus differs from the last that was committed.

    The two are compared only after the commit, so that a batch which is dropped cannot silence its repeat.
    """

    def __init__(self, committed: dict[BlockKey, int | None]) -> None:
        super().__init__()
        self._committed = committed
        self._surpluses: list[tuple[BlockKey, int | None, dict[str, object]]] = []

    def note_surplus(self, key: BlockKey, surplus: Mapping[str, Fixed]) -> None:
        # From now on the block's revisions are noted even with no surplus, so that its end is seen.
        self._committed.setdefault(key, None)
        largest = heapq.nlargest(_LOGGED_ACCOUNTS, surplus, key=surplus.__getitem__)
        fields: dict[str, object] = {
            "block": str(key),
            "accounts": len(surplus),
            "quantity": to_text(sum(surplus.values())),
            "largest": [f"{name}={to_text(surplus[name])}" for name in largest],
        }
        self._surpluses.append((key, hash(frozenset(surplus.items())) if surplus else None, fields))

    def publish(self, metrics: Metrics, commit_seconds: float, now_s: float) -> None:
        super().publish(metrics, commit_seconds, now_s)
        for key, digest, fields in self._surpluses:
            if digest is not None and digest != self._committed.get(key):
                log.warning("an account has more than it now orders; see `fairfill blocks`", extra=fields)
            self._committed[key] = digest


class Outbox:
    def __init__(
        self,
        topics: Topics,
        wire: Wire,
        latest: bool = False,
        informative: bool = False,
        rows: AccountRows | None = None,
    ) -> None:
        self._topics = topics
        self._rows = rows
        self._wire = wire
        self._latest = latest
        self._informative = informative
        self.records: list[Outgoing] = []
        # This has a digest of the surplus of each block that has had one, until the block is forgotten.
        self._surpluses: dict[BlockKey, int | None] = {}
        self.report = _ServiceReport(self._surpluses)

    def register_schemas(self, *, with_instructions: bool = False) -> None:
        if with_instructions:
            self._wire.register(Instruction, self._topics.orders)
        self._wire.register(AllocationEvent, self._topics.allocations, latest=self._latest)
        self._wire.register(
            Booking, self._topics.bookings, latest=self._latest, informative=self._informative
        )
        self._wire.register(DeadLetter, self._topics.dead_letter)
        if self._rows:
            self._rows.register_schema()

    def empty(self) -> tuple[list[Outgoing], BatchReport]:
        """Hands over all that has been gathered, and starts afresh."""
        records, report = self.records, self.report
        self.records, self.report = [], _ServiceReport(self._surpluses)
        return records, report

    def publish(self, revision: Revision, seconds: float) -> None:
        allocation, booking = revision.allocation, revision.booking
        key = allocation.key.record_key()
        counts = self.report.counts
        records = self._encoded(self._topics.allocations, key, allocation)
        if booking:
            records += self._encoded(self._topics.bookings, key, booking)
            if self._rows:
                records += self._rows.of_booking(booking, revision.ended)
            what = {"block": str(booking.key), "action": booking.action, "booking_id": booking.booking_id}
            self.report.log(logging.INFO, "booked", dict(what))
            counts.bookings.append(booking.action)
        if revision.changes:
            counts.rebookings.append(revision.changes)
        if revision.surplus or (self._surpluses and allocation.key in self._surpluses):
            self.report.note_surplus(allocation.key, revision.surplus)
        self.records += records
        counts.allocations.append((allocation.split.method, allocation.status))
        if revision.solved:
            counts.solves.append(_measured(allocation.split, seconds))

    def refuse(self, origin: Message, refusal: Refusal, key: BlockKey | None = None) -> None:
        source, headers = self._source(origin)
        letter, records = dead_letter(self._topics.dead_letter, self._wire, source, headers, refusal, key)
        self.records += records
        self.report.add_dead_letter(letter, key)

    def instruct(self, instructions: Iterable[Instruction]) -> None:
        for each in instructions:
            self.records.append(Outgoing(self._topics.orders, each.key.record_key(), self._wire.encode(each)))
            self.report.log(logging.INFO, "closing at the cut-off", {"block": str(each.key)})

    def report_bug(self, key: BlockKey, fault: Exception) -> None:
        if isinstance(fault, TooSlow):
            log.error("a block is too slow, and is set aside", extra={"block": str(key), "cause": str(fault)})
        else:
            log.error("a bug stopped this block", exc_info=fault, extra={"block": str(key)})

    def note_forgotten(self, partition: int, keys: Sequence[BlockKey]) -> None:
        self.report.counts.forgotten += len(keys)
        dates = sorted({key.trade_date for key in keys})
        fields = {"partition": partition, "blocks": len(keys), "trade_dates": dates}
        self.report.log(logging.INFO, "forgot blocks", fields)
        for key in keys:
            self._surpluses.pop(key, None)
            self.report.log(logging.DEBUG, "forgot a block", {"block": str(key)})

    def reroute(self, origin: Message, key: BlockKey, partition: int) -> bool:
        """Forwards a record to its block's partition, or returns False if it had to be dead-lettered."""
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

    def _encoded(self, topic: str, key: bytes, output: Output) -> list[Outgoing]:
        if not self._informative:
            # Fields that will not be written must take no room in the parts.
            output = without_informative_fields(output)
        return [
            Outgoing(
                topic,
                key,
                self._wire.encode(part, latest=self._latest, informative=self._informative),
                headers=booking_headers(part) if isinstance(part, Booking) else None,
            )
            for part in in_parts(output)
        ]

    def _source(self, record: Message) -> tuple[Source, Headers]:
        """Returns where a record's producer put it, and its own headers, even if it has been forwarded."""
        source = source_of(record)
        headers = headers_of(record)
        if source.topic != self._topics.rerouted:
            return source, headers
        theirs, ours = headers[:-2], dict(headers[-2:])
        try:
            topic, partition, offset = (ours.get(_SOURCE_HEADER) or b"").decode().split(":")
            return Source(topic, int(partition), int(offset), ours.get(_KEY_HEADER), source.value), theirs
        except ValueError:
            return source, headers


def _measured(split: Split, seconds: float) -> Solve:
    """Measures a solve in shares of the block's price, so that products add up. Ratios may be floats."""
    price = abs(split.average_price or 0) or ONE
    if split.method == "price":
        is_ratio_already = (split.average_price or 0) > 0
    else:
        is_ratio_already = split.method in ("quantity", "value")
    unit = ONE if is_ratio_already else price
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
