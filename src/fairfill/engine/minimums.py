"""Minimums: an account gets at least its own or nothing, unless a fill would then go unallocated."""

from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import TypeAlias

from fairfill.engine.ties import TieRule

Rule: TypeAlias = Callable[[Mapping[int, int], int], dict[int, int]]
"""A rule shares so many lots over some orders."""

_SEARCH_STEPS = 50_000


def with_minimums(
    orders: Mapping[int, int],
    least: Mapping[int, int],
    filled: int,
    round_lot: int,
    rule: Rule,
    rank: TieRule,
) -> dict[int, int]:
    """Drop the accounts that fall short, as long as the rest can take what was filled."""
    exact = {j: min(orders[j], lots) for j, lots in least.items()}
    minimums = {j: min(orders[j], -(-lots // round_lot) * round_lot) for j, lots in least.items()}
    # Whoever needs the greatest part of its order goes first, and of equals the loser of the tie.
    neediest = sorted(minimums, key=lambda j: (Fraction(minimums[j], orders[j]), rank(j)), reverse=True)
    kept = dict(orders)
    while True:
        got = rule(kept, filled)
        if not any(0 < got.get(j, 0) < exact[j] for j in neediest):
            return got
        short = [j for j in neediest if j in kept and got[j] < exact[j]]
        if not _drop(kept, short, minimums, filled):
            break

    for floors in (minimums, exact):  # in whole lots, if that can be done
        if sum(floors.get(j, 0) for j in kept) <= filled:
            return lift(kept, floors, filled, rule)
        if takers := _takers(orders, floors, neediest[::-1], filled):
            return lift(takers, floors, filled, rule)
    # A minimum has to yield. The other accounts are filled first, so that it is only one.
    del kept[short[0]]
    return kept | {short[0]: filled - sum(kept.values())}


def _drop(kept: dict[int, int], short: Sequence[int], minimums: Mapping[int, int], filled: int) -> bool:
    """Drops the first that can be spared, then each whose share is still too small. Says if any went."""
    ordered = sum(kept.values())
    dropped = False
    for j in short:
        if ordered - kept[j] >= filled and (not dropped or kept[j] * filled < minimums[j] * ordered):
            ordered -= kept.pop(j)
            dropped = True
    return dropped


def _takers(
    orders: Mapping[int, int], minimums: Mapping[int, int], queue: Sequence[int], filled: int
) -> dict[int, int] | None:
    """Finds orders from early in the queue that can take all that was filled, each at least its minimum.

    This is a subset-sum problem, so the search may give up.
    """
    free = {j: order for j, order in orders.items() if j not in minimums}
    # (sum of minimums, sum of orders) -> the account that joined last, and the sums before it did
    reached: dict[tuple[int, int], tuple[int, tuple[int, int]] | None] = {(0, sum(free.values())): None}
    steps = _SEARCH_STEPS
    for j in queue:
        steps -= len(reached)
        if steps < 0:
            break
        for before in list(reached):
            sums = before[0] + minimums[j], before[1] + orders[j]
            if sums[0] > filled or sums in reached:
                continue
            reached[sums] = j, before
            if sums[1] >= filled:
                while link := reached[sums]:
                    account, sums = link
                    free[account] = orders[account]
                return free
    return None


def lift(orders: Mapping[int, int], minimums: Mapping[int, int], filled: int, rule: Rule) -> dict[int, int]:
    """Raise accounts that cannot be spared to their minimums, at the cost of the others."""
    lifted: dict[int, int] = {}
    while True:
        got = rule({j: orders[j] for j in orders if j not in lifted}, filled - sum(lifted.values()))
        short = {j: minimums[j] for j in got if got[j] < minimums.get(j, 0)}
        if not short:
            return got | lifted
        lifted |= short
