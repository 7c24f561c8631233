"""Gives a block that the service never saw the revisions and bookings that it would have had."""

from fairfill.audit.trail import FIRST_REVISIONS, LAST_REVISIONS, Trail
from fairfill.consumer.blocks.revision import Revision
from fairfill.consumer.blocks.status import may_be_final
from fairfill.consumer.changelog.store import BlockStore
from fairfill.consumer.pipeline import Pipeline, Policy
from fairfill.engine.key import BlockKey
from fairfill.engine.task import Settings
from fairfill.files.messages import Failure
from fairfill.schemas.errors import Refusal
from fairfill.schemas.events import FillEvent, Order

# A replay solves at most so many bookings, and at most so many accounts and prices in all.
_REPLAYED_BOOKINGS, _REPLAYED_SIZE = 20, 40_000


class _Recorder:
    def __init__(self, trail: Trail) -> None:
        self._trail = trail

    def publish(self, revision: Revision, seconds: float) -> None:
        self._trail.add_allocation(revision.allocation)
        if revision.booking:
            self._trail.add_booking(revision.booking)

    def refuse(self, origin: None, refusal: Refusal, key: BlockKey | None = None) -> None:
        raise Failure(f"block {key} cannot be replayed: {refusal.detail}")

    def report_bug(self, key: BlockKey, fault: Exception) -> None:
        raise fault


def replay(trail: Trail, defaults: Settings) -> bool:
    """Solves the revisions that the page lists, and those that may book. Was one of those passed over?"""
    events = list(trail.inputs.values())
    listings = sum(len(event.accounts) for event in events if isinstance(event, Order))
    size = 1 + listings + len({event.price for event in events if isinstance(event, FillEvent)})
    solves, bookings, merged = _REPLAYED_SIZE // size, _REPLAYED_BOOKINGS, False
    # Asking whether the block is final adds up its orders again, after every one of them.
    watched = listings * sum(isinstance(event, Order) for event in events) <= 10 * _REPLAYED_SIZE

    pipeline = Pipeline(BlockStore(), Policy(defaults, conflate=True), _Recorder(trail), clock=lambda: 0)
    for place, event in enumerate(events[:-1]):
        pipeline.handle(event, None)
        pipeline.store.take_entries()
        block = pipeline.store.blocks[trail.key]
        may_book = not watched or block.standing is not None or may_be_final(block)
        listed = not FIRST_REVISIONS <= place < len(events) - LAST_REVISIONS
        if watched and solves and (bookings if may_book else listed):
            solves, bookings = solves - 1, bookings - may_book
            pipeline.flush(wake=True)
        else:
            merged |= may_book
    pipeline.handle(events[-1], None)
    pipeline.flush(wake=True)
    return merged
