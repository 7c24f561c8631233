"""The library's surface is public for ever, so all of it is written out here."""

import dataclasses
import inspect
import json
import subprocess
import sys
import typing
from datetime import UTC, date, datetime
from decimal import Decimal, localcontext

import pytest

from fairfill import client
from fairfill.client import InvalidEvent, read_bookings
from fairfill.client.conversion import public_booking
from fairfill.client.position import LogIdentity, Offsets, TopicPosition
from fairfill.schemas import events, json_codec
from fairfill.schemas.avro import codec
from fairfill.schemas.avro.wire import Wire
from fairfill.schemas.catalog import SHAPES
from fairfill.schemas.parts import in_parts
from tests.client.topic import booked, life
from tests.events import fill, order

ORDER, BOOKING = SHAPES[events.Order], SHAPES[events.Booking]
RECORDS = {
    client.Order: ORDER,
    client.OrderedAccount: ORDER.fields["accounts"].item,
    client.ChargeRule: ORDER.fields["charges"].item,
    client.Fill: SHAPES[events.FillEvent],
    client.Booking: BOOKING,
    client.BookedAccount: BOOKING.fields["accounts"].item,
    client.BookedExecution: BOOKING.fields["accounts"].item.fields["executions"].item,
}
# These are the parameters that are required or have a position. A record's other fields are its schema's.
CALLS = {
    "Order": "*, product, client, side, trade_date, order_id, accounts",
    "Fill": "*, product, client, side, trade_date, exec_id",
    "OrderedAccount": "id, ordered=None",
    "ChargeRule": "type, basis, rate",
    "Config": "bootstrap_servers",
    "Producer": "config",
    "Producer.send": "self, *events",
    "Subscriber": "config, *, group_id",
    "Subscriber.follow": "self, position",
    "Subscriber.catch_up": "self, position",
    "Subscriber.end_position": "self",
    "read_bookings": "lines",
}


def call_of(function):
    kept = [
        each.replace(annotation=each.empty)
        for each in inspect.signature(function).parameters.values()
        if each.default is each.empty or each.kind is not each.KEYWORD_ONLY
    ]
    return str(inspect.Signature(kept))[1:-1]


def test_the_surface_is_this_and_all_of_it_is_typed():
    errors = {"ClusterError", "InvalidEvent", "OutOfStep"}
    outputs = {"Booking", "BookedAccount", "BookedExecution"}
    assert set(client.__all__) == {name.partition(".")[0] for name in CALLS} | errors | outputs

    callables = {name: getattr(client, name) for name in set(client.__all__) - errors - outputs}
    for owner in client.Producer, client.Subscriber:
        callables |= {f"{owner.__name__}.{name}": it for name, it in vars(owner).items() if name[0] != "_"}
    assert {name: call_of(it) for name, it in callables.items()} == CALLS
    for name, it in callables.items():
        parameters = inspect.signature(it).parameters.values()
        assert all(each.annotation is not each.empty for each in parameters if each.name != "self"), name
    assert [field.name for field in dataclasses.fields(client.Config)] == [
        "bootstrap_servers",
        "topic_prefix",
        "orders_topic",
        "fills_topic",
        "bookings_topic",
        "kafka_properties",
        "token_callback",
        "schema_registry_url",
        "schema_registry_properties",
    ]


@pytest.mark.parametrize("record", RECORDS)
def test_a_record_is_frozen_and_has_every_field_of_its_schema_and_no_float(record):
    hints = typing.get_type_hints(record)
    hints.pop("_", None)
    assert set(hints) == set(RECORDS[record].fields) - {"part", "parts"}
    assert record.__dataclass_params__.frozen
    assert "float" not in str(hints)


def test_importing_it_loads_nothing_of_the_service():
    program = "import json, sys, fairfill.client; print(json.dumps(list(sys.modules)))"
    loaded = json.loads(subprocess.check_output([sys.executable, "-c", program]))
    ours = {name.split(".")[1] for name in loaded if name.startswith("fairfill.")}
    assert ours == {"api", "client", "engine", "kafka", "schemas"}
    assert {"click", "flask", "httpx", "jinja2", "openpyxl", "prometheus_client"}.isdisjoint(loaded)


def test_a_stored_position_keeps_its_meaning():
    stored = '{"cluster_id":"c","topic_id":"t","offsets":{"0":[3,7],"1":[0,0]}}'
    position = TopicPosition(LogIdentity("c", "t"), {0: Offsets(resume=3, reached=7), 1: Offsets(0, 0)})
    assert (TopicPosition.from_text(stored), position.as_text()) == (position, stored)


def test_a_config_shows_no_secret():
    config = client.Config(
        "host:1",
        kafka_properties={"sasl.password": "hunter2"},
        schema_registry_url="http://me:hunter2@host",
        schema_registry_properties={"basic.auth.user.info": "me:hunter2"},
    )
    assert "hunter2" not in repr(config)


def test_a_booking_has_exact_decimals_dates_and_the_newest_fields():
    key = {"trade_date": "2026-12-14"}
    terms = {"currency": "USD", "settlement_date": "2026-12-15", "tags": {"isin": "X"}}
    charges = [{"type": "fee", "amount": "3"}]
    [made] = booked(
        [
            order({"a": 1000, "b": 2000}, price_type="percent", **key, **terms),
            fill("x1", 3000, "99999999999999999.000000000001", charges=charges, **key),
        ]
    )
    newest = {"accrued": 15 * 10**11, "rounding_difference": -(10**10), "booked_at_us": 1_000_001}
    with localcontext(prec=3):
        booking = public_booking(made._replace(order_versions=(events.OrderVersion("o1", 1),), **newest))

    assert (booking.trade_date, booking.settlement_date) == (date(2026, 12, 14), date(2026, 12, 15))
    assert booking.booked_at == datetime(1970, 1, 1, 0, 0, 1, 1, UTC)
    assert (booking.accrued, booking.rounding_difference) == (Decimal("1.5"), Decimal("-0.01"))
    assert (booking.tags, booking.charges) == ({"isin": "X"}, {"fee": 3})
    assert booking.order_versions == (("o1", 1),)
    assert (booking.settings["price_type"], booking.settings["lot_size"]) == ("percent", Decimal(1))
    assert booking.accounts[1].executions == (
        client.BookedExecution(
            exec_id="x1", quantity=Decimal(2000), price=Decimal("99999999999999999.000000000001")
        ),
    )
    assert booking.booking_id == f"B-{booking.block_id}-2"


def test_a_booking_reads_the_same_under_every_released_schema():
    [made] = booked([order({"a": 1, "b": 2}), fill("x1", 3, "10.25")])
    read = [public_booking(Wire().decode(it.frame + it.write(made))) for it in codec.RELEASED[events.Booking]]
    assert len({booking.accounts for booking in read}) == 1
    assert [booking.quantity for booking in read] == [None, 3, 3], "what a schema lacks is unknown, not zero"


def test_lines_of_json_give_each_blocks_latest_booking_whole():
    first, second = life("A"), life("B")
    parts = [json_codec.encode(part) for part in in_parts(second[1], part_bytes=200)]
    lines = [json.dumps(order({"a": 1})), "\n", *map(json_codec.encode, first), *parts]
    assert read_bookings(line.encode() for line in lines) == [*map(public_booking, (first[2], second[1]))]

    with pytest.raises(InvalidEvent, match=f"lacks part {len(parts)} of"):
        read_bookings(lines[:-1])
    with pytest.raises(InvalidEvent, match="line 2: this is not JSON"):
        read_bookings([parts[0], parts[1][:-1]])
    with pytest.raises(InvalidEvent, match="line 1: type: is required"):
        read_bookings(['{"booked": 3}'])
    with pytest.raises(TypeError, match="not one string"):
        read_bookings("standing.jsonl")
