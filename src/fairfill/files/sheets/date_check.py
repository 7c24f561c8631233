"""Keeps other days' fills out of a block, where the fills' dates are under a header that is not read."""

import re
from contextlib import suppress
from datetime import date

from fairfill.files.messages import warn
from fairfill.files.sheets.blotter import Blotter, RowGroup
from fairfill.files.sheets.columns import IGNORE, word
from fairfill.files.sheets.numerals import date_readings
from fairfill.files.sheets.rows import SheetRow
from fairfill.files.sheets.sheet import Sheet
from fairfill.schemas.errors import quoted

_OF_A_DAY = re.compile("dat|time|day|^td$|at$|stamp")
_OF_ANOTHER_DAY = re.compile(
    "settl|^sd$|exp|matur|value|placed|order(?!exec)|process|report|print|record|pay|issue|open|good"
)
_OF_THE_FILL = re.compile("trad|exec|fill|transact|^td$")
_HOUR = re.compile(r"[ T;-]([0-9]{2}):[0-9]{2}(?!.*[AP]M)")
DATE_AND_HOUR_LENGTH = len("2026-01-31 14")
# An overnight session, or a time in UTC, crosses midnight between these hours.
_EVENING, _MORNING = 17, 6


class DateCheck:
    def __init__(self, sheet: Sheet) -> None:
        self._sheet = sheet
        unread = {at: word(sheet.header.cells[at]) for at in sorted([*sheet.others, *sheet.incidental])}
        dated = [
            at
            for at, name in unread.items()
            if _OF_A_DAY.search(name)
            and not _OF_ANOTHER_DAY.search(name)
            and any(map(_dates_in, sheet.values(at)[:20]))
        ]
        best = max(dated, key=lambda at: bool(_OF_THE_FILL.search(unread[at])), default=None)
        self.column = None if "trade_date" in sheet.columns else best
        self._seen: dict[tuple[RowGroup, str], tuple[str, int]] = {}

    def keep(self, row: SheetRow, group: RowGroup) -> str:
        """Remembers a row's date, and returns its cell up to the hour.

        Another row of the block whose cell starts the same way need not be kept.
        """
        assert self.column is not None
        text = row.cells[self.column]
        self._seen.setdefault((group, text[:DATE_AND_HOUR_LENGTH]), (text, row.number))
        return text[:DATE_AND_HOUR_LENGTH]

    def finish(self, orders: Blotter | None, fills: Blotter) -> None:
        sheet, at = self._sheet, self.column
        if at is None:
            return
        ordered = _ordered_days(orders) if orders else {}
        products = {group: key.product for key, group in fills.groups.items()}
        first: dict[RowGroup, tuple[str, int]] = {}
        spread = None
        for (group, _), (text, row) in self._seen.items():
            wanted = ordered.get(products[group] if len(ordered) > 1 else "", set())
            if not (wanted and _dates_in(text)):
                continue
            if "" not in wanted and not any(_is_on_day(text, day) for day in wanted):
                raise sheet.failure(
                    row,
                    at,
                    f"{quoted(text)} is not the day of the orders, {min(wanted)}; "
                    f"keep each day's fills apart with {sheet.column_flag('trade_date', at)}, "
                    f"or count them all with {sheet.column_flag(IGNORE, at)}",
                )
            other, other_row = first.setdefault(group, (text, row))
            if "" in wanted and not spread and not any(_is_on_day(text, day) for day in _dates_in(other)):
                spread = f"{sheet.place(row, at)}: is another day than row {other_row} of its block"
        if spread:
            warn(spread)


def _ordered_days(orders: Blotter) -> dict[str, set[str]]:
    """Returns the trade dates of each product's orders. Those of all products are under the empty name."""
    ordered: dict[str, set[str]] = {}
    for key in orders.groups:
        for name in ("", key.product):
            ordered.setdefault(name, set()).add(key.trade_date)
    return ordered


def _dates_in(text: str) -> set[str]:
    with suppress(ValueError):
        return set(date_readings(text).values())
    return set()


def _is_on_day(text: str, day: str) -> bool:
    gaps = {(date.fromisoformat(one) - date.fromisoformat(day)).days for one in _dates_in(text)}
    hour = int(found[1]) if (found := _HOUR.search(text)) else 12
    return 0 in gaps or (-1 in gaps and hour >= _EVENING) or (1 in gaps and hour < _MORNING)
