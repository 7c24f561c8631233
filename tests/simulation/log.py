"""A changelog partition as Kafka keeps it, and a reader's place in it."""

from dataclasses import dataclass, field

from fairfill.consumer.blocks.block import Block
from fairfill.consumer.changelog.packing import read_into
from fairfill.consumer.changelog.records import block_key
from fairfill.consumer.changelog.store import BlockStore


@dataclass
class Reader:
    store: BlockStore = field(default_factory=BlockStore)
    offset: int = 0


class Log:
    def __init__(self):
        self.records = []  # (offset, key, value)
        self.end = 0
        self.last_removed_tombstone = -1

    def append(self, entries):
        self.records += ((self.end + index, key, value) for index, (key, value) in enumerate(entries))
        self.end += len(entries)

    def compact(self, up_to, *, tombstones_before=0):
        """The cleaner sees only what is before `up_to`, which may fall inside a transaction."""
        latest = {key: offset for offset, key, _ in self.records if offset < up_to}
        kept = []
        for offset, key, value in self.records:
            if value is None and offset < min(up_to, tombstones_before):
                self.last_removed_tombstone = max(self.last_removed_tombstone, offset)
            elif offset >= up_to or latest[key] == offset:
                kept.append((offset, key, value))
        self.records = kept

    def read(self, reader, up_to=None):
        up_to = self.end if up_to is None else up_to
        for offset, key, value in self.records:
            if reader.offset <= offset < up_to:
                reader.store.load(key, value)
        reader.store.pack_loaded()
        reader.offset = up_to
        return reader


def contents(store):
    """All that a restore must bring back. It leaves packed blocks packed."""
    blocks = dict(store.blocks)
    for name, packed in store.packed.items():
        block = blocks[block_key(name)] = Block(block_key(name))
        read_into(block, packed.records())
        assert block.is_settled
        assert (packed.last_event_s, packed.fills) == (block.last_event_s, len(block.executions.fills))
    assert store.packed_fills == sum(packed.fills for packed in store.packed.values())
    return store.forgotten_through, {
        key: (
            (block.revision, block.published, block.trigger, block.last_event_s, block.standing),
            (dict(block.orders.latest), block.orders.totals),
            (dict(block.earlier), dict(block.instructions), block.as_traded),
            (dict(block.executions.fills), dict(block.executions.levels), block.executions.received),
        )
        for key, block in blocks.items()
    }
