"""Works out which blocks an operator's instruction concerns, and what it would do to each."""

from dataclasses import replace
from typing import NamedTuple

from fairfill.books.overview import BlockSummary, summary_of
from fairfill.books.surplus import AccountQuantities
from fairfill.consumer.blocks.block import Block
from fairfill.consumer.blocks.revision import revise
from fairfill.engine.decimals import Fixed
from fairfill.engine.task import Settings
from fairfill.schemas.checks import checked_instruction
from fairfill.schemas.errors import invalid, quoted
from fairfill.schemas.events import Instruction


class BlockSnapshot(NamedTuple):
    """A snapshot shows a block at one moment, and stays as it is when the block moves on."""

    row: BlockSummary
    booked: dict[str, Fixed]  # Each account's quantity in the standing booking.


def snapshot_of(block: Block, defaults: Settings) -> BlockSnapshot:
    accounts = block.standing.split.accounts if block.standing else ()
    return BlockSnapshot(summary_of(block, defaults), {share.id: share.quantity for share in accounts})


def could_change(row: BlockSummary, action: str, is_lifting: bool = False) -> bool:
    """Says whether an instruction could change the block. An override with no accounts `is_lifting`."""
    if action == "reopen":
        return row.closed
    if action != "close":
        return row.overridden or not is_lifting
    if row.waiting_for == "service":
        # Any event has such a block solved again, as it must be after the error account has changed.
        return True
    return row.waiting_for not in (None, "trade") and not row.closed


def addressed(instruction: Instruction, block: Block, defaults: Settings) -> Instruction:
    """Returns the instruction with this block's key, and checked. Raises Refusal.

    It is dated after the instruction that it must supersede, even if that one's clock was ahead.
    """
    actions = ("override",) if instruction.action == "override" else ("close", "reopen")
    time_us = instruction.time_us
    if in_force := block.ruling(*actions):
        time_us = max(time_us, in_force.time_us + 1)
    if instruction.accounts:
        accounts = _known_accounts(instruction, block, block.defaults(defaults).error_account)
        instruction = instruction._replace(accounts=accounts)
    return checked_instruction(instruction._replace(key=block.key, time_us=time_us))


def _known_accounts(instruction: Instruction, block: Block, error_account: str | None) -> AccountQuantities:
    """Spaces around a name are dropped, unless they are part of an account's id."""
    orders = (*block.orders.latest.values(), *block.earlier.values())
    known = {account.id for order in orders for account in order.accounts}
    accounts = tuple((name if name in known else name.strip(), lots) for name, lots in instruction.accounts)
    for name, _ in accounts:
        if name not in known and name != error_account:
            raise invalid("account", f"no order of the block has {quoted(name)}")
    return accounts


def snapshot_after(instruction: Instruction, block: Block, defaults: Settings) -> BlockSnapshot:
    """Tries the instruction on a copy of the block, by the service's rules. Raises Refusal where it would.

    A replay of the block's events would not do, since the result rests on the booking that really stands.
    """
    trial = replace(block, instructions=dict(block.instructions))
    try:
        trial.apply(instruction)
        trial.standing, trial.published = revise(trial, defaults).standing, trial.revision
        return snapshot_of(trial, defaults)
    finally:
        block.drop_caches()  # The copy shares the executions, and may have left its own watcher on them.
