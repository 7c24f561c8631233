"""The allocation instructions for a file of bookings."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing

from fairfill.files.encodings import warn
from fairfill.files.fix.shelf import Shelf
from fairfill.files.json.events import EventLine
from fairfill.files.messages import Failure
from fairfill.fix.dialect import Dialect
from fairfill.fix.instructions import instruction
from fairfill.schemas import json_codec
from fairfill.schemas.errors import Refusal, quoted
from fairfill.schemas.events import Booking, Event
from fairfill.schemas.parts import joined


def unknown_ended(cancel: Booking) -> str:
    return (
        f"{quoted(cancel.replaces)} was not found, so the instruction that cancels it has no accounts, "
        "and a quantity and price of 0"
    )


def instructions_for(
    name: str, lines: Iterable[EventLine[Event]], dialect: Dialect, clock: Callable[[], int] = time.time_ns
) -> Iterator[bytes]:
    """Stops at the first booking that cannot be written, since later ones may refer to it."""
    number, written = 0, 0
    unfinished: dict[str, int] = {}  # the line at which each booking began

    def parts() -> Iterator[Booking]:
        nonlocal number
        for number, _, event in lines:
            if isinstance(event, Refusal):
                raise Failure(f"{name}, line {number}: {event.detail}")
            if isinstance(event, Booking):
                unfinished.setdefault(event.booking_id, number)
                yield event

    with closing(Shelf()) as shelf:

        def earlier(booking_id: str | None) -> bytes | None:
            return shelf.latest(ascii(booking_id), "")

        for booking in joined(parts()):
            assert isinstance(booking, Booking)
            del unfinished[booking.booking_id]
            place, stored = f"{name}, line {number}", json_codec.encode(booking).encode()
            if known := earlier(booking.booking_id):
                if known != stored:
                    raise Failure(f"{place}: {quoted(booking.booking_id)} came before with other content")
                continue
            shelf.put(ascii(booking.booking_id), "", stored)
            ended = None
            if booking.action == "CANCEL" and (known := earlier(booking.replaces)):
                ended = json_codec.read_event(json_codec.parse(known.decode()))
            elif booking.action == "CANCEL":
                warn(f"{place}: {unknown_ended(booking)}")
            assert ended is None or isinstance(ended, Booking)
            written += 1
            try:
                yield instruction(booking, ended, dialect, written, clock() // 1000)
            except Refusal as refusal:
                raise Failure(f"{place}: booking {quoted(booking.booking_id)}: {refusal.detail}") from None
    for booking_id, line in unfinished.items():
        raise Failure(f"{name}, line {line}: booking {quoted(booking_id)} lacks a part, and was not written")
    if not written:
        warn(f"{name} holds no bookings; `replay --json` and `tail bookings --json` print them")
