"""Reads the fills of a sheet.

A day's rows are much alike. The first row with some words, quantity or price is checked in full, and later
rows that repeat them take only what is their own: the id, the value and the hour.
"""

import gc
import hashlib
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from operator import contains, itemgetter

from fairfill.engine.decimals import Fixed
from fairfill.engine.money import Charge
from fairfill.files.sheets.amendment_check import AmendmentCheck
from fairfill.files.sheets.blotter import Blotter, OrderSpellings, RowGroup, cells_at
from fairfill.files.sheets.charges import NO_CHARGES, ChargeNotes, ChargeReader
from fairfill.files.sheets.columns import IGNORE, folded, has_total, spaced
from fairfill.files.sheets.date_check import DATE_AND_HOUR_LENGTH, DateCheck
from fairfill.files.sheets.infer_columns import infer_fill_columns, two_prices
from fairfill.files.sheets.notional_check import NotionalCheck
from fairfill.files.sheets.numerals import number_readings
from fairfill.files.sheets.prices import PriceReader
from fairfill.files.sheets.row_filter import RowFilter
from fairfill.files.sheets.rows import EMPTY_CELLS, SheetRow
from fairfill.files.sheets.sheet import ADOPTED, CHOSEN, Sheet
from fairfill.files.sheets.status_check import SimilarRows, StatusCheck
from fairfill.schemas.errors import Refusal
from fairfill.schemas.events import FillEvent
from fairfill.schemas.stated import UNNAMED, ConflictingFill

_MOST_KEPT = 1 << 17
_NEW_PRICE = (0, None)  # No row's unit is None, so a price that is not yet known is checked in full.
_LETTER = re.compile(r"[^\W\d]")
_FILLED_SO_FAR = re.compile(
    r"(?=.*\b(cum\w*|filled|executed|done|dealt)\b)(?=.*\b(qty|quantity|shares|size|vol\w*)\b)|(done|dealt)$"
)


@dataclass(slots=True)
class _RowFindings:
    """These findings hold for every row that has the same words in the watched columns."""

    group: RowGroup
    similar: SimilarRows
    is_ordered: bool
    unit: str
    hour: str = ""
    charge_notes: ChargeNotes | None = None  # These came with the charges of the last such row.


def read_fills(
    sheet: Sheet, orders: Blotter | None, order_spellings: OrderSpellings, *, name_fills: bool = False
) -> Blotter:
    """Reads every fill into its group. With `name_fills`, a fill that has no exec_id is given one."""
    with _collector_paused():
        return _FillReader(sheet, orders, order_spellings, name_fills).read()


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Turns the garbage collector off for a while.

    Every fill is kept, so a search for garbage among them finds none and takes a fifth of the time.
    """
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


class _FillReader:
    def __init__(
        self, sheet: Sheet, orders: Blotter | None, order_spellings: OrderSpellings, name_fills: bool
    ) -> None:
        self._sheet, self._orders = sheet, orders
        ordered = {(key.side, folded(key.product)) for key in orders.groups} if orders else set()
        infer_fill_columns(sheet, {product for _, product in ordered if product})
        if sheet.rank("side") == ADOPTED:
            # A column of buys and sells that is not called the side does not know of short sales.
            shorts = {("SELL", product) for side, product in ordered if side == "SELL_SHORT"} - ordered
            order_spellings = {**order_spellings, **dict.fromkeys(shorts, "SELL_SHORT")}
        self._quantity_at, self._price_at = sheet.columns["quantity"], sheet.columns["price"]
        self._blotter = blotter = Blotter(sheet, [self._quantity_at], order_spellings)
        self._status_check, self._amendment_check, self._date_check = (
            StatusCheck(blotter),
            AmendmentCheck(sheet),
            DateCheck(sheet),
        )
        self._row_filter = RowFilter(blotter, self._status_check, self._amendment_check, ordered)
        self._prices, self._notional_check, self._charges = (
            PriceReader(blotter),
            NotionalCheck(blotter),
            ChargeReader(blotter),
        )
        so_far = [at for at in sheet.others if _FILLED_SO_FAR.match(spaced(sheet.header.cells[at]))]
        self._filled_so_far = [] if sheet.rank("quantity") == CHOSEN else so_far
        self._made_ids: Counter[tuple[RowGroup, str]] | None = Counter() if name_fills else None
        self._words = cells_at(
            [*blotter.block_columns, *self._status_check.columns, *self._amendment_check.columns]
        )
        self._findings: dict[object, _RowFindings] = {}
        self._known_quantities: dict[str, Fixed] = {}
        self._known_prices: dict[str, tuple[Fixed, str]] = {}

    def read(self) -> Blotter:
        self._read_rows()
        self._status_check.finish()
        self._amendment_check.finish()
        self._date_check.finish(self._orders, self._blotter)
        self._row_filter.finish()
        self._blotter.finish()
        return self._blotter

    def _read_rows(self) -> None:
        """Adds each fill to its block. This loop may run a million times, so it makes few calls."""
        blotter, totals = self._blotter, self._blotter.totals
        quantity_at, price_at, exec_at = self._quantity_at, self._price_at, self._sheet.columns.get("exec_id")
        words, findings_by_words = self._words, self._findings
        quantities, prices = self._known_quantities, self._known_prices
        id_columns, has_more_columns = list(self._amendment_check.rows.items()), self._has_more_columns()
        # With a single column, itemgetter would give a cell and not a tuple.
        varied = itemgetter(*self._status_check.varied, 0) if self._status_check.varied else None
        for row in blotter.rows():
            cells = row.cells
            findings = findings_by_words.get(words(cells))
            if varied and findings and not all(map(contains, findings.similar.words, varied(cells))):
                findings = None
            signed = quantities.get(cells[quantity_at])
            price, unit = prices.get(cells[price_at], _NEW_PRICE)
            # A row is checked in full if anything in it is new, or if it may be a total.
            if (
                findings is None
                or signed is None
                or unit != findings.unit
                or (signed < 0) != findings.group.negative
                or (not findings.is_ordered and has_total(cells))
            ):
                if (checked := self._check_in_full(row, findings)) is None:
                    continue
                findings, signed, price = checked
            group, quantity = findings.group, abs(signed)
            totals[quantity_at] += signed
            charges = self._read_more_columns(row, findings, quantity, price) if has_more_columns else ()
            for at, first_rows in id_columns:
                first_rows.setdefault(cells[at], row.number)
            exec_id = "" if exec_at is None else cells[exec_at]
            # Only such an id can have been spoilt by a spreadsheet or by a wrong encoding.
            if exec_at is not None and ("+" in exec_id or "#" in exec_id or not exec_id.isascii()):
                blotter.id(row, exec_at)
            if self._made_ids is not None and not exec_id:
                exec_id = self._made_id(row, group, quantity, price)
            fill = FillEvent(UNNAMED, exec_id, quantity, price, "TRADE", None, None, None, charges)
            if group.block.add_usual_fill(fill) or self._add(row, group, fill):
                findings.similar.fills.append(fill)

    def _has_more_columns(self) -> bool:
        """Tells whether `_read_more_columns` has anything to do on this sheet."""
        columns = (self._sheet.twin_price, self._date_check.column)
        lists = (self._filled_so_far, self._charges.columns, self._notional_check.columns)
        return any(lists) or any(column is not None for column in columns)

    def _read_more_columns(
        self, row: SheetRow, findings: _RowFindings, quantity: Fixed, price: Fixed
    ) -> tuple[Charge, ...]:
        """Returns a fill's charges, and checks its value, its date and its other quantities and prices."""
        if self._filled_so_far or self._sheet.twin_price is not None:
            self._check_alternatives(row, quantity)
        charges, charges_size, notes = self._charges.read(row) if self._charges.columns else NO_CHARGES
        if notes is not findings.charge_notes:
            self._charges.keep_notes(row, findings.group, notes)
            findings.charge_notes = notes
        if self._notional_check.columns:
            self._notional_check.check(row, findings.group, quantity, price, charges_size)
        date_at = self._date_check.column
        if date_at is not None and row.cells[date_at][:DATE_AND_HOUR_LENGTH] != findings.hour:
            findings.hour = self._date_check.keep(row, findings.group)
        return charges

    def _check_in_full(
        self, row: SheetRow, findings: _RowFindings | None
    ) -> tuple[_RowFindings, Fixed, Fixed] | None:
        """Checks a row in full. It returns the findings, the quantity and the price, or None for no fill."""
        blotter, cells = self._blotter, row.cells
        quantity_text, price_text = cells[self._quantity_at], cells[self._price_at]
        is_whole = quantity_text not in EMPTY_CELLS and price_text not in EMPTY_CELLS
        is_known = findings is not None and is_whole and (findings.is_ordered or not has_total(cells))
        if not (is_known or self._row_filter.is_fill(row)):
            return None
        if not (signed := blotter.number(row, self._quantity_at)):
            blotter.note(row, "a fill of nothing, which is left out")
            return None
        price, unit = priced = self._known_prices.get(price_text) or self._prices.read(row)
        if len(self._findings) + len(self._known_quantities) + len(self._known_prices) >= _MOST_KEPT:
            for kept in (self._findings, self._known_quantities, self._known_prices):
                kept.clear()
        # A workbook's number and its text may look alike and differ, and a unit must fit each row's product.
        if self._sheet.source.separator:
            self._known_prices[price_text] = priced
            if quantity_text[-1] in "0123456789)" and not _LETTER.search(quantity_text):
                self._known_quantities[quantity_text] = signed
        if findings is None or (signed < 0) != findings.group.negative or unit != findings.unit:
            if self._row_filter.defers(row, price):
                blotter.totals[self._quantity_at] += signed
                return None
            group = blotter.group(row, self._quantity_at, signed < 0)
            self._prices.keep_unit(row, group, unit)
            similar = self._status_check.similar(row, group, price)
            findings = self._findings[self._words(cells)] = _RowFindings(
                group, similar, self._row_filter.is_ordered(row), unit
            )
        return findings, signed, price

    def _add(self, row: SheetRow, group: RowGroup, fill: FillEvent) -> bool:
        """Adds a fill with every check, and returns False if it only repeats an earlier one."""
        repeats = group.block.repeats
        try:
            group.block.add_fill(fill)
        except Refusal as refusal:
            if isinstance(refusal, ConflictingFill):
                remedy = self._sheet.column_flag(IGNORE, self._sheet.columns["exec_id"])
                refusal.fault += f"; if both are fills, give {remedy}"
            raise self._blotter.failure(row, refusal) from None
        if group.block.repeats > repeats:
            self._blotter.note(row, "a repeat of an earlier fill and its exec_id, which counts once")
        return group.block.repeats == repeats

    def _check_alternatives(self, row: SheetRow, quantity: Fixed) -> None:
        """Refuses a row in which another column that could be the price or the quantity disagrees."""
        sheet, at = self._sheet, self._quantity_at
        if sheet.twin_price is not None and row.cells[sheet.twin_price] != row.cells[self._price_at]:
            raise sheet.failure(row.number, None, two_prices(sheet, sheet.twin_price))
        for other in self._filled_so_far:
            with suppress(ValueError):
                if max(map(abs, number_readings(row.cells[other]).values())) < quantity:
                    raise sheet.failure(
                        row.number,
                        other,
                        f"is less than {sheet.title(at)}, which may be what was ordered; choose with "
                        f"{sheet.column_flag('quantity', other)} or {sheet.column_flag('quantity', at)}",
                    )

    def _made_id(self, row: SheetRow, group: RowGroup, quantity: Fixed, price: Fixed) -> str:
        """Makes an id that is the same each time the sheet is read, even once it has grown or been sorted."""
        assert self._made_ids is not None
        sheet = self._sheet
        times = [
            row.cells[at]
            for at in sorted([*sheet.others, *sheet.incidental])
            if "time" in sheet.header.cells[at].lower()
        ]
        digest = hashlib.sha256(ascii((quantity, price, times[:1])).encode()).hexdigest()[:16]
        self._made_ids[group, digest] += 1
        self._blotter.note(
            row,
            "a fill with no exec_id is given one from its quantity, price and time; "
            "an equal fill of its block in another file would be taken for a repeat",
        )
        return f"{digest}-{self._made_ids[group, digest]}"
