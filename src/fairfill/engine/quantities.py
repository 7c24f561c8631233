"""Decides how much each account gets. Clients come before the house, and minimums are kept if possible."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from fairfill.engine.apportion import largest_remainder, lottery, sainte_lague
from fairfill.engine.decimals import Fixed
from fairfill.engine.grid import Grid
from fairfill.engine.lottery import amended_lottery, fresh_lottery, roundings
from fairfill.engine.minimums import Rule, lift, with_minimums
from fairfill.engine.task import SECOND_ENGINE, BookedQuantity, OrderedAccount, QuantityRule, Task
from fairfill.engine.ties import TieRule, lottery_draw


def quantities(accounts: Sequence[OrderedAccount], grid: Grid, task: Task, rank: TieRule) -> list[int]:
    """Returns the lots of every account, and after them the lots that nobody ordered, if there are any."""
    lot, left, overrides = grid.lot, grid.lots, task.overrides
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
            got = _partial_fill(accounts, orders, left, lot, task, rank)
        for j, lots in got.items():
            sizes[j] = lots
        left -= sum(got.values())
        if not left:
            return sizes
    return [*sizes, left]


def with_carried(task: Task, had: Mapping[str, Fixed]) -> Task:
    """Completes a period's task, whose orders and minimums are already less what the accounts `had`."""
    fills_all = sum(task.levels.values()) >= sum(account.ordered for account in task.accounts)
    if task.rules == SECOND_ENGINE or fills_all:
        return task
    carried = {}
    for account in task.accounts:
        has = had.get(account.id, 0)
        if part := has if account.minimum else has % task.settings.lot_size:
            carried[account.id] = part
    return task._replace(carried=carried)


def _partial_fill(
    accounts: Sequence[OrderedAccount],
    orders: dict[int, int],
    filled: int,
    lot: Fixed,
    task: Task,
    rank: TieRule,
) -> dict[int, int]:
    """What an account carries is shared again with the fill, so that lots and minimums hold for its total."""
    round_lot = task.settings.lot_size // lot
    least = {j: -(-minimum // lot) for j in orders if (minimum := accounts[j].minimum)}
    if not (task.carried or task.booked):
        rule = _rule(task, round_lot, rank, {})
        return with_minimums(orders, least, filled, round_lot, rule, rank) if least else rule(orders, filled)

    carried = {j: part // lot for j in orders if (part := task.carried.get(accounts[j].id))}
    booked = {}
    if task.booked:
        for j in orders:
            was = task.booked.get(accounts[j].id, BookedQuantity())
            booked[j] = BookedQuantity(*(quantity // lot + carried.get(j, 0) for quantity in was))
    pot = _Pot(
        orders={j: order + carried.get(j, 0) for j, order in orders.items()},
        filled=filled + sum(carried.values()),
        least=least | {j: least.get(j, 0) + part for j, part in carried.items()},
        carried=carried,
        round_lot=round_lot,
    )
    got = {j: was.quantity for j, was in booked.items()}
    if not (pot.least and booked and pot.allows(got)):
        got = pot.shared(_rule(task, round_lot, rank, booked), rank)
    return {j: lots - carried.get(j, 0) for j, lots in got.items()}


def _rule(task: Task, round_lot: int, rank: TieRule, booked: Mapping[int, BookedQuantity]) -> Rule:
    if task.settings.quantity_rule == QuantityRule.SAINTE_LAGUE:
        return partial(sainte_lague, round_lot=round_lot, rank=rank)
    if task.settings.quantity_rule != QuantityRule.LOTTERY:
        return partial(largest_remainder, round_lot=round_lot, rank=rank)
    draw = lottery_draw(task.key, task.first_trade)
    if any(was.quantity for was in booked.values()):
        return partial(amended_lottery, round_lot=round_lot, booked=booked, draw=draw)
    rule = lottery if task.rules == SECOND_ENGINE else fresh_lottery
    return partial(rule, round_lot=round_lot, rank=rank, draw=draw)


@dataclass(frozen=True)
class _Pot:
    """A partial fill and its orders, each with what the accounts carry added to it."""

    orders: Mapping[int, int]
    filled: int
    least: Mapping[int, int]  # An account gets this or nothing, and one that carries cannot get nothing.
    carried: Mapping[int, int]
    round_lot: int

    def shared(self, rule: Rule, rank: TieRule) -> dict[int, int]:
        def with_others_minimums(orders: Mapping[int, int], filled: int) -> dict[int, int]:
            least = {j: self.least[j] for j in orders if j in self.least and j not in self.carried}
            got = with_minimums(orders, least, filled, self.round_lot, rule, rank) if orders else {}
            return dict.fromkeys(orders, 0) | got

        floors = {j: self._whole_minimum(j) for j in self.carried}
        if sum(floors.values()) <= self.filled:
            return lift(self.orders, floors, self.filled, with_others_minimums)
        # The fill cannot make every account good, so those that need the least go first.
        got, left = dict(self.carried), self.filled - sum(self.carried.values())
        for j in sorted(floors, key=lambda j: (floors[j] - got[j], rank(j))):
            lots = min(left, floors[j] - got[j])
            got[j] += lots
            left -= lots
        return got

    def allows(self, got: Mapping[int, int]) -> bool:
        """Says whether a draw could have given these quantities. A second draw might drop other accounts.

        An account that its minimum has dropped or lifted is off its share, and so are the others by its part.
        """
        if sum(got.values()) != self.filled or any(got[j] > order for j, order in self.orders.items()):
            return False
        if sum(1 for j, lots in got.items() if lots % self.round_lot and lots != self.orders[j]) > 1:
            return False
        if any(0 < got[j] < min(least, self.orders[j]) for j, least in self.least.items()):
            return False
        among_all = roundings(self.orders, self.filled, self.round_lot)
        fixed = {j for j in self.least if max(got[j], among_all[j].down + 1) <= self._whole_minimum(j)}
        others = {j: order for j, order in self.orders.items() if j not in fixed}
        among_others = roundings(others, sum(got[j] for j in others), self.round_lot)
        return all(
            min(down, among_all[j].down) <= got[j] <= max(up, among_all[j].up)
            for j, (down, up) in among_others.items()
        )

    def _whole_minimum(self, j: int) -> int:
        return min(self.orders[j], -(-self.least[j] // self.round_lot) * self.round_lot)
