"""Writes rows of bookings as a layout describes. The file is for a program, so every id is written bare."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import date
from functools import partial
from itertools import groupby
from typing import TypeAlias

from fairfill.engine.decimals import ONE, Fixed, to_text
from fairfill.files.messages import Failure, block_title
from fairfill.schemas.errors import Refusal, quoted
from fairfill.text.allocation_rows import BLOCK_ROUNDING, Cell
from fairfill.text.amounts import exact_places, ungrouped
from fairfill.text.booking_rows import CHARGE, FIELDS, BookingRow
from fairfill.text.csv_out import in_quotes, is_formula
from fairfill.text.output_layout import DATE_TOKENS, Formats, LayoutCell, LayoutRow, OutputLayout

_Lookup: TypeAlias = Callable[[str], Cell]

_KINDS = FIELDS | {"today": "date", "row": "count", "line": "count", "rows": "count", "blocks": "count"}
# A booking that lacks one of these has none of it. One that lacks any other amount has unknown money.
_OPTIONAL_AMOUNTS = ("residual", "accrued", BLOCK_ROUNDING)
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")


class CustodianFiles:
    """Writes any number of files under one layout, and then has `warnings` for them all."""

    def __init__(self, layout: OutputLayout, today: date) -> None:
        self._layout = layout
        self._today = today
        self._needs_quotes = re.compile(f'["{re.escape(layout.separator)}]')
        self._rounded_prices = 0
        self._asked: set[str] = set()
        self._found: set[str] = set()

    def text(self, rows: Sequence[BookingRow]) -> str:
        lines: list[str] = []
        for cells in self._lines(rows, lambda: (len(lines) + 1) * ONE):
            fields = (in_quotes(cell) if self._needs_quotes.search(cell) else cell for cell in cells)
            lines.append(self._layout.separator.join(fields) + self._layout.line_end)
        return "".join(lines)

    def name(self, rows: Sequence[BookingRow]) -> str | None:
        """Gives the file's name, if the layout has one."""
        if self._layout.file_name is None:
            return None
        [name] = self._cells([self._layout.file_name], partial(_summary, rows), {}, lambda: "the file")
        return name

    def warnings(self) -> Iterator[str]:
        if self._rounded_prices:
            yield (
                f"prices that the layout rounds: {self._rounded_prices:,}. A receiver that multiplies them "
                "out may not get the booked amounts; under average-price, give the orders price_places"
            )
        for name in sorted(self._asked - self._found - _KINDS.keys()):
            yield f"the layout names {quoted(name)}, which no account has"

    def _lines(self, rows: Sequence[BookingRow], line: Callable[[], Fixed]) -> Iterator[list[str]]:
        layout, columns, number = self._layout, list(self._layout.columns.values()), 0

        def summaries(stated: list[LayoutRow], of: Sequence[BookingRow], title: str) -> Iterator[list[str]]:
            for cells in stated:
                yield self._cells(cells, partial(_summary, of), {"line": line()}, lambda: title)

        yield from summaries(layout.header, rows, "the file")
        if layout.titles:
            yield list(layout.columns)
        for _, run in groupby(rows, key=lambda row: row.block):
            block = list(run)
            title = block_title(block[0].key)
            yield from summaries(layout.block_header, block, title)
            for row in block:
                number += 1
                yield self._cells(columns, row.get, {"row": number * ONE, "line": line()}, row.title)
            yield from summaries(layout.block_trailer, block, title)
        yield from summaries(layout.trailer, rows, "the file")

    def _cells(
        self, cells: LayoutRow, lookup: _Lookup, counters: Mapping[str, Fixed], title: Callable[[], str]
    ) -> list[str]:
        def value_of(name: str) -> Cell:
            if name == "today":
                return self._today
            return counters[name] if name in counters else lookup(name)

        texts = []
        for cell in cells:
            try:
                texts.append(self._filled(cell, value_of))
            except Refusal as refusal:
                raise Failure(f"{title()}: {cell.place}: {refusal.detail}") from None
        return texts

    def _filled(self, cell: LayoutCell, value_of: _Lookup) -> str:
        users_texts = []

        def written(name: str) -> str | None:
            self._asked.add(name)
            if (value := value_of(name)) is None:
                return None
            self._found.add(name)
            if isinstance(value, date):
                return _date_text(value, cell.formats.date)
            if isinstance(value, int):
                return self._number_text(name, value, cell.formats)
            if name == "side":
                return _side_code(value, cell.formats)
            if _CONTROL.search(value):
                raise Refusal("invalid", f"{quoted(value)} has a control character")
            users_texts.append(value)
            return value

        text = cell.template.filled(written)
        if any(map(_has_formula, users_texts)) and _has_formula(text):
            raise Refusal("invalid", f"a spreadsheet would run {quoted(text)} as a formula")
        return text

    def _number_text(self, name: str, value: Fixed, formats: Formats) -> str:
        kind = _kind_of(name)
        digits, least_places, most_places = getattr(formats, kind)
        if exact_places(value) > most_places:
            if kind != "price":
                fault = f"{name} is {to_text(value)}, which has more decimal places than the {kind} format"
                raise Refusal("invalid", f"{fault}; only a price is ever rounded")
            self._rounded_prices += 1
            text = ungrouped(value, most_places)
        else:
            text = to_text(value)
        whole, _, fraction = text.partition(".")
        fraction = fraction.rstrip("0").ljust(least_places, "0")
        whole = whole.zfill(digits + 1 if whole.startswith("-") else digits)
        return whole + formats.decimal_mark + fraction if fraction else whole


def _has_formula(text: str) -> bool:
    """A spreadsheet may split a line at a comma or a semicolon, whatever separator the file has."""
    return any(is_formula(piece.lstrip(' "')) for piece in text.replace(";", ",").split(","))


def _kind_of(name: str) -> str:
    return "amount" if name.startswith(CHARGE) else _KINDS.get(name, "text")


def _summary(rows: Sequence[BookingRow], name: str) -> Cell:
    """Gives a count or a total of the rows, or else the value that they all have."""
    if name == "rows":
        return len(rows) * ONE
    if name == "blocks":
        return len({row.block for row in rows}) * ONE
    if _kind_of(name) in ("quantity", "amount"):
        return _total(rows, name)
    values = {row.get(name) for row in rows}
    if len(values) > 1:
        raise Refusal("invalid", f"the rows do not all have the same {name}")
    return values.pop() if values else None


def _total(rows: Sequence[BookingRow], name: str) -> Fixed | None:
    if name != "quantity" and len({row.get("currency") for row in rows}) > 1:
        raise Refusal("invalid", f"the rows do not all have the same currency, so their {name} has no total")
    if name == BLOCK_ROUNDING:
        rows = list({row.block: row for row in rows}.values())
    amounts = [amount for row in rows if isinstance(amount := row.get(name), int)]
    is_known = bool(amounts) if name in _OPTIONAL_AMOUNTS else len(amounts) == len(rows)
    return sum(amounts) if is_known else None


def _side_code(side: str, formats: Formats) -> str:
    if side not in formats.side:
        raise Refusal("invalid", f"the layout has no code for the side {side}")
    return formats.side[side]


def _date_text(day: date, pattern: str) -> str:
    tokens = {
        "YYYY": f"{day.year:04}",
        "YY": f"{day.year % 100:02}",
        "MMM": _MONTHS[day.month - 1],
        "MM": f"{day.month:02}",
        "DD": f"{day.day:02}",
    }
    return DATE_TOKENS.sub(lambda token: tokens[token[0]], pattern)
