"""The minimum piece: first who gets one, and then how much each of those gets.

Quantities are in the grid's lots, of which `round_lot` make one lot of the order.
"""

from collections.abc import Collection, Mapping, Sequence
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

    def share(self, orders: Mapping[int, int], filled: int) -> dict[int, int]:
        """Gives every account nothing if no choice of accounts can take what was filled."""
        nothing = dict.fromkeys(orders, 0)
        holders = {j: order for j, order in orders.items() if j in self.holders}
        others = {j: order for j, order in orders.items() if order >= self.piece and j not in holders}
        if not 0 < filled <= sum(holders.values()) + sum(others.values()):
            return nothing
        if self.draw is None:
            return nothing | self._by_size(holders, others, filled)
        return nothing | self._by_lottery(holders, others, filled, self.draw)

    def _by_size(self, holders: dict[int, int], others: dict[int, int], filled: int) -> dict[int, int]:
        """Drops the smallest accounts until every share is a piece."""
        ordered, winners = sum(holders.values()) + sum(others.values()), list(others)
        if others and min(others.values()) * filled < self.piece * ordered:
            winners = self._largest_first(others)
            while winners and others[winners[-1]] * filled < self.piece * ordered:
                ordered -= others[winners.pop()]
        takers = self._with_room(winners, others, filled, sum(holders.values()))
        if takers is None:
            return {}
        return lift(holders | takers, dict.fromkeys(takers, self.piece), filled, self.rule)

    def _by_lottery(
        self, holders: dict[int, int], others: dict[int, int], filled: int, draw: int
    ) -> dict[int, int]:
        """An account whose share is below a prize wins one with the chance of its share over the prize.

        The larger accounts get their pieces, and share the rest by how far their shares exceed a piece. So
        every account has exactly its share on average, unless an order is too small for what it is given.
        """
        ordered = sum(holders.values()) + sum(others.values())
        prize, over = self._prize(others, filled, ordered)
        winners, to_mark = [], draw * prize >> DRAW_BITS
        # This is systematic sampling. The first mark stays at its place when the quantity changes a little.
        for j in sorted(others):
            chance = min(others[j] * over, prize)
            if to_mark < chance:
                winners.append(j)
            to_mark = (to_mark - chance) % prize
        takers = self._with_room(winners, others, filled, sum(holders.values()))
        if takers is None:
            return {}
        piece = self.piece * ordered * over
        weights = {j: max(order * over, prize) * filled - piece for j, order in takers.items()}
        weights |= {j: order * over * filled for j, order in holders.items()}
        rooms = holders | {j: order - self.piece for j, order in takers.items()}
        more = self._within(rooms, weights, filled - len(takers) * self.piece)
        return more | {j: self.piece + more.get(j, 0) for j in takers}

    def _prize(self, others: Mapping[int, int], filled: int, ordered: int) -> tuple[int, int]:
        """Gives, as a fraction, the order whose share is one prize.

        A prize is a piece, or more where there would otherwise be more winners than whole pieces.
        """
        prize, pieces = self.piece * ordered, filled // self.piece
        if sum([min(order * filled, prize) for order in others.values()]) <= pieces * prize:
            return prize, filled
        rest = sum(others.values())
        for order in sorted(others.values(), reverse=True):
            if order * pieces < rest:
                break
            rest, pieces = rest - order, pieces - 1
        return rest, pieces

    def _with_room(
        self, winners: Sequence[int], others: Mapping[int, int], filled: int, room: int
    ) -> dict[int, int] | None:
        """Brings in the largest losers until the orders have room, if need be in place of smaller winners.

        It ends with the largest orders that can each have a piece, so None means that no choice will do.
        """
        takers = {j: others[j] for j in winners}
        room += sum(takers.values())
        if room >= filled:
            return takers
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
                return takers
        return None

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
