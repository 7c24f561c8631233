"""Reads a sheet's commissions and fees. If one is unreadable, its block loses its money but not its split."""

import re
from contextlib import suppress
from typing import NamedTuple

from fairfill.engine.decimals import INPUT_BOUND, Fixed
from fairfill.engine.money import Charge
from fairfill.files.messages import Failure
from fairfill.files.sheets.blotter import Blotter, RowGroup, cells_at
from fairfill.files.sheets.columns import IGNORE, spaced, unit_in, word
from fairfill.files.sheets.layout import currency_code
from fairfill.files.sheets.notation import numbers_of
from fairfill.files.sheets.numerals import number_and_unit, number_readings
from fairfill.files.sheets.rows import EMPTY_CELLS, SheetRow
from fairfill.files.sheets.sheet import CHOSEN
from fairfill.files.sheets.words import is_currency

_MOST_KEPT = 1 << 15
_CURRENCY_OF_A_CHARGE = re.compile(
    r"(?=.*\b(currency|ccy|cur|asset|coin)\b)(?=.*\b(comm\w*|fees?|tax\w*|duty)\b)"
)


class ChargeNotes(NamedTuple):
    """A row's charges tell its block these things, apart from their amounts."""

    units: tuple[tuple[str, int], ...] = ()  # Each currency sign or code comes with its column.
    unreadable: tuple[str, int] | None = None  # This says why a charge is not known, and its column.


class RowCharges(NamedTuple):
    charges: tuple[Charge, ...]  # There is one of each type, and a cost is positive.
    size: Fixed  # This is their sum, without its sign.
    notes: ChargeNotes


NO_CHARGES = RowCharges((), 0, ChargeNotes())


class ChargeReader:
    def __init__(self, blotter: Blotter) -> None:
        self._sheet = sheet = blotter.sheet
        self._types = {at: field for field in ("commission", "fee") for at in sheet.all_of(field)}
        self.columns = list(self._types)
        self._number = numbers_of(sheet, [*blotter.numeric_columns, *self.columns]).read
        self._unit_columns = {at: self._unit_column(at) for at in self.columns}
        self._cells = cells_at([*self.columns, *(at for at in self._unit_columns.values() if at is not None)])
        self._known: dict[object, RowCharges] = {}
        # Equal notes are one object, so that the reader of fills can compare them by identity.
        self._notes: dict[tuple[tuple[str, int], ...], ChargeNotes] = {}
        self._header_units = {at: unit_in(sheet.header.cells[at]) for at in self.columns}
        self._bound = INPUT_BOUND // max(1, len(self.columns))
        self._sign = 1 if sheet.source.is_fix_log else 0
        # `Total Fees` may or may not include the column beside it.
        totals = [at for at in self.columns if "total" in word(sheet.header.cells[at])]
        self._total = None
        if totals and len(self.columns) > 1 and sheet.candidates[self._types[totals[0]]][0].rank != CHOSEN:
            self._total = totals[0]

    def read(self, row: SheetRow) -> RowCharges:
        if (charged := self._known.get(cells := self._cells(row.cells))) is None:
            charged = self._read(row)
            if len(self._known) >= _MOST_KEPT:
                self._known.clear()
            if self._sheet.source.separator:
                self._known[cells] = charged
        return charged

    def keep_notes(self, row: SheetRow, group: RowGroup, notes: ChargeNotes) -> None:
        sheet = self._sheet
        for unit, at in notes.units:
            group.charged_in.setdefault(unit, (sheet.place(row.number, at), sheet.column_flag(IGNORE, at)))
        if notes.unreadable and not group.charges_doubt:
            why, at = notes.unreadable
            group.charges_doubt = f"{why}; leave that charge out with {sheet.column_flag(IGNORE, at)}"

    def _read(self, row: SheetRow) -> RowCharges:
        sheet, cells = self._sheet, row.cells
        sums: dict[str, Fixed] = {}
        units: tuple[tuple[str, int], ...] = ()
        unreadable = None
        for at, name in self._types.items():
            try:
                if (text := cells[at]) in EMPTY_CELLS or not (amount := self._number(row, at)):
                    continue
                if abs(amount) >= self._bound:
                    raise sheet.failure(row.number, at, "is too large")
            except Failure as failure:
                unreadable = unreadable or (str(failure), at)
                continue
            sums[name] = sums.get(name, 0) + amount * (self._sign or self._sign_of_a_cost(amount))
            if not text.lstrip("-").replace(".", "").isdigit() and (own := number_and_unit(text)[1]):
                units += ((currency_code(own), at),)
            beside = self._unit_columns[at]
            unit = self._header_units[at] if beside is None else cells[beside]
            if unit:
                units += ((currency_code(unit), at),)
            if at == self._total:
                unreadable = f"{sheet.place(row.number, at)} may include the other charges", at
        if unreadable:
            notes = ChargeNotes(units, unreadable)
        else:
            notes = self._notes.get(units) or self._notes.setdefault(units, ChargeNotes(units))
        # A fee may be new on every row, and this takes half the time of the constructors.
        charges = tuple([tuple.__new__(Charge, item) for item in sums.items()])
        return tuple.__new__(RowCharges, (charges, abs(sum(sums.values())), notes))

    def _unit_column(self, column: int) -> int | None:
        """Finds the column with a charge's currency: the one after it, or else the sheet's only such one."""
        sheet, header = self._sheet, self._sheet.header.cells
        named = [at for at in sheet.others if _CURRENCY_OF_A_CHARGE.match(spaced(header[at]))]
        after = column + 1
        if after in sheet.others and (codes := set(sheet.values(after))) and not header[after]:
            return after if all(map(is_currency, codes)) else None
        if after in named:
            return after
        if len(named) != 1:
            return None
        follows_another_charge = named[0] - 1 in self._types and len(self.columns) > 1
        return None if follows_another_charge else named[0]

    def _sign_of_a_cost(self, first: Fixed) -> int:
        """Decides whether the sheet writes a cost as positive, or as negative like cash that goes out.

        The sign of the sample's total decides, since rebates are taken to be the lesser part.
        """
        total = 0
        for at in self.columns:
            for text in self._sheet.values(at):
                with suppress(ValueError):
                    total += next(iter(number_readings(text).values()))
        self._sign = -1 if (total or first) < 0 else 1
        self._sheet.costs_are_negative = self._sign < 0
        return self._sign
