"""Reads the fills of a sheet. Their rows are grouped first, and become fills once their blocks are known."""

import hashlib
import re
from collections import Counter, defaultdict
from functools import cached_property

from fairfill.engine.decimals import Fixed, to_text
from fairfill.files.sheets import block_checks
from fairfill.files.sheets.blotter import OrderSpellings, RowGroup, SheetBlock
from fairfill.files.sheets.column_map import ColumnMap
from fairfill.files.sheets.headers import IGNORE, WATCHED, folded, rank_of
from fairfill.files.sheets.money import Figures, MoneyReader
from fairfill.files.sheets.numerals import any_number, fractions_of, number_and_unit
from fairfill.files.sheets.row_filter import trades_of
from fairfill.files.sheets.rows import SheetRow
from fairfill.files.sheets.sheet import Sheet
from fairfill.files.sheets.table import Table
from fairfill.files.sheets.words import is_currency
from fairfill.schemas.errors import Refusal, quoted
from fairfill.schemas.events import FillEvent
from fairfill.schemas.stated import UNNAMED, ConflictingFill

_MADE_ID = (
    "a fill with no exec_id is given one from its quantity, price and time; "
    "an equal fill of its block in another file would be taken for a repeat"
)
_LATER_FIELDS = FillEvent(UNNAMED, "", 0, 0)[FillEvent._fields.index("accrued") + 1 :]


class SheetFills:
    def __init__(
        self,
        table: Table,
        columns: ColumnMap,
        ordered: set[tuple[str, str]],
        spellings: OrderSpellings,
        *,
        makes_ids: bool,
    ) -> None:
        self._table, self._columns, self._makes_ids = table, columns, makes_ids
        if "side" in columns and rank_of(table.header.cells[columns["side"]], "side") is None:
            # A column of buys and sells that is not called the side does not know of short sales.
            shorts = {("SELL", product) for side, product in ordered if side == "SELL_SHORT"} - ordered
            spellings = {**spellings, **dict.fromkeys(shorts, "SELL_SHORT")}
        table.gather(columns.all_of("product", "side", "quantity", "price", "currency", "account", *WATCHED))
        self._sheet = sheet = Sheet(table, columns, spellings)
        self._money, self._instrument_words = MoneyReader(sheet), block_checks.instrument_words(sheet)
        # Each group has its rows' quantities and prices.
        self._figures: defaultdict[RowGroup, list[Figures]] = defaultdict(list)
        trades = trades_of(sheet, {product for _, product in ordered if product})
        block_checks.refuse_amending_ids(sheet, trades)
        unnamed = []
        if (at := columns.get("product")) is not None and table.distinct(at) > {""}:
            unnamed = [row for row in trades if not row.cells[at]]
            trades = [row for row in trades if row.cells[at]]
        self._group(trades)
        self._leave_out(unnamed, ordered)
        self.blotter = sheet.blotter()

    def load(self, group: RowGroup, block: SheetBlock) -> None:
        sheet, rows, figures = self._sheet, group.rows, self._figures.pop(group)
        block_checks.refuse_two_instruments(sheet, rows, self._instrument_words)
        money = self._money.read(block, rows, figures)
        ids, add, repeats = self._ids(rows, figures), block.add_usual_fill, set()
        make = tuple.__new__  # This takes half the time of the constructor.
        for row, exec_id, (quantity, price), paid in zip(rows, ids, figures, money, strict=True):
            fields = UNNAMED, exec_id, quantity, price, "TRADE", None, None, None, paid.charges, paid.accrued
            fill = make(FillEvent, fields + _LATER_FIELDS)
            if not (add(fill) or self._add(row, block, fill)):
                repeats.add(row.number)
        added = [row for row in rows if row.number not in repeats] if repeats else rows
        block_checks.refuse_repeated_trades(sheet, block, added)
        if "time" in self._columns and block.accounts:
            block_checks.refuse_other_days(sheet, block, rows)

    def finish(self, *, has_money: bool) -> None:
        self._table.print_notes()
        if has_money:
            self._money.warn_of_assumptions()

    def _group(self, rows: list[SheetRow]) -> None:
        """Gives each row its group. This loop may run a million times, so it makes few calls."""
        sheet, at, groups = self._sheet, self._columns["quantity"], dict[object, RowGroup]()
        quantities, block_cells = self._quantities(rows), sheet.block_cells
        prices = self._table.read_each(rows, [self._columns["price"]], self._price, {})
        if "remaining" in self._columns:
            quantities = list(map(self._less_remaining, rows, quantities))
        each_figures = zip(map(abs, quantities), prices, strict=True)
        for row, quantity, figures in zip(rows, quantities, each_figures, strict=True):
            if not quantity:
                self._table.note(row.number, "a fill of nothing, which is left out")
                continue
            group = groups.get(cells := block_cells(row.cells))
            if group is None or group.negative != (quantity < 0):
                group = groups[cells] = sheet.group(row, at, quantity < 0)
            group.rows.append(row)
            self._figures[group].append(figures)

    def _quantities(self, rows: list[SheetRow]) -> list[Fixed]:
        sheet, at = self._sheet, self._columns["quantity"]
        # A coin beside a quantity must fit each row's product.
        has_coins = any(cell[-1:].isupper() for cell in self._table.distinct(at))
        columns = self._columns.all_of("quantity", "product") if has_coins else [at]
        return self._table.read_each(rows, columns, lambda row: sheet.number(row, at) or 0, {})

    def _leave_out(self, unnamed: list[SheetRow], ordered: set[tuple[str, str]]) -> None:
        """Leaves out each row with no product, such as a currency conversion, unless it could be a fill."""
        table, spans = self._table, dict[str, list[Fixed] | None]()
        for row in unnamed:
            # The first letter is compared so that a short sale counts as a sale.
            side = (table.side_of(self._sheet.cell(row, "side")) or "")[:1]
            if side not in spans:
                products = {product for own, product in ordered if not (side and own) or own[0] == side}
                spans[side] = self._span_of_prices(products) if ordered else None
            at, span, price = self._columns["product"], spans[side], self._price(row)
            is_near = span is None or (span and span[0] <= price * 2 <= span[1] * 4)
            if is_near or table.source.merged(row.number, at):
                advice = f"if this is no fill, leave such rows out with {table.where_flag(at, '')}"
                raise table.failure(row.number, at, f"is empty; {advice}")
            table.note(row.number, "a row with no product, which fits no order and is left out")

    def _span_of_prices(self, products: set[str]) -> list[Fixed] | None:
        """Returns the least and the greatest price of these products, or None if theirs could be any."""
        groups = {group: folded(key.product) for key, group in self._sheet.groups.items()}
        prices = [price for group in groups if groups[group] in products for _, price in self._figures[group]]
        if not products <= set(groups.values()) or min(prices, default=1) <= 0:
            return None
        return [min(prices), max(prices)] if prices else []

    def _less_remaining(self, row: SheetRow, quantity: Fixed) -> Fixed:
        at = self._columns["remaining"]
        if (remaining := abs(self._sheet.number(row, at) or 0)) > abs(quantity):
            raise self._table.failure(row.number, at, "is more than the quantity")
        return quantity - remaining if quantity > 0 else quantity + remaining

    def _price(self, row: SheetRow) -> Fixed:
        table, at = self._table, self._columns["price"]
        text, price_format = row.cells[at], table.layout.price_format
        self._sheet.note_hidden_digits(row, at)
        if not text.replace(".", "").isdigit():
            if price_format in (None, "cash"):
                self._refuse_a_fraction(row, text)
            if (unit := number_and_unit(text)[1]).isalnum() and not is_currency(unit):
                raise table.not_a_number(row, at)
        price = self._sheet.numbers.read(row, at) or 0
        if len(text) > 14 and price % 10 and re.search("[.,][0-9]{13}", text):
            table.note(row.number, "a price with more than 12 decimal places, which is rounded to 12")
        return abs(price) if price_format == "cash" else price

    @cached_property
    def _is_swiss(self) -> bool:
        """Tells whether some price has an apostrophe that can only be between thousands."""
        cells = self._table.distinct(self._columns["price"])
        return any(re.search("['’]", cell) and any_number(cell) and not fractions_of(cell) for cell in cells)

    def _refuse_a_fraction(self, row: SheetRow, text: str) -> None:
        """Refuses a price that could be a fraction, since no flag has said what kind it is."""
        if not (readings := fractions_of(text)):
            return
        if (decimal := any_number(text)) is not None:
            if self._is_swiss:
                return
            readings["decimal"] = decimal
        meanings = " or ".join(
            f"{to_text(value)} (--price-format {name})" for name, value in readings.items()
        )
        fault = f"{quoted(text)} could be {meanings}; say which"
        raise self._table.failure(row.number, self._columns["price"], fault)

    def _add(self, row: SheetRow, block: SheetBlock, fill: FillEvent) -> bool:
        """Adds a fill with every check, and returns False if it only repeats an earlier one."""
        repeats = block.repeats
        try:
            block.add_fill(fill)
        except Refusal as refusal:
            if isinstance(refusal, ConflictingFill):
                remedy = self._table.column_flag(IGNORE, self._columns["exec_id"])
                refusal.fault += f"; if both are fills, give {remedy}"
            raise self._sheet.failure(row, refusal) from None
        if block.repeats > repeats:
            self._table.note(row.number, "a repeat of an earlier fill and its exec_id, which counts once")
        return block.repeats == repeats

    def _ids(self, rows: list[SheetRow], figures: list[Figures]) -> list[str]:
        """Reads the rows' ids. One that is made is the same each time, even once the sheet has grown."""
        at, header, fields = self._columns.get("exec_id"), self._table.header.cells, self._columns.fields
        ids = [""] * len(rows) if at is None else [row.cells[at] for row in rows]
        # Only such an id can have been spoilt by a spreadsheet or by a wrong encoding.
        if at is not None and ("+" in (whole := "".join(ids)) or "#" in whole or not whole.isascii()):
            ids = [self._sheet.id(row, at) for row in rows]
        if not self._makes_ids:
            return ids
        times = [at for at, name in enumerate(header) if "time" in name.lower()]
        times = [at for at in times if fields[at] not in (IGNORE, "trade_date")]
        made: Counter[str] = Counter()
        for place, row in enumerate(rows):
            if not ids[place]:
                content = ascii((*figures[place], [row.cells[at] for at in times[:1]]))
                made[digest := hashlib.sha256(content.encode()).hexdigest()[:16]] += 1
                ids[place] = f"{digest}-{made[digest]}"
                self._table.note(row.number, _MADE_ID)
        return ids
