"""Sorts a snapshot into the console's four lists. Their words are in the template."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from fairfill.books.overview import BlockSummary
from fairfill.consumer.blocks.standing import StandingBooking
from fairfill.engine.decimals import Fixed
from fairfill.web.console.letters import Letter
from fairfill.web.console.watch import Snapshot
from fairfill.web.figures import Currency


class Concern(NamedTuple):
    row: BlockSummary
    why: str  # what it waits for; or, of one that only waits for completion, `past` or `overdue`


class Day(NamedTuple):
    """A block that waits is listed whatever its trade date, since yesterday's must not drop out of sight."""

    attention: Sequence[Concern]
    trading: Sequence[BlockSummary]
    bookings: Sequence[BlockSummary]  # of the one trade date, with the blocks that ended with nothing to book
    letters: Sequence[Letter]


class Booked(NamedTuple):
    accounts: int
    quantity: Fixed
    average_price: Fixed | None
    net: Fixed | None
    currency: Currency


def day_of(snapshot: Snapshot, trade_date: str, find: str, today: str, overdue_before_s: float) -> Day:
    words = find.casefold().split()

    def is_found(*texts: str) -> bool:
        text = " ".join(texts).casefold()
        return all(word in text for word in words)

    rows = [row for row in snapshot.rows.values() if not words or is_found(*row.key, row.booking_id or "")]
    rows.sort(key=lambda row: (-row.last_event_s, row.key))
    waiting = [Concern(row, _why(row, today, overdue_before_s)) for row in rows if row.waiting_for]
    # What no further trading will mend comes first, and then whatever has waited longest.
    attention = sorted(
        (each for each in waiting if each.why),
        key=lambda each: (each.row.waiting_for == "completion", each.row.last_event_s),
    )
    return Day(
        attention,
        sorted((row for row, why in waiting if not why), key=lambda row: row.key),
        [row for row in rows if row.key.trade_date == trade_date and (row.booking_id or not row.waiting_for)],
        [
            each
            for each in snapshot.letters
            if not words or is_found(each.letter.dead_letter_id, each.letter.reason, each.letter.detail)
        ],
    )


def _why(row: BlockSummary, today: str, overdue_before_s: float) -> str:
    if row.waiting_for != "completion":
        return row.waiting_for or ""
    if row.key.trade_date < today:
        return "past"
    return "overdue" if row.filled and row.last_event_s < overdue_before_s else ""


@lru_cache(maxsize=512)
def booked(standing: StandingBooking) -> Booked:
    """Only the bookings on a page are opened. One with money is stored whole, and others as a split."""
    currency = Currency.of(standing.terms.currency, standing.terms.currency_places)
    booking = standing.booking
    if booking and booking.quantity is not None:
        return Booked(len(booking.accounts), booking.quantity, booking.average_price, booking.net, currency)
    split = standing.split
    accounts = sum(share.quantity > 0 for share in split.accounts)
    return Booked(accounts, split.executed_quantity, split.average_price, None, currency)
