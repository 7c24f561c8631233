"""Which blocks an operator's instruction concerns, and what it would do to each."""

from dataclasses import replace
from typing import NamedTuple

from fairfill.books.overview import BlockSummary, summary_of
from fairfill.consumer.blocks.block import Block
from fairfill.consumer.blocks.revision import revise
from fairfill.engine.decimals import Fixed
from fairfill.engine.task import Settings
from fairfill.schemas.checks import checked_instruction
from fairfill.schemas.errors import invalid, quoted
from fairfill.schemas.events import Instruction


class BlockSnapshot(NamedTuple):
    """A block at one moment. It stays as it is when the block moves on."""

    row: BlockSummary
    booked: dict[str, Fixed]  # by account


def snapshot_of(block: Block, defaults: Settings) -> BlockSnapshot:
    accounts = block.standing.split.accounts if block.standing else ()
    return BlockSnapshot(summary_of(block, defaults), {share.id: share.quantity for share in accounts})


def needs(row: BlockSummary, action: str, is_lifting: bool = False) -> bool:
    if action == "close":
        # One that waits for the service, as after a new error account, is solved again at any event.
        return row.waiting_for == "service" or (row.waiting_for not in (None, "trade") and not row.closed)
    if action == "reopen":
        return row.closed
    return row.overridden or not is_lifting


def addressed(instruction: Instruction, block: Block, defaults: Settings) -> Instruction:
    """For this block, and dated after its rivals even if their clock was ahead. Raises Refusal."""
    rival = block.ruling(*(("override",) if instruction.action == "override" else ("close", "reopen")))
    time_us = max(instruction.time_us, rival.time_us + 1) if rival else instruction.time_us
    if instruction.accounts:
        orders = (*block.orders.latest.values(), *block.earlier.values())
        known = {account.id for order in orders for account in order.accounts}
        for name, _ in instruction.accounts:
            if name not in known and name != block.defaults(defaults).error_account:
                raise invalid("account", f"no order of the block has {quoted(name)}")
    return checked_instruction(instruction._replace(key=block.key, time_us=time_us))


def snapshot_after(instruction: Instruction, block: Block, defaults: Settings) -> BlockSnapshot:
    """By the service's own logic, on a copy. Raises Refusal where the service would."""
    trial = replace(block, instructions=dict(block.instructions))
    try:
        trial.apply(instruction)
        trial.standing, trial.published = revise(trial, defaults).standing, trial.revision
        return snapshot_of(trial, defaults)
    finally:
        block.drop_caches()  # The copy shares the executions, and may have left its own watcher on them.
