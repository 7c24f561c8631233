import base64
import json
from datetime import date, datetime
from decimal import Decimal
from io import BytesIO

import fastavro
import pytest
from hypothesis import given

from fairfill.engine.decimals import ONE
from fairfill.engine.task import Settings
from fairfill.schemas import events, json_codec
from fairfill.schemas.avro import codec
from fairfill.schemas.catalog import SCHEMAS
from fairfill.schemas.fields import NEWEST
from tests.schemas.nodes import nodes_of
from tests.schemas.strategies import FILL, KEY, any_event

DECODERS = {kind: codec.decoder(kind) for kind in SCHEMAS}
PLAIN = {kind: fastavro.parse_schema(json.loads(text)) for kind, text in SCHEMAS.items()}
KEY_FIELDS = KEY._asdict() | {"trade_date": date(2026, 1, 5)}
# JSON leaves out each of the newest fields that is at its default.
UNUSED = {
    (name, Settings._field_defaults.get(name) if record == "Settings" else None) for record, name in NEWEST
}


def written_by_fastavro(kind, record):
    buffer = BytesIO()
    fastavro.schemaless_writer(buffer, PLAIN[kind], record)
    return buffer.getvalue()


def same(typed, text):
    """Whether what fastavro read, with its logical types, is what the JSON form says."""
    if isinstance(typed, dict):
        left_out = {(name, typed[name]) for name in typed.keys() - text.keys()}
        return left_out <= UNUSED and all(same(typed[name], text[name]) for name in text)
    if isinstance(typed, list):
        return all(same(*pair) for pair in zip(typed, text, strict=True))
    readers = {
        Decimal: Decimal,
        date: date.fromisoformat,
        datetime: datetime.fromisoformat,
        bytes: base64.b64decode,
    }
    return typed == readers.get(type(typed), lambda value: value)(text)


@given(any_event)
def test_an_event_comes_back_as_it_went_and_plain_fastavro_agrees_both_ways(event):
    kind, body = type(event), codec.encode(event)
    assert DECODERS[kind](body) == event
    record = fastavro.schemaless_reader(BytesIO(body), PLAIN[kind], None)
    assert same({"type": events.TYPE_NAMES[kind]} | record, json.loads(json_codec.encode(event)))
    assert written_by_fastavro(kind, record) == body


def test_a_fill_is_the_bytes_that_the_avro_specification_gives():
    fill = events.FillEvent(events.BlockKey("p", "c", "SELL", "1970-01-02"), "x", 128, -1, time_us=-1)
    assert (
        codec.encode(fill, b"\xc3").hex(" ")
        == "c3 02 70 02 63 02 02 00 02 78 00 00 02 04 00 80 02 02 ff 02 01 00 00 00 00"
    )


def test_what_a_producer_leaves_out_is_what_json_leaves_out():
    record = KEY_FIELDS | {"order_id": "o1", "accounts": [{"id": "a", "ordered": Decimal(3)}]}
    body = written_by_fastavro(events.Order, record)
    assert DECODERS[events.Order](body) == events.Order(KEY, "o1", (events.OrderedAccount("a", 3 * ONE),))


def test_the_terms_that_a_bust_repeats_mean_nothing():
    record = KEY_FIELDS | {"exec_id": "b", "kind": "BUST", "ref_exec_id": "x", "quantity": Decimal(5)}
    assert DECODERS[events.FillEvent](written_by_fastavro(events.FillEvent, record)) == events.FillEvent(
        KEY, "b", 0, 0, "BUST", "x"
    )


def test_a_number_too_large_for_the_wire_is_never_written():
    with pytest.raises(OverflowError, match="does not fit"):
        codec.encode(FILL._replace(price=10**38))


@pytest.mark.parametrize("kind", SCHEMAS)
def test_every_field_has_a_doc(kind):
    fields = [field for node in nodes_of(SCHEMAS[kind]) for field in node.get("fields", ())]
    assert len(fields) >= 10
    assert [field["name"] for field in fields if not field.get("doc", "").strip()] == []


def test_every_decimal_is_38_12_and_no_number_is_a_float():
    nodes = [node for kind in SCHEMAS for node in nodes_of(SCHEMAS[kind])]
    assert {(node["precision"], node["scale"]) for node in nodes if node.get("logicalType") == "decimal"} == {
        (38, 12)
    }
    for node in nodes:
        branches = node["type"] if isinstance(node["type"], list) else [node["type"]]
        assert "float" not in branches
        assert "double" not in branches


@pytest.mark.parametrize("bits", range(46, 58))
def test_times_and_prices_at_the_edges_of_their_short_cuts_are_written_as_fastavro_writes_them(bits):
    schema = fastavro.parse_schema(json.loads(SCHEMAS[events.FillEvent]))
    for number in 2**bits - 1, 2**bits, 0x0155_AAAA_5555_AAAA >> 57 - bits:
        fill = events.FillEvent(
            events.BlockKey("P", "c", "BUY", "2026-01-02", ""), "x", ONE, number, time_us=number
        )
        written, again = codec.encode(fill), BytesIO()
        fastavro.schemaless_writer(again, schema, fastavro.schemaless_reader(BytesIO(written), schema))
        assert (again.getvalue(), codec.decoder(events.FillEvent)(written)) == (written, fill)
