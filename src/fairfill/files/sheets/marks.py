"""Reads a sheet of marks: the price at which to value each product on each trade date."""

from fairfill.engine.decimals import Fixed, to_text
from fairfill.files.messages import Failure
from fairfill.files.sheets.columns import FILLS, HeaderMatch, HeaderNames, field_of, is_total, unit_in
from fairfill.files.sheets.layout import Layout
from fairfill.files.sheets.notation import dates_of, numbers_of
from fairfill.files.sheets.numerals import fractions_of
from fairfill.files.sheets.rows import EMPTY_CELLS, SheetRow
from fairfill.files.sheets.sheet import Sheet
from fairfill.schemas.errors import quoted
from fairfill.schemas.values import undecodable

_HEADERS: HeaderNames = {
    "product": FILLS["product"],
    "trade_date": FILLS["trade_date"],
    "price": ("price px", "mark markprice", "settlementprice settleprice", "close closeprice closingprice"),
    "currency": FILLS["currency"],
}
_NEEDED = ("product", "trade_date", "price")


class _MarksSheet(Sheet):
    def _fields(self, header: list[str]) -> list[HeaderMatch | None]:
        return [field_of(cell, _HEADERS) if cell else None for cell in header]

    def _suits(self, header: list[str]) -> bool:
        return {found.field for found in self._fields(header) if found} >= set(_NEEDED)


def read_marks(path: str, layout: Layout) -> dict[tuple[str, str, str], Fixed]:
    """Gives each price by its product, its trade date and its currency, which may be empty."""
    sheet = _opened(path, layout)
    at = sheet.columns
    prices, dates = numbers_of(sheet, [at["price"]]), dates_of(sheet, [at["trade_date"]])
    marks: dict[tuple[str, str, str], Fixed] = {}
    for row in sheet.rows():
        if _is_no_mark(sheet, row):
            continue
        _check(sheet, row)
        price, day = prices.read(row, at["price"]), dates.read(row, at["trade_date"])
        assert price is not None
        assert day is not None
        currency = row.cells[at["currency"]] if "currency" in at else unit_in(sheet.header.cells[at["price"]])
        product = row.cells[at["product"]]
        key = product, day, currency
        if marks.setdefault(key, price) != price:
            fault = f"{quoted(product)} already has the mark {to_text(marks[key])} on {day}"
            raise sheet.failure(row.number, at["price"], fault)
    if not marks:
        raise Failure(f"{sheet.name} has no marks")
    return marks


def _opened(path: str, layout: Layout) -> Sheet:
    sheet = _MarksSheet(path, "marks", layout)
    sheet.assign_columns()
    for field in _NEEDED:
        claims = sheet.candidates.get(field, [])
        if not claims:
            raise sheet.failure(sheet.header.number, None, f"no {field} column among {sheet.headers()}")
        if len(claims) > 1 and claims[0].rank == claims[1].rank:
            titles = " and ".join(sheet.title(claim.column) for claim in claims[:2])
            raise sheet.failure(sheet.header.number, None, f"columns {titles} could each be the {field}")
    return sheet


def _is_no_mark(sheet: Sheet, row: SheetRow) -> bool:
    """Tells a product with no price, a note or a total from a mark."""
    product, day, price = (row.cells[sheet.columns[field]] for field in _NEEDED)
    return price in EMPTY_CELLS or is_total(day) or (is_total(product) and not day)


def _check(sheet: Sheet, row: SheetRow) -> None:
    for field in _NEEDED:
        column = sheet.columns[field]
        if fault := undecodable(row.cells[column]) if row.cells[column] else "is empty":
            raise sheet.failure(row.number, column, fault)
    price = row.cells[sheet.columns["price"]]
    if fractions_of(price):
        fault = f"{quoted(price)} could be a price in fractions; write it as a plain decimal"
        raise sheet.failure(row.number, sheet.columns["price"], fault)
