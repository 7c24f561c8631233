"""A sheet writes its numbers and dates one way. What reads two ways is settled by the sheet or a flag."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Generic, TypeAlias, TypeVar

from fairfill.engine.decimals import Fixed, to_text
from fairfill.files.messages import warn
from fairfill.files.sheets.numerals import NotANumber, date_readings, number_readings, price_readings
from fairfill.files.sheets.rows import SheetRow, StoredNumber
from fairfill.files.sheets.table import Table
from fairfill.schemas.errors import quoted

ValueT = TypeVar("ValueT")
Readings: TypeAlias = Callable[[str], Mapping[str, ValueT]]
"""Gives a text's value under each convention that fits it."""


class Notation(Generic[ValueT]):
    """Reads the cells of some columns, all under one convention."""

    def __init__(
        self,
        table: Table,
        readings: Mapping[int, Readings[ValueT]],
        flag: str,
        usual: Callable[[str], str | None],
    ) -> None:
        """Takes the function that reads each column, and the field of the layout that can choose.

        `usual` gives the convention for a text that nobody would doubt.
        """
        self._table, self._readings, self._usual = table, readings, usual
        self._flag, self._chosen = f"--{flag.replace('_', '-')}", getattr(table.layout, flag)
        self.convention: str | None = None
        self._witness = ""  # This names the cell or the flag that settled the convention.
        self._has_searched = False

    def read(self, row: SheetRow, column: int) -> ValueT | None:
        table, text = self._table, row.cells[column]
        if not text:
            return None
        try:
            readings = self._readings[column](text)
        except NotANumber:
            raise table.not_a_number(row, column) from None
        except ValueError as error:
            raise table.failure(row.number, column, f"{quoted(text)} {error}") from None
        if type(text) is StoredNumber or (
            self.convention is None and len(set(readings.values())) < len(readings)
        ):
            return next(iter(readings.values()))  # The reading with a decimal point comes first.
        if self.convention is None and not self._has_searched:
            self._settle(row, column, readings)
        if (convention := self.convention or self._usual(text) or "") in readings:
            return readings[convention]
        if convention:
            fault = f"is not written like {self._witness}; write them one way"
        else:
            meanings = (f"{_shown(value)} ({self._flag} {name})" for name, value in readings.items())
            fault = f"could be {' or '.join(meanings)}; say which"
        raise table.failure(row.number, column, f"{quoted(text)} {fault}")

    def _settle(self, row: SheetRow, column: int, readings: Mapping[str, ValueT]) -> None:
        """Takes the convention of the first cell that reads only one way, or else that of the flag."""
        self._has_searched, name, text = True, self._table.name, row.cells[column]
        cells = ((one, at) for one in self._table.rows for at in self._readings if type(one.cells[at]) is str)
        for witness, at in [(row, column)] if len(readings) == 1 else cells:
            with suppress(ValueError):
                (self.convention,) = self._readings[at](witness.cells[at])
                self._witness = f"{quoted(witness.cells[at])} in row {witness.number}"
                if self._chosen not in (None, self.convention):
                    warn(f"{name} is read as with {self._flag} {self.convention}, for {self._witness}")
                return
        self.convention, self._witness = self._chosen, f"{self._flag} {self._chosen} says"
        if self._chosen and self._usual(text) not in (None, self._chosen):
            read = f"{quoted(text)} is read as {_shown(readings[self._chosen])}"
            warn(f"{name}, row {row.number}: {read}, as {self._witness}, which is unusual in such a file")


def _shown(value: object) -> str:
    return to_text(value) if isinstance(value, int) else str(value)


def numbers_of(table: Table, columns: Sequence[int], price_at: int | None = None) -> Notation[Fixed]:
    def usual(text: str) -> str | None:
        # Where the comma is the decimal mark, a spreadsheet does not separate cells with it.
        return "point" if table.source.separator == "," and "," not in text else None

    readings: dict[int, Readings[Fixed]] = dict.fromkeys(columns, number_readings)
    if price_at is not None:
        readings[price_at] = lambda text: price_readings(text, table.layout.price_format)
    return Notation(table, readings, "decimal_mark", usual)


def dates_of(table: Table, columns: Sequence[int]) -> Notation[str]:
    def usual(text: str) -> str | None:
        return "dmy" if text.partition(" ")[0].count(".") == 2 else None

    return Notation(table, dict.fromkeys(columns, date_readings), "date_order", usual)
