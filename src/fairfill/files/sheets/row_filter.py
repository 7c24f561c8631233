"""Tells a statement's trades from its other rows: totals, cash, footers and orders that never filled."""

import re
from collections.abc import Container

from fairfill.files.sheets.headers import CHARGES, VALUES, folded, has_total
from fairfill.files.sheets.kinds import Kinds
from fairfill.files.sheets.numerals import any_number
from fairfill.files.sheets.rows import SheetRow
from fairfill.files.sheets.sheet import Sheet
from fairfill.files.sheets.words import is_unstated

_FIGURE = re.compile(r"[^\s1-9]*( [^\s1-9]*)?[1-9]\S*( \S+)?")
_PROSE = re.compile(r"[^\W\d] [^\W\d]|:$")
_SUM = re.compile(r"[-+($€£¥]*[0-9][0-9.,]*\)?")
_ROW_IN_ONE_CELL = re.compile(r"[,;\t|] ?[-+]?[0-9][0-9.]*[,;\t|] ?[-+$]?[0-9]")


def trades_of(sheet: Sheet, ordered: Container[str]) -> list[SheetRow]:
    """Returns the rows that are trades and stand. `ordered` has the folded product of each order."""
    table, kinds, product_at = sheet.table, Kinds(sheet), sheet.columns.get("product")
    odd = doubted = kinds.doubted_rows()
    for at in sheet.columns.all_of("quantity", "price"):
        odd = odd | table.rows_with(
            at, {cell for cell in table.distinct(at) if not _FIGURE.fullmatch(cell[:100])}
        )
    # There is a company called Total: a row with a price and an ordered product is a fill.
    products = set() if product_at is None else table.distinct(product_at)
    known = {product for product in products if folded(product) in ordered}
    trades: list[SheetRow] = []
    for row in table.rows:
        is_ordered = product_at is not None and row.cells[product_at] in known
        if row.number in odd or (not is_ordered and has_total(row.cells)):
            if _is_totals(sheet, row, trades, is_ordered=is_ordered):
                continue
            if why := _why_no_trade(sheet, kinds, row, is_ordered=is_ordered):
                sheet.table.note(row.number, why)
                sheet.table.has_left_out |= bool(any_number(sheet.cell(row, "quantity")))
                continue
        trades.append(row)
    return kinds.standing(trades, doubted)


def _is_totals(sheet: Sheet, row: SheetRow, above: list[SheetRow], *, is_ordered: bool) -> bool:
    if _is_text(sheet, row) or (is_ordered and not is_unstated(sheet.cell(row, "price"))):
        return False
    # Where fills have only figures, one that lacks its price looks like a total, so a label is needed.
    sums = sheet.columns.all_of(*CHARGES, *VALUES, "accrued")
    figures = sheet.columns.all_of("quantity", "price") + sums
    has_words = any(cell for last in above[-1:] for at, cell in enumerate(last.cells) if at not in figures)
    return (has_words or has_total(row.cells)) and sheet.is_totals(row, above, sums)


def _why_no_trade(sheet: Sheet, kinds: Kinds, row: SheetRow, *, is_ordered: bool) -> str | None:
    """Says why a row is no trade, or returns None. A likely trade that lacks a figure is refused."""
    table, side = sheet.table, sheet.cell(row, "side")
    lacking = [sheet.columns[name] for name in ("quantity", "price") if is_unstated(sheet.cell(row, name))]
    has_side = bool(table.side_of(side))
    if not (is_ordered or has_side) and _is_text(sheet, row):
        return "a line of text, which is left out"
    why = kinds.why_no_trade(row, is_priced=not lacking)
    if any_number(sheet.cell(row, "quantity")) == 0:
        return "a fill of nothing, which is left out"
    if why or not lacking:
        return why
    is_unpriced = sheet.columns["price"] in lacking
    if is_unpriced and not has_side and _is_cash_or_footer(sheet, row, is_ordered=is_ordered):
        return "a row with no price, and neither a buy nor a sell, is left out"
    cell = row.cells[lacking[0]]
    advice = f"if this is no fill, leave such rows out with {table.where_flag(lacking[0], cell)}"
    raise table.failure(row.number, lacking[0], f"is {cell or 'empty'}; {advice}")


def _is_text(sheet: Sheet, row: SheetRow) -> bool:
    """Tells whether a row has words where its figures would be, as a sentence with commas in it does."""
    written = [cell for name in ("quantity", "price") if not is_unstated(cell := sheet.cell(row, name))]
    return bool(written) and not any(re.search("[0-9#]", cell) for cell in written if len(cell.split()) < 3)


def _is_cash_or_footer(sheet: Sheet, row: SheetRow, *, is_ordered: bool) -> bool:
    """Tells a row with no price and no side from a fill that was cut short or has slipped into one cell."""
    columns, side, quantity = sheet.columns, sheet.cell(row, "side"), sheet.cell(row, "quantity")
    written = [cell for cell in row.cells if not is_unstated(cell)]
    if side and not (side[0].isdigit() or "buy".startswith(side.lower()) or "sell".startswith(side.lower())):
        return True
    if is_ordered:
        return is_unstated(quantity) and any(row.cells[at] for at in columns.all_of(*VALUES))
    if not is_unstated(quantity):
        return "side" in columns and any(map(_PROSE.search, written))
    if written == row.cells[:1]:
        return not _ROW_IN_ONE_CELL.search(written[0]) and any(map(str.isalpha, written[0]))
    has_sum_or_prose = any(_SUM.fullmatch(cell) or _PROSE.search(cell) for cell in written)
    return has_sum_or_prose or len(written) < 2 or bool(quantity)
