"""Finds the input that the service has not read, and whose it is."""

import time
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass, field
from typing import NamedTuple

from confluent_kafka import KafkaException, Message

from fairfill.engine.key import BlockKey
from fairfill.kafka.connection import SetupError, describe
from fairfill.kafka.group_offsets import is_read_within
from fairfill.kafka.offsets import OffsetQuery, Place, all_partitions, group_offsets, place_of
from fairfill.kafka.reading import read_ranges
from fairfill.kafka.topics import Cluster, home_partition, require
from fairfill.schemas.times import MAX_TIME_US

_CATCH_UP_S = 2
_ASK_S = 10
_MOST_RECORDS = 100_000
_READ_TOPIC_S = 5
_LONGEST_KEY = 1024


class Owner(NamedTuple):
    """A record's key names its product and its client, so it can be told with no schema and no registry."""

    product: str
    client: str


@dataclass
class UnreadPartition:
    topic: str
    partition: int
    start: int
    end: int
    open_transaction: bool
    since_ms: int | None = None
    owners: Counter[Owner] = field(default_factory=Counter)
    unseen: str | None = None
    """This says why `owners` may lack some of the records."""

    @property
    def records(self) -> int:
        """Offsets are counted, so a transaction's markers and its aborted records count too."""
        return self.end - self.start


class Backlog(NamedTuple):
    """A backlog with no `unread` is one that could not be placed in any partition."""

    partitions: int
    unread: list[UnreadPartition]

    def ahead_of(self, key: BlockKey) -> list[UnreadPartition]:
        """Returns the partitions that hold, or may hold, unread records of the block's product and client."""
        owner, home = Owner(key.product, key.client), home_partition(key, self.partitions)
        return [
            each for each in self.unread if owner in each.owners or (each.unseen and each.partition == home)
        ]


def find_backlog(cluster: Cluster) -> Backlog | None:
    """Returns None if the service reads within moments all the input that is in Kafka now."""
    admin = cluster.connection.admin()
    counts = require(admin, cluster.topics.inputs)
    partitions = all_partitions(counts)
    # The ends are taken before the wait, so that a partition that is only busy is not listed.
    ends = OffsetQuery(admin, partitions, "written", _ASK_S)
    if is_read_within(cluster, _CATCH_UP_S):
        return None
    backlog = Backlog(min(counts.values()), [])
    observer = cluster.connection.consumer(cluster.group_id, {"isolation.level": "read_uncommitted"})
    with closing(observer):
        try:
            written = ends.result()
            first = OffsetQuery(admin, partitions, "first", _ASK_S).result()
            committed = OffsetQuery(admin, partitions, "committed", _ASK_S).result()
            read = group_offsets(observer, partitions, _ASK_S)
        except KafkaException:
            # The changelog may still be readable, and the blocks are wanted most during an outage.
            return backlog
    for place, end in sorted(written.items()):
        start = max(first[place], read[place].offset)
        if start < end:
            backlog.unread.append(
                UnreadPartition(*place, start, end, open_transaction=committed[place] < end)
            )
    _find_owners(cluster, backlog.unread)
    return backlog


def _find_owners(cluster: Cluster, unread: list[UnreadPartition]) -> None:
    """Reads the oldest records of each partition, a topic at a time, since ACLs may forbid any of them."""
    share = max(1, _MOST_RECORDS // max(1, len(unread)))
    for topic in {each.topic for each in unread}:
        places = {(topic, each.partition): each for each in unread if each.topic == topic}
        ranges = {place: (each.start, min(each.end, each.start + share)) for place, each in places.items()}
        try:
            cause = _count(
                read_ranges(cluster.connection, cluster.group_id, ranges, committed_only=False), places
            )
        except (SetupError, KafkaException) as fault:
            cause = describe(fault)
        for each in places.values():
            if cause:
                each.unseen = cause
            elif each.records > share:
                each.unseen = f"only the oldest {share:,} records of a partition were looked at"


def _count(records: Iterable[Message], places: Mapping[Place, UnreadPartition]) -> str | None:
    """Counts each record for its owner, and gives the cause if it stopped before the end."""
    deadline = time.monotonic() + _READ_TOPIC_S
    for record in records:
        unread = places[place_of(record)]
        _, written_ms = record.timestamp()
        if unread.since_ms is None and 0 < written_ms <= MAX_TIME_US // 1000:
            unread.since_ms = written_ms
        if owner := _owner(record.key()):
            unread.owners[owner] += 1
        else:
            unread.unseen = "some records have a key that does not tell their product and client"
        if time.monotonic() > deadline:
            return f"the records were looked at for only {_READ_TOPIC_S} s"
    return None


def _owner(key: bytes | None) -> Owner | None:
    if key is None or len(key) > _LONGEST_KEY or key.count(b"|") != 1:
        return None
    return Owner(*key.decode(errors="replace").split("|"))
