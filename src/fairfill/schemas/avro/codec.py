"""The Avro form of the events, under each schema that fairfill has released."""

import json
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from fastavro.schema import fingerprint, to_parsing_canonical_form

from fairfill.schemas.avro.reader import Decoder, decoder_for
from fairfill.schemas.avro.writer import fit_test, writer
from fairfill.schemas.catalog import SCHEMAS, SHAPES, VERSIONS
from fairfill.schemas.events import Event, as_written
from fairfill.schemas.shapes import parse

SINGLE_OBJECT, SINGLE_OBJECT_BYTES = b"\xc3\x01", 10


class Version(NamedTuple):
    """One released schema of one kind of event."""

    text: str
    frame: bytes  # what starts a value in single-object encoding
    write: Callable[[Any], bytes]
    holds: Callable[[Any], bool]  # whether an event loses nothing when it is written so


def schema_fingerprint(text: str) -> bytes:
    """CRC-64-AVRO, little-endian, as single-object encoding has it."""
    return bytes.fromhex(fingerprint(to_parsing_canonical_form(json.loads(text)), "CRC-64-AVRO"))


def _version(kind: type[Event], text: str) -> Version:
    shape = parse(text)
    return Version(
        text, SINGLE_OBJECT + schema_fingerprint(text), writer(shape), fit_test(shape, SHAPES[kind])
    )


RELEASED = {kind: [_version(kind, text) for text in texts] for kind, texts in VERSIONS.items()}
BY_FRAME = {version.frame: version.text for versions in RELEASED.values() for version in versions}
_decoder_for = cache(decoder_for)


def oldest_for(event: Event) -> Version:
    """The oldest schema that holds all of the event, which the most readers know."""
    for version in RELEASED[type(event)]:
        if version.holds(event):
            break
    return version


def encode(event: Event, header: bytes = b"") -> bytes:
    """Under the latest schema."""
    return header + RELEASED[type(event)][-1].write(as_written(event))


def decoder(kind: type[Event]) -> Decoder:
    return _decoder_for(SCHEMAS[kind])


def packed(event: Event) -> bytes:
    """In single-object encoding, which names its schema, so that any later release can read it."""
    return encode(event, RELEASED[type(event)][-1].frame)


def unpacked(value: bytes) -> Any:
    return _decoder_for(BY_FRAME[value[:SINGLE_OBJECT_BYTES]])(value[SINGLE_OBJECT_BYTES:])
