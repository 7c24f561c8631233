"""The blocks of one partition, and the changelog entries that would rebuild them."""

from collections.abc import Iterator
from contextlib import contextmanager

from fairfill.consumer.blocks.block import Block, Outcome, repeat_of
from fairfill.consumer.blocks.standing import StandingBooking
from fairfill.consumer.changelog import packing, payloads
from fairfill.consumer.changelog.packing import BOOKING_RECORD, HEAD_RECORD, PackedBlock, Records, subject_of
from fairfill.consumer.changelog.payloads import Inventory, Payload
from fairfill.consumer.changelog.records import (
    BOOKING,
    BOOKING_SUBJECT,
    PARTITION_KEY,
    VERSION,
    ChangelogError,
    Entry,
    Subject,
    block_key,
    block_name,
    check_stamp,
    fill_key,
    head_key,
    piece_key,
    pieces,
    stamps_for,
)
from fairfill.consumer.changelog.summary import UNFINISHED_RECOVERY, Summary
from fairfill.engine.key import BlockKey
from fairfill.engine.task import Sharing
from fairfill.schemas.errors import RECOVER, Refusal, quoted
from fairfill.schemas.events import FillEvent, Input, Instruction, Order


class BlockStore:
    def __init__(self, partitions: int = 1) -> None:
        # A block is in one of these two. The packed ones go by their names in the changelog.
        self.blocks: dict[BlockKey, Block] = {}
        self.packed: dict[bytes, PackedBlock] = {}
        self.packed_fills = 0
        # This is the latest trade date of any block that has been forgotten.
        self.forgotten_through = ""
        # This counts the batches of entries that the changelog has had from this partition.
        self.writes = 0
        # This names the topic of account bookings, for as long as that has the rows of all that stands here.
        self.rows_topic = ""
        self._has_new_rows_topic = False
        # Every block's revisions count up from this, which only a recovery raises.
        self.first_revision = 0
        # These blocks are set aside. That is not stored, so a restore gives each of them another try.
        self.too_slow: set[BlockKey] = set()
        self._partitions = partitions
        self._stamps = stamps_for(partitions)
        self._known_stamps = tuple(self._stamps.values())

        # These are the entries for the next batch, and the blocks whose heads go with them.
        self._entries: list[Entry] = []
        self._touched: dict[BlockKey, Block] = {}
        # A subject is here only if it has several pieces, all of which must be deleted with it.
        self._piece_counts: dict[tuple[BlockKey, Subject], int] = {}
        # These blocks have bookings and may be packed. Each has the time of its last use, the oldest first.
        self._to_pack: dict[BlockKey, float] = {}

        # A restore gathers each block's records here, until it reads or packs them.
        self._loading: dict[bytes, Records] = {}
        self._loading_booked: set[bytes] = set()
        # `check_whole` compares what was restored with what the summary and the heads say.
        self._needs_check = False
        self._is_half_recovered = False
        self._stated_blocks = 0
        self._stated_inventories: dict[BlockKey, Inventory | None] = {}

    def __len__(self) -> int:
        return len(self.blocks) + len(self.packed)

    def block(self, key: BlockKey) -> Block | None:
        """Gives the block, and unpacks it if need be."""
        block = self.blocks.get(key)
        if block is None and (name := block_name(key)) in self.packed:
            block = Block(key)
            self._read(block, self.packed[name].records())
            self._take_packed(name)
            self.blocks[key] = block
            self._to_pack[key] = block.last_event_s
        return block

    def block_keys(self) -> list[BlockKey]:
        return [*self.blocks, *map(block_key, self.packed)]

    def standing(self, key: BlockKey) -> StandingBooking | None:
        """Gives the block's standing booking, and leaves a packed block packed, with its facts unread."""
        block = self.blocks.get(key)
        if block is None and (packed := self.packed.get(block_name(key))):
            block = Block(key)
            records = packed.records()
            self._read(block, {name: records[name] for name in records if name.startswith(BOOKING)})
        return block.standing if block else None

    def note_rows_topic(self, topic: str) -> None:
        if topic != self.rows_topic:
            self.rows_topic, self._has_new_rows_topic = topic, True

    def unpublished(self) -> Iterator[Block]:
        return (block for block in self.blocks.values() if not block.is_published)

    def accept(
        self, event: Input, now_s: float, sharing: str = Sharing.WHOLE_BLOCK
    ) -> tuple[Outcome, Block | None]:
        """Adds the event to its block, or raises Refusal. `sharing` is the service's default.

        It gives the block too, unless that is packed and the event was a repeat.
        """
        key = event.key
        block = self.blocks.get(key)
        if block is None:
            if known := self._packed_fact_like(event):
                return repeat_of(known, event), None
            block = self.block(key) or self._new_block(key)
        if block.standing:
            # Even an event that changes nothing must put off the packing, or the next would unpack it again.
            self._put_off_packing(key, int(now_s))
        # The event is encoded first, so that no failure can leave it in memory and not in the changelog.
        payload = payloads.event_payload(event)
        if isinstance(event, FillEvent):
            record_key = fill_key(event)
            outcome = block.apply(event)
            if outcome == "accepted":
                version, data = payload
                self._entries.append((record_key, self._stamps[version] + data))
        else:
            outcome = self._accept_in_pieces(block, event, payload, sharing)
        if outcome == "accepted":
            block.last_event_s = int(now_s)
            self.blocks[key] = self._touched[key] = block
        return outcome, block

    def mark_published(self, block: Block, standing: StandingBooking | None) -> None:
        """Notes that the block's latest revision is out. `standing` has been through `as_stored`."""
        if standing != block.standing:
            self._write(block.key, BOOKING_SUBJECT, payloads.standing_payload(standing) if standing else None)
        block.mark_published(standing)
        self._touched[block.key] = block
        if standing:
            self._put_off_packing(block.key, block.last_event_s)

    def pack(self, now_s: float, unused_s: float, fills: int) -> None:
        """Packs settled blocks that have been unused for so long, until about so many fills are packed."""
        while self._to_pack and fills > 0:
            key, used_s = next(iter(self._to_pack.items()))
            # A time in the future comes from a clock that was wrong, and must not keep the others waiting.
            if abs(now_s - used_s) <= unused_s or key in self._touched:
                return
            del self._to_pack[key]
            block = self.blocks[key]
            if block.is_settled:
                self._put_packed(block_name(key), packing.packed(block, self._stamps))
                del self.blocks[key]
                fills -= len(block.executions.fills)

    def forget(self, block: Block) -> None:
        key = block.key
        self._entries += ((fill_key(fill), None) for fill in block.executions.fills.values())
        for fact in block.facts_besides_fills():
            self._write(key, subject_of(block, fact), None)
        if block.standing:
            self._write(key, BOOKING_SUBJECT, None)
        # The head goes last, since a restore drops the block when it reads this.
        self._entries.append((head_key(key), None))
        del self.blocks[key]
        self._touched.pop(key, None)
        self._to_pack.pop(key, None)
        self.forgotten_through = max(self.forgotten_through, key.trade_date)

    @property
    def changed(self) -> bool:
        return bool(self._entries or self._touched or self._has_new_rows_topic)

    def take_entries(self) -> list[Entry]:
        """Gives all that has changed since the last call. It must be stored together or not at all."""
        entries, self._entries = self._entries, []
        for key, block in self._touched.items():
            version, data = payloads.head_payload(block)
            entries.append((head_key(key), self._stamps[version] + data))
        self._touched.clear()
        if entries or self._has_new_rows_topic or not self.writes:
            self._has_new_rows_topic = False
            self.writes += 1
            self._stated_blocks = len(self)
            summary = Summary(
                blocks=len(self),
                forgotten_through=self.forgotten_through,
                writes=self.writes,
                account_bookings=self.rows_topic,
                first_revision=self.first_revision,
            )
            entries.append(summary.entry(self._stamps))
        return entries

    def heads(self) -> Iterator[tuple[Block, str | None]]:
        """Gives each block, if only with its head, and the id of its standing booking. It unpacks none."""
        for block in self.blocks.values():
            yield block, block.standing.booking_id if block.standing else None
        for name, packed in self.packed.items():
            block, inventory = packed.head(block_key(name))
            yield block, inventory.booking_id

    def adopt(
        self, key: BlockKey, events_before: int, standing: StandingBooking | None, now_s: float
    ) -> Block:
        """Gives a block what its last booking before a recovery says of it."""
        block = self.blocks[key] = self._touched[key] = self.block(key) or self._new_block(key)
        block.events_before, block.standing, block.last_event_s = events_before, standing, int(now_s)
        if standing:
            self._write(key, BOOKING_SUBJECT, payloads.standing_payload(standing))
        return block

    def load(self, key: bytes | None, value: bytes | None) -> None:
        """Takes changelog records in their order, compacted or not. `read_loaded` brings them into effect."""
        if value is not None and not value.startswith(self._known_stamps):
            check_stamp(value, self._partitions)
        name, _, rest = (key or b"").partition(b"\t")
        if (records := self._loading.get(name)) is None:
            if key == PARTITION_KEY:
                self._load_summary(value)
                return
            records = self._loading[name] = self._take_packed(name).records() if name in self.packed else {}
        records[rest] = value
        if rest == HEAD_RECORD:
            if value is None:
                self._drop(name)
            elif BOOKING_RECORD in records:
                self._loading_booked.add(name)

    def pack_loaded(self) -> None:
        """Packs the settled blocks that are loaded so far, which keeps the memory of a restore small."""
        for name in self._loading_booked & self._loading.keys():
            with _reading(name):
                if block_key(name) in self.blocks:
                    continue
                if packed := packing.packed_unread(name, self._loading[name]):
                    self._put_packed(name, packed)
                    del self._loading[name]
                    self._needs_check = True
        self._loading_booked.clear()

    def read_loaded(self) -> None:
        """Reads what is loaded into blocks. Call it only when a transaction's last record has been loaded."""
        for name in list(self._loading):
            with _reading(name):
                key, records = block_key(name), self._loading.pop(name)
            if key in self.blocks or any(records.values()):
                block = self.blocks.setdefault(key, Block(key))
                stated = self._read(block, records)
                self._stated_inventories[key] = stated or self._stated_inventories.get(key)
                self._needs_check = True
                if block.standing:
                    self._to_pack[key] = block.last_event_s
        self._loading_booked.clear()

    def check_whole(self) -> None:
        """Ends a restore. With a record lost or a tombstone missed, going on could book a block twice."""
        if self._is_half_recovered:
            raise ChangelogError(UNFINISHED_RECOVERY)
        self.read_loaded()
        if not self._needs_check:
            return
        for key, stated in self._stated_inventories.items():
            if (found := payloads.inventory_of(self.blocks[key])) != stated:
                raise _incomplete(
                    f"block {quoted(str(key))} should have {stated or 'a head'}, and has {found}"
                )
        if len(self) != self._stated_blocks:
            raise _incomplete(f"a partition should have {self._stated_blocks} blocks, and has {len(self)}")
        self._stated_inventories, self._needs_check = {}, False

    def _packed_fact_like(self, event: Input) -> Input | None:
        name = block_name(event.key)
        if name not in self.packed:
            return None
        with _reading(name):
            packed = self.packed[name] = self.packed[name].for_lookups()
            return packed.fact_like(event)

    def _put_off_packing(self, key: BlockKey, used_s: float) -> None:
        self._to_pack.pop(key, None)
        self._to_pack[key] = used_s

    def _new_block(self, key: BlockKey) -> Block:
        if key.trade_date <= self.forgotten_through:
            raise Refusal(
                "expired",
                f"block {quoted(str(key))} is unknown, and may have been booked already: "
                f"blocks up to {self.forgotten_through} are forgotten",
            )
        return Block(key, revision=self.first_revision, published=self.first_revision)

    def _accept_in_pieces(
        self, block: Block, event: Order | Instruction, payload: Payload, sharing: str
    ) -> Outcome:
        if block.standing:
            sharing = block.standing.defaults.sharing
        before = block.orders.latest.get(event.order_id) if isinstance(event, Order) else None
        outcome = block.apply(event, sharing == Sharing.AS_TRADED)
        if outcome == "accepted":
            self._write(block.key, subject_of(block, event), payload)
            # The version that this one displaces may be kept, and then it moves to a key of its own.
            if before and (before.order_id, before.version) in block.earlier:
                self._write(block.key, subject_of(block, before), payloads.event_payload(before))
        return outcome

    def _write(self, key: BlockKey, subject: Subject, payload: Payload | None) -> None:
        """Stores the payload in pieces, and deletes those that an earlier one left beyond its last."""
        values: list[bytes | None] = []
        if payload:
            version, data = payload
            # Format 1 has no such kind of record, even where the order itself would fit.
            stamp = self._stamps[max(version, 2) if subject.kind == VERSION else version]
            values += (stamp + piece for piece in pieces(data))
        count_before = self._piece_counts.pop((key, subject), 1)
        if len(values) > 1:
            self._piece_counts[key, subject] = len(values)
        values += [None] * (count_before - len(values))
        for number, value in enumerate(values, 1):
            self._entries.append((piece_key(key, subject, number), value))

    def _load_summary(self, value: bytes | None) -> None:
        self._needs_check = True
        with _reading(PARTITION_KEY):
            summary = Summary.read(value or b"")
        self._stated_blocks, self.writes = summary.blocks, summary.writes
        self.forgotten_through, self.first_revision = summary.forgotten_through, summary.first_revision
        self.rows_topic = summary.account_bookings
        self._is_half_recovered = summary.recovery == "begun"

    def _read(self, block: Block, records: Records) -> Inventory | None:
        with _reading(block_name(block.key)):
            stated, counts = packing.read_into(block, records)
        # A count that is too high costs only a needless tombstone.
        for subject, count in counts.items():
            known = self._piece_counts.get((block.key, subject), 1)
            self._piece_counts[block.key, subject] = max(count, known)
        return stated

    def _drop(self, name: bytes) -> None:
        with _reading(name):
            key = block_key(name)
        del self._loading[name]
        self._needs_check = True
        self.blocks.pop(key, None)
        self._to_pack.pop(key, None)
        self._stated_inventories.pop(key, None)

    def _put_packed(self, name: bytes, packed: PackedBlock) -> None:
        self.packed[name] = packed
        self.packed_fills += packed.fills

    def _take_packed(self, name: bytes) -> PackedBlock:
        packed = self.packed.pop(name)
        self.packed_fills -= packed.fills
        return packed


@contextmanager
def _reading(name: bytes) -> Iterator[None]:
    try:
        yield
    except (LookupError, Refusal, TypeError, ValueError) as fault:
        raise ChangelogError(f"a changelog record of {name!r:.300} is damaged: {fault}") from None


def _incomplete(what: str) -> ChangelogError:
    return ChangelogError(
        f"the restored state is not whole: {what}. Changelog records are lost, or a restore outlasts "
        f"its delete.retention.ms; {RECOVER}"
    )
