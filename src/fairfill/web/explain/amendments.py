"""Compares each booking of a block with the one before it, account by account."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

from fairfill.audit.chain import bookings_in
from fairfill.audit.trail import InputId, Trail
from fairfill.consumer.blocks.executions import Executions
from fairfill.engine.decimals import ONE, Fixed
from fairfill.schemas.events import BookedAccount, Booking
from fairfill.web.explain.changes import BlockChange
from fairfill.web.figures import MoneyFormat

_CENT = ONE // 100


class AccountFigures(NamedTuple):
    """This is what one booking gives one account."""

    quantity: Fixed = 0
    price: Fixed | None = None
    charges: Fixed = 0
    accrued: Fixed = 0
    net: Fixed = 0  # Where the block names no currency, it is the account's value, to two places.


class AccountAmendment(NamedTuple):
    id: str
    before: AccountFigures
    after: AccountFigures


class BookingAmendment(NamedTuple):
    action: str
    booked_at_us: int | None
    causes: Sequence[BlockChange]
    has_new_trades: bool
    accounts: Sequence[AccountAmendment]  # These are the accounts whose figures changed.
    currency_before: MoneyFormat
    currency: MoneyFormat


def amendments_of(
    trail: Trail, changes: Sequence[BlockChange], executions: Executions
) -> list[BookingAmendment]:
    """Returns an amendment for each booking but the first that the records have whole."""
    places = {change.input_id: at for at, change in enumerate(changes)}
    busts = {_trade_id(change.id, executions): change.input_id for change in changes if change.kind == "bust"}
    amendments = []
    for before, after in pairwise(bookings_in(trail)):
        old, new = _figures_in(before), _figures_in(after)
        accounts = [
            AccountAmendment(name, old.get(name, AccountFigures()), new.get(name, AccountFigures()))
            for name in sorted(old | new)
            if old.get(name) != new.get(name)
        ]
        causes = _triggers_between(before, after, trail)
        trades_come = set()
        if "CANCEL" not in (before.action, after.action):
            causes |= _inputs_of(after) - _inputs_of(before)
            trades_before, trades_after = _trades_in(before, executions), _trades_in(after, executions)
            causes |= {busts[trade] for trade in trades_before - trades_after if trade in busts}
            trades_come = trades_after - trades_before
        amendment = BookingAmendment(
            action=after.action,
            booked_at_us=after.booked_at_us,
            causes=[changes[at] for at in sorted(places[cause] for cause in causes if cause in places)],
            has_new_trades=bool(trades_come),
            accounts=accounts,
            currency_before=_currency_of(after if before.action == "CANCEL" else before),
            currency=_currency_of(before if after.action == "CANCEL" else after),
        )
        amendments.append(amendment)
    return amendments


def _currency_of(booking: Booking) -> MoneyFormat:
    return MoneyFormat.of(booking.currency, booking.currency_places)


def _figures_in(booking: Booking) -> dict[str, AccountFigures]:
    if booking.action == "CANCEL":
        return {}
    return {account.id: _figures_of(account, booking) for account in booking.accounts if account.quantity}


def _figures_of(account: BookedAccount, booking: Booking) -> AccountFigures:
    net = account.net
    if net is None:
        value = account.quantity * account.average_price * booking.settings.point_value
        net = round(Fraction(value, ONE**2 * _CENT)) * _CENT
    charges = sum(charge.amount for charge in account.charges)
    return AccountFigures(account.quantity, account.average_price, charges, account.accrued or 0, net)


def _triggers_between(before: Booking, after: Booking, trail: Trail) -> set[InputId]:
    """Returns the inputs that the allocations name, which the records may have only some of."""
    triggers = (
        each.trigger for at, each in trail.revisions.items() if before.revision < at <= after.revision
    )
    return {name if kind == "fill" else (name, version or 0) for kind, name, version in triggers}


def _inputs_of(booking: Booking) -> set[InputId]:
    """Returns the inputs that the booking itself names."""
    inputs: set[InputId] = {ticket.exec_id for account in booking.accounts for ticket in account.executions}
    inputs.update((name, 0) for name in booking.instruction_ids)
    inputs.update(booking.order_versions)
    return inputs


def _trades_in(booking: Booking, executions: Executions) -> set[str]:
    tickets = (ticket for account in booking.accounts for ticket in account.executions)
    return {_trade_id(ticket.exec_id, executions) for ticket in tickets}


def _trade_id(exec_id: str, executions: Executions) -> str:
    fill = executions.fills.get(exec_id)
    return executions.trade_of(fill).exec_id if fill else exec_id
