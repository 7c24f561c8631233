"""How much each account gets: clients before the house, and minimums kept while they can be."""

from collections.abc import Sequence
from functools import partial

from fairfill.engine.apportion import largest_remainder, sainte_lague
from fairfill.engine.grid import Grid
from fairfill.engine.minimums import with_minimums
from fairfill.engine.task import OrderedAccount, QuantityRule, Settings
from fairfill.engine.ties import TieRule

_RULES = {
    QuantityRule.LARGEST_REMAINDER.value: largest_remainder,
    QuantityRule.SAINTE_LAGUE.value: sainte_lague,
}


def quantities(
    accounts: Sequence[OrderedAccount], grid: Grid, settings: Settings, rank: TieRule
) -> list[int]:
    """The lots of every account, and after them the lots that nobody ordered, if there are any."""
    lot, left = grid.lot, grid.lots
    round_lot = settings.lot_size // lot
    rule = partial(_RULES[settings.quantity_rule], round_lot=round_lot, rank=rank)
    sizes = [0] * len(accounts)
    for house in (False, True):
        got = orders = {j: c.ordered // lot for j, c in enumerate(accounts) if c.house == house and c.ordered}
        if sum(orders.values()) > left:
            least = {j: -(-minimum // lot) for j in orders if (minimum := accounts[j].minimum)}
            got = with_minimums(orders, least, left, round_lot, rule, rank) if least else rule(orders, left)
        for j, lots in got.items():
            sizes[j] = lots
        left -= sum(got.values())
        if not left:
            return sizes
    return [*sizes, left]
