"""A booking's content: its money, what it changes of the one before, and that earlier one itself."""

from collections import Counter
from collections.abc import Mapping, Sequence
from operator import attrgetter

from fairfill.consumer.blocks.block import Block
from fairfill.consumer.blocks.executions import Executions
from fairfill.consumer.blocks.status import BlockStatus
from fairfill.consumer.blocks.tickets import booked_accounts
from fairfill.consumer.changelog import records as changelog
from fairfill.engine.amendment import TicketQuantities
from fairfill.engine.decimals import Fixed
from fairfill.engine.money import Cash, Tariff, cash_of, total_of, values_of
from fairfill.engine.rounding import divide
from fairfill.engine.task import Split
from fairfill.schemas.avro import codec
from fairfill.schemas.events import BookedAccount, Booking
from fairfill.schemas.money import places_of

TERMS = ("currency", "settlement_date", "broker", "tags")  # those that go from the orders to the booking
_terms = attrgetter(*TERMS)
_figures = attrgetter("quantity", "average_price", "residual", "gross", "charges", "net", "tags")


def standing_booking(block: Block) -> Booking | None:
    """Format 1 stores no tickets. They are dealt again, and None means that too much has changed for that."""
    standing = block.standing
    assert standing is not None
    if standing.booking_avro:
        booking: Booking = codec.unpacked(standing.booking_avro)
        return booking
    split, executions = changelog.read_split(standing), block.executions
    levels: Counter[Fixed] = Counter()
    for share in split.accounts:
        levels.update(dict(share.lines))
    for stood in list(executions.standing.values()), executions.before_the_last():
        filled: Counter[Fixed] = Counter()
        for fill in stood:
            filled[fill.price] += fill.quantity
        if filled == levels:
            accounts = booked_accounts(split, stood)
            if changelog.accounts_digest(accounts) == standing.accounts_digest:
                made_by = split.method, split.settings, split.engine_version
                return Booking(block.key, standing.booking_id, "NEW", None, 0, *made_by, accounts)
    return None


def tickets_now(booking: Booking, executions: Executions) -> TicketQuantities:
    """A correction keeps the tickets of its trade, and a bust takes them with it."""
    return {
        account.id: {
            fill.exec_id: lots for name, lots, _ in account.executions if (fill := executions.successor(name))
        }
        for account in booking.accounts
    }


def quantities_booked(booking: Booking) -> Counter[str]:
    """Of each execution."""
    booked: Counter[str] = Counter()
    for account in booking.accounts:
        booked.update({name: lots for name, lots, _ in account.executions})
    return booked


def with_money(
    booking: Booking, split: Split, block: Block, status: BlockStatus, kept: Booking | None
) -> Booking:
    """With its terms and totals too. Accounts whose tickets are as in `kept` keep their cents if they can."""
    terms, executions, accounts = status.terms, block.executions, booking.accounts
    tags = {account.id: account.tags for account in status.task.accounts if account.tags}
    value, quantity = sum(values_of(split).values()), split.executed_quantity
    booking = booking._replace(
        **{field: getattr(terms, field) for field in TERMS},
        quantity=quantity,
        average_price=divide(value.numerator, value.denominator * quantity),
    )
    if terms.currency is None:
        residual = None if accounts[0].residual is None else sum(row.residual or 0 for row in accounts)
        return booking._replace(
            accounts=[row._replace(tags=tags.get(row.id, ())) for row in accounts], residual=residual
        )
    stated = {name: executions.charges[name] for name, fills in executions.charged.items() if fills}
    tariff = Tariff(places_of(terms.currency, terms.currency_places), stated, terms.charges)
    cash = cash_of(
        block.key, split, status.task.accounts, tariff, _standing_cash(kept, accounts) if kept else {}
    )
    accounts = [row._replace(**cash[row.id]._asdict(), tags=tags.get(row.id, ())) for row in accounts]
    return booking._replace(accounts=accounts, **total_of(cash.values())._asdict())


def _standing_cash(before: Booking, accounts: Sequence[BookedAccount]) -> Mapping[str, Cash]:
    tickets = {row.id: tuple(row.executions) for row in accounts}
    return {
        row.id: Cash(row.gross, row.residual, row.charges, row.net)
        for row in before.accounts
        if row.gross is not None and row.net is not None and tuple(row.executions) == tickets.get(row.id)
    }


def unchanged_accounts(before: Booking, after: Booking) -> set[str]:
    """None is, if the terms differ, since a booking system has those on every account's trade."""
    had = {row.id: row for row in before.accounts} if _terms(before) == _terms(after) else {}
    return {
        row.id
        for row in after.accounts
        if (old := had.get(row.id))
        and _figures(old) == _figures(row)
        and tuple(old.executions) == tuple(row.executions)
    }


def tickets_undone(before: Booking, after: Booking, executions: Executions) -> int:
    """Those of a bust execution are not counted, since no split could have kept them."""
    now = tickets_now(after, executions)
    return sum(
        now.get(account, {}).get(name, 0) < lots
        for account, tickets in tickets_now(before, executions).items()
        for name, lots in tickets.items()
    )
