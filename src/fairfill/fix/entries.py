"""Turns a booking's accounts into the entries of an allocation instruction, with their money.

FIX has one entry for each account and price, and states money for each entry. An account's gross is spread
over its entries by their value, and its charges and interest by their quantity, in minor units, so that all
add up exactly.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from math import gcd
from typing import NamedTuple

from fairfill.engine.decimals import ONE, PLACES, Fixed
from fairfill.engine.money import Charge, rounded
from fairfill.engine.task import Method
from fairfill.schemas.currencies import amounts_of, places_of
from fairfill.schemas.errors import invalid, quoted
from fairfill.schemas.events import BookedAccount, Booking

_RESIDUAL = "residual"


class AllocEntry(NamedTuple):
    account: BookedAccount
    price: Fixed
    quantity: Fixed
    charges: Sequence[Charge] = ()
    net: Fixed | None = None
    accrued: Fixed | None = None


def entries_of(booking: Booking) -> list[AllocEntry]:
    """Returns a booking's entries, and refuses a booking that does not add up, as an edited one may not."""
    unit = _minor_unit(booking)
    entries = [entry for account in booking.accounts for entry in _of_account(booking, account, unit)]
    if not entries:
        raise invalid("accounts", "is empty")
    for name in ("quantity", "gross", "accrued", "net"):
        total = getattr(booking, name)
        if total is not None and total != sum(getattr(account, name) or 0 for account in booking.accounts):
            raise invalid(name, "is not the sum of the accounts'")
    return entries


def _of_account(booking: Booking, account: BookedAccount, unit: Fixed) -> Iterator[AllocEntry]:
    name, lines = f"account {quoted(account.id)}", _lines(account)
    quantities = [quantity for _, quantity in lines]
    if sum(quantities) != account.quantity or min(quantities, default=0) <= 0:
        raise invalid(name, "its executions do not add up to its quantity")
    is_averaged = booking.method == Method.AVERAGE_PRICE
    if is_averaged:
        lines = [(account.average_price, account.quantity)]
    if account.gross is None or account.net is None:
        yield from (AllocEntry(account, *line) for line in lines)
        return
    # What an account is owed for a rounded average is a negative fee, so that the receiver's sum is ours.
    charges = [*account.charges, Charge(_RESIDUAL, -(account.residual or 0))]
    sign = 1 if booking.key.side == "BUY" else -1
    accrued = account.accrued or 0
    if account.gross + accrued + sign * sum(amount for _, amount in charges) != account.net:
        raise invalid(name, "its gross, interest, residual and charges do not add up to its net")
    grosses = [account.gross] if is_averaged else _grosses(booking, account.gross, lines, unit)
    if sum(grosses) != account.gross:
        raise invalid(name, "its gross is not the value of its executions")
    shares = [
        _spread(amount, [amount * quantity for _, quantity in lines], account.quantity, unit)
        for amount in (accrued, *(amount for _, amount in charges))
    ]
    for (price, quantity), gross, interest, *amounts in zip(lines, grosses, *shares, strict=True):
        own = [
            Charge(each.type, amount) for each, amount in zip(charges, amounts, strict=True) if each.amount
        ]
        net = gross + interest + sign * sum(amounts)
        yield AllocEntry(account, price, quantity, own, net, None if account.accrued is None else interest)


def _lines(account: BookedAccount) -> list[tuple[Fixed, Fixed]]:
    """Gives each price and the account's quantity at it, by rising price."""
    lots: Counter[Fixed] = Counter()
    for ticket in account.executions:
        lots[ticket.price] += ticket.quantity
    return sorted(lots.items())


def _grosses(
    booking: Booking, gross: Fixed, lines: Sequence[tuple[Fixed, Fixed]], unit: Fixed
) -> list[Fixed]:
    worth = booking.settings.point_value
    values = [price * quantity * worth.numerator for price, quantity in lines]
    return _spread(gross, values, worth.denominator * ONE**2, unit)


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
    """Returns the unit in which an account's money is spread over its entries.

    It is the currency's own, unless the orders' `currency_places` made that impossible. The amounts show that
    in every schema, so a booking gives the same entries whether or not it names its places.
    """
    places = places_of(booking.currency) if booking.currency else PLACES
    unit: Fixed = 10 ** (PLACES - (2 if places == PLACES else places))
    common = gcd(ONE, *amounts_of(booking), *(account.accrued or 0 for account in booking.accounts))
    while common % unit:
        unit //= 10
    if booking.method == Method.AVERAGE_PRICE or all(
        _can_spread(booking, row, unit) for row in booking.accounts
    ):
        return unit
    for places in reversed(range(PLACES)):
        coarser: Fixed = 10 ** (PLACES - places)
        is_possible = coarser > unit and common % coarser == 0 and booking.currency_places in (None, places)
        if is_possible and _is_rounded_to(booking, coarser):
            return coarser
    return unit


def _can_spread(booking: Booking, account: BookedAccount, unit: Fixed) -> bool:
    if account.gross is None:
        return True
    return sum(_grosses(booking, account.gross, _lines(account), unit)) == account.gross


def _is_rounded_to(booking: Booking, unit: Fixed) -> bool:
    """Tells whether the block's gross is its value rounded to the unit, and each account's is within one."""
    worth, total = booking.settings.point_value, 0
    over = worth.denominator * ONE**2
    for account in booking.accounts:
        value = sum(ticket.quantity * ticket.price for ticket in account.executions) * worth.numerator
        if abs((account.gross or 0) * over - value) >= unit * over:
            return False
        total += value
    return booking.gross == rounded(total, over, unit)
