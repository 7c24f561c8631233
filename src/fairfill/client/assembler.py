"""Turns a topic's records into whole bookings, and keeps the position that goes with them."""

import logging
from collections import OrderedDict
from dataclasses import dataclass, field

from fairfill.client.errors import OutOfStep
from fairfill.client.position import Offsets, TopicPosition
from fairfill.engine.key import BlockKey
from fairfill.schemas.events import Booking
from fairfill.schemas.ledger import Ledger

log = logging.getLogger("fairfill.client")

# A subscriber may run for months. Past this many blocks, only the caller's own revisions can tell a repeat.
REMEMBERED_BLOCKS = 100_000


@dataclass
class _Unfinished:
    """The first parts of this booking have come."""

    first_offset: int
    last_part: int = 0
    is_reported: bool = False
    ledger: Ledger = field(default_factory=Ledger)


class Assembler:
    def __init__(self, position: TopicPosition) -> None:
        self.identity = position.identity
        self.next_offsets = {number: offsets.resume for number, offsets in position.offsets.items()}
        self._handed_over = {number: offsets.reached for number, offsets in position.offsets.items()}
        self._unfinished: dict[int, dict[tuple[str, int], _Unfinished]] = {}
        self._revisions: OrderedDict[BlockKey, int] = OrderedDict()

    def position(self) -> TopicPosition:
        offsets = {}
        for number, offset in sorted(self.next_offsets.items()):
            firsts = [each.first_offset for each in self._unfinished.get(number, {}).values()]
            offsets[number] = Offsets(
                resume=min(firsts, default=offset), reached=max(offset, self._handed_over.get(number, 0))
            )
        return TopicPosition(self.identity, offsets)

    def take(self, partition: int, offset: int, record: Booking) -> Booking | None:
        """Returns the booking that this record completes, unless it is a repeat or is out of date."""
        is_read_again = offset < self._handed_over.get(partition, 0)
        booking = record if record.parts == 1 else self._joined(partition, offset, record, is_read_again)
        self.next_offsets[partition] = offset + 1
        if booking is None or self._is_outdated(booking):
            return None
        self._revisions[booking.key] = booking.revision
        self._revisions.move_to_end(booking.key)
        if len(self._revisions) > REMEMBERED_BLOCKS:
            self._revisions.popitem(last=False)
        return None if is_read_again else booking

    def reach_end(self, partition: int, offset: int) -> None:
        """The position must pass a transaction's marker too, or its deletion would look like a loss."""
        self.next_offsets[partition] = max(offset, self.next_offsets[partition])
        for (booking_id, parts), unfinished in self._unfinished.get(partition, {}).items():
            if not unfinished.is_reported:
                unfinished.is_reported = True
                log.warning("booking %s waits for part %d of %d", booking_id, unfinished.last_part + 1, parts)

    def _is_outdated(self, booking: Booking) -> bool:
        return booking.key in self._revisions and booking.revision <= self._revisions[booking.key]

    def _joined(self, partition: int, offset: int, part: Booking, is_read_again: bool) -> Booking | None:
        waiting, name = self._unfinished.setdefault(partition, {}), (part.booking_id, part.parts)
        if name not in waiting and self._is_outdated(part):
            return None
        unfinished = waiting.get(name) or _Unfinished(offset)
        if part.part > unfinished.last_part + 1:
            if is_read_again:
                return None  # It began before the offset at which reading resumed, and was handed over.
            lacking = f"part {unfinished.last_part + 1} of {part.parts}"
            raise OutOfStep("incomplete", f"booking {part.booking_id} lacks {lacking}")
        booking = unfinished.ledger.add(part)
        unfinished.last_part = max(unfinished.last_part, part.part)
        if booking is None:
            waiting[name] = unfinished
        else:
            waiting.pop(name, None)
        return booking
