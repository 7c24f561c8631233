"""The minimum piece: first who gets one, and then how much each of those gets.

Quantities are in the grid's lots, of which `round_lot` make one lot of the order.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from heapq import heapify, heappop, heappush

from fairfill.engine.minimums import Rule, lift
from fairfill.engine.ties import DRAW_BITS, TieRule
from fairfill.engine.weights import as_orders


@dataclass(slots=True)
class Pieces:
    piece: int
    holders: Collection[int]
    """They have a piece already, and so may take any quantity."""
    round_lot: int
    rank: TieRule
    rule: Rule
    """Under the lottery it shares only what the accounts get beyond their pieces."""
    draw: int | None
    """It is None unless the rule is the lottery."""
    winners: Collection[int] = ()
    """They have the pieces of a standing booking of the same quantity, which no new draw is to move."""

    def share(self, orders: Mapping[int, int], filled: int) -> dict[int, int]:
        """Gives every account nothing if no choice of accounts can take what was filled."""
        got, piece = dict.fromkeys(orders, 0), self.piece
        holders = {j: orders[j] for j in self.holders if j in orders}
        others = {j: order for j, order in orders.items() if order >= piece and j not in holders}
        ordered = sum(holders.values()) + sum(others.values())
        if not 0 < filled <= ordered:
            return got
        if self.draw is None:
            return got | self._by_size(holders, others, filled, ordered)
        return got | self._by_lottery(holders, others, filled, ordered, self.draw)

    def _by_size(
        self, holders: dict[int, int], others: dict[int, int], filled: int, ordered: int
    ) -> dict[int, int]:
        """Drops the smallest accounts until every share is a piece."""
        takers, room = dict(others), ordered
        for j in reversed(self._largest_first(_below(others, self.piece * ordered, filled))):
            if others[j] * filled < self.piece * room:
                room -= takers.pop(j)
        if room < filled and not self._make_room(takers, others, filled, room):
            return {}
        return lift(holders | takers, dict.fromkeys(takers, self.piece), filled, self.rule)

    def _by_lottery(
        self, holders: dict[int, int], others: dict[int, int], filled: int, ordered: int, draw: int
    ) -> dict[int, int]:
        """An account whose share is below a prize wins one with the chance of its share over the prize.

        The larger accounts get their pieces, and share the rest by how far their shares exceed a piece. So
        every account has exactly its share on average, unless an order is too small for what it is given.
        """
        piece = self.piece
        # An order of prize / over has a share of one prize, which is a piece unless too many would win.
        prize, over = piece * ordered, filled
        small = _below(others, prize, over)
        if sum(small.values()) * over > (filled // piece - len(others) + len(small)) * prize:
            prize, over = _least_prize(others, filled // piece)
            small = _below(others, prize, over)
        takers, room = dict(others), ordered
        for j in self._losers(small, prize, over, filled // piece - len(others) + len(small), draw):
            room -= takers.pop(j)
        if room < filled and not self._make_room(takers, others, filled, room):
            return {}

        scale, of_piece = over * filled, piece * ordered * over
        weights = {
            j: (prize * filled if j in small else order * scale) - of_piece for j, order in takers.items()
        }
        rooms = {j: order - piece for j, order in takers.items()}
        for j, order in holders.items():
            weights[j], rooms[j] = order * scale, order
        got = self._within(rooms, weights, filled - len(takers) * piece)
        for j in takers:
            got[j] = got.get(j, 0) + piece
        return got

    def _losers(self, small: Mapping[int, int], prize: int, over: int, most: int, draw: int) -> list[int]:
        """A booking's winners stay, unless they are fewer than a draw gives or more than `most`."""
        if self.winners:
            losers = [j for j in small if j not in self.winners]
            if sum(small.values()) * over // prize <= len(small) - len(losers) <= most:
                return losers
        # This is systematic sampling. The first mark stays at its place when the quantity changes a little.
        losers, to_mark = [], draw * prize >> DRAW_BITS
        for j in sorted(small):
            if to_mark >= small[j] * over:
                losers.append(j)
            to_mark = (to_mark - small[j] * over) % prize
        return losers

    def _make_room(self, takers: dict[int, int], others: Mapping[int, int], filled: int, room: int) -> bool:
        """Brings in the largest losers until the orders have room, if need be in place of smaller takers.

        It ends with the largest orders that can each have a piece, so False means that no choice will do.
        """
        queue = self._largest_first(others)
        smallest = [-place for place, j in enumerate(queue) if j in takers]
        heapify(smallest)
        for place, j in [(place, j) for place, j in enumerate(queue) if j not in takers]:
            takers[j] = others[j]
            room += others[j]
            heappush(smallest, -place)
            if len(takers) * self.piece > filled:
                room -= takers.pop(queue[-heappop(smallest)])
            if room >= filled:
                return True
        return False

    def _within(self, rooms: Mapping[int, int], weights: Mapping[int, int], lots: int) -> dict[int, int]:
        """Shares by weight as far as the rooms allow. Accounts with no weight share what is then left."""
        full: dict[int, int] = {}
        weights = {j: weight for j, weight in weights.items() if weight > 0}
        while lots and weights:
            got = self.rule(as_orders(weights, lots, self.round_lot), lots)
            overfull = {j: rooms[j] for j in got if got[j] > rooms[j]}
            if not overfull:
                return full | got
            full |= overfull
            lots -= sum(overfull.values())
            weights = {j: weight for j, weight in weights.items() if j not in full}
        rest = {j: room for j, room in rooms.items() if room and j not in full}
        return full | self.rule(rest, lots) if lots else full

    def _largest_first(self, orders: Mapping[int, int]) -> list[int]:
        return sorted(orders, key=lambda j: (-orders[j], self.rank(j)))


def _below(orders: Mapping[int, int], limit: int, over: int) -> dict[int, int]:
    return {j: order for j, order in orders.items() if order * over < limit}


def _least_prize(orders: Mapping[int, int], pieces: int) -> tuple[int, int]:
    """Gives, as a fraction, the order that is sure of a prize where there are only so many to be won."""
    rest = sum(orders.values())
    for order in sorted(orders.values(), reverse=True):
        if order * pieces < rest:
            break
        rest, pieces = rest - order, pieces - 1
    return rest, pieces
