"""The block to explain, from whichever kind of record it came."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from fairfill.audit.archive import Archive
from fairfill.audit.facts import time_order
from fairfill.audit.recompute import settings_in_force, task_of
from fairfill.audit.trail import FIRST_REVISIONS, LAST_REVISIONS, Trail
from fairfill.audit.verdict import Verdict, verdict_on
from fairfill.consumer.blocks.ledger import Ledger
from fairfill.consumer.blocks.outlook import may_be_final
from fairfill.consumer.blocks.pipeline import Pipeline, Policy
from fairfill.consumer.blocks.revision import Revision
from fairfill.engine.task import Effort, OrderedAccount, Settings, Task
from fairfill.formats.failure import Failure
from fairfill.formats.text import warn
from fairfill.schemas.errors import Refusal
from fairfill.schemas.events import BlockKey, FillEvent, Order
from fairfill.schemas.stated import StatedBlock

# A replay solves at most so many bookings, and at most so many accounts and prices in all.
_REPLAYED_BOOKINGS, _REPLAYED_SIZE = 20, 40_000


class History(NamedTuple):
    trail: Trail
    verdict: Verdict
    replayed: bool  # the records hold no output of the service, so the revisions are a replay's
    merged: bool  # that replay passed over revisions that may have booked


class ExplainedBlock(NamedTuple):
    key: BlockKey
    settings: Settings
    task: Task
    ordered: Mapping[str, OrderedAccount]  # without an error account's part
    fills: Sequence[FillEvent]  # those that stand, the earliest first
    history: History | None  # a problem has none


def block_of_problem(problem: StatedBlock) -> ExplainedBlock:
    fills = problem.fills
    if all(fill.time_us is not None for fill in fills):
        fills = sorted(fills, key=lambda fill: fill.time_us or 0)
    return ExplainedBlock(problem.key, problem.settings, problem.task(), problem.accounts, fills, None)


def block_of_events(archive: Archive, flags: Mapping[str, Any], error_account: str | None) -> ExplainedBlock:
    """Of the archive's one block. The flags stand in for the service's defaults, where no record has them."""
    (trail,) = archive.trails.values()
    if not trail.inputs:
        raise Failure(f"the records hold no order or fill of block {trail.key}")
    stated = {name: value for name, value in flags.items() if value is not None}
    defaults = Settings(error_account=error_account, **stated)
    published = bool(trail.links or trail.revisions)
    if published and stated:
        warn("the records name the block's settings, so the flags that choose a method are passed over")
    replayed = not (published or archive.from_topics)
    merged = replayed and _replay(trail, defaults)

    verdict = verdict_on(trail, archive, error_account)
    facts, source = verdict.facts, verdict.booking or trail.last_revision
    settings = settings_in_force(source.settings if source else defaults, facts)
    settings = settings._replace(error_account=settings.error_account or error_account)
    effort = Effort.QUICK if facts.why_not_final(settings.error_account) else Effort.FULL
    settings = settings._replace(effort=effort.value)
    try:
        task = task_of(trail.key, facts, settings)
    except ValueError as fault:
        raise Failure(f"this engine cannot work out block {trail.key}: {fault}") from None

    standing = list(facts.executions.values())
    if all(fill.time_us is not None for fill in standing):
        standing.sort(key=time_order)
    history = History(trail, verdict, replayed, merged)
    return ExplainedBlock(trail.key, settings, task, facts.claims, standing, history)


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


def _replay(trail: Trail, defaults: Settings) -> bool:
    """Solves the revisions that the page lists, and those that may book. Was one of those passed over?"""
    events = list(trail.inputs.values())
    listings = sum(len(event.accounts) for event in events if isinstance(event, Order))
    size = 1 + listings + len({event.price for event in events if isinstance(event, FillEvent)})
    solves, bookings, merged = _REPLAYED_SIZE // size, _REPLAYED_BOOKINGS, False
    # Asking whether the block is final adds up its orders again, after every one of them.
    watched = listings * sum(isinstance(event, Order) for event in events) <= 10 * _REPLAYED_SIZE

    pipeline = Pipeline(Ledger(), Policy(defaults, conflate=True), _Recorder(trail), clock=lambda: 0)
    for place, event in enumerate(events[:-1]):
        pipeline.handle(event, None)
        pipeline.ledger.take_entries()
        block = pipeline.ledger.blocks[trail.key]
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
