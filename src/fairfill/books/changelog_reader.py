"""Reads the service's state from outside its group, and writes nothing."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import TypeAlias

from confluent_kafka import Message, murmur2

from fairfill.books.overview import Overview
from fairfill.consumer.changelog.records import ChangelogError
from fairfill.consumer.service.preflight import emptied_changelog
from fairfill.engine.task import Settings
from fairfill.kafka.offsets import Place, Ranges, committed_ranges
from fairfill.kafka.reading import read_ranges
from fairfill.kafka.topics import Cluster, require

RecordProgress: TypeAlias = Callable[[Iterator[Message], int], Iterable[Message]]
"""It is given the records and about how many there are, and passes them on."""


class ChangelogReader:
    """Follows the changelog, or with a `record_key` only the partition of that product and client."""

    def __init__(self, cluster: Cluster, defaults: Settings, record_key: bytes | None = None) -> None:
        self._cluster = cluster
        self._admin = cluster.connection.admin()
        self._counts = require(self._admin, [cluster.topics.changelog])
        self._partitions = self._counts[cluster.topics.changelog]
        self._home = None if record_key is None else murmur2(record_key, self._partitions)
        self._reached: dict[Place, int] = {}
        self.overview = Overview(self._partitions, defaults)

    def catch_up(self, progress: RecordProgress | None = None) -> None:
        """Brings `overview` up to all that is committed."""
        with suppress(ChangelogError):
            self._read(progress)
            return
        # A record that was needed may lie just past the end that was asked for. If a fresh read fails too,
        # the changelog itself is damaged.
        self._reached = {}
        self.overview = Overview(self._partitions, self.overview.defaults)
        self._read(progress)

    def _read(self, progress: RecordProgress | None) -> None:
        ranges = self._unread()
        records = read_ranges(self._cluster.connection, self._cluster.group_id, ranges)
        total = sum(end - start for start, end in ranges.values())
        load = self.overview.load
        for record in progress(records, total) if progress else records:
            load(record.partition() or 0, record.key(), record.value())
        self._reached = {place: end for place, (_, end) in ranges.items()}
        self.overview.check_whole()

    def _unread(self) -> Ranges:
        ranges = {}
        for (topic, number), (start, end) in committed_ranges(self._admin, self._counts).items():
            if self._home not in (None, number):
                continue
            reached = self._reached.get((topic, number), 0)
            if 0 < start == end or end < reached:
                raise ChangelogError(emptied_changelog(topic, number))
            ranges[topic, number] = max(start, reached), end
        return ranges
