"""Fills from a sheet, which may be a statement with other rows among them."""

import hashlib
import re
from collections import Counter
from contextlib import suppress

from fairfill.engine.decimals import Fixed
from fairfill.formats.sheets.amendments import Amendments
from fairfill.formats.sheets.blotter import SIDE, Blotter, Group, Spelt
from fairfill.formats.sheets.columns import IGNORE, folded, has_total, spaced
from fairfill.formats.sheets.days import Days
from fairfill.formats.sheets.numerals import number_readings
from fairfill.formats.sheets.prices import Prices
from fairfill.formats.sheets.rows import Row
from fairfill.formats.sheets.screen import Screen
from fairfill.formats.sheets.sheet import ADOPTED, CHOSEN, Sheet
from fairfill.formats.sheets.survey import survey_fills
from fairfill.formats.sheets.words import side_of
from fairfill.formats.sheets.worth import Worth
from fairfill.schemas.errors import Refusal, quoted
from fairfill.schemas.events import FillEvent
from fairfill.schemas.stated import UNNAMED

_NOTHING = frozenset(("", "-", "--", "–", "—"))
_MOST_JUDGED = 1 << 16
_FILLED_SO_FAR = re.compile(
    r"(?=.*\b(cum\w*|filled|executed|done|dealt)\b)(?=.*\b(qty|quantity|shares|size|vol\w*)\b)|(done|dealt)$"
)
_PROSE_OR_SUM = re.compile(r"[^\W\d] [^\W\d]|:$|^[-+($€£¥]*[0-9][0-9.,]*\)?$")
_ROW_IN_ONE_CELL = re.compile(r"[,;\t|] ?[-+]?[0-9][0-9.]*[,;\t|] ?[-+$]?[0-9]")


def read_fills(sheet: Sheet, orders: Blotter | None, spelt: Spelt, *, name_fills: bool = False) -> Blotter:
    """With `name_fills`, a fill that has no exec_id is given one."""
    return _Reader(sheet, orders, spelt, name_fills).read()


class _Reader:
    def __init__(self, sheet: Sheet, orders: Blotter | None, spelt: Spelt, name_fills: bool) -> None:
        self._sheet, self._orders = sheet, orders
        self._ordered = {(key[SIDE], folded(key[0])) for key in orders.groups} if orders else set()
        self._products = {product for _, product in self._ordered if product}
        survey_fills(sheet, self._products)
        if sheet.rank("side") == ADOPTED:
            # A column of buys and sells that is not called the side does not know of short sales.
            shorts = [product for side, product in self._ordered if side == "SELL_SHORT"]
            spelt = {
                **spelt,
                **{("SELL", one): "SELL_SHORT" for one in shorts if ("SELL", one) not in self._ordered},
            }
        columns = sheet.columns
        self._quantity_at, self._price_at = columns["quantity"], columns["price"]
        self._product_at, self._side_at = columns.get("product"), columns.get("side")
        self._exec_at = columns.get("exec_id")
        self._blotter = blotter = Blotter(sheet, [self._quantity_at], spelt)
        self._screen, self._prices, self._worth = Screen(blotter), Prices(blotter), Worth(blotter)
        self._amendments, self._days = Amendments(sheet), Days(sheet)
        self._sums = [
            at for field in ("value", "commission", "fee") for _, at in sheet.candidates.get(field, ())
        ]
        self._filled_so_far = [
            at for at in sheet.others if _FILLED_SO_FAR.match(spaced(sheet.header.cells[at]))
        ]
        if sheet.rank("quantity") == CHOSEN:
            self._filled_so_far = []
        self._has_products = self._product_at is not None and bool(sheet.values(self._product_at))
        self._unnamed: list[tuple[int, str, Fixed]] = []  # rows with no product, with their sides and prices
        self._last: Row | None = None  # fill
        self._named: Counter[tuple[Group, str]] | None = Counter() if name_fills else None

    def read(self) -> Blotter:
        blotter, screen, amendments = self._blotter, self._screen, self._amendments
        quantity_at, price_at = self._quantity_at, self._price_at
        judged: dict[
            object, bool
        ] = {}  # for the cells that make a row a fill, whether its product is ordered
        for row in blotter.rows():
            cells = row.cells
            is_ordered = judged.get(telling := screen.cells(cells))
            is_whole = cells[price_at] not in _NOTHING and cells[quantity_at] not in _NOTHING
            if is_ordered is None or not is_whole or (not is_ordered and has_total(cells)):
                if not self._is_fill(row):
                    continue
                if len(judged) >= _MOST_JUDGED:
                    judged.clear()
                judged[telling] = self._is_ordered(row)
            if amendments.is_needed:
                amendments.check(row)
            if quantity := blotter.amount(row, quantity_at):
                self._add(row, quantity)
            else:
                blotter.note(row, "a fill of nothing, which is left out")
        screen.finish()
        amendments.finish()
        self._days.finish(self._orders, blotter)
        self._leave_out_unnamed()
        blotter.finish()
        return blotter

    def _is_ordered(self, row: Row) -> bool:
        return self._product_at is not None and folded(row.cells[self._product_at]) in self._products

    def _is_fill(self, row: Row) -> bool:
        """Notes why not. A row that may be a fill and lacks a figure is refused."""
        cells = row.cells
        quantity, price = cells[self._quantity_at], cells[self._price_at]
        lacking = [at for at in (self._quantity_at, self._price_at) if cells[at] in _NOTHING]
        is_ordered = self._is_ordered(row)
        side = "" if self._side_at is None else cells[self._side_at]
        is_trade_like = is_ordered or bool(side_of(side))
        if not is_trade_like and _is_notice(cells, quantity, price):
            return self._leave_out(row, "a line of text, which is left out")
        # There is a company called Total: a row with a price and an ordered product is a fill.
        if (price in _NOTHING or (not is_ordered and has_total(cells))) and self._is_totals(row):
            return False
        if self._amendments.is_needed:
            self._amendments.refuse_marked(row)
        if _is_zero(quantity):
            return self._leave_out(row, "a fill of nothing, which is left out")
        if why := self._screen.why_no_fill(row, is_priced=not lacking):
            return self._leave_out(row, why)
        if not lacking:
            return True
        if side and price in _NOTHING and not _may_be_a_side(side):
            return self._leave_out(row, "a row with no price, and neither a buy nor a sell, is left out")
        if len(lacking) == 2 and not is_trade_like and _is_cash_or_title(cells):
            return self._leave_out(row, "a row with no quantity and no price, which is left out")
        remedy = self._sheet.where_flag(lacking[0], cells[lacking[0]])
        fault = f"is empty; if this is no fill, leave such rows out with {remedy}"
        raise self._sheet.failure(row.number, lacking[0], fault)

    def _is_totals(self, row: Row) -> bool:
        """Where fills have only figures, one that lacks its price looks like a total with no label."""
        figures = (self._quantity_at, self._price_at, *self._sums)
        has_more = self._last and any(cell for at, cell in enumerate(self._last.cells) if at not in figures)
        return self._blotter.is_totals(row, self._sums, needs_label=not has_more)

    def _leave_out(self, row: Row, why: str) -> bool:
        self._blotter.note(row, why)
        self._sheet.left_out += bool(row.cells[self._quantity_at]) and not _is_zero(
            row.cells[self._quantity_at]
        )
        return False

    def _add(self, row: Row, signed: Fixed) -> None:
        blotter, cells, quantity = self._blotter, row.cells, abs(signed)
        price, unit = self._prices.read(row)
        self._last = row
        if self._has_products and not cells[self._product_at or 0]:
            side = None if self._side_at is None else side_of(cells[self._side_at])
            self._unnamed.append((row.number, side or "", price))
            return
        group = blotter.group(row, self._quantity_at, signed < 0)
        kin = self._screen.kin(row, group, price)
        if unit and unit != group.unit[0]:
            self._keep_unit(row, group, unit)
        if self._filled_so_far:
            self._refuse_an_orders_quantity(row, quantity)
        if self._worth.columns:
            self._worth.check(row, group, quantity, price)
        if self._days.column is not None:
            self._days.keep(row, group)
        exec_id = "" if self._exec_at is None else blotter.id(row, self._exec_at)
        if self._named is not None and not exec_id:
            exec_id = self._made_id(row, group, quantity, price)
        block, fill = group.block, FillEvent(UNNAMED, exec_id, quantity, price)
        repeats = block.repeats
        try:
            block.add_fill(fill)
        except Refusal as refusal:
            if self._exec_at is not None and "listed before" in refusal.detail:
                remedy = f"; if both are fills, give {self._sheet.column_flag(IGNORE, self._exec_at)}"
                refusal.detail += remedy
            raise blotter.failure(row, refusal) from None
        if block.repeats > repeats:
            blotter.note(row, "a repeat of an earlier fill and its exec_id, which counts once")
        else:
            kin.fills.append(fill)

    def _keep_unit(self, row: Row, group: Group, unit: str) -> None:
        other, other_row = group.unit
        if other:
            fault = f"is in {unit}, but row {other_row} is in {other}, and a block has one currency"
            raise self._sheet.failure(
                row.number, self._price_at, f"{quoted(row.cells[self._price_at])} {fault}"
            )
        group.unit = unit, row.number

    def _refuse_an_orders_quantity(self, row: Row, quantity: Fixed) -> None:
        sheet, at = self._sheet, self._quantity_at
        for other in self._filled_so_far:
            with suppress(ValueError):
                if max(map(abs, number_readings(row.cells[other]).values())) < quantity:
                    raise sheet.failure(
                        row.number,
                        other,
                        f"is less than {sheet.title(at)}, which may be what was ordered; choose with "
                        f"{sheet.column_flag('quantity', other)} or {sheet.column_flag('quantity', at)}",
                    )

    def _made_id(self, row: Row, group: Group, quantity: Fixed, price: Fixed) -> str:
        """The same each time that the sheet is read, also once it has grown or been sorted."""
        assert self._named is not None
        sheet = self._sheet
        times = [
            row.cells[at]
            for at in sorted([*sheet.others, *sheet.asides])
            if "time" in sheet.header.cells[at].lower()
        ]
        digest = hashlib.sha256(ascii((quantity, price, times[:1])).encode()).hexdigest()[:16]
        self._named[group, digest] += 1
        self._blotter.note(
            row,
            "a fill with no exec_id is given one from its quantity, price and time; "
            "an equal fill of its block in another file would be taken for a repeat",
        )
        return f"{digest}-{self._named[group, digest]}"

    def _leave_out_unnamed(self) -> None:
        """A row with no product, such as a currency conversion, goes only if it can be no order's fill."""
        at = self._product_at or 0
        spans = {side: self._span_of_prices(side) for side in {side for _, side, _ in self._unnamed}}
        for number, side, price in self._unnamed:
            span = spans[side]
            if span is None or (span and min(span) <= price * 2 and price <= max(span) * 2):
                remedy = f"if this is no fill, leave such rows out with {self._sheet.where_flag(at, '')}"
                raise self._sheet.failure(number, at, f"is empty; {remedy}")
            self._blotter.note(Row(number, []), "a row with no product, which fits no order and is left out")

    def _span_of_prices(self, side: str) -> list[Fixed] | None:
        """The least and the greatest at which a side's orders were filled. None if any could be."""
        filled: dict[str, list[Fixed]] = {}
        for key, group in self._blotter.groups.items():
            filled.setdefault(folded(key[0]), []).extend(group.block.levels)
        products = {product for own, product in self._ordered if not (side and own) or own[0] == side[0]}
        prices = [price for product in products for price in filled.get(product, ())]
        if not (self._orders and products <= filled.keys()) or min(prices, default=1) <= 0:
            return None
        return [min(prices), max(prices)] if prices else []


def _may_be_a_side(text: str) -> bool:
    """Also where the file was cut short in the middle of it."""
    return (
        bool(side_of(text)) or text[0].isdigit() or any(s.startswith(text.lower()) for s in ("buy", "sell"))
    )


def _is_cash_or_title(cells: list[str]) -> bool:
    """Unlike the start of a fill that was cut short, or a whole fill that has slipped into one cell."""
    written = [cell for cell in cells if cell]
    if written == cells[:1]:
        return not _ROW_IN_ONE_CELL.search(written[0]) and any(map(str.isalpha, written[0]))
    return len(written) == 1 or any(map(_PROSE_OR_SUM.search, written))


def _is_zero(text: str) -> bool:
    with suppress(ValueError):
        return not any(number_readings(text).values())
    return False


def _is_notice(cells: list[str], quantity: str, price: str) -> bool:
    """A sentence, which its own commas may have spread over the columns."""
    has_figure = any(
        letter.isdigit() for cell in (quantity, price) if len(cell.split()) < 3 for letter in cell
    )
    is_spread = any(cell.isalpha() or " " in cell for cell in (quantity, price))
    return is_spread and not has_figure and len(cells[0].split()) >= 3
