"""A Kafka record's value: a frame that names the schema, then the Avro body.

Confluent's serializers can put the frame in a Kafka header instead, and leave the bare body as the value.
"""

from collections.abc import Collection, Sequence
from contextlib import suppress
from functools import cache
from typing import NoReturn, Protocol, TypeAlias
from uuid import UUID

from fairfill.engine.decimals import INPUT_BOUND, Fixed
from fairfill.schemas.avro import codec
from fairfill.schemas.avro.codec import SINGLE_OBJECT, SINGLE_OBJECT_BYTES, Version
from fairfill.schemas.avro.reader import Decoder, decoder_for
from fairfill.schemas.errors import Refusal, RegistryUnavailable, SchemaRejected
from fairfill.schemas.events import (
    TYPE_NAMES,
    Event,
    FillEvent,
    Input,
    Instruction,
    Order,
    Output,
    as_written,
)

SchemaId: TypeAlias = int | UUID
_Headers: TypeAlias = Sequence[tuple[str, bytes | None]]

SCHEMA_HEADER = "__value_schema_id"
_NUMBERED, _GUID = b"\x00", b"\x01"
_CONFLUENT_BYTES = {_NUMBERED: 5, _GUID: 17}


class SchemaStore(Protocol):
    def schema_id(self, subject: str, text: str) -> int: ...

    def schema_texts(self, schema_id: SchemaId) -> Sequence[str]: ...


class Wire:
    """Writes Confluent framing with a registry, and single-object encoding without. Reads both."""

    def __init__(self, registry: SchemaStore | None = None, refused: Collection[SchemaId] = ()) -> None:
        """The registry is never asked for a `refused` id, and its records count as unreadable."""
        self._registry = registry
        self._refused = refused
        # These two go by the schema's text, and have what a registry said when it was offered that schema.
        self._frames: dict[str, bytes] = {}
        self._rejections: dict[str, SchemaRejected] = {}
        # These two go by the frame. The texts are those of the schema's references, and then its own.
        self._decoders: dict[bytes, Decoder] = {}
        self._texts: dict[bytes, tuple[str, ...]] = {}

    def register(
        self, kind: type[Event], topic: str, *, latest: bool = False, informative: bool = False
    ) -> None:
        """Call once for each kind to be written, so that `encode` never waits for the registry.

        A deployment whose registry takes no new schema still runs, for as long as no event needs one.
        """
        needed, *others = codec.versions_for(kind, latest=latest, informative=informative)
        self._register(needed, kind, topic)
        for version in others:
            try:
                self._register(version, kind, topic)
            except SchemaRejected as rejection:
                self._rejections[version.text] = rejection

    def register_for(self, event: Event, topic: str) -> None:
        """Registers only the schema that this event needs, since its subject belongs to a producer."""
        self._register(codec.oldest_for(event), type(event), topic)

    def register_view(self, kind: type, topic: str) -> None:
        self._register(codec.VIEWS[kind], kind, topic)

    def _register(self, version: Version, kind: type, topic: str) -> None:
        if self._registry and version.text not in self._frames:
            # Instructions share the orders' topic, and so cannot share its subject.
            subject = f"{topic}-{'fairfill.avro.Instruction' if kind is Instruction else 'value'}"
            schema_id = self._registry.schema_id(subject, version.text)
            self._frames[version.text] = _NUMBERED + schema_id.to_bytes(4)

    def encode(self, event: Event, *, latest: bool = False, informative: bool = False) -> bytes:
        """Writes the event under the oldest schema that holds it, so that older readers can go on."""
        version = codec.oldest_for(event, latest=latest, informative=informative)
        if version.text in self._rejections:
            raise SchemaRejected(*self._rejections[version.text].args)
        return self._frames.get(version.text, version.frame) + version.write(as_written(event))

    def encode_view(self, view: object) -> bytes:
        version = codec.VIEWS[type(view)]
        return self._frames.get(version.text, version.frame) + version.write(view)

    def decode(self, value: bytes | None, headers: _Headers = ()) -> Event:
        """Raises Refusal for what can never be read, and RegistryUnavailable for what cannot be yet."""
        if value is None:
            raise Refusal("null_value", "the record has no value")
        if headers:
            value = _frame_in(headers) + value
        size = _CONFLUENT_BYTES.get(value[:1], SINGLE_OBJECT_BYTES)
        frame = value[:size]
        decode = self._decoders.get(frame) or self._learn(frame, size)
        return decode(value[size:])

    def decode_input(self, value: bytes | None, headers: _Headers = ()) -> Input:
        event = self.decode(value, headers)
        if not isinstance(event, (FillEvent, Order, Instruction)):
            raise Refusal(
                "unknown_schema", f"this is an output ({TYPE_NAMES[type(event)]}), not an order or a fill"
            )
        return event

    def unchecked(self, value: bytes | None, headers: _Headers = ()) -> Event:
        """Reads a record that `decode` has been given, without the checks that may have refused it."""
        value = framed(value, headers) or b""
        frame = value[: _CONFLUENT_BYTES.get(value[:1], SINGLE_OBJECT_BYTES)]
        if frame not in self._texts:
            raise Refusal("unknown_schema", "the record's schema is not known")
        return _unchecked(self._texts[frame])(value[len(frame) :])

    def stated_quantity(self, value: bytes | None, headers: _Headers = ()) -> Fixed:
        """Reads the quantity that a bust states, which decoding drops. It gives 0 where there is none."""
        fill = self.unchecked(value, headers)
        return fill.quantity if isinstance(fill, FillEvent) and 0 < (fill.quantity or 0) < INPUT_BOUND else 0

    def decode_output(self, value: bytes | None) -> Output:
        event = self.decode(value)
        if isinstance(event, (FillEvent, Order, Instruction)):
            raise Refusal("unknown_schema", f"this is an input ({TYPE_NAMES[type(event)]}), not an output")
        return event

    def _learn(self, frame: bytes, size: int) -> Decoder:
        if not frame.startswith((SINGLE_OBJECT, *_CONFLUENT_BYTES)):
            start = f"starts with {frame[:4].hex(' ')}" if frame else "is empty"
            raise Refusal("not_avro", f"the value {start}: neither single-object Avro nor Confluent framing")
        if len(frame) < size:
            raise Refusal("malformed", "the record is cut short inside its header")
        *references, text = [_shipped(frame)] if size == SINGLE_OBJECT_BYTES else self._fetch(frame)
        try:
            decode = decoder_for(text, references)
        except Refusal as refusal:
            # An id never changes its schema, so a flood of such records need not parse it again.
            decode = _refusing(refusal)
        self._decoders[frame], self._texts[frame] = decode, (*references, text)
        return decode

    def _fetch(self, frame: bytes) -> Sequence[str]:
        """An unknown id is asked for each time, since it may be registered later."""
        schema_id = UUID(bytes=frame[1:]) if frame[:1] == _GUID else int.from_bytes(frame[1:], signed=True)
        if self._registry is None:
            raise Refusal(
                "unknown_schema", f"schema id {schema_id} needs a registry; set --schema-registry-url"
            )
        if isinstance(schema_id, int) and schema_id < 0:
            raise Refusal("unknown_schema", f"{schema_id} is not a schema id")
        if schema_id in self._refused:
            raise Refusal("unknown_schema", f"schema id {schema_id} is listed in --refuse-schemas")
        try:
            return self._registry.schema_texts(schema_id)
        except RegistryUnavailable as fault:
            way_past = f"to go on without the records of this schema, set --refuse-schemas {schema_id}"
            raise RegistryUnavailable(f"{fault}; {way_past}") from None


def framed(value: bytes | None, headers: _Headers) -> bytes | None:
    """Gives the value with the frame that its headers hold, so that it can be read without them."""
    with suppress(Refusal):
        return None if value is None else _frame_in(headers) + value
    return value


@cache
def _unchecked(texts: tuple[str, ...]) -> Decoder:
    return decoder_for(texts[-1], texts[:-1], checked=False)


def _frame_in(headers: _Headers) -> bytes:
    frame = dict(headers).get(SCHEMA_HEADER)
    if frame is not None and len(frame) != _CONFLUENT_BYTES.get(frame[:1]):
        raise Refusal("malformed", f"the header {SCHEMA_HEADER} holds neither a schema id nor a GUID")
    return frame or b""


def _shipped(frame: bytes) -> str:
    if text := codec.BY_FRAME.get(frame):
        return text
    raise Refusal(
        "unknown_schema",
        f"no fairfill schema has the fingerprint {frame[2:].hex()}; a changed one needs a registry",
    )


def _refusing(refusal: Refusal) -> Decoder:
    def decode(_: bytes) -> NoReturn:
        raise Refusal(refusal.reason, refusal.detail)

    return decode
