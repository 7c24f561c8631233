"""Compares restored state with the bookings topic, where the group's offsets do not vouch for it.

One transaction writes both, so in a deployment's own cluster they always agree. A mirror copies each topic at
its own pace. If its changelog is ahead, a booking would never be published, and if it is behind, twice.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from confluent_kafka import murmur2
from confluent_kafka.admin import AdminClient

from fairfill.consumer.blocks.block import Block
from fairfill.consumer.changelog.records import ChangelogError
from fairfill.consumer.changelog.store import BlockStore
from fairfill.engine.key import BlockKey
from fairfill.kafka.offsets import Ranges, committed_ranges
from fairfill.kafka.reading import read_ranges
from fairfill.kafka.topics import Cluster, require
from fairfill.schemas.errors import RECOVER, Refusal, quoted
from fairfill.schemas.events import Booking
from fairfill.schemas.revisions import revision_of

# A record's time comes from the same clock as its block's, but is taken a moment later.
_SLACK_S = 5
_RECORDS_PER_SLICE = 1000


class _Published(NamedTuple):
    """This is the last booking of a block in the topic."""

    revision: int
    booking_id: str
    action: str
    is_whole: bool

    def __str__(self) -> str:
        return f"{self.action} {self.booking_id}{'' if self.is_whole else ' without its last part'}"

    def agrees_with(self, block: Block, standing_id: str | None) -> bool:
        left_standing = None if self.action == "CANCEL" else self.booking_id
        return self.is_whole and self.revision <= block.revision and standing_id == left_standing


class MirrorCheck:
    def __init__(self, cluster: Cluster, admin: AdminClient, stores: Mapping[int, BlockStore]) -> None:
        self._cluster = cluster
        self._stores = stores
        topics = cluster.topics
        counts = require(admin, (topics.bookings, topics.changelog))
        self._partitions, self._booking_partitions = counts[topics.changelog], counts[topics.bookings]
        self._ranges: Ranges = committed_ranges(admin, {topics.bookings: self._booking_partitions})
        self._published: dict[int, dict[BlockKey, _Published]] = {number: {} for number in stores}
        self._oldest_s: dict[int, float] = {}

    def slices(self) -> Iterator[None]:
        """Yields after each slice of work. Raises ChangelogError if the state and the bookings differ."""
        connection = self._cluster.connection
        wire = connection.wire()
        for count, record in enumerate(read_ranges(connection, self._cluster.group_id, self._ranges), 1):
            self._oldest_s.setdefault(record.partition() or 0, record.timestamp()[1] / 1000)
            if (home := murmur2(record.key() or b"", self._partitions)) in self._stores:
                try:
                    self._note(home, wire.decode_output(record.value()))
                except Refusal as refusal:
                    raise self._differing(f"a record there cannot be read ({refusal.detail})") from None
            if count % _RECORDS_PER_SLICE == 0:
                yield
        for number, store in self._stores.items():
            self._compare(store, self._published[number])
            yield

    def _note(self, home: int, booking: object) -> None:
        # What was published before a recovery is no part of this state's history.
        if not isinstance(booking, Booking) or booking.revision < self._stores[home].first_revision:
            return
        last = self._published[home].get(booking.key)
        if last is None or last.revision <= booking.revision:
            is_whole = booking.part == booking.parts
            self._published[home][booking.key] = _Published(
                booking.revision, booking.booking_id, booking.action, is_whole
            )

    def _compare(self, store: BlockStore, published: dict[BlockKey, _Published]) -> None:
        for block, standing_id in store.heads():
            last = published.pop(block.key, None)
            if last is not None:
                if not last.agrees_with(block, standing_id):
                    raise self._differing(_contrast(block.key, standing_id, str(last)))
            elif standing_id and not self._may_be_absent(block, revision_of(standing_id), store):
                raise self._differing(_contrast(block.key, standing_id, "nothing"))
        for key, last in published.items():
            if key.trade_date > store.forgotten_through:
                raise self._differing(_contrast(key, None, str(last)))

    def _may_be_absent(self, block: Block, revision: int, store: BlockStore) -> bool:
        """Says whether the block's booking was adopted, or is old enough for retention to have deleted it."""
        if revision < store.first_revision:
            return True
        number = murmur2(block.key.record_key(), self._booking_partitions)
        start, _ = self._ranges[self._cluster.topics.bookings, number]
        if not start:
            # Unless partitions were added to the topic, the booking would be in this one.
            return self._booking_partitions != self._partitions and any(at for at, _ in self._ranges.values())
        # A block knows the time of its last event alone, so a booking from before that may be of any age.
        oldest_s = self._oldest_s.get(number)
        return oldest_s is None or revision < block.revision or block.last_event_s <= oldest_s + _SLACK_S

    def _differing(self, how: str) -> ChangelogError:
        topics = self._cluster.topics
        return ChangelogError(
            f"the group {self._cluster.group_id} has no offsets for the state in {topics.changelog}, as on a "
            f"mirror, and {topics.bookings} does not agree with that state: {how}; {RECOVER}"
        )


def _contrast(key: BlockKey, standing_id: str | None, published: str) -> str:
    stored = standing_id or "no booking"
    return f"block {quoted(str(key))} has {stored} in the state, and {published} in the topic"
