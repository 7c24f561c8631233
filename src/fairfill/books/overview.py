"""Where each block stands, as a reader of the changelog sees it."""

from collections import defaultdict
from typing import Literal, NamedTuple, TypeAlias

from fairfill.consumer.blocks.block import Block
from fairfill.consumer.blocks.status import status_of
from fairfill.consumer.changelog import records as changelog
from fairfill.consumer.changelog.store import BlockStore
from fairfill.engine.decimals import Fixed
from fairfill.engine.key import BlockKey
from fairfill.engine.task import Settings

BlockState: TypeAlias = Literal["waiting", "booked", "empty"]
"""An empty block has nothing to book and waits for nothing: it ended unfilled, or was withdrawn or bust."""


class BlockSummary(NamedTuple):
    key: BlockKey
    state: BlockState
    # As an allocation says it, or else `trade` for a correction whose trade has not come, or `service` for
    # a block that is final by these defaults and that the service has not booked.
    waiting_for: str | None
    ordered: Fixed
    filled: Fixed
    last_event_s: int
    booking_id: str | None  # A block that waits may have one, from before it opened again.
    closed: bool
    overridden: bool


def waiting_for(block: Block, defaults: Settings) -> str | None:
    executions, standing = block.executions, block.standing
    is_published = block.published == block.revision
    if not (standing and not standing.held and is_published):
        has_content = executions.executed or block.orders.totals.accounts or executions.awaits_trade()
        if has_content and (lack := status_of(block, block.defaults(defaults)).waiting_for):
            return lack
        if executions.executed or standing:
            return "service"
    return "trade" if executions.awaits_trade() else None


def is_closed(block: Block) -> bool:
    ruling = block.ruling("close", "reopen")
    return ruling is not None and ruling.action == "close"


def summary_of(block: Block, defaults: Settings) -> BlockSummary:
    lack, override = waiting_for(block, defaults), block.ruling("override")
    return BlockSummary(
        key=block.key,
        state="waiting" if lack else "booked" if block.standing else "empty",
        waiting_for=lack,
        ordered=block.orders.totals.ordered,
        filled=block.executions.executed,
        last_event_s=block.last_event_s,
        booking_id=block.standing.booking_id if block.standing else None,
        closed=is_closed(block),
        overridden=bool(override and override.accounts),
    )


class Overview:
    """It is fed the committed records of the changelog, and shows only whole transactions."""

    def __init__(self, partitions: int, defaults: Settings) -> None:
        self.defaults = defaults
        self.blocks: dict[BlockKey, Block] = {}
        self._stores: dict[int, BlockStore] = defaultdict(lambda: BlockStore(partitions))
        self._gathered: dict[int, list[tuple[bytes | None, bytes | None]]] = defaultdict(list)
        self._rows: dict[BlockKey, BlockSummary] = {}

    def load(self, partition: int, key: bytes | None, value: bytes | None) -> None:
        """Takes each partition's records in their order, tombstones too. Raises ChangelogError."""
        self._gathered[partition].append((key, value))
        # This record ends every transaction.
        if key == changelog.PARTITION_KEY:
            self._apply(self._stores[partition], self._gathered.pop(partition))

    def check_whole(self) -> None:
        """Raises ChangelogError if records are missing. Call it only once the reader has reached the end."""
        if unended := self._gathered.keys() - self._stores.keys():
            raise changelog.ChangelogError(
                f"partition {min(unended)} of the changelog has records, and no whole transaction of "
                f"fairfill's; check --changelog-topic, or {changelog.LOST_CHANGELOG}"
            )
        for store in self._stores.values():
            store.check_whole()

    def row(self, key: BlockKey) -> BlockSummary | None:
        if key not in self._rows and key in self.blocks:
            self._rows[key] = summary_of(self.blocks[key], self.defaults)
        return self._rows.get(key)

    def rows(self) -> list[BlockSummary]:
        """In no order. Only those that have changed are worked out again."""
        return [row for key in self.blocks if (row := self.row(key))]

    def _apply(self, store: BlockStore, records: list[tuple[bytes | None, bytes | None]]) -> None:
        for key, value in records:
            store.load(key, value)
        store.read_loaded()
        # A block's head is written or deleted whenever anything of it changes.
        ending = b"\t%b\t" % changelog.HEAD
        for name in {key.partition(b"\t")[0] for key, _ in records if key and key.endswith(ending)}:
            changed = changelog.block_key(name)
            self._rows.pop(changed, None)
            if block := store.blocks.get(changed):
                self.blocks[changed] = block
            else:
                self.blocks.pop(changed, None)
