"""Finds the input that the service has not read, and whose it is."""

import logging
import time
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from confluent_kafka import KafkaException, Message
from confluent_kafka.admin import AdminClient

from fairfill.engine.key import BlockKey
from fairfill.kafka.connection import Connection, SetupError, describe
from fairfill.kafka.group_offsets import is_read_within
from fairfill.kafka.offsets import OffsetQuery, Place, all_partitions, group_offsets, place_of
from fairfill.kafka.reading import read_ranges
from fairfill.kafka.topics import Cluster, home_partition, partition_counts, require
from fairfill.schemas.times import MAX_TIME_US

log = logging.getLogger("fairfill")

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
    is_for_bridge: bool = False
    """The records are FIX messages, so they may be fills of a block in any partition."""

    @property
    def records(self) -> int:
        """Offsets are counted, so a transaction's markers and its aborted records count too."""
        return self.end - self.start

    def note_time(self, record: Message) -> None:
        _, written_ms = record.timestamp()
        if self.since_ms is None and 0 < written_ms <= MAX_TIME_US // 1000:
            self.since_ms = written_ms


class Backlog(NamedTuple):
    """A backlog with no `unread` is one that could not be placed in any partition."""

    partitions: int
    unread: list[UnreadPartition]

    @property
    def reader(self) -> str:
        """Who is behind. If both are, it is the service."""
        if self.unread and all(each.is_for_bridge for each in self.unread):
            return "the FIX bridge"
        return "the service"

    def ahead_of(self, key: BlockKey) -> list[UnreadPartition]:
        """Returns the partitions that hold, or may hold, unread records of the block's product and client."""
        owner, home = Owner(key.product, key.client), home_partition(key, self.partitions)
        return [
            each
            for each in self.unread
            if each.is_for_bridge or owner in each.owners or (each.unseen and each.partition == home)
        ]


def find_backlog(cluster: Cluster) -> Backlog | None:
    """Returns None if the service and any FIX bridge read within moments all that is in Kafka now."""
    admin = cluster.connection.admin()
    counts = require(admin, cluster.topics.inputs)
    # The ends are taken before the wait, so that a partition that is only busy is not listed.
    service = _GroupInput(admin, cluster.group_id, counts)
    bridge = _bridge_input(cluster, admin)
    if is_read_within(cluster, _CATCH_UP_S):
        return None
    backlog = Backlog(min(counts.values()), [])
    try:
        backlog.unread.extend(service.unread(cluster.connection))
    except KafkaException:
        # The changelog may still be readable, and the blocks are wanted most during an outage.
        return backlog
    _find_owners(cluster, backlog.unread)
    if bridge:
        backlog.unread.extend(_untranslated(cluster, bridge))
    return backlog


class _GroupInput:
    """This is what a group has to read, up to where its topics ended when this was made."""

    def __init__(self, admin: AdminClient, group_id: str, counts: Mapping[str, int]) -> None:
        self._admin = admin
        self._group_id = group_id
        self._partitions = all_partitions(counts)
        self._ends = OffsetQuery(admin, self._partitions, "written", _ASK_S)

    def unread(self, connection: Connection) -> list[UnreadPartition]:
        written = self._ends.result()
        first = OffsetQuery(self._admin, self._partitions, "first", _ASK_S).result()
        committed = OffsetQuery(self._admin, self._partitions, "committed", _ASK_S).result()
        observer = connection.consumer(self._group_id, {"isolation.level": "read_uncommitted"})
        with closing(observer):
            read = group_offsets(observer, self._partitions, _ASK_S)
        return [
            UnreadPartition(*place, start, end, open_transaction=committed[place] < end)
            for place, end in sorted(written.items())
            if (start := max(first[place], read[place].offset)) < end
        ]


def _bridge_input(cluster: Cluster, admin: AdminClient) -> _GroupInput | None:
    """Returns None if there is no topic fix-in, or if the ACLs hide it, of which the wait warns."""
    if cluster.fix_in is None:
        return None
    try:
        counts = partition_counts(admin, [cluster.fix_in])
    except SetupError:
        return None
    return _GroupInput(admin, cluster.bridge_group_id, counts) if counts else None


def _untranslated(cluster: Cluster, bridge: _GroupInput) -> list[UnreadPartition]:
    """A FIX message's key does not tell whose it is, so only the first record of a partition is read."""
    try:
        unread = bridge.unread(cluster.connection)
    except KafkaException as fault:
        log.warning("could not see what waits for the FIX bridge: %s", describe(fault))
        return []
    places = {(each.topic, each.partition): each for each in unread}
    firsts = {place: (each.start, each.start + 1) for place, each in places.items()}
    # Without the right to read the topic, only the time of the oldest record is unknown.
    with suppress(SetupError, KafkaException):
        for record in read_ranges(cluster.connection, cluster.group_id, firsts, committed_only=False):
            places[place_of(record)].note_time(record)
    for each in unread:
        each.is_for_bridge, each.unseen = True, "the FIX bridge has not translated them"
    return unread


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
        unread.note_time(record)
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
