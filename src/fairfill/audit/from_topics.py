"""Fills an archive from the topics of a service that may be running."""

import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing
from typing import TypeAlias

from confluent_kafka import KafkaError, KafkaException, Message, TopicPartition
from confluent_kafka.admin import AdminClient

from fairfill.audit.archive import Archive, begins_ms
from fairfill.audit.trail import Trail, input_id
from fairfill.engine.key import BlockKey
from fairfill.files.progress import counted
from fairfill.kafka.cluster import Cluster
from fairfill.kafka.connection import SetupError
from fairfill.kafka.headers import headers_of, original_headers
from fairfill.kafka.reading import Edge, Place, offsets, place_of, read_ranges
from fairfill.kafka.topics import home_partition, require
from fairfill.schemas.avro.wire import Wire, framed
from fairfill.schemas.errors import Refusal
from fairfill.schemas.events import AllocationEvent, DeadLetter, FillEvent, Input, Output

Ranges: TypeAlias = dict[Place, tuple[int, int]]

_PATIENCE_S = 30
_NEVER_MS = 2**63


def read_topics(archive: Archive, cluster: Cluster, only: BlockKey | None = None) -> None:
    """For `only` one block, it reads that block's partitions and decodes just what may be its records."""
    connection, topics, group_id = cluster
    admin, wire = connection.admin(), connection.wire()
    counts = require(admin, [*topics.inputs, topics.bookings, topics.dead_letter])
    # In this order, so that the bookings hold all that came of committed inputs, and the inputs all that
    # led to those bookings. What the service writes is read to its very end, past any open transaction.
    committed = _group_offsets(cluster, counts)
    ranges = _ranges(admin, counts, [topics.bookings, topics.dead_letter], "written")
    ranges |= _ranges(admin, counts, [topics.rerouted], "written")
    ranges |= _ranges(admin, counts, [topics.orders, topics.fills], "committed")
    if only:
        ranges = {
            (topic, number): span
            for (topic, number), span in ranges.items()
            if topic == topics.dead_letter or number == home_partition(only, counts[topic])
        }
    names = _names_in(only) if only else ()
    if not committed:
        archive.notes.append(
            f"Group {group_id} has no committed offsets, so every input is taken as processed. "
            "If the service has run lately, check --group-id."
        )

    archive.from_topics = True
    oldest_ms: dict[Place, int] = {}
    misplaced: list[Input] = []
    out_of_order: set[BlockKey] = set()
    for record in _records(cluster, ranges):
        place, offset = place_of(record), record.offset() or 0
        oldest_ms.setdefault(place, record.timestamp()[1])
        if names and place[0] != topics.dead_letter and not _mentions(record, names):
            continue
        is_input = place[0] in topics.inputs
        waits = is_input and bool(committed) and offset >= committed.get(place, 0)
        try:
            if not is_input:
                archive.add(_output(record, wire), record.timestamp()[1])
                continue
            event = wire.decode_input(record.value(), headers_of(record))
        except Refusal as refusal:
            if not waits:
                content = framed(record.value(), headers_of(record))
                archive.add_unreadable(f"{place[0]}:{place[1]}:{offset}", refusal.detail, content)
            continue
        if isinstance(event, FillEvent):
            is_bust = event.kind == "BUST"
            archive.note_fill(
                event, wire.stated_quantity(record.value(), headers_of(record)) if is_bust else 0
            )
        if trail := archive.trail(event.key):
            trail.uncommitted += waits
            trail.first_input_ms = min(record.timestamp()[1], trail.first_input_ms or _NEVER_MS)
            name, written_ms = input_id(event), record.timestamp()[1]
            trail.arrivals[name] = min(written_ms, trail.arrivals.get(name, written_ms))
            is_home = home_partition(event.key, counts[place[0]]) == place[1]
            if not (isinstance(event, FillEvent) or (is_home and place[0] == topics.orders)):
                out_of_order.add(event.key)
            if is_home:
                trail.add_input(event)
            else:
                misplaced.append(event)
    # Each has a copy on the rerouted topic. One that has none was lost on the way, and still counts.
    for event in misplaced:
        if not archive.trails[event.key].has(event):
            archive.trails[event.key].add_input(event)
    for key, trail in archive.trails.items():
        trail.is_in_order = key not in out_of_order
    archive.close(wire)

    cut_ms = {place: oldest_ms.get(place, _NEVER_MS) for place, (start, _) in ranges.items() if start}
    if cut_ms:
        cut = ", ".join(sorted({topic for topic, _ in cut_ms}))
        archive.notes.append(f"The oldest records of {cut} have been deleted, and are not audited.")
        for trail in archive.trails.values():
            _mark_losses(trail, cluster, counts, cut_ms)


def read_revisions(trail: Trail, cluster: Cluster) -> None:
    """Adds the block's allocations, which `verify` has no use for."""
    admin, wire, topic = cluster.connection.admin(), cluster.connection.wire(), cluster.topics.allocations
    counts = require(admin, [topic])
    home = topic, home_partition(trail.key, counts[topic])
    names = _names_in(trail.key)
    for record in _records(cluster, {home: _ranges(admin, counts, [topic], "committed")[home]}):
        if _mentions(record, names):
            try:
                output = wire.decode_output(record.value())
            except Refusal:
                continue
            if isinstance(output, AllocationEvent) and output.key == trail.key:
                trail.add_allocation(output)


def _names_in(key: BlockKey) -> tuple[bytes, ...]:
    """Avro writes a string as it is, so every record of a block holds these bytes, whatever its schema."""
    return key.block_ref.encode(), key.product.encode(), key.client.encode()


def _mentions(record: Message, names: Iterable[bytes]) -> bool:
    return all(map((record.value() or b"").__contains__, names))


def _output(record: Message, wire: Wire) -> Output:
    """A dead letter's original is given its frame, if that came in a header, so that it reads by itself."""
    output = wire.decode_output(record.value())
    if not isinstance(output, DeadLetter):
        return output
    return output._replace(
        source=output.source._replace(value=framed(output.source.value, original_headers(record)))
    )


def _records(cluster: Cluster, ranges: Ranges) -> Iterator[Message]:
    total = sum(end - start for start, end in ranges.values())
    return counted(
        read_ranges(cluster.connection, cluster.group_id, ranges), "Reading topics", total, "records"
    )


def _group_offsets(cluster: Cluster, counts: Mapping[str, int]) -> dict[Place, int]:
    """Asked of a consumer, since the admin client's call can time out on a cluster with no group yet."""
    inputs = [
        TopicPartition(name, number) for name in cluster.topics.inputs for number in range(counts[name])
    ]
    deadline = time.monotonic() + _PATIENCE_S
    with closing(cluster.connection.consumer(cluster.group_id)) as consumer:
        while True:
            try:
                found = consumer.committed(inputs, timeout=_PATIENCE_S)
                error = next((at.error for at in found if at.error), None)
            except KafkaException as fault:
                error = fault.args[0]
            if error is None:
                return {(at.topic, at.partition): at.offset for at in found if at.offset >= 0}
            # A group has no coordinator for a moment when the cluster is new, or a broker restarts.
            if error.code() == KafkaError.GROUP_AUTHORIZATION_FAILED or time.monotonic() > deadline:
                raise SetupError(f"cannot read the offsets of group {cluster.group_id}: {error.str()}")
            time.sleep(0.1)


def _ranges(admin: AdminClient, counts: Mapping[str, int], names: Iterable[str], end: Edge) -> Ranges:
    partitions = [TopicPartition(name, number) for name in names for number in range(counts[name])]
    starts, ends = offsets(admin, partitions, "first"), offsets(admin, partitions, end)
    return {place: (starts[place], ends[place]) for place in ends}


def _mark_losses(
    trail: Trail, cluster: Cluster, counts: Mapping[str, int], cut_ms: Mapping[Place, int]
) -> None:
    """`cut_ms` is the time of the oldest record left, in each partition that has lost some."""

    def cuts(names: Iterable[str]) -> list[int]:
        places = ((name, home_partition(trail.key, counts[name])) for name in names)
        return [cut_ms[place] for place in places if place in cut_ms]

    begun_ms = min(begins_ms(trail.key.trade_date), trail.first_input_ms or _NEVER_MS)
    # A booking's revision counts the inputs that led to it.
    too_few = trail.last_link is not None and len(trail.inputs) < trail.last_link.revision
    trail.may_lack_inputs = any(too_few or begun_ms <= cut for cut in cuts(cluster.topics.inputs))
    trail.may_lack_bookings = any(
        trail.may_lack_inputs or (trail.first_input_ms or 0) <= cut for cut in cuts([cluster.topics.bookings])
    )
