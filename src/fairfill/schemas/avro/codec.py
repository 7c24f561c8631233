"""The Avro form of the events, under each schema that fairfill has released."""

import json
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from fastavro.schema import fingerprint, to_parsing_canonical_form

from fairfill.schemas.avro.reader import Decoder, decoder_for
from fairfill.schemas.avro.writer import fit_test, writer
from fairfill.schemas.catalog import SCHEMAS, SHAPES, VERSIONS, VIEW_SCHEMAS
from fairfill.schemas.events import (
    AllocationEvent,
    Booking,
    DeadLetter,
    Event,
    FillEvent,
    Instruction,
    Order,
    as_written,
)
from fairfill.schemas.shapes import Shape, parse

SINGLE_OBJECT = b"\xc3\x01"
SINGLE_OBJECT_BYTES = 10

# `--output-schema latest` was named in release 0.2.0, whose subscribers cannot read a later fingerprint. So
# it means that release's schemas for ever. This is the place of each among the versions of its kind.
_LATEST = {Order: 1, FillEvent: 1, Instruction: 0, AllocationEvent: 1, Booking: 1, DeadLetter: 0}
# `--output-schema 0.3.0` means that release's in the same way. Its booking has the informative fields.
_INFORMATIVE = _LATEST | {Booking: 2}


class Version(NamedTuple):
    """One released schema of one kind of event."""

    text: str
    frame: bytes
    """It starts a value in single-object encoding."""
    write: Callable[[Any], bytes]
    holds: Callable[[Any], bool]
    """It says whether an event loses nothing but informative fields when it is written under this schema."""


def schema_fingerprint(text: str) -> bytes:
    """Gives the schema's CRC-64-AVRO, little-endian, as single-object encoding has it."""
    return bytes.fromhex(fingerprint(to_parsing_canonical_form(json.loads(text)), "CRC-64-AVRO"))


def _version(text: str, newest: Shape) -> Version:
    shape = parse(text)
    return Version(text, SINGLE_OBJECT + schema_fingerprint(text), writer(shape), fit_test(shape, newest))


RELEASED = {kind: [_version(text, SHAPES[kind]) for text in texts] for kind, texts in VERSIONS.items()}
VIEWS = {kind: _version(text, parse(text)) for kind, text in VIEW_SCHEMAS.items()}
BY_FRAME = {version.frame: version.text for versions in RELEASED.values() for version in versions}
_decoder_for = cache(decoder_for)


def versions_for(kind: type[Event], *, latest: bool = False, informative: bool = False) -> list[Version]:
    """Gives the schemas that may be written, the oldest first.

    `latest` leaves out those before 0.2.0's, and `informative` those before 0.3.0's.
    """
    if informative:
        return RELEASED[kind][_INFORMATIVE.get(kind, 0) :]
    return RELEASED[kind][_LATEST.get(kind, 0) :] if latest else RELEASED[kind]


def oldest_for(event: Event, *, latest: bool = False, informative: bool = False) -> Version:
    """Chooses the oldest schema that holds all of the event, since the most readers know that one."""
    for version in versions_for(type(event), latest=latest, informative=informative):
        if version.holds(event):
            break
    return version


def encode(event: Event, header: bytes = b"") -> bytes:
    """Writes the event under the newest schema of all, which is the one that `decoder` reads."""
    return header + RELEASED[type(event)][-1].write(as_written(event))


def decoder(kind: type[Event]) -> Decoder:
    return _decoder_for(SCHEMAS[kind])


def packed(event: Event) -> bytes:
    """Writes the event for the changelog, in single-object encoding, so that any later release can read it.

    An event that needs no newer schema goes under that of 0.2.0, so that a rollback can read it.
    """
    version = oldest_for(event, latest=True)
    return version.frame + version.write(as_written(event))


def unpacked(value: bytes) -> Any:
    return _decoder_for(BY_FRAME[value[:SINGLE_OBJECT_BYTES]])(value[SINGLE_OBJECT_BYTES:])
