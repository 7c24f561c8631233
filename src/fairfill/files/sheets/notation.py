"""A sheet writes its numbers and dates one way. What reads two ways is settled by the sheet or a flag."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from itertools import chain
from typing import Generic, TypeAlias, TypeVar

from fairfill.engine.decimals import Fixed, to_text
from fairfill.files.messages import Failure, warn
from fairfill.files.sheets.numerals import NotANumber, date_readings, number_readings, price_readings
from fairfill.files.sheets.rows import SheetRow, StoredNumber
from fairfill.files.sheets.sheet import Sheet
from fairfill.schemas.errors import quoted

ValueT = TypeVar("ValueT")
Readings: TypeAlias = Callable[[str], Mapping[str, ValueT]]
"""Gives a text's value under each convention that fits it."""


class Notation(Generic[ValueT]):
    """Reads the cells of some columns, all under one convention."""

    def __init__(
        self,
        sheet: Sheet,
        readings: Mapping[int, Readings[ValueT]],
        flag: str,
        chosen: str | None,
        usual: Callable[[str], str | None],
        against: str,
    ) -> None:
        """Takes the function that reads each column, and the flag that can choose the convention.

        `chosen` is the flag's value. `usual` gives the convention for a text that nobody would doubt, and
        `against` is the reason to give in a warning where the flag overrules that.
        """
        self._sheet, self._readings = sheet, readings
        self._flag, self._chosen, self._usual, self._against = flag, chosen, usual, against
        self.convention: str | None = None
        self._witness = ""  # This names the cell or the flag that settled the convention.
        # `usual` may assume a convention before any cell settles one.
        self._assumed: str | None = None
        self._assumed_for = ""
        self._searched = False

    def read(self, row: SheetRow, column: int) -> ValueT | None:
        text = row.cells[column]
        if not text:
            return None
        try:
            readings = self._readings[column](text)
        except NotANumber:
            raise self._sheet.not_a_number(row, column) from None
        except ValueError as fault:
            raise self._sheet.failure(row.number, column, f"{quoted(text)} {fault}") from None
        if type(text) is StoredNumber:
            return next(iter(readings.values()))  # The reading with a decimal point comes first.
        if self.convention is None:
            first, *others = readings.values()
            if others == [first]:
                return first
            return readings[self._settled(row, column, readings)]
        if self.convention not in readings:
            raise self._unlike(row, column, self._witness)
        return readings[self.convention]

    def _unlike(self, row: SheetRow, column: int, witness: str) -> Failure:
        fault = f"{quoted(row.cells[column])} is not written like {witness}; write them one way"
        return self._sheet.failure(row.number, column, fault)

    def _settled(self, row: SheetRow, column: int, readings: Mapping[str, ValueT]) -> str:
        text = row.cells[column]
        if len(readings) == 1:
            return self._adopt(row, column, readings)
        if not self._searched and (shown := self._search(row)):
            return shown
        if self._chosen:
            self.convention, self._witness = self._chosen, f"{self._flag} {self._chosen} says"
            if self._usual(text) not in (None, self._chosen):
                warn(
                    f"{self._sheet.name}, row {row.number}: {quoted(text)} is read as "
                    f"{_shown(readings[self._chosen])}, as {self._witness}, though {self._against}"
                )
            return self._chosen
        if usual := self._usual(text):
            if self._assumed is None:
                self._assumed, self._assumed_for = usual, f"{quoted(text)} in row {row.number}"
            return usual
        meanings = " or ".join(
            f"{_shown(value)} ({self._flag} {convention})" for convention, value in readings.items()
        )
        raise self._sheet.failure(row.number, column, f"{quoted(text)} could be {meanings}; say which")

    def _search(self, first: SheetRow) -> str | None:
        """Looks ahead for a cell that reads only one way, and adopts its convention."""
        self._searched = True
        for row in chain([first], self._sheet.ahead()):
            for column, readings_of in self._readings.items():
                with suppress(ValueError):
                    text = row.cells[column]
                    if text and type(text) is not StoredNumber and len(readings := readings_of(text)) == 1:
                        return self._adopt(row, column, readings)
        return None

    def _adopt(self, row: SheetRow, column: int, readings: Mapping[str, ValueT]) -> str:
        (convention,) = readings
        if self._assumed not in (None, convention):
            raise self._unlike(row, column, self._assumed_for)
        self.convention, self._witness = convention, f"{quoted(row.cells[column])} in row {row.number}"
        if self._chosen not in (None, convention):
            warn(f"{self._sheet.name} is read as with {self._flag} {convention}, for {self._witness}")
        return convention


def _shown(value: object) -> str:
    return to_text(value) if isinstance(value, int) else str(value)


def numbers_of(sheet: Sheet, columns: Sequence[int]) -> Notation[Fixed]:
    def usual(text: str) -> str | None:
        # Where the comma is the decimal mark, a spreadsheet does not separate cells with it.
        return "point" if sheet.source.separator == "," and "," not in text else None

    readings: dict[int, Readings[Fixed]] = dict.fromkeys(columns, number_readings)
    if "price" in sheet.columns:
        readings[sheet.columns["price"]] = lambda text: price_readings(text, sheet.layout.price_format)
    against = "the file's separator speaks against it"
    return Notation(sheet, readings, "--decimal-mark", sheet.layout.decimal_mark, usual, against)


def dates_of(sheet: Sheet, columns: Sequence[int]) -> Notation[str]:
    def usual(text: str) -> str | None:
        return "dmy" if text.partition(" ")[0].count(".") == 2 else None

    readings = dict.fromkeys(columns, date_readings)
    against = "a date with dots usually starts with the day"
    return Notation(sheet, readings, "--date-order", sheet.layout.date_order, usual, against)
