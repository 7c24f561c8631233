"""`verify` and `explain` on real Kafka."""

import json
import time
from datetime import UTC, datetime, timedelta

import pytest
from click.testing import CliRunner
from confluent_kafka import TopicPartition
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource

from fairfill.cli.main import main
from fairfill.engine.decimals import ONE
from fairfill.kafka.topics import home_partition
from fairfill.schemas import json_codec
from fairfill.schemas.acknowledgement import acknowledging
from fairfill.schemas.avro import codec
from tests.audit.runs import BLOCK, bust, instruction, kinds
from tests.events import fill, order


def invoke(deployment, *arguments, stdin=None):
    return CliRunner().invoke(main, arguments, stdin, env=deployment.environment, catch_exceptions=False)


def audit(deployment):
    done = invoke(deployment, "verify", "--json")
    report = json.loads(done.stdout)
    return done.exit_code, {block["block_ref"]: block["status"] for block in report["blocks"]}, report


def produce(deployment, topic, value, partition):
    producer = deployment.connection.producer()
    producer.produce(topic, value, partition=partition)
    assert producer.flush(30) == 0


def delete_before(deployment, topic, partition, offset):
    for answer in deployment.admin.delete_records([TopicPartition(topic, partition, offset)]).values():
        answer.result()


def test_a_live_system_gives_no_false_alarm_and_no_false_comfort(deployment):
    topics, wire = deployment.topics, deployment.connection.wire()
    assert "nothing to check" in invoke(deployment, "verify").stderr
    service = deployment.start()
    old, plain, moved = (
        [event | {"block_ref": name} for event in BLOCK] for name in ("old", "plain", "moved")
    )
    last = json_codec.read_input(moved.pop())
    home = home_partition(last.key, 2)
    deployment.send([*old, *plain, *moved, fill("x1", 4, "900", block_ref="plain")])
    produce(deployment, topics.fills, wire.encode(last), 1 - home)
    produce(deployment, topics.fills, b"not Avro", home)
    deployment.wait_until_caught_up()

    # A rerouted fill counts once, and dead letters account for the conflict and the unreadable record.
    code, statuses, report = audit(deployment)
    assert (code, statuses) == (0, dict.fromkeys(("old", "plain", "moved"), "verified"))
    assert sorted(letter["reason"] for letter in report["dead_letters"]) == ["conflict", "not_avro"]
    page = invoke(deployment, "explain", "--block-ref", "moved", "--output", "-").stdout
    assert "Booked and verified" in page
    assert "Final" in page
    assert "--block-ref plain" in invoke(deployment, "explain").stderr

    # An input that the service has not taken leaves its booking stale, which is no difference.
    service.stop()
    deployment.send([fill("c1", 4, "891", kind="CORRECT", ref_exec_id="x1", block_ref="moved")])
    code, statuses, _ = audit(deployment)
    assert (code, statuses["moved"], statuses["plain"]) == (0, "pending", "verified")

    # Retention takes a fill of one block. The others are still checked.
    delete_before(deployment, topics.fills, home, 1)
    code, statuses, _ = audit(deployment)
    assert (code, statuses["old"], statuses["plain"]) == (0, "incomplete", "verified")
    assert invoke(deployment, "verify", "--strict").exit_code == 1

    # A booking that is committed twice is a difference, even so.
    bookings = deployment.records(topics.bookings)
    again = next(record for record in bookings if wire.decode(record.value()).key.block_ref == "plain")
    produce(deployment, topics.bookings, again.value(), again.partition())
    code, statuses, report = audit(deployment)
    assert (code, statuses["plain"], kinds(report)) == (1, "differs", {"repeated_booking"})

    # With the bookings gone, a final block is not called unbooked, and nothing passes.
    delete_before(deployment, topics.bookings, again.partition(), -1)
    code, statuses, report = audit(deployment)
    assert (code, statuses["plain"], kinds(report)) == (2, "incomplete", set())


def test_a_late_order_a_partial_bust_and_an_acknowledgement_are_read_from_the_topics(deployment):
    deployment.start()
    first = BLOCK[0] | {"currency": "USD", "rebook": "least-change"}
    produce(deployment, deployment.topics.fills, b"not Avro", 0)
    for events in ([first, *BLOCK[1:]], [order({"z": 12}, order_id="o2"), instruction("close", 1)]):
        deployment.send(events)
        deployment.wait_until_caught_up()
    # As a producer writes it, since `send` leaves a bust's quantity out.
    partial = json_codec.read_input(bust("b", "x1"))._replace(quantity=ONE)
    schema = codec.oldest_for(partial)
    produce(
        deployment,
        deployment.topics.fills,
        schema.frame + schema.write(partial),
        home_partition(partial.key, 2),
    )
    (letter,) = (
        deployment.connection.wire().decode(each.value())
        for each in deployment.records(deployment.topics.dead_letter)
    )
    said = deployment.connection.wire().encode(acknowledging(letter, 0, "desk-1", "a stray producer"))
    produce(deployment, deployment.topics.dead_letter, said, 0)
    deployment.wait_until_caught_up()

    code, statuses, report = audit(deployment)
    assert (code, statuses) == (0, {"": "verified"})
    assert report["reservations"] == {"late orders with no reason": 1, "remarks": 1}
    assert [(late["order_id"], late["after"]) for late in report["late_orders"]] == [("o2", "booking")]
    assert report["remarks"][0]["kind"] == "bust_quantity"
    assert report["dead_letters"][0]["acknowledged"]["entered_by"] == "desk-1"


def set_clock(deployment, clock):
    entry = ConfigEntry("message.timestamp.type", clock, incremental_operation=AlterConfigOpType.SET)
    for topic in (deployment.topics.orders, deployment.topics.fills):
        resource = ConfigResource("topic", topic, incremental_configs=[entry])
        deployment.admin.incremental_alter_configs([resource])[resource].result()


@pytest.mark.parametrize("clock", ["LogAppendTime", "CreateTime"])
def test_only_the_brokers_clock_exposes_a_backdated_record_and_is_exported(deployment, clock):
    deployment.start()
    set_clock(deployment, clock)
    time.sleep(1)  # The broker applies a topic's new setting a moment after it answers.
    first = order({"a": 10, "b": 10})
    # With no grace, an order that the broker took a moment after the fill would be an act as well.
    deployment.send_in_turn([first], [fill("x", 10, 100)])
    backdated = json_codec.read_input(order({"a": 30, "b": 10}, version=2, status="COMPLETE"))
    producer = deployment.connection.producer()
    value, home = deployment.connection.wire().encode(backdated), home_partition(backdated.key, 2)
    producer.produce(deployment.topics.orders, value, partition=home, timestamp=int(time.time() - 600) * 1000)
    assert producer.flush(30) == 0
    deployment.wait_until_caught_up()

    is_brokers = clock == "LogAppendTime"
    exported = invoke(deployment, "tail", "orders", "fills", "bookings", "--json", "--exit-at-end")
    assert ("received_at" in exported.stdout, "LogAppendTime" in exported.stderr) == (
        is_brokers,
        not is_brokers,
    )
    for source, stdin, gap in (((), None, "producer_clock"), (("-",), exported.stdout, "received_at")):
        done = invoke(deployment, "verify", *source, "--json", "--grace-seconds", "0", stdin=stdin)
        report = json.loads(done.stdout)
        assert [act["version"] for act in report["acts"]] == ([2] if is_brokers else [])
        assert (gap in [each["kind"] for each in report["not_tested"]]) != is_brokers


def test_an_unreadable_dead_letter_does_not_hang_over_later_days(deployment):
    today = datetime.now(UTC).date()
    days = [str(today), str(today + timedelta(3))]
    deployment.start()
    produce(deployment, deployment.topics.fills, b"not Avro", 0)
    deployment.send([event | {"trade_date": day} for day in days for event in BLOCK])
    deployment.wait_until_caught_up()

    assert [invoke(deployment, "verify", "--strict", "--trade-date", day).exit_code for day in days] == [1, 0]
