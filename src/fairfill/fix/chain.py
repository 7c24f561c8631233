"""Makes a booking follow on from what its receiver holds, which after a recovery it may not name.

The lost deployment may have sent bookings that the recovered one never learnt of. Sent as it is, a NEW would
then be booked twice, and a REPLACE or a CANCEL would end an instruction that has been ended already.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from fairfill.fix.dialect import Dialect
from fairfill.schemas.events import Booking
from fairfill.schemas.revisions import first_revision_under, revision_of


class SentInstruction(NamedTuple):
    alloc_id: str
    ref_alloc_id: str | None
    is_cancel: bool


def may_follow_another(booking: Booking) -> bool:
    """Tells whether a booking is a recovered deployment's, and ends none that this deployment made."""
    first = first_revision_under(booking.revision)
    with suppress(ValueError):  # An adopted booking's id may be of any form.
        if booking.replaces and revision_of(booking.replaces) >= first:
            return False
    return first > 0


def is_accounted_for(booking: Booking, sent: Sequence[SentInstruction], dialect: Dialect) -> bool:
    """Tells whether a block's instructions reach at least as far as the booking that this one ends."""
    if booking.replaces is None:
        return True
    ended = dialect.alloc_id(booking.replaces)
    return any(ended in (each.alloc_id, each.ref_alloc_id) for each in sent)


def following(booking: Booking, last: SentInstruction) -> Booking | None:
    """Gives the booking as it must be sent after its block's last instruction, or None if it need not be."""
    if booking.action == "CANCEL":
        return None if last.is_cancel else booking._replace(replaces=last.alloc_id)
    if last.is_cancel:
        return booking._replace(action="NEW", replaces=None)
    return booking._replace(action="REPLACE", replaces=last.alloc_id)
