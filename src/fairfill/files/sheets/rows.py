"""Every kind of file is first turned into these rows of text."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, TypeAlias

PADDING = " \t\n\0\x1a\xa0\u2007\u200b\u200e\u200f\u202f\u3000\ufeff"
EMPTY_CELLS = frozenset(("", "-", "--", "–", "—"))
HEADER_WITHIN_LINES = 50
_KEPT_AS_TEXT = re.compile(r'="([^"]*)"')


class SheetRow(NamedTuple):
    number: int  # Rows are numbered as a spreadsheet shows them.
    cells: list[str]


class StoredNumber(str):
    """This is the text of a value that was stored as a number, so its decimal mark is in no doubt."""

    hides_digits = False  # This is set where the cell shows the number rounded.


class RowSource(NamedTuple):
    name: str
    rows: Iterator[SheetRow]
    likeliest_header: SheetRow
    separator: str = ""  # A workbook has none.
    size: int | None = None
    done: Callable[[], int | None] = lambda: None  # This tells how much of `size` has been read.
    is_fix_log: bool = False


class HeaderScore(NamedTuple):
    """The row with the greatest score is the likeliest header."""

    named_fields: int
    is_like_grid: bool
    width: int


HeaderScorer: TypeAlias = Callable[[list[str]], HeaderScore]


def cleaned(cell: str) -> str:
    cell = unicodedata.normalize("NFC", cell.strip(PADDING))
    return kept[1] if "=" in cell and (kept := _KEPT_AS_TEXT.fullmatch(cell)) else cell


def likeliest_header(rows: Iterable[SheetRow], score: HeaderScorer) -> SheetRow | None:
    return max((row for row in rows if any(row.cells)), key=lambda row: score(row.cells), default=None)
