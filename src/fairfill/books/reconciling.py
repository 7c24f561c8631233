"""Compares a subscriber's own booking ids with those that stand."""

from collections.abc import Collection
from typing import NamedTuple

from fairfill.books.standing import Books
from fairfill.engine.key import BlockKey
from fairfill.files.encodings import TextFile, lines
from fairfill.files.messages import Failure, warn
from fairfill.schemas.errors import quoted
from fairfill.schemas.limits import MAX_ID_CHARACTERS
from fairfill.schemas.values import plain_name


class Reconciliation(NamedTuple):
    """Each id is given with its block."""

    missing: dict[str, BlockKey]
    not_standing: dict[str, BlockKey | None]
    """The block is None where the id belongs to none of those that were compared."""


def read_ids(path: str, encoding: str | None) -> set[str]:
    """Reads one id a line. A column that was saved as CSV may have quotes, and its title."""
    text, repeats = TextFile(path, encoding), 0
    ids: set[str] = set()
    for number, line in enumerate(lines(text.pieces(), MAX_ID_CHARACTERS), 1):
        name = line.strip().strip(",;\x1a").strip('"').strip()
        if not name or plain_name(name) == "bookingid":
            continue
        if len(line) > MAX_ID_CHARACTERS or any(mark in name for mark in ",;|\t "):
            raise Failure(f"{text.name}, line {number}: {quoted(line)} is not one booking id")
        if name in ids:
            repeats += 1
        ids.add(name)
    if repeats:
        warn(f"{text.name} repeats ids, so check that none is booked twice; repeats: {repeats:,}")
    return ids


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
