"""Reads and writes FIX's numbers, which are decimals of up to 15 significant digits."""

from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache

from fairfill.engine import decimals
from fairfill.engine.decimals import ONE, PLACES, Fixed
from fairfill.engine.money import rounded
from fairfill.schemas.errors import invalid, quoted

_DIGITS = 15
_SCALES: list[Fixed] = [10 ** (PLACES - places) for places in range(PLACES + 1)]
_MOST_PLACES = 60
_HALF_A_CENT = Fraction(1, 200)


def number(name: str, text: str | None, times: Fixed = 0) -> Fixed:
    """Reads a number, and rounds it if it has more than 12 places.

    A number that will be multiplied by `times` is refused if the rounding would show in that product.
    """
    if not text:
        raise invalid(name, "is missing")
    if len(text) <= PLACES + 1 and (plain := _plain(text)) is not None:
        return plain
    try:
        return decimals.from_text(text)
    except ValueError as fault:
        if "decimal places" in str(fault) and (nearest := _nearest(text, times)) is not None:
            return nearest
        raise invalid(name, f"{quoted(text)} {fault}") from None


@lru_cache(maxsize=1 << 14)
def _plain(text: str) -> Fixed | None:
    """Reads a short plain number, which nearly every one is, with no need of Decimal."""
    whole, _, fraction = text.partition(".")
    digits = whole + fraction
    return int(digits) * _SCALES[len(fraction)] if digits.isdigit() and digits.isascii() else None


def _nearest(text: str, times: Fixed) -> Fixed | None:
    stated = Decimal(text)
    if len(text) > _MOST_PLACES or stated.adjusted() < -_MOST_PLACES:
        return None
    exact = Fraction(stated)
    nearest = rounded(exact.numerator * ONE, exact.denominator, 1)
    if times and not nearest:
        return None
    error = abs(exact - Fraction(nearest, ONE)) * Fraction(abs(times), ONE)
    return nearest if error < _HALF_A_CENT else None


def within_15_digits(value: Fixed) -> Fixed:
    """Rounds an average to the digits that every receiver must take. Its whole part is never changed."""
    excess = min(len(str(abs(value))) - _DIGITS, PLACES)
    return rounded(value, 1, 10**excess) if excess > 0 else value


def shared(total: Fixed, weights: Sequence[int]) -> list[Fixed]:
    """Shares an amount in proportion, to 12 places, so that the shares add up to it exactly."""
    whole = sum(weights)
    shares = [total * weight // whole if whole else 0 for weight in weights]
    shares[-1] += total - sum(shares)
    return shares
