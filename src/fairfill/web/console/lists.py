"""Sorts a snapshot into the console's lists. Their words are in the templates."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from fairfill.books.overview import BlockSummary
from fairfill.web.console.blocks import ListedBlock, Search, searchable
from fairfill.web.console.letters import LetterSummary
from fairfill.web.console.watch import Snapshot


class BlockNeedingAttention(NamedTuple):
    block: ListedBlock
    why: str  # It is a reason in the table of next steps.


class ConsoleLists(NamedTuple):
    """A block that waits is listed whatever its trade date, since yesterday's must not drop out of sight."""

    attention: Sequence[BlockNeedingAttention]
    trading: Sequence[ListedBlock]
    bookings: Sequence[ListedBlock]  # These include the blocks with nothing to book.
    letters: Sequence[LetterSummary]
    accounts: Sequence[tuple[str, str]]  # A search has found each of these clients and accounts.


class Moment(NamedTuple):
    """Whether an open block is late depends on when one looks."""

    today: str
    overdue_before_s: float


def lists_of(snapshot: Snapshot, trade_date: str, search: Search, moment: Moment) -> ConsoleLists:
    """The bookings are those of the trade date. A search finds those of other dates too, after them."""
    blocks = search.blocks_among(snapshot.blocks.values())
    attention, trading, booked = [], [], []
    for block in blocks:
        row = block.row
        if why := need_of_attention(row, moment):
            attention.append(BlockNeedingAttention(block, why))
        elif row.waiting_for:
            trading.append(block)
        if row.booking_id or not row.waiting_for:
            booked.append(block)
    # What no further trading will mend comes first, and then whatever has waited longest.
    attention.sort(key=lambda each: (each.why in ("past", "overdue"), each.block.row.last_event_s))
    trading.sort(key=lambda block: block.row.key)
    of_the_day = [block for block in booked if block.row.key.trade_date == trade_date]
    if not search.words:
        return ConsoleLists(attention, trading, of_the_day, snapshot.letters, [])
    of_other_days = [block for block in booked if block.row.key.trade_date != trade_date]
    letters = [each for each in snapshot.letters if search.finds(each.text)]
    return ConsoleLists(attention, trading, of_the_day + of_other_days, letters, _accounts(blocks, search))


def need_of_attention(row: BlockSummary, moment: Moment) -> str | None:
    """Says why a person should look at the block, or returns None if it is final or simply trading."""
    if row.waiting_for not in (None, "completion"):
        return row.waiting_for
    if row.surplus:
        return "surplus"
    if row.waiting_for is None:
        return None
    if row.is_full_but_open:
        return "full"
    if row.key.trade_date < moment.today:
        return "past"
    return "overdue" if row.filled and row.last_event_s < moment.overdue_before_s else None


def _accounts(blocks: Iterable[ListedBlock], search: Search) -> list[tuple[str, str]]:
    """Finds the accounts whose ids have every word that is not in their client's."""
    by_client: dict[str, set[str]] = defaultdict(set)
    for block in blocks:
        by_client[block.row.key.client] |= block.accounts
    found = []
    for client, accounts in sorted(by_client.items()):
        own_words = [word for word in search.words if word not in searchable([client])]
        for account in sorted(accounts):
            text = searchable([account])
            if all(word in text for word in own_words or search.words):
                found.append((client, account))
    return found
