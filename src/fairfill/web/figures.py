"""Writes numbers and times for a page. The templates use most of these functions as filters."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

from fairfill.engine.decimals import ONE, Fixed
from fairfill.engine.money import Cash
from fairfill.engine.rounding import divide
from fairfill.schemas.times import us_to_text
from fairfill.text.amounts import exact_places, grouped, minor_unit_places, money_places, significant_places

_CENT_CURRENCIES = ("", "USD", "EUR", "AUD", "CAD", "HKD", "NZD", "SGD", "ZAR")
_COINS = {"GBP": "a penny"} | dict.fromkeys(_CENT_CURRENCIES, "a cent")
_USUAL_MONEY_PLACES = 2


def to_places(value: Fixed, places: int, *, signed: bool = False) -> str:
    """Writes a number with a true minus sign, which is as wide as a plus and is never taken for a hyphen."""
    return grouped(value, places, signed=signed).replace("-", "−")


def exact(value: Fixed) -> str:
    return to_places(value, exact_places(value))


def short(value: Fixed) -> str:
    """Writes a number to three significant digits."""
    return to_places(value, significant_places(value, 3))


def price(value: Fixed) -> str:
    """Writes a price to four places, so that a column of them lines up, or to more if it is small."""
    return to_places(value, max(4, significant_places(value, 5)))


def apart(value: Fixed, other: Fixed, places: int) -> Fixed:
    """Subtracts one number from another as both are printed, so that a reader's own sum comes out right."""
    step: int = ONE // 10**places
    return (divide(value, step) - divide(other, step)) * step


def share_of(value: Fixed, lot: Fixed) -> str:
    """Writes an account's share with enough digits to show that it is no whole number of lots."""
    to_nearest_lot = min(value % lot, -value % lot)
    enough = max(exact_places(lot) + 2, significant_places(to_nearest_lot, 1))
    return to_places(value, min(exact_places(value), enough))


def charged(rows: Iterable[Cash], kind: str) -> Fixed:
    """Adds up the accounts' charges of one type."""
    return sum(charge.amount for row in rows for charge in row.charges if charge.type == kind)


def amount_columns(rows: Sequence[object]) -> dict[str, str]:
    """Maps the fields of money to their titles. A rare one is left out unless some row has it."""
    return {
        name: f">{name.replace('_', ' ').capitalize()}"
        for name in ("gross", "residual", "charges", "accrued", "net", "rounding_difference")
        if name in ("gross", "charges", "net") or any(getattr(row, name, None) is not None for row in rows)
    }


def percent(value: Fixed) -> str:
    """Writes a percentage rounded down, so that nothing short of the whole reads as 100%."""
    step = ONE // 100
    if value and value < step:
        return "under 0.01%"
    return f"{exact(value // step * step)}%"


class MoneyFormat(NamedTuple):
    """A page writes all of a block's money through one of these."""

    code: str  # It is empty where the block names no currency.
    places: int | None  # They are those of the minor unit, or None if the currency has none.

    @classmethod
    def of(cls, code: str | None, stated_places: int | None = None) -> Self:
        if not code:
            return cls("", _USUAL_MONEY_PLACES)
        return cls(code, minor_unit_places(code, stated_places))

    def amount(self, value: Fixed, *, signed: bool = False) -> str:
        """Writes a booked amount, which is never rounded."""
        usual = _USUAL_MONEY_PLACES if self.places is None else self.places
        return to_places(value, money_places([value], usual), signed=signed)

    def rounded(self, value: Fixed, *, signed: bool = False) -> str:
        """Writes an estimate to the minor unit, or to three digits at least if the currency has none."""
        places = self.places
        if places is None:
            places = max(_USUAL_MONEY_PLACES, significant_places(value, 3))
        return to_places(value, places, signed=signed)

    def in_words(self, value: Fixed) -> str:
        """Says how much an amount is, whatever its sign, as in "12.50 USD" or "under a cent"."""
        least = 1 if self.places is None else ONE // 10**self.places
        if abs(value) >= least:
            return f"{self.rounded(abs(value))} {self.code}".strip()
        if self.places == 2 and self.code in _COINS:
            return f"under {_COINS[self.code]}"
        return f"under {exact(least)} {self.code}"


def basis_points(distance: Fixed, price: Fixed) -> Fixed:
    return divide(distance * 10_000 * ONE, abs(price))


def number(count: int) -> str:
    return f"{count:,}"


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def utc_time(time_us: int | None) -> str:
    """Writes a time in UTC, to the millisecond at most."""
    if time_us is None:
        return ""
    return us_to_text(time_us).removesuffix("Z").replace("T", " ")[: len("2026-01-31 09:30:00.000")]


def utc_second(time_s: int) -> str:
    return utc_time(time_s * 1_000_000)


def duration(seconds: int) -> str:
    minutes = seconds // 60
    if minutes < 1:
        return "under 1 min"
    if minutes < 2 * 60:
        return f"{minutes} min"
    if minutes < 48 * 60:
        return f"{minutes // 60} h"
    return f"{minutes // (24 * 60):,} days"


def css_text(text: str) -> str:
    """Writes a CSS string in which nothing but letters, digits and spaces stands for itself."""
    letters = (letter if letter.isalnum() or letter == " " else f"\\{ord(letter):x} " for letter in text)
    return f"'{''.join(letters)}'"


FILTERS = (
    apart,
    basis_points,
    charged,
    counted,
    css_text,
    duration,
    exact,
    number,
    percent,
    price,
    share_of,
    short,
    to_places,
    utc_second,
    utc_time,
)
