"""From a block's outlook to its split, and to the tickets that book it."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import reduce

from fairfill.consumer.blocks.block import Block
from fairfill.consumer.blocks.status import BlockStatus
from fairfill.consumer.blocks.tape import lacking
from fairfill.consumer.blocks.tickets import booked_accounts
from fairfill.engine.amendment import TicketQuantities, amend
from fairfill.engine.decimals import ONE, Fixed
from fairfill.engine.periods import added_up
from fairfill.engine.solver import quantities_of, solve
from fairfill.engine.task import Method, OrderedAccount, Share, Split, Task
from fairfill.schemas.events import FillEvent


def split_of(block: Block, status: BlockStatus) -> Split:
    if status.periods and not status.task.overrides:
        return _as_ordered(block.tape.split(status.task, status.periods, status.error_account), status)
    return _as_ordered(solve(whole_task(block, status)), status)


def tickets_of(
    block: Block, status: BlockStatus, booked: TicketQuantities | None
) -> tuple[Split, TicketQuantities]:
    """Afresh, or with as little change as will do to the tickets that are `booked`."""
    pools: Iterable[tuple[Task, Collection[FillEvent]]]
    if status.periods and not status.task.overrides:
        pools = block.tape.pools(status.task, status.error_account)
    else:
        pools = [(whole_task(block, status), block.executions.standing.values())]
    splits = []
    tickets: dict[str, Counter[str]] = {}
    for task, fills in pools:
        if booked is None:
            split = solve(task)
            own: TicketQuantities = {
                row.id: {name: lots for name, lots, _ in row.executions}
                for row in booked_accounts(split, fills)
            }
        else:
            # An execution may straddle two periods, and the earlier one has then used part of its tickets.
            names = {fill.exec_id for fill in fills}
            left = {
                account.id: {
                    name: rest
                    for name in names & booked.get(account.id, {}).keys()
                    if (rest := booked[account.id][name] - tickets.get(account.id, _NONE)[name]) > 0
                }
                for account in task.accounts
            }
            split, own = amend(task, {fill.exec_id: (fill.quantity, fill.price) for fill in fills}, left)
        splits.append(split)
        for account, pieces in own.items():
            tickets.setdefault(account, Counter()).update(pieces)
    return _as_ordered(reduce(added_up, splits), status), tickets


_NONE: Counter[str] = Counter()


def whole_task(block: Block, status: BlockStatus) -> Task:
    """All the fills as one pool. The error account is in it as if it had ordered the overfill."""
    task, error_account = status.task, status.task.settings.error_account
    if task.overrides and status.periods:
        task = task._replace(overrides=_as_overridden(block, status))
    if error_account is None or not (status.excess or error_account in task.overrides):
        return task
    by_id = {account.id: account for account in task.accounts}
    own = by_id.get(error_account, OrderedAccount(error_account, 0))
    by_id[own.id] = own._replace(ordered=own.ordered + status.excess)
    if own.id in task.overrides and status.excess:
        task = task._replace(overrides={**task.overrides, own.id: task.overrides[own.id] + status.excess})
    return task._replace(accounts=list(by_id.values()))


def _as_overridden(block: Block, status: BlockStatus) -> dict[str, Fixed]:
    """Under as-traded the others give up in proportion to what they have, or gain by what they lack."""
    task, quick = status.task, status.task.settings._replace(effort="quick")
    had = {
        row.id: row.quantity
        for row in block.tape.split(task._replace(settings=quick), status.periods).accounts
    }
    others = [account for account in task.accounts if account.id not in task.overrides]
    having = [each._replace(ordered=had[each.id], minimum=None) for each in others if had.get(each.id)]
    sizes, left = (
        Counter(task.overrides),
        block.executions.executed - status.excess - sum(task.overrides.values()),
    )
    for accounts in (having, lacking(others, had)):
        shared = _shared(min(left, sum(account.ordered for account in accounts)), accounts, task)
        sizes.update(shared)
        left -= sum(shared.values())
    return {account.id: sizes[account.id] for account in others} | dict(task.overrides)


def _shared(quantity: Fixed, accounts: Sequence[OrderedAccount], task: Task) -> Mapping[str, Fixed]:
    settings = task.settings._replace(method=Method.BEST_FIT.value)
    return quantities_of(
        Task(task.key, accounts, {ONE: quantity} if quantity else {}, settings, task.first_trade)
    )


def _as_ordered(split: Split, status: BlockStatus) -> Split:
    """What is published as ordered is only what the standing orders ask for."""
    if not (status.periods or status.excess):
        return split
    shares = {row.id: row._replace(ordered=0) for row in split.accounts if row.quantity}
    for name, ordered, *_ in status.totals.accounts:
        shares[name] = (shares.get(name) or Share(name, 0, 0, None, None, ()))._replace(ordered=ordered)
    return split._replace(ordered_quantity=status.totals.ordered, accounts=sorted(shares.values()))
