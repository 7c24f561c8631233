"""Every kind of sheet is first turned into these rows of text. CSV and the like are read here."""

import csv
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice, repeat
from operator import itemgetter
from typing import NamedTuple, TypeAlias

from fairfill.files.encodings import TextFile, lines
from fairfill.files.messages import Failure

PADDING = " \t\n\0\x1a\xa0\u2007\u200b\u200e\u200f\u202f\u3000\ufeff"
EMPTY_CELLS = frozenset(("", "-", "--", "–", "—"))
HEADER_WITHIN_LINES = 50
BATCH_ROWS = 256
UNCALCULATED = "#UNCALCULATED!"  # This stands for a formula that has no result.
_LONGEST_ROW = 1 << 22  # This leaves room for a grid of 10,000 accounts with the longest ids.
_SEPARATORS = ",;\t|"
_CLEAN_BYTES = bytes(range(ord(" "), ord("~") + 1)).replace(b"=", b"")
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
    merged: Callable[[int, int], str] = lambda _row, _column: ""  # This names the merged cells at a place.


class HeaderScore(NamedTuple):
    """The row with the greatest score is the likeliest header."""

    named_fields: int
    is_like_grid: bool
    width: int


HeaderScorer: TypeAlias = Callable[[list[str]], HeaderScore]


def cleaned(cell: str) -> str:
    cell = unicodedata.normalize("NFC", cell.strip(PADDING))
    return kept[1] if "=" in cell and (kept := _KEPT_AS_TEXT.fullmatch(cell)) else cell


def cells_at(columns: Sequence[int]) -> Callable[[list[str]], tuple[str, ...]]:
    """Returns a function that picks these cells from a row."""
    if len(columns) > 1:
        return itemgetter(*columns)
    if columns:
        (only,) = columns
        return lambda cells: (cells[only],)
    return lambda _: ()


def read_delimited(text: TextFile, score: HeaderScorer) -> RowSource:
    """Reads the rows under whichever separator gives the likeliest header."""
    source = _lines(text)
    head = list(islice(source, HEADER_WITHIN_LINES))
    if "".join(head).lstrip()[:2].rstrip() in ("{", '{"', "[{", "["):
        raise Failure(f"{text.name} is JSON; give it as FILE, not as --orders or --fills")
    best, best_score = None, HeaderScore(named_fields=0, is_like_grid=False, width=0)
    for separator in _SEPARATORS:
        with suppress(Failure):
            for row in chain.from_iterable(_split(text.name, head, separator)):
                if any(row.cells) and (found := score(row.cells)) > best_score:
                    best, best_score = (separator, row), found
    if best is None:
        raise Failure(f"{text.name} holds no table")
    separator, header = best
    rows = chain.from_iterable(_split(text.name, chain(head, source), separator))
    return RowSource(text.name, rows, header, separator, text.size(), lambda: text.bytes_read)


def _lines(text: TextFile) -> Iterator[str]:
    for number, line in enumerate(lines(text.pieces(), _LONGEST_ROW), 1):
        if len(line) > _LONGEST_ROW:
            fault = f"is longer than the limit of {_LONGEST_ROW:,} characters"
            raise Failure(f"{text.name}, row {number}: {fault}")
        yield "\n" if "`" in line and line.startswith("```") else line + "\n"


def _split(name: str, source: Iterable[str], separator: str) -> Iterator[Iterator[SheetRow]]:
    """Yields the rows in batches."""
    reader, count = csv.reader(source, delimiter=separator, skipinitialspace=True, strict=True), 0
    while True:
        batch: list[list[str]] = []
        try:
            batch += islice(reader, BATCH_ROWS)
        except csv.Error as fault:
            yield _rows(batch, count)
            place = f"{name}, row {count + len(batch) + 1}"
            raise Failure(f"{place}: a quote is not closed, or a cell is too long ({fault})") from None
        if not batch:
            return
        yield _rows(batch, count)
        count += len(batch)


def _rows(batch: list[list[str]], before: int) -> Iterator[SheetRow]:
    """Cleans and numbers some rows. One look at them all shows that most need no cleaning."""
    whole = f"|{'|'.join(map('|'.join, batch))}|"
    if not whole.isascii() or "=" in whole:
        batch = [row if _is_clean("|".join(row)) else list(map(cleaned, row)) for row in batch]
    elif not _is_clean(whole):
        batch = [[cell.strip(PADDING) for cell in row] for row in batch]
    return map(tuple.__new__, repeat(SheetRow), enumerate(batch, before + 1))


def _is_clean(text: str) -> bool:
    is_padded = " " in text and (" |" in text or "| " in text or text != text.strip())
    return text.isascii() and not (is_padded or text.encode().translate(None, _CLEAN_BYTES))
