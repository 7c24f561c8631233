"""Reads ranges of records from outside any consumer group."""

import sys
import time
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing

from confluent_kafka import Consumer, KafkaError, Message, TopicPartition

from fairfill.kafka.clock import SYSTEM_CLOCK, Clock
from fairfill.kafka.connection import LEAN_READER, Connection, SetupError
from fairfill.kafka.lifeline import Lifeline, is_connected
from fairfill.kafka.offsets import ASK_S, PATIENCE_S, Ranges, place_of

ENDLESS = sys.maxsize
QUIET_S = 2.0
"""A reader that hears nothing for this long asks whether anything is left."""
_SETTLE_S = 0.5


class ReadStalled(SetupError):
    """Kafka has stopped answering a reader. Unlike a refusal, this may pass."""


def read_ranges(
    connection: Connection, group_id: str, ranges: Ranges, *, committed_only: bool = True
) -> Generator[Message, None, None]:
    """Yields the records from each start up to each end, which may be ENDLESS. It commits nothing."""
    unread = {place: (start, end) for place, (start, end) in ranges.items() if start < end}
    settings = {
        "enable.partition.eof": True,
        "isolation.level": "read_committed" if committed_only else "read_uncommitted",
        "auto.offset.reset": "earliest",
    }
    # A reader that has lost its brokers leaves the rest to a new one.
    while unread:
        with closing(connection.consumer(group_id, settings)) as reader:
            yield from _read_until_lost(connection, group_id, reader, unread)


def _read_until_lost(
    connection: Connection, group_id: str, reader: Consumer, unread: Ranges
) -> Iterator[Message]:
    reader.assign([TopicPartition(*place, start) for place, (start, _) in unread.items()])
    lifeline = Lifeline(connection.scout, "reader")
    topic, _ = next(iter(unread))
    heard_at = probed_at = time.monotonic()
    while unread and not lifeline.is_lost(reader, topic):
        connection.check_login()
        records = reader.consume(1000, 0.05)
        yield from _within(records, unread)
        if records or any(end == ENDLESS for _, end in unread.values()):
            heard_at = probed_at = time.monotonic()
        elif time.monotonic() - probed_at > QUIET_S:
            if nothing_is_left(connection, group_id, reader, unread):
                unread.clear()
            probed_at = time.monotonic()
        elif time.monotonic() - heard_at > PATIENCE_S:
            raise ReadStalled(
                f"Kafka at {connection.bootstrap_servers} stopped answering before the end, "
                "or a transaction stays open; try again"
            )


def _within(records: Iterable[Message], unread: Ranges) -> Iterator[Message]:
    """Yields the records that lie in the unread ranges, and takes each out of its range."""
    for record in records:
        place, error = place_of(record), record.error()
        if error and error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
            raise SetupError(f"cannot read {place[0]}: {error.str()}")
        if place not in unread:
            continue
        offset, (_, end) = record.offset() or 0, unread[place]
        if not error:
            if offset < end:
                yield record
            if offset + 1 >= end:
                del unread[place]
            else:
                unread[place] = offset + 1, end
        elif error.code() == KafkaError._PARTITION_EOF and offset >= end:
            # The last offset is often a transaction's marker, which shows only as the end of the partition.
            del unread[place]


def nothing_is_left(
    connection: Connection, group_id: str, reader: Consumer, ranges: Ranges, clock: Clock = SYSTEM_CLOCK
) -> bool:
    """Tells whether there is no record at all at the offsets that the reader has yet to reach.

    Some brokers remove the last marker of a log, and a reader then never hears that it is at the end. Silence
    alone could be a broker that is down. So a new client fetches from there, and its knowing the log's end
    shows that the broker has answered that very fetch, with nothing.
    """
    partitions = [TopicPartition(*place) for place in ranges]
    if not is_connected(reader, partitions[0].topic):
        return False
    starts = [
        TopicPartition(*place, max(start, reached.offset))
        for (place, (start, _)), reached in zip(ranges.items(), reader.position(partitions), strict=True)
    ]
    settings = {**LEAN_READER, "isolation.level": "read_uncommitted"}
    with closing(connection.consumer(group_id, settings)) as probe:
        probe.assign(starts)
        deadline = clock.monotonic() + ASK_S
        while not _knows_ends(probe, ranges):
            if probe.poll(0.02) is not None or clock.monotonic() > deadline:
                return False
        if probe.poll(_SETTLE_S) is not None:
            return False
        # A marker is never handed over, but it does give the client a position.
        return all(position.offset < 0 for position in probe.position(partitions))


def _knows_ends(consumer: Consumer, ranges: Ranges) -> bool:
    return all(
        consumer.get_watermark_offsets(TopicPartition(*place), cached=True)[1] >= end
        for place, (_, end) in ranges.items()
    )
