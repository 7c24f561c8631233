"""Gives a booking its Kafka headers, reads a record's, and lets a dead letter carry its original's.

Those may name the record's schema, so its bytes cannot be read without them. On a dead letter each name gets
a prefix, since a deserializer would otherwise read the letter itself with the original's schema.
"""

from typing import Any, TypeAlias

from confluent_kafka import Message

from fairfill.schemas.avro.wire import SCHEMA_HEADER
from fairfill.schemas.events import Booking

Headers: TypeAlias = list[tuple[str, Any]]

_ORIGINAL = "fairfill.original."
# A record of 1,000,000 bytes has this much room beside the largest part of a dead letter.
CARRIED_BYTES = 64_000
_LENGTHS_BYTES = 10


def booking_headers(booking: Booking) -> Headers:
    """These repeat a few of the booking's fields as text, for tools that do not decode its Avro."""
    return [
        ("fairfill.booking_id", booking.booking_id),
        ("fairfill.action", booking.action),
        ("fairfill.trade_date", booking.key.trade_date),
        ("fairfill.part", str(booking.part)),
        ("fairfill.parts", str(booking.parts)),
    ]


def headers_of(record: Message) -> Headers:
    try:
        found = record.headers()
    except (SystemError, UnicodeError):
        # A name that is not UTF-8 leaves the client with a broken list, which would crash a second call.
        record.set_headers([])
        return []
    return list(found.items()) if isinstance(found, dict) else found or []


def size_of(headers: Headers) -> int:
    return sum(len(name.encode()) + len(value or b"") + _LENGTHS_BYTES for name, value in headers)


def carried(headers: Headers) -> Headers:
    """Returns the headers that fit on a dead letter, in their order. A schema id is given room first."""
    prefixed = [(_ORIGINAL + name, value) for name, value in headers]
    room, kept = CARRIED_BYTES, []
    for index in sorted(range(len(headers)), key=lambda index: headers[index][0] != SCHEMA_HEADER):
        if (size := size_of([prefixed[index]])) <= room:
            room -= size
            kept.append(index)
    return [prefixed[index] for index in sorted(kept)]


def original_headers(letter: Message) -> Headers:
    """Returns the headers of a dead letter's original, which the letter's first part carries."""
    return [
        (name.removeprefix(_ORIGINAL), value)
        for name, value in headers_of(letter)
        if name.startswith(_ORIGINAL)
    ]
