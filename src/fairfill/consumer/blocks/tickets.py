"""Turns an account's lines into tickets, which are pieces of the very executions that filled them."""

from collections import Counter
from collections.abc import Iterable, Mapping

from fairfill.engine.amendment import TicketQuantities
from fairfill.engine.decimals import Fixed
from fairfill.engine.task import Share, Split
from fairfill.schemas.events import BookedAccount, FillEvent, Ticket, rank


def deal_tickets(split: Split, executions: Iterable[FillEvent]) -> list[BookedAccount]:
    """At each price, the accounts take executions in order of id, starting from the earliest.

    The executions have one price, so the order favours nobody. A standing booking may have to be dealt again
    by a later release, so this rule never changes.
    """
    left: dict[Fixed, list[Ticket]] = {}
    for fill in sorted(executions, key=rank, reverse=True):
        left.setdefault(fill.price, []).append(Ticket(fill.exec_id, fill.quantity, fill.price))

    accounts = []
    for share in split.accounts:
        if share.average_price is not None:
            tickets = [ticket for price, quantity in share.lines for ticket in _take(left[price], quantity)]
            accounts.append(_booked_account(share, tickets))

    # This is the last guard before money moves. A bug in the engine stops this block rather than misbook it.
    if any(left.values()):
        raise AssertionError("the split leaves executions unbooked")
    return accounts


def accounts_with_tickets(
    split: Split, tickets: TicketQuantities, fills: Mapping[str, FillEvent], due: Mapping[str, Fixed]
) -> list[BookedAccount]:
    """Books tickets that have been chosen already. They must add up to what is `due` of each execution."""
    accounts = []
    booked: Counter[str] = Counter()
    for share in split.accounts:
        if share.average_price is None:
            continue
        quantities = tickets[share.id]
        in_order = sorted((fills[name] for name in quantities), key=lambda fill: (fill.price, rank(fill)))
        own = [Ticket(fill.exec_id, quantities[fill.exec_id], fill.price) for fill in in_order]
        accounts.append(_booked_account(share, own))
        booked.update(quantities)
    if booked != due:
        raise AssertionError("the tickets do not add up to the executions")
    return accounts


def _take(left: list[Ticket], wanted: Fixed) -> list[Ticket]:
    """Takes so much from the end of the list, and cuts the last execution that it needs."""
    taken = []
    while wanted:
        ticket = left.pop()
        if ticket.quantity > wanted:
            left.append(Ticket(ticket.exec_id, ticket.quantity - wanted, ticket.price))
            ticket = Ticket(ticket.exec_id, wanted, ticket.price)
        taken.append(ticket)
        wanted -= ticket.quantity
    return taken


def _booked_account(share: Share, tickets: list[Ticket]) -> BookedAccount:
    quantities = [ticket.quantity for ticket in tickets]
    if share.average_price is None or min(quantities, default=0) <= 0 or sum(quantities) != share.quantity:
        raise AssertionError(f"the tickets of account {share.id!r} do not add up to its quantity")
    return BookedAccount(share.id, share.quantity, share.average_price, share.residual, tickets)
