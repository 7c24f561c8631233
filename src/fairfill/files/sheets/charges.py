"""Reads a row's commissions, fees and accrued interest. One that is in doubt costs a block only its money."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

from fairfill.engine.decimals import INPUT_BOUND, Fixed
from fairfill.engine.money import Charge
from fairfill.files.messages import Failure
from fairfill.files.sheets.headers import CHARGES, IGNORE, unit_in, word
from fairfill.files.sheets.notation import numbers_of
from fairfill.files.sheets.numerals import any_number, number_and_unit
from fairfill.files.sheets.rows import EMPTY_CELLS, SheetRow
from fairfill.files.sheets.sheet import Sheet
from fairfill.files.sheets.words import currency_code, may_be_one_currency


@dataclass(slots=True, eq=False)
class RowCharges:
    """Rows that are charged alike share one of these, so it is never changed."""

    charges: tuple[Charge, ...]  # There is one of each type, and a cost is positive.
    total: Fixed
    accrued: Fixed | None
    amounts: dict[int, Fixed]  # These are the charges by their columns.
    units: tuple[tuple[str, int], ...]  # Each currency sign or code comes with its column.
    doubt: str  # This says why the row's money is not known.
    is_plain: bool  # The row's columns have only costs, with no rebate and no interest.


_NO_CHARGES = RowCharges((), 0, None, {}, (), "", is_plain=True)


@lru_cache(maxsize=1 << 12)
def with_hidden(charged: RowCharges, hidden: Fixed) -> RowCharges:
    """Adds the charge that only a row's net shows. That net has settled any doubt."""
    charges = (*charged.charges, tuple.__new__(Charge, ("other", hidden)))
    total, accrued = charged.total + hidden, charged.accrued and abs(charged.accrued)
    return RowCharges(charges, total, accrued, charged.amounts, charged.units, "", charged.is_plain)


class ChargeReader:
    def __init__(self, sheet: Sheet) -> None:
        table, columns = sheet.table, sheet.columns
        self._table, self._types = table, columns.fields
        charges, currencies = columns.all_of(*CHARGES), columns.all_of("fee_currency")
        self.columns = columns.all_of("commission") + columns.all_of("fee") + columns.all_of("accrued")
        self._number = numbers_of(table, [*sheet.numeric_columns, *self.columns]).read
        self._read_columns, self._known = self.columns + currencies, dict[object, RowCharges]()
        self._header_units = {at: unit_in(table.header.cells[at]) for at in self.columns}
        # A column of currencies is of the charge before it. If it follows none, it is of them all.
        shared = [at for at in currencies if at - 1 not in charges]
        self._unit_columns = dict.fromkeys(charges, shared[0]) if len(shared) == 1 else {}
        self._unit_columns |= {at - 1: at for at in currencies if at - 1 in charges}
        # `Total Fees` may or may not include the column beside it.
        self._totals = [at for at in charges if "total" in word(table.header.cells[at])]
        # A sheet may write costs as negative, like cash that goes out. Rebates are the lesser part.
        cells = (row.cells[at] for row in table.rows for at in charges)
        written = (amount for cell in cells if cell and (amount := any_number(cell)))
        self.sign = -1 if sum(amount for amount, _ in zip(written, range(1000), strict=False)) < 0 else 1

    def read(self, rows: list[SheetRow]) -> list[RowCharges]:
        if not self.columns:
            return [_NO_CHARGES] * len(rows)
        return self._table.read_each(rows, self._read_columns, self._read, self._known)

    def making(self, charged: RowCharges, is_met: Callable[[Fixed, Fixed], bool]) -> RowCharges | None:
        """Returns the row's charges with whichever signs make their total and the interest fit."""
        amounts = charged.amounts
        readings = [amounts, {at: -amounts[at] for at in amounts}]
        if len(amounts) > 1:
            readings.append({at: abs(amounts[at]) for at in amounts})
            readings += [{at: amounts[at]} for at in self._totals if at in amounts]
        for accrued in (charged.accrued, -charged.accrued) if charged.accrued else (None,):
            for signed in readings:
                if is_met(sum(signed.values()), accrued or 0):
                    return self._charges(signed, accrued, charged.units, "")
        return None

    def doubt(self, rows: list[SheetRow], charges: list[RowCharges], currency: str) -> str:
        """Says why the money of a block in this currency is not known, or returns an empty string."""
        for row, charged in zip(rows, charges, strict=True):
            for unit, at in charged.units:
                if unit != currency and not may_be_one_currency(unit, currency):
                    return self._advised(
                        f"{self._table.place(row.number, at)} is in {unit}, not {currency}", at
                    )
            if charged.doubt:
                return charged.doubt
        return ""

    def _read(self, row: SheetRow) -> RowCharges:
        table, amounts, doubt = self._table, dict[int, Fixed](), ""
        units: tuple[tuple[str, int], ...] = ()
        for at in self.columns:
            try:
                if (text := row.cells[at]) in EMPTY_CELLS or not (amount := self._number(row, at)):
                    continue
                if abs(amount) * len(self.columns) >= INPUT_BOUND:
                    raise table.failure(row.number, at, "is too large")
            except Failure as failure:
                doubt = doubt or self._advised(str(failure), at)
                continue
            amounts[at] = amount * self.sign
            own = "" if text.lstrip("-").replace(".", "").isdigit() else number_and_unit(text)[1]
            beside = row.cells[self._unit_columns[at]] if at in self._unit_columns else self._header_units[at]
            if own or beside:
                units += tuple((currency_code(unit), at) for unit in (own, beside) if unit)
        accrued = amounts.pop(at, 0) * self.sign or None if self._types[at] == "accrued" else None
        if self._totals and len(amounts) > 1 and (at := self._totals[0]) in amounts:
            others = " ".join(table.column_flag(IGNORE, other) for other in amounts if other != at)
            doubt = f"{table.place(row.number, at)} may include the other charges; if so, give {others}"
        if accrued and accrued < 0:
            doubt = f"{table.place(row.number)} has negative accrued interest, and no net to confirm that"
        return self._charges(amounts, accrued, units, doubt)

    def _charges(
        self, amounts: dict[int, Fixed], accrued: Fixed | None, units: tuple[tuple[str, int], ...], doubt: str
    ) -> RowCharges:
        sums: dict[str, Fixed] = {}
        for at, amount in amounts.items():
            sums[self._types[at]] = sums.get(self._types[at], 0) + amount
        # A fee may be new on every row, and this takes half the time of the constructor.
        charges = tuple([tuple.__new__(Charge, item) for item in sums.items()])
        is_plain = not accrued and min([0, *amounts.values()]) == 0
        return RowCharges(charges, sum(sums.values()), accrued, amounts, units, doubt, is_plain)

    def _advised(self, why: str, column: int) -> str:
        return f"{why}; if that is not to be booked, give {self._table.column_flag(IGNORE, column)}"
