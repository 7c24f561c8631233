"""Accounts that share by weight: what a trade closes for them, and their weights over several orders."""

from collections.abc import Iterable, Mapping, Sequence
from math import gcd
from operator import attrgetter
from typing import NamedTuple

from fairfill.engine.decimals import Fixed
from fairfill.engine.key import BlockKey
from fairfill.engine.task import OrderedAccount

_WEIGHT, _POSITION = attrgetter("weight"), attrgetter("position")


class WeightedOrder(NamedTuple):
    id: str
    quantity: Fixed | None
    """An order with none is the only one that stands."""
    weights: tuple[tuple[str, Fixed], ...]
    has_ended: bool = False
    """Under as-traded, its claim comes after those of the open orders."""


def has_weights(accounts: Iterable[OrderedAccount]) -> bool:
    return any(map(_WEIGHT, accounts))


def to_close(accounts: Sequence[OrderedAccount], key: BlockKey) -> dict[int, Fixed]:
    """Gives the size of each position that the trade goes against, by its account's index."""
    if not any(map(_POSITION, accounts)):
        return {}
    sign = -1 if key.is_buy else 1
    return {j: size for j, each in enumerate(accounts) if (size := sign * (each.position or 0)) > 0}


def as_orders(weights: Mapping[int, int], filled: int, round_lot: int) -> dict[int, int]:
    """Gives orders in the weights' proportions, each so large that a rule can never fill it."""
    common, scale = gcd(*weights.values()), (filled // round_lot + 1) * round_lot
    return {j: weight // common * scale for j, weight in weights.items()}


def claims_of(weights: Sequence[tuple[str, Fixed]], quantity: Fixed) -> Iterable[tuple[str, Fixed]]:
    """Gives each account's part of a quantity to 12 places, so that the weights of several orders add up."""
    whole = sum(weight for _, weight in weights)
    return ((name, max(1, quantity * weight // whole)) for name, weight in weights)


def period_weights(
    orders: Sequence[WeightedOrder], filled: Mapping[str, Fixed], quantity: Fixed
) -> Mapping[str, Fixed]:
    """Gives the weights by which a period's quantity is shared. `filled` is what each order had before."""
    sizes = _sizes(orders, filled, quantity)
    takers = [order for order in orders if sizes.get(order.id)]
    if len(takers) == 1:
        return dict(takers[0].weights)
    weights: dict[str, Fixed] = {}
    for order in takers:
        for name, claim in claims_of(order.weights, sizes[order.id]):
            weights[name] = weights.get(name, 0) + claim
    return weights


def filled_after(
    orders: Sequence[WeightedOrder], filled: Mapping[str, Fixed], quantity: Fixed
) -> Mapping[str, Fixed]:
    """Gives what each order has had, once a period's quantity is shared."""
    sizes = _sizes(orders, filled, quantity)
    whole = sum(sizes.values())
    return {**filled} | {name: filled.get(name, 0) + size * quantity // whole for name, size in sizes.items()}


def _sizes(orders: Sequence[WeightedOrder], filled: Mapping[str, Fixed], quantity: Fixed) -> dict[str, Fixed]:
    """The open orders share by what they lack, and those that have ended share what that leaves."""
    if len(orders) == 1:
        return {orders[0].id: quantity}
    lacks = {order: max(0, (order.quantity or 0) - filled.get(order.id, 0)) for order in orders}
    sizes = {order.id: lack for order, lack in lacks.items() if not order.has_ended}
    if (left := quantity - sum(sizes.values())) > 0:
        ended = {order.id: lack for order, lack in lacks.items() if order.has_ended}
        whole = sum(ended.values())
        sizes |= {name: -(-lack * left // whole) for name, lack in ended.items()}
    return sizes
