"""Phase 1, the rough allocation, which deals out every lot and gives no account more than it ordered.

Both starts take the prices closest to the average first. `small-accounts` gives those to the smallest
orders, which have too few lots to balance a far price with another. `pro-rata` shares every price among all
the orders. Accounts come in the order of the tie rule, so the lower index wins a tie.
"""

from bisect import bisect_left
from collections.abc import Sequence
from heapq import heapify, heappop, heappush

from fairfill.engine.grid import Grid, Holding, deal
from fairfill.engine.task import Start

# Pro rata can give every account a line at every price: 200 million at the limits of a block.
MAX_PRO_RATA_LINES = 1_000_000


def feasible_start(grid: Grid, orders: Sequence[int], wanted: Start) -> Start:
    """Returns the start that was asked for, unless it would make more lines than anyone could book."""
    if wanted is Start.PRO_RATA and len(orders) * len(grid.levels) > MAX_PRO_RATA_LINES:
        rising, ordered = sorted(orders), sum(orders)
        too_small = (bisect_left(rising, -(-ordered // (2 * lots))) for lots in grid.levels.values())
        if sum(len(orders) - count for count in too_small) > MAX_PRO_RATA_LINES:
            return Start.SMALL_ACCOUNTS
    return wanted


def closest_first(grid: Grid) -> list[int]:
    """Sorts the prices by distance from the average, and of two the lower first, as the paper does."""
    return sorted(grid.levels, key=lambda price: (abs(grid.gap(1, price)), price))


def small_accounts(grid: Grid, orders: Sequence[int]) -> list[Holding]:
    """Fill the smallest order whole from the closest prices, then the next smallest."""
    queue = sorted(range(len(orders)), key=orders.__getitem__)
    dealt = dict(zip(queue, deal(grid.levels, closest_first(grid), sorted(orders)), strict=True))
    return [dealt[j] for j in range(len(orders))]


def pro_rata(grid: Grid, orders: Sequence[int]) -> list[Holding]:
    """Share out each price in proportion to the orders."""
    ordered = sum(orders)
    largest_first = sorted(range(len(orders)), key=lambda j: -orders[j])
    holdings: list[Holding] = [{} for _ in orders]
    residuals = list(orders)

    def precedence(j: int) -> tuple[int, int, int]:
        return -residuals[j], -orders[j], j

    queue = [precedence(j) for j in largest_first]  # An entry is stale once its residual has changed.
    heapify(queue)

    for price in closest_first(grid):
        # Step 1: every share, rounded half up to a lot.
        filled = grid.levels[price]
        given = _rounded_shares(filled, orders, ordered, largest_first, residuals)

        # Step 2: the adjustment goes to, or comes from, the largest residuals.
        adjustment = filled - sum(given.values())
        while adjustment > 0:
            entry = heappop(queue)
            j = entry[-1]
            if entry == precedence(j):
                lots = min(adjustment, residuals[j] - given.get(j, 0))
                given[j] = given.get(j, 0) + lots
                adjustment -= lots
        if adjustment < 0:
            for j in sorted(given, key=precedence):
                lots = min(-adjustment, given[j])
                given[j] -= lots
                adjustment += lots
        assert not adjustment, "the lots at a price were not all dealt"

        # Step 3: the residuals set the precedence for the next price.
        for j, lots in given.items():
            if lots:
                holdings[j][price] = lots
                residuals[j] -= lots
                heappush(queue, precedence(j))
    return holdings


def _rounded_shares(
    filled: int, orders: Sequence[int], ordered: int, largest_first: Sequence[int], residuals: Sequence[int]
) -> dict[int, int]:
    """Gives each account its rounded share of one price, as far as it has room, until a share rounds to 0."""
    given = {}
    for j in largest_first:
        share = (2 * filled * orders[j] + ordered) // (2 * ordered)
        if not share:
            break
        given[j] = min(share, residuals[j])
    return given
