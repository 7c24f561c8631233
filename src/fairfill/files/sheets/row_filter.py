"""Tells a statement's fills from its other rows: totals, cash, notices and orders that never filled."""

import re
from contextlib import suppress

from fairfill.engine.decimals import Fixed
from fairfill.files.sheets.amendment_check import AmendmentCheck
from fairfill.files.sheets.blotter import Blotter
from fairfill.files.sheets.columns import REPEATABLE, folded, has_total
from fairfill.files.sheets.numerals import number_readings
from fairfill.files.sheets.rows import EMPTY_CELLS, SheetRow
from fairfill.files.sheets.status_check import StatusCheck
from fairfill.files.sheets.words import side_of

_PROSE_OR_SUM = re.compile(r"[^\W\d] [^\W\d]|:$|^[-+($€£¥]*[0-9][0-9.,]*\)?$")
_ROW_IN_ONE_CELL = re.compile(r"[,;\t|] ?[-+]?[0-9][0-9.]*[,;\t|] ?[-+$]?[0-9]")


class RowFilter:
    def __init__(
        self,
        blotter: Blotter,
        status_check: StatusCheck,
        amendment_check: AmendmentCheck,
        ordered: set[tuple[str, str]],
    ) -> None:
        """Takes the sheet's checks, and in `ordered` the side and the folded product of each order."""
        self._blotter, self._status_check, self._amendment_check, self._ordered = (
            blotter,
            status_check,
            amendment_check,
            ordered,
        )
        self._sheet = sheet = blotter.sheet
        self._products = {product for _, product in ordered if product}
        self._quantity_at, self._price_at = sheet.columns["quantity"], sheet.columns["price"]
        self._product_at, self._side_at = sheet.columns.get("product"), sheet.columns.get("side")
        self._sums = [at for field in REPEATABLE for _, at in sheet.candidates.get(field, ())]
        self._has_products = self._product_at is not None and bool(sheet.values(self._product_at))
        # Each row that has no product waits here, as its number, its side and its price.
        self._unnamed: list[tuple[int, str, Fixed]] = []
        self._last: SheetRow | None = None  # This is the last row that was found to be a fill.

    def is_ordered(self, row: SheetRow) -> bool:
        return self._product_at is not None and folded(row.cells[self._product_at]) in self._products

    def is_fill(self, row: SheetRow) -> bool:
        """Tells whether a row is a fill, and notes why not. A likely fill that lacks a figure is refused."""
        cells = row.cells
        quantity, price = cells[self._quantity_at], cells[self._price_at]
        lacking = [at for at in (self._quantity_at, self._price_at) if cells[at] in EMPTY_CELLS]
        is_ordered = self.is_ordered(row)
        side = "" if self._side_at is None else cells[self._side_at]
        is_trade_like = is_ordered or bool(side_of(side))
        if not is_trade_like and _is_notice(cells, quantity, price):
            return self._leave_out(row, "a line of text, which is left out")
        # There is a company called Total: a row with a price and an ordered product is a fill.
        if (price in EMPTY_CELLS or (not is_ordered and has_total(cells))) and self._is_totals(row):
            return False
        self._amendment_check.refuse_marked(row)
        if _is_zero(quantity):
            return self._leave_out(row, "a fill of nothing, which is left out")
        if why := self._status_check.why_no_fill(row, is_priced=not lacking):
            return self._leave_out(row, why)
        if not lacking:
            self._last = row
            return True
        if side and price in EMPTY_CELLS and not _may_be_a_side(side):
            return self._leave_out(row, "a row with no price, and neither a buy nor a sell, is left out")
        if len(lacking) == 2 and not is_trade_like and _is_cash_or_title(cells):
            return self._leave_out(row, "a row with no quantity and no price, which is left out")
        remedy = self._sheet.where_flag(lacking[0], cells[lacking[0]])
        fault = f"is empty; if this is no fill, leave such rows out with {remedy}"
        raise self._sheet.failure(row.number, lacking[0], fault)

    def _is_totals(self, row: SheetRow) -> bool:
        """Tells whether a row is a total.

        Where fills have only figures, one that lacks its price looks like a total, so a label is needed.
        """
        figures = (self._quantity_at, self._price_at, *self._sums)
        has_more = self._last and any(cell for at, cell in enumerate(self._last.cells) if at not in figures)
        return self._blotter.is_totals(row, self._sums, needs_label=not has_more)

    def _leave_out(self, row: SheetRow, why: str) -> bool:
        self._blotter.note(row, why)
        quantity = row.cells[self._quantity_at]
        if quantity not in EMPTY_CELLS and not _is_zero(quantity):
            self._sheet.left_out += 1
        return False

    def defers(self, row: SheetRow, price: Fixed) -> bool:
        """Sets a row aside for `finish` if it has no product, and tells whether it did."""
        if not self._has_products or row.cells[self._product_at or 0]:
            return False
        side = None if self._side_at is None else side_of(row.cells[self._side_at])
        self._unnamed.append((row.number, side or "", price))
        return True

    def finish(self) -> None:
        """Leaves out each row with no product, such as a currency conversion, unless it could be a fill."""
        at = self._product_at or 0
        spans = {side: self._span_of_prices(side) for side in {side for _, side, _ in self._unnamed}}
        for number, side, price in self._unnamed:
            span = spans[side]
            if span is None or (span and min(span) <= price * 2 and price <= max(span) * 2):
                remedy = f"if this is no fill, leave such rows out with {self._sheet.where_flag(at, '')}"
                raise self._sheet.failure(number, at, f"is empty; {remedy}")
            self._blotter.note(
                SheetRow(number, []), "a row with no product, which fits no order and is left out"
            )

    def _span_of_prices(self, side: str) -> list[Fixed] | None:
        """Returns the least and the greatest price of a side's ordered products, or None if any could be."""
        filled: dict[str, list[Fixed]] = {}
        for key, group in self._blotter.groups.items():
            filled.setdefault(folded(key.product), []).extend(group.block.levels)
        # The first letter is compared so that a short sale counts as a sale.
        products = {product for own, product in self._ordered if not (side and own) or own[0] == side[0]}
        prices = [price for product in products for price in filled.get(product, ())]
        if not (self._ordered and products <= filled.keys()) or min(prices, default=1) <= 0:
            return None
        return [min(prices), max(prices)] if prices else []


def _may_be_a_side(text: str) -> bool:
    """Tells whether a cell is a side, or could be the start of one in a file that was cut short."""
    return (
        bool(side_of(text)) or text[0].isdigit() or any(s.startswith(text.lower()) for s in ("buy", "sell"))
    )


def _is_cash_or_title(cells: list[str]) -> bool:
    """Tells a cash row or a title from a fill that was cut short or has slipped into one cell."""
    written = [cell for cell in cells if cell]
    if written == cells[:1]:
        return not _ROW_IN_ONE_CELL.search(written[0]) and any(map(str.isalpha, written[0]))
    return len(written) == 1 or any(map(_PROSE_OR_SUM.search, written))


def _is_zero(text: str) -> bool:
    with suppress(ValueError):
        return not any(number_readings(text).values())
    return False


def _is_notice(cells: list[str], quantity: str, price: str) -> bool:
    """Tells whether a row is a sentence, which its own commas may have spread over the columns."""
    has_figure = any(
        letter.isdigit() for cell in (quantity, price) if len(cell.split()) < 3 for letter in cell
    )
    is_spread = any(cell.isalpha() or " " in cell for cell in (quantity, price))
    return is_spread and not has_figure and len(cells[0].split()) >= 3
