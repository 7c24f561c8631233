"""Schemas that are named in a header, or that the registry withholds. The registry's answers are scripted."""

import json
import socket
import struct
import time
from uuid import UUID

import pytest

from fairfill.kafka.headers import CARRIED_BYTES, carried, original_headers, size_of
from fairfill.kafka.topics import home_partition
from fairfill.schemas.avro import codec
from fairfill.schemas.avro.wire import SCHEMA_HEADER
from fairfill.schemas.catalog import SCHEMAS, VERSIONS
from fairfill.schemas.events import AllocationEvent, Booking, DeadLetter, FillEvent, Order
from fairfill.schemas.json_codec import read_input
from tests.events import KEY, fill, order
from tools.registry import Gate

GUID = UUID("00112233-4455-6677-8899-aabbccddeeff")
SUBJECTS = {"orders": Order, "fills": FillEvent, "allocations": AllocationEvent, "bookings": Booking}
SUBJECTS["dead-letter"] = DeadLetter
FORBIDDEN = 403, {"error_code": 40301, "message": "User is denied operation Read on Subject"}
FILL_SCHEMA = 200, {"schema": SCHEMAS[FillEvent]}
HOME = home_partition(read_input(fill("x", 1, 1)).key, 2)


@pytest.fixture
def answers(deployment):
    """By request. Fairfill's own schemas have the ids from 100 up, and any other is unknown."""
    known = {}
    for number, (topic, kind) in enumerate(SUBJECTS.items(), 100):
        subject = f"{deployment.environment['FAIRFILL_TOPIC_PREFIX']}{topic}-value"
        found = 200, {"id": number, "version": 1, "subject": subject, "schema": VERSIONS[kind][0]}
        known[f"POST /subjects/{subject}"] = known[f"GET /schemas/ids/{number}"] = found
    with Gate() as gate:
        gate.answer = lambda request: known.get(request, (404, {"error_code": 40403, "message": "not found"}))
        deployment.environment["FAIRFILL_SCHEMA_REGISTRY_URL"] = gate.url
        yield known


def produce(deployment, event, frame=b"", partition=HOME, headers=None):
    typed, producer = read_input(event), deployment.connection.producer()
    value = frame + codec.encode(typed)
    producer.produce(deployment.topics.fills, value, typed.key.record_key(), partition, headers=headers)
    assert producer.flush(60) == 0


def test_a_schema_that_the_registry_withholds_holds_up_one_partition_and_can_be_set_aside(
    deployment, answers
):
    clients = (f"client-{number}" for number in range(100))
    other = next(
        name for name in clients if home_partition(read_input(fill("x", 1, 1, client=name)).key, 2) != HOME
    )
    answers["GET /schemas/ids/7"] = FORBIDDEN
    produce(deployment, fill("x1", 1, 10), frame=b"\x00\x00\x00\x00\x07")
    instance = deployment.start()
    assert "--refuse-schemas 7" in instance.wait_for_log("waiting for the schema registry")["cause"]

    deployment.send(
        [order({"a": 1}), fill("x2", 1, 10), order({"a": 1}, client=other), fill("x1", 1, 10, client=other)]
    )
    assert other in instance.wait_for_log("booked")["block"]
    instance.wait_until(lambda: instance.metric("fairfill_input_lag_records") == 2, "the two waiting fills")
    instance.stop()

    instance = deployment.start("--refuse-schemas", f"{GUID},7")
    assert KEY["client"] in instance.wait_for_log("booked")["block"]
    assert instance.wait_for_log("dead-lettered")["reason"] == "unknown_schema"


def test_a_schema_id_in_a_header_is_read_and_outlasts_rerouting_a_dead_letter_and_a_redrive(
    deployment, answers
):
    numbered = [(SCHEMA_HEADER, b"\x00\x00\x00\x00\x07")]
    by_guid = [("trace", b"1"), ("trace", None), (SCHEMA_HEADER, b"\x01" + GUID.bytes)]
    answers["GET /schemas/ids/7"] = FILL_SCHEMA
    instance = deployment.start()
    deployment.send([order({"a": 3})])
    produce(deployment, fill("x1", 1, 10), headers=numbered)
    produce(deployment, fill("x2", 1, 11), headers=numbered, partition=1 - HOME)
    produce(deployment, fill("x3", 1, 12), headers=[("bulk", bytes(100_000)), *by_guid], partition=1 - HOME)
    produce(deployment, fill("x1", 1, 99), headers=[*numbered, ("desk", b"north")], partition=1 - HOME)
    deployment.wait_until_caught_up()

    letters = deployment.records(deployment.topics.dead_letter)
    assert sorted(map(original_headers, letters), key=len) == [[*numbered, ("desk", b"north")], by_guid]
    assert not any(SCHEMA_HEADER in dict(letter.headers()) for letter in letters)
    assert any("headers left out" in line["detail"] for line in instance.logs("dead-lettered"))

    answers[f"GET /schemas/guids/{GUID}"] = FILL_SCHEMA
    deployment.command("redrive", "--reason", "unknown_schema")
    instance.wait_for_log("booked")
    deployment.wait_until_caught_up()
    redriven = [each for each in deployment.records(deployment.topics.fills) if each.partition() == HOME][-1]
    assert redriven.headers() == by_guid
    report = json.loads(deployment.command("verify", "--json").stdout)
    assert [block["status"] for block in report["blocks"]] == ["verified"]
    assert "x3" in deployment.command("explain", "--output", "-").stdout


def produce_by_hand(deployment, value, header_name):
    """As a Produce request of version 3, since Python's client sends only names that are text."""

    def sized(data):
        return bytes([2 * len(data)]) + data

    record = sized(bytes(3) + b"\x01" + sized(value) + b"\x02" + sized(header_name) + sized(b"v"))
    checked = struct.pack(">hiqqqhii", 0, 0, *[int(time.time() * 1000)] * 2, -1, -1, -1, 1) + record
    crc = 0xFFFFFFFF
    for byte in checked:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0x82F63B78 * (crc & 1)
    batch = struct.pack(">qiibI", 0, len(checked) + 9, -1, 2, crc ^ 0xFFFFFFFF) + checked
    topic = deployment.topics.fills
    request = struct.pack(">hhihhhiih", 0, 3, 1, -1, -1, -1, 30_000, 1, len(topic)) + topic.encode()
    request += struct.pack(">iii", 1, HOME, len(batch)) + batch
    cluster = deployment.admin.list_topics(topic, timeout=30)
    leader = cluster.brokers[cluster.topics[topic].partitions[HOME].leader]
    with socket.create_connection((leader.host, leader.port), 30) as link:
        link.sendall(struct.pack(">i", len(request)) + request)
        link.recv(1024)


def test_a_header_whose_name_is_not_utf_8_stops_nothing(deployment):
    produce_by_hand(deployment, b"not Avro", b"caf\xe9")

    instance = deployment.start()

    assert instance.wait_for_log("dead-lettered")["reason"] == "not_avro"


def test_a_dead_letter_carries_no_more_headers_than_fit_and_the_schema_id_first():
    headers = [*((f"h{number}", b"") for number in range(50_000)), (SCHEMA_HEADER, bytes(5))]

    kept = carried(headers)

    assert CARRIED_BYTES - 100 < size_of(kept) <= CARRIED_BYTES
    assert (kept[0][0], kept[-1]) == (
        "fairfill.original.h0",
        (f"fairfill.original.{SCHEMA_HEADER}", bytes(5)),
    )
