"""The blocks of one partition, and the changelog entries that would rebuild them."""

import json
from collections.abc import Iterator
from contextlib import contextmanager

from fairfill.consumer.blocks.block import Block, Outcome, StandingBooking
from fairfill.consumer.changelog import packing as stored
from fairfill.consumer.changelog import records as changelog
from fairfill.consumer.changelog.packing import BOOKING_RECORD, HEAD_RECORD, Packed, Records, Slot, slot_of
from fairfill.consumer.changelog.records import BOOKING, VERSION, ChangelogError, Entry, Inventory
from fairfill.engine.key import BlockKey
from fairfill.engine.task import Sharing
from fairfill.schemas.errors import Refusal, quoted
from fairfill.schemas.events import FillEvent, Input, Order


class BlockStore:
    def __init__(self, partitions: int = 1) -> None:
        self.blocks: dict[BlockKey, Block] = {}  # all but the packed ones
        self.packed: dict[bytes, Packed] = {}  # by name
        self.packed_fills = 0
        self.forgotten_through = ""  # the latest trade date of a forgotten block
        self.writes = 0  # how many batches of entries the changelog has had from this partition
        self._partitions = partitions
        self._stamps = tuple(
            changelog.stamp(version + 1, partitions) for version in range(changelog.FORMAT_VERSION)
        )
        self._stamp = self._stamps[0]
        self._entries: list[Entry] = []
        self._touched: dict[BlockKey, Block] = {}
        self._stored_blocks = 0  # how many the changelog says that there are
        self._settled: dict[BlockKey, Block] = {}  # those to pack, from the longest settled
        self._loading: dict[bytes, Records] = {}  # by name, what is loaded and not yet read or packed
        self._booked: set[bytes] = set()  # those of them whose booking or head has come since `pack_loaded`
        self._inventories: dict[BlockKey, Inventory | None] = {}  # of those read since `check_whole`
        self._loaded = False
        self._piece_counts: dict[tuple[BlockKey, Slot], int] = {}  # only where there are several

    def __len__(self) -> int:
        return len(self.blocks) + len(self.packed)

    def block(self, key: BlockKey) -> Block | None:
        """Unpacks it if need be."""
        block = self.blocks.get(key)
        if block is None and (name := changelog.block_name(key)) in self.packed:
            block = Block(key)
            self._read(block, self.packed[name].records())
            self._take_packed(name)
            self.blocks[key] = self._settled[key] = block
        return block

    def accept(self, event: Input, now_s: float, sharing: str = Sharing.WHOLE_BLOCK) -> tuple[Outcome, Block]:
        """`sharing` is the service's default."""
        key = event.key
        block = self.blocks.get(key) or self.block(key)
        if block is None:
            if key.trade_date <= self.forgotten_through:
                raise Refusal(
                    "expired",
                    f"block {quoted(str(key))} is unknown, and may have been booked already: "
                    f"blocks up to {self.forgotten_through} are forgotten",
                )
            block = Block(key)
        # Encoded first, so that no failure can leave a fact in memory and not in the changelog.
        version, payload = changelog.event_payload(event)
        if isinstance(event, FillEvent):
            name = changelog.fill_key(event)
            outcome = block.apply(event)
            if outcome == "accepted":
                self._entries.append((name, self._stamps[version - 1] + payload))
        else:
            sharing = block.standing.defaults.sharing if block.standing else sharing
            known = block.orders.latest.get(event.order_id) if isinstance(event, Order) else None
            outcome = block.apply(event, sharing == Sharing.AS_TRADED)
            if outcome == "accepted":
                self._write_pieces(key, *slot_of(block, event), version, payload)
                if known and (known.order_id, known.version) in block.earlier:
                    self._write_pieces(key, *slot_of(block, known), *changelog.event_payload(known))
        if outcome == "accepted":
            block.last_event_s = int(now_s)
            self.blocks[key] = self._touched[key] = block
        return outcome, block

    def mark_published(self, block: Block, standing: StandingBooking | None) -> None:
        if standing != block.standing:
            self._write_pieces(
                block.key, BOOKING, "", *(changelog.standing_payload(standing) if standing else ())
            )
        block.standing, block.published = standing, block.revision
        block.executions.moved = block.executions.amended = False
        if standing and not standing.held:
            block.drop_caches()
        self._touched[block.key] = block
        if standing:
            self._settled.pop(block.key, None)
            self._settled[block.key] = block

    def pack(self, before_s: float, fills: int) -> None:
        """Packs settled blocks whose last event was before then, until about so many fills are packed."""
        while self._settled and fills > 0:
            key, block = next(iter(self._settled.items()))
            if block.last_event_s >= before_s or key in self._touched:
                return
            del self._settled[key]
            if stored.is_settled(block):
                self._put_packed(changelog.block_name(key), stored.packed(block, self._stamps))
                del self.blocks[key]
                fills -= len(block.executions.fills)

    def forget(self, block: Block) -> None:
        key = block.key
        self._entries += ((changelog.fill_key(fill), None) for fill in block.executions.fills.values())
        for event in stored.other_facts(block):
            self._write_pieces(key, *slot_of(block, event))
        if block.standing:
            self._write_pieces(key, BOOKING, "")
        # Last, since a restore drops the block when it reads this.
        self._entries.append((changelog.head_key(key), None))
        del self.blocks[key]
        self._touched.pop(key, None)
        self._settled.pop(key, None)
        self.forgotten_through = max(self.forgotten_through, key.trade_date)

    @property
    def changed(self) -> bool:
        return bool(self._entries or self._touched)

    def take_entries(self) -> list[Entry]:
        """What has changed since the last call. They must be stored together or not at all."""
        entries, self._entries = self._entries, []
        for key, block in self._touched.items():
            entries.append((changelog.head_key(key), self._stamp + changelog.head_payload(block)))
        self._touched.clear()
        if entries or not self.writes:
            self.writes, self._stored_blocks = self.writes + 1, len(self)
            summary = {
                "blocks": self._stored_blocks,
                "forgotten_through": self.forgotten_through,
                "writes": self.writes,
            }
            entries.append((changelog.PARTITION_KEY, self._stamp + json.dumps(summary).encode()))
        return entries

    def load(self, key: bytes | None, value: bytes | None) -> None:
        """Takes changelog records in their order, compacted or not. `read_loaded` brings them into effect."""
        if value is not None and not value.startswith(self._stamps):
            changelog.check_stamp(value, self._partitions)
        name, _, rest = (key or b"").partition(b"\t")
        if (records := self._loading.get(name)) is None:
            if key == changelog.PARTITION_KEY:
                self._load_summary(value)
                return
            records = self._loading[name] = self._take_packed(name).records() if name in self.packed else {}
        records[rest] = value
        if rest == HEAD_RECORD:
            if value is None:
                self._drop(name)
            elif BOOKING_RECORD in records:
                self._booked.add(name)

    def pack_loaded(self) -> None:
        """It may be called between any two records, which keeps the memory of a restore small."""
        for name in self._booked & self._loading.keys():
            with _reading(name):
                is_unpacked = changelog.block_key(name) in self.blocks
                if not is_unpacked and (packed := stored.packed_unread(name, self._loading[name])):
                    self._put_packed(name, packed)
                    del self._loading[name]
                    self._loaded = True
        self._booked.clear()

    def read_loaded(self) -> None:
        """Once a transaction's last record is loaded."""
        for name in list(self._loading):
            with _reading(name):
                key, records = changelog.block_key(name), self._loading.pop(name)
            if key in self.blocks or any(records.values()):
                block = self.blocks.setdefault(key, Block(key))
                self._inventories[key] = self._read(block, records) or self._inventories.get(key)
                self._loaded = True
                if block.standing:
                    self._settled[key] = block
        self._booked.clear()

    def check_whole(self) -> None:
        """After a restore. With a record lost or a tombstone missed, going on could book twice."""
        self.read_loaded()
        if not self._loaded:
            return
        for key, stated in self._inventories.items():
            if (found := changelog.inventory(self.blocks[key])) != stated:
                raise _incomplete(
                    f"block {quoted(str(key))} should have {stated or 'a head'}, and has {found}"
                )
        if len(self) != self._stored_blocks:
            raise _incomplete(f"a partition should have {self._stored_blocks} blocks, and has {len(self)}")
        self._inventories, self._loaded = {}, False

    def unpublished(self) -> Iterator[Block]:
        return (block for block in self.blocks.values() if block.published < block.revision)

    def _load_summary(self, value: bytes | None) -> None:
        self._loaded = True
        with _reading(changelog.PARTITION_KEY):
            summary = json.loads(changelog.unstamped(value or b""))
            self._stored_blocks, self.writes = summary["blocks"], summary["writes"]
            self.forgotten_through = summary["forgotten_through"]

    def _read(self, block: Block, records: Records) -> Inventory | None:
        with _reading(changelog.block_name(block.key)):
            stated, counts = stored.read_into(block, records)
        # A count that is too high costs only a needless tombstone.
        for slot, count in counts.items():
            self._piece_counts[block.key, slot] = max(count, self._piece_counts.get((block.key, slot), 1))
        return stated

    def _drop(self, name: bytes) -> None:
        with _reading(name):
            key = changelog.block_key(name)
        del self._loading[name]
        self._loaded = True
        for held in self.blocks, self._settled, self._inventories:
            held.pop(key, None)

    def _put_packed(self, name: bytes, packed: Packed) -> None:
        self.packed[name] = packed
        self.packed_fills += packed.fills

    def _take_packed(self, name: bytes) -> Packed:
        packed = self.packed.pop(name)
        self.packed_fills -= packed.fills
        return packed

    def _write_pieces(
        self, key: BlockKey, kind: bytes, name: str, version: int = 1, payload: bytes = b""
    ) -> None:
        """An empty payload deletes. So do the pieces that an earlier, longer one left beyond this one's."""
        stamp = self._stamps[1 if kind == VERSION else version - 1]
        values: list[bytes | None] = [stamp + piece for piece in changelog.pieces(payload)]
        before = self._piece_counts.pop((key, (kind, name)), 1)
        if len(values) > 1:
            self._piece_counts[key, (kind, name)] = len(values)
        values += [None] * (before - len(values))
        for number, value in enumerate(values, 1):
            self._entries.append((changelog.piece_key(key, kind, name, number), value))


@contextmanager
def _reading(name: bytes) -> Iterator[None]:
    try:
        yield
    except (LookupError, Refusal, TypeError, ValueError) as fault:
        raise ChangelogError(f"a changelog record of {name!r:.300} is damaged: {fault}") from None


def _incomplete(what: str) -> ChangelogError:
    return ChangelogError(
        f"the restored state is not whole: {what}. Changelog records are lost, or a restore outlasts "
        f"its delete.retention.ms; {changelog.LOST_CHANGELOG}"
    )
