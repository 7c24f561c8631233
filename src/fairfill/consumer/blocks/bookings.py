"""A booking's money, and what one booking changes of the one before it."""

from collections import Counter
from collections.abc import Mapping, Sequence
from operator import attrgetter
from typing import NamedTuple

from fairfill.consumer.blocks.block import Block
from fairfill.consumer.blocks.executions import Executions
from fairfill.consumer.blocks.standing import StandingBooking
from fairfill.consumer.blocks.status import BlockStatus
from fairfill.engine.amendment import TicketQuantities
from fairfill.engine.decimals import PLACES
from fairfill.engine.money import (
    MONEY_ENGINE,
    Cash,
    Tariff,
    amended_cash_of,
    booked_value,
    rounding_difference,
    total_of,
)
from fairfill.engine.rounding import divide
from fairfill.engine.task import Sharing, Split
from fairfill.schemas.currencies import is_unrounded, places_of, was_once_unrounded
from fairfill.schemas.events import BookedAccount, Booking, OrderVersion
from fairfill.schemas.money import BOOKED_TERMS, Terms

_terms = attrgetter(*BOOKED_TERMS)
_figures = attrgetter(*(name for name in BookedAccount._fields if name not in ("executions", "changed")))


class Rebooking(NamedTuple):
    """How much a REPLACE disturbs."""

    accounts_changed: int
    tickets_undone: int


def with_sources(booking: Booking, block: Block, status: BlockStatus) -> Booking:
    """Names the orders that the booking stands on, and adds what a REPLACE owes to the booking before it."""
    # An order that was withdrawn keeps what it got in an earlier period.
    orders = block.orders.latest.values() if status.periods else block.orders.standing()
    versions = [OrderVersion(order.order_id, order.version) for order in block.orders.latest.values()]
    if status.task.settings.sharing == Sharing.AS_TRADED:
        versions += map(OrderVersion._make, block.earlier)
    booking = booking._replace(
        order_ids=tuple(sorted(order.order_id for order in orders)), order_versions=tuple(sorted(versions))
    )
    if booking.action != "REPLACE" or block.standing is None:
        return booking
    if _keeps_twelve_places(block.standing):
        booking = booking._replace(currency=block.standing.terms.currency, currency_places=PLACES)
    if not status.is_final and _has_held_money(booking, block.standing.terms, block.executions):
        booking = _of_money_engine(booking)
    return booking


def _keeps_twelve_places(standing: StandingBooking) -> bool:
    """Says whether an earlier release made the booking without knowing its currency's minor unit."""
    terms = standing.terms
    if terms.currency_places is not None or not was_once_unrounded(terms.currency):
        return False
    booking = standing.booking
    return booking is not None and is_unrounded(booking)


def _has_held_money(booking: Booking, before: Terms, executions: Executions) -> bool:
    """Says whether a held booking bears only part of a fill's charges, or takes its currency from a fill."""
    for exec_id, booked in quantities_booked(booking).items():
        fill = executions.fills[exec_id]
        if booked < fill.quantity and any(charge.amount for charge in fill.charges):
            return True
        if fill.currency and not before.currency:
            return True
    return False


def _of_money_engine(booking: Booking) -> Booking:
    return booking._replace(engine_version=max(booking.engine_version, MONEY_ENGINE, key=int))


def with_terms(booking: Booking, terms: Terms) -> Booking:
    return booking._replace(**{name: getattr(terms, name) for name in BOOKED_TERMS})


def with_money(
    booking: Booking, split: Split, status: BlockStatus, executions: Executions, amended: Booking | None
) -> Booking:
    """Adds the block's terms and totals, and each account's tags and money.

    An account whose tickets are as in the `amended` booking keeps its cents, as far as the totals allow. Any
    places that `booking` already has for its currency stay, unless the orders state their own.
    """
    terms = status.terms
    stated_places = terms.currency_places
    if stated_places is None and booking.currency == terms.currency:
        stated_places = booking.currency_places
    tags = {account.id: account.tags for account in status.task.accounts if account.tags}
    value = booked_value(split)
    booking = with_terms(booking, terms)._replace(
        quantity=split.executed_quantity,
        average_price=divide(value.numerator, value.denominator * split.executed_quantity),
    )
    if terms.currency is None:
        accounts = [row._replace(tags=tags.get(row.id, ())) for row in booking.accounts]
        residual = None if accounts[0].residual is None else sum(row.residual or 0 for row in accounts)
        return booking._replace(accounts=accounts, residual=residual, currency_places=None)

    places = places_of(terms.currency, stated_places)
    tariff = Tariff(places, executions.charges(), terms.charges, executions.accrued())
    kept = _cash_with_same_tickets(amended, booking.accounts) if amended else {}
    cash, needs_money_engine = amended_cash_of(booking.key, split, status.task.accounts, tariff, kept)
    if needs_money_engine or (stated_places is None and was_once_unrounded(terms.currency)):
        booking = _of_money_engine(booking)
    accounts = [row._replace(**cash[row.id]._asdict(), tags=tags.get(row.id, ())) for row in booking.accounts]
    total = total_of(cash.values())
    difference = rounding_difference(split, total.gross, places)
    return booking._replace(
        accounts=accounts, currency_places=places, rounding_difference=difference, **total._asdict()
    )


def without_money(booking: Booking, split: Split) -> list[BookedAccount]:
    """Gives the booking's accounts as they were before `with_money`, which rounds their residuals."""
    residuals = {share.id: share.residual for share in split.accounts}
    return [
        BookedAccount(row.id, row.quantity, row.average_price, residuals[row.id], row.executions)
        for row in booking.accounts
    ]


def _cash_with_same_tickets(before: Booking, accounts: Sequence[BookedAccount]) -> Mapping[str, Cash]:
    tickets = {row.id: tuple(row.executions) for row in accounts}
    return {
        row.id: Cash(row.gross, row.residual, row.charges, row.net, row.accrued)
        for row in before.accounts
        if row.gross is not None and row.net is not None and tuple(row.executions) == tickets.get(row.id)
    }


def quantities_booked(booking: Booking) -> Counter[str]:
    """Says how much of each execution the booking holds."""
    booked: Counter[str] = Counter()
    for account in booking.accounts:
        booked.update({ticket.exec_id: ticket.quantity for ticket in account.executions})
    return booked


def tickets_now(booking: Booking, executions: Executions) -> TicketQuantities:
    """Gives the booking's tickets by today's ids. A correction keeps those of its trade, and a bust none."""
    return {
        account.id: {
            fill.exec_id: ticket.quantity
            for ticket in account.executions
            if (fill := executions.successor(ticket.exec_id))
        }
        for account in booking.accounts
    }


def changed_accounts(before: Booking, after: Booking) -> set[str]:
    """Names the accounts that a booking system must book again, with those that come or go.

    A booking system has the block's terms on every account's trade, so new terms change every account.
    """
    old = {row.id: row for row in before.accounts}
    new = {row.id: row for row in after.accounts}
    if _terms(before) != _terms(after):
        return old.keys() | new.keys()
    differing = {name for name in old.keys() & new.keys() if not _are_alike(old[name], new[name])}
    return differing | (old.keys() ^ new.keys())


def _are_alike(old: BookedAccount, new: BookedAccount) -> bool:
    return _figures(old) == _figures(new) and tuple(old.executions) == tuple(new.executions)


def tickets_undone(before: Booking, after: Booking, executions: Executions) -> int:
    """Counts the tickets that shrink or go, but not those of a bust, since no split could have kept them."""
    now = tickets_now(after, executions)
    return sum(
        now.get(account, {}).get(exec_id, 0) < quantity
        for account, tickets in tickets_now(before, executions).items()
        for exec_id, quantity in tickets.items()
    )
