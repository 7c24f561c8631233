"""A booking as a table has it: one flat row for each account, under a key that names the two."""

import json
from collections.abc import Sequence
from typing import NamedTuple

from fairfill.engine.decimals import Fixed, to_text
from fairfill.engine.key import BlockKey
from fairfill.schemas.events import Booking

_SEPARATOR = "|"
# Some databases cannot store a control character, and a stock tool prints each key on one line.
_ESCAPES = {code: f"%{code:02X}" for code in (*range(0x20), 0x7F, ord("%"), ord(_SEPARATOR))}
_json = json.JSONEncoder(ensure_ascii=False).encode


class AccountBooking(NamedTuple):
    """Each field is documented in `account_booking.avsc`."""

    key: BlockKey
    account: str
    booking_id: str
    revision: int
    quantity: Fixed
    average_price: Fixed
    currency: str | None = None
    gross: Fixed | None = None
    residual: Fixed | None = None
    charges: Fixed | None = None
    accrued: Fixed | None = None
    net: Fixed | None = None
    settlement_date: str | None = None
    broker: str | None = None
    charges_by_type: str | None = None
    tags: str | None = None
    account_tags: str | None = None


def rows_of(booking: Booking) -> list[AccountBooking]:
    """Gives a row for each of `booking.accounts`, in their order. A booking's parts must be joined first."""
    if booking.parts > 1:
        raise ValueError(f"this is only part {booking.part} of booking {booking.booking_id}")
    tags = _as_object(booking.tags)
    return [
        AccountBooking(
            key=booking.key,
            account=account.id,
            booking_id=booking.booking_id,
            revision=booking.revision,
            quantity=account.quantity,
            average_price=account.average_price,
            currency=booking.currency,
            gross=account.gross,
            residual=account.residual,
            charges=None if account.net is None else sum(charge.amount for charge in account.charges),
            accrued=account.accrued,
            net=account.net,
            settlement_date=booking.settlement_date,
            broker=booking.broker,
            charges_by_type=_as_object([(charge.type, to_text(charge.amount)) for charge in account.charges]),
            tags=tags,
            account_tags=_as_object(account.tags),
        )
        for account in booking.accounts
    ]


def _as_object(pairs: Sequence[tuple[str, str]]) -> str | None:
    if not pairs:
        return None
    # The encoder takes several times as long over a dict as over its strings.
    return "{" + ",".join([f"{_json(name)}:{_json(value)}" for name, value in pairs]) + "}"


def key_prefix(key: BlockKey) -> bytes:
    """Gives what starts the key of each of a block's rows, and of no other block's."""
    return "".join(field.translate(_ESCAPES) + _SEPARATOR for field in key).encode()


def row_key(prefix: bytes, account: str) -> bytes:
    return prefix + account.translate(_ESCAPES).encode()


def prefix_of(row_key: bytes) -> bytes:
    return row_key[: row_key.rfind(_SEPARATOR.encode()) + 1]


def trade_date_in(prefix: bytes) -> bytes:
    """Reads the trade date from a block's prefix. Any other bytes give an empty one."""
    fields = dict(zip(BlockKey._fields, prefix.split(_SEPARATOR.encode()), strict=False))
    return fields.get("trade_date", b"")
