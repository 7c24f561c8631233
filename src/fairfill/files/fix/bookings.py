"""Writes the allocation instructions for a file of bookings."""

import marshal
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing

from fairfill.files.fix.disk_index import DiskIndex
from fairfill.files.json.events import EventLine
from fairfill.files.messages import Failure, warn
from fairfill.fix.chain import SentInstruction, following, is_accounted_for, may_follow_another
from fairfill.fix.dialect import Dialect
from fairfill.fix.instructions import instruction, unknown_ended
from fairfill.schemas import json_codec
from fairfill.schemas.errors import Refusal, quoted
from fairfill.schemas.events import Booking, Event
from fairfill.schemas.parts import joined

_NO_DATE = ""  # A booking's id is unique without one.
_MOST_SENT = 1000


def instructions_for(
    name: str, lines: Iterable[EventLine[Event]], dialect: Dialect, clock: Callable[[], int] = time.time_ns
) -> Iterator[bytes]:
    """Yields a 35=J for each booking, and stops at one that fails, since later ones may refer to it."""
    written = 0
    looks_prefixed = b"" if dialect.exec_id_prefix else f"\x0117={dialect.target.text}:".encode()
    with closing(DiskIndex()) as seen, closing(DiskIndex()) as sent:
        for place, stated in _whole_bookings(name, lines):
            if not _remember(seen, stated, place, dialect):
                continue
            if (booking := _chained(sent, stated, place, dialect)) is None:
                continue
            cancelled = _cancelled_by(seen, booking, place, dialect) if booking.action == "CANCEL" else None
            written += 1
            try:
                message = instruction(booking, cancelled, dialect, written, clock() // 1000)
            except Refusal as refusal:
                raise Failure(f"{place}: booking {quoted(booking.booking_id)}: {refusal.detail}") from None
            if looks_prefixed and looks_prefixed in message:
                warn(f"{place}: an ExecID seems to have a prefix of ours; if so, give --exec-id-prefix")
                looks_prefixed = b""
            yield message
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


def _chained(sent: DiskIndex, stated: Booking, place: str, dialect: Dialect) -> Booking | None:
    """Makes a recovered deployment's booking follow the one before it in the file, and notes it as sent."""
    block, booking = ascii(stated.key), stated
    if may_follow_another(stated):
        stored = sent.until(block, f"{stated.revision:020}", _MOST_SENT)
        earlier = [SentInstruction(*marshal.loads(each)) for each in stored]
        if earlier and is_accounted_for(stated, earlier, dialect):
            if (chained := following(stated, earlier[0])) is None:
                warn(f"{place}: {quoted(stated.booking_id)} is not written: its block is cancelled already")
                return None
            booking = chained
    ended = booking.replaces and dialect.alloc_id(booking.replaces)
    note = dialect.alloc_id(booking.booking_id), ended, booking.action == "CANCEL"
    sent.put(block, f"{booking.revision:020}", marshal.dumps(note))
    return booking


def _remember(seen: DiskIndex, booking: Booking, place: str, dialect: Dialect) -> bool:
    """Stores a booking, and returns False if it only repeats an earlier one."""
    content = json_codec.encode(booking).encode()
    name = ascii(dialect.alloc_id(booking.booking_id))
    earlier = seen.latest(name, _NO_DATE)
    if earlier is None:
        seen.put(name, _NO_DATE, content)
    elif earlier != content:
        raise Failure(f"{place}: {quoted(booking.booking_id)} came before with other content")
    return earlier is None


def _cancelled_by(seen: DiskIndex, cancel: Booking, place: str, dialect: Dialect) -> Booking | None:
    content = seen.latest(ascii(dialect.alloc_id(cancel.replaces or "")), _NO_DATE)
    if content is None:
        warn(f"{place}: {unknown_ended(cancel)}")
        return None
    booking = json_codec.read_event(json_codec.parse(content.decode()))
    assert isinstance(booking, Booking)
    return booking
