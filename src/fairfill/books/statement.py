"""Works out each client's statement of a trade date, from its standing bookings and its waiting blocks."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from fairfill.engine.decimals import Fixed
from fairfill.engine.key import BlockKey, Side
from fairfill.schemas.events import Booking
from fairfill.schemas.statement import Statement, StatementTotal, digest_of


def statements(latest: Iterable[Booking], waits: Mapping[BlockKey, bool]) -> list[Statement]:
    """Gives a statement for each trade date and client that has a block, in that order.

    `latest` has at most one booking of a block, which may be a CANCEL. `waits` says of every block whose
    inputs are known whether it waits. If it lacks a block that has a booking, then other blocks may be
    unknown too, so that client's `waiting` is None.
    """
    bookings = {booking.key: booking for booking in latest}
    blocks: dict[tuple[str, str], list[BlockKey]] = defaultdict(list)
    for key in bookings.keys() | waits.keys():
        blocks[key.trade_date, key.client].append(key)
    return [_statement(keys, bookings, waits) for _, keys in sorted(blocks.items())]


def _statement(
    keys: Sequence[BlockKey], bookings: Mapping[BlockKey, Booking], waits: Mapping[BlockKey, bool]
) -> Statement:
    standing = [bookings[key] for key in keys if key in bookings and bookings[key].action != "CANCEL"]
    waiting = sum(waits[key] for key in keys) if all(key in waits for key in keys) else None
    return Statement(
        trade_date=keys[0].trade_date,
        client=keys[0].client,
        booked=len(standing),
        waiting=waiting,
        complete=None if waiting is None else waiting == 0,
        totals=_totals(standing),
        digest=digest_of(booking.booking_id for booking in standing),
    )


def _totals(standing: Iterable[Booking]) -> tuple[StatementTotal, ...]:
    groups: dict[tuple[str, Side], list[Booking]] = defaultdict(list)
    for booking in standing:
        groups[booking.currency or "", booking.key.side].append(booking)
    return tuple(_total(group) for _, group in sorted(groups.items()))


def _total(bookings: Sequence[Booking]) -> StatementTotal:
    net = _sum_if_known([booking.net for booking in bookings])
    charges = sum(charge.amount for booking in bookings for charge in booking.charges)
    return StatementTotal(
        currency=bookings[0].currency,
        side=bookings[0].key.side,
        # A booking of the first schema has no total of its own.
        quantity=sum(account.quantity for booking in bookings for account in booking.accounts),
        gross=_sum_if_known([booking.gross for booking in bookings]),
        charges=None if net is None else charges,
        net=net,
        accrued=_sum_if_any([booking.accrued for booking in bookings]),
        rounding_difference=_sum_if_any([booking.rounding_difference for booking in bookings]),
    )


def _sum_if_known(amounts: Sequence[Fixed | None]) -> Fixed | None:
    return None if None in amounts else sum(filter(None, amounts))


def _sum_if_any(amounts: Sequence[Fixed | None]) -> Fixed | None:
    """A booking leaves such an amount out only where it has none, as a share has no accrued interest."""
    stated = [amount for amount in amounts if amount is not None]
    return sum(stated) if stated else None
