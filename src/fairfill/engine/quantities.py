"""Decides how much each account gets. Clients come before the house, and minimums are kept if possible."""

from collections.abc import Callable, Sequence
from functools import partial

from fairfill.engine.apportion import largest_remainder, lottery, sainte_lague
from fairfill.engine.grid import Grid
from fairfill.engine.minimums import with_minimums
from fairfill.engine.task import OrderedAccount, QuantityRule, Task
from fairfill.engine.ties import TieRule, lottery_draw


def quantities(accounts: Sequence[OrderedAccount], grid: Grid, task: Task, rank: TieRule) -> list[int]:
    """Returns the lots of every account, and after them the lots that nobody ordered, if there are any."""
    lot, left, overrides = grid.lot, grid.lots, task.overrides
    round_lot = task.settings.lot_size // lot
    rule = partial(_rule(task), round_lot=round_lot, rank=rank)
    sizes = [0] * len(accounts)
    if overrides:
        sizes = [overrides.get(account.id, 0) // lot for account in accounts]
        accounts = [
            account._replace(ordered=0) if account.id in overrides else account for account in accounts
        ]
        left -= sum(sizes)
        assert left >= 0, "the overrides ask for more than was filled"
    for house in (False, True):
        orders = {
            j: each.ordered // lot for j, each in enumerate(accounts) if each.house == house and each.ordered
        }
        got = orders
        if sum(orders.values()) > left:
            least = {j: -(-minimum // lot) for j in orders if (minimum := accounts[j].minimum)}
            got = with_minimums(orders, least, left, round_lot, rule, rank) if least else rule(orders, left)
        for j, lots in got.items():
            sizes[j] = lots
        left -= sum(got.values())
        if not left:
            return sizes
    return [*sizes, left]


def _rule(task: Task) -> Callable[..., dict[int, int]]:
    if task.settings.quantity_rule == QuantityRule.LOTTERY:
        return partial(lottery, draw=lottery_draw(task.key, task.first_trade))
    return sainte_lague if task.settings.quantity_rule == QuantityRule.SAINTE_LAGUE else largest_remainder
