"""Division of integers: rounded half-even for output, and as the orders say for money."""

from collections.abc import Iterable

GUARD = 10**24
ROUNDINGS = ("half-up", "up", "down")


def divide(numerator: int, denominator: int) -> int:
    """Returns the integer nearest the quotient, and the even one of two. The denominator is positive."""
    half_up, remainder = divmod(2 * numerator + denominator, 2 * denominator)
    return half_up if remainder else half_up - (half_up & 1)


def rounded(amount: int, over: int, step: int, rounding: str = "half-up") -> int:
    """Rounds a quotient to a multiple of the step. Its size is rounded, so a half goes away from zero."""
    whole = over * step
    lift = {"half-up": whole, "up": 2 * whole - 1, "down": 0}[rounding]
    return (2 * abs(amount) + lift) // (2 * whole) * (step if amount >= 0 else -step)


def sum_of_ratios(ratios: Iterable[tuple[int, int]], times: int, over: int) -> int:
    """Returns Σ |a / b| × times / over, rounded once.

    The terms carry 24 guard digits, since a common denominator of thousands would be enormous.
    """
    times *= GUARD
    return divide(sum([abs(a) * times // b for a, b in ratios]), over * GUARD)
