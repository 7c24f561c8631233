import json
from datetime import UTC, date, datetime
from decimal import Decimal
from io import BytesIO

import fastavro
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fairfill.engine.decimals import ONE
from fairfill.engine.key import BlockKey
from fairfill.engine.task import OrderedAccount
from fairfill.schemas import generated
from fairfill.schemas.avro import codec
from fairfill.schemas.avro.reader import decoder_for
from fairfill.schemas.catalog import SCHEMAS
from fairfill.schemas.errors import Refusal, warn_once
from fairfill.schemas.events import DeadLetter, FillEvent, Order, Source
from tests.schemas.strategies import fills

KEY = BlockKey("CLZ6", "Zürich", "SELL", "2026-03-02")
KEY_FIELDS = KEY._asdict() | {"trade_date": date(2026, 3, 2)}
FILL = FillEvent(KEY, "x1", 3 * ONE, -37_630_000_000_000, time_us=1_772_461_800_250_000)
RECORD = KEY_FIELDS | {
    "exec_id": "x1",
    "quantity": Decimal(3),
    "price": Decimal("-37.63"),
    "time": datetime(2026, 3, 2, 14, 30, 0, 250_000, UTC),
}


def fill_schema(*dropped, **types):
    """Ours, with these fields retyped or added."""
    schema = json.loads(SCHEMAS[FillEvent])
    fields = {field["name"]: field for field in schema["fields"] if field["name"] not in dropped}
    fields |= {name: {"name": name, "type": kind} for name, kind in types.items()}
    return schema | {"fields": list(fields.values())}


def decimal(scale, precision=38, **more):
    return {"type": "bytes", "logicalType": "decimal", "precision": precision, "scale": scale} | more


def record_type(name, **types):
    return {"type": "record", "name": name, "fields": [{"name": n, "type": t} for n, t in types.items()]}


def body(schema, record):
    buffer = BytesIO()
    fastavro.schemaless_writer(buffer, schema, record)
    return buffer.getvalue()


def decoded(schema, record):
    return decoder_for(json.dumps(schema))(body(schema, record))


def refusal(call, *arguments):
    with pytest.raises(Refusal) as caught:
        call(*arguments)
    return f"{caught.value.reason}: {caught.value.detail}"


@pytest.mark.parametrize(
    ("kind", "value"),
    [
        ("string", "XNYM"),
        ("double", float("nan")),
        ("null", None),
        ("Side", "BUY"),
        (["null", record_type("Nothing")], {}),
        ({"type": "map", "values": ["null", "long"]}, {"a": 1, "b": None}),
        ({"type": "array", "items": record_type("Fee", price="float")}, [{"price": 0.5}]),
        ({"type": "fixed", "name": "Hash", "size": 4}, b"abcd"),
        ({"type": "string", "logicalType": "uuid"}, "no uuid at all"),
        ({"type": "long", "logicalType": "timestamp-millis"}, 2**62),
        (decimal(2), b""),
    ],
)
def test_an_added_field_is_harmless_whatever_it_holds(kind, value):
    assert decoded(fill_schema(extra=kind), RECORD | {"extra": value}) == FILL


def test_an_added_field_is_never_taken_for_one_of_ours_that_it_resembles():
    schema = fill_schema(Price="string", blockRef="string")
    assert decoded(schema, RECORD | {"Price": "1", "blockRef": "pm"}) == FILL


@given(st.permutations(json.loads(SCHEMAS[FillEvent])["fields"]))
def test_fields_may_come_in_any_order(fields):
    assert decoded(fill_schema() | {"fields": fields}, RECORD) == FILL


@given(
    fills,
    st.permutations(fill_schema(venue=["null", "string"], legs={"type": "array", "items": "long"})["fields"]),
)
def test_any_fill_is_read_as_fastavro_wrote_it_among_added_fields(fill, fields):
    record = fastavro.schemaless_reader(BytesIO(codec.encode(fill)), fill_schema(), None)
    assert decoded(fill_schema() | {"fields": fields}, record | {"venue": "XNYM", "legs": [1, -70]}) == fill


def test_a_dropped_optional_field_takes_its_default():
    schema = fill_schema("block_ref", "kind", "ref_exec_id", "time")
    assert decoded(schema, RECORD) == FILL._replace(time_us=None)


def test_an_order_needs_only_its_required_fields_and_an_account_may_gain_one():
    schema = json.loads(SCHEMAS[Order])
    schema["fields"] = [field for field in schema["fields"] if "default" not in field]
    schema["fields"][-1]["type"]["items"] = record_type("Row", desk="string", ordered=decimal(0), id="string")
    record = KEY_FIELDS | {"order_id": "o1", "accounts": [{"id": "a", "ordered": Decimal(7), "desk": "d"}]}
    assert decoded(schema, record) == Order(KEY, "o1", (OrderedAccount("a", 7 * ONE),))


def test_a_dropped_required_field_is_named():
    assert refusal(decoded, fill_schema("exec_id"), RECORD) == "invalid: exec_id: is required"


@pytest.mark.parametrize(
    "kind", [decimal(2, 9), decimal(18), ["null", decimal(4)], decimal(4, type="fixed", name="Px", size=16)]
)
def test_a_decimal_keeps_its_value_at_another_scale(kind):
    assert decoded(fill_schema(price=kind), RECORD) == FILL


def test_a_decimal_is_never_rounded():
    fine = RECORD | {"price": Decimal("1.0000000000001")}
    assert "more than 12 decimal places" in refusal(decoded, fill_schema(price=decimal(18)), fine)
    past_its_precision = RECORD | {"price": (-3763).to_bytes(2, signed=True)}
    assert decoded(fill_schema(price=decimal(2, precision=2)), past_its_precision) == FILL


@pytest.mark.parametrize(("kind", "value"), [("double", 37.63), ("bytes", b"\x01")])
def test_a_price_that_is_no_exact_decimal_is_refused(kind, value):
    assert "not an exact decimal" in refusal(decoded, fill_schema(price=kind), RECORD | {"price": value})


@pytest.mark.parametrize("price", [b"", b"\x01" * 900_000], ids=["empty", "huge"])
def test_a_damaged_decimal_is_malformed(price):
    assert refusal(decoded, fill_schema(price=decimal(2)), RECORD | {"price": price}).startswith("malformed")


def test_a_time_may_be_in_milliseconds_but_needs_its_zone():
    assert decoded(fill_schema(time={"type": "long", "logicalType": "timestamp-millis"}), RECORD) == FILL
    local = fill_schema(time={"type": "long", "logicalType": "local-timestamp-micros"})
    assert refusal(decoded, local, RECORD | {"time": FILL.time_us}).startswith("invalid: time")


def test_avros_rules_of_resolution_are_followed():
    schema = fill_schema(exec_id="bytes", trade_date="int", time="long")
    assert decoded(schema, RECORD | {"exec_id": b"x1", "trade_date": 20_514, "time": FILL.time_us}) == FILL


@pytest.mark.parametrize(
    "careless",
    [{"type": "string", "default": None}, {"type": decimal(9, precision=2)}, {"type": decimal("two")}],
)
def test_an_added_field_may_be_declared_carelessly(careless):
    schema = fill_schema()
    schema["fields"].append({"name": "extra"} | careless)
    assert decoder_for(json.dumps(schema))(body(fill_schema(extra="string"), RECORD | {"extra": "x"})) == FILL


def test_a_price_as_a_plain_long_is_whole_units_and_earns_one_warning(caplog):
    warn_once.cache_clear()
    for _ in range(2):
        assert decoded(fill_schema(price="long"), RECORD | {"price": 3763}).price == 3763 * ONE
    assert [record.message.endswith("is it scaled?") for record in caplog.records] == [True]


def test_no_text_of_a_producers_schema_reaches_generated_code(monkeypatch):
    sources = []
    monkeypatch.setattr(
        generated, "exec", lambda *given: (sources.append(given[0]), exec(*given)), raising=False
    )
    side = {"type": "enum", "name": "Theirs", "symbols": ["Theirs1", "SELL"]}
    extra = {
        "type": "array",
        "items": record_type("Theirs2", Theirs3={"type": "int", "logicalType": "Theirs4"}),
    }
    assert decoded(fill_schema(side=side, Theirs5=extra), RECORD | {"Theirs5": [{"Theirs3": 1}]}) == FILL
    assert sources
    assert "Theirs" not in "".join(sources)


def test_a_symbol_is_read_by_its_name_and_an_unknown_one_is_refused():
    schema = fill_schema(side={"type": "enum", "name": "Side", "symbols": ["SELL", "CROSS", "BUY"]})
    assert decoded(schema, RECORD) == FILL
    assert refusal(decoded, schema, RECORD | {"side": "CROSS"}).startswith("invalid: side")


@pytest.mark.parametrize("index", [-1, 3])
def test_a_damaged_symbol_is_not_read_as_another(index):
    damaged = body(fill_schema("time", side="int"), RECORD | {"side": index})
    assert refusal(decoder_for(json.dumps(fill_schema("time"))), damaged).startswith("malformed")


def test_the_strings_that_java_generates_are_strings():
    assert decoded(fill_schema(exec_id={"type": "string", "avro.java.string": "String"}), RECORD) == FILL


def test_a_type_may_come_from_a_referenced_schema():
    side = {"type": "enum", "name": "desk.Side", "symbols": ["SELL", "BUY"]}
    decode = decoder_for(json.dumps(fill_schema(side="desk.Side")), [json.dumps(side)])
    assert decode(body(fill_schema(side=side), RECORD)) == FILL


def test_an_output_of_a_later_release_is_read():
    letter = DeadLetter("invalid", "why", Source("fills", 1, 2, None, b"value"))
    schema = json.loads(SCHEMAS[DeadLetter])
    schema["fields"].append({"name": "attempts", "type": "int", "default": 0})
    assert decoder_for(json.dumps(schema))(codec.encode(letter) + b"\x02") == letter


def doubling(levels):
    kind = record_type("Level0", a="null")
    for level in range(levels):
        kind = record_type(f"Level{level + 1}", a=kind, b=f"Level{level}")
    return kind


@pytest.mark.parametrize(
    ("schema", "cause"),
    [
        ("string", "not of an Avro record"),
        (["null", fill_schema()], "not of an Avro record"),
        (record_type("Trade", id="string"), "named 'Trade'"),
        (fill_schema(extra="Missing"), "not valid Avro"),
        (fill_schema(extra=["null", "Fill"]), "contains itself"),
        (fill_schema(extra={"type": "array", "items": "null"}), "take no bytes"),
        (fill_schema(extra={"type": "array", "items": record_type("Nothing", a="null")}), "take no bytes"),
        (
            fill_schema(extra={"type": "array", "items": {"type": "fixed", "name": "F", "size": 0}}),
            "no bytes",
        ),
        (fill_schema(extra=doubling(25)), "more than 10,000 types"),
        (fill_schema() | {"fields": [{"name": "price", "type": "int"}] * 2}, "twice"),
    ],
)
def test_a_schema_that_is_not_ours_or_could_ask_for_endless_work_is_refused(schema, cause):
    found = refusal(decoder_for, json.dumps(schema))
    assert found.startswith("unknown_schema")
    assert cause in found


@given(st.data())
def test_damage_gives_a_refusal_or_a_sound_fill_and_nothing_else(data):
    schema = fill_schema(price=decimal(4), tags={"type": "array", "items": "string"})
    damaged = bytearray(body(schema, RECORD | {"tags": ["a", "b"]}))
    start = data.draw(st.integers(0, len(damaged) - 1))
    damaged[start : start + data.draw(st.integers(0, 3))] = data.draw(st.binary(max_size=10))
    try:
        fill = decoder_for(json.dumps(schema))(bytes(damaged))
    except Refusal:
        return
    assert codec.decoder(FillEvent)(codec.encode(fill)) == fill


def test_a_producers_own_above_does_not_cost_it_its_rules_for_charges():
    schema = json.loads(SCHEMAS[Order])
    rule = next(field for field in schema["fields"] if field["name"] == "charges")["type"]["items"]
    rule["fields"][-1] = {"name": "above", "type": "boolean"}
    levy = {"type": "levy", "basis": "amount", "rate": Decimal(1), "above": True}
    record = KEY_FIELDS | {
        "order_id": "o1",
        "accounts": [{"id": "a", "ordered": Decimal(1)}],
        "charges": [levy],
    }
    assert [(it.type, it.above) for it in decoded(schema, record).charges] == [("levy", None)]
