"""Turns a booking's accounts into the entries of an allocation instruction, with their money.

FIX has one entry for each account and price, and states money for each entry. An account's gross is spread
over its entries by their value and its charges by their quantity, in minor units, so that all add up exactly.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from fairfill.engine.decimals import ONE, PLACES, Fixed
from fairfill.engine.money import Charge
from fairfill.engine.task import Method
from fairfill.schemas.errors import invalid, quoted
from fairfill.schemas.events import BookedAccount, Booking
from fairfill.schemas.money import places_of

_RESIDUAL = "residual"


class AllocEntry(NamedTuple):
    account: BookedAccount
    price: Fixed
    quantity: Fixed
    charges: Sequence[Charge] = ()
    net: Fixed | None = None


def entries_of(booking: Booking) -> list[AllocEntry]:
    """Returns a booking's entries, and refuses a booking that does not add up, as an edited one may not."""
    unit = _minor_unit(booking)
    entries = [entry for account in booking.accounts for entry in _of_account(booking, account, unit)]
    if not entries:
        raise invalid("accounts", "is empty")
    for name in ("quantity", "gross", "net"):
        total = getattr(booking, name)
        if total is not None and total != sum(getattr(account, name) or 0 for account in booking.accounts):
            raise invalid(name, "is not the sum of the accounts'")
    return entries


def _of_account(booking: Booking, account: BookedAccount, unit: Fixed) -> Iterator[AllocEntry]:
    name, lots = f"account {quoted(account.id)}", Counter[Fixed]()
    for _, quantity, price in account.executions:
        lots[price] += quantity
    if lots.total() != account.quantity or min(lots.values(), default=0) <= 0:
        raise invalid(name, "its executions do not add up to its quantity")
    is_averaged = booking.method == Method.AVERAGE_PRICE
    lines = [(account.average_price, account.quantity)] if is_averaged else sorted(lots.items())
    if account.gross is None or account.net is None:
        yield from (AllocEntry(account, *line) for line in lines)
        return
    # What an account is owed for a rounded average is a negative fee, so that the receiver's sum is ours.
    charges = [*account.charges, Charge(_RESIDUAL, -(account.residual or 0))]
    sign = 1 if booking.key.side == "BUY" else -1
    if account.gross + sign * sum(amount for _, amount in charges) != account.net:
        raise invalid(name, "its gross, residual and charges do not add up to its net")
    values = [price * quantity * booking.settings.multiplier for price, quantity in lines]
    grosses = [account.gross] if is_averaged else _spread(account.gross, values, ONE**2, unit)
    if sum(grosses) != account.gross:
        raise invalid(name, "its gross is not the value of its executions")
    shares = [
        _spread(amount, [amount * quantity for _, quantity in lines], account.quantity, unit)
        for _, amount in charges
    ]
    for line, gross, amounts in zip(lines, grosses, zip(*shares, strict=True), strict=True):
        own = [
            Charge(each.type, amount) for each, amount in zip(charges, amounts, strict=True) if each.amount
        ]
        yield AllocEntry(account, *line, own, gross + sign * sum(amounts))


def _spread(total: Fixed, parts: Sequence[int], over: int, unit: Fixed) -> list[Fixed]:
    """Shares `total` in whole units. Each part is divided by `over` and rounded down, and the spare units go
    to the largest remainders.
    """
    divided = [divmod(part, over * unit) for part in parts]
    amounts = [units * unit for units, _ in divided]
    spare = max(0, total - sum(amounts)) // unit
    remainders = [remainder for _, remainder in divided]
    for index in sorted(range(len(parts)), key=remainders.__getitem__, reverse=True)[:spare]:
        amounts[index] += unit
    return amounts


def _minor_unit(booking: Booking) -> Fixed:
    """Returns the unit to which a booking's money was rounded.

    A booking does not repeat its orders' `currency_places`, but its amounts show if they are finer than the
    currency's own.
    """
    places = places_of(booking.currency) if booking.currency else PLACES
    unit: Fixed = 10 ** (PLACES - (2 if places == PLACES else places))
    for account in booking.accounts:
        for amount in (account.gross, account.residual, *(each.amount for each in account.charges)):
            while (amount or 0) % unit:
                unit //= 10
    return unit
