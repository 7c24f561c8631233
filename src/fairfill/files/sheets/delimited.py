"""Reads the rows of CSV and similar files, under whichever separator gives the likeliest header."""

import csv
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice

from fairfill.files.encodings import TextFile, lines
from fairfill.files.messages import Failure
from fairfill.files.sheets.rows import (
    HEADER_WITHIN_LINES,
    PADDING,
    HeaderScore,
    HeaderScorer,
    RowSource,
    SheetRow,
    cleaned,
)

# This leaves room for a grid of 10,000 accounts with the longest ids.
_LONGEST_ROW = 1 << 22
_SEPARATORS = ",;\t|"


def read_delimited(text: TextFile, score: HeaderScorer) -> RowSource:
    source = _lines(text)
    head = list(islice(source, HEADER_WITHIN_LINES))
    if "".join(head).lstrip()[:2].rstrip() in ("{", '{"', "[{", "["):
        raise Failure(f"{text.name} is JSON; give it as FILE, not as --orders or --fills")
    best, best_score = None, HeaderScore(named_fields=0, is_like_grid=False, width=0)
    for separator in _SEPARATORS:
        with suppress(Failure):
            for row in _split(text.name, head, separator):
                if any(row.cells) and (found := score(row.cells)) > best_score:
                    best, best_score = (separator, row), found
    if best is None:
        raise Failure(f"{text.name} holds no table")
    separator, header = best
    rows = _split(text.name, chain(head, source), separator)
    return RowSource(text.name, rows, header, separator, text.size(), lambda: text.bytes_read)


def _lines(text: TextFile) -> Iterator[str]:
    for number, line in enumerate(lines(text.pieces(), _LONGEST_ROW), 1):
        if len(line) > _LONGEST_ROW:
            fault = f"is longer than the limit of {_LONGEST_ROW:,} characters"
            raise Failure(f"{text.name}, row {number}: {fault}")
        yield "\n" if line.startswith("```") else line + "\n"


def _split(name: str, source: Iterable[str], separator: str) -> Iterator[SheetRow]:
    number = 0
    try:
        reader = csv.reader(source, delimiter=separator, skipinitialspace=True, strict=True)
        for number, cells in enumerate(reader, 1):
            whole = f"|{'|'.join(cells)}|"
            if not whole.isascii() or "=" in whole:
                cells = list(map(cleaned, cells))
            elif " |" in whole or "| " in whole or not whole.isprintable():
                cells = [cell.strip(PADDING) for cell in cells]
            yield tuple.__new__(SheetRow, (number, cells))  # This takes half the constructor's time.
    except csv.Error as fault:
        raise Failure(
            f"{name}, row {number + 1}: a quote is not closed, or a cell is too long ({fault})"
        ) from None
