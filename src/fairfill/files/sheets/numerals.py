"""Works out what the text of one cell could mean as a number, a price in fractions, or a date."""

import re
import unicodedata
from collections.abc import Mapping
from contextlib import suppress
from datetime import date
from decimal import Context, Decimal, InvalidOperation
from functools import lru_cache
from operator import mul

from fairfill.engine.decimals import ONE, PLACES, Fixed, from_decimal, from_text
from fairfill.files.sheets.layout import DATE_ORDERS, DECIMAL_MARKS

CURRENCY_SIGNS = "$€£¥₹"
FRACTION_FORMATS = {"32nds": 32, "64ths": 64, "eighths": 8}

_UNIT = rf"[A-Z]{{0,2}}[{CURRENCY_SIGNS}]|[A-Z]{{3,5}}"
_UNIT_FIRST = re.compile(rf"(?P<sign>[-+]?)(?P<unit>{_UNIT}) ?(?P<number>[-+]?[0-9.,].*)")
_UNIT_LAST = re.compile(
    rf"(?P<sign>)(?P<number>[-+0-9.,' ]*[0-9.,])\s?(?P<unit>{_UNIT}|[A-Za-z]{{2}}\w{{0,10}})"
)
# Ledgers put the minus last. Decimals are required, since `98-` may be a fraction that was cut short.
_MINUS_LAST = re.compile(r"[0-9.,' ]*[.,][0-9]+-")
_DEBIT = re.compile(r"(?<=[.,][0-9]{2}) ?DR$")  # A clearer marks a cost so, and it is no currency.
_NUMBERS = {
    # Groups of two are Indian: 12,34,567.
    name: re.compile(
        rf"[-+]?(?:[0-9]*|[1-9][0-9]{{0,2}}(?P<group>[{group} '])(?:[0-9]{{3}}(?P=group))*[0-9]{{3}}"
        rf"|[1-9][0-9]?(?:,[0-9]{{2}})+,[0-9]{{3}}(?![0-9,]))(?:[{mark}][0-9]*)?(?(group)|(?:[eE][-+]?[0-9]+)?)"
    )
    for name, mark, group in (("point", ".", ","), ("comma", ",", "."))
}
# These are the commonest numbers, and no other decimal mark could fit them.
_PLAINLY_POINTED = re.compile(r"(-?[0-9]{1,15})\.([0-9]{1,2}|[0-9]{4,12})")
_PLAIN_DIGITS = {
    "point": str.maketrans("", "", ", '"),
    "comma": str.maketrans(",", ".", ". '"),
}
_FLOAT_DIGITS = 15
_FRACTION = re.compile(
    r"(?P<sign>[-+]?)(?P<whole>[0-9]{0,9})(?P<mark>['-])(?P<count>[0-9]{1,2})"
    r"(?:(?P<digit>[0-9])|\.(?P<decimals>[0-9]{1,3})|(?P<half>\+)| ?(?P<part>[¼½¾])| (?P<ratio>1/4|1/2|3/4))?"
)
# A third digit is the first decimal of a count of eighths: 112'162 is 16.25 32nds. After a dash, cash bonds
# write the count itself there, so only the quarters and the half of futures are read.
_EIGHTHS = {
    "'": {digit: count for count, digit in enumerate("01235678")},
    "-": {"0": 0, "2": 2, "5": 4, "7": 6},
}
_QUARTERS = {"¼": 1, "1/4": 1, "½": 2, "1/2": 2, "+": 2, "¾": 3, "3/4": 3}
_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_TIME_OF_DAY = re.compile(r",?[ t;][0-9]{1,2}:[0-9]{2}.*|(?<=^[0-9]{8})(-[0-9]{2}:.*|[;, t] ?[0-9]{6})")
AROUND = f"-+() {CURRENCY_SIGNS}"
_AS_SHAPE, _AS_DIGITS = str.maketrans("123456789", "0" * 9), str.maketrans("", "", f"{AROUND}.,")
UNITS: list[Fixed] = [10 ** (PLACES - places) for places in range(PLACES + 1)]
NO_SIZE = -(10**60)  # No quantity × price agrees with this.
_LONGEST_VALUE = 100
_STARTS_WITH_DIGIT = re.compile(r"[-+]?\.?[0-9]")


class NotANumber(ValueError):
    """The text is no number at all, as opposed to a number that is too large or too fine."""

    def __init__(self) -> None:
        super().__init__("is not a number")


@lru_cache(maxsize=1 << 12)
def number_and_unit(text: str) -> tuple[str, str]:
    """Splits a cell into its number and the sign or code beside it. `@` goes, and brackets mean minus."""
    text = unicodedata.normalize("NFKC", text[:_LONGEST_VALUE]).replace("−", "-").replace("’", "'")
    text = _DEBIT.sub("", text.removeprefix("@").lstrip())
    if text.startswith("(") and text.endswith(")"):
        text = f"-{text[1:-1]}"
    elif _MINUS_LAST.fullmatch(text):
        text = f"-{text[:-1]}"
    if found := _UNIT_FIRST.fullmatch(text) or _UNIT_LAST.fullmatch(text):
        return found["sign"] + found["number"], found["unit"]
    return text, ""


@lru_cache(maxsize=1 << 15)
def number_readings(text: str, *, rounded: bool = False) -> Mapping[str, Fixed]:
    """Returns the value under each decimal mark that fits, or raises ValueError worded to follow the text.

    With `rounded`, a quotient that was printed to the full length of a float is rounded to 12 places.
    """
    if plain := _PLAINLY_POINTED.fullmatch(text):
        return {"point": int(plain[1] + plain[2].ljust(PLACES, "0"))}
    if len(text) > _LONGEST_VALUE or any(letter.isnumeric() and not letter.isdecimal() for letter in text):
        raise NotANumber  # The next line would make 102 of 10².
    text, _ = number_and_unit(text)
    fitting = [mark for mark, form in _NUMBERS.items() if form.fullmatch(text)]
    if text.count(",") > 1:
        fitting = [mark for mark in fitting if mark == "point"]
    if not fitting:
        raise NotANumber
    return {mark: _exact(text.translate(_PLAIN_DIGITS[mark]), rounded) for mark in fitting}


@lru_cache(maxsize=1 << 12)
def any_number(text: str) -> Fixed | None:
    """Reads a number well enough to compare cells by, before the decimal mark is settled."""
    try:
        return next(iter(number_readings(text, rounded=True).values()))
    except ValueError:
        return None


def _exact(digits: str, rounded: bool) -> Fixed:
    if not _STARTS_WITH_DIGIT.match(digits):
        raise NotANumber
    try:
        return from_text(digits)
    except ValueError:
        value = _printed_float(digits)
        if value is None:
            raise
        # A float is right to 15 digits. If those end in zeros, the rest is its noise: 0.30000000000000004.
        meant = Context(prec=_FLOAT_DIGITS).normalize(value)
        if len(meant.as_tuple().digits) <= PLACES:
            return from_decimal(meant)
        if rounded and value.adjusted() >= -2:
            return from_decimal(value.quantize(Decimal(f"1e-{PLACES}"), context=Context(prec=_LONGEST_VALUE)))
        raise


def _printed_float(digits: str) -> Decimal | None:
    """Returns the number if it has more than 12 decimal places and is as long as a printed float."""
    try:
        value = Decimal(digits)
    except InvalidOperation:
        return None
    written = value.as_tuple()
    has_extra_places = int(written.exponent) < -PLACES
    return value if has_extra_places and len(written.digits) >= _FLOAT_DIGITS else None


def fraction_of(text: str, price_format: str) -> Fixed | None:
    """Reads a price in fractions, or returns None if the text is not written as one.

    A bad fraction raises ValueError, worded to follow the text.
    """
    text = text.removeprefix("@").lstrip().replace("’", "'").replace("−", "-")
    found = _FRACTION.fullmatch(text)
    if found is None or (found["mark"] == "-" and not found["whole"]):
        if "'" in text:
            raise ValueError(f"is not a price in {price_format}")
        return None
    parts = FRACTION_FORMATS[price_format]
    eighths = _EIGHTHS[found["mark"]].get(found["digit"] or "0")
    if eighths is None or int(found["count"]) >= parts or len(found["count"]) != len(str(parts)):
        raise ValueError(f"is not a price in {price_format}, with their halves and quarters")
    quarters = _QUARTERS.get(found["half"] or found["part"] or found["ratio"], 0)
    count = from_text(f"{found['count']}.{found['decimals'] or 0}") + ONE * (eighths + 2 * quarters) // 8
    value = int(found["whole"] or 0) * ONE + count // parts
    return -value if found["sign"] == "-" else value


def fractions_of(text: str) -> dict[str, Fixed]:
    """Returns the value under each --price-format of fractions that fits."""
    readings = {}
    for price_format in FRACTION_FORMATS:
        with suppress(ValueError):
            if (value := fraction_of(text, price_format)) is not None:
                readings[price_format] = value
    return readings


def price_readings(text: str, price_format: str | None) -> Mapping[str, Fixed]:
    if price_format in FRACTION_FORMATS and (value := fraction_of(text, price_format)) is not None:
        return dict.fromkeys(DECIMAL_MARKS, value)
    return number_readings(text, rounded=True)


@lru_cache(maxsize=1 << 10)
def date_readings(text: str) -> Mapping[str, str]:
    """Returns the ISO date under each order that fits, or raises ValueError worded to follow the text."""
    # A trade that was entered late has two dates, and the second is its own.
    text = unicodedata.normalize("NFKC", text[:_LONGEST_VALUE]).lower().rpartition(" as of ")[2]
    text = _TIME_OF_DAY.sub("", text)
    if re.fullmatch("[0-9]{5}", text):
        raise ValueError("is a spreadsheet's serial number; format the column as dates and save it again")
    if re.fullmatch("[0-9]{8}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    text = re.sub(r"^([0-9]{1,2})([a-z]{3})([0-9]+)$", r"\1-\2-\3", text)
    readings = {}
    if parts := re.fullmatch(r"([a-z0-9]+)[-/., ]+([a-z0-9]+)[-/., ]+([0-9]+)", text):
        first, second, third = parts.groups()
        forms = {"dmy": (third, second, first), "mdy": (third, first, second)}
        if len(first) == 4 and first.isdigit():
            forms = dict.fromkeys(DATE_ORDERS, (first, second, third))
        elif first.isalpha() or second.isalpha():
            forms = dict.fromkeys(DATE_ORDERS, forms["mdy" if first.isalpha() else "dmy"])
        for order, (year, month, day) in forms.items():
            with suppress(ValueError, OverflowError):
                readings[order] = date(_year(year), _month(month), int(day)).isoformat()
    if not readings:
        raise ValueError("is not a date like 2026-01-31")
    return readings


def dates_in(text: str) -> set[str]:
    try:
        return set(date_readings(text).values())
    except ValueError:
        return set()


def _year(text: str) -> int:
    return {2: 2000 + int(text), 4: int(text)}.get(len(text), 0)


def _month(text: str) -> int:
    named = (at for at, name in enumerate(_MONTHS, 1) if len(text) >= 3 and name.startswith(text))
    return next(named, 0) or int(text)


def sizes_of(cells: list[str], mark: str) -> tuple[list[Fixed], set[str]]:
    """Reads a column of values without their signs, and gives their shapes too, in which every digit is 0.

    A column has few shapes, and each is understood once. A size is trusted where it ties or has two decimals.
    """
    if (text := "\n".join(cells)).count("\n") >= len(cells):
        text = "\n".join(cell.replace("\n", "?") for cell in cells)
    shapes, counts = text.translate(_AS_SHAPE).split("\n"), text.translate(_AS_DIGITS).split("\n")
    steps = {shape: _step_of(shape, mark) for shape in set(shapes)}
    # A cell that is no number counts as one step of NO_SIZE.
    if NO_SIZE in steps.values():
        counts = ["1" if steps[shape] == NO_SIZE else one for one, shape in zip(counts, shapes, strict=True)]
    return list(map(mul, map(int, counts), map(steps.__getitem__, shapes))), set(steps)


def _step_of(shape: str, mark: str) -> Fixed:
    """Returns the place value of the last digit of a number that is written so."""
    whole, _, decimals = shape.strip(AROUND).partition(mark)
    whole = whole.replace("," if mark == "." else ".", "")
    is_number = (whole + decimals).isdecimal() and len(decimals) <= PLACES and len(whole) < 30
    return UNITS[len(decimals)] if is_number else NO_SIZE
