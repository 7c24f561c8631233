"""Decides what the bridge sends for a booking, given what it can find of the ones before."""

from typing import NamedTuple

from confluent_kafka import Message

from fairfill.fix.bridge.lookups import Lookups
from fairfill.fix.chain import SentInstruction, following, is_accounted_for, may_follow_another
from fairfill.fix.codec import SOH, FixMessage, split
from fairfill.fix.dialect import Dialect
from fairfill.fix.instructions import cancellation, instruction, unknown_ended
from fairfill.schemas.errors import past_limit, quoted
from fairfill.schemas.events import Booking
from fairfill.schemas.parts import PART_BYTES
from fairfill.schemas.revisions import first_revision_under
from fairfill.schemas.times import date_to_days

_DAY_US = 86_400_000_000
# A lost deployment is taken to have booked no block that trades more than this long after the recovery.
_DAYS_AHEAD = 7


class Sending(NamedTuple):
    message: bytes | None
    warning: str | None = None
    fault: str | None = None  # The message is sent, but a person must see to it.


def outgoing_for(
    booking: Booking, record: Message, dialect: Dialect, lookups: Lookups, now_us: int
) -> Sending:
    chained, warning = _chained(booking, dialect, lookups) if _may_have_a_past(booking) else (booking, None)
    if chained is None:
        return Sending(None, warning)
    ended = sent = fault = None
    if chained.action == "CANCEL":
        ended = lookups.ended(chained, record)
        if ended is None:
            sent = _sent_before(booking, dialect, lookups).get(dialect.alloc_id(chained.replaces or ""))
        if ended is None and sent is None:
            fault = f"{unknown_ended(chained)}; have the receiver confirm that it has cancelled it"
    # The engine that sends it gives it its sequence number.
    message = (
        cancellation(chained, sent, dialect, now_us)
        if sent
        else instruction(chained, ended, dialect, 1, now_us)
    )
    if len(message) > PART_BYTES:
        raise past_limit("instruction", PART_BYTES, "bytes")
    return Sending(message, warning, fault)


def _may_have_a_past(booking: Booking) -> bool:
    """Tells whether a deployment that was lost may have sent an instruction for the booking's block."""
    recovered_on = first_revision_under(booking.revision) // _DAY_US
    return may_follow_another(booking) and date_to_days(booking.key.trade_date) <= recovered_on + _DAYS_AHEAD


def _chained(booking: Booking, dialect: Dialect, lookups: Lookups) -> tuple[Booking | None, str | None]:
    """Gives a recovered deployment's booking as it must be sent, if at all, and any warning about it."""
    sent = [
        SentInstruction(alloc_id, message.values.get("72"), message.values.get("71") == "2")
        for alloc_id, message in _sent_before(booking, dialect, lookups).items()
    ]
    if not is_accounted_for(booking, sent, dialect):
        return booking, (
            f"this ends {quoted(booking.replaces)}, which fix-out has no instruction for; "
            "if the lost deployment never sent that, or sent a later one, the receiver will reject this"
        )
    if not sent:
        return booking, None
    last = sent[-1]
    chained = following(booking, last)
    if chained is None:
        return None, f"this is not sent, since {quoted(last.alloc_id)} has cancelled the block already"
    if chained.replaces == (booking.replaces and dialect.alloc_id(booking.replaces)):
        return booking, None
    return (
        chained,
        f"this is sent as a {chained.action}, since the last that was sent is {quoted(last.alloc_id)}",
    )


def _sent_before(booking: Booking, dialect: Dialect, lookups: Lookups) -> dict[str, FixMessage]:
    """Gives the instructions of a booking's block by their ids, the oldest first, up to the booking's own."""
    found: dict[str, FixMessage] = {}
    for raw in lookups.instructions_of(booking.key):
        # An instruction may be longer than a message that is read.
        message = split(raw.decode(errors="replace").rpartition(f"{SOH}10=")[0], SOH)
        alloc_id = message.values.get("70", "")
        if alloc_id == dialect.alloc_id(booking.booking_id):
            break
        found.setdefault(alloc_id, message)
    return found
