"""What a block's latest state means for its readers: an allocation, and perhaps a booking."""

from functools import lru_cache
from typing import NamedTuple

from fairfill.consumer.blocks import changelog
from fairfill.consumer.blocks.block import Block, Standing
from fairfill.consumer.blocks.splitting import settings_in_force, split_of
from fairfill.consumer.blocks.tickets import booked_accounts
from fairfill.engine.task import Settings, Split
from fairfill.schemas.events import (
    CACHED_BLOCKS,
    AllocationEvent,
    BlockKey,
    BookedAccount,
    Booking,
    BookingAction,
)

_block_id = lru_cache(maxsize=CACHED_BLOCKS)(BlockKey.digest)


class Revision(NamedTuple):
    allocation: AllocationEvent
    booking: Booking | None
    standing: Standing | None  # once this revision is out
    solved: bool  # False where the standing booking's split was published again


def revise(block: Block, current: Settings) -> Revision:
    """Changes nothing, so that a failure here or in encoding leaves the block as it was."""
    defaults = block.defaults(current)
    final = block.is_final(defaults)
    settings = settings_in_force(defaults, block.orders.demand.settings, final)
    if final and block.executions.executed:
        return _booked(block, defaults, settings)
    split = split_of(block, settings)
    cancel = _booking(block, "CANCEL", split, []) if block.standing else None
    return Revision(_allocation(block, split, final), cancel, None, solved=True)


def _booked(block: Block, defaults: Settings, settings: Settings) -> Revision:
    before, task_digest = block.standing, changelog.task_digest(block, settings)
    solved = before is None or before.task_digest != task_digest
    if before is None or solved:
        split = split_of(block, settings)
        split_json = changelog.split_payload(split)
    else:
        # Solving again would let a newer engine move a booking whose facts have not changed.
        split, split_json = changelog.read_split(before), before.split_json

    # Order versions leave most bookings as they are, and must not cost a pass over every execution.
    if (
        before
        and not block.executions.moved
        and (not solved or _shares(split) == _shares(changelog.read_split(before)))
    ):
        accounts, accounts_digest = [], before.accounts_digest
    else:
        accounts = booked_accounts(split, block.executions.standing.values())
        accounts_digest = changelog.accounts_digest(accounts)
    if before and before.accounts_digest == accounts_digest:
        booking, booking_id = None, before.booking_id
    else:
        booking = _booking(block, "REPLACE" if before else "NEW", split, accounts)
        booking_id = booking.booking_id
    standing = Standing(booking_id, defaults, task_digest, accounts_digest, split_json)
    return Revision(_allocation(block, split, final=True), booking, standing, solved)


def _shares(split: Split) -> list[object]:
    return [(row.id, row.average_price, row.residual, list(row.lines)) for row in split.accounts if row.lines]


def _allocation(block: Block, split: Split, final: bool) -> AllocationEvent:
    event_id = f"A-{_block_id(block.key)}-{block.revision}"
    return AllocationEvent(
        block.key, event_id, block.revision, "FINAL" if final else "PROVISIONAL", block.trigger, split
    )


def _booking(block: Block, action: BookingAction, split: Split, accounts: list[BookedAccount]) -> Booking:
    return Booking(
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
