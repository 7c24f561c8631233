"""The Avro form of the events under our own schemas, without framing."""

import json
from functools import cache

from fastavro.schema import fingerprint, to_parsing_canonical_form

from fairfill.schemas.avro.reader import Decoder, decoder_for
from fairfill.schemas.avro.writer import writer
from fairfill.schemas.catalog import SCHEMAS, SHAPES
from fairfill.schemas.events import Event, as_written

_WRITERS = {kind: writer(shape) for kind, shape in SHAPES.items()}
_decoder_for = cache(decoder_for)


def schema_fingerprint(text: str) -> bytes:
    """CRC-64-AVRO, little-endian, as single-object encoding has it."""
    return bytes.fromhex(fingerprint(to_parsing_canonical_form(json.loads(text)), "CRC-64-AVRO"))


def encode(event: Event, header: bytes = b"") -> bytes:
    return header + _WRITERS[type(event)](as_written(event))


def decoder(kind: type[Event]) -> Decoder:
    return _decoder_for(SCHEMAS[kind])
