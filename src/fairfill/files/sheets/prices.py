"""Reads a sheet's prices, which may be fractions and may carry a currency."""

from fairfill.engine.decimals import Fixed, to_text
from fairfill.files.sheets.blotter import Blotter, RowGroup
from fairfill.files.sheets.columns import unit_in
from fairfill.files.sheets.layout import currency_code
from fairfill.files.sheets.numerals import fractions_of, number_and_unit, number_readings
from fairfill.files.sheets.rows import SheetRow
from fairfill.files.sheets.words import is_currency
from fairfill.schemas.errors import quoted


class PriceReader:
    def __init__(self, blotter: Blotter) -> None:
        self._blotter = blotter
        self._sheet = sheet = blotter.sheet
        self._at = sheet.columns["price"]
        self._format = sheet.layout.price_format
        self._header_unit = unit_in(sheet.header.cells[self._at])
        self._groups_thousands: bool | None = None

    def read(self, row: SheetRow) -> tuple[Fixed, str]:
        """Returns the price in a cell that is not empty, and the sign or the code beside it, if any."""
        text = row.cells[self._at]
        self._blotter.note_hidden_digits(row, self._at)
        is_plain = text.replace(".", "").isdigit()
        if not is_plain and self._format in (None, "cash"):
            self._refuse_a_fraction(row, text)
        price = self._blotter.read(row, self._at)
        assert price is not None
        unit = "" if is_plain else number_and_unit(text)[1]
        if unit.isalnum() and not is_currency(unit):
            raise self._sheet.not_a_number(row, self._at)
        if len(text) > 14 and not _is_exact(text):
            self._blotter.note(row, "a price with more than 12 decimal places, which is rounded to 12")
        return abs(price) if self._format == "cash" else price, unit

    def keep_unit(self, row: SheetRow, group: RowGroup, unit: str) -> None:
        if self._header_unit:
            group.units.setdefault(self._header_unit, self._sheet.place(self._sheet.header.number, self._at))
        if unit:
            group.units.setdefault(currency_code(unit), self._sheet.place(row.number, self._at))

    def _refuse_a_fraction(self, row: SheetRow, text: str) -> None:
        """Refuses a price that could be a fraction, since no flag has said what kind it is.

        The Swiss group thousands with an apostrophe, so 112'165 is a number too.
        """
        readings = {} if _is_swiss(text) else fractions_of(text)
        if readings and _is_number(text):
            if self._groups_thousands is None:
                self._groups_thousands = any(_is_swiss(one.cells[self._at]) for one in self._sheet.ahead())
            if self._groups_thousands:
                return
            readings["decimal"] = number_readings(text)["point"]
        if readings:
            meanings = " or ".join(
                f"{to_text(value)} (--price-format {name})" for name, value in readings.items()
            )
            raise self._sheet.failure(row.number, self._at, f"{quoted(text)} could be {meanings}; say which")
        if self._groups_thousands is None and _is_swiss(text):
            self._groups_thousands = True


def _is_swiss(text: str) -> bool:
    """Tells whether the text has an apostrophe that can only be between thousands."""
    return ("'" in text or "’" in text) and _is_number(text) and not fractions_of(text)


def _is_number(text: str, *, rounded: bool = True) -> bool:
    try:
        number_readings(text, rounded=rounded)
    except ValueError:
        return False
    return True


def _is_exact(text: str) -> bool:
    return _is_number(text, rounded=False) or not _is_number(text)
