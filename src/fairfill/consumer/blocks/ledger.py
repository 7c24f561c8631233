"""The blocks of one partition, and the changelog entries that would rebuild them."""

import json
from collections.abc import Iterator

from fairfill.consumer.blocks import changelog
from fairfill.consumer.blocks.block import Block, Outcome, Standing
from fairfill.consumer.blocks.changelog import (
    BOOKING,
    FILL,
    HEAD,
    INSTRUCTION,
    ORDER,
    PARTITION,
    VERSION,
    ChangelogError,
    Entry,
    Inventory,
)
from fairfill.engine.task import Sharing
from fairfill.schemas.errors import Refusal, quoted
from fairfill.schemas.events import BlockKey, FillEvent, Input, Instruction, Order


class Ledger:
    def __init__(self, partitions: int = 1) -> None:
        self.blocks: dict[BlockKey, Block] = {}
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
        self._loading: dict[bytes, Block] = {}  # by name, those loaded since `check_whole`
        self._inventories: dict[Block, Inventory] = {}
        self._loaded = False
        self._piece_counts: dict[tuple[BlockKey, bytes, str], int] = {}  # only where there are several
        self._gathered: list[bytes] = []

    def accept(self, event: Input, now_s: float, sharing: str = Sharing.WHOLE_BLOCK) -> tuple[Outcome, Block]:
        """`sharing` is the service's default."""
        key = event.key
        block = self.blocks.get(key)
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
                self._write_pieces(key, *_place(block, event), version, payload)
                if known and (known.order_id, known.version) in block.earlier:
                    self._write_pieces(key, *_place(block, known), *changelog.event_payload(known))
        if outcome == "accepted":
            block.last_event_s = int(now_s)
            self.blocks[key] = self._touched[key] = block
        return outcome, block

    def mark_published(self, block: Block, standing: Standing | None) -> None:
        if standing != block.standing:
            self._write_pieces(
                block.key, BOOKING, "", *(changelog.standing_payload(standing) if standing else ())
            )
        block.standing, block.published = standing, block.revision
        block.executions.moved = block.executions.amended = False
        if standing and not standing.held:
            block.drop_caches()
        self._touched[block.key] = block

    def forget(self, block: Block) -> None:
        key = block.key
        self._entries += ((changelog.fill_key(fill), None) for fill in block.executions.fills.values())
        others: list[Order | Instruction] = [
            *block.orders.latest.values(),
            *block.earlier.values(),
            *block.instructions.values(),
        ]
        for event in others:
            self._write_pieces(key, *_place(block, event))
        if block.standing:
            self._write_pieces(key, BOOKING, "")
        # Last, since a restore drops the block when it reads this.
        self._entries.append((changelog.head_key(key), None))
        del self.blocks[key]
        self._touched.pop(key, None)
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
            self.writes, self._stored_blocks = self.writes + 1, len(self.blocks)
            summary = {
                "blocks": self._stored_blocks,
                "forgotten_through": self.forgotten_through,
                "writes": self.writes,
            }
            entries.append((changelog.PARTITION_KEY, self._stamp + json.dumps(summary).encode()))
        return entries

    def load(self, key: bytes | None, value: bytes | None) -> None:
        """Takes changelog records in their order, compacted or not."""
        self._loaded = True
        if value is not None and not value.startswith(self._stamps):
            changelog.check_stamp(value, self._partitions)
        try:
            name, kind, rest = (key or b"").split(b"\t", 2)
            if value is None:
                self._load_deletion(name, kind, rest)
            elif kind == FILL:
                block = self._loading.get(name) or self._begin_loading(name)
                fill = changelog.read_fill(block.key, rest, value)
                if fill.exec_id not in block.executions.fills:
                    block.executions.add(fill)
            else:
                self._load_value(name, kind, rest, value[len(self._stamp) :])
        except (LookupError, Refusal, TypeError, ValueError) as fault:
            raise ChangelogError(f"the changelog record {key!r} is damaged: {fault}") from None

    def check_whole(self) -> None:
        """After a restore. With a record lost or a tombstone missed, going on could book twice."""
        if not self._loaded:
            return
        for block in self._loading.values():
            if (found := changelog.inventory(block)) != (stored := self._inventories.get(block)):
                raise _incomplete(
                    f"block {quoted(str(block.key))} should have {stored or 'a head'}, and has {found}"
                )
        if len(self.blocks) != self._stored_blocks:
            raise _incomplete(
                f"a partition should have {self._stored_blocks} blocks, and has {len(self.blocks)}"
            )
        self._loading, self._inventories, self._loaded = {}, {}, False

    def unpublished(self) -> Iterator[Block]:
        return (block for block in self.blocks.values() if block.published < block.revision)

    def _begin_loading(self, name: bytes) -> Block:
        key = changelog.block_key(name)
        block = self._loading[name] = self.blocks.get(key) or self.blocks.setdefault(key, Block(key))
        return block

    def _load_value(self, name: bytes, kind: bytes, rest: bytes, payload: bytes) -> None:
        if kind == PARTITION:
            summary = json.loads(payload)
            self._stored_blocks, self.writes = summary["blocks"], summary["writes"]
            self.forgotten_through = summary["forgotten_through"]
            return
        block = self._loading.get(name) or self._begin_loading(name)
        if kind == HEAD:
            self._inventories[block] = changelog.read_head(block, payload)
        elif kind in (ORDER, BOOKING, VERSION, INSTRUCTION):
            self._load_piece(block, kind, rest, payload)
        else:
            raise ValueError("it is of no known kind")

    def _load_piece(self, block: Block, kind: bytes, rest: bytes, piece: bytes) -> None:
        number, name = rest.split(b" ", 1)
        if number == b"1":
            self._gathered = []
        else:
            slot = block.key, kind, name.decode()
            self._piece_counts[slot] = max(int(number), self._piece_counts.get(slot, 1))
        if int(number) != len(self._gathered) + 1:
            self._gathered = []  # compaction took the piece before, so a later version follows
            return
        self._gathered.append(piece)
        if payload := changelog.whole(self._gathered):
            self._gathered = []
            if kind == BOOKING:
                block.standing = changelog.read_standing(payload)
                return
            event = changelog.read_event(block.key, payload)
            if kind == INSTRUCTION:
                block.instructions[event.instruction_id] = event
                return
            block.as_traded |= event.sharing == Sharing.AS_TRADED
            block.drop_caches()
            if kind == ORDER:
                block.orders.put(event)
            else:
                block.earlier[event.order_id, event.version] = event

    def _load_deletion(self, name: bytes, kind: bytes, rest: bytes) -> None:
        key = changelog.block_key(name)
        if kind == HEAD:
            self.blocks.pop(key, None)
            if block := self._loading.pop(name, None):
                self._inventories.pop(block, None)
        elif kind == BOOKING and rest == b"1 " and key in self.blocks:
            self.blocks[key].standing = None
        elif kind in (ORDER, BOOKING, VERSION, INSTRUCTION):
            number, order_id = rest.split(b" ", 1)
            if number == b"2":
                self._piece_counts.pop((key, kind, order_id.decode()), None)

    def _write_pieces(
        self, key: BlockKey, kind: bytes, name: str, version: int = 1, payload: bytes = b""
    ) -> None:
        """An empty payload deletes. So do the pieces that an earlier, longer one left beyond this one's."""
        stamp = self._stamps[1 if kind == VERSION else version - 1]
        values: list[bytes | None] = [stamp + piece for piece in changelog.pieces(payload)]
        before = self._piece_counts.pop((key, kind, name), 1)
        if len(values) > 1:
            self._piece_counts[key, kind, name] = len(values)
        values += [None] * (before - len(values))
        for number, value in enumerate(values, 1):
            self._entries.append((changelog.piece_key(key, kind, name, number), value))


def _place(block: Block, event: Order | Instruction) -> tuple[bytes, str]:
    """The kind and the name of the record that holds an event of the block."""
    if isinstance(event, Instruction):
        return INSTRUCTION, event.instruction_id
    if (event.order_id, event.version) in block.earlier:
        return VERSION, f"{event.version} {event.order_id}"
    return ORDER, event.order_id


def _incomplete(what: str) -> ChangelogError:
    return ChangelogError(
        f"the restored state is not whole: {what}. Changelog records are lost, or a restore outlasts "
        f"its delete.retention.ms; {changelog.LOST_CHANGELOG}"
    )
