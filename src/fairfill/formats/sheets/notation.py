"""Numbers and dates as a sheet writes them. What reads two ways is settled by the sheet or by a flag."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from datetime import date
from functools import lru_cache
from itertools import chain
from typing import Generic, TypeVar

from fairfill.engine.decimals import Fixed, from_text, to_text
from fairfill.formats.failure import Failure
from fairfill.formats.sheets.sheet import Row, Sheet
from fairfill.formats.text import warn
from fairfill.schemas.errors import quoted

Value = TypeVar("Value")

DECIMAL_MARKS = ("point", "comma")
DATE_ORDERS = ("dmy", "mdy")

_CURRENCY = re.compile(r"^([-+]?)[$€£¥] ?|\s?[$€£¥]$")
_NUMBERS = {
    # Groups of two are Indian: 12,34,567.
    name: re.compile(
        rf"[-+]?(?:[0-9]*|[1-9][0-9]{{0,2}}(?P<group>[{group} '])(?:[0-9]{{3}}(?P=group))*[0-9]{{3}}"
        rf"|[1-9][0-9]?(?:,[0-9]{{2}})+,[0-9]{{3}}(?![0-9,]))(?:[{mark}][0-9]*)?(?(group)|(?:[eE][-+]?[0-9]+)?)"
    )
    for name, mark, group in (("point", ".", ","), ("comma", ",", "."))
}
_PLAIN_DIGITS = {
    "point": str.maketrans("", "", ", '"),
    "comma": str.maketrans(",", ".", ". '"),
}
_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_TIME_OF_DAY = re.compile(r"[ t][0-9]{1,2}:[0-9]{2}.*")
_LONGEST_VALUE = 100


@lru_cache(maxsize=1 << 15)
def number_readings(text: str) -> Mapping[str, Fixed]:
    """The value under each decimal mark that fits. Raises ValueError, worded to follow the text."""
    if len(text) > _LONGEST_VALUE or any(letter.isnumeric() and not letter.isdecimal() for letter in text):
        raise ValueError("is not a number")  # the next line would make 102 of 10²
    text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("’", "'")
    if text.startswith("(") and text.endswith(")"):
        text = f"-{text[1:-1]}"
    text = _CURRENCY.sub(r"\1", text, count=1)
    fitting = [mark for mark, form in _NUMBERS.items() if form.fullmatch(text)]
    if text.count(",") > 1:
        fitting = [mark for mark in fitting if mark == "point"]
    if not fitting:
        raise ValueError("is not a number")
    return {mark: from_text(text.translate(_PLAIN_DIGITS[mark])) for mark in fitting}


@lru_cache(maxsize=1 << 10)
def date_readings(text: str) -> Mapping[str, str]:
    """The ISO date under each order that fits. Raises ValueError, worded to follow the text."""
    text = _TIME_OF_DAY.sub("", unicodedata.normalize("NFKC", text[:_LONGEST_VALUE]).lower())
    if re.fullmatch("[0-9]{5}", text):
        raise ValueError("is a spreadsheet's serial number; format the column as dates and save it again")
    if re.fullmatch("[0-9]{8}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    readings = {}
    if parts := re.fullmatch(r"([a-z0-9]+)[-/., ]+([a-z0-9]+)[-/., ]+([0-9]+)", text):
        first, second, third = parts.groups()
        forms = {"dmy": (third, second, first), "mdy": (third, first, second)}
        if len(first) == 4 and first.isdigit():
            forms = dict.fromkeys(DATE_ORDERS, (first, second, third))
        elif first.isalpha() or second.isalpha() or text.count(".") == 2:  # with dots, the day leads
            forms = dict.fromkeys(DATE_ORDERS, forms["mdy" if first.isalpha() else "dmy"])
        for order, (year, month, day) in forms.items():
            with suppress(ValueError, OverflowError):
                readings[order] = date(_year(year), _month(month), int(day)).isoformat()
    if not readings:
        raise ValueError("is not a date like 2026-01-31")
    return readings


def _year(text: str) -> int:
    return {2: 2000 + int(text), 4: int(text)}.get(len(text), 0)


def _month(text: str) -> int:
    named = (at for at, name in enumerate(_MONTHS, 1) if len(text) >= 3 and name.startswith(text))
    return next(named, 0) or int(text)


class Notation(Generic[Value]):
    """Reads the cells of some columns, all under one convention."""

    def __init__(
        self,
        sheet: Sheet,
        columns: Sequence[int],
        readings: Callable[[str], Mapping[str, Value]],
        flag: str,
        chosen: str | None,
        usual: Callable[[str], str | None] = lambda _: None,
    ) -> None:
        """`chosen` is the flag's value. `usual` gives the convention for a text that nobody would doubt."""
        self._sheet, self._columns, self._readings = sheet, columns, readings
        self._flag, self._chosen, self._usual = flag, chosen, usual
        self._convention: str | None = None
        self._witness = ""  # what settled the convention
        self._assumed: tuple[str, str] | None = None  # by `usual`, with its witness
        self._searched = False

    def read(self, row: Row, column: int) -> Value | None:
        text = row.cells[column]
        if not text:
            return None
        try:
            readings = self._readings(text)
        except ValueError as fault:
            raise self._sheet.failure(row.number, column, f"{quoted(text)} {fault}") from None
        if self._convention is None:
            values = list(readings.values())
            if len(values) == 2 and values[0] == values[1]:
                return values[0]
            return readings[self._settled(row, column, readings)]
        if self._convention not in readings:
            raise self._unlike(row, column, self._witness)
        return readings[self._convention]

    def _unlike(self, row: Row, column: int, witness: str) -> Failure:
        fault = f"{quoted(row.cells[column])} is not written like {witness}; write them one way"
        return self._sheet.failure(row.number, column, fault)

    def _settled(self, row: Row, column: int, readings: Mapping[str, Value]) -> str:
        text = row.cells[column]
        if len(readings) == 1:
            return self._adopt(row, column, readings)
        if not self._searched and (shown := self._search(row)):
            return shown
        if self._chosen:
            self._convention, self._witness = self._chosen, f"{self._flag} {self._chosen} says"
            if self._usual(text) not in (None, self._chosen):
                warn(
                    f"{self._sheet.text.name}, row {row.number}: {quoted(text)} is read as "
                    f"{_shown(readings[self._chosen])}, as {self._witness}, though the file's separator "
                    "speaks against it"
                )
            return self._chosen
        if usual := self._usual(text):
            self._assumed = self._assumed or (usual, f"{quoted(text)} in row {row.number}")
            return usual
        meanings = " or ".join(
            f"{_shown(value)} ({self._flag} {convention})" for convention, value in readings.items()
        )
        raise self._sheet.failure(row.number, column, f"{quoted(text)} could be {meanings}; say which")

    def _search(self, first: Row) -> str | None:
        """For a cell that reads only one way."""
        self._searched = True
        for row in chain([first], self._sheet.ahead()):
            for column in self._columns:
                with suppress(ValueError):
                    if row.cells[column] and len(readings := self._readings(row.cells[column])) == 1:
                        return self._adopt(row, column, readings)
        return None

    def _adopt(self, row: Row, column: int, readings: Mapping[str, Value]) -> str:
        (convention,) = readings
        if self._assumed and self._assumed[0] != convention:
            raise self._unlike(row, column, self._assumed[1])
        self._convention, self._witness = convention, f"{quoted(row.cells[column])} in row {row.number}"
        if self._chosen not in (None, convention):
            warn(f"{self._sheet.text.name} is read as with {self._flag} {convention}, for {self._witness}")
        return convention


def _shown(value: object) -> str:
    return to_text(value) if isinstance(value, int) else str(value)


def numbers_of(sheet: Sheet, columns: Sequence[int], decimal_mark: str | None) -> Notation[Fixed]:
    def usual(text: str) -> str | None:
        # Where the comma is the decimal mark, a spreadsheet does not separate cells with it.
        return "point" if sheet.separator == "," and "," not in text else None

    return Notation(sheet, columns, number_readings, "--decimal-mark", decimal_mark, usual)


def dates_of(sheet: Sheet, columns: Sequence[int], date_order: str | None) -> Notation[str]:
    return Notation(sheet, columns, date_readings, "--date-order", date_order)
