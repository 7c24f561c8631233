"""Reads topics outside the consumer group, and asks where they start and end.

The admin client remembers who leads each partition, and most errors do not make it look again. So every
question that fails is followed by a fresh look at the leaders, and an offset that nobody gave is an error.
"""

import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import closing, suppress
from typing import Any, Literal, TypeAlias, TypeVar

from confluent_kafka import (
    Consumer,
    IsolationLevel,
    KafkaError,
    KafkaException,
    Message,
    TopicPartition,
)
from confluent_kafka.admin import AdminClient, OffsetSpec  # type: ignore[attr-defined]

from fairfill.kafka.connection import BRISK, Connection, SetupError

Place: TypeAlias = tuple[str, int]
"""A topic and a partition."""
Edge: TypeAlias = Literal["first", "committed", "written"]
"""The first offset; the end of what is committed; the end of what is written, open transactions and all."""
Answer = TypeVar("Answer")

ENDLESS = sys.maxsize
LEAN_READER = {
    **BRISK,
    "enable.partition.eof": True,
    "max.partition.fetch.bytes": 1 << 18,
    "queued.min.messages": 20_000,
}
"""For input and the changelog. The client's own limits would fetch 100 MB ahead of the work."""
ASK_S = 2.0
QUIET_S = 2.0
"""How long a reader hears nothing before it asks whether anything is left."""
# Kafka may take 15 s to replace a dead broker, and 20 s to abort the transaction of a killed instance.
_PATIENCE_S = 30.0
_SETTLE_S = 0.5
_FORBIDDEN = (KafkaError.TOPIC_AUTHORIZATION_FAILED, KafkaError.CLUSTER_AUTHORIZATION_FAILED)


def refresh_leaders(client: AdminClient | Consumer, names: Iterable[str]) -> None:
    with suppress(KafkaException):
        for name in names:
            client.list_topics(name, timeout=1)


def patiently(ask: Callable[[], Answer]) -> Answer:
    """Asks again for as long as Kafka may need to replace a broker."""
    deadline = time.monotonic() + _PATIENCE_S
    while True:
        try:
            return ask()
        except KafkaException as fault:
            if fault.args[0].code() in _FORBIDDEN or time.monotonic() > deadline:
                raise
        time.sleep(0.1)


def ask_offsets(
    admin: AdminClient, partitions: Iterable[TopicPartition], edge: Edge, timeout_s: float = ASK_S
) -> dict[Place, "Future[Any]"]:
    spec = OffsetSpec.earliest() if edge == "first" else OffsetSpec.latest()  # type: ignore[no-untyped-call]
    isolation = IsolationLevel.READ_COMMITTED if edge == "committed" else IsolationLevel.READ_UNCOMMITTED
    asked = admin.list_offsets(
        dict.fromkeys(partitions, spec), isolation_level=isolation, request_timeout=timeout_s
    )
    return {(partition.topic, partition.partition): answer for partition, answer in asked.items()}


def answered_offsets(admin: AdminClient, asked: Mapping[Place, "Future[Any]"]) -> dict[Place, int]:
    """Waits for them all. Raises KafkaException unless every one is known."""
    try:
        found = {place: answer.result().offset for place, answer in asked.items()}
        for (topic, number), offset in found.items():
            # This is all that the client shows of a leader that has not answered.
            if offset < 0:
                cause = f"the leader of partition {number} of {topic} does not answer"
                raise KafkaException(KafkaError(KafkaError.LEADER_NOT_AVAILABLE, cause))
    except KafkaException:
        refresh_leaders(admin, {topic for topic, _ in asked})
        raise
    return found


def offsets(admin: AdminClient, partitions: list[TopicPartition], edge: Edge) -> dict[Place, int]:
    return patiently(lambda: answered_offsets(admin, ask_offsets(admin, partitions, edge, 2 * ASK_S)))


def committed_ranges(admin: AdminClient, counts: Mapping[str, int]) -> dict[Place, tuple[int, int]]:
    """What holds every committed record of these topics. Some may lie past a transaction that is open."""
    partitions = [TopicPartition(name, number) for name, count in counts.items() for number in range(count)]
    starts, ends = offsets(admin, partitions, "first"), offsets(admin, partitions, "written")
    return {place: (starts[place], end) for place, end in ends.items()}


def read_ranges(
    connection: Connection,
    group_id: str,
    ranges: Mapping[Place, tuple[int, int]],
    *,
    committed_only: bool = True,
) -> Iterator[Message]:
    """The records from each start up to each end, which may be ENDLESS. Joins no group, commits nothing."""
    ends = {place: end for place, (start, end) in ranges.items() if start < end}
    if not ends:
        return
    isolation = "read_committed" if committed_only else "read_uncommitted"
    consumer = connection.consumer(
        group_id,
        {"enable.partition.eof": True, "isolation.level": isolation, "auto.offset.reset": "earliest"},
    )
    try:
        consumer.assign([TopicPartition(*place, ranges[place][0]) for place in ends])
        heard = probed = time.monotonic()
        while ends:
            records = consumer.consume(1000, 0.05)
            for record in records:
                place, offset, error = place_of(record), record.offset() or 0, record.error()
                if error and error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
                    raise SetupError(f"cannot read {place[0]}: {error.str()}")
                if place not in ends or (error and error.code() != KafkaError._PARTITION_EOF):
                    continue
                if not error and offset < ends[place]:
                    yield record
                # The end is often a transaction's marker, which shows only as the end of the partition.
                if offset + (not error) >= ends[place]:
                    del ends[place]
            if records or ENDLESS in ends.values():
                heard = probed = time.monotonic()
            elif time.monotonic() - probed > QUIET_S:
                unread = {place: (ranges[place][0], end) for place, end in ends.items()}
                if nothing_is_left(connection, group_id, consumer, unread):
                    return
                probed = time.monotonic()
            elif time.monotonic() - heard > _PATIENCE_S:
                raise SetupError(
                    f"Kafka at {connection.bootstrap_servers} stopped answering before the end, "
                    "or a transaction stays open; try again"
                )
    finally:
        consumer.close()


def nothing_is_left(
    connection: Connection, group_id: str, reader: Consumer, ranges: Mapping[Place, tuple[int, int]]
) -> bool:
    """Whether the offsets that the reader has yet to reach hold no records at all.

    Some brokers remove the last marker of a log, and a reader then never hears that it is at the end. Silence
    alone could be a broker that is down. So a new client fetches from there, and its knowing the log's end
    shows that the broker has answered that very fetch, with nothing.
    """
    reached = reader.position([TopicPartition(*place) for place in ranges])
    starts = {
        place: max(start, at.offset) for (place, (start, _)), at in zip(ranges.items(), reached, strict=True)
    }
    partitions = [TopicPartition(*place, start) for place, start in starts.items()]
    overrides = {**LEAN_READER, "isolation.level": "read_uncommitted"}
    with closing(connection.consumer(group_id, overrides)) as probe:
        probe.assign(partitions)
        deadline = time.monotonic() + ASK_S
        while any(
            probe.get_watermark_offsets(TopicPartition(*place), cached=True)[1] < end
            for place, (_, end) in ranges.items()
        ):
            if probe.poll(0.02) is not None or time.monotonic() > deadline:
                return False
        # A marker is never handed over, but it does give the client a position.
        return probe.poll(_SETTLE_S) is None and all(
            at.offset < 0 for at in probe.position([TopicPartition(*place) for place in ranges])
        )


def place_of(record: Message) -> Place:
    return record.topic() or "", record.partition() or 0
