"""The document hangs together, and agrees with the topics and the schemas."""

import json
from importlib import metadata, resources

import pytest
import yaml

from fairfill.kafka.topics import ACCOUNT_BOOKINGS, DEFAULT_PREFIX, STATEMENTS, Topics
from fairfill.schemas.account_bookings import AccountBooking
from fairfill.schemas.catalog import SCHEMAS, VIEW_SCHEMAS
from fairfill.schemas.events import TYPE_NAMES, AllocationEvent, Booking, DeadLetter, FillEvent, Order
from fairfill.schemas.statement import Statement

PACKAGE = resources.files("fairfill.schemas")
DOCUMENT = yaml.safe_load((PACKAGE / "asyncapi.yaml").read_bytes())
TOPICS = Topics.named()
CARRIED = {
    TOPICS.orders: Order,
    TOPICS.fills: FillEvent,
    TOPICS.allocations: AllocationEvent,
    TOPICS.bookings: Booking,
    TOPICS.dead_letter: DeadLetter,
}
VIEWS = {DEFAULT_PREFIX + ACCOUNT_BOOKINGS: AccountBooking, DEFAULT_PREFIX + STATEMENTS: Statement}


def resolved(node):
    """With every reference followed; one that leads nowhere raises."""
    if not isinstance(node, dict):
        return node
    if "$ref" not in node:
        return {name: resolved(value) for name, value in node.items()}
    assert len(node) == 1, "what stands beside a $ref is ignored"
    if not node["$ref"].startswith("#/"):
        return json.loads((PACKAGE / node["$ref"]).read_bytes())
    target = DOCUMENT
    for step in node["$ref"].split("/")[1:]:
        target = target[step]
    return resolved(target)


def test_it_is_an_asyncapi_3_document_of_this_version_whose_references_all_resolve():
    document = resolved(DOCUMENT)
    assert document["asyncapi"] == "3.0.0"
    assert set(document) == {
        "asyncapi",
        "info",
        "defaultContentType",
        "servers",
        "channels",
        "operations",
        "components",
    }
    assert (document["info"]["title"], document["info"]["version"]) == (
        "fairfill",
        metadata.version("fairfill"),
    )
    assert all(server["host"] and server["protocol"] == "kafka" for server in document["servers"].values())


def test_every_topic_but_the_internal_ones_has_one_operation_in_its_direction():
    operations = DOCUMENT["operations"].values()
    assert all(operation["channel"]["$ref"].startswith("#/channels/") for operation in operations)
    assert len(DOCUMENT["channels"]) == len(operations)
    assert sorted(
        (resolved(operation)["channel"]["address"], operation["action"]) for operation in operations
    ) == sorted(
        (topic, "receive" if topic in TOPICS.inputs else "send")
        for topic in (*TOPICS, *VIEWS)
        if topic not in (TOPICS.changelog, TOPICS.rerouted)
    )


@pytest.mark.parametrize(("topic", "kind"), CARRIED.items())
def test_a_channel_carries_the_schema_that_the_service_uses(topic, kind):
    [channel] = [
        channel for channel in resolved(DOCUMENT)["channels"].values() if channel["address"] == topic
    ]
    riders = ["instruction"] if TYPE_NAMES[kind] == "order" else []
    assert list(channel["messages"]) == [TYPE_NAMES[kind], *riders]
    message = channel["messages"][TYPE_NAMES[kind]]
    assert message["name"] == kind.__name__.removesuffix("Event")
    assert message["payload"]["schemaFormat"].startswith("application/vnd.apache.avro")
    assert message["payload"]["schema"] == json.loads(SCHEMAS[kind])
    assert message["bindings"]["kafka"]["key"]["description"]


@pytest.mark.parametrize(("topic", "kind"), VIEWS.items())
def test_an_optional_channel_carries_its_view(topic, kind):
    [channel] = [each for each in resolved(DOCUMENT)["channels"].values() if each["address"] == topic]
    [message] = channel["messages"].values()
    assert (message["name"], message["payload"]["schema"]) == (kind.__name__, json.loads(VIEW_SCHEMAS[kind]))
