"""A Kafka record's value: a header that names the schema, then the Avro body."""

from collections.abc import Sequence
from functools import cache
from importlib import resources
from typing import NoReturn, Protocol

from fairfill.schemas.avro import codec
from fairfill.schemas.avro.codec import SCHEMAS, Decoder, schema_fingerprint
from fairfill.schemas.avro.writer_schemas import decoder_for
from fairfill.schemas.errors import Refusal
from fairfill.schemas.events import TYPE_NAMES, Event, FillEvent, Input, Order, Output

_SINGLE_OBJECT, _SINGLE_OBJECT_BYTES = b"\xc3\x01", 10
_CONFLUENT, _CONFLUENT_BYTES = b"\x00", 5


class SchemaStore(Protocol):
    def schema_id(self, topic: str, text: str) -> int: ...

    def schema_texts(self, schema_id: int) -> Sequence[str]: ...


class Wire:
    """Writes Confluent framing with a registry, and single-object encoding without. Reads both."""

    def __init__(self, registry: SchemaStore | None = None) -> None:
        self._registry = registry
        self._headers = {kind: _SINGLE_OBJECT + schema_fingerprint(SCHEMAS[kind]) for kind in TYPE_NAMES}
        self._decoders = {header: codec.decoder(kind) for kind, header in self._headers.items()}

    def register(self, kind: type[Event], topic: str) -> None:
        """Call once for each kind to be written, so that `encode` never waits for the registry."""
        if self._registry:
            self._headers[kind] = _CONFLUENT + self._registry.schema_id(topic, SCHEMAS[kind]).to_bytes(4)

    def encode(self, event: Event) -> bytes:
        return codec.encode(event, self._headers[type(event)])

    def decode(self, value: bytes | None) -> Event:
        """Raises Refusal for what can never be read, and RegistryUnavailable for what cannot be yet."""
        if value is None:
            raise Refusal("null_value", "the record has no value")
        size = _CONFLUENT_BYTES if value[:1] == _CONFLUENT else _SINGLE_OBJECT_BYTES
        header = value[:size]
        decode = self._decoders.get(header) or self._learn(header, size)
        return decode(value[size:])

    def decode_input(self, value: bytes | None) -> Input:
        event = self.decode(value)
        if not isinstance(event, (FillEvent, Order)):
            raise Refusal(
                "unknown_schema", f"this is an output ({TYPE_NAMES[type(event)]}), not an order or a fill"
            )
        return event

    def decode_output(self, value: bytes | None) -> Output:
        event = self.decode(value)
        if isinstance(event, (FillEvent, Order)):
            raise Refusal("unknown_schema", f"this is an input ({TYPE_NAMES[type(event)]}), not an output")
        return event

    def _learn(self, header: bytes, size: int) -> Decoder:
        if not header.startswith((_SINGLE_OBJECT, _CONFLUENT)):
            start = f"starts with {header[:4].hex(' ')}" if header else "is empty"
            raise Refusal("not_avro", f"the value {start}: neither single-object Avro nor Confluent framing")
        if len(header) < size:
            raise Refusal("malformed", "the record is cut short inside its header")
        *references, text = [_shipped(header[2:])] if size == _SINGLE_OBJECT_BYTES else self._fetch(header)
        try:
            decode = decoder_for(text, references)
        except Refusal as refusal:
            # An id never changes its schema, so a flood of such records need not parse it again.
            decode = _refusing(refusal)
        self._decoders[header] = decode
        return decode

    def _fetch(self, header: bytes) -> Sequence[str]:
        """An unknown id is asked for each time, since it may be registered later."""
        schema_id = int.from_bytes(header[1:], signed=True)
        if self._registry is None:
            raise Refusal(
                "unknown_schema", f"schema id {schema_id} needs a registry; set --schema-registry-url"
            )
        if schema_id < 0:
            raise Refusal("unknown_schema", f"{schema_id} is not a schema id")
        return self._registry.schema_texts(schema_id)


def _shipped(fingerprint: bytes) -> str:
    if text := _by_fingerprint().get(fingerprint):
        return text
    raise Refusal(
        "unknown_schema",
        f"no fairfill schema has the fingerprint {fingerprint.hex()}; a changed one needs a registry",
    )


@cache
def _by_fingerprint() -> dict[bytes, str]:
    """A release that changes a schema keeps the earlier one beside it, as `fill-0.1.0.avsc`."""
    files = resources.files("fairfill.schemas").iterdir()
    texts = (file.read_text(encoding="utf-8") for file in files if file.name.endswith(".avsc"))
    return {schema_fingerprint(text): text for text in texts}


def _refusing(refusal: Refusal) -> Decoder:
    def decode(_: bytes) -> NoReturn:
        raise Refusal(refusal.reason, refusal.detail)

    return decode
