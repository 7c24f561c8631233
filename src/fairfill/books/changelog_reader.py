"""Reads the service's state from outside its group, and writes nothing."""

from collections.abc import Callable, Iterable, Iterator

from confluent_kafka import Message, murmur2

from fairfill.books.overview import Overview
from fairfill.consumer.changelog.records import ChangelogError
from fairfill.engine.task import Settings
from fairfill.kafka.cluster import Cluster
from fairfill.kafka.reading import Place, committed_ranges, read_ranges
from fairfill.kafka.topics import emptied, require


class ChangelogReader:
    """With a `record_key`, it reads only the partition that holds the blocks of that product and client."""

    def __init__(self, cluster: Cluster, defaults: Settings, record_key: bytes | None = None) -> None:
        self._cluster = cluster
        self._admin = cluster.connection.admin()
        self._counts = require(self._admin, [cluster.topics.changelog])
        self._partitions = self._counts[cluster.topics.changelog]
        self._home = None if record_key is None else murmur2(record_key, self._partitions)
        self._reached: dict[Place, int] = {}
        self.overview = Overview(self._partitions, defaults)

    def catch_up(self, watch: Callable[[Iterator[Message], int], Iterable[Message]] | None = None) -> None:
        """Brings `overview` up to all that is committed. `watch` is given the records, and about how many."""
        try:
            self._read(watch)
        except ChangelogError:
            # A record that was needed may lie just past the end that was asked for. Twice is damage.
            self._reached, self.overview = {}, Overview(self._partitions, self.overview.defaults)
            self._read(watch)

    def _read(self, watch: Callable[[Iterator[Message], int], Iterable[Message]] | None) -> None:
        ranges = {}
        for place, (start, end) in committed_ranges(self._admin, self._counts).items():
            if self._home in (None, place[1]):
                if 0 < start == end or end < self._reached.get(place, 0):
                    raise ChangelogError(emptied(*place))
                ranges[place] = max(start, self._reached.get(place, 0)), end
        records = read_ranges(self._cluster.connection, self._cluster.group_id, ranges)
        load, total = self.overview.load, sum(end - start for start, end in ranges.values())
        for record in watch(records, total) if watch else records:
            load(record.partition() or 0, record.key(), record.value())
        self._reached = {place: end for place, (_, end) in ranges.items()}
        self.overview.check_whole()
