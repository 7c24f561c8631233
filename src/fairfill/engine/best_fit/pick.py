"""Picks so many lots of a given value from a pool, in few lines. It is quick, and it may miss.

A mix of the lowest and the highest price can come close to any average between them, so the bulk of the
lots comes from those two. The last few are then sought among two or three prices that make the value exact.
The outermost prices go first because any account can pair them off, while the prices near the average are
all that a small account can use.
"""

from bisect import bisect_left
from collections.abc import Sequence
from math import gcd
from typing import TypeAlias

from fairfill.engine.grid import Holding

_Picked: TypeAlias = Sequence[tuple[int, int]]  # (price, lots); the lots may be 0

_SCAN = 24  # how many prices are tried from each end of the pool
_LOWS = 8  # and how many from the low end, where each is tried with all of those from the high end
_LAST_LOTS = 3

# Places of a low and a high price, outermost first; the n-th list has those that lie under n deep.
_CORNERS = [[(i, i - depth - 1) for depth in range(n) for i in range(depth + 1)] for n in range(7)]


def pick(pool: Holding, prices: list[int], lots: int, value: int) -> Holding:
    """Take lots as near the value as can be found out of the pool and out of its sorted prices."""
    holding: Holding = {}
    while lots:
        for price, taken in _next_lines(pool, prices, lots, value):
            if taken:
                holding[price] = holding.get(price, 0) + taken
                lots -= taken
                value -= taken * price
                if left := pool[price] - taken:
                    pool[price] = left
                else:
                    del pool[price], prices[bisect_left(prices, price)]
    return holding


def _next_lines(pool: Holding, prices: list[int], lots: int, value: int) -> _Picked:
    low, high = prices[0], prices[-1]
    if value <= lots * low or low == high:
        return [(low, min(lots, pool[low]))]
    if value >= lots * high:
        return [(high, min(lots, pool[high]))]
    if lots == 1:
        at = bisect_left(prices, value)
        return [(prices[at] if prices[at] - value < value - prices[at - 1] else prices[at - 1], 1)]

    # The mix of the two outermost prices that has the right average.
    up = (value - lots * low) // (high - low)
    down = lots - up
    if lots <= _LAST_LOTS or (up <= pool[high] and down <= pool[low] + 1):
        exact = _two_prices(pool, prices, lots, value) or _three_prices(pool, prices, lots, value)
        if exact:
            return exact
    if lots == 2:
        return _nearest_pair(pool, prices, value)

    # The bulk: as much of that mix as there is, short of the last lots.
    bulk = min(lots - _LAST_LOTS, pool[low] * lots // down, pool[high] * lots // up if up else lots)
    if bulk <= 1:
        return [(high if up >= down else low, 1)]
    at_high = min(pool[high], (2 * bulk * up + lots) // (2 * lots))
    return [(high, at_high), (low, min(pool[low], bulk - at_high))]


def _two_prices(pool: Holding, prices: list[int], lots: int, value: int) -> _Picked | None:
    """Looks for an exact answer in two lines, or else in one."""
    middle = bisect_left(prices, -(-value // lots))
    highs = prices[: middle - 1 : -1] if len(prices) - middle <= _SCAN else prices[: -_SCAN - 1 : -1]
    for low in prices[: middle if middle < _LOWS else _LOWS]:
        excess = value - lots * low
        for high in highs:
            if not excess % (high - low):
                up = excess // (high - low)
                if up <= pool[high] and lots - up <= pool[low]:
                    return [(high, up), (low, lots - up)]
    if not value % lots and pool.get(value // lots, 0) >= lots:
        return [(value // lots, lots)]
    return None


def _three_prices(pool: Holding, prices: list[int], lots: int, value: int) -> _Picked | None:
    """Looks for an exact answer from two outer prices, with lots of a third to make up the remainder."""
    if lots < 3:
        return None
    corners = _CORNERS[min(len(prices) - 2, len(_CORNERS) - 1)]
    for i, j in corners:  # one lot of the third
        low, high = prices[i], prices[j]
        up, remainder = divmod(value - lots * low, high - low)
        down = lots - up - 1
        if remainder and low + remainder in pool and 0 <= up <= pool[high] and 0 <= down <= pool[low]:
            return [(high, up), (low, down), (low + remainder, 1)]
    if lots == 3:
        return None
    for i, j in corners[:3]:  # several: solve count × (third − low) ≡ excess, modulo the span
        low, high = prices[i], prices[j]
        excess, span = value - lots * low, high - low
        for third in prices[i + 1 : min(_SCAN, len(prices) + j)]:
            common = gcd(third - low, span)
            if not excess % common:
                period = span // common
                count = excess // common * pow((third - low) // common, -1, period) % period
                up = (excess - count * (third - low)) // span
                down = lots - up - count
                if count <= pool[third] and 0 <= up <= pool[high] and 0 <= down <= pool[low]:
                    return [(high, up), (low, down), (third, count)]
    return None


def _nearest_pair(pool: Holding, prices: list[int], value: int) -> _Picked:
    """Finds the two lots whose sum is nearest the value, and of equals the outermost."""
    middle = bisect_left(prices, value // 2)
    pairs = []
    for first in {*prices[:_SCAN], *prices[max(middle - _SCAN, 0) : middle + 1]}:
        at = bisect_left(prices, value - first)
        for second in prices[max(at - 1, 0) : at + 1]:
            if second != first or pool[first] > 1:
                pairs.append((abs(first + second - value), first, second))
    _, first, second = min(pairs)
    return [(first, 1), (second, 1)]
