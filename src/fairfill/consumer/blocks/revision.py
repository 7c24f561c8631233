"""What a block's latest state means for its readers: an allocation, and perhaps a booking."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

from fairfill.consumer.blocks import bookings
from fairfill.consumer.blocks.block import Block, StandingBooking
from fairfill.consumer.blocks.executions import Executions
from fairfill.consumer.blocks.held import booked_part
from fairfill.consumer.blocks.splitting import split_of, tickets_of
from fairfill.consumer.blocks.status import BlockStatus, status_of
from fairfill.consumer.blocks.tickets import accounts_with, booked_accounts
from fairfill.consumer.changelog import records as changelog
from fairfill.engine.key import BlockKey
from fairfill.engine.task import Rebook, Settings, Split
from fairfill.schemas.avro import codec
from fairfill.schemas.events import (
    CACHED_BLOCKS,
    AllocationEvent,
    AllocationStatus,
    BookedAccount,
    Booking,
    BookingAction,
)
from fairfill.schemas.money import NO_TERMS

_block_id = lru_cache(maxsize=CACHED_BLOCKS)(BlockKey.digest)


class Revision(NamedTuple):
    allocation: AllocationEvent
    booking: Booking | None
    standing: StandingBooking | None  # once this revision is out
    solved: bool  # False where the standing booking's split was published again
    changes: tuple[int, int] | None = (
        None  # of a REPLACE: the accounts changed and the tickets undone, if known
    )


def revise(block: Block, current: Settings, latest: bool = False, now_s: float = 0) -> Revision:
    """Changes nothing, so that a failure here or in encoding leaves the block as it was.

    Without `latest`, a block that uses nothing that release 0.1.0 lacks gets only that release's fields.
    """
    defaults = block.defaults(current)
    status = status_of(block, defaults)
    in_full = latest or _uses_more(block, status, defaults)
    if status.waiting_for is None and block.executions.executed:
        return _Reviser(block, status, defaults, in_full, now_s).final()
    allocation = _allocation(block, split_of(block, status), status, in_full)
    if block.standing is None:
        return Revision(allocation, None, None, solved=True)
    return _Reviser(block, status, defaults, in_full, now_s).opened_again(allocation)


def _uses_more(block: Block, status: BlockStatus, defaults: Settings) -> bool:
    return bool(
        status.terms != NO_TERMS
        or status.totals.tagged
        or block.instructions
        or block.executions.charged
        or not (changelog.fits_format_1(status.task.settings) and changelog.fits_format_1(defaults))
        or (block.standing and block.standing.terms != NO_TERMS)
    )


def _allocation(block: Block, split: Split, status: BlockStatus, in_full: bool) -> AllocationEvent:
    event_id, waiting_for = f"A-{_block_id(block.key)}-{block.revision}", status.waiting_for
    word: AllocationStatus = "PROVISIONAL" if waiting_for else "FINAL"
    return AllocationEvent(
        block.key,
        event_id,
        block.revision,
        word,
        block.trigger,
        split,
        1,
        1,
        waiting_for if in_full else None,
    )


class _Reviser:
    """One revision of a block that is booked, or is to be."""

    def __init__(
        self, block: Block, status: BlockStatus, defaults: Settings, in_full: bool, now_s: float
    ) -> None:
        self._block, self._status, self._defaults, self._in_full = block, status, defaults, in_full
        self._now_us = int(now_s * 1_000_000) or None

    @cached_property
    def _before(self) -> Booking | None:
        return bookings.standing_booking(self._block) if self._block.standing else None

    def final(self) -> Revision:
        block, status, standing = self._block, self._status, self._block.standing
        settings, digest, moved = (
            status.task.settings,
            changelog.task_digest(status),
            block.executions.moved,
        )
        stored = changelog.read_split(standing) if standing else None
        amends = bool(standing and settings.rebook == Rebook.LEAST_CHANGE)
        solved = not (standing and standing.task_digest == digest)
        if not solved and moved and (amends or status.periods) and self._before:
            solved = bookings.quantities_booked(self._before) != _quantities(block.executions)

        accounts: Sequence[BookedAccount] | None = None
        if stored and not solved:
            # Solving again would let a newer engine move a booking whose facts have not changed.
            split = stored._replace(settings=settings._replace(error_account=stored.settings.error_account))
        elif status.periods or (amends and self._before):
            split, accounts = self._ticketed(block, status, self._before if amends else None)
        else:
            split = split_of(block, status)
        allocation = _allocation(block, split, status, self._in_full)

        # Order versions leave most bookings as they are, and must not cost a pass over every execution.
        if (
            standing
            and stored
            and not moved
            and status.terms == standing.terms
            and _same_settings(stored, split)
        ):
            is_plain = not (standing.booking_avro or self._in_full)
            if not solved or (is_plain and _shares(split) == _shares(stored)):
                kept = standing._replace(defaults=self._defaults, task_digest=digest, held=False)
                return Revision(
                    allocation, None, kept._replace(split_json=changelog.split_payload(split, kept)), solved
                )
        if accounts is None and not solved and (amends or status.periods) and self._before:
            accounts = _without_money(self._before, split)
        if accounts is None:
            accounts = booked_accounts(split, block.executions.standing.values())
        return self._booked(allocation, split, accounts, block, status, digest)._replace(solved=solved)

    def opened_again(self, allocation: AllocationEvent) -> Revision:
        block, standing = self._block, self._block.standing
        assert standing is not None
        settings = (
            self._status.task.settings
            if block.orders.totals.accounts
            else changelog.read_split(standing).settings
        )
        if standing.held and not block.executions.amended:
            return Revision(allocation, None, standing, solved=True)
        if (standing.held or settings.rebook == Rebook.LEAST_CHANGE) and (before := self._before):
            booked, now = bookings.quantities_booked(before), block.executions.successor
            # What a correction adds to a trade waits for the block to be final, as a new fill does.
            left = [
                fill._replace(quantity=min(lots, fill.quantity))
                for name, lots in booked.items()
                if (fill := now(name))
            ]
            standing = standing._replace(booking_avro=codec.packed(before), held=True)
            if (
                any(fill.currency not in (None, before.currency) for fill in left)
                or {fill.exec_id for fill in left} == booked.keys()
            ):
                return Revision(allocation, None, standing, solved=True)
            if left:
                part, status = booked_part(block, standing, before, left)
                split, accounts = self._ticketed(part, status, before)
                revision = self._booked(allocation, split, accounts, part, status, "")
                return revision._replace(standing=revision.standing and revision.standing._replace(held=True))
        cancel = self._booking("CANCEL", allocation.split, [])
        if self._in_full:
            cancel = cancel._replace(**{field: getattr(standing.terms, field) for field in bookings.TERMS})
        return Revision(allocation, cancel, None, solved=True)

    def _ticketed(
        self, part: Block, status: BlockStatus, before: Booking | None
    ) -> tuple[Split, list[BookedAccount]]:
        executions = self._block.executions
        split, tickets = tickets_of(
            part, status, bookings.tickets_now(before, executions) if before else None
        )
        return split, accounts_with(split, tickets, executions.fills, _quantities(part.executions))

    def _booked(
        self,
        allocation: AllocationEvent,
        split: Split,
        accounts: Sequence[BookedAccount],
        part: Block,
        status: BlockStatus,
        digest: str,
    ) -> Revision:
        standing = self._block.standing
        booking = self._booking("REPLACE" if standing else "NEW", split, accounts)
        in_full = self._in_full or bool(standing and standing.booking_avro)
        if self._in_full:
            kept = self._before if split.settings.rebook == Rebook.LEAST_CHANGE else None
            booking = bookings.with_money(booking, split, part, status, kept)._replace(
                instruction_ids=status.instruction_ids
            )
        values = tuple((row.id, str(row.value)) for row in split.accounts if row.value is not None)
        after = StandingBooking(
            booking.booking_id, self._defaults, digest, changelog.accounts_digest(booking.accounts), b""
        )
        if in_full:
            after = after._replace(booking_avro=codec.packed(booking), terms=status.terms, values=values)
        after = after._replace(split_json=changelog.split_payload(split, after))
        if standing is None:
            return Revision(allocation, booking, after, solved=True)

        before = self._before
        unchanged = bookings.unchanged_accounts(before, booking) if before else set()
        is_same = standing.accounts_digest == after.accounts_digest and len(unchanged) == len(
            booking.accounts
        )
        if is_same and _same_settings(changelog.read_split(standing), split):
            return Revision(allocation, None, after._replace(booking_id=standing.booking_id), solved=True)
        if before is None:
            return Revision(allocation, booking, after, solved=True)
        changed = {row.id for each in (before, booking) for row in each.accounts} - unchanged
        undone = bookings.tickets_undone(before, booking, self._block.executions)
        if self._in_full:
            booking = booking._replace(
                accounts=[row._replace(changed=row.id in changed) for row in booking.accounts]
            )
        return Revision(allocation, booking, after, True, (len(changed), undone))

    def _booking(self, action: BookingAction, split: Split, accounts: Sequence[BookedAccount]) -> Booking:
        block = self._block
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
        if not self._in_full:
            return booking
        orders = block.orders.latest.values()
        order_ids = sorted(
            order.order_id for order in orders if order.status != "WITHDRAWN" or self._status.periods
        )
        return booking._replace(order_ids=tuple(order_ids), booked_at_us=self._now_us)


def _quantities(executions: Executions) -> Counter[str]:
    return Counter({name: fill.quantity for name, fill in executions.standing.items()})


def _without_money(booking: Booking, split: Split) -> list[BookedAccount]:
    residuals = {row.id: row.residual for row in split.accounts}
    return [
        BookedAccount(row.id, row.quantity, row.average_price, residuals[row.id], row.executions)
        for row in booking.accounts
    ]


def _same_settings(stored: Split, split: Split) -> bool:
    """The error account is the service's, and a booking that it takes no part in outlives a change of it."""
    return stored.settings._replace(error_account=None) == split.settings._replace(error_account=None)


def _shares(split: Split) -> list[object]:
    return [(row.id, row.average_price, row.residual, list(row.lines)) for row in split.accounts if row.lines]
