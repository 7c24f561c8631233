"""Makes a block's revision: its allocation, and the booking that the booking rule calls for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple, assert_never

from fairfill.consumer.blocks import adoption, bookings, digests, held
from fairfill.consumer.blocks.block import Block
from fairfill.consumer.blocks.booking_rule import Action, BookingState, Finality, action_for
from fairfill.consumer.blocks.bookings import Rebooking
from fairfill.consumer.blocks.compatibility import needs_v2_schema
from fairfill.consumer.blocks.splitting import split_of, split_with_tickets
from fairfill.consumer.blocks.standing import Ready, StandingBooking
from fairfill.consumer.blocks.status import BlockStatus, awaited_by, status_of
from fairfill.consumer.blocks.tickets import accounts_with_tickets, deal_tickets
from fairfill.engine.decimals import Fixed
from fairfill.engine.key import BlockKey
from fairfill.engine.task import SECOND_ENGINE, Effort, Rebook, Settings, Split, rules_matter
from fairfill.schemas.events import CACHED_BLOCKS, AllocationEvent, BookedAccount, Booking, BookingAction
from fairfill.schemas.revisions import predates_deployment

_block_id = lru_cache(maxsize=CACHED_BLOCKS)(BlockKey.digest)


class Revision(NamedTuple):
    allocation: AllocationEvent
    booking: Booking | None
    standing: StandingBooking | None
    """The booking that stands once this revision is published."""
    solved: bool = True
    """It is False where the standing booking's split is published again."""
    changes: Rebooking | None = None
    """What a REPLACE changes, if the tickets that it replaces are known."""
    surplus: Mapping[str, Fixed] = {}
    """How much more than it now orders each account has, with no override that settles it."""
    ended: StandingBooking | None = None
    """The booking that stood until this revision's REPLACE or CANCEL."""


def revise(block: Block, service_defaults: Settings, latest: bool = False, now_s: float = 0) -> Revision:
    """Changes nothing, so that a failure here or in encoding leaves the block as it was.

    Without `latest`, the outputs have the fields of the second schemas only if the block needs them.
    """
    defaults = block.defaults(service_defaults)
    if not block.events_before:
        return _revised(block, defaults, latest, now_s)
    if not block.lacks_booked_inputs():
        revision = _revised_after_recovery(block, defaults, latest, now_s)
        # Where the facts give the very booking that was adopted, whatever else is missing cannot matter.
        if _confirms(revision) or not block.may_lack_inputs():
            return revision
    return _revised(block, defaults, latest, now_s, is_incomplete=True)


def _revised_after_recovery(block: Block, defaults: Settings, latest: bool, now_s: float) -> Revision:
    """A booking does not say whose rules it keeps, so those of 0.2.0 are tried before it is moved."""
    revision, standing = _revised(block, defaults, latest, now_s), block.standing
    if standing is None or standing.rules == SECOND_ENGINE or revision.booking is None:
        return revision
    trial = replace(block, standing=standing._replace(rules=SECOND_ENGINE))
    try:
        trial.drop_caches()
        earlier = _revised(trial, defaults, latest, now_s)
    finally:
        block.drop_caches()  # The copy shares the executions, and may have left its own watcher on them.
    return earlier if _confirms(earlier) else revision


def _confirms(revision: Revision) -> bool:
    return revision.booking is None and revision.standing is not None and not revision.standing.is_held


def _revised(
    block: Block, defaults: Settings, latest: bool, now_s: float, is_incomplete: bool = False
) -> Revision:
    status, standing = status_of(block, defaults), block.standing
    if is_incomplete:
        task = status.task._replace(settings=status.task.settings._replace(effort=Effort.QUICK.value))
        status = status._replace(waiting_for=awaited_by(block), task=task)
    elif standing and standing.is_adopted:
        standing = adoption.examined(block, status, standing)
    is_v2 = latest or needs_v2_schema(block, status, defaults)
    reviser = _Reviser(block, standing, status, defaults, is_v2, now_s)
    finality = Finality.INCOMPLETE if is_incomplete else reviser.finality()
    revision = _carried_out(action_for(block.booking_state, finality, reviser.rebook()), reviser)
    if revision.booking and standing:
        revision = revision._replace(ended=standing)
    return revision._replace(surplus=status.surplus) if status.surplus else revision


def _carried_out(action: Action, reviser: "_Reviser") -> Revision:
    match action:
        case Action.WAIT:
            return Revision(reviser.open_allocation(), booking=None, standing=reviser.standing)
        case Action.BOOK | Action.REBOOK:
            return reviser.book(amends=False)
        case Action.AMEND:
            return reviser.book(amends=True)
        case Action.HOLD:
            return reviser.hold()
        case Action.AMEND_AND_HOLD:
            return reviser.amend_and_hold()
        case Action.CANCEL:
            return reviser.cancel()
        case _:
            assert_never(action)


@dataclass
class _Reviser:
    """Answers the booking rule's questions about one revision, and carries out its actions."""

    block: Block
    standing: StandingBooking | None
    status: BlockStatus
    defaults: Settings
    is_v2: bool
    now_s: float

    @property
    def _standing(self) -> StandingBooking:
        assert self.standing is not None
        return self.standing

    @property
    def _was_adopted(self) -> bool:
        return self.block.booking_state is BookingState.ADOPTED

    @cached_property
    def _standing_split(self) -> Split:
        return self._standing.split

    @cached_property
    def _before(self) -> Booking | None:
        """The standing booking with its tickets, if they are known. Getting it is a pass over them all."""
        standing = self.block.standing
        if standing is None:
            return None
        return standing.booking or standing.dealt_again(self.block.key, self.block.executions)

    def finality(self) -> Finality:
        executions = self.block.executions
        if self.status.is_final:
            return Finality.FINAL
        if not ((executions.was_amended or self._was_adopted) and self._before):
            return Finality.OPEN
        finality = held.finality_of_open_block(self._before, executions)
        if finality is not Finality.OPEN_AMENDED:
            return finality
        if self._standing.is_adopted:
            # No order stands to say what the charges are, so no sound amendment can be made yet.
            return Finality.OPEN
        return (
            finality if held.can_be_amended(self.block, self._standing, self._before) else Finality.OPEN_BUST
        )

    def rebook(self) -> str:
        rebook, standing = self.status.task.settings.rebook, self.block.standing
        if standing is None:
            return rebook
        if not (self.status.is_final or self.block.orders.totals.accounts):
            # Every order has been withdrawn, and has taken its settings with it.
            rebook = self._standing_split.settings.rebook
        if rebook == Rebook.LEAST_CHANGE and not (standing.lazy_booking or self._before):
            return Rebook.FRESH
        return rebook

    def open_allocation(self) -> AllocationEvent:
        return self._allocation(split_of(self.block, self.status))

    def hold(self) -> Revision:
        standing = self._standing._replace(is_held=True)
        if standing.lazy_booking is None:
            # More fills may come while it is held, and its tickets could then not be dealt again.
            assert self._before is not None
            standing = standing._replace(lazy_booking=Ready(self._before))
        return Revision(self.open_allocation(), booking=None, standing=standing)

    def amend_and_hold(self) -> Revision:
        assert self._before is not None
        allocation = self.open_allocation()
        part, status = held.booked_part(self.block, self._standing, self._before)
        split, accounts = self._solved_with_tickets(part, status, amends=True)
        booking = self._booking(split, accounts, part, status)
        # No task has this digest, so the whole block is amended once it is final.
        standing = self._to_stand(booking, split, status, task_digest="")._replace(is_held=True)
        return self._replacement(Revision(allocation, booking, standing), split)

    def cancel(self) -> Revision:
        allocation = self.open_allocation()
        booking = self._bare_booking("CANCEL", allocation.split, [])
        if self.is_v2:
            booking = bookings.with_terms(booking, self._standing.terms)
        return Revision(allocation, booking, standing=None)

    def book(self, *, amends: bool) -> Revision:
        """Books a final block, or replaces its booking if that has to change."""
        block, status = self.block, self.status
        digest = status.task_digest()
        # Such tickets do not follow from the split's lines, so they have to be kept and compared.
        chooses_tickets = amends or bool(status.periods)
        solved = not self._is_as_solved(digest, chooses_tickets)
        if self._was_adopted and not solved:
            chooses_tickets = True

        accounts: Sequence[BookedAccount] | None = None
        if not solved:
            split = self._split_again()
        elif chooses_tickets:
            split, accounts = self._solved_with_tickets(block, status, amends)
        else:
            split = split_of(block, status)
        allocation = self._allocation(split)

        if self._is_clearly_unchanged(split, solved):
            standing = self._standing._replace(
                defaults=self.defaults, task_digest=digest, lazy_split=Ready(split), is_held=False
            )
            return Revision(allocation, None, standing, solved)

        if accounts is None and chooses_tickets and self._before:
            accounts = bookings.without_money(self._before, split)
        elif accounts is None:
            accounts = deal_tickets(split, block.executions.standing.values())
        booking = self._booking(split, accounts, block, status)
        revision = Revision(allocation, booking, self._to_stand(booking, split, status, digest), solved)
        return self._replacement(revision, split) if block.standing else revision

    def _is_as_solved(self, digest: str, chooses_tickets: bool) -> bool:
        """Says whether the standing booking's split is an answer to the task that the block gives now."""
        executions = self.block.executions
        if self.block.standing is None or self._standing.task_digest != digest:
            return False
        if executions.has_moved and chooses_tickets and self._before:
            # The digest has the quantity at each price, but not which executions make it up.
            return bookings.quantities_booked(self._before) == executions.quantities()
        return True

    def _split_again(self) -> Split:
        """Solving again would let a newer engine move a booking whose facts have not changed."""
        split = self._standing_split
        settings = self.status.task.settings._replace(error_account=split.settings.error_account)
        return split._replace(settings=settings)

    def _is_clearly_unchanged(self, split: Split, solved: bool) -> bool:
        """Most order versions leave a booking as it is, and must not cost a pass over every execution."""
        standing = self.block.standing
        if standing is None or self._was_adopted or self.block.executions.has_moved:
            return False
        if self.status.terms != standing.terms or not self._has_same_settings(split):
            return False
        if not solved:
            return True
        # A booking of the first schema has nothing that the same lines could fail to give again.
        is_v1 = standing.lazy_booking is None and not self.is_v2
        return is_v1 and _booked_shares(split) == _booked_shares(self._standing_split)

    def _has_same_settings(self, split: Split) -> bool:
        """The error account is not compared, so that changing it moves no booking that it has no part in."""
        before = self._standing_split.settings
        return before._replace(error_account=None) == split.settings._replace(error_account=None)

    def _solved_with_tickets(
        self, part: Block, status: BlockStatus, amends: bool
    ) -> tuple[Split, list[BookedAccount]]:
        """`part` is the block itself, or the part of it that a held booking has."""
        executions = self.block.executions
        booked = bookings.tickets_now(self._before, executions) if amends and self._before else None
        split, tickets = split_with_tickets(part, status, booked)
        return split, accounts_with_tickets(split, tickets, executions.fills, part.executions.quantities())

    def _replacement(self, revision: Revision, split: Split) -> Revision:
        """Drops a REPLACE that changes nothing, and marks the accounts that any other changes."""
        before, booking, standing = self._before, revision.booking, revision.standing
        assert booking is not None
        assert standing is not None
        if before is None:
            return revision
        changed = bookings.changed_accounts(before, booking)
        if not changed and self._has_same_settings(split):
            standing = standing._replace(booking_id=self._standing.booking_id)
            if predates_deployment(standing.booking_id, self.block.revision):
                # A booking from before a recovery is in no topic, so the state keeps it as it was published.
                standing = standing._replace(lazy_booking=self._standing.lazy_booking)
            return revision._replace(booking=None, standing=standing)
        if self.is_v2:
            accounts = [row._replace(changed=row.id in changed) for row in booking.accounts]
            booking = booking._replace(accounts=accounts)
        undone = bookings.tickets_undone(before, booking, self.block.executions)
        return revision._replace(booking=booking, changes=Rebooking(len(changed), undone))

    def _allocation(self, split: Split) -> AllocationEvent:
        block, waiting_for = self.block, self.status.waiting_for
        return AllocationEvent(
            key=block.key,
            event_id=f"A-{_block_id(block.key)}-{block.revision}",
            revision=block.revision,
            status="PROVISIONAL" if waiting_for else "FINAL",
            trigger=block.trigger,
            split=split,
            waiting_for=waiting_for if self.is_v2 else None,
        )

    def _booking(
        self, split: Split, accounts: Sequence[BookedAccount], part: Block, status: BlockStatus
    ) -> Booking:
        booking = self._bare_booking("REPLACE" if self.block.standing else "NEW", split, accounts)
        if not self.is_v2:
            return booking
        amended = self._before if split.settings.rebook == Rebook.LEAST_CHANGE else None
        booking = bookings.with_money(booking, split, status, part.executions, amended)
        return booking._replace(instruction_ids=status.instruction_ids)

    def _bare_booking(
        self, action: BookingAction, split: Split, accounts: Sequence[BookedAccount]
    ) -> Booking:
        """Makes a booking that has no terms and no money yet."""
        block = self.block
        booking = Booking(
            key=block.key,
            booking_id=f"B-{_block_id(block.key)}-{block.revision}",
            action=action,
            replaces=block.standing.booking_id if block.standing else None,
            revision=block.revision,
            method=split.method,
            settings=split.settings,
            engine_version=split.engine_version,
            accounts=accounts,
        )
        if not self.is_v2:
            return booking
        booking = bookings.with_sources(booking, block, self.status)
        return booking._replace(booked_at_us=int(self.now_s * 1_000_000) or None)

    def _to_stand(
        self, booking: Booking, split: Split, status: BlockStatus, task_digest: str
    ) -> StandingBooking:
        before = self.block.standing
        was_kept = before is not None and before.lazy_booking is not None
        return StandingBooking(
            booking_id=booking.booking_id,
            defaults=self.defaults,
            terms=status.terms,
            task_digest=task_digest,
            accounts_digest=digests.accounts_digest(booking.accounts),
            lazy_split=Ready(split),
            lazy_booking=Ready(booking) if self.is_v2 or was_kept else None,
            rules=status.task.rules if rules_matter(split.settings) else SECOND_ENGINE,
        )


def _booked_shares(split: Split) -> list[object]:
    return [(row.id, row.average_price, row.residual, list(row.lines)) for row in split.accounts if row.lines]
