"""Gathers one account's bookings of a day, and the cash that they come to."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from fairfill.engine.decimals import Fixed
from fairfill.schemas.account_bookings import AccountBooking, rows_of
from fairfill.web.console.blocks import ListedBlock


class BookedRow(NamedTuple):
    block: ListedBlock
    booked: AccountBooking


class DayCash(NamedTuple):
    currency: str
    paid: Fixed
    received: Fixed


class AccountDay(NamedTuple):
    rows: Sequence[BookedRow]
    waiting: Sequence[ListedBlock]  # These blocks may yet give the account more, or amend what it has.
    cash: Sequence[DayCash]
    without_cash: int  # So many of the rows name no currency, and are in no total.
    dates: Sequence[str]  # The account has a block on each of these.


def account_day(blocks: Iterable[ListedBlock], client: str, account: str, trade_date: str) -> AccountDay:
    own = [block for block in blocks if account in block.accounts and block.row.key.client == client]
    of_the_day = [block for block in own if block.row.key.trade_date == trade_date]
    of_the_day.sort(key=lambda block: block.row.key)
    rows = []
    for block in of_the_day:
        if booking := block.booking_for(account):
            rows += [BookedRow(block, row) for row in rows_of(booking)]
    return AccountDay(
        rows=rows,
        waiting=[block for block in of_the_day if block.row.waiting_for],
        cash=_cash(row.booked for row in rows),
        without_cash=sum(1 for row in rows if row.booked.net is None),
        dates=sorted({block.row.key.trade_date for block in own}, reverse=True),
    )


def _cash(rows: Iterable[AccountBooking]) -> list[DayCash]:
    paid: dict[str, Fixed] = defaultdict(int)
    received: dict[str, Fixed] = defaultdict(int)
    for row in rows:
        if row.currency and row.net is not None:
            (paid if row.key.is_buy else received)[row.currency] += row.net
    return [DayCash(code, paid[code], received[code]) for code in sorted(paid | received)]
