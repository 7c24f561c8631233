"""Fills from a sheet.

A day's rows are much alike. The first row with some words, quantity or price is judged in full, and later
ones that repeat them take only what is their own: the id, the value and the hour.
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
from fairfill.files.sheets.amendments import Amendments
from fairfill.files.sheets.blotter import SIDE, Blotter, Group, Spelt, cells_at
from fairfill.files.sheets.charges import NO_CHARGES, Charges
from fairfill.files.sheets.columns import IGNORE, folded, has_total, spaced
from fairfill.files.sheets.days import HOUR_WITHIN, Days
from fairfill.files.sheets.numerals import number_readings
from fairfill.files.sheets.prices import Prices
from fairfill.files.sheets.rows import NOTHING, Row
from fairfill.files.sheets.screen import Kin, Screen
from fairfill.files.sheets.sheet import ADOPTED, CHOSEN, Sheet
from fairfill.files.sheets.sieve import Sieve
from fairfill.files.sheets.survey import survey_fills, two_prices
from fairfill.files.sheets.worth import Worth
from fairfill.schemas.errors import Refusal
from fairfill.schemas.events import FillEvent
from fairfill.schemas.stated import UNNAMED, ConflictingFill

_MOST_KEPT = 1 << 17
_LETTER = re.compile(r"[^\W\d]")
_FILLED_SO_FAR = re.compile(
    r"(?=.*\b(cum\w*|filled|executed|done|dealt)\b)(?=.*\b(qty|quantity|shares|size|vol\w*)\b)|(done|dealt)$"
)


@dataclass(slots=True)
class _Judged:
    """What holds for every row that has the same words."""

    group: Group
    kin: Kin
    is_ordered: bool
    unit: str
    hour: str = ""
    charged: object = None  # the terms of its last charges


def read_fills(sheet: Sheet, orders: Blotter | None, spelt: Spelt, *, name_fills: bool = False) -> Blotter:
    """With `name_fills`, a fill that has no exec_id is given one."""
    with _collector_paused():
        return _Reader(sheet, orders, spelt, name_fills).read()


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Every fill is kept, so a search for garbage among them finds none and takes a fifth of the time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


class _Reader:
    def __init__(self, sheet: Sheet, orders: Blotter | None, spelt: Spelt, name_fills: bool) -> None:
        self._sheet, self._orders = sheet, orders
        ordered = {(key[SIDE], folded(key[0])) for key in orders.groups} if orders else set()
        survey_fills(sheet, {product for _, product in ordered if product})
        if sheet.rank("side") == ADOPTED:
            # A column of buys and sells that is not called the side does not know of short sales.
            shorts = {("SELL", product) for side, product in ordered if side == "SELL_SHORT"} - ordered
            spelt = {**spelt, **dict.fromkeys(shorts, "SELL_SHORT")}
        self._quantity_at, self._price_at = sheet.columns["quantity"], sheet.columns["price"]
        self._blotter = blotter = Blotter(sheet, [self._quantity_at], spelt)
        self._screen, self._amendments, self._days = Screen(blotter), Amendments(sheet), Days(sheet)
        self._sieve = Sieve(blotter, self._screen, self._amendments, ordered)
        self._prices, self._worth, self._charges = Prices(blotter), Worth(blotter), Charges(blotter)
        so_far = [at for at in sheet.others if _FILLED_SO_FAR.match(spaced(sheet.header.cells[at]))]
        self._filled_so_far = [] if sheet.rank("quantity") == CHOSEN else so_far
        self._made_ids: Counter[tuple[Group, str]] | None = Counter() if name_fills else None
        self._words = cells_at([*blotter.block_columns, *self._screen.columns, *self._amendments.columns])
        self._judged: dict[object, _Judged] = {}
        self._known_quantities: dict[str, Fixed] = {}
        self._known_prices: dict[str, tuple[Fixed, str]] = {}

    def read(self) -> Blotter:
        blotter, worth, days, charges = self._blotter, self._worth, self._days, self._charges
        quantity_at, price_at, totals = self._quantity_at, self._price_at, blotter.totals
        words, judged_by_words = self._words, self._judged
        quantities, prices = self._known_quantities, self._known_prices
        exec_at, ids = self._sheet.columns.get("exec_id"), list(self._amendments.rows.items())
        has_rivals = bool(self._filled_so_far) or self._sheet.twin_price is not None
        # With a single column, itemgetter would give a cell and not a tuple.
        varied = itemgetter(*self._screen.varied, 0) if self._screen.varied else None
        charged = NO_CHARGES
        for row in blotter.rows():
            cells = row.cells
            judged = judged_by_words.get(words(cells))
            if varied and judged and not all(map(contains, judged.kin.words, varied(cells))):
                judged = None
            signed, priced = quantities.get(cells[quantity_at]), prices.get(cells[price_at])
            if (
                judged is None
                or signed is None
                or priced is None
                or (signed < 0) != judged.group.negative
                or priced[1] != judged.unit
                or (not judged.is_ordered and has_total(cells))
            ):
                if (found := self._judge(row, judged)) is None:
                    continue
                judged, signed, priced = found
            group, quantity, price = judged.group, abs(signed), priced[0]
            totals[quantity_at] += signed
            if has_rivals:
                self._check_rivals(row, quantity)
            if charges.columns and (charged := charges.read(row)).terms is not judged.charged:
                judged.charged = charges.keep_terms(row, group, charged)
            if worth.columns:
                worth.check(row, group, quantity, price, charged.size)
            if days.column is not None and cells[days.column][:HOUR_WITHIN] != judged.hour:
                judged.hour = days.keep(row, group)
            for at, rows in ids:
                rows.setdefault(cells[at], row.number)
            exec_id = "" if exec_at is None else cells[exec_at]
            if exec_at is not None and ("+" in exec_id or "#" in exec_id or not exec_id.isascii()):
                blotter.id(row, exec_at)
            if self._made_ids is not None and not exec_id:
                exec_id = self._made_id(row, group, quantity, price)
            fill = FillEvent(UNNAMED, exec_id, quantity, price, "TRADE", None, None, None, charged.charges)
            if group.block.add_usual_fill(fill) or self._add(row, group, fill):
                judged.kin.fills.append(fill)
        self._screen.finish()
        self._amendments.finish()
        days.finish(self._orders, blotter)
        self._sieve.finish()
        blotter.finish()
        return blotter

    def _judge(self, row: Row, judged: _Judged | None) -> tuple[_Judged, Fixed, tuple[Fixed, str]] | None:
        """With the row's quantity and its price. None if it is no fill."""
        blotter, cells = self._blotter, row.cells
        quantity_text, price_text = cells[self._quantity_at], cells[self._price_at]
        is_whole = quantity_text not in NOTHING and price_text not in NOTHING
        is_known = judged is not None and is_whole and (judged.is_ordered or not has_total(cells))
        if not (is_known or self._sieve.is_fill(row)):
            return None
        if not (signed := blotter.number(row, self._quantity_at)):
            blotter.note(row, "a fill of nothing, which is left out")
            return None
        price, unit = priced = self._known_prices.get(price_text) or self._prices.read(row)
        if len(self._judged) + len(self._known_quantities) + len(self._known_prices) >= _MOST_KEPT:
            for kept in (self._judged, self._known_quantities, self._known_prices):
                kept.clear()
        # A workbook's number and its text may look alike and differ, and a unit must fit each row's product.
        if self._sheet.source.separator:
            self._known_prices[price_text] = priced
            if quantity_text[-1] in "0123456789)" and not _LETTER.search(quantity_text):
                self._known_quantities[quantity_text] = signed
        if judged is None or (signed < 0) != judged.group.negative or unit != judged.unit:
            if self._sieve.holds_back(row, price):
                blotter.totals[self._quantity_at] += signed
                return None
            group = blotter.group(row, self._quantity_at, signed < 0)
            self._prices.keep_unit(row, group, unit)
            kin = self._screen.kin(row, group, price)
            judged = self._judged[self._words(cells)] = _Judged(group, kin, self._sieve.is_ordered(row), unit)
        return judged, signed, priced

    def _add(self, row: Row, group: Group, fill: FillEvent) -> bool:
        """False for a repeat."""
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

    def _check_rivals(self, row: Row, quantity: Fixed) -> None:
        """Other columns that could be the price or the quantity must agree with those that are read."""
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

    def _made_id(self, row: Row, group: Group, quantity: Fixed, price: Fixed) -> str:
        """The same each time that the sheet is read, also once it has grown or been sorted."""
        assert self._made_ids is not None
        sheet = self._sheet
        times = [
            row.cells[at]
            for at in sorted([*sheet.others, *sheet.asides])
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
