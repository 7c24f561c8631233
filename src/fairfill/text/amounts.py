"""Decides how many decimal places an amount is shown with, and writes it.

People get thousands separators. Files, and tables that are read beside a file's own numbers, get none.
"""

from collections.abc import Iterable

from fairfill.engine.decimals import ONE, PLACES, Fixed, to_text
from fairfill.engine.rounding import divide
from fairfill.schemas.currencies import places_of


def exact_places(value: Fixed) -> int:
    """Returns the fewest decimal places that show the value without rounding it."""
    return len(to_text(value).partition(".")[2])


def significant_places(value: Fixed, digits: int) -> int:
    """Returns the decimal places that show so many significant digits of the value."""
    if not value:
        return 0
    places = PLACES + digits - len(str(abs(value)))
    return min(PLACES, max(0, places))


def minor_unit_places(currency: str, stated: int | None = None) -> int | None:
    """Returns the places of the currency's minor unit, or None if its amounts are not rounded to one."""
    places = places_of(currency, stated)
    return None if places == PLACES else places


def money_places(amounts: Iterable[Fixed], usual: int | None) -> int:
    """Returns the usual places, or more if an amount has more, so that no money is shown rounded."""
    return max([usual or 0, *map(exact_places, amounts)])


def grouped(value: Fixed, places: int | None = None, *, signed: bool = False) -> str:
    """Writes a number with thousands separators, exactly or else rounded half to even to `places`.

    With `signed` a positive number gets a plus. A number that rounds to zero never has a sign.
    """
    if places is None:
        places = exact_places(value)
    units = divide(value * 10**places, ONE)
    whole, fraction = divmod(abs(units), 10**places)
    digits = f"{whole:,}.{fraction:0{places}}" if places else f"{whole:,}"
    if units < 0:
        return f"-{digits}"
    return f"+{digits}" if signed and units else digits


def ungrouped(value: Fixed, places: int | None = None, *, decimal_mark: str = ".") -> str:
    """Writes a number with no separators, exactly or else rounded half to even to `places`."""
    text = to_text(value) if places is None else grouped(value, places).replace(",", "")
    return text.replace(".", decimal_mark)
