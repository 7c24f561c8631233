"""Takes over a booking that another deployment published, and tells whether a block's facts agree with it.

A booking does not say what task was solved for it, and the inputs that it was made from may come only later.
So an adopted booking stands unexamined until its block has them. From then on it is like any other.
"""

from collections import Counter
from collections.abc import Iterable

from fairfill.consumer.blocks import digests
from fairfill.consumer.blocks.block import Block
from fairfill.consumer.blocks.splitting import split_as_booked
from fairfill.consumer.blocks.standing import Ready, StandingBooking
from fairfill.consumer.blocks.status import BlockStatus, whole_task
from fairfill.engine.decimals import Fixed
from fairfill.engine.rounding import divide
from fairfill.engine.solver import quantities_of
from fairfill.engine.task import (
    DEFAULTED,
    ENGINE_VERSION,
    SECOND_ENGINE,
    BookedQuantity,
    OrderedAccount,
    Settings,
    Share,
    Split,
    StopReason,
    Task,
    keeps_quantities,
    rules_matter,
)
from fairfill.schemas.events import BookedAccount, Booking
from fairfill.schemas.money import BOOKED_TERMS, NO_TERMS, Terms


def adopted(block: Block, booking: Booking, service_defaults: Settings) -> StandingBooking:
    """The booking shows the defaults that it was made under, except where an order states the setting."""
    stated = dict(block.orders.totals.settings)
    shown = {name: getattr(booking.settings, name) for name in DEFAULTED if name not in stated}
    ordered = [OrderedAccount(row.id, row.quantity) for row in booking.accounts]
    return StandingBooking(
        booking_id=booking.booking_id,
        defaults=service_defaults._replace(**shown),
        terms=_with_booked_terms(NO_TERMS, booking),
        task_digest="",
        accounts_digest=digests.accounts_digest(booking.accounts),
        lazy_split=Ready(_bare_split(booking, ordered)),
        lazy_booking=Ready(booking),
        is_held=True,
        rules=ENGINE_VERSION if rules_matter(booking.settings) else SECOND_ENGINE,
        is_adopted=True,
    )


def examined(block: Block, status: BlockStatus, standing: StandingBooking) -> StandingBooking:
    """Gives the adopted booking with what its block now tells of it.

    If it answers the block's task, it gets that task's digest, so no other engine can move it.
    """
    booking = standing.booking
    assert booking is not None
    # A booking does not repeat its orders' rules for charges, so it stays adopted while no order has them.
    standing = standing._replace(
        terms=_with_booked_terms(status.terms, booking), is_adopted=not block.orders.totals.accounts
    )
    if _answers(booking, block, status):
        lines = {row.id: _lines([row]) for row in booking.accounts}
        split = split_as_booked(block, status, lines)._replace(engine_version=booking.engine_version)
        return standing._replace(task_digest=status.task_digest(), lazy_split=Ready(split))
    if not status.is_final and _follows_orders(booking, status):
        # A held booking is amended by the orders only if they are still those that it was made for.
        return standing._replace(lazy_split=Ready(_bare_split(booking, status.totals.accounts)))
    return standing


def _answers(booking: Booking, block: Block, status: BlockStatus) -> bool:
    """Under several periods the quantities do not show that the prices are right, so it never says so."""
    if not status.is_final or status.periods:
        return False
    settings = status.task.settings
    if booking.settings._replace(error_account=settings.error_account) != settings:
        return False
    booked: Counter[tuple[str, Fixed]] = Counter()
    for account in booking.accounts:
        for ticket in account.executions:
            booked[ticket.exec_id, ticket.price] += ticket.quantity
    if booked != {(name, fill.price): fill.quantity for name, fill in block.executions.standing.items()}:
        return False
    return _has_quantities_of(whole_task(block, status), booking)


def _follows_orders(booking: Booking, status: BlockStatus) -> bool:
    """Says whether the orders, as they are now, would share the booking's executions as it does."""
    if status.periods or status.task.overrides or not status.task.accounts:
        return False
    task = status.task._replace(levels=_lines(booking.accounts))
    if keeps_quantities(task.settings):
        booked = {row.id: BookedQuantity(row.quantity, row.quantity) for row in booking.accounts}
        task = task._replace(booked=booked)
    return _has_quantities_of(task, booking)


def _has_quantities_of(task: Task, booking: Booking) -> bool:
    due = {name: quantity for name, quantity in quantities_of(task).items() if quantity}
    return due == {row.id: row.quantity for row in booking.accounts}


def _with_booked_terms(terms: Terms, booking: Booking) -> Terms:
    return terms._replace(**{name: getattr(booking, name) for name in BOOKED_TERMS})


def _lines(accounts: Iterable[BookedAccount]) -> dict[Fixed, Fixed]:
    lines: Counter[Fixed] = Counter()
    for account in accounts:
        for ticket in account.executions:
            lines[ticket.price] += ticket.quantity
    return lines


def _bare_split(booking: Booking, ordered: Iterable[OrderedAccount]) -> Split:
    """This split is never published. It tells the settings and the quantities to a later amendment."""
    by_id = {account.id: Share(account.id, account.ordered, 0, None, None, ()) for account in ordered}
    for row in booking.accounts:
        by_id[row.id] = by_id[row.id]._replace(
            quantity=row.quantity,
            average_price=row.average_price,
            residual=row.residual,
            lines=sorted(_lines([row]).items()),
        )
    shares = sorted(by_id.values())
    quantity = sum(share.quantity for share in shares)
    return Split(
        method=booking.method,
        ordered_quantity=sum(share.ordered for share in shares),
        executed_quantity=quantity,
        unallocated_quantity=0,
        average_price=divide(sum(price * lots for share in shares for price, lots in share.lines), quantity),
        accounts=shares,
        unallocated_lines=(),
        spread=0,
        lower_bound=0,
        optimal=False,
        swaps=0,
        stop_reason=StopReason.AMENDED.value,
        objective_before=0,
        objective_after=0,
        settings=booking.settings,
        engine_version=booking.engine_version,
    )
