"""Where each block stands, as a reader of the changelog sees it."""

from collections import defaultdict
from typing import Literal, NamedTuple, TypeAlias

from fairfill.books.surplus import Surplus, surplus_of
from fairfill.consumer.blocks.advice import advice_for
from fairfill.consumer.blocks.block import Block
from fairfill.consumer.blocks.status import WaitingFor, outstanding
from fairfill.consumer.changelog.records import ChangelogError, changed_blocks, ends_transaction
from fairfill.consumer.changelog.store import BlockStore
from fairfill.engine.decimals import Fixed
from fairfill.engine.key import BlockKey
from fairfill.engine.task import Settings
from fairfill.schemas.errors import RECOVER

BlockState: TypeAlias = Literal["waiting", "booked", "empty"]
"""An empty block has nothing to book and waits for nothing: it ended unfilled, or was withdrawn or bust."""


class BlockSummary(NamedTuple):
    key: BlockKey
    state: BlockState
    waiting_for: WaitingFor | None
    ordered: Fixed
    filled: Fixed
    last_event_s: int
    booking_id: str | None
    """A block that waits may have one, from before it opened again."""
    closed: bool
    overridden: bool
    surplus: Surplus | None
    advice: str | None = None

    @property
    def is_full_but_open(self) -> bool:
        """Says whether it waits for completion with all that is now ordered filled, as after a late cut."""
        return self.waiting_for == WaitingFor.COMPLETION and self.filled >= self.ordered > 0


def summary_of(block: Block, defaults: Settings) -> BlockSummary:
    waiting_for = outstanding(block, defaults)
    state: BlockState = "booked" if block.standing else "empty"
    return BlockSummary(
        key=block.key,
        state="waiting" if waiting_for else state,
        waiting_for=waiting_for,
        ordered=block.orders.totals.ordered,
        filled=block.executions.executed,
        last_event_s=block.last_event_s,
        booking_id=block.standing.booking_id if block.standing else None,
        closed=block.close is not None,
        overridden=block.override is not None,
        surplus=surplus_of(block, defaults),
        advice=advice_for(block, waiting_for, defaults),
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
        if ends_transaction(key):
            self._apply(self._stores[partition], self._gathered.pop(partition))

    def check_whole(self) -> None:
        """Raises ChangelogError if records are missing. Call it only once the reader has reached the end."""
        if unended := self._gathered.keys() - self._stores.keys():
            raise ChangelogError(
                f"partition {min(unended)} of the changelog has records, and no whole transaction of "
                f"fairfill's; check --changelog-topic, or {RECOVER}"
            )
        for store in self._stores.values():
            store.check_whole()

    @property
    def forgotten_through(self) -> str:
        """The latest trade date of any block that the service has forgotten, or "" if there is none."""
        return max((store.forgotten_through for store in self._stores.values()), default="")

    def row(self, key: BlockKey) -> BlockSummary | None:
        if key not in self._rows and key in self.blocks:
            self._rows[key] = summary_of(self.blocks[key], self.defaults)
        return self._rows.get(key)

    def rows(self) -> list[BlockSummary]:
        """Gives every block's summary, in no order. Only those that have changed are worked out again."""
        return [row for key in self.blocks if (row := self.row(key))]

    def _apply(self, store: BlockStore, records: list[tuple[bytes | None, bytes | None]]) -> None:
        for key, value in records:
            store.load(key, value)
        store.read_loaded()
        for changed in changed_blocks(key for key, _ in records):
            self._rows.pop(changed, None)
            if block := store.blocks.get(changed):
                self.blocks[changed] = block
            else:
                self.blocks.pop(changed, None)
