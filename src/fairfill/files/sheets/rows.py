"""Rows of text, whichever kind of file they came from."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

PADDING = " \t\n\0\x1a\xa0\u2007\u200b\u200e\u200f\u202f\u3000\ufeff"
NOTHING = frozenset(("", "-", "--", "–", "—"))
HEADER_WITHIN_LINES = 50
_KEPT_AS_TEXT = re.compile(r'="([^"]*)"')
_MOST_LISTED = 40


class Row(NamedTuple):
    number: int  # as a spreadsheet shows it
    cells: list[str]


class Stored(str):
    """A number that a workbook holds as a number, so that its decimal mark is in no doubt."""

    hides_digits = False  # its cell shows it rounded


class Source(NamedTuple):
    name: str
    rows: Iterator[Row]
    likeliest_header: Row
    separator: str = ""  # a workbook has none
    size: int | None = None
    done: Callable[[], int | None] = lambda: None  # how much of `size` has been read
    is_fix_log: bool = False


Score: TypeAlias = Callable[[list[str]], tuple[int, bool, int]]
"""How much a row looks like a header."""


def cleaned(cell: str) -> str:
    cell = unicodedata.normalize("NFC", cell.strip(PADDING))
    return kept[1] if "=" in cell and (kept := _KEPT_AS_TEXT.fullmatch(cell)) else cell


def likeliest_header(rows: Iterable[Row], score: Score) -> Row | None:
    return max((row for row in rows if any(row.cells)), key=lambda row: score(row.cells), default=None)


def listed(names: Sequence[str], most: int = _MOST_LISTED) -> str:
    """For a message, which says so if the list is cut."""
    return ", ".join(names[:most]) + f" and {len(names) - most:,} more" * (len(names) > most)
