"""Finds the accounts that have more than they now order, and the overrides that would settle that."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, TypeAlias

from fairfill.consumer.blocks.block import Block
from fairfill.consumer.blocks.status import status_of
from fairfill.engine.decimals import Fixed
from fairfill.engine.task import Settings, Sharing
from fairfill.schemas.events import Instruction
from fairfill.schemas.times import MAX_TIME_US

AccountQuantities: TypeAlias = tuple[tuple[str, Fixed], ...]

_MOST_TRIALS = 4


class Surplus(NamedTuple):
    """An override is given only if it has been tried on the block, and has left no surplus."""

    accounts: AccountQuantities
    """How much more than it now orders each of these accounts has."""
    keep: AccountQuantities | None
    """This override lets the accounts keep what they have."""
    move: AccountQuantities | None
    """This override cuts them to their orders, and the other accounts take the rest."""


def surplus_of(block: Block, service_defaults: Settings) -> Surplus | None:
    if not (block.earlier and block.executions.executed):
        return None
    defaults = block.defaults(service_defaults)
    if not _may_have_surplus(block, defaults):
        return None
    surplus = status_of(block, defaults).surplus
    if not surplus:
        return None
    ordered = _ordered(block)
    kept = {name: ordered.get(name, 0) + extra for name, extra in surplus.items()}
    cut = {name: ordered.get(name, 0) for name in surplus}
    return Surplus(
        accounts=tuple(sorted(surplus.items())),
        keep=_settling(block, defaults, kept),
        move=_settling(block, defaults, cut),
    )


def _may_have_surplus(block: Block, defaults: Settings) -> bool:
    """Rules out most blocks without solving their periods. The cheapest questions come first."""
    if not (block.as_traded or defaults.sharing == Sharing.AS_TRADED):
        return False
    if not _has_been_cut(block):
        return False
    booking = block.standing.booking if block.standing and block.is_booked else None
    if booking is None:
        return True
    ordered = _ordered(block)
    return any(account.quantity > ordered.get(account.id, 0) for account in booking.accounts)


def _has_been_cut(block: Block) -> bool:
    """Says whether an order asks less for some account than one of its earlier versions did."""
    now = {
        (order.order_id, account.id): account.ordered
        for order in block.orders.latest.values()
        if order.status != "WITHDRAWN"
        for account in order.accounts
    }
    return any(
        account.ordered > now.get((order.order_id, account.id), 0)
        for order in block.earlier.values()
        for account in order.accounts
    )


def _ordered(block: Block) -> dict[str, Fixed]:
    return {account.id: account.ordered for account in block.orders.totals.accounts}


def _settling(block: Block, defaults: Settings, wanted: Mapping[str, Fixed]) -> AccountQuantities | None:
    """Gives an override with the wanted quantities that can be met and leaves no surplus, if there is one."""
    # An override takes the place of the one that stands, so it must say all that that one said.
    quantities = dict(block.override.accounts if block.override else ()) | dict(wanted)
    ordered = _ordered(block)
    trial = replace(block)
    try:
        for _ in range(_MOST_TRIALS):
            accounts = tuple(sorted(quantities.items()))
            override = Instruction(block.key, "trial", "override", MAX_TIME_US + 1, "", "", accounts)
            trial.instructions = block.instructions | {override.instruction_id: override}
            status = status_of(trial, defaults)
            if not status.task.overrides:
                return None
            if not status.surplus:
                return accounts
            # The other accounts share the rest afresh, which may take one of them past its order.
            quantities |= {name: ordered.get(name, 0) for name in status.surplus}
        return None
    finally:
        block.drop_caches()  # The copy shares the executions, and may have left its own watcher on them.
