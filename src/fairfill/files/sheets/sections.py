"""Finds the table of trades in a statement that has several.

A table starts at a row that has no number, and either names two things that headers name or follows a gap.
Its title is the lone cell above that row or, where every row starts with its section's name, its first cell.
"""

import re
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from fairfill.files.messages import Failure, either, listed, shell_flag, warn
from fairfill.files.sheets import headers
from fairfill.files.sheets.headers import FILLS, field_of, is_instrument_detail, is_status, word
from fairfill.files.sheets.layout import Layout
from fairfill.files.sheets.rows import RowSource, SheetRow
from fairfill.files.sheets.words import side_of
from fairfill.schemas.errors import quoted

_Needed: TypeAlias = Callable[[list[str]], list[int]]  # This finds a header's quantity and price.
_ABSENT = "(not in this table)"  # This stands for a charge in a part of the table that lacks its column.
_NUMBER = re.compile(r"[-+(@$€£¥ ]*\.?[0-9][-0-9.,/:;' ]*[)$€£¥%]?")
_NAME = re.compile(r"(?!n/?a$)(?=.*\w)[^\s0-9]+( [^\s0-9]+){0,2}", re.IGNORECASE)
_OF_TRADES = re.compile(r"trade|fill|execut|transaction|\bdeals?\b|confirm", re.IGNORECASE)
_OF_OTHERS = re.compile(
    r"(?<!filled )(?<!executed )(?<!completed )order|position|holding|summary|cancel|pending|working|transfer"
    r"|dividend|balance",
    re.IGNORECASE,
)
# Holdings have a value as they stand, and no side or time.
_OF_HOLDINGS = re.compile(
    r"(?!.*(side|action|type|buy|date|time|exec)).*((total|market|current)value|costbasis|\bmark\b)"
)


class Section(NamedTuple):
    header: SheetRow
    title: str
    needed: list[int]  # These are the columns of the quantity and the price, if it has both.
    is_known: bool  # Its header has words that headers are known to have.
    rows: list[SheetRow]

    def likelihood(self) -> int:
        """Returns 1 if the table seems to hold trades, -1 if it seems to hold something else, or 0."""
        if _OF_OTHERS.search(self.title):
            return -1
        if _OF_TRADES.search(self.title):
            return 1
        return -1 if _OF_HOLDINGS.match(" ".join(map(word, self.header.cells[:100]))) else 0

    def signature(self) -> tuple[str, ...]:
        """Returns what the parts of one table have in common, though columns be moved or others added."""
        cells = self.header.cells
        named = [one for one in cells if field_of(one, FILLS) or is_instrument_detail(one) or is_status(one)]
        return *sorted(named), *(cells[at] for at in self.needed), self.title if self.likelihood() < 0 else ""


def section_of_fills(source: RowSource, rows: list[SheetRow], needed: _Needed, layout: Layout) -> Section:
    """Returns the table of fills, with its parts joined."""
    sections = _sections(source, rows, needed, {word(choice.header) for choice in layout.column} - {""})
    if not (tables := _tables(sections, by_title=not (layout.section or "#").startswith("#"))):
        # Inference will say which column it lacks.
        return max(sections, key=lambda one: sum(bool(field_of(cell, FILLS)) for cell in one.header.cells))
    place = _chosen(source.name, [parts[0] for parts in tables], layout.section)
    first, *parts = tables[place - 1]
    for part in parts:
        first.rows.extend(_moved(part, first.header.cells))
    read, names = {part.header.number for part in (first, *parts)}, []
    for other in sections:
        if other.header.number not in read and any(any(row.cells[1:]) for row in other.rows):
            if not layout.section:
                _refuse_stray_fills(source.name, other, first, place)
            names.append(f"{quoted(other.title) if other.title else 'one'} at row {other.header.number}")
    if names:
        read_from = f"the fills are read from the table at row {first.header.number}"
        warn(f"{source.name}: {read_from}; other tables are left out: {listed(names, 8)}")
    return first


def _tables(sections: list[Section], *, by_title: bool) -> list[list[Section]]:
    """Joins the parts of each table that could hold fills. `by_title` keeps apart those with other titles."""
    tables: dict[object, list[Section]] = {}
    titles: dict[object, str] = {}
    for section in filter(lambda section: section.needed, sections):
        signature = section.signature()
        if by_title and section.title:
            titles[signature] = section.title
        tables.setdefault((signature, titles.get(signature)), []).append(section)
    return list(tables.values())


def _sections(source: RowSource, rows: list[SheetRow], needed: _Needed, named: set[str]) -> list[Section]:
    likeliest = source.likeliest_header
    sections = [Section(likeliest, "", [], False, [])]  # This takes the rows above the first table.
    title, gap, anchor, has_fills = "", 0, None, False
    for row in rows:
        cells = row.cells
        # Nearly every row is a fill, which one look at its quantity shows.
        if anchor is not None and len(cells) > anchor and cells[anchor][-1:].isdigit():
            title = ""
            sections[-1].rows.append(row)
            continue
        written = [cell for cell in cells if cell]
        is_header = cells == likeliest.cells or _is_known_header(cells, named, needed)
        is_apart = has_fills and gap == row.number - 1 and len(written) > 1
        if is_header or (is_apart and all(_NAME.fullmatch(one) and not side_of(one) for one in written)):
            columns = needed(cells) if is_header else []
            is_labelled = word("".join(cells[1:2])) == "header"
            sections.append(Section(row, cells[0] if is_labelled else title, columns, is_header, []))
            title, anchor, has_fills = "", columns[0] if columns else None, has_fills or bool(columns)
            continue
        if len(written) < 2:
            gap = row.number
        if written:
            title = written[0] if len(written) == 1 and not written[0].startswith("sep=") else ""
        sections[-1].rows.append(row)
    return sections[1:]


def _is_known_header(cells: list[str], named: set[str], needed: _Needed) -> bool:
    if any(map(_NUMBER.fullmatch, cells)):
        return False
    known = {word(cell) for cell in cells[:100] if headers.is_known(cell) or word(cell) in named}
    return len(known) > 1 and (sum(map(bool, cells)) > 2 or bool(needed(cells)))


def _chosen(name: str, tables: list[Section], wanted: str | None) -> int:
    """Returns the place of the table of fills among these, counting from 1."""
    scores = {at: table.likelihood() for at, table in enumerate(tables, 1)}
    if wanted:
        names = {at: (f"#{at}", tables[at - 1].title.casefold()) for at in scores}
        scores = {at: scores[at] for at in scores if wanted.casefold() in names[at]}
    most = max(scores.values(), default=0)
    if len(best := [at for at in scores if scores[at] == most]) == 1:
        return best[0]
    titles, choices = Counter(table.title for table in tables), []
    for at in best or range(1, len(tables) + 1):
        header, title, *_ = tables[at - 1]
        is_own = title and title.isprintable() and titles[title] == 1
        choices.append(f"{shell_flag('--section', title if is_own else f'#{at}')} (row {header.number})")
    fault = "has several tables that may be fills" if best else f"has no table {quoted(wanted)}"
    raise Failure(f"{name} {fault}; choose with {either(choices)}")


def _moved(part: Section, header: list[str]) -> list[SheetRow]:
    """Moves the cells of a later part under the first part's header."""
    if part.header.cells == header:
        return part.rows
    moved = []
    for number, cells in part.rows:
        own = dict.fromkeys(part.header.cells, "") | dict(zip(part.header.cells, cells, strict=False))
        under = [
            own.get(name, _ABSENT if headers.charge_kind(name) else "") if name else "" for name in header
        ]
        moved.append(SheetRow(number, under + cells[len(part.header.cells) :] if any(cells) else []))
    return moved


def _refuse_stray_fills(name: str, other: Section, fills: Section, place: int) -> None:
    """Refuses a table that has numbers where the fills have theirs, unless it is plainly something else."""
    is_unlike = other.is_known or len(other.header.cells) != len(fills.header.cells)
    if other.needed or (other.title and is_unlike):
        return
    for number, cells in other.rows:
        if len(cells) > max(fills.needed) and all(_NUMBER.fullmatch(cells[at]) for at in fills.needed):
            fault = f"this may be a fill, but the header at row {other.header.number} lacks a column for it"
            advice = f"write the headers alike, or leave that table out with --section '#{place}'"
            raise Failure(f"{name}, row {number}: {fault}; {advice}")
