"""Takes the service's state apart by day. It is the one witness of what the topics have lost."""

import hashlib
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from itertools import chain
from typing import IO, NamedTuple

from fairfill.books.archive.spool import Spool
from fairfill.books.standing import booking_of
from fairfill.consumer.blocks.block import Block
from fairfill.consumer.blocks.status import outstanding
from fairfill.consumer.changelog import packing
from fairfill.consumer.changelog.packing import PackedBlock
from fairfill.consumer.changelog.records import BOOKING, HEAD, ChangelogError, block_key
from fairfill.consumer.changelog.store import BlockStore
from fairfill.consumer.service.preflight import emptied_changelog
from fairfill.engine.key import BlockKey
from fairfill.engine.task import Settings
from fairfill.files.progress import counted
from fairfill.kafka.offsets import committed_ranges
from fairfill.kafka.reading import read_ranges
from fairfill.kafka.topics import Cluster, home_partition, require
from fairfill.schemas.events import Booking
from fairfill.schemas.revisions import first_revision_under, predates_deployment

_PACK_EVERY = 50_000
_BYTES_PER_FACT = 100


class StoredBlock(NamedTuple):
    key: BlockKey
    revision: int
    fills: int
    last_event_s: int
    booking_id: str | None
    defaults: Settings | None
    """These are the service's defaults that the standing booking was made under."""
    waits: bool
    content: Block | PackedBlock

    def whole(self) -> Block:
        if isinstance(self.content, Block):
            return self.content
        block = Block(self.key)
        packing.read_into(block, self.content.records())
        return block

    @property
    def predates_deployment(self) -> bool:
        """Says whether the standing booking is one that a recovery adopted."""
        return self.booking_id is not None and predates_deployment(self.booking_id, self.revision)


class StateByDay:
    """Reads the changelog one partition at a time, and keeps its blocks on disk."""

    def __init__(self, cluster: Cluster, defaults: Settings, file: IO[bytes]) -> None:
        self.forgotten_through = ""
        # Each day has a sum of its blocks' hashes, which changes when any of them does.
        self.fingerprints: Counter[str] = Counter()
        self._spool: Spool[StoredBlock] = Spool(file)
        changelog = _Changelog(cluster)
        self.partitions = changelog.partitions
        for number in range(self.partitions):
            store = changelog.restored(number)
            self.forgotten_through = max(self.forgotten_through, store.forgotten_through)
            for block in _blocks_in(store, defaults):
                self._add(block)

    def blocks(self, day: str) -> Iterator[StoredBlock]:
        return chain.from_iterable(self._spool.streams(day).values())

    def _add(self, block: StoredBlock) -> None:
        day = block.key.trade_date
        self._spool.add(day, None, block, (block.fills + 10) * _BYTES_PER_FACT)
        summary = f"{block.key.digest()} {block.revision} {block.booking_id} {block.waits}"
        self.fingerprints[day] += int.from_bytes(hashlib.sha256(summary.encode()).digest()[:8])


class _Changelog:
    """Restores a partition as the service does, with its settled blocks packed."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._admin = cluster.connection.admin()
        self._counts = require(self._admin, [cluster.topics.changelog])
        self.partitions = self._counts[cluster.topics.changelog]

    def restored(self, number: int) -> BlockStore:
        # Compaction may drop a record for one that lies past the end that was asked for. If a fresh read
        # fails too, the changelog itself is damaged.
        with suppress(ChangelogError):
            return self._read(number)
        return self._read(number)

    def _read(self, number: int) -> BlockStore:
        place = self._cluster.topics.changelog, number
        # A partition has one writer, so its committed end is never inside a transaction.
        start, end = committed_ranges(self._admin, self._counts, "committed")[place]
        if 0 < start == end:
            raise ChangelogError(emptied_changelog(*place))
        store = BlockStore(self.partitions)
        records = read_ranges(self._cluster.connection, self._cluster.group_id, {place: (start, end)})
        label = f"Reading blocks, partition {number + 1} of {self.partitions}"
        for count, record in enumerate(counted(records, label, end - start, "records"), 1):
            store.load(record.key(), record.value())
            if count % _PACK_EVERY == 0:
                store.pack_loaded()
        store.pack_loaded()
        store.check_whole()
        return store


def adopted_bookings(cluster: Cluster, keys: Collection[BlockKey]) -> Iterator[tuple[Booking, int]]:
    """Yields the bookings that a recovery adopted for these blocks, each with that recovery's time."""
    if not keys:
        return
    changelog = _Changelog(cluster)
    for number in sorted({home_partition(key, changelog.partitions) for key in keys}):
        store = changelog.restored(number)
        for block in filter(None, map(store.block, keys)):
            if block.standing and predates_deployment(block.standing.booking_id, block.revision):
                booking = booking_of(block)
                assert booking is not None
                yield booking, first_revision_under(block.revision)


def _blocks_in(store: BlockStore, defaults: Settings) -> Iterator[StoredBlock]:
    for block in store.blocks.values():
        waits = outstanding(block, defaults) is not None
        block.drop_caches()
        yield _stored(block, len(block.executions.fills), waits, block)
    for name, packed in store.packed.items():
        # A packed block is settled, so its head and its booking say all that is needed as a rule.
        outline = Block(block_key(name))
        records = {key: value for key, value in packed.records().items() if key.startswith((HEAD, BOOKING))}
        packing.read_into(outline, records)
        yield _stored(outline, packed.fills, False, packed)


def _stored(block: Block, fills: int, waits: bool, content: Block | PackedBlock) -> StoredBlock:
    return StoredBlock(
        key=block.key,
        revision=block.published,
        fills=fills,
        last_event_s=block.last_event_s,
        booking_id=block.standing.booking_id if block.standing else None,
        defaults=block.standing.defaults if block.standing else None,
        waits=waits,
        content=content,
    )
