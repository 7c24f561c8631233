"""Compares a subscriber's own booking ids with those that stand."""

import csv
from collections import Counter
from collections.abc import Collection, Iterator
from itertools import chain
from typing import NamedTuple

from fairfill.books.standing import Books
from fairfill.engine.key import BlockKey
from fairfill.files.encodings import TextFile, lines
from fairfill.files.messages import Failure, warn
from fairfill.schemas.errors import quoted
from fairfill.schemas.limits import MAX_ID_CHARACTERS
from fairfill.schemas.values import plain_name

_SEPARATORS = ",;|\t"


class Reconciliation(NamedTuple):
    """Each id is given with its block."""

    missing: dict[str, BlockKey]
    not_standing: dict[str, BlockKey | None]
    """The block is None where the id belongs to none of those that were compared."""


def read_ids(path: str, encoding: str | None) -> set[str]:
    """Reads one id a line, or the column of a CSV that is titled booking_id."""
    text = TextFile(path, encoding)
    if text.is_zip():
        raise Failure(f"{text.name} is a workbook or a zip archive; save the booking ids as CSV")
    ids: set[str] = set()
    # A booking may have a row for each of its accounts, so only a whole row that comes again is a repeat.
    rows: Counter[tuple[str, ...]] = Counter()
    for number, name, row in _rows(text):
        if _is_title(name) or not any(row):
            continue
        if not name or len(name) > MAX_ID_CHARACTERS or any(mark in name for mark in f"{_SEPARATORS} "):
            raise Failure(
                f"{text.name}, line {number}: {quoted(name)} is not one booking id; "
                "give one a line, or a CSV whose first row has the title booking_id"
            )
        ids.add(name)
        rows[row] += 1
    if repeats := rows.total() - len(rows):
        warn(f"{text.name} repeats rows, so check that nothing is booked twice; repeats: {repeats:,}")
    return ids


def _rows(text: TextFile) -> Iterator[tuple[int, str, tuple[str, ...]]]:
    """Yields each row's line number, what it has for an id, and all of its cells."""
    unread = lines(text.pieces())
    for number, line in enumerate(unread, 1):
        name = line.strip().strip(",;\x1a").strip('"').strip()
        if not name or line.startswith("sep="):
            continue
        for separator in _SEPARATORS:
            if separator in line and any(map(_is_title, line.split(separator))):
                yield from _table_rows(chain([line], unread), separator, text.name, number - 1)
                return
        yield number, name, (name,)


def _table_rows(
    table: Iterator[str], separator: str, file: str, lines_before: int
) -> Iterator[tuple[int, str, tuple[str, ...]]]:
    reader = csv.reader(table, delimiter=separator, skipinitialspace=True)
    try:
        columns = [at for at, title in enumerate(next(reader)) if _is_title(title)]
        if len(columns) != 1:
            raise Failure(f"{file} must have one column titled booking_id, and has {len(columns)}")
        [at] = columns
        for cells in reader:
            row = tuple(cell.strip().strip("\x1a") for cell in cells)
            yield lines_before + reader.line_num, row[at] if at < len(row) else "", row
    except csv.Error as fault:
        raise Failure(f"{file}, line {lines_before + reader.line_num}: {fault}") from None


def _is_title(cell: str) -> bool:
    return len(cell) <= MAX_ID_CHARACTERS and plain_name(cell.strip().strip('"')) == "bookingid"


def reconciled(books: Books, own_ids: Collection[str]) -> Reconciliation:
    standing = {booking.booking_id: booking.key for booking in books.standing}
    # A booking's id is B, its block's digest and its revision.
    blocks = {f"B-{key.digest()}": key for key in (*books.waits, *(each.key for each in books.latest))}
    return Reconciliation(
        missing={name: key for name, key in standing.items() if name not in own_ids},
        not_standing={
            name: blocks.get(name.rpartition("-")[0]) for name in sorted(own_ids) if name not in standing
        },
    )
