"""Sorts a snapshot into the console's four lists. Their words are in the template."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from fairfill.books.overview import BlockSummary
from fairfill.consumer.blocks.standing import StandingBooking
from fairfill.engine.decimals import Fixed
from fairfill.web.console.letters import LetterSummary
from fairfill.web.console.watch import Snapshot
from fairfill.web.figures import MoneyFormat


class BlockNeedingAttention(NamedTuple):
    row: BlockSummary
    why: str  # It is what the block waits for, or else `surplus`, `full`, `past` or `overdue`.


class ConsoleLists(NamedTuple):
    """A block that waits is listed whatever its trade date, since yesterday's must not drop out of sight."""

    attention: Sequence[BlockNeedingAttention]
    trading: Sequence[BlockSummary]
    bookings: Sequence[BlockSummary]  # These are of one trade date, and include those with nothing to book.
    letters: Sequence[LetterSummary]


class BookingTotals(NamedTuple):
    accounts: int
    quantity: Fixed
    average_price: Fixed | None
    net: Fixed | None
    currency: MoneyFormat


def lists_of(
    snapshot: Snapshot, trade_date: str, find: str, today: str, overdue_before_s: float
) -> ConsoleLists:
    """Lists the blocks and the dead letters that have every word of `find`."""
    rows, letters = list(snapshot.rows.values()), snapshot.letters
    if words := find.casefold().split():
        rows = [row for row in rows if _has_words(words, *row.key, row.booking_id or "")]
        letters = [
            each
            for each in letters
            if _has_words(words, each.letter.dead_letter_id, each.letter.reason, each.letter.detail)
        ]
    rows.sort(key=lambda row: (-row.last_event_s, row.key))
    attention, trading = [], []
    for row in rows:
        if why := _need_of_attention(row, today, overdue_before_s):
            attention.append(BlockNeedingAttention(row, why))
        elif row.waiting_for:
            trading.append(row)
    # What no further trading will mend comes first, and then whatever has waited longest.
    attention.sort(key=lambda each: (each.why in ("past", "overdue"), each.row.last_event_s))
    trading.sort(key=lambda row: row.key)
    of_the_day = [row for row in rows if row.key.trade_date == trade_date]
    bookings = [row for row in of_the_day if row.booking_id or not row.waiting_for]
    return ConsoleLists(attention, trading, bookings, letters)


def _has_words(words: Sequence[str], *texts: str) -> bool:
    text = " ".join(texts).casefold()
    return all(word in text for word in words)


def _need_of_attention(row: BlockSummary, today: str, overdue_before_s: float) -> str | None:
    """Says why a person should look at the block, or returns None if it is final or simply trading."""
    if row.waiting_for not in (None, "completion"):
        return row.waiting_for
    if row.surplus:
        return "surplus"
    if row.waiting_for is None:
        return None
    if row.is_full_but_open:
        return "full"
    if row.key.trade_date < today:
        return "past"
    return "overdue" if row.filled and row.last_event_s < overdue_before_s else None


@lru_cache(maxsize=512)
def booking_totals(standing: StandingBooking) -> BookingTotals:
    """Decodes a standing booking, which is slow, so the template asks only for those on its page."""
    currency = MoneyFormat.of(standing.terms.currency, standing.terms.currency_places)
    booking = standing.booking
    if booking and booking.quantity is not None:
        return BookingTotals(
            len(booking.accounts), booking.quantity, booking.average_price, booking.net, currency
        )
    # A booking in 0.1.0's schema has no totals, but its split does.
    split = standing.split
    filled = [share for share in split.accounts if share.quantity > 0]
    return BookingTotals(len(filled), split.executed_quantity, split.average_price, None, currency)
