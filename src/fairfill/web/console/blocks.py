"""Keeps of each block what the console lists and searches, worked out once for each change to it."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from operator import attrgetter
from typing import NamedTuple

from fairfill.books.overview import BlockSummary, Overview
from fairfill.books.standing import booking_of
from fairfill.consumer.blocks.block import Block
from fairfill.engine.key import BlockKey
from fairfill.schemas.events import Booking

# Unicode does not take these letters apart, though people type them without their strokes.
_UNSTROKED = str.maketrans({"ø": "o", "ł": "l", "đ": "d", "ı": "i", "æ": "ae", "œ": "oe"})
_BOOKING_ID = re.compile(r"b-([0-9a-f]{32})-[0-9]+")
_SHORTEST_PART_OF_AN_ID = 8


class ListedBlock(NamedTuple):
    row: BlockSummary
    booking: Booking | None  # It stands, and its tickets are left out.
    accounts: frozenset[str]  # These are in its orders or its booking.
    digest: str  # Every booking that the block has ever had has this in its id.
    text: str  # A search looks in this.

    def booking_for(self, account: str) -> Booking | None:
        """Gives the standing booking with only this account in it, or None if that has nothing."""
        if self.booking and (own := [each for each in self.booking.accounts if each.id == account]):
            return self.booking._replace(accounts=own)
        return None


def listed_blocks(
    overview: Overview, earlier: Mapping[BlockKey, ListedBlock]
) -> Mapping[BlockKey, ListedBlock]:
    """Gives the blocks with the latest event first, so that no request has to sort them all."""
    blocks, has_changed = [], len(overview.blocks) != len(earlier)
    for row in overview.rows():
        block = earlier.get(row.key)
        if block is None or block.row is not row:
            block, has_changed = _listed(row, overview.blocks[row.key], block), True
        blocks.append(block)
    if not has_changed:
        return earlier
    blocks.sort(key=attrgetter("row.key"))
    blocks.sort(key=attrgetter("row.last_event_s"), reverse=True)
    return {block.row.key: block for block in blocks}


def _listed(row: BlockSummary, block: Block, known: ListedBlock | None) -> ListedBlock:
    booking = known.booking if known and known.row.booking_id == row.booking_id else _without_tickets(block)
    accounts = {account.id for account in block.orders.totals.accounts}
    if booking:
        accounts.update(account.id for account in booking.accounts)
    text = searchable([*row.key, *accounts])
    return ListedBlock(row, booking, frozenset(accounts), row.key.digest(), text)


def _without_tickets(block: Block) -> Booking | None:
    booking = booking_of(block, tickets=False)
    if booking is None or block.standing is None:
        return None
    if booking.average_price is None:
        # A booking in 0.1.0's schema has no average, but its split does.
        booking = booking._replace(average_price=block.standing.split.average_price)
    return booking._replace(accounts=[account._replace(executions=()) for account in booking.accounts])


def searchable(texts: Iterable[str]) -> str:
    """Joins texts without their case and their accents, so that `nestle` finds Nestlé."""
    text = " ".join(texts)
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFKD", text).casefold().translate(_UNSTROKED)
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


class Search:
    """A search finds what has all of its words. With no words it finds everything."""

    def __init__(self, find: str) -> None:
        self.words = list(dict.fromkeys(searchable([find]).split()))
        self.booking_ids = [word for word in self.words if _BOOKING_ID.fullmatch(word)]

    def finds(self, text: str) -> bool:
        return all(word in text for word in self.words)

    def blocks_among(self, blocks: Iterable[ListedBlock]) -> list[ListedBlock]:
        found = list(blocks)
        for word in self.words:
            if whole_id := _BOOKING_ID.fullmatch(word):
                found = [block for block in found if block.digest == whole_id[1]]
            elif len(word) < _SHORTEST_PART_OF_AN_ID:
                found = [block for block in found if word in block.text]
            else:
                found = [block for block in found if word in block.text or word in _id_of(block)]
        return found


def _id_of(block: ListedBlock) -> str:
    return (block.row.booking_id or block.digest).lower()
