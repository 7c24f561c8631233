"""The service on real Kafka with a real registry, behind a gate that can fail."""

import json
from datetime import date
from decimal import Decimal

import pytest
from confluent_kafka.schema_registry import Schema, SchemaReference, SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroDeserializer, AvroSerializer
from confluent_kafka.serialization import MessageField, SerializationContext

from fairfill.kafka.connection import Connection
from fairfill.schemas.catalog import SCHEMAS, VERSIONS
from fairfill.schemas.events import Booking, FillEvent, Order
from tests.events import KEY, fill, order
from tests.fix.broker import report
from tests.needs import need
from tools.registry import Gate, apicurio

RECORD_KEY = b"ESZ6|north"
KEY_FIELDS = KEY | {"trade_date": date.fromisoformat(KEY["trade_date"])}
VENUE = {"name": "venue", "type": "string", "default": ""}

pytestmark = pytest.mark.timeout(600)  # the first run downloads the registry


@pytest.fixture(scope="module")
def registry_url():
    need("java", "Java 17")
    need("mvn", "Maven")
    with apicurio() as url:
        yield url


@pytest.fixture
def client(registry_url):
    with SchemaRegistryClient({"url": registry_url}) as opened:
        yield opened


@pytest.fixture
def gate(registry_url, deployment):
    """Only the commands go through it."""
    with Gate(registry_url) as opened:
        deployment.environment["FAIRFILL_SCHEMA_REGISTRY_URL"] = opened.url
        deployment.connection = Connection(deployment.connection.bootstrap_servers, registry_url=registry_url)
        yield opened


def fill_schema(*added, scale=12):
    schema = json.loads(SCHEMAS[FillEvent].replace('"scale": 12', f'"scale": {scale}'))
    return schema | {"fields": [*schema["fields"], *added]}


def serialized(client, topic, schema, **fields):
    context = SerializationContext(topic, MessageField.VALUE)
    return AvroSerializer(client, json.dumps(schema))(KEY_FIELDS | fields, context)


def serialized_fill(client, deployment, schema, exec_id, price, **fields):
    terms = {"exec_id": exec_id, "quantity": Decimal(1), "price": Decimal(price)}
    return serialized(client, deployment.topics.fills, schema, **terms, **fields)


def produce(deployment, topic, *values):
    producer = deployment.connection.producer()
    for value in values:
        producer.produce(topic, value, RECORD_KEY)
    assert producer.flush(60) == 0


def test_confluents_serializers_and_the_service_read_each_other_whatever_a_producer_changes(
    deployment, gate, client
):
    topics = deployment.topics
    deployment.start()

    shuffled = fill_schema(VENUE)
    shuffled["fields"] = [field for field in reversed(shuffled["fields"]) if field["name"] != "time"]
    schemas = fill_schema(), fill_schema(VENUE), shuffled, fill_schema(scale=4)
    prices = "-37.630000000001", "0", "123456789012345678.5", "1.2345"
    fills = [
        serialized_fill(client, deployment, schema, f"x{number}", price, venue="XNYM")
        for number, (schema, price) in enumerate(zip(schemas, prices, strict=True))
    ]
    assert len({value[:5] for value in fills}) == 4

    referring = fill_schema()
    side, referring["fields"][2]["type"] = referring["fields"][2]["type"], "fairfill.avro.Side"
    client.register_schema(f"{topics.fills}-side", Schema(json.dumps(side | {"namespace": "fairfill.avro"})))
    reference = SchemaReference("fairfill.avro.Side", f"{topics.fills}-side", 1)
    schema_id = client.register_schema(
        f"{topics.fills}-value", Schema(json.dumps(referring), "AVRO", [reference])
    )
    body = serialized_fill(client, deployment, fill_schema(), "x4", "7")[5:]
    fills.append(b"\x00" + schema_id.to_bytes(4) + body)

    unknown = b"\x00\x7f\xff\xff\xff" + body
    produce(deployment, topics.fills, unknown, *fills)
    terms = {"order_id": "o1", "accounts": [{"id": "a", "ordered": Decimal(5)}]}
    produce(deployment, topics.orders, serialized(client, topics.orders, json.loads(SCHEMAS[Order]), **terms))
    deployment.wait_until_caught_up()

    def deserialized(topic):
        context, read = SerializationContext(topic, MessageField.VALUE), AvroDeserializer(client)
        return [read(record.value(), context) for record in deployment.records(topic)]

    [booking], [letter] = deserialized(topics.bookings), deserialized(topics.dead_letter)
    booked = {piece["exec_id"]: piece["price"] for piece in booking["accounts"][0]["executions"]}
    assert booked == {f"x{number}": Decimal(price) for number, price in enumerate([*prices, "7"])}
    assert (letter["reason"], letter["original_value"]) == ("unknown_schema", unknown)
    assert letter["detail"] == f"the registry has no schema {2**31 - 1}"
    assert [allocation["revision"] for allocation in deserialized(topics.allocations)] == [1, 2, 3, 4, 5, 6]
    assert [printed["booking_id"] for printed in deployment.tail("bookings")] == [booking["booking_id"]]
    subject = client.get_latest_version(f"{topics.bookings}-value")
    assert json.loads(subject.schema.schema_str) == json.loads(SCHEMAS[Booking])


def test_an_outage_stalls_and_recovers_at_start_and_mid_stream_with_nothing_lost(deployment, gate, client):
    topics = deployment.topics
    deployment.send([order({"a": 4}), fill("x0", 1, 10)])
    assert all(record.value()[0] == 0 for record in deployment.records(topics.fills))

    def wait_for_failures(count):
        wanted = service.metric("fairfill_registry_failures_total") + count
        service.wait_until(lambda: service.metric("fairfill_registry_failures_total") >= wanted, "a stall")

    def revisions():
        return [allocation["revision"] for allocation in deployment.outputs(topics.allocations)]

    gate.answer = lambda _: None
    service = deployment.start()
    wait_for_failures(1)
    assert (service.get("/healthz")[0], service.get("/readyz")[0], revisions()) == (200, 503, [])
    gate.answer = None
    deployment.wait_until_caught_up()

    # A schema that has been seen needs no registry. A new one delays its record and those behind it.
    gate.answer = lambda _: (503, b"no healthy upstream")
    schemas = json.loads(VERSIONS[FillEvent][0]), fill_schema(VENUE), fill_schema()
    fills = [serialized_fill(client, deployment, schemas[n], f"x{n + 1}", 10) for n in range(3)]
    seen = deployment.records(topics.fills)[0].value()[:5]
    produce(deployment, topics.fills, seen + fills[0][5:], *fills[1:])
    wait_for_failures(2)
    service.wait_until(lambda: len(revisions()) >= 3, "the record ahead of the stall")
    assert (service.get("/healthz")[0], revisions()) == (200, [1, 2, 3])

    service.stop()
    service = deployment.start()
    wait_for_failures(1)
    gate.answer = None
    deployment.wait_until_caught_up()
    assert revisions() == [1, 2, 3, 4, 5]

    # And by the same instance that stalled.
    gate.answer = lambda _: None
    bust = {"exec_id": "x9", "kind": "BUST", "ref_exec_id": "x0"}
    produce(deployment, topics.fills, serialized(client, topics.fills, fill_schema(scale=2), **bust))
    wait_for_failures(1)
    gate.answer = None
    deployment.wait_until_caught_up()

    assert revisions() == [1, 2, 3, 4, 5, 6]
    assert [booking["action"] for booking in deployment.outputs(topics.bookings)] == ["NEW", "CANCEL"]
    assert deployment.records(topics.dead_letter) == []


def test_a_subject_that_holds_an_incompatible_schema_stops_the_start_and_is_named(deployment, gate, client):
    subject = f"{deployment.topics.bookings}-value"
    client.register_schema(subject, Schema('{"type": "record", "name": "Trade", "fields": []}'))
    client.set_compatibility(subject, "FULL_TRANSITIVE")

    service = deployment.start()

    last = service.last_words()
    assert f"refuses subject {subject}" in last
    assert "not compatible" in last


def test_the_fix_bridge_waits_out_an_outage_and_then_writes_confluent_framing(deployment, gate, topic_prefix):
    gate.answer = lambda _: (503, {"error_code": 50301, "message": "down"})
    bridge = deployment.start("--client", "north", words=("fix", "bridge")).wait_until_ready()
    produce(deployment, f"{topic_prefix}fix-in", report(), b"junk")
    bridge.wait_for_log("waiting for the schema registry")
    gate.answer = None
    bridge.wait_for_log("dead-lettered")
    [sent], [letter] = map(deployment.records, (deployment.topics.fills, deployment.topics.dead_letter))
    assert (sent.value()[0], letter.value()[0], letter.offset()) == (0, 0, 0)
    assert deployment.outputs(deployment.topics.fills)[0]["exec_id"] == "x1"
