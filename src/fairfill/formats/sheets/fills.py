"""Fills from a sheet."""

from collections.abc import Mapping

from fairfill.formats.sheets.blotter import Blotter, Reading
from fairfill.formats.sheets.columns import TRADE_WORDS, folded, has_total, word
from fairfill.formats.sheets.sheet import Row, Sheet
from fairfill.schemas.errors import Refusal, quoted
from fairfill.schemas.events import FillEvent
from fairfill.schemas.stated import NO_AMENDMENTS, UNNAMED


def read_fills(sheet: Sheet, reading: Reading, spellings: Mapping[tuple[str, str], str]) -> Blotter:
    """`spellings` has the orders' ids by (field, folded id), for fills that write them in another case."""
    sheet.need("quantity", "price")
    sheet.warn_of_unread(sheet.others)
    columns = sheet.columns
    quantity_at, price_at, exec_at = columns["quantity"], columns["price"], columns.get("exec_id")
    product_at = columns.get("product")
    may_amend = bool(columns.keys() & {"kind", "ref_exec_id"})
    blotter = Blotter(sheet, reading, [quantity_at], spellings)
    for row in blotter.rows():
        cells = row.cells
        # There is a company called Total: a row with a price and an ordered product is a fill.
        ordered = product_at is not None and ("product", folded(cells[product_at])) in spellings
        if (not cells[price_at] or (not ordered and has_total(cells))) and blotter.is_totals(row):
            continue
        if may_amend:
            _refuse_amendment(sheet, row)
        quantity, price = blotter.amount(row, quantity_at), blotter.number(row, price_at)
        if quantity == 0:
            blotter.note(row, "a fill of nothing, which is left out")
            continue
        if quantity is None or price is None:
            raise sheet.failure(row.number, quantity_at if quantity is None else price_at, "is empty")
        block = blotter.group(row, quantity_at, quantity < 0).block
        exec_id = "" if exec_at is None else blotter.id(row, exec_at)
        repeats = block.repeats
        try:
            block.add_fill(FillEvent(UNNAMED, exec_id, abs(quantity), price))
        except Refusal as refusal:
            raise blotter.failure(row, refusal) from None
        if block.repeats > repeats:
            blotter.note(row, "a repeat of an earlier fill and its exec_id, which counts once")
    return blotter


def _refuse_amendment(sheet: Sheet, row: Row) -> None:
    for name, harmless in (("kind", TRADE_WORDS), ("ref_exec_id", ("",))):
        at = sheet.columns.get(name)
        if at is not None and word(row.cells[at]) not in harmless:
            raise sheet.failure(row.number, at, f"{quoted(row.cells[at])} is no plain trade; {NO_AMENDMENTS}")
