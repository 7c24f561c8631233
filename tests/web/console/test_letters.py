"""A dead letter names what it is about, from whatever can be read of it, on real Kafka behind a registry."""

import json
import time
from types import SimpleNamespace

import pytest

from fairfill.engine.key import BlockKey
from fairfill.engine.task import Settings
from fairfill.fix.bridge.route import Route
from fairfill.fix.bridge.translator import Translator
from fairfill.fix.dialect import Dialect, comp_id
from fairfill.fix.reports import DropCopySettings
from fairfill.kafka.connection import Connection
from fairfill.kafka.topics import Cluster, Topics, create_missing
from fairfill.schemas import json_codec
from fairfill.schemas.avro.codec import SINGLE_OBJECT_BYTES, oldest_for
from fairfill.schemas.avro.wire import SCHEMA_HEADER, Wire
from fairfill.schemas.events import DeadLetter, Source
from fairfill.web.console.service import ServiceCheck
from fairfill.web.console.site import site
from fairfill.web.console.watch import Watch
from tests.events import KEY, fill
from tests.fix.bridge.test_translator import record
from tests.fix.broker import message, report
from tests.service import wait_for
from tests.web.pages import Html
from tools.registry import Gate

WIRE = Wire()
FILL = json_codec.read_input(fill("x1", 4, "10.5"))
KNOWN, UNAVAILABLE = (b"\0" + number.to_bytes(4) for number in (7, 8))
BOOKING_ID = f"B-{BlockKey(**KEY).digest()}-2"


def body(event):
    return WIRE.encode(event)[SINGLE_OBJECT_BYTES:]


def bridges_letter(fix_message):
    """What the real bridge makes of a message, given a booking that it has sent."""
    dialect = Dialect("4.4", comp_id("NORTH"), comp_id("BROKER"))
    route = Route(
        Cluster(Connection("unused"), Topics.named(), "g"), "in", "out", DropCopySettings(), dialect
    )
    lookups = SimpleNamespace(fill=None, instructed=lambda _: (str(BlockKey(**KEY)), BOOKING_ID))
    translator = Translator(route, WIRE, lookups)
    translator.take(record(fix_message, "in"))
    [written] = translator.work.records
    return WIRE.decode(written.value)


def refused(reason, value, key=None):
    return DeadLetter(reason, "the detail", Source("fills", 0, 0, key, value))


CASES = {
    "Fill x1, 4 at 10.5 ESZ6": (refused("conflict", KNOWN + body(FILL)), "sent as a correction"),
    "Fill negative ESZ6": (
        refused("invalid", KNOWN + body(FILL._replace(exec_id="negative", quantity=-1))),
        "One of its values is not allowed.",
    ),
    "Fill in-header, 4 at 10.5 ESZ6": (
        refused("expired", body(FILL._replace(exec_id="in-header"))),
        "Settle it in the booking system.",
    ),
    "Record UNREAD": (refused("conflict", UNAVAILABLE + body(FILL), b"UNREAD|south"), "Next:"),
    "Record Nestlé": (
        refused("unknown_schema", b"\0\0\0\0\x09", "Nestlé|south".encode()),
        "fairfill redrive",
    ),
    "Fill <b>json ESZ6": (
        refused("not_avro", json.dumps(fill("<b>json", 1, 1)).encode()),
        "not written in Avro",
    ),
    "Record Its product and client cannot be read.": (refused("not_avro", b"[" * 5000), "Next:"),
    "FIX message fix-1 ACME": (bridges_letter(report("17=fix-1|32=0")), "fairfill redrive"),
    f"Booking {BOOKING_ID} ESZ6": (
        bridges_letter(message("35=P|49=BROKER|70=B1|87=1|88=0")),
        "unknown account Next: Tell the desk now.",
    ),
}


@pytest.fixture
def registry():
    schema = 200, {"schema": oldest_for(FILL).text}
    with Gate() as gate:
        gate.answer = lambda request: schema if request.endswith("/7") else (503, b"")
        yield gate


def test_each_letter_names_what_can_be_read_of_it_and_what_to_do(bootstrap_servers, topic_prefix, registry):
    connection, topics = Connection(bootstrap_servers, registry_url=registry.url), Topics.named(topic_prefix)
    create_missing(connection.admin(), topics, 1)
    producer = connection.producer()
    for offset, (name, (letter, _)) in enumerate(CASES.items()):
        headers = [(f"fairfill.original.{SCHEMA_HEADER}", KNOWN)] if "in-header" in name else None
        numbered = letter._replace(source=letter.source._replace(offset=offset))
        producer.produce(topics.dead_letter, WIRE.encode(numbered), headers=headers)
    producer.flush()
    watch = Watch(Cluster(connection, topics, "none"), Settings())
    wait_for(lambda: watch.refresh() or len(watch.snapshot.letters) == len(CASES), "the letters")
    watch.service = ServiceCheck(time.time())
    client = site(watch, 3600).test_client()

    page = Html(client.get("/").text)
    rows = {what: why for what, why, _ in page.rows[1:]}
    for name, (_, words) in CASES.items():
        [why] = [why for what, why in rows.items() if what.startswith(name)]
        assert words in why
        assert "fairfill acknowledge --id" in why
    assert "<b>json" not in page.html
    assert not any(request.endswith("/9") for request in registry.requests)
    assert len(Html(client.get("/?find=nestle+south").text).rows[1:]) == 1
