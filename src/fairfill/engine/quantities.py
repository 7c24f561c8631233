"""Decides how much each account gets, or says why nobody can get anything.

Overrides come first. Weighted accounts then close their positions, and open by weight. Accounts that have
ordered share the rest, the clients before the house. A minimum is kept if possible, and a piece always.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from fairfill.engine.apportion import largest_remainder, lottery, sainte_lague
from fairfill.engine.decimals import Fixed, to_text
from fairfill.engine.grid import Grid, grid_of
from fairfill.engine.lottery import amended_lottery, fresh_lottery, roundings
from fairfill.engine.minimums import Rule, lift, with_minimums
from fairfill.engine.pieces import Pieces
from fairfill.engine.task import SECOND_ENGINE, BookedQuantity, OrderedAccount, QuantityRule, Task
from fairfill.engine.ties import TieRule, long_draw, lottery_draw, tie_rule
from fairfill.engine.weights import as_orders, has_weights, to_close


def quantities(accounts: Sequence[OrderedAccount], grid: Grid, task: Task, rank: TieRule) -> list[int] | str:
    """Returns the lots of every account, and after them the lots that nobody ordered, if there are any.

    Where the fills cannot be placed in whole pieces, it returns the reason instead.
    """
    lot, left, overrides = grid.lot, grid.lots, task.overrides
    sizes = [0] * len(accounts)
    if overrides:
        sizes = [overrides.get(account.id, 0) // lot for account in accounts]
        accounts = [OrderedAccount(each.id, 0) if each.id in overrides else each for each in accounts]
        left -= sum(sizes)
        assert left >= 0, "the overrides ask for more than was filled"
    if has_weights(accounts):
        shared = left if task.quantity is None else min(left, max(0, task.quantity // lot - sum(sizes)))
        for j, lots in _by_weight(accounts, shared, lot, task, rank).items():
            sizes[j] = lots
        left -= shared
    for house in (False, True):
        if not left:
            break
        orders = {
            j: each.ordered // lot for j, each in enumerate(accounts) if each.house == house and each.ordered
        }
        got, shared = orders, sum(orders.values())
        if shared > left:
            got, shared = _partial_fill(accounts, orders, left, lot, task, rank), left
        for j, lots in got.items():
            sizes[j] += lots
        left -= shared
    if task.settings.minimum_piece and (
        reason := _why_not_pieces(accounts, sizes, grid.lots - left, lot, task)
    ):
        return reason
    return [*sizes, left] if left else sizes


def why_unplaced(task: Task) -> str | None:
    """Says why the accounts can get nothing, if that is so."""
    if not (task.settings.minimum_piece and task.levels):
        return None
    accounts = sorted(task.accounts)
    sizes = quantities(accounts, grid_of(task), task, tie_rule(task.key, accounts))
    return sizes if isinstance(sizes, str) else None


def _why_not_pieces(
    accounts: Sequence[OrderedAccount], sizes: Sequence[int], shared: int, lot: Fixed, task: Task
) -> str | None:
    piece = task.settings.minimum_piece or 0
    if sum(sizes) != shared:
        return f"{to_text(shared * lot)} cannot be placed in pieces of at least {to_text(piece)}"
    for account, lots in zip(accounts, sizes, strict=True):
        if 0 < lots * lot < piece and account.id not in task.holders:
            return (
                f"an account would get {to_text(lots * lot)}, which is less than a piece of {to_text(piece)}"
            )
    return None


def _by_weight(
    accounts: Sequence[OrderedAccount],
    filled: int,
    lot: Fixed,
    task: Task,
    rank: TieRule,
) -> dict[int, int]:
    closing = {j: size // lot for j, size in to_close(accounts, task.key).items()}
    opening = filled - sum(closing.values())
    if opening < 0:
        return _partial_fill(accounts, closing, filled, lot, task, rank) if filled else {}
    if not opening:
        return closing
    if closing and (task.booked or task.settings.minimum_piece):
        closed = {accounts[j].id: lots * lot for j, lots in closing.items()}
        holders = (name for name, size in closed.items() if size >= (task.settings.minimum_piece or 0))
        task = task._replace(
            holders=frozenset((*task.holders, *holders)),
            booked={name: was.less(closed.get(name, 0)) for name, was in task.booked.items()},
        )
    weights = {j: each.weight for j, each in enumerate(accounts) if each.weight}
    orders = as_orders(weights, opening, task.settings.lot_size // lot)
    got = _partial_fill(accounts, orders, opening, lot, task, rank)
    for j, lots in closing.items():
        got[j] = got.get(j, 0) + lots
    return got


def with_carried(task: Task, had: Mapping[str, Fixed]) -> Task:
    """Completes a period's task, whose orders and minimums are already less what the accounts `had`."""
    if task.settings.minimum_piece:
        return task._replace(holders=frozenset(each.id for each in task.accounts if had.get(each.id)))
    # Weighted accounts have ordered nothing, so they carry nothing either.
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
    if task.settings.minimum_piece:
        return _in_pieces(accounts, orders, least, filled, lot, task, rank)
    is_weighted = accounts[next(iter(orders))].weight is not None
    if not (task.carried or task.booked):
        rule = _rule(task, round_lot, rank, {}, is_weighted)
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
        got = pot.shared(_rule(task, round_lot, rank, booked, is_weighted), rank)
    return {j: lots - carried.get(j, 0) for j, lots in got.items()}


def _in_pieces(
    accounts: Sequence[OrderedAccount],
    orders: dict[int, int],
    least: Mapping[int, int],
    filled: int,
    lot: Fixed,
    task: Task,
    rank: TieRule,
) -> dict[int, int]:
    """Tries a piece of whole lots before the piece as stated, and for each lets the minimums yield last."""
    round_lot, stated = task.settings.lot_size // lot, -(-(task.settings.minimum_piece or 0) // lot)
    holders = {j for j in orders if accounts[j].id in task.holders} if task.holders else set()
    is_lottery = task.settings.quantity_rule == QuantityRule.LOTTERY
    draw = lottery_draw(task.key, task.first_trade) if is_lottery else None
    had = {}
    if task.booked:
        for j in orders:
            had[j] = BookedQuantity(*(each // lot for each in task.booked.get(accounts[j].id, ())))
    is_same_total = had and sum(was.quantity for was in had.values()) == filled
    winners = {j for j, was in had.items() if was.quantity} if is_same_total else set()
    in_lots = -(-stated // round_lot) * round_lot
    for piece in sorted({in_lots, stated}, reverse=True):
        booked = {j: was if j in holders else was.less(piece) for j, was in had.items()}
        rule = _rule(task, round_lot, rank, booked, by_weight=True)
        share = Pieces(piece, holders, round_lot, rank, rule, draw, winners).share
        if least and (higher := {j: lots for j, lots in least.items() if lots > piece or j in holders}):
            got = with_minimums(orders, higher, filled, round_lot, share, rank)
            if sum(got.values()) == filled and not any(0 < got[j] < piece for j in got.keys() - holders):
                return got
        if any((got := share(orders, filled)).values()):
            return got
    return {}


def _rule(
    task: Task, round_lot: int, rank: TieRule, booked: Mapping[int, BookedQuantity], by_weight: bool
) -> Rule:
    if task.settings.quantity_rule == QuantityRule.SAINTE_LAGUE:
        return partial(sainte_lague, round_lot=round_lot, rank=rank)
    if task.settings.quantity_rule != QuantityRule.LOTTERY:
        return partial(largest_remainder, round_lot=round_lot, rank=rank)
    draw = (long_draw if by_weight else lottery_draw)(task.key, task.first_trade)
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
