"""Fills the evidence from the topics of a service that may be running."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing
from functools import partial

from confluent_kafka import TIMESTAMP_LOG_APPEND_TIME, KafkaException, Message
from confluent_kafka.admin import AdminClient

from fairfill.audit.evidence import Evidence, begins_ms
from fairfill.audit.trail import Trail, chain_order, input_id
from fairfill.audit.verdict import verdict_on
from fairfill.engine.key import BlockKey
from fairfill.files.progress import counted
from fairfill.kafka.connection import SetupError
from fairfill.kafka.dead_letters import DeadLetterRecord
from fairfill.kafka.headers import headers_of
from fairfill.kafka.offsets import (
    PATIENCE_S,
    Place,
    Ranges,
    all_partitions,
    committed_ranges,
    group_offsets,
    patiently,
    place_of,
)
from fairfill.kafka.reading import read_ranges
from fairfill.kafka.topics import Cluster, Topics, home_partition, require
from fairfill.schemas.avro.wire import Wire, framed
from fairfill.schemas.errors import Refusal
from fairfill.schemas.events import AllocationEvent, Booking, DeadLetter, FillEvent, Input, Output
from fairfill.schemas.revisions import events_in, first_revision_under

_NEVER_MS = 2**63


def read_topics(evidence: Evidence, cluster: Cluster, only: BlockKey | None = None) -> None:
    """Reads every record into the evidence, or for `only` one block just those that may be its own."""
    connection, topics, group_id = cluster.connection, cluster.topics, cluster.group_id
    admin, wire = connection.admin(), connection.wire()
    counts = require(admin, [*topics.inputs, topics.bookings, topics.dead_letter])
    # The group's offsets are asked for first, so that the bookings have all that came of committed inputs.
    committed = _committed_inputs(cluster, counts)
    ranges = _audited_ranges(admin, topics, counts, only)
    if not committed:
        evidence.notes.append(
            f"Group {group_id} has no committed offsets, so every input is taken as processed. "
            "If the service has run lately, check --group-id."
        )
    evidence.from_topics = True
    sorter = _RecordSorter(evidence, topics, wire, counts, committed)
    names = _names_in(only) if only else ()
    oldest_ms: dict[Place, int] = {}
    for record in _records(cluster, ranges):
        place = place_of(record)
        oldest_ms.setdefault(place, record.timestamp()[1])
        if not names or record.topic() == topics.dead_letter or _mentions(record, names):
            sorter.add(record, place)
    sorter.finish()
    evidence.close(wire)

    cut_ms = {place: oldest_ms.get(place, _NEVER_MS) for place, (start, _) in ranges.items() if start}
    if cut_ms:
        cut = ", ".join(sorted({topic for topic, _ in cut_ms}))
        evidence.notes.append(f"The oldest records of {cut} have been deleted, and are not audited.")
        for trail in evidence.trails.values():
            _mark_losses(trail, cluster, counts, cut_ms)
    for trail in evidence.trails.values():
        trail.may_lack_bookings |= _amends_an_adopted_booking(trail)


def unbooked_blocks(evidence: Evidence) -> set[BlockKey]:
    """Gives the blocks that are final, and have no booking in the topic. A recovery may have adopted one."""
    return {
        key
        for key, trail in evidence.trails.items()
        if not trail.links
        and any(each.kind == "unbooked" for each in verdict_on(trail, evidence, None).differences)
    }


def add_adopted(evidence: Evidence, bookings: Iterable[tuple[Booking, int]]) -> None:
    """Takes the bookings that only the state has, each with the time of its recovery in microseconds."""
    count = 0
    for booking, recovered_us in bookings:
        trail = evidence.trails[booking.key]
        trail.add_booking(booking, (booking.booked_at_us or recovered_us) // 1000)
        trail.may_lack_bookings = True
        count += 1
    if count:
        evidence.notes.append(f"Bookings that a recovery adopted, read from the service's state: {count:,}.")


def _amends_an_adopted_booking(trail: Trail) -> bool:
    """Says whether the first booking in the topic ends one that an earlier deployment published."""
    first = min(trail.links.values(), key=chain_order, default=None)
    if first is None:
        return False
    _, _, revision = (first.replaces or "").rpartition("-")
    return (
        revision.isdecimal() and len(revision) < 20 and int(revision) < first_revision_under(first.revision)
    )


class _RecordSorter:
    """Decodes records into the evidence, and notes on each trail what only the topics can tell."""

    def __init__(
        self,
        evidence: Evidence,
        topics: Topics,
        wire: Wire,
        counts: Mapping[str, int],
        committed: Mapping[Place, int],
    ) -> None:
        self._evidence = evidence
        self._topics = topics
        self._wire = wire
        self._counts = counts
        self._committed = committed
        self._misplaced: list[Input] = []
        self._out_of_order: set[BlockKey] = set()

    def add(self, record: Message, place: Place) -> None:
        topic, number = place
        offset = record.offset() or 0
        is_input = topic in self._topics.inputs
        is_uncommitted = is_input and self._is_uncommitted(place, offset)
        try:
            if not is_input:
                self._evidence.add(_output(record, self._wire), record.timestamp()[1])
                return
            event = self._wire.decode_input(record.value(), headers_of(record))
        except Refusal as refusal:
            if not is_uncommitted:
                content = framed(record.value(), headers_of(record))
                self._evidence.add_unreadable(f"{topic}:{number}:{offset}", refusal.detail, content)
            return
        if isinstance(event, FillEvent):
            self._note_fill(event, record)
        if trail := self._evidence.trail(event.key):
            if is_uncommitted:
                trail.uncommitted += 1
            clock, written_ms = record.timestamp()
            self._add_input(trail, event, place, written_ms)
            # A rerouted record is a copy, and was received when its original was.
            if topic != self._topics.rerouted and written_ms > 0:
                trail.add_receipt(event, written_ms * 1000)
                if clock != TIMESTAMP_LOG_APPEND_TIME:
                    self._evidence.producer_timed.add(topic)

    def finish(self) -> None:
        trails = self._evidence.trails
        # Each has a copy on the rerouted topic. One that has none was lost on the way, and still counts.
        for event in self._misplaced:
            if not trails[event.key].has(event):
                trails[event.key].add_input(event)
        for key, trail in trails.items():
            trail.is_in_order = key not in self._out_of_order

    def _is_uncommitted(self, place: Place, offset: int) -> bool:
        """If the group has no offsets at all, every input is taken as processed."""
        return bool(self._committed) and offset >= self._committed.get(place, 0)

    def _note_fill(self, fill: FillEvent, record: Message) -> None:
        bust_quantity = 0
        if fill.kind == "BUST":
            bust_quantity = self._wire.stated_quantity(record.value(), headers_of(record))
        self._evidence.note_fill(fill, bust_quantity)

    def _add_input(self, trail: Trail, event: Input, place: Place, written_ms: int) -> None:
        topic, number = place
        name = input_id(event)
        trail.first_input_ms = min(written_ms, trail.first_input_ms or _NEVER_MS)
        trail.arrivals[name] = min(written_ms, trail.arrivals.get(name, written_ms))
        is_home = home_partition(event.key, self._counts[topic]) == number
        # The service read a block's orders and instructions in this order only if one partition had them all.
        is_in_sequence = is_home and topic == self._topics.orders
        if not is_in_sequence and not isinstance(event, FillEvent):
            self._out_of_order.add(event.key)
        if is_home:
            trail.add_input(event)
        else:
            self._misplaced.append(event)


def read_revisions(trail: Trail, cluster: Cluster) -> None:
    """Adds the block's allocations, which `verify` has no use for."""
    admin, wire, topic = cluster.connection.admin(), cluster.connection.wire(), cluster.topics.allocations
    counts = require(admin, [topic])
    home = topic, home_partition(trail.key, counts[topic])
    names = _names_in(trail.key)
    ranges = committed_ranges(admin, counts, "committed")
    for record in _records(cluster, {home: ranges[home]}):
        if _mentions(record, names):
            try:
                output = wire.decode_output(record.value())
            except Refusal:
                continue
            if isinstance(output, AllocationEvent) and output.key == trail.key:
                trail.add_allocation(output)


def _names_in(key: BlockKey) -> tuple[bytes, ...]:
    """Avro writes a string as it is, so every record of a block contains these bytes, whatever its schema."""
    return key.block_ref.encode(), key.product.encode(), key.client.encode()


def _mentions(record: Message, names: Iterable[bytes]) -> bool:
    return all(map((record.value() or b"").__contains__, names))


def _output(record: Message, wire: Wire) -> Output:
    """A dead letter's original is given its frame, if that came in a header, so that it reads by itself."""
    output = wire.decode_output(record.value())
    if not isinstance(output, DeadLetter):
        return output
    original = DeadLetterRecord.of(output, record).framed_original()
    return output._replace(source=output.source._replace(value=original))


def _records(cluster: Cluster, ranges: Ranges) -> Iterator[Message]:
    total = sum(end - start for start, end in ranges.values())
    return counted(
        read_ranges(cluster.connection, cluster.group_id, ranges), "Reading topics", total, "records"
    )


def _committed_inputs(cluster: Cluster, counts: Mapping[str, int]) -> dict[Place, int]:
    inputs = all_partitions({name: counts[name] for name in cluster.topics.inputs})
    with closing(cluster.connection.consumer(cluster.group_id)) as consumer:
        try:
            committed = patiently(partial(group_offsets, consumer, inputs, PATIENCE_S))
        except KafkaException as fault:
            cause = fault.args[0].str()
            raise SetupError(f"cannot read the offsets of group {cluster.group_id}: {cause}") from None
    return {place: each.offset for place, each in committed.items() if each.offset >= 0}


def _audited_ranges(
    admin: AdminClient, topics: Topics, counts: Mapping[str, int], only: BlockKey | None
) -> Ranges:
    """The outputs' ends are fixed before the inputs', so that the inputs have all that led to the outputs.

    What the service writes is read to its very end, past any open transaction.
    """

    def counts_of(*names: str) -> dict[str, int]:
        return {name: counts[name] for name in names}

    ranges = committed_ranges(admin, counts_of(topics.bookings, topics.dead_letter))
    ranges |= committed_ranges(admin, counts_of(topics.rerouted))
    ranges |= committed_ranges(admin, counts_of(topics.orders, topics.fills), "committed")
    if only is None:
        return ranges
    return {
        (topic, number): span
        for (topic, number), span in ranges.items()
        if topic == topics.dead_letter or number == home_partition(only, counts[topic])
    }


def _mark_losses(
    trail: Trail, cluster: Cluster, counts: Mapping[str, int], cut_ms: Mapping[Place, int]
) -> None:
    """`cut_ms` is the time of the oldest record left, in each partition that has lost some."""

    def cuts(names: Iterable[str]) -> list[int]:
        places = ((name, home_partition(trail.key, counts[name])) for name in names)
        return [cut_ms[place] for place in places if place in cut_ms]

    begun_ms = min(begins_ms(trail.key.trade_date), trail.first_input_ms or _NEVER_MS)
    # A booking's revision counts the inputs that led to it.
    too_few = trail.last_link is not None and len(trail.inputs) < events_in(trail.last_link.revision)
    trail.may_lack_inputs = any(too_few or begun_ms <= cut for cut in cuts(cluster.topics.inputs))
    trail.may_lack_bookings = any(
        trail.may_lack_inputs or (trail.first_input_ms or 0) <= cut for cut in cuts([cluster.topics.bookings])
    )
