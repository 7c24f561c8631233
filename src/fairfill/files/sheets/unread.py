"""Weighs the columns of figures that are not read, since they may show that a block's money is wrong."""

import re
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

from fairfill.engine.decimals import ONE, Fixed
from fairfill.files.sheets.charges import RowCharges
from fairfill.files.sheets.column_map import UNREAD
from fairfill.files.sheets.headers import FILLS, IGNORE, charge_kind, field_of, spaced, value_kind
from fairfill.files.sheets.numerals import any_number, dates_in, number_readings
from fairfill.files.sheets.rows import SheetRow
from fairfill.files.sheets.scales import HUNDREDTH
from fairfill.files.sheets.sheet import Sheet

POWERS = (HUNDREDTH, 10 * ONE, 100 * ONE, 1000 * ONE)
ROWS_WEIGHED = 20
_MOST_COLUMNS, _MOST_ADDED, _MOST_VAIN_SEARCHES = 8, 4, 200
# These are figures of something other than what the trade cost.
_OF_NO_TRADE = re.compile(
    r"\b(id|no|nr|num\w*|ref\w*|seq\w*|code|qty|quantity|price|px|limit|stop|rate|pl|p/l|p&l|pnl|mtm|base)\b|#|%"
    r"|order|account|date|time|basis|gain|profit|reali[sz]|result|market|mkt|balance|saldo|position|yield|days"
)
_OF_INTEREST = re.compile(r"\bint\b|interest|accr|zins|coupon|ränta|rente|couru")
_OF_A_FACTOR = re.compile(r"fa[ck]tor|ratio\b|index|mult|[ck]oef|point value|contract size")


class Trade(NamedTuple):
    row: SheetRow
    notional: Fixed  # This is quantity × price, with no sign.
    charged: RowCharges
    direction: int  # Charges add to the net of a buy, and come off that of a sale.
    unit: Fixed

    def net(self, gross: Fixed) -> Fixed:
        return gross + self.direction * self.charged.total + abs(self.charged.accrued or 0)


class Closing(NamedTuple):
    """A value ties at this scale, once these columns are read as these fields."""

    value_field: str
    scale: Fixed
    fields: dict[int, str]


class UnreadFigures:
    def __init__(self, sheet: Sheet) -> None:
        table, columns = sheet.table, sheet.columns
        self._sheet, self._table, self._searches_left = sheet, table, _MOST_VAIN_SEARCHES
        self._names = {at: spaced(table.header.cells[at]) for at in columns.all_of(UNREAD, IGNORE, "remark")}
        self._figures = [at for at in self._names if self._holds_figures(at)]
        # What was ignored on purpose is never offered as a charge.
        unread = [at for at in self._figures if columns.fields[at] != IGNORE]
        factors = [at for at in unread if _OF_A_FACTOR.search(self._names[at])]
        self._factors = [] if "multiplier" in columns else factors
        self._addends = [at for at in unread if at not in factors]

    def values(self, scale: Fixed) -> list[int]:
        """Finds the columns that could be a gross or a net. The last comes first, as the likeliest net."""
        table, found = self._table, []
        for at in reversed(self._figures):
            rows = [row for row in table.sample if row.cells[at]][:ROWS_WEIGHED]
            votes = [self._is_like_a_value(row, at, scale) for row in rows]
            if value_kind(table.header.cells[at]) or votes.count(True) > votes.count(False):
                found.append(at)
        return found[:_MOST_COLUMNS]

    def size(self, row: SheetRow, column: int) -> Fixed:
        """Reads a figure without its sign. A cell that is no number counts as 0."""
        if not (number := any_number(text := row.cells[column])):
            return 0
        mark = self._sheet.numbers.convention if type(text) is str else None
        return abs(number_readings(text, rounded=True).get(mark or "", number))

    def closing(self, trade: Trade, column: int, size: Fixed, scales: Sequence[Fixed]) -> Closing | None:
        """Finds a scale and some unread columns that would make a value tie exactly."""
        field = self._sheet.columns.fields[column]
        for scale, gross, factor in self._grosses(trade, scales):
            if field != "net" and abs(size - gross) < trade.unit:
                return Closing("gross", scale, factor)
            if field != "gross" and is_near(size, gross):
                added = self._added(trade, size - trade.net(gross), is_bond=scale == HUNDREDTH)
                if added is not None:
                    return Closing("net", scale, factor | added)
        return None

    def flags(self, closing: Closing) -> list[str]:
        fields = closing.fields
        if "fee" in fields.values():
            # A flag for one fee displaces those that only their headers name.
            fields = dict.fromkeys(self._sheet.columns.all_of("fee"), "fee") | fields
        return [self._table.column_flag(field, at) for at, field in fields.items()]

    def _holds_figures(self, column: int) -> bool:
        header, is_ignored = self._table.header.cells[column], self._sheet.columns.fields[column] == IGNORE
        if field_of(header, FILLS) or _OF_NO_TRADE.search(self._names[column]):
            return False
        cells = self._table.values(column)[:ROWS_WEIGHED]
        is_numeric = any(map(any_number, cells)) and not all(map(dates_in, cells))
        return is_numeric and not (is_ignored and charge_kind(header))

    def _is_like_a_value(self, row: SheetRow, column: int, scale: Fixed) -> bool | None:
        """Returns None for a row that cannot tell, as where 100 shares make a price look like a value."""
        columns = self._sheet.columns
        size, quantity, price = (self.size(row, at) for at in (column, columns["quantity"], columns["price"]))
        if not (size and quantity and price) or size == quantity or abs(size - price) * 10 < price:
            return None
        return any(is_near(size, quantity * price * one // ONE**2) for one in (scale, ONE, *POWERS))

    def _grosses(
        self, trade: Trade, scales: Sequence[Fixed]
    ) -> Iterator[tuple[Fixed, Fixed, dict[int, str]]]:
        for scale in scales:
            yield scale, trade.notional * scale // ONE, {}
        for scale in (scale for scale in scales if scale in (ONE, HUNDREDTH)):
            for at in self._factors:
                yield scale, trade.notional * scale * self.size(trade.row, at) // ONE**2, {at: "multiplier"}

    def _added(self, trade: Trade, gap: Fixed, *, is_bond: bool) -> dict[int, str] | None:
        """Returns the fewest columns that make up a gap in a net, as fees and as accrued interest."""
        if abs(gap) < trade.unit:
            return {}
        if not self._searches_left:
            return None
        sizes = {at: size for at in self._addends if (size := self.size(trade.row, at))}
        columns = sorted(sizes, key=sizes.__getitem__)[:_MOST_COLUMNS]
        for count in range(1, _MOST_ADDED + 1):
            for chosen in combinations(columns, count):
                for interest in self._interests(chosen, is_bond=is_bond):
                    fees = sum(sizes[at] for at in chosen if at != interest)
                    accrued = 0 if interest is None else sizes[interest]
                    if abs(trade.direction * fees + accrued - gap) < trade.unit:
                        return {at: "accrued" if at == interest else "fee" for at in sorted(chosen)}
        self._searches_left -= 1
        return None

    def _interests(self, columns: Sequence[int], *, is_bond: bool) -> list[int | None]:
        """Lists the columns that could be the accrued interest, likeliest first. None is no column."""
        if "accrued" in self._sheet.columns:
            return [None]
        named = [at for at in columns if _OF_INTEREST.search(self._names[at])]
        return [*named, None, *columns] if is_bond else [*named, None]


def is_near(value: Fixed, gross: Fixed) -> bool:
    """Tells whether charges and taxes could make this value of this gross."""
    return abs(value - gross) * 3 < gross
