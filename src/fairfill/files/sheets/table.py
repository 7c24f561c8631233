"""A table is the text of one sheet: its header, and the rows that --where keeps."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from itertools import islice
from operator import itemgetter
from typing import TypeVar

from fairfill.engine.key import SIDES
from fairfill.files.encodings import TextFile
from fairfill.files.messages import Failure, and_more, listed, shell_flag, warn
from fairfill.files.progress import Progress
from fairfill.files.sheets import headers
from fairfill.files.sheets.headers import FILLS, IGNORE, HeaderMatch, columns_named, field_of, folded
from fairfill.files.sheets.layout import ColumnChoice, Layout
from fairfill.files.sheets.rows import (
    BATCH_ROWS,
    UNCALCULATED,
    HeaderScore,
    SheetRow,
    cells_at,
    cleaned,
    read_delimited,
)
from fairfill.files.sheets.sections import section_of_fills
from fairfill.files.sheets.words import side_of
from fairfill.schemas.errors import quoted
from fairfill.schemas.values import undecodable

T = TypeVar("T")

CHOSEN = -1  # This is the rank of a column that --column names.
_MAX_ROWS = 1 << 24
_SAMPLE_ROWS = 1000
_MOST_REASONS = 6
_HEADERS = {"orders": headers.ORDERS, "fills": FILLS, "marks": headers.MARKS}
NEEDED = {
    "orders": ("account", "quantity"),
    "fills": ("quantity", "price"),
    "marks": ("product", "trade_date", "price"),
}


class NonNumericCell(Failure):
    """A cell that should have a number in it has something else."""


class Table:
    """Opening a table finds its header. It knows nothing of what the columns are then taken to hold."""

    def __init__(self, text: TextFile, role: str, layout: Layout) -> None:
        self.role, self.layout = role, layout
        self.choices = [one for one in layout.column if one.role in ("", role)]
        self.words = dict(layout.word)
        if text.is_zip():
            from fairfill.files.sheets.workbook import read_workbook

            self.source = read_workbook(text, role, layout.worksheet(role), self._score, self._suits)
        else:
            self.source = read_delimited(text, self._score)
        self.name = self.source.name
        rows = self._loaded()
        if role == "fills":
            self.header, *_, body = section_of_fills(self.source, rows, self.needed, layout)
        else:
            self.header = self.source.likeliest_header
            body = rows[self.header.number :]
        for row in rows[: min(self.header.number, self.source.likeliest_header.number) - 1]:
            self._warn_of_a_setting(row)
        self.selected: set[int] = set()  # --where lists the words that these columns may have.
        self.unselected: list[tuple[SheetRow, int]] = []  # It left these rows out, for this column alone.
        self.has_left_out = False  # A row with a quantity has been left out, which a total may count.
        self.rows = self._checked(body)  # Each has something in it, and is at least as wide as the header.
        self._apply_conditions()
        self.sample = self.rows[:_SAMPLE_ROWS]
        self._distinct: dict[int, set[str]] = {}
        self._notes: defaultdict[str, list[int]] = defaultdict(list)  # Each warning has its rows.

    def values(self, column: int) -> list[str]:
        """Returns the cells that the first rows have in a column, leaving out the empty ones."""
        return [row.cells[column] for row in self.sample if row.cells[column]]

    def distinct(self, column: int) -> set[str]:
        """Returns every different cell of a column. A day's rows are much alike, so checks start here."""
        if column not in self._distinct:
            self.gather([column])
        return self._distinct[column]

    def gather(self, columns: list[int]) -> None:
        """Finds the different cells of these columns in one pass, which is far quicker than one for each."""
        found, pick = [self._distinct.setdefault(at, set()) for at in columns], cells_at(columns)
        for start in range(0, len(self.rows), BATCH_ROWS):
            batch = [pick(row.cells) for row in self.rows[start : start + BATCH_ROWS]]
            for known, cells in zip(found, zip(*batch, strict=True), strict=True):
                known.update(cells)

    def read_each(
        self, rows: list[SheetRow], columns: list[int], read: Callable[[SheetRow], T], known: dict[object, T]
    ) -> list[T]:
        """Reads the rows in turn, but not one that has the cells of an earlier row in these columns."""
        # A workbook's number and its text may look alike and differ.
        if not self.source.separator:
            return list(map(read, rows))
        pick = itemgetter(*columns)
        return [
            known[cells] if (cells := pick(row.cells)) in known else known.setdefault(cells, read(row))
            for row in rows
        ]

    def rows_with(self, column: int, cells: set[str]) -> set[int]:
        return {row.number for row in self.rows if row.cells[column] in cells} if cells else set()

    def side_of(self, text: str) -> str | None:
        if self.words and (given := self.words.get(folded(text))):
            return given if given in SIDES else None
        return side_of(text)

    def matches(self, header: list[str]) -> list[HeaderMatch | None]:
        """Returns the field that --column, or else the header's own words, would give each column."""
        names = _HEADERS[self.role]
        found = [field_of(cell, names) if cell else None for cell in header]
        # A choice for this sheet alone outranks one for both, and a later choice an earlier.
        chosen: dict[int, ColumnChoice] = {}
        for choice in sorted(self.choices, key=lambda one: bool(one.role)):
            # The fills have an account too, but only to be checked by.
            is_of_orders = not choice.role and (self.role, choice.field) == ("fills", "account")
            is_meant = choice.field in (IGNORE, *names) and not is_of_orders
            if is_meant and (places := columns_named(choice.header, header)):
                if choice.role and choice.field not in (IGNORE, *headers.REPEATABLE):
                    chosen = {at: one for at, one in chosen.items() if one.field != choice.field}
                chosen |= dict.fromkeys(places, choice)
        for at, choice in chosen.items():
            found[at] = HeaderMatch(choice.field, CHOSEN)
        return found

    def needed(self, header: list[str]) -> list[int]:
        """Returns a header's columns for the fields that the sheet must have, or none if it lacks one."""
        named = sorted((*found, at) for at, found in enumerate(self.matches(header[:1000])) if found)
        best = {field: at for field, _, at in reversed(named)}
        return [best[field] for field in NEEDED[self.role]] if best.keys() >= {*NEEDED[self.role]} else []

    def title(self, column: int) -> str:
        header = self.header.cells[column]
        return quoted(header) if header and not undecodable(header) else str(column + 1)

    def titles(self) -> str:
        return listed([quoted(cell) for cell in self.header.cells if cell])

    def place(self, row: int, column: int | None = None) -> str:
        return f"{self.name}, row {row}" + ("" if column is None else f", column {self.title(column)}")

    def failure(self, row: int, column: int | None, fault: str) -> Failure:
        """Words a fault. Where merged cells may be its cause, it says that in place of any advice."""
        for at in range(min(len(self.header.cells), 100)) if column is None else [column]:
            if area := self.source.merged(row, at):
                advice = f"the cells {area} are merged, and only the first holds the value"
                fault = f"{fault.partition('; ')[0]}; {advice}, so unmerge them and fill each one"
                break
        return Failure(f"{self.place(row, column)}: {fault}")

    def not_a_number(self, row: SheetRow, column: int) -> NonNumericCell:
        fault = f"{quoted(row.cells[column])} is not a number"
        if row.cells[column] == UNCALCULATED:
            fault = "is a formula that was never calculated; open the workbook, and save it again"
        return NonNumericCell(f"{self.place(row.number, column)}: {fault}")

    def note(self, row: int, what: str) -> None:
        """Records a warning, which `print_notes` gives once however many rows earn it."""
        self._notes[what].append(row)

    def print_notes(self) -> None:
        for what, rows in self._notes.items():
            warn(f"{self.place(rows[0])}{and_more(len(rows) - 1)}: {what}")

    def choice_of(self, field: str, column: int) -> str:
        """Returns the value of --column that gives this column that field."""
        return f"{self.role}:{field}={self._flag_name(column)}"

    def column_flag(self, field: str, column: int) -> str:
        return shell_flag("--column", self.choice_of(field, column))

    def where_flag(self, column: int, value: str, *, equal: bool = False) -> str:
        return shell_flag("--where", f"{self.role}:{self._flag_name(column)}{'=' if equal else '!='}{value}")

    def word_flag(self, cell: str, meaning: str) -> str:
        return shell_flag("--word", f"{cell}={meaning}")

    def _loaded(self) -> list[SheetRow]:
        source, rows = self.source, list[SheetRow]()
        with Progress(f"Reading {source.name}", source.size, "rows") as progress:
            while batch := list(islice(source.rows, BATCH_ROWS)):
                rows += batch
                progress.advance(len(batch), source.done())
                if len(rows) > _MAX_ROWS:
                    raise Failure(f"{source.name} has more than the limit of {_MAX_ROWS:,} rows")
        return rows

    def _flag_name(self, column: int) -> str:
        """Returns what a flag must say to mean this column and no other."""
        name = self.header.cells[column]
        is_plain = name.isprintable() and not {"=", "!"} & {*name}
        return name if is_plain and columns_named(name, self.header.cells) == [column] else f"#{column + 1}"

    def _suits(self, header: list[str]) -> bool:
        """Tells whether a worksheet with this header could be the one meant. Orders may be a grid."""
        if self.needed(header):
            return True
        is_priced = any((found := field_of(cell, FILLS)) and found.field == "price" for cell in header[:100])
        return self.role == "orders" and self._score(header).is_like_grid and not is_priced

    def _score(self, cells: list[str]) -> HeaderScore:
        """Scores a row as a header. The row that names the most fields is likeliest, and then the widest."""
        named = {found.field for found in self.matches(cells[:100]) if found}
        named -= {"currency", "broker", "settlement_date", "tag"}  # Lines above a table often name these.
        width = len(cells) if cells[-1] else sum(map(bool, cells))
        # A grid's header may name just one field, as does a line like `Client, Northwind` above it.
        like_grid = width > 1 and (bool(named) or (not cells[0] and all(cells[1:width])))
        return HeaderScore(len(named) if len(named) > 1 else 0, like_grid, width)

    def _warn_of_a_setting(self, row: SheetRow) -> None:
        name, _, value = ":".join(filter(None, row.cells)).partition(":")
        if value and field_of(name, _HEADERS[self.role]):
            warn(f"{self.place(row.number)}: {quoted(name)} above the header is not read; make it a column")

    def _conditions(self) -> dict[tuple[int, bool], set[str]]:
        """Returns the words of --where, by their column and by whether they are wanted."""
        conditions: dict[tuple[int, bool], set[str]] = {}
        for role, header, value, equal in self.layout.where:
            places = columns_named(header, self.header.cells) if role in ("", self.role) else []
            if len(places) > 1:
                numbers = " and ".join(f"#{at + 1}" for at in places)
                fault = f"--where could mean columns {numbers}; write one of those for {quoted(header)}"
                raise self.failure(self.header.number, None, fault)
            for at in places:
                conditions.setdefault((at, equal), set()).add(folded(cleaned(value)))
        return conditions

    def _apply_conditions(self) -> None:
        rows, reasons = self.rows, dict[int, list[int]]()
        for (at, equal), words in self._conditions().items():
            if equal:
                self.selected.add(at)
            for row in rows:
                if (folded(row.cells[at]) in words) != equal:
                    reasons.setdefault(row.number, []).append(at)
        if not reasons:
            return
        dropped = [(row, reasons[row.number][0]) for row in rows if row.number in reasons]
        self.unselected = [(row, at) for row, at in dropped if len(reasons[row.number]) == 1]
        self.rows, self.has_left_out = [row for row in rows if row.number not in reasons], True
        seen = dict.fromkeys((at, row.cells[at]) for row, at in dropped)
        why = listed([f"{self.title(at)} is {quoted(cell)}" for at, cell in seen], _MOST_REASONS)
        if not self.rows:
            raise Failure(f"{self.name}: --where leaves no row, since {why}")
        warn(f"{self.name}: --where leaves out {len(dropped):,} of {len(rows):,} rows, where {why}")

    def _checked(self, body: Iterable[SheetRow]) -> list[SheetRow]:
        header = self.header.cells
        # Files that were joined keep a header each.
        rows = [row for row in body if any(row.cells) and row.cells != header]
        named = max(at for at, cell in enumerate(header) if cell) + 1
        widest = max(len(header), len(rows[0].cells) if rows else 0)
        uneven = rows if named < len(header) else [row for row in rows if len(row.cells) != named]
        for row in uneven:
            if len(cells := row.cells) > named and (len(cells) > widest or any(cells[named:])):
                self._refuse_extra_cells(row, named, widest)
            cells += [""] * (len(header) - len(cells))
        return rows

    def _refuse_extra_cells(self, row: SheetRow, named: int, widest: int) -> None:
        """Refuses a row that runs past the header, as one does when an unquoted 1,250 moves its cells along.

        A totals row is let through, and so is a row with too few numbers to be anything but a footer.
        """
        cells, separator = row.cells, self.source.separator
        extra = cells[named:]
        # A header that ends in a separator may have its last column's text under that empty name.
        if len(cells) == len(self.header.cells) and not cells[named - 1]:
            extra = list(filter(_is_digits, extra))
        if not separator:
            if any(cells[named:]) and self.role == "orders":
                raise self.failure(row.number, None, "has a value beyond the last header")
        elif (len(cells) > widest or any(extra)) and not headers.has_total(cells[:1]):
            figures = sum(map(_is_digits, cells))
            if figures >= (2 if self.role == "fills" else 1):
                fault = f"has more cells than the header; quote any value with a {separator!r} in it"
                raise self.failure(row.number, None, fault)


def _is_digits(cell: str) -> bool:
    return cell.strip("+-$€£¥()").replace(".", "").replace(",", "").isdigit()
