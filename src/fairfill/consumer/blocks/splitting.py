"""From a block to the engine's task, and to the split that is published."""

from functools import lru_cache
from typing import Any

from fairfill.consumer.blocks.block import Block
from fairfill.engine.solver import solve
from fairfill.engine.task import Effort, OrderedAccount, Settings, Split, Task


@lru_cache(maxsize=256)
def settings_in_force(defaults: Settings, stated: tuple[tuple[str, Any], ...], final: bool) -> Settings:
    return defaults._replace(effort=(Effort.FULL if final else Effort.QUICK).value, **dict(stated))


def split_of(block: Block, settings: Settings) -> Split:
    demand, excess = block.orders.demand, block.to_error_account(settings)
    task = Task(block.key, demand.accounts, block.executions.levels, settings)
    if not (settings.error_account and excess):
        return solve(task)
    # It is solved as if the error account had ordered the overfill, so that it gets no better or worse a
    # price than any other. What is published as ordered is only what the orders asked for.
    by_id = {account.id: account for account in demand.accounts}
    own = by_id.get(settings.error_account, OrderedAccount(settings.error_account, 0))
    by_id[own.id] = own._replace(ordered=own.ordered + excess)
    split = solve(task._replace(accounts=list(by_id.values())))
    shares = [row._replace(ordered=own.ordered) if row.id == own.id else row for row in split.accounts]
    return split._replace(ordered_quantity=demand.ordered, accounts=shares)
