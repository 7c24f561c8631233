"""Finds the table of trades in a statement that has several, and gives its rows alone.

A table starts at a row that has no number and names at least two things that headers name. Its title is
the lone cell above that row or, where every row starts with the name of its section, the row's first cell.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain

from fairfill.files.messages import Failure, either, listed, shell_flag, warn
from fairfill.files.sheets.columns import FILLS, field_of, is_instrument_detail, is_known, word
from fairfill.files.sheets.layout import Layout
from fairfill.files.sheets.rows import RowSource, SheetRow
from fairfill.schemas.errors import quoted

ABSENT = "(not in this table)"
"""Stands for a charge in a part of the table that lacks its column."""

_CANDIDATES_WITHIN_ROWS = 2000
_NUMBER = re.compile(r"[-+(@$€£¥ ]*\.?[0-9][-0-9.,/:;' ]*[)$€£¥%]?")
_OF_TRADES = re.compile(r"trade|fill|execut|transaction|\bdeals?\b|confirm", re.IGNORECASE)
_OF_OTHERS = re.compile(
    r"(?<!filled )(?<!executed )(?<!completed )order|position|holding|summary|cancel|pending|working|transfer"
    r"|dividend|balance",
    re.IGNORECASE,
)
# Holdings have a value as they stand, and no side or time.
_OF_HOLDINGS = re.compile(r"(total|market|current)value|costbasis|\bmark\b")
_OF_EVENTS = re.compile("side|action|type|buy|date|time|exec")


@dataclass
class Table:
    header: SheetRow
    title: str
    needed: list[int]  # These are the columns of the quantity and the price, if it has both.
    place: int = 0  # The tables that have both are numbered from 1.
    left_out: int = 0  # This many of its rows have been left out.

    @property
    def likelihood(self) -> int:
        """Returns 1 if the table seems to hold trades, -1 if it seems to hold something else, or 0."""
        if _OF_OTHERS.search(self.title):
            return -1
        if _OF_TRADES.search(self.title):
            return 1
        headers = " ".join(map(word, self.header.cells))
        return -1 if _OF_HOLDINGS.search(headers) and not _OF_EVENTS.search(headers) else 0

    def continues(self, first: "Table") -> bool:
        """Tells whether this is a later part of `first`, perhaps with columns moved or others added."""
        alike = self.title == first.title or min(self.likelihood, first.likelihood) >= 0
        return alike and bool(self.needed) and self._signature() == first._signature()

    def leave_out(self, row: SheetRow) -> None:
        """Counts a row as left out, unless it has so little in it that it may be a title."""
        if sum(map(bool, row.cells)) > 1:
            self.left_out += 1

    def _signature(self) -> list[str]:
        cells = self.header.cells
        named = [
            cell
            for cell in cells
            if field_of(cell, FILLS) or is_instrument_detail(cell) or "status" in word(cell)
        ]
        return sorted(named) + [cells[at] for at in self.needed]


class Sections:
    def __init__(self, source: RowSource, needed: Callable[[list[str]], list[int]], layout: Layout) -> None:
        """Chooses the table. `needed` gives a header's columns of the quantity and the price."""
        self._source, self._needed, self._chosen = source, needed, layout.section
        self._named = {word(choice.header) for choice in layout.column} - {""}
        self._tables: list[Table] = []
        # These tables have a quantity and a price. Their later parts are not listed.
        self._candidates: list[Table] = []
        self._starts: dict[int, Table] = {}  # The key is the number of the header's row.
        self._title = ""
        self._buffered: list[SheetRow] = []
        self.above: list[SheetRow] = []  # These rows come before any table.
        self.table = self._choose()

    def rows(self, is_charge: Callable[[str], bool]) -> Iterator[SheetRow]:
        """Yields the rows of the chosen table, with their cells in the order of its header."""
        table, buffered, self._buffered = self.table, self._buffered, []
        if not table.needed:
            return
        anchor, last_buffered = table.needed[0], buffered[-1].number
        current, is_read, order = table, False, None
        for row in chain(buffered, self._source.rows):
            cells = row.cells
            # Nearly every row is a fill, which one look at its quantity shows.
            has_quantity = len(cells) > anchor and cells[anchor][-1:].isdigit()
            if is_read and has_quantity and not order and row.number not in self._starts:
                self._title = ""
                yield row
                continue
            start = self._starts.get(row.number) if row.number <= last_buffered else self._start(row)
            if start:
                current, is_read = start, start is table or self._is_part(start, table)
                order = self._order(start) if is_read else None
                if not (is_read or self._chosen) and start.needed and start.likelihood >= table.likelihood:
                    raise self._undecided([table, start])
            elif not is_read:
                self._pass_over(current, row)
            elif order and any(cells):
                yield self._reordered(row, len(current.header.cells), order, is_charge)
            else:
                yield row
        self._warn_of_other_tables()

    def _reordered(
        self, row: SheetRow, width: int, order: list[int | None], is_charge: Callable[[str], bool]
    ) -> SheetRow:
        """Moves the cells of a later part, whose header has this width, under the first part's header."""
        cells = row.cells + [""] * (width - len(row.cells))
        moved = []
        for name, at in zip(self.table.header.cells, order, strict=True):
            if at is None:
                moved.append(ABSENT if is_charge(name) else "")
            else:
                moved.append(cells[at])
        return SheetRow(row.number, moved + cells[width:])

    def _warn_of_other_tables(self) -> None:
        if others := [one for one in self._tables if one.left_out]:
            names = [
                f"{quoted(one.title) if one.title else 'one'} at row {one.header.number}" for one in others
            ]
            warn(
                f"{self._source.name}: the fills are read from the table at row {self.table.header.number}; "
                f"other tables are left out: {listed(names, 8)}"
            )

    def _choose(self) -> Table:
        for row in self._source.rows:
            self._start(row)
            if self._buffered or (row.number in self._starts and self._is_eligible(self._tables[-1])):
                self._buffered.append(row)
                if len(self._buffered) > _CANDIDATES_WITHIN_ROWS:
                    break
            elif self._tables and row.number not in self._starts:
                self._tables[-1].leave_out(row)
            elif not self._tables and row.number < self._source.likeliest_header.number:
                self.above.append(row)
        if not self._candidates:
            # The sheet will say which column it lacks.
            return max(self._tables, key=lambda one: sum(bool(field_of(c, FILLS)) for c in one.header.cells))
        if not (eligible := list(filter(self._is_eligible, self._candidates))):
            raise self._undecided(self._candidates, f"has no table {quoted(self._chosen)}")
        best = [one for one in eligible if one.likelihood == max(other.likelihood for other in eligible)]
        if len(best) > 1:
            raise self._undecided(best)
        return best[0]

    def _is_eligible(self, table: Table) -> bool:
        names = (f"#{table.place}", table.title.casefold())
        return bool(table.place) and (self._chosen is None or self._chosen.casefold() in names)

    def _start(self, row: SheetRow) -> Table | None:
        """Returns the table that starts at this row, if one does. Call it once for each row, in order."""
        cells = row.cells
        if row.number != self._source.likeliest_header.number and not self._is_header(cells):
            if written := [cell for cell in cells if cell]:
                self._title = written[0] if len(written) == 1 and not written[0].startswith("sep=") else ""
            return None
        needed = self._needed(cells)
        is_label = word("".join(cells[1:2])) == "header"
        table = Table(row, cells[0] if is_label else self._title, needed)
        # Only the latest are compared, so that a file of countless tables still takes linear time.
        if needed and not any(self._is_part(table, one) for one in self._candidates[-20:]):
            self._candidates.append(table)
            table.place = len(self._candidates)
        self._title = ""
        self._tables.append(table)
        self._starts[row.number] = table
        return table

    def _is_part(self, table: Table, first: Table) -> bool:
        """Tells whether a table continues `first`. Where a title was chosen, it must have no other."""
        by_title = self._chosen is not None and not self._chosen.startswith("#")
        return table.continues(first) and not (by_title and table.title not in ("", first.title))

    def _is_header(self, cells: list[str]) -> bool:
        if any(map(_NUMBER.fullmatch, cells)):
            return False
        known = {word(cell) for cell in cells[:100] if cell and (is_known(cell) or word(cell) in self._named)}
        if len(known) > 1 and sum(map(bool, cells)) > 2:
            return True
        # A column that --column names by its place would fit a row of any text.
        return cells == self._source.likeliest_header.cells or (len(known) > 1 and bool(self._needed(cells)))

    def _order(self, part: Table) -> list[int | None] | None:
        if part.header.cells == self.table.header.cells:
            return None
        places = {cell: at for at, cell in enumerate(part.header.cells) if cell}
        return [places.get(cell) for cell in self.table.header.cells]

    def _pass_over(self, table: Table, row: SheetRow) -> None:
        cells, needed = row.cells, self.table.needed
        table.leave_out(row)
        is_doubtful = not (table.title or table.needed or self._chosen) and len(cells) > max(needed)
        if is_doubtful and all(_NUMBER.fullmatch(cells[at]) for at in needed):
            raise Failure(
                f"{self._source.name}, row {row.number}: this may be a fill, but row {table.header.number} "
                f"starts a table with no quantity and price; write the headers alike, "
                f"or leave that table out with {self._flag(self.table, [self.table])}"
            )

    def _undecided(self, tables: list[Table], fault: str = "has several tables that may be fills") -> Failure:
        choices = [f"{self._flag(one, tables)} (row {one.header.number})" for one in tables]
        return Failure(f"{self._source.name} {fault}; choose with {either(choices)}")

    def _flag(self, table: Table, among: list[Table]) -> str:
        is_own = table.title.isprintable() and [one.title for one in among].count(table.title) == 1
        return shell_flag("--section", table.title if table.title and is_own else f"#{table.place}")
