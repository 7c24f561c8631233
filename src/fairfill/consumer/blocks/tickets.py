"""Turns an account's lines into pieces of the very executions that filled them."""

from collections import Counter
from collections.abc import Iterable, Mapping

from fairfill.engine.amendment import TicketQuantities
from fairfill.engine.decimals import Fixed
from fairfill.engine.task import Split
from fairfill.schemas.events import BookedAccount, FillEvent, Ticket, rank


def booked_accounts(split: Split, executions: Iterable[FillEvent]) -> list[BookedAccount]:
    """At each price, accounts by id take executions from the earliest. The price is one, so none gains.

    Standing bookings are compared with what this gives, so the rule is part of the changelog's format.
    """
    left: dict[Fixed, list[tuple[str, Fixed]]] = {}
    for fill in sorted(executions, key=rank, reverse=True):
        left.setdefault(fill.price, []).append((fill.exec_id, fill.quantity))

    booked = []
    for account in split.accounts:
        if account.average_price is None:
            continue
        pieces = []
        for price, wanted in account.lines:
            at_price = left[price]
            while wanted:
                exec_id, quantity = at_price.pop()
                if quantity > wanted:
                    at_price.append((exec_id, quantity - wanted))
                    quantity = wanted
                pieces.append(Ticket(exec_id, quantity, price))
                wanted -= quantity
        if not 0 < sum(quantity for _, quantity, _ in pieces) == account.quantity:
            raise AssertionError(f"the lines of account {account.id!r} do not add up to its quantity")
        booked.append(
            BookedAccount(account.id, account.quantity, account.average_price, account.residual, pieces)
        )

    # The last guard before money moves: an engine bug stops this block rather than misbook it.
    if any(left.values()):
        raise AssertionError("the split leaves executions unbooked")
    return booked


def accounts_with(
    split: Split,
    tickets: TicketQuantities,
    executions: Mapping[str, FillEvent],
    quantity: Mapping[str, Fixed],
) -> list[BookedAccount]:
    """From tickets that are settled already. `quantity` is how much of each execution they must book."""
    booked, total = [], Counter[str]()
    for account in split.accounts:
        if account.average_price is not None:
            own = tickets[account.id]
            fills = sorted(map(executions.__getitem__, own), key=lambda fill: (fill.price, rank(fill)))
            pieces = [Ticket(fill.exec_id, own[fill.exec_id], fill.price) for fill in fills]
            if sum(own.values()) != account.quantity or min(own.values()) <= 0:
                raise AssertionError(f"the tickets of account {account.id!r} do not add up to its quantity")
            booked.append(
                BookedAccount(account.id, account.quantity, account.average_price, account.residual, pieces)
            )
            total.update(own)
    if total != quantity:
        raise AssertionError("the tickets do not add up to the executions")
    return booked
