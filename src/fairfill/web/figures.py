"""Numbers as a reader wants them."""

from collections.abc import Iterable
from fractions import Fraction
from typing import NamedTuple, Self

from fairfill.engine.decimals import ONE, PLACES, Fixed, to_text
from fairfill.engine.money import Cash
from fairfill.schemas import money
from fairfill.schemas.times import us_to_text

_COINS = dict.fromkeys(("", "USD", "EUR", "AUD", "CAD", "HKD", "NZD", "SGD", "ZAR"), "a cent") | {
    "GBP": "a penny"
}


def exact(value: Fixed) -> str:
    whole, point, fraction = to_text(abs(value)).partition(".")
    return f"{'−' * (value < 0)}{int(whole):,}{point}{fraction}"


def to_places(value: Fixed, places: int, *, signed: bool = False) -> str:
    units = round(Fraction(value * 10**places, ONE))
    whole, fraction = divmod(abs(units), 10**places)
    sign = "−" if units < 0 else "+" if signed and units else ""
    return f"{sign}{whole:,}" + (f".{fraction:0{places}}" if places else "")


def places_for(value: Fixed, digits: int) -> int:
    """How many decimal places show so many significant digits."""
    return min(PLACES, max(0, PLACES + digits - len(str(abs(value))))) if value else 0


def places_of(value: Fixed) -> int:
    return len(to_text(value).partition(".")[2])


def short(value: Fixed) -> str:
    """To three significant digits."""
    return to_places(value, places_for(value, 3))


def price(value: Fixed) -> str:
    """To four places, or more if it is small, so that a column of prices lines up."""
    return to_places(value, max(4, places_for(value, 5)))


def share_of(value: Fixed, lot: Fixed) -> str:
    """With enough digits to show that it is no whole number of lots."""
    rest = min(value % lot, -value % lot)
    return to_places(value, min(places_of(value), max(places_of(lot) + 2, places_for(rest, 1))))


def charged(rows: Iterable[Cash], kind: str) -> Fixed:
    return sum(charge.amount for row in rows for charge in row.charges if charge.type == kind)


def percent(value: Fixed) -> str:
    """Rounded down, so that nothing short of the whole reads as 100%."""
    step = ONE // 100
    return f"{exact(value // step * step)}%" if value >= step or not value else "under 0.01%"


class Currency(NamedTuple):
    code: str  # empty where the block names none
    places: int

    @classmethod
    def of(cls, code: str | None, stated_places: int | None = None) -> Self:
        return cls(code, money.places_of(code, stated_places)) if code else cls("", 2)

    def amount(self, value: Fixed) -> str:
        """Of a booking, so every digit counts."""
        return to_places(value, max(places_of(value), 2 if self.places == PLACES else self.places))

    def rough(self, value: Fixed, *, signed: bool = False) -> str:
        """To the minor unit. A currency that has none known gets three digits at least."""
        return to_places(
            value, max(2, places_for(value, 3)) if self.places == PLACES else self.places, signed=signed
        )

    def in_words(self, value: Fixed) -> str:
        """How much, whatever its sign."""
        unit = 10 ** (PLACES - self.places)
        if abs(value) >= unit:
            return f"{self.rough(abs(value))} {self.code}".strip()
        coin = _COINS.get(self.code) if self.places == 2 else None
        return f"under {coin or f'{exact(unit)} {self.code}'}"


def basis_points(distance: Fixed, price: Fixed) -> Fixed:
    return round(Fraction(distance * 10_000 * ONE, abs(price)))


def number(count: int) -> str:
    return f"{count:,}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def moment(time_us: int | None) -> str:
    """In UTC, to the millisecond."""
    return "" if time_us is None else us_to_text(time_us)[:-1][:23].replace("T", " ")


def second(time_s: int) -> str:
    return moment(time_s * 1_000_000)


def span(seconds: int) -> str:
    minutes = max(0, seconds) // 60
    if minutes < 120:
        return f"{minutes} min" if minutes else "under 1 min"
    return f"{minutes // 60} h" if minutes < 48 * 60 else f"{minutes // (24 * 60):,} days"


FILTERS = (
    *(exact, to_places, short, price, share_of, charged, percent, basis_points),
    *(number, counted, moment, second, span),
)
