"""Gets a block's split from the engine, and the tickets that book it."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence

from fairfill.consumer.blocks.block import Block
from fairfill.consumer.blocks.status import BlockStatus
from fairfill.consumer.blocks.tape import lacking
from fairfill.consumer.blocks.tickets import deal_tickets
from fairfill.engine.amendment import TicketQuantities, amend
from fairfill.engine.decimals import ONE, Fixed
from fairfill.engine.periods import SplitTotal
from fairfill.engine.solver import quantities_of, solve
from fairfill.engine.task import Effort, Method, OrderedAccount, Share, Split, Task
from fairfill.schemas.events import FillEvent


def split_of(block: Block, status: BlockStatus) -> Split:
    """Solves the block from nothing."""
    if _is_shared_by_period(status):
        split = block.tape.split(status.task, status.periods, status.error_account)
    else:
        split = solve(whole_task(block, status))
    return _as_ordered(split, status)


def split_with_tickets(
    block: Block, status: BlockStatus, booked: TicketQuantities | None
) -> tuple[Split, TicketQuantities]:
    """Changes the `booked` tickets as little as will do. Where there are none, it solves from nothing."""
    pools: Iterable[tuple[Task, Collection[FillEvent]]]
    if _is_shared_by_period(status):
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
    return _as_ordered(total.split(), status), tickets


def whole_task(block: Block, status: BlockStatus) -> Task:
    """Makes one pool of all the fills. The error account is in it as if it had ordered the overfill."""
    task, error_account = status.task, status.task.settings.error_account
    if task.overrides and status.periods:
        task = task._replace(overrides=_quantities_under_override(block, status))
    if error_account is None or not (status.excess or error_account in task.overrides):
        return task
    by_id = {account.id: account for account in task.accounts}
    own = by_id.get(error_account, OrderedAccount(error_account, 0))
    by_id[own.id] = own._replace(ordered=own.ordered + status.excess)
    if own.id in task.overrides and status.excess:
        task = task._replace(overrides={**task.overrides, own.id: task.overrides[own.id] + status.excess})
    return task._replace(accounts=list(by_id.values()))


def _is_shared_by_period(status: BlockStatus) -> bool:
    # An override moves lots between periods, so it makes the whole block one pool of prices.
    return bool(status.periods) and not status.task.overrides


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


def _quantities_under_override(block: Block, status: BlockStatus) -> dict[str, Fixed]:
    """Gives every account's quantity in an as-traded block that has an override.

    The other accounts give up lots in proportion to what their periods gave them. If the override leaves them
    more than that, they gain in proportion to what they lack.
    """
    task = status.task
    quick = task._replace(settings=task.settings._replace(effort=Effort.QUICK.value))
    had = block.tape.quantities(quick, status.periods)
    others = [account for account in task.accounts if account.id not in task.overrides]
    holders = [each._replace(ordered=had[each.id], minimum=None) for each in others if had.get(each.id)]

    quantities: Counter[str] = Counter()
    left = block.executions.executed - status.excess - sum(task.overrides.values())
    for accounts in (holders, lacking(others, had)):
        shared = _shared(min(left, sum(account.ordered for account in accounts)), accounts, task)
        quantities.update(shared)
        left -= sum(shared.values())
    return {account.id: quantities[account.id] for account in others} | dict(task.overrides)


def _shared(quantity: Fixed, accounts: Sequence[OrderedAccount], task: Task) -> Mapping[str, Fixed]:
    """Shares a quantity by the block's quantity rule. Prices play no part, so any one will do."""
    settings = task.settings._replace(method=Method.BEST_FIT.value)
    levels = {ONE: quantity} if quantity else {}
    return quantities_of(task._replace(accounts=accounts, levels=levels, settings=settings, overrides={}))


def _as_ordered(split: Split, status: BlockStatus) -> Split:
    """Publishes as ordered only what the standing orders ask for, and not the room that the task gave."""
    if not (status.periods or status.excess):
        return split
    shares = {share.id: share._replace(ordered=0) for share in split.accounts if share.quantity}
    for account in status.totals.accounts:
        share = shares.get(account.id) or Share(account.id, 0, 0, None, None, ())
        shares[account.id] = share._replace(ordered=account.ordered)
    return split._replace(ordered_quantity=status.totals.ordered, accounts=sorted(shares.values()))
