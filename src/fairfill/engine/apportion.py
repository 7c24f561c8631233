"""The rules that share a partial fill over orders, in whole lots as far as possible.

Quantities are in the grid's lots, of which `round_lot` make one lot of the order: more than one only
where there are odd lots.
"""

from collections.abc import Mapping
from fractions import Fraction
from heapq import heapify, heappop, heapreplace

from fairfill.engine.ties import TieRule


def largest_remainder(
    orders: Mapping[int, int], filled: int, round_lot: int, rank: TieRule
) -> dict[int, int]:
    """Round every share down, and give each lot that is left to whoever is furthest below its share."""
    ordered = sum(orders.values())
    whole = ordered * round_lot
    got = {j: order * filled // whole * round_lot for j, order in orders.items()}
    left = filled - sum(got.values())
    if not left:
        return got
    lead = {j: -(order * filled % whole) for j, order in orders.items()}

    if round_lot == 1:
        queue = sorted(lead, key=lead.__getitem__)
        if lead[queue[left - 1]] == lead[queue[left]]:  # Only a tie at the cut is worth the hashing.
            queue.sort(key=lambda j: (lead[j], rank(j)))
        for j in queue[:left]:
            got[j] += 1
        return got

    heap = [(lead[j], rank(j), j) for j in orders]
    heapify(heap)
    while heap and left >= round_lot:
        _, tie, j = heap[0]
        if got[j] + round_lot > orders[j]:
            heappop(heap)
            continue
        got[j] += round_lot
        left -= round_lot
        lead[j] += round_lot * ordered
        heapreplace(heap, (lead[j], tie, j))
    for j in sorted(orders, key=lambda j: (lead[j], rank(j))):
        odd = min(left, orders[j] - got[j])
        got[j] += odd
        left -= odd
    return got


def sainte_lague(orders: Mapping[int, int], filled: int, round_lot: int, rank: TieRule) -> dict[int, int]:
    """Give each lot to the greatest order / (2 × lots so far + 1).

    The queue does not depend on what was filled, so a new fill takes nothing back. To keep that true,
    an odd lot goes to the next in the queue, and the odd ends of orders come after all whole lots.
    """
    ordered = sum(orders.values())
    # Skip the head of the queue: this far, not even rounding every share up gives out too much.
    head = max(0, 2 * (filled // round_lot) - len(orders))
    got = {
        j: min(order // round_lot, (order * head + ordered) // (2 * ordered)) * round_lot
        for j, order in orders.items()
    }

    def place(j: int) -> tuple[bool, Fraction]:
        return got[j] + round_lot > orders[j], Fraction(2 * got[j] + round_lot, orders[j])

    heap = [(place(j), rank(j), j) for j in orders if got[j] < orders[j]]
    heapify(heap)
    left = filled - sum(got.values())
    while left:
        _, tie, j = heap[0]
        lots = min(round_lot, left, orders[j] - got[j])
        got[j] += lots
        left -= lots
        if got[j] == orders[j]:
            heappop(heap)
        else:
            heapreplace(heap, (place(j), tie, j))
    return got


def lottery(
    orders: Mapping[int, int], filled: int, round_lot: int, rank: TieRule, draw: int
) -> dict[int, int]:
    """Round every share down or up, and up with a chance that equals its fraction.

    The fractions are laid end to end, by account, and marks are set along them one lot apart, from a point
    that the draw gives. An account whose fraction has a mark is rounded up. This is systematic sampling.
    What it does with odd lots is the second engine's rule, which `fresh_lottery` has replaced.
    """
    whole = sum(orders.values()) * round_lot
    got, to_mark = {}, draw % whole
    marked: list[int] = []
    passed: list[int] = []
    for j in sorted(orders):
        lots, fraction = divmod(orders[j] * filled, whole)
        got[j] = lots * round_lot
        (marked if to_mark < fraction else passed).append(j)
        to_mark = (to_mark - fraction) % whole
    # Odd lots can leave a marked account without room, or one mark too many. Then the tie rule decides.
    left = filled - sum(got.values())
    if round_lot > 1:
        marked.sort(key=rank)
        passed.sort(key=rank)
    odd = []
    for j in marked + passed:
        if min(left, orders[j] - got[j]) >= round_lot:
            got[j] += round_lot
            left -= round_lot
        else:
            odd.append(j)
    if not left:
        return got
    for j in odd + marked + passed:
        lots = min(left, orders[j] - got[j])
        got[j] += lots
        left -= lots
    return got
