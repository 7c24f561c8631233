"""Shares an as-traded block that has an override, which moves lots between its periods."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from fairfill.consumer.blocks.block import Block
from fairfill.consumer.blocks.tape import lacking
from fairfill.consumer.blocks.timeline import Period
from fairfill.engine.decimals import ONE, Fixed
from fairfill.engine.solver import needs_latest_engine, quantities_of
from fairfill.engine.task import Effort, Method, Task


class Overridden(NamedTuple):
    quantities: dict[str, Fixed]
    needs_latest_engine: bool


def under_override(block: Block, task: Task, periods: Sequence[Period], excess: Fixed) -> Overridden:
    """Gives every account's quantity.

    The other accounts give up lots in proportion to what their periods gave them. If the override leaves them
    more than that, they gain in proportion to what they lack, or by their weights.
    """
    quick = task._replace(settings=task.settings._replace(effort=Effort.QUICK.value))
    had = block.tape.quantities(quick, periods)
    others = [account for account in task.accounts if account.id not in task.overrides]
    holders = [
        each._replace(ordered=had[each.id], minimum=None, weight=None, position=None)
        for each in others
        if had.get(each.id)
    ]
    standing = [each for each in block.orders.totals.accounts if each.id not in task.overrides]
    # Prices play no part in the quantities, so any method and any price will do.
    by_rule = task._replace(
        settings=task.settings._replace(method=Method.BEST_FIT.value), overrides={}, quantity=None
    )
    booked = block.quantities_to_keep(task)

    quantities: Counter[str] = Counter()
    is_latest = block.tape.needs_latest_engine()
    left = block.executions.executed - excess - sum(task.overrides.values())
    for accounts in (holders, lacking(standing, had, task.key.is_buy)):
        if lots := min(left, sum(left if account.weight else account.ordered for account in accounts)):
            rest = {name: was.less(quantities[name]) for name, was in booked.items()}
            shared = by_rule._replace(
                accounts=accounts, levels={ONE: lots}, booked=rest, holders=frozenset(+quantities)
            )
            quantities.update(quantities_of(shared))
            is_latest = is_latest or needs_latest_engine(shared)
            left -= lots
    return Overridden({each.id: quantities[each.id] for each in others} | dict(task.overrides), is_latest)
