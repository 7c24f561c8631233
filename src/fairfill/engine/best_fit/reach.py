"""Which values so many lots of a pool can add up to, and with which lots.

This is the subset-sum problem, and one big integer is its whole table. Bit `lots × width + value` is set if
that many lots can have that value, counted from the pool's lowest price. To allow one more lot, the table
is shifted by one row and by that lot's price, and joined to itself. The table is kept as it stood after
each price, so that the lots behind any value can be found by walking back through the prices.
"""

from collections.abc import Iterator
from itertools import count

from fairfill.engine.best_fit.fit import Budget
from fairfill.engine.grid import Holding, value_of

_MAX_BITS = 1 << 21  # in one table
_MAX_BITS_IN_ALL = 1 << 26  # there is a table for every price
_BITS_PER_STEP = 1500


class Reach:
    def __init__(self, pool: Holding, most: int, budget: Budget) -> None:
        """Tabulate up to `most` lots, or as many as there is room for."""
        self._pool, self._lowest = pool, min(pool)
        span, room = max(pool) - self._lowest, min(_MAX_BITS, _MAX_BITS_IN_ALL // len(pool))
        while (most + 1) * (most * span + 1) > room:
            most = most * 3 // 4
        self.most, self._width = most, most * span + 1

        middle = value_of(pool) // sum(pool.values())
        self._prices = sorted(pool, key=lambda price: (abs(price - middle), price))
        bits = (most + 1) * self._width
        mask, table, shifts = (1 << bits) - 1, 1, 0
        self._tables = [table]  # the i-th uses only the i innermost prices
        for price in self._prices:
            left, bundle, shift = min(pool[price], most), 1, self._width + price - self._lowest
            while left:  # bundles of 1, 2, 4 … lots can make up any number
                table |= (table << bundle * shift) & mask
                left -= bundle
                bundle = min(2 * bundle, left)
                shifts += 1
            self._tables.append(table)
        budget.spend(40 + 6 * len(pool) + shifts * (2 + bits // _BITS_PER_STEP))

    def values(self, lots: int, floor: int) -> tuple[Iterator[int], Iterator[int]]:
        """Returns the values within reach: falling from the floor, and rising from above it.

        Beyond the table, every value is taken to be within reach.
        """
        if lots > self.most:
            return count(floor, -1), count(floor + 1)
        base = lots * self._lowest
        row = (self._tables[-1] >> lots * self._width) & ((1 << self._width) - 1)
        cut = min(max(0, floor + 1 - base), self._width)
        return _falling(row & ((1 << cut) - 1), base), _rising(row >> cut, base + cut)

    def holdings(self, lots: int, value: int, budget: Budget) -> Iterator[Holding]:
        """Yields every way to make up a value within reach, those with most of the outer prices first."""
        width, lowest = self._width, self._lowest
        probe = 3 + lots * width // (10 * _BITS_PER_STEP)
        stack: list[tuple[int, int, int, Holding]] = [(len(self._prices), lots, value - lots * lowest, {})]
        while stack:
            inner, lots, value, holding = stack.pop()
            if not lots:
                yield holding
                continue
            price, table = self._prices[inner - 1], self._tables[inner - 1]
            above = price - lowest
            most = min(lots, self._pool[price], value // above if above else lots)
            if not budget.spend(6 + probe * (most + 1)):
                return
            for taken in range(most + 1):
                rest, worth = lots - taken, value - taken * above
                if worth < width and table & (1 << rest * width + worth):
                    stack.append((inner - 1, rest, worth, holding | {price: taken} if taken else holding))


def _falling(bits: int, base: int) -> Iterator[int]:
    while bits:
        top = bits.bit_length() - 1
        yield base + top
        bits ^= 1 << top


def _rising(bits: int, base: int) -> Iterator[int]:
    while bits:
        bottom = bits & -bits
        yield base + bottom.bit_length() - 1
        bits ^= bottom
