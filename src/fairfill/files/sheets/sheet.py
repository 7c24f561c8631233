"""A sheet is one table of orders or of fills. It knows each column's field, and applies --where."""

import re
from collections import deque
from collections.abc import Iterator
from functools import cached_property
from itertools import islice
from typing import NamedTuple

from fairfill.files.encodings import TextFile
from fairfill.files.messages import Failure, either, listed, shell_flag, warn
from fairfill.files.sheets.columns import (
    FILLS,
    IGNORE,
    ORDERS,
    REPEATABLE,
    HeaderMatch,
    charge_kind,
    columns_named,
    field_of,
    folded,
    is_incidental,
    value_kind,
)
from fairfill.files.sheets.delimited import read_delimited
from fairfill.files.sheets.fix_log import read_fix_log
from fairfill.files.sheets.layout import ColumnChoice, Layout
from fairfill.files.sheets.rows import HeaderScore, RowSource, SheetRow, cleaned
from fairfill.files.sheets.sections import Sections
from fairfill.fix.log import is_log
from fairfill.schemas.errors import quoted
from fairfill.schemas.values import undecodable

CHOSEN = -1  # This is the rank of a column that --column names.
ADOPTED = 99  # This is the rank of a column that was found by its values.
_LOOK_AHEAD_ROWS = 100_000
_SAMPLE_ROWS = 1000
_MOST_REASONS = 7
_NEEDED = {"orders": ("account", "quantity"), "fills": ("quantity", "price")}


class Candidate(NamedTuple):
    """A column has this claim to a field. The lowest rank wins."""

    rank: int
    column: int


class NonNumericCell(Failure):
    """A cell that should have a number in it has something else."""


class Sheet:
    """Opening a sheet finds its header. `assign_columns` then works out what each column is for."""

    def __init__(self, path: str, role: str, layout: Layout) -> None:
        self.role, self.layout = role, layout
        self.header_names = ORDERS if role == "orders" else FILLS
        self.choices = [one for one in layout.column if one.role in ("", role)]
        self.source = source = self._opened(TextFile(path, layout.encoding))
        self.name = source.name
        if role == "fills":
            sections = Sections(source, self._needed, layout)
            self.header, above = sections.table.header, sections.above
            rows = sections.rows(lambda header: bool(charge_kind(header)))
        else:
            self.header, rows = source.likeliest_header, source.rows
            above = list(islice(rows, self.header.number))[:-1]
        for row in above:
            self._warn_of_a_setting(row)
        self.columns: dict[str, int] = {}
        self.candidates: dict[str, list[Candidate]] = {}  # Each field's best candidate comes first.
        self.others: list[int] = []  # These columns name no field.
        self.incidental: list[
            int
        ] = []  # These name no field either, and are known to differ from row to row.
        self.ignored: list[int] = []
        self.wanted: dict[int, set[str]] = {}  # --where asks for these values in these columns.
        self.unwanted: dict[int, set[str]] = {}
        self.costs_are_negative = False
        self.left_out = 0  # This many rows have been left out so far, by --where or for being no trade.
        # This column could also be the price, and so far it has the same cells.
        self.twin_price: int | None = None
        rows = self._checked(rows)
        self._data = self._kept(rows) if self._read_conditions() else rows
        self._ahead: deque[SheetRow] = deque()

    def rows(self) -> Iterator[SheetRow]:
        """Yields the rows that have anything in them, each at least as wide as the header."""
        ahead = self._ahead
        while ahead:
            yield ahead.popleft()
        for row in self._data:
            yield row
            while ahead:
                yield ahead.popleft()

    def ahead(self) -> Iterator[SheetRow]:
        """Yields the next rows without using them up, so that `rows` will still give them."""
        yield from self._ahead
        for row in islice(self._data, _LOOK_AHEAD_ROWS - len(self._ahead)):
            self._ahead.append(row)
            yield row

    @cached_property
    def sample(self) -> list[SheetRow]:
        """Returns the first rows, by which a column's values are judged."""
        return list(islice(self.ahead(), _SAMPLE_ROWS))

    def values(self, column: int) -> list[str]:
        """Returns the cells that the sample has in a column, leaving out the empty ones."""
        return [row.cells[column] for row in self.sample if row.cells[column]]

    def rank(self, field: str) -> int | None:
        return next(
            (rank for rank, at in self.candidates.get(field, ()) if at == self.columns.get(field)), None
        )

    def all_of(self, field: str) -> list[int]:
        """Returns every column of a repeatable field. Those that --column names displace the rest."""
        found = self.candidates.get(field, [])
        return [at for rank, at in found if rank == found[0].rank]

    def title(self, column: int) -> str:
        header = self.header.cells[column]
        return quoted(header) if header and not undecodable(header) else str(column + 1)

    def place(self, row: int, column: int | None = None) -> str:
        return f"{self.name}, row {row}" + ("" if column is None else f", column {self.title(column)}")

    def failure(self, row: int, column: int | None, fault: str) -> Failure:
        return Failure(f"{self.place(row, column)}: {fault}")

    def not_a_number(self, row: SheetRow, column: int) -> NonNumericCell:
        return NonNumericCell(
            f"{self.place(row.number, column)}: {quoted(row.cells[column])} is not a number"
        )

    def column_flag(self, field: str, column: int) -> str:
        return shell_flag("--column", f"{self.role}:{field}={self._flag_name(column)}")

    def where_flag(self, column: int, value: str, *, equal: bool = False) -> str:
        return shell_flag("--where", f"{self.role}:{self._flag_name(column)}{'=' if equal else '!='}{value}")

    def headers(self) -> str:
        return listed([quoted(cell) for cell in self.header.cells if cell])

    def need(self, *fields: str) -> None:
        for field in fields:
            if field not in self.candidates and field not in self.columns:
                fault = f"no {field} column among {self.headers()}; name it with --column {field}=HEADER"
                raise self.failure(self.header.number, None, fault)

    def assign_columns(self) -> None:
        """Gives each field a column by its header. Of several, the first stands until `settle` is called."""
        header = self.header.cells
        for at, found in enumerate(self._fields(header)):
            if found is None and self.role == "fills":
                kind = charge_kind(header[at]) or (value_kind(header[at]) and "value")
                found = HeaderMatch(kind, 0) if kind else None
            if found is None:
                (self.incidental if is_incidental(header[at]) else self.others).append(at)
            elif found.field == IGNORE:
                self.ignored.append(at)
            else:
                self.candidates.setdefault(found.field, []).append(Candidate(found.rank, at))
        for field, candidates in self.candidates.items():
            candidates.sort()
            if field not in REPEATABLE:
                self.columns[field] = candidates[0].column

    def adopt(self, field: str, column: int, reason: str) -> None:
        """Takes a column for a field because of the values in it, and warns of that."""
        for unread in (self.others, self.incidental):
            if column in unread:
                unread.remove(column)
        ranks = {at: rank for rank, at in self.candidates.get(field, ())}
        if field == "side":
            self.others += [at for at in ranks if at != column]
        self.columns[field] = column
        self.candidates[field] = [Candidate(ranks.get(column, ADOPTED), column)]
        warn(f"{self.name}: the {field} is read from column {self.title(column)}, {reason}")

    def settle(self) -> None:
        """Refuses columns that have an equal claim to a field."""
        for field, ((rank, at), *rest) in self.candidates.items():
            if field in REPEATABLE or not rest:
                continue
            if field == "currency":
                self.others += [other for _, other in rest]
            elif equals := [other for other_rank, other in rest if other_rank == rank]:
                titles = " and ".join(map(self.title, (at, equals[0])))
                choices = either([self.column_flag(field, one) for one in (at, *equals)])
                fault = f"columns {titles} could each be the {field}; choose with {choices}"
                raise self.failure(self.header.number, None, fault)
            elif rank != CHOSEN:
                second = rest[0].column
                if any(row.cells[at] != row.cells[second] for row in self.sample):
                    warn(f"{self.name}: the {field} is read from {self.title(at)}, not {self.title(second)}")

    def lacks_without(self, choice: ColumnChoice) -> bool:
        """Tells whether the choice ignores the only column for something that the sheet must have."""
        header = self.header.cells
        struck = {
            found.field
            for at in columns_named(choice.header, header)
            if (found := field_of(header[at], self.header_names))
        }
        left = {found.field for found in self._fields(header) if found}
        # Orders with a product and no account are a grid, which needs neither.
        is_list = self.role == "fills" or "account" in left
        return is_list and bool(struck.intersection(_NEEDED[self.role]) - left)

    def _opened(self, text: TextFile) -> RowSource:
        if self.role == "fills" and self._is_fix_log(text):
            return read_fix_log(text, dict(self.layout.fix))
        if self.role == "fills" and self.layout.fix:
            raise Failure(f"--fix goes with a FIX log, and the start of {text.name} holds no FIX message")
        if not text.is_zip():
            return read_delimited(text, self._score)
        from fairfill.files.sheets.workbook import read_workbook

        return read_workbook(text, self.role, self.layout.worksheet(self.role), self._score, self._suits)

    def _is_fix_log(self, text: TextFile) -> bool:
        """Tells a FIX log from a sheet, which may also have each fill's message in a column."""
        if text.is_zip() or not is_log(head := text.glimpse()):
            return False
        first_line = head.partition("\n")[0]
        return is_log(first_line) or not self._needed(
            [cell.strip('" \r') for cell in re.split("[,;\t]", first_line)]
        )

    def _flag_name(self, column: int) -> str:
        """Returns what a flag must say to mean this column and no other."""
        name = self.header.cells[column]
        is_own = (
            name.isprintable()
            and not {"=", "!"} & {*name}
            and columns_named(name, self.header.cells) == [column]
        )
        return name if is_own else f"#{column + 1}"

    def _fields(self, header: list[str]) -> list[HeaderMatch | None]:
        found = [field_of(cell, self.header_names) if cell else None for cell in header]
        # A choice for this sheet alone outranks one for both, and a later choice an earlier.
        chosen: dict[int, ColumnChoice] = {}
        for choice in sorted(self.choices, key=lambda one: bool(one.role)):
            if choice.field != IGNORE and choice.field not in self.header_names:
                continue
            if places := columns_named(choice.header, header):
                if choice.role and choice.field not in (IGNORE, *REPEATABLE):
                    chosen = {at: one for at, one in chosen.items() if one.field != choice.field}
                chosen |= dict.fromkeys(places, choice)
        for at, choice in chosen.items():
            found[at] = HeaderMatch(choice.field, CHOSEN)
        return found

    def _needed(self, header: list[str]) -> list[int]:
        """Returns a header's columns for the two fields that the sheet must have, or none if it lacks one."""
        named = sorted((*found, at) for at, found in enumerate(self._fields(header[:1000])) if found)
        best = {field: at for field, _, at in reversed(named) if at < len(header)}
        return [best[field] for field in _NEEDED[self.role]] if best.keys() >= {*_NEEDED[self.role]} else []

    def _suits(self, header: list[str]) -> bool:
        """Tells whether a worksheet with this header could be the one meant. Orders may be a grid."""
        is_priced = any((found := field_of(cell, FILLS)) and found.field == "price" for cell in header[:100])
        if self.role == "orders":
            return bool(self._needed(header)) or (self._score(header).is_like_grid and not is_priced)
        return bool(self._needed(header))

    def _score(self, cells: list[str]) -> HeaderScore:
        """Scores a row as a header. The row that names the most fields is likeliest, and then the widest."""
        named = {found.field for found in self._fields(cells[:100]) if found} - {"currency"}
        width = len(cells) if cells[-1] else sum(map(bool, cells))
        # A grid's header may name just one field, as does a line like `Client, Northwind` above it.
        like_grid = width > 1 and (bool(named) or (not cells[0] and all(cells[1:width])))
        return HeaderScore(len(named) if len(named) > 1 else 0, like_grid, width)

    def _warn_of_a_setting(self, row: SheetRow) -> None:
        name, _, value = ":".join(filter(None, row.cells)).partition(":")
        if value and field_of(name, self.header_names):
            warn(f"{self.place(row.number)}: {quoted(name)} above the header is not read; make it a column")

    def _read_conditions(self) -> bool:
        for role, header, value, equal in self.layout.where:
            places = columns_named(header, self.header.cells) if role in ("", self.role) else []
            if len(places) > 1:
                numbers = " and ".join(f"#{at + 1}" for at in places)
                fault = f"--where could mean columns {numbers}; write one of those for {quoted(header)}"
                raise self.failure(self.header.number, None, fault)
            for at in places:
                (self.wanted if equal else self.unwanted).setdefault(at, set()).add(folded(cleaned(value)))
        return bool(self.wanted or self.unwanted)

    def _kept(self, rows: Iterator[SheetRow]) -> Iterator[SheetRow]:
        tests = [(at, values, True) for at, values in self.wanted.items()]
        tests += [(at, values, False) for at, values in self.unwanted.items()]
        kept, dropped, seen = 0, 0, dict[tuple[int, str], None]()
        for row in rows:
            for at, values, equal in tests:
                if (folded(row.cells[at]) in values) != equal:
                    dropped, self.left_out = dropped + 1, self.left_out + 1
                    if len(seen) < _MOST_REASONS:
                        seen[at, row.cells[at]] = None
                    break
            else:
                kept += 1
                yield row
        reasons = [f"{self.title(at)} is {quoted(cell)}" for at, cell in seen]
        why = ", ".join(reasons[: _MOST_REASONS - 1])
        if len(reasons) == _MOST_REASONS:
            why += " and more"
        if dropped and not kept:
            raise Failure(f"{self.name}: --where leaves no row, since {why}")
        if dropped:
            warn(f"{self.name}: --where leaves out {dropped:,} of {dropped + kept:,} rows, where {why}")

    @cached_property
    def _named_width(self) -> int:
        return max(at for at, cell in enumerate(self.header.cells) if cell) + 1

    def _refuse_extra_cells(self, row: SheetRow, widest: int) -> None:
        """Refuses a row that runs past the header, as one does when an unquoted 1,250 moves its cells along.

        A row with no number in it is let through, since it is most likely a notice.
        """
        cells, separator = row.cells, self.source.separator
        extra = cells[self._named_width :]
        # A header that ends in a separator may have its last column's text under that empty name.
        if len(cells) == len(self.header.cells) and not cells[self._named_width - 1]:
            extra = list(filter(_is_digits, extra))
        if not separator:
            if any(cells[self._named_width :]) and self.role == "orders":
                raise self.failure(row.number, None, "has a value beyond the last header")
        elif (len(cells) > widest or any(extra)) and any(map(_is_digits, cells)):
            fault = f"has more cells than the header; quote any value with a {separator!r} in it"
            raise self.failure(row.number, None, fault)

    def _checked(self, rows: Iterator[SheetRow]) -> Iterator[SheetRow]:
        header, named, widest = self.header.cells, self._named_width, 0
        for row in rows:
            cells = row.cells
            if not any(cells) or cells == header:  # Files that were joined keep a header each.
                continue
            widest = widest or max(len(cells), len(header))
            if len(cells) > named and (len(cells) > widest or any(cells[named:])):
                self._refuse_extra_cells(row, widest)
            if len(cells) < len(header):
                cells += [""] * (len(header) - len(cells))
            yield row


def _is_digits(cell: str) -> bool:
    return cell.strip("+-$€£¥()").replace(".", "").replace(",", "").isdigit()
