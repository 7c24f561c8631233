"""Gets a block's split from the engine, and the tickets that book it."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping

from fairfill.consumer.blocks.block import Block
from fairfill.consumer.blocks.overridden import under_override
from fairfill.consumer.blocks.status import BlockStatus, whole_task
from fairfill.consumer.blocks.tickets import deal_tickets
from fairfill.engine.amendment import TicketQuantities, amend
from fairfill.engine.decimals import Fixed
from fairfill.engine.periods import SplitTotal
from fairfill.engine.solver import described, solve
from fairfill.engine.task import ENGINE_VERSION, Share, Split, Task
from fairfill.schemas.events import FillEvent


def split_of(block: Block, status: BlockStatus) -> Split:
    """Solves the block from nothing."""
    if status.is_shared_by_period:
        split = block.tape.split(status.task, status.periods, status.error_account)
    else:
        split = solve(whole_task(block, status))
    return _as_ordered(_with_engine(split, block, status), status)


def split_with_tickets(
    block: Block, status: BlockStatus, booked: TicketQuantities | None
) -> tuple[Split, TicketQuantities]:
    """Changes the `booked` tickets as little as will do. Where there are none, it solves from nothing."""
    pools: Iterable[tuple[Task, Collection[FillEvent]]]
    if status.is_shared_by_period:
        pools = block.tape.pools(status.task, status.error_account)
    else:
        pools = [(whole_task(block, status), block.executions.standing.values())]
    total = SplitTotal()
    tickets: dict[str, Counter[str]] = {}
    for task, fills in pools:
        split, own = _solved(task, fills) if booked is None else _amended(task, fills, booked, tickets)
        total.add(split)
        for account, quantities in own.items():
            tickets.setdefault(account, Counter()).update(quantities)
    return _as_ordered(_with_engine(total.split(), block, status), status), tickets


def split_as_booked(block: Block, status: BlockStatus, lines: Mapping[str, Mapping[Fixed, Fixed]]) -> Split:
    """Describes the split in which the accounts have these quantities at these prices, with no search."""
    task = whole_task(block, status)
    every = {account.id: lines.get(account.id, {}) for account in task.accounts}
    return _as_ordered(described(task, every, swaps=0, is_latest=False), status)


def _solved(task: Task, fills: Collection[FillEvent]) -> tuple[Split, TicketQuantities]:
    split = solve(task)
    return split, {
        account.id: {ticket.exec_id: ticket.quantity for ticket in account.executions}
        for account in deal_tickets(split, fills)
    }


def _amended(
    task: Task, fills: Collection[FillEvent], booked: TicketQuantities, used: TicketQuantities
) -> tuple[Split, TicketQuantities]:
    """An execution may straddle two periods, and the earlier one has then `used` part of its tickets."""
    executions = {fill.exec_id: (fill.quantity, fill.price) for fill in fills}
    left = {}
    for account in task.accounts:
        own, own_used = booked.get(account.id, {}), used.get(account.id, {})
        left[account.id] = {
            exec_id: rest
            for exec_id in executions.keys() & own.keys()
            if (rest := own[exec_id] - own_used.get(exec_id, 0)) > 0
        }
    return amend(task, executions, left)


def _with_engine(split: Split, block: Block, status: BlockStatus) -> Split:
    """Names the latest engine where its rules made the tasks, which the solver cannot know."""
    task, periods = status.task, status.periods
    if not periods:
        return split
    is_latest = any(period.ended or period.orders for period in periods)
    if task.overrides and not is_latest:
        is_latest = under_override(block, task, periods, status.excess).needs_latest_engine
    return split._replace(engine_version=ENGINE_VERSION) if is_latest else split


def _as_ordered(split: Split, status: BlockStatus) -> Split:
    """Publishes as ordered only what the standing orders ask for, and not the room that the task gave."""
    if not (status.periods or status.excess):
        return split
    shares = {share.id: share._replace(ordered=0) for share in split.accounts if share.quantity}
    for account in status.totals.accounts:
        share = shares.get(account.id) or Share(account.id, 0, 0, None, None, ())
        shares[account.id] = share._replace(ordered=account.ordered)
    return split._replace(ordered_quantity=status.totals.ordered, accounts=sorted(shares.values()))
