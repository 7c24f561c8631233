"""Numbers as a reader wants them."""

from fractions import Fraction

from fairfill.engine.decimals import ONE, PLACES, Fixed, to_text
from fairfill.schemas.times import us_to_text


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


def cash(value: Fixed) -> str:
    return to_places(value, 2) if abs(value) >= ONE // 100 else short(value)


def basis_points(distance: Fixed, price: Fixed) -> Fixed:
    return round(Fraction(distance * 10_000 * ONE, abs(price)))


def number(count: int) -> str:
    return f"{count:,}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def moment(time_us: int | None) -> str:
    """In UTC, to the millisecond."""
    return "" if time_us is None else us_to_text(time_us)[:-1][:23].replace("T", " ")


FILTERS = (exact, to_places, short, cash, basis_points, number, counted, moment)
