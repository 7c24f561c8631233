"""The lottery where it has odd lots to place, or a booking to amend.

Quantities are in the grid's lots, of which `round_lot` make one lot of the order.
"""

from collections.abc import Mapping
from fractions import Fraction
from hashlib import blake2b
from itertools import count
from typing import NamedTuple

from fairfill.engine.apportion import lottery
from fairfill.engine.task import BookedQuantity
from fairfill.engine.ties import TieRule

_WEIGHT_SCALE = 1 << 64


class Rounding(NamedTuple):
    """An account's share, rounded down to a lot, and up to a lot or to its order."""

    down: int
    up: int

    def nearest(self, quantity: int) -> int:
        return min(max(quantity, self.down), self.up)


def roundings(orders: Mapping[int, int], filled: int, round_lot: int) -> dict[int, Rounding]:
    whole = sum(orders.values()) * round_lot
    found = {}
    for j in sorted(orders):
        lots, fraction = divmod(orders[j] * filled, whole)
        down = lots * round_lot
        found[j] = Rounding(down, min(orders[j], down + round_lot) if fraction else down)
    return found


def fresh_lottery(
    orders: Mapping[int, int], filled: int, round_lot: int, rank: TieRule, draw: int
) -> dict[int, int]:
    """Gives each account exactly its share on average, whether or not there are odd lots."""
    if not (filled % round_lot or any(order % round_lot for order in orders.values())):
        return lottery(orders, filled, round_lot, rank, draw)
    ordered, bounds = sum(orders.values()), roundings(orders, filled, round_lot)
    fractions = {j: orders[j] * filled - down * ordered for j, (down, _) in bounds.items()}
    rooms = {j: (up - down) * ordered for j, (down, up) in bounds.items()}
    won = _play_off(fractions, rooms, _Dice(draw))
    return {j: down + won[j] // ordered for j, (down, _) in bounds.items()}


def amended_lottery(
    orders: Mapping[int, int], filled: int, round_lot: int, booked: Mapping[int, BookedQuantity], draw: int
) -> dict[int, int]:
    """Leaves each account what it was booked, as far as that is still its share rounded down or up.

    What must then be taken comes first from the accounts whose tickets are bust. Next an odd lot grows or
    shrinks, so that there is no second one. The rest is drawn.
    """
    bounds = roundings(orders, filled, round_lot)
    got = {j: bounds[j].nearest(booked[j].quantity) for j in bounds}
    was_filled = sum(booked[j].quantity for j in orders)
    dice = _Dice(draw, was_filled, filled)
    if shortfall := filled - sum(got.values()):
        gives = shortfall > 0
        weights = _weights(orders, bounds, was_filled, filled, gives=gives)
        ends = {j: up if gives else down for j, (down, up) in bounds.items()}
        bust = {} if gives else {j: bounds[j].nearest(booked[j].standing) for j in bounds}
        odd = {j: ends[j] for j in bounds if got[j] not in bounds[j]}
        for limits in (bust, odd, ends):
            rooms = {j: room for j, limit in limits.items() if (room := abs(limit - got[j]))}
            for j, lots in _drawn(abs(filled - sum(got.values())), rooms, weights, dice).items():
                got[j] += lots if gives else -lots
    # New orders or a new lot size can leave several odd lots, of which one is enough.
    parts = {j: got[j] - down for j, (down, _) in bounds.items()}
    won = _play_off(parts, {j: up - down for j, (down, up) in bounds.items()}, dice)
    return {j: down + won[j] for j, (down, _) in bounds.items()}


def _weights(
    orders: Mapping[int, int], bounds: Mapping[int, Rounding], was_filled: int, filled: int, *, gives: bool
) -> dict[int, int]:
    """Weighs each account by how far its fraction has moved, as a part of how far it could have.

    That is the chance with which an account that was fairly rounded before is fairly rounded again.
    """
    ordered, weights = sum(orders.values()), {}
    for j, (down, up) in bounds.items():
        if down == up:
            continue
        start, end = (down * ordered, up * ordered) if gives else (up * ordered, down * ordered)
        before = Rounding(down * ordered, up * ordered).nearest(orders[j] * was_filled)
        if was_filled == filled:
            before = start  # The orders have changed, and what the fraction was is not known.
        moved = abs(orders[j] * filled - before)
        weights[j] = 1 + moved * _WEIGHT_SCALE // (abs(end - before) or abs(end - start))
    return weights


class _Dice:
    """Gives numbers that follow from the seeds alone."""

    def __init__(self, *seeds: int) -> None:
        self._seed, self._throws = b"%d " * len(seeds) % seeds, count()

    def below(self, limit: int) -> int:
        digest = blake2b(b"%b%d" % (self._seed, next(self._throws)), digest_size=16).digest()
        return int.from_bytes(digest) * limit >> 128


def _drawn(amount: int, rooms: Mapping[int, int], weights: Mapping[int, int], dice: _Dice) -> dict[int, int]:
    """Fills some rooms with the amount, as far as it goes. On average each gets a part by its weight."""
    if not amount:
        return {}
    total, certain = sum(weights[j] for j in rooms), {}
    for j in sorted(rooms, key=lambda j: Fraction(rooms[j], weights[j])):
        if amount * weights[j] < rooms[j] * total:
            break
        certain[j] = rooms[j]
        amount -= rooms[j]
        total -= weights[j]
    parts = {j: amount * weights[j] for j in rooms if j not in certain}
    won = _play_off(parts, {j: rooms[j] * total for j in parts}, dice)
    return certain | {j: part // total for j, part in won.items()}


def _play_off(parts: Mapping[int, int], rooms: Mapping[int, int], dice: _Dice) -> dict[int, int]:
    """Moves the parts until every room but one is full or empty, and leaves each its own part on average.

    Two rooms at a time play for each other's parts, at fair odds. This is the pivotal method of sampling.
    """
    won, holder = dict(parts), None
    for j, part in parts.items():
        if not 0 < part < rooms[j]:
            continue
        if holder is not None:
            gain = min(rooms[j] - part, won[holder])
            loss = min(part, rooms[holder] - won[holder])
            moved = gain if dice.below(gain + loss) < loss else -loss
            won[j] += moved
            won[holder] -= moved
        if 0 < won[j] < rooms[j]:
            holder = j
        elif holder is not None and not 0 < won[holder] < rooms[holder]:
            holder = None
    return won
