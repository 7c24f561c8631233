"""The booked part of a block that is open again, which a correction or a bust amends at once."""

from collections.abc import Sequence

from fairfill.consumer.blocks.block import Block, StandingBooking
from fairfill.consumer.blocks.executions import Executions
from fairfill.consumer.blocks.status import BlockStatus, status_of
from fairfill.consumer.changelog import records as changelog
from fairfill.engine.task import OrderedAccount, Task
from fairfill.schemas.events import Booking, FillEvent


def booked_part(
    block: Block, standing: StandingBooking, booking: Booking, left: Sequence[FillEvent]
) -> tuple[Block, BlockStatus]:
    """A block of only the executions `left` in the booking, on the terms and settings that were booked.

    They go to the orders, if those ask for what they did. If not, each account gives up its share of what is
    gone, so that nobody gains from an order until the block is final.
    """
    trade_of = block.executions.trade_of
    trades = (fill._replace(kind="TRADE", ref_exec_id=None, time_us=trade_of(fill).time_us) for fill in left)
    part = Block(
        block.key, block.orders, Executions(trades), block.earlier, block.instructions, block.as_traded
    )
    part.executions.first = block.executions.fills[block.executions.first_trade()]
    status, stored = status_of(part, standing.defaults), changelog.read_split(standing)
    task = status.task._replace(settings=stored.settings, first_trade=block.executions.first_trade())
    if (
        status.waiting_for in ("order", "overfill", "override")
        or status.task.settings._replace(effort="", error_account=None)
        != task.settings._replace(effort="", error_account=None)
        or {row.id: row.ordered for row in stored.accounts if row.ordered}
        != {row.id: row.ordered for row in status.totals.accounts}
    ):
        accounts = [OrderedAccount(row.id, row.quantity, tags=row.tags) for row in booking.accounts]
        task = Task(block.key, accounts, task.levels, stored.settings, task.first_trade)
        return part, BlockStatus(None, task, status.totals, standing.terms)
    return part, status._replace(task=task, terms=standing.terms)
