"""Takes events to their blocks and publishes the revisions. The service and `replay` share this one path."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from typing import Generic, Literal, NamedTuple, Protocol, TypeAlias, TypeVar

from fairfill.consumer.blocks.block import Block, Outcome
from fairfill.consumer.blocks.booking_rule import BookingState
from fairfill.consumer.blocks.revision import Revision, revise
from fairfill.consumer.blocks.status import may_be_final, status_of
from fairfill.consumer.changelog.payloads import as_stored
from fairfill.consumer.changelog.records import block_key
from fairfill.consumer.changelog.store import BlockStore
from fairfill.engine.key import BlockKey
from fairfill.engine.task import Settings
from fairfill.schemas.errors import Refusal
from fairfill.schemas.events import Input, Instruction
from fairfill.schemas.times import days_to_date

Origin = TypeVar("Origin")
Origin_contra = TypeVar("Origin_contra", contravariant=True)
Answer = TypeVar("Answer")
Guard: TypeAlias = Callable[[BlockKey], AbstractContextManager[None]]
"""Surrounds the work on one block, and may end it by raising TooSlow."""

DAY_S = 86_400
# Under conflation a block that is slow to solve rests between provisional revisions, so that it holds up
# its neighbours for a small share of the time. A revision that books or cancels never waits.
_SLOW_S = 0.004
_REST_FACTOR = 25
_LONGEST_REST_S = 2.0
# Whole blocks are forgotten until this many facts are, which keeps a transaction short.
_FORGET_FACTS = 20_000
# A block that has a run of corrections is not packed after each, and packing never holds up a batch for long.
_PACK_AFTER_S = 2
_PACK_FILLS = 20_000


class TooSlow(Exception):
    """The work on one block has taken longer than the others can be made to wait."""


def unguarded(_: BlockKey) -> AbstractContextManager[None]:
    return nullcontext()


@dataclass(frozen=True, slots=True)
class Policy:
    defaults: Settings = field(default_factory=Settings)
    conflate: bool = False
    retention_s: float = 7 * DAY_S
    overdue_s: float = 3600
    latest: bool = False
    """Every output has the fields of release 0.2.0's schemas, even where its block does not need them."""
    informative: bool = False
    """Every booking has the informative fields of release 0.3.0's schema. This needs `latest` too."""


class Sink(Protocol[Origin_contra]):
    """Takes what the pipeline gives. An origin is whatever the caller knows an input record by."""

    def publish(self, revision: Revision, seconds: float) -> None:
        """Takes all of the revision, or raises and takes none of it."""

    def refuse(self, origin: Origin_contra, refusal: Refusal, key: BlockKey | None = None) -> None: ...

    def report_bug(self, key: BlockKey, fault: Exception) -> None: ...


class BlockCounts(NamedTuple):
    """How many blocks are in each condition, and how many fills they hold."""

    blocks: int = 0
    fills: int = 0
    open: int = 0
    unallocated: int = 0
    overdue: int = 0
    failed: int = 0


class Pipeline(Generic[Origin]):
    def __init__(
        self,
        store: BlockStore,
        policy: Policy,
        sink: Sink[Origin],
        clock: Callable[[], float],
        guard: Guard = unguarded,
    ) -> None:
        store.check_whole()
        self.store = store
        self._policy = policy
        self._sink = sink
        self._clock = clock
        self._guard = guard
        # A block that was resting, or had met a bug, when it was stored is owed its revision still.
        self._owed: dict[Block, Origin | None] = {
            block: None for block in store.unpublished() if block.key not in store.too_slow
        }
        self._rests_until: dict[Block, float] = {}
        # A question about one of these blocks failed at this revision, and is not asked again until the next.
        self._unanswerable: dict[BlockKey, int] = {}
        self._unbooked_since: dict[BlockKey, float] = {}

    def handle(self, event: Input, origin: Origin) -> Outcome | Literal["refused"]:
        try:
            outcome, block = self.store.accept(event, self._clock(), self._policy.defaults.sharing)
        except Refusal as refusal:
            self._sink.refuse(origin, refusal, event.key)
            return "refused"
        except Exception as fault:
            self._set_aside(event.key, origin, fault, "the event was not taken")
            return "refused"
        if self.store.too_slow and event.key in self.store.too_slow:
            # Each try holds up every other block, so only an operator's act asks for another.
            if not (outcome == "accepted" and isinstance(event, Instruction)):
                return outcome
            self.store.too_slow.remove(event.key)
        # A repeat finds its block unpublished if a bug stopped it, and that is how a redrive frees it.
        if block and not block.is_published:
            if self._policy.conflate:
                self._owed[block] = origin
            else:
                self._owed.pop(block, None)
                self._publish(block, origin)
        return outcome

    def flush(self, budget_s: float = float("inf"), *, wake: bool = False) -> bool:
        """Publishes what is owed, and says whether the budget sufficed. `wake` includes resting blocks."""
        if not self._owed:
            return True
        started = self._clock()
        for block in list(self._owed):
            now = self._clock()
            if now - started > budget_s:
                return False
            if wake or not self._is_resting(block, now):
                self._publish(block, self._owed.pop(block))
        return True

    def pack(self) -> None:
        """Packs a few of the booked blocks that have been left alone for a moment."""
        self.store.pack(self._clock(), _PACK_AFTER_S, _PACK_FILLS)

    def ask(self, block: Block, question: Callable[[Block, Settings], Answer]) -> Answer | None:
        """Asks something that may need the engine. If that fails, it reports the block and gives None."""
        if self._unanswerable.get(block.key) == block.revision:
            return None
        try:
            with self._guard(block.key):
                return question(block, self._policy.defaults)
        except Exception as fault:
            block.drop_caches()
            self._unanswerable[block.key] = block.revision
            self._sink.report_bug(block.key, fault)
            return None

    def forget_old_blocks(self, read_through_s: float) -> list[BlockKey]:
        """Forgets blocks that were old when the input read so far ended, but no more than suit a transaction.

        If age went by the clock, an outage would expire events that came in good time and are not read yet.
        """
        cutoff_s = max(0, read_through_s - self._policy.retention_s)
        # A trade date is as old as its end.
        before = days_to_date(int(cutoff_s // DAY_S))
        old = [
            block.key
            for block in self.store.blocks.values()
            if block.last_event_s < cutoff_s
            and block.key.trade_date < before
            and block.is_published
            and not block.has_unbooked_fills()
        ]
        old += (
            block_key(name)
            for name, packed in self.store.packed.items()
            if packed.last_event_s < cutoff_s and packed.trade_date < before
        )
        forgotten, facts = [], 0
        for key in old:
            if facts >= _FORGET_FACTS:
                break
            block = self.store.block(key)
            assert block is not None
            facts += len(block.executions.fills) + len(block.orders.latest)
            self._rests_until.pop(block, None)
            self._unanswerable.pop(key, None)
            self.store.forget(block)
            forgotten.append(key)
        return forgotten

    def block_counts(self) -> BlockCounts:
        fills, still_open, unallocated, failed = self.store.packed_fills, 0, 0, 0
        for block in self.store.blocks.values():
            fills += len(block.executions.fills)
            if self._has_failed(block):
                failed += 1
            elif block.booking_state is not BookingState.BOOKED:
                executed, totals = block.executions.executed, block.orders.totals
                if executed or (totals.accounts and self.ask(block, _is_waiting)):
                    still_open += 1
                if not totals.has_room_for(executed):
                    unallocated += 1
        return BlockCounts(len(self.store), fills, still_open, unallocated, len(self.overdue()), failed)

    def longest_unbooked_s(self) -> float:
        """Says how long any block has had unbooked fills, by what it has seen each time that it was asked."""
        self._unbooked_since = {
            key: self._unbooked_since.get(key, block.last_event_s)
            for key, block in self.store.blocks.items()
            if block.has_unbooked_fills()
        }
        now = self._clock()
        return max(0.0, now - min(self._unbooked_since.values(), default=now))

    def overdue(self) -> list[Block]:
        before = self._clock() - self._policy.overdue_s
        blocks = self.store.blocks.values()
        return [block for block in blocks if block.last_event_s < before and block.has_unbooked_fills()]

    def _has_failed(self, block: Block) -> bool:
        if not block.is_published:
            return block not in self._owed
        return self._unanswerable.get(block.key) == block.revision

    def _is_resting(self, block: Block, now: float) -> bool:
        # The upper bound ends a rest if the clock is set back.
        if not 0 < self._rests_until.get(block, 0) - now <= _LONGEST_REST_S:
            return False
        return not may_be_final(block)

    def _publish(self, block: Block, origin: Origin | None) -> None:
        started = self._clock()
        try:
            with self._guard(block.key):
                revision = revise(block, self._policy.defaults, self._policy.latest, started)
                standing = as_stored(revision.standing) if revision.standing else None
            seconds = max(0.0, self._clock() - started)
            self._sink.publish(revision, seconds)
        except Exception as fault:
            block.drop_caches()
            awaited = "a fix"
            if isinstance(fault, TooSlow):
                self.store.too_slow.add(block.key)
                awaited = "an instruction"
            self._set_aside(
                block.key, origin, fault, f"the event is stored, and its block waits for {awaited}"
            )
            return
        self.store.mark_published(block, standing)
        if self._policy.conflate and seconds > _SLOW_S and block.standing is None:
            self._rests_until[block] = started + min(seconds * _REST_FACTOR, _LONGEST_REST_S)
        else:
            # Left here, a booked block's objects would outlive its packing.
            self._rests_until.pop(block, None)

    def _set_aside(self, key: BlockKey, origin: Origin | None, fault: Exception, consequence: str) -> None:
        self._sink.report_bug(key, fault)
        if origin is not None:
            self._sink.refuse(origin, Refusal("internal_error", f"{consequence}: {fault!r:.500}"), key)


def _is_waiting(block: Block, defaults: Settings) -> bool:
    return status_of(block, defaults).waiting_for is not None
