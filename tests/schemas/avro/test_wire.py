from uuid import UUID

import pytest

from fairfill.engine.decimals import ONE
from fairfill.engine.key import BlockKey
from fairfill.schemas.avro import codec, wire
from fairfill.schemas.avro.codec import schema_fingerprint
from fairfill.schemas.avro.wire import SCHEMA_HEADER, Wire
from fairfill.schemas.catalog import SCHEMAS
from fairfill.schemas.errors import Refusal, RegistryUnavailable
from fairfill.schemas.events import DeadLetter, FillEvent, Source

FILL = FillEvent(BlockKey("ESZ6", "north", "BUY", "2026-03-02"), "x1", ONE, 5 * ONE, accrued=ONE)
BODY = codec.encode(FILL)
LETTER = DeadLetter("invalid", "why", Source("fills", 0, 0, None, b""))


class Store:
    def __init__(self):
        self.texts, self.asked, self.down = {}, 0, False

    def schema_id(self, subject, text):
        self.texts[258] = text
        return 258

    def schema_texts(self, schema_id):
        self.asked += 1
        if self.down:
            raise RegistryUnavailable("down")
        if schema_id not in self.texts:
            raise Refusal("unknown_schema", "no such id")
        return [self.texts[schema_id]]


def framed(schema_id, body=BODY):
    return b"\x00" + schema_id.to_bytes(4, signed=True) + body


def reason(decode, value):
    with pytest.raises(Refusal) as caught:
        decode(value)
    return caught.value.reason


def test_without_a_registry_a_value_is_a_single_object():
    value = Wire().encode(FILL)
    assert value == b"\xc3\x01" + schema_fingerprint(SCHEMAS[FillEvent]) + BODY
    assert Wire().decode(value) == FILL


def test_with_a_registry_a_value_has_confluent_framing_and_both_kinds_are_read():
    with_registry = Wire(Store())
    with_registry.register(FillEvent, "fills", latest=True)
    assert with_registry.encode(FILL) == b"\x00\x00\x00\x01\x02" + BODY
    assert with_registry.decode(framed(258)) == with_registry.decode(Wire().encode(FILL)) == FILL


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (None, "null_value"),
        (b"", "not_avro"),
        (b'{"type": "fill"}', "not_avro"),
        (b"Obj\x01", "not_avro"),
        (b"\x00\x00\x01", "malformed"),
        (b"\xc3\x01abc", "malformed"),
        (Wire().encode(FILL)[:-1], "malformed"),
        (Wire().encode(FILL) + b"\x00", "malformed"),
        (b"\xc3\x0112345678" + BODY, "unknown_schema"),
        (framed(7), "unknown_schema"),
        (framed(-1), "unknown_schema"),
        (Wire().encode(LETTER), "unknown_schema"),
    ],
)
@pytest.mark.parametrize("store", [None, Store()], ids=["alone", "registry"])
def test_what_can_never_be_an_input_is_refused_with_its_reason(value, expected, store):
    assert reason(Wire(store).decode_input, value) == expected


@pytest.mark.parametrize(
    ("schema_id", "frame"), [(7, framed(7, b"")), (UUID(int=9), b"\x01" + (9).to_bytes(16))]
)
def test_an_id_or_a_guid_is_read_from_the_last_header_or_from_the_value(schema_id, frame):
    store = Store()
    store.texts[schema_id] = SCHEMAS[FillEvent]
    headers = [(SCHEMA_HEADER, framed(8, b"")), ("trace", None), (SCHEMA_HEADER, frame)]
    assert Wire(store).decode(BODY, headers) == Wire(store).decode(frame + BODY, [("trace", b"1")]) == FILL
    assert wire.framed(BODY, headers) == frame + BODY
    assert reason(Wire(store, refused={schema_id}).decode, frame + BODY) == "unknown_schema"


@pytest.mark.parametrize("frame", [b"", b"7", bytes(4), bytes(17), b"\x01" + bytes(4)])
def test_a_header_that_holds_no_id_is_malformed(frame):
    assert reason(lambda value: Wire(Store()).decode(value, [(SCHEMA_HEADER, frame)]), BODY) == "malformed"


def test_an_input_is_no_output():
    assert reason(Wire().decode_output, Wire().encode(FILL)) == "unknown_schema"


def test_an_outage_is_no_refusal_and_does_not_touch_an_id_that_is_known():
    store = Store()
    store.texts[7], store.down = SCHEMAS[FillEvent], True
    reader = Wire(store)
    with pytest.raises(RegistryUnavailable):
        reader.decode(framed(7))
    store.down = False
    assert reader.decode(framed(7)) == FILL
    store.down = True
    assert reader.decode(framed(7)) == FILL


def test_an_unknown_id_is_read_once_it_is_registered():
    store = Store()
    reader = Wire(store)
    assert reason(reader.decode, framed(7)) == "unknown_schema"
    store.texts[7] = SCHEMAS[FillEvent]
    assert reader.decode(framed(7)) == FILL


def test_a_schema_that_is_not_ours_is_fetched_once():
    store = Store()
    store.texts[7] = '"string"'
    reader = Wire(store)
    assert [reason(reader.decode, framed(7)) for _ in range(3)] == ["unknown_schema"] * 3
    assert store.asked == 1
