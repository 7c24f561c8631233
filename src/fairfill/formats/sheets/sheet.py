"""A table as a spreadsheet saves it: finds its separator and its header, and gives its rows."""

import csv
import re
import unicodedata
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import chain, islice
from typing import NamedTuple

from fairfill.formats.failure import Failure
from fairfill.formats.sheets.columns import IGNORE, Spellings, field_of, is_aside, word
from fairfill.formats.text import Text, lines, warn
from fairfill.schemas.errors import quoted
from fairfill.schemas.values import undecodable

# Room for a grid of 10,000 accounts with the longest ids.
_LONGEST_ROW = 1 << 22
_HEADER_WITHIN_LINES = 50
_LOOK_AHEAD_ROWS = 100_000
_SEPARATORS = ",;\t|"
_PADDING = " \t\n\0\x1a\xa0\u2007\u200b\u200e\u200f\u202f\u3000\ufeff"
_BARE = re.compile("[!-<>-~]*")  # nothing to clean
_KEPT_AS_TEXT = re.compile(r'="([^"]*)"')


class Row(NamedTuple):
    number: int  # as a spreadsheet shows it
    cells: list[str]


class Sheet:
    """`columns` has the index of each field that the header names; `others` are the columns left over."""

    def __init__(self, text: Text, spellings: Spellings, chosen: Mapping[str, str]) -> None:
        """`chosen` is from --column: the field for a header, which is given as a `word`."""
        self.text = text
        self._spellings, self._chosen = spellings, chosen
        source = self._lines()
        head = list(islice(source, _HEADER_WITHIN_LINES))
        self.separator, self.header = self._find_header(head)
        self._rows = self._split(chain(head, source), self.separator)
        for row in islice(self._rows, self.header.number - 1):
            self._warn_of_a_setting(row)
        next(self._rows)
        self._data = self._checked()
        self._ahead: deque[Row] = deque()
        self.columns: dict[str, int] = {}
        self.others: list[int] = []
        self.asides: list[int] = []  # known to be of no use
        self._assign_columns()

    def rows(self) -> Iterator[Row]:
        """Those with anything in them, each at least as wide as the header."""
        while row := self._ahead.popleft() if self._ahead else next(self._data, None):
            yield row

    def ahead(self) -> Iterator[Row]:
        """The next rows, which `rows` will still give."""
        yield from self._ahead
        for row in islice(self._data, _LOOK_AHEAD_ROWS - len(self._ahead)):
            self._ahead.append(row)
            yield row

    def title(self, column: int) -> str:
        header = self.header.cells[column]
        return quoted(header) if header and not undecodable(header) else str(column + 1)

    def place(self, row: int, column: int | None = None) -> str:
        return f"{self.text.name}, row {row}" + ("" if column is None else f", column {self.title(column)}")

    def failure(self, row: int, column: int | None, fault: str) -> Failure:
        return Failure(f"{self.place(row, column)}: {fault}")

    def need(self, *fields: str) -> None:
        for field in fields:
            if field not in self.columns:
                found = ", ".join(quoted(cell) for cell in self.header.cells[:12] if cell)
                fault = f"no {field} column among {found}; name it with --column {field}=HEADER"
                raise self.failure(self.header.number, None, fault)

    def warn_of_unread(self, columns: Iterable[int]) -> None:
        if unread := [self.title(at) for at in columns if self.header.cells[at]]:
            more = f" and {len(unread) - 8:,} more" if len(unread) > 8 else ""
            warn(f"{self.text.name}: columns not read: {', '.join(unread[:8])}{more}")

    def _lines(self) -> Iterator[str]:
        for number, line in enumerate(lines(self.text.pieces(), _LONGEST_ROW), 1):
            if len(line) > _LONGEST_ROW:
                raise self.failure(number, None, f"is longer than the limit of {_LONGEST_ROW:,} characters")
            yield "\n" if line.startswith("```") else line + "\n"

    def _split(self, source: Iterable[str], separator: str) -> Iterator[Row]:
        number = 0
        try:
            reader = csv.reader(source, delimiter=separator, skipinitialspace=True, strict=True)
            for number, cells in enumerate(reader, 1):
                whole = "".join(cells)
                if not _BARE.fullmatch(whole):
                    cells = list(map(_cleaned, cells))
                yield Row(number, cells)
        except csv.Error as fault:
            raise self.failure(
                number + 1, None, f"a quote is not closed, or a cell is too long ({fault})"
            ) from None

    def _find_header(self, head: list[str]) -> tuple[str, Row]:
        """The row that names the most fields, then the widest, under whichever separator makes it so."""
        if "".join(head).lstrip()[:2].rstrip() in ("{", '{"', "[{", "["):
            raise Failure(f"{self.text.name} is JSON; give it as FILE, not as --orders or --fills")
        best, best_score = None, (0, False, 0)
        for separator in _SEPARATORS:
            with suppress(Failure):
                for row in self._split(head, separator):
                    if any(row.cells) and (score := self._score(row.cells)) > best_score:
                        best, best_score = (separator, row), score
        if best is None:
            raise Failure(f"{self.text.name} holds no table")
        return best

    def _score(self, cells: list[str]) -> tuple[int, bool, int]:
        named = {found[0] for cell in cells[:100] if (found := self._field(cell))}
        width = len(cells) if cells[-1] else sum(map(bool, cells))
        # A grid's header may name just one field, as does a line like `Client, Northwind` above it.
        like_grid = width > 1 and (bool(named) or (not cells[0] and all(cells[1:width])))
        return (len(named) if len(named) > 1 else 0), like_grid, width

    def _field(self, header: str) -> tuple[str, int] | None:
        field = self._chosen.get(word(header), "")
        if field == IGNORE or field in self._spellings:
            return field, -1
        return field_of(header, self._spellings)

    def _assign_columns(self) -> None:
        named: dict[str, list[tuple[int, int]]] = {}
        for at, header in enumerate(self.header.cells):
            if found := self._field(header):
                named.setdefault(found[0], []).append((found[1], at))
            else:
                (self.asides if is_aside(header) else self.others).append(at)
        named.pop(IGNORE, None)
        for field, candidates in named.items():
            (rank, at), *rest = sorted(candidates)
            if rest and rest[0][0] == rank:
                raise self.failure(
                    self.header.number,
                    None,
                    f"columns {self.title(at)} and {self.title(rest[0][1])} could each be the {field}; "
                    f"choose with --column {field}=HEADER",
                )
            self.columns[field] = at
            if rest and rank >= 0:
                passed_over = self.title(rest[0][1])
                warn(f"{self.text.name}: the {field} is read from {self.title(at)}, not {passed_over}")

    def _warn_of_a_setting(self, row: Row) -> None:
        name, _, value = ":".join(filter(None, row.cells)).partition(":")
        if value and field_of(name, self._spellings):
            warn(f"{self.place(row.number)}: {quoted(name)} above the header is not read; make it a column")

    def _checked(self) -> Iterator[Row]:
        header = self.header.cells
        named = max(at for at, cell in enumerate(header) if cell) + 1
        widest = 0
        for row in self._rows:
            cells = row.cells
            if not any(cells) or cells == header:  # files that were joined keep a header each
                continue
            widest = widest or max(len(cells), len(header))
            # An unquoted 1,250 moves every later cell along.
            if len(cells) > widest or any(cells[named:]):
                fault = f"has more cells than the header; quote any value with a {self.separator!r} in it"
                raise self.failure(row.number, None, fault)
            if len(cells) < len(header):
                cells += [""] * (len(header) - len(cells))
            yield row


def _cleaned(cell: str) -> str:
    cell = unicodedata.normalize("NFC", cell.strip(_PADDING))
    return kept[1] if "=" in cell and (kept := _KEPT_AS_TEXT.fullmatch(cell)) else cell
