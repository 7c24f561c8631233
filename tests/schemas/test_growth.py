"""The schemas have grown since the first release, and its producers and subscribers must not notice."""

import json
from decimal import Decimal

import pytest
from hypothesis import given

from fairfill.engine.money import Charge
from fairfill.schemas import json_codec
from fairfill.schemas.avro import codec
from fairfill.schemas.avro.reader import decoder_for
from fairfill.schemas.avro.wire import Wire
from fairfill.schemas.catalog import VERSIONS
from fairfill.schemas.errors import Refusal, SchemaRejected, warn_once
from fairfill.schemas.events import TYPE_NAMES, Booking, FillEvent, OrderVersion, without_informative_fields
from fairfill.schemas.limits import MAX_TAGS
from fairfill.schemas.parts import in_parts, joined
from tests.consumer.blocks.desk import order
from tests.releases.history import schemas_of
from tests.schemas.avro.test_reader import FILL, RECORD, body, decimal, record_type
from tests.schemas.strategies import BOOKING, SAMPLES, any_event


@pytest.fixture
def warnings(caplog):
    warn_once.cache_clear()
    return lambda: [record.message for record in caplog.records]


@given(any_event)
def test_whichever_schema_is_chosen_holds_the_whole_event(event):
    assert Wire().decode(Wire().encode(event)) == event


@pytest.mark.parametrize("event", SAMPLES)
def test_an_event_with_nothing_new_goes_under_the_first_schema_unless_the_latest_is_asked_for(event):
    assert Wire().encode(event)[:10] == codec.RELEASED[type(event)][0].frame
    assert Wire().encode(event, latest=True)[:10] == frame_of("0.2.0", event)
    informative = frame_of("0.3.0" if isinstance(event, Booking) else "0.2.0", event)
    assert Wire().encode(event, informative=True)[:10] == informative


def frame_of(release, event):
    text = (schemas_of(release) / f"{TYPE_NAMES[type(event)]}.avsc").read_text(encoding="utf-8")
    return codec.SINGLE_OBJECT + codec.schema_fingerprint(text)


def test_informative_fields_are_written_only_when_they_are_asked_for():
    plain = BOOKING._replace(currency="USD")
    booking = plain._replace(currency_places=2, order_versions=(OrderVersion("o1", 3),))
    assert Wire().decode(Wire().encode(booking, informative=True)) == booking
    assert without_informative_fields(booking) == plain
    for value in Wire().encode(booking), Wire().encode(booking, latest=True), codec.packed(booking):
        assert (value[:10], Wire().decode(value)) == (frame_of("0.2.0", booking), plain)


def test_order_versions_are_cut_into_parts_and_joined_again():
    versions = tuple(OrderVersion(f"o{number}", number) for number in range(100))
    booking = BOOKING._replace(order_ids=("o1",), order_versions=versions)
    parts = in_parts(booking, 300)
    assert max(len(part.order_versions) for part in parts) < 40
    (whole,) = joined(parts)
    assert (whole.order_ids, whole.order_versions) == (("o1",), versions)


class FrozenRegistry:
    def schema_id(self, subject, text):
        if text != VERSIONS[Booking][0]:
            raise SchemaRejected("it takes no new schema")
        return 7


def test_a_registry_that_takes_no_new_schema_stops_only_what_needs_one():
    wire = Wire(FrozenRegistry())
    wire.register(Booking, "bookings")
    assert wire.encode(BOOKING)[:5] == b"\0\0\0\0\7"
    with pytest.raises(SchemaRejected):
        wire.encode(BOOKING._replace(currency="USD"))
    with pytest.raises(SchemaRejected):
        Wire(FrozenRegistry()).register(Booking, "bookings", latest=True)


def read_with(name, kind, value):
    schema = json.loads(VERSIONS[FillEvent][0])
    schema["fields"].append({"name": name, "type": kind})
    return decoder_for(json.dumps(schema))(body(schema, RECORD | {name: value}))


@pytest.mark.parametrize(
    ("name", "kind", "value"),
    [
        ("currency", "int", 840),
        ("currency", ["null", record_type("Money", code="string")], {"code": "USD"}),
        ("charges", "double", 1.5),
        ("charges", {"type": "array", "items": record_type("Fee", type="string", amount="double")}, []),
        ("charges", {"type": "array", "items": record_type("Fee", amount=decimal(2))}, []),
    ],
)
def test_a_producers_field_with_a_new_name_and_another_type_is_ignored_with_one_warning(
    name, kind, value, warnings
):
    assert [read_with(name, kind, value) for _ in range(2)] == [FILL, FILL]
    assert warnings() == [f"a producer's {name} is not of the type that fairfill reads, and is ignored"]


def test_with_our_type_it_is_read_at_any_scale():
    kind = [
        "null",
        {"type": "array", "items": record_type("Fee", note="string", type="string", amount=decimal(2))},
    ]
    fill = read_with("charges", kind, [{"note": "", "type": "fee", "amount": Decimal("1.5")}])
    assert fill.charges == (Charge("fee", 15 * 10**11),)


@pytest.mark.parametrize(
    "theirs", [{"charges": "1.5"}, {"tags": ["a"]}, {"time": 1_767_623_400}, {"curency": "USD"}]
)
def test_in_json_too_it_is_ignored_with_a_warning(theirs, warnings):
    assert json_codec.read_input(order({"a": 1}) | theirs) == json_codec.read_input(order({"a": 1}))
    assert len(warnings()) == 1


@pytest.mark.parametrize(
    ("bad", "fault"),
    [
        ({"settlement_date": "T+2"}, "settlement_date: 'T\\+2' is not a date"),
        ({"tags": {"a": ["b"]}}, "tags: .* must be an object whose values are text"),
        ({"tags": {str(n): "" for n in range(MAX_TAGS + 1)}}, "tags: more than the limit"),
        ({"tags": {"a": "b" * 257}}, "tags.'a': more than the limit"),
        ({"charges": [{"type": "fee", "basis": "gross"}]}, r"charges\[0\].rate: is required"),
        (
            {"charges": [{"type": "fee", "basis": "gross", "rate": "1", "minimun": "1"}]},
            "did you mean minimum",
        ),
        ({"sharing": "as-booked"}, "sharing: 'as-booked' is not one of"),
        ({"rebook_tolerance_bps": "-1"}, "rebook_tolerance_bps: must be zero or more"),
    ],
)
def test_a_bad_value_of_the_right_type_is_refused_by_its_field(bad, fault):
    with pytest.raises(Refusal, match=fault):
        json_codec.read_input(order({"a": 1}) | bad)
