"""Writes the allocation instructions for a file of bookings."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing

from fairfill.files.fix.disk_index import DiskIndex
from fairfill.files.json.events import EventLine
from fairfill.files.messages import Failure, warn
from fairfill.fix.dialect import Dialect
from fairfill.fix.instructions import instruction, unknown_ended
from fairfill.schemas import json_codec
from fairfill.schemas.errors import Refusal, quoted
from fairfill.schemas.events import Booking, Event
from fairfill.schemas.parts import joined

_NO_DATE = ""  # A booking's id is unique without one.


def instructions_for(
    name: str, lines: Iterable[EventLine[Event]], dialect: Dialect, clock: Callable[[], int] = time.time_ns
) -> Iterator[bytes]:
    """Yields a 35=J for each booking, and stops at one that fails, since later ones may refer to it."""
    written = 0
    with closing(DiskIndex()) as seen:
        for place, booking in _whole_bookings(name, lines):
            if not _remember(seen, booking, place):
                continue
            cancelled = _cancelled_by(seen, booking, place) if booking.action == "CANCEL" else None
            written += 1
            try:
                yield instruction(booking, cancelled, dialect, written, clock() // 1000)
            except Refusal as refusal:
                raise Failure(f"{place}: booking {quoted(booking.booking_id)}: {refusal.detail}") from None
    if not written:
        warn(f"{name} holds no bookings; `replay --json` and `tail bookings --json` print them")


def _whole_bookings(name: str, lines: Iterable[EventLine[Event]]) -> Iterator[tuple[str, Booking]]:
    """Joins each booking's parts, and yields it with the place of its last part."""
    number = 0
    first_lines: dict[str, int] = {}  # A booking is here until its last part has come.

    def parts() -> Iterator[Booking]:
        nonlocal number
        for number, _, event in lines:
            if isinstance(event, Refusal):
                raise Failure(f"{name}, line {number}: {event.detail}")
            if isinstance(event, Booking):
                first_lines.setdefault(event.booking_id, number)
                yield event

    for booking in joined(parts()):
        assert isinstance(booking, Booking)
        del first_lines[booking.booking_id]
        yield f"{name}, line {number}", booking
    if first_lines:
        booking_id, line = next(iter(first_lines.items()))
        raise Failure(f"{name}, line {line}: booking {quoted(booking_id)} lacks a part, and was not written")


def _remember(seen: DiskIndex, booking: Booking, place: str) -> bool:
    """Stores a booking, and returns False if it only repeats an earlier one."""
    content = json_codec.encode(booking).encode()
    earlier = seen.latest(ascii(booking.booking_id), _NO_DATE)
    if earlier is None:
        seen.put(ascii(booking.booking_id), _NO_DATE, content)
    elif earlier != content:
        raise Failure(f"{place}: {quoted(booking.booking_id)} came before with other content")
    return earlier is None


def _cancelled_by(seen: DiskIndex, cancel: Booking, place: str) -> Booking | None:
    content = seen.latest(ascii(cancel.replaces), _NO_DATE)
    if content is None:
        warn(f"{place}: {unknown_ended(cancel)}")
        return None
    booking = json_codec.read_event(json_codec.parse(content.decode()))
    assert isinstance(booking, Booking)
    return booking
