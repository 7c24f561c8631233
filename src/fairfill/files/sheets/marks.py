"""Reads a sheet of marks: the price at which to value each product on each trade date."""

from fairfill.engine.decimals import Fixed, to_text
from fairfill.files.encodings import TextFile
from fairfill.files.messages import Failure
from fairfill.files.sheets.column_map import Claims
from fairfill.files.sheets.headers import is_total, unit_in
from fairfill.files.sheets.layout import Layout
from fairfill.files.sheets.notation import dates_of, numbers_of
from fairfill.files.sheets.numerals import fractions_of
from fairfill.files.sheets.rows import EMPTY_CELLS, SheetRow
from fairfill.files.sheets.table import NEEDED, Table
from fairfill.schemas.errors import quoted
from fairfill.schemas.values import undecodable


def read_marks(path: str, layout: Layout) -> dict[tuple[str, str, str], Fixed]:
    """Gives each price by its product, its trade date and its currency, which may be empty."""
    table = Table(TextFile(path, layout.encoding), "marks", layout)
    claims = Claims(table)
    claims.settle()
    _, day_at, price_at = needed = [claims.need(field) for field in NEEDED["marks"]]
    prices, dates = numbers_of(table, [price_at], price_at), dates_of(table, [day_at])
    currency_at = claims.best("currency")
    marks: dict[tuple[str, str, str], Fixed] = {}
    for row in table.rows:
        product, day, price = (row.cells[at] for at in needed)
        if price in EMPTY_CELLS or is_total(day) or (is_total(product) and not day):
            continue
        _check(table, row, needed)
        currency = unit_in(table.header.cells[price_at]) if currency_at is None else row.cells[currency_at]
        key, mark = (product, dates.read(row, day_at) or "", currency), prices.read(row, price_at) or 0
        if marks.setdefault(key, mark) != mark:
            fault = f"{quoted(product)} already has the mark {to_text(marks[key])} on {key[1]}"
            raise table.failure(row.number, price_at, fault)
    if not marks:
        raise Failure(f"{table.name} has no marks")
    return marks


def _check(table: Table, row: SheetRow, needed: list[int]) -> None:
    for at in needed:
        if fault := undecodable(row.cells[at]) if row.cells[at] else "is empty":
            raise table.failure(row.number, at, fault)
    if fractions_of(price := row.cells[needed[-1]]):
        fault = f"{quoted(price)} could be a price in fractions; write it as a plain decimal"
        raise table.failure(row.number, needed[-1], fault)
