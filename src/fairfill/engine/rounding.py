"""Division of integers, rounded half-even, for output."""

from collections.abc import Iterable

GUARD = 10**24


def divide(numerator: int, denominator: int) -> int:
    """Returns the integer nearest the quotient, and the even one of two. The denominator is positive."""
    half_up, remainder = divmod(2 * numerator + denominator, 2 * denominator)
    return half_up if remainder else half_up - (half_up & 1)


def sum_of_ratios(ratios: Iterable[tuple[int, int]], times: int, over: int) -> int:
    """Returns Σ |a / b| × times / over, rounded once.

    The terms carry 24 guard digits, since a common denominator of thousands would be enormous.
    """
    times *= GUARD
    return divide(sum([abs(a) * times // b for a, b in ratios]), over * GUARD)
