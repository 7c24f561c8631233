"""The booked part of a block that is open again, which a correction or a bust amends at once."""

from collections.abc import Sequence

from fairfill.consumer.blocks.block import Block
from fairfill.consumer.blocks.booking_rule import Finality
from fairfill.consumer.blocks.bookings import quantities_booked
from fairfill.consumer.blocks.executions import Executions
from fairfill.consumer.blocks.standing import StandingBooking
from fairfill.consumer.blocks.status import BlockStatus, WaitingFor, can_be_placed, status_of
from fairfill.engine.decimals import Fixed
from fairfill.engine.rounding import divide
from fairfill.engine.task import OrderedAccount, Settings, Split, Task
from fairfill.schemas.events import Booking, FillEvent
from fairfill.schemas.money import disputes


def finality_of_open_block(booking: Booking, executions: Executions) -> Finality:
    """Says what has become of the booking's executions."""
    left = _executions_left(booking, executions)
    if not left:
        return Finality.OPEN_BUST
    if len(_currencies(booking, left)) > 1:
        return Finality.OPEN
    if {fill.exec_id for fill in left} == quantities_booked(booking).keys():
        return Finality.OPEN
    return Finality.OPEN_AMENDED


def can_be_amended(block: Block, standing: StandingBooking, booking: Booking) -> bool:
    """Says whether what is left of the booking's executions can be booked on the booking's settings."""
    fills, settings = block.executions.fills, booking.settings
    left = _executions_left(booking, block.executions)
    if any(disputes(fills[fill.exec_id], settings.point_value) for fill in left):
        return False
    return not settings.minimum_piece or can_be_placed(*booked_part(block, standing, booking))


def booked_part(block: Block, standing: StandingBooking, booking: Booking) -> tuple[Block, BlockStatus]:
    """Makes a block of what is left of the booking's executions, on the terms and settings that were booked.

    They are shared among the orders, if those still ask for what they did. If not, each account gives up its
    share of what is gone, so that nobody gains from a new order until the block is final. A booking that
    had no currency takes the one that a correction states.
    """
    executions = block.executions
    left = _executions_left(booking, executions)
    terms = standing.terms._replace(currency=min(_currencies(booking, left), default=None))
    trades = (
        fill._replace(
            kind="TRADE", ref_exec_id=None, stated_gross=None, time_us=executions.trade_of(fill).time_us
        )
        for fill in left
    )
    part = Block(
        key=block.key,
        orders=block.orders,
        executions=Executions(trades),
        earlier=block.earlier,
        instructions=block.instructions,
        as_traded=block.as_traded,
        booked_elsewhere=block.booked,
    )
    # The lottery is drawn from the whole block's first trade, even if that is not in the part.
    first_trade = executions.first_trade()
    part.executions.first = executions.fills[first_trade]

    status, split = status_of(part, standing.defaults), standing.split
    if _orders_are_as_booked(status, split):
        task = status.task._replace(settings=split.settings, first_trade=first_trade)
        return part, status._replace(task=task, terms=terms)
    accounts = [OrderedAccount(row.id, row.quantity, tags=row.tags) for row in booking.accounts]
    task = Task(block.key, accounts, status.task.levels, split.settings, first_trade, rules=block.rules)
    return part, BlockStatus(waiting_for=None, task=task, totals=status.totals, terms=terms)


def _executions_left(booking: Booking, executions: Executions) -> Sequence[FillEvent]:
    """What a correction adds to a trade is left out. Like a new fill, it waits for the block to be final."""
    return [
        _at_most(fill, booked)
        for exec_id, booked in quantities_booked(booking).items()
        if (fill := executions.successor(exec_id))
    ]


def _at_most(fill: FillEvent, quantity: Fixed) -> FillEvent:
    """Cuts a fill down to the quantity, and its charges and accrued interest in proportion."""
    if fill.quantity <= quantity:
        return fill
    charges = (each._replace(amount=divide(each.amount * quantity, fill.quantity)) for each in fill.charges)
    accrued = fill.accrued and divide(fill.accrued * quantity, fill.quantity)
    return fill._replace(quantity=quantity, charges=tuple(charges), accrued=accrued)


def _currencies(booking: Booking, fills: Sequence[FillEvent]) -> set[str]:
    return {code for code in (booking.currency, *(fill.currency for fill in fills)) if code}


def _orders_are_as_booked(status: BlockStatus, booked: Split) -> bool:
    if status.waiting_for in (
        WaitingFor.ORDER,
        WaitingFor.AGREEMENT,
        WaitingFor.OVERFILL,
        WaitingFor.OVERRIDE,
    ):
        return False
    if _as_ordered(status.task.settings) != _as_ordered(booked.settings):
        return False
    ordered_then = {share.id: share.ordered for share in booked.accounts if share.ordered}
    ordered_now = {account.id: account.ordered for account in status.totals.accounts}
    return ordered_then == ordered_now


def _as_ordered(settings: Settings) -> Settings:
    """Leaves out the settings that can change with no new order."""
    return settings._replace(effort="", error_account=None)
