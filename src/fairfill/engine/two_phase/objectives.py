"""The paper's three objectives, each with the move that lowers it most between two accounts.

Each gives an account a lag, Δ_j: how far it is above or below its fair quantity, price or value. The
objective is f = Σ|Δ_j|. Not every pair of prices has to be tried to find the best move. The gain rises until
one of the two accounts is level and never rises after that, so the best move is the nearest to that point
from below or from above, and bisection finds both.
"""

from bisect import bisect_right
from collections.abc import Sequence
from typing import NamedTuple, Protocol

from fairfill.engine.decimals import ONE
from fairfill.engine.grid import Grid


class AccountTotals(NamedTuple):
    ordered: int
    lots: int
    value: int


class Move(NamedTuple):
    """The account with the greatest Δ gives a lot to the one with the least, and may take one back."""

    give: int
    take: int | None = None

    def after(self, high: AccountTotals, low: AccountTotals) -> tuple[AccountTotals, AccountTotals]:
        lots, value = (1, self.give) if self.take is None else (0, self.give - self.take)
        return (
            AccountTotals(high.ordered, high.lots - lots, high.value - value),
            AccountTotals(low.ordered, low.lots + lots, low.value + value),
        )


class Objective(Protocol):
    """Δ_j is `lag(account)`, a numerator and a denominator, multiplied by `times` / `over`."""

    times: int
    over: int

    def lag(self, account: AccountTotals) -> tuple[int, int] | None:
        """Returns an account's Δ as a ratio, or None if it has no Δ."""

    def moves(
        self, high: AccountTotals, low: AccountTotals, gives: Sequence[int], takes: Sequence[int]
    ) -> list[Move]:
        """Lists a few moves, among them the best, from the rising prices that each may part with."""


class QuantityObjective:
    """Algorithm A: Δ_j = A_j / ΣA − s_j."""

    def __init__(self, grid: Grid, ordered: int) -> None:
        self.grid, self.ordered = grid, ordered
        self.times, self.over = 1, grid.lots * ordered

    def lag(self, account: AccountTotals) -> tuple[int, int]:
        return account.lots * self.ordered - account.ordered * self.grid.lots, 1

    def moves(
        self, high: AccountTotals, low: AccountTotals, gives: Sequence[int], takes: Sequence[int]
    ) -> list[Move]:
        """Every transfer gains the same, so take the price that leaves the least spread."""
        grid, high_lots, low_lots = self.grid, high.lots - 1, low.lots + 1
        high_gap, low_gap = grid.gap(high_lots, high.value), grid.gap(low_lots, low.value)

        def spread(price: int) -> tuple[int, int]:
            shift = price * grid.lots
            pair = abs(high_gap - shift) * low_lots + abs(low_gap + shift) * (high_lots or 1)
            return pair, abs(shift - grid.value)

        # The spread is convex in the price, and bends where either account lands on the average.
        bends = (high_gap // grid.lots, -low_gap // grid.lots, grid.value // grid.lots)
        prices = sorted({price for bend in bends for price in _around(gives, bend)})
        return [Move(min(prices, key=spread))] if prices else []


class PriceObjective:
    """Algorithm B: Δ_j = p̄_j / p̄ − 1, or p̄_j − p̄ where p̄ is not positive."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        cash = grid.cash(grid.lots, grid.value)
        self.times, self.over = grid.tick, cash if cash > 0 else grid.lots * ONE

    def lag(self, account: AccountTotals) -> tuple[int, int] | None:
        return (self.grid.gap(account.lots, account.value), account.lots) if account.lots else None

    def moves(
        self, high: AccountTotals, low: AccountTotals, gives: Sequence[int], takes: Sequence[int]
    ) -> list[Move]:
        # A tick moves the smaller account's average further, so f is least where that one is level.
        excess, lack = self.grid.gap(high.lots, high.value), -self.grid.gap(low.lots, low.value)
        _, level = min((high.lots, excess), (low.lots, lack))
        return _exchanges(self.grid, gives, takes, level // self.grid.lots)


class ValueObjective:
    """Algorithm C: Δ_j = V_j / ΣV − s_j."""

    def __init__(self, grid: Grid, ordered: int) -> None:
        self.grid, self.ordered = grid, ordered
        self.cash = grid.cash(grid.lots, grid.value)
        self.times, self.over = 1, self.cash * ordered

    def lag(self, account: AccountTotals) -> tuple[int, int]:
        return self.grid.cash(account.lots, account.value) * self.ordered - account.ordered * self.cash, 1

    def moves(
        self, high: AccountTotals, low: AccountTotals, gives: Sequence[int], takes: Sequence[int]
    ) -> list[Move]:
        grid = self.grid
        level = min(self.lag(high)[0], -self.lag(low)[0]) // self.ordered  # the cash that levels one of them
        moves = _exchanges(grid, gives, takes, level // grid.tick)
        if low.lots < low.ordered:
            moves += map(Move, _around(gives, (level - grid.lowest_price) // grid.tick))
        return moves


def _around(prices: Sequence[int], point: int) -> Sequence[int]:
    """Returns the last price up to the point and the first beyond it."""
    at = bisect_right(prices, point)
    return prices[max(at - 1, 0) : at + 1]


def _exchanges(grid: Grid, gives: Sequence[int], takes: Sequence[int], ideal: int) -> list[Move]:
    """Finds the exchanges whose difference in ticks is nearest the ideal, from below and from above.

    The gain is concave in the difference, so one of the two is best. Of equal differences, the one
    that gives the price closest to the average is taken.
    """
    if not gives or not takes:
        return []
    if gives[-1] - takes[0] <= ideal:
        return [Move(gives[-1], takes[0])]
    below, above = [], []
    for give in gives:
        at = bisect_right(takes, give - ideal - 1)
        distance = abs(give * grid.lots - grid.value)
        if at < len(takes):
            below.append((takes[at] - give, distance, give, takes[at]))
        if at:
            above.append((give - takes[at - 1], distance, give, takes[at - 1]))
    return [Move(*min(side)[2:]) for side in (below, above) if side]
