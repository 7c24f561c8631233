import base64

import pytest

from fairfill.engine.decimals import ONE
from fairfill.kafka.topics import home_partition
from fairfill.schemas.avro.wire import Wire
from fairfill.schemas.json_codec import read_input
from tests.events import fill, filled_block, order
from tests.faults.trial import sabotaged
from tests.service import replayed, wait_for
from tests.simulation.auditor import audit, standing_bookings

encode = Wire().encode


@pytest.fixture
def upstream(deployment):
    """A producer that does as it is told, right or wrong."""
    return deployment.connection.producer()


def produce(producer, deployment, event, **how):
    typed = read_input(event)
    topic = deployment.topics.fills if event["type"] == "fill" else deployment.topics.orders
    producer.produce(topic, encode(typed), **{"key": typed.key.record_key()} | how)


def published(deployment):
    return deployment.outputs(deployment.topics.allocations) + deployment.outputs(deployment.topics.bookings)


def test_an_aborted_upstream_transaction_is_never_seen(deployment):
    events = filled_block(3, 20)
    deployment.start().wait_until_ready()
    upstream = deployment.connection.producer({"transactional.id": f"{deployment.group_id}.upstream"})
    upstream.init_transactions(60)
    for batch, end in (
        (events[:10], upstream.commit_transaction),
        ([fill("ghost", 5, 1), events[10] | {"price": "1"}], upstream.abort_transaction),
        (events[10:], upstream.commit_transaction),
    ):
        upstream.begin_transaction()
        for event in batch:
            produce(upstream, deployment, event)
        assert upstream.flush(60) == 0
        end(60)
    deployment.wait_until_caught_up()

    assert audit(events, published(deployment)) == []
    assert standing_bookings(published(deployment)) == standing_bookings(replayed(events))
    assert deployment.records(deployment.topics.dead_letter) == []


def test_a_wrong_key_or_partition_still_gives_the_right_allocation(deployment, upstream):
    events = filled_block(3, 20)
    home = home_partition(read_input(events[0]).key, 2)
    instances = [deployment.start(instance_id=name) for name in "ab"]
    for instance in instances:
        instance.wait_until(lambda it=instance: it.metric("fairfill_assigned_partitions") == 1, "its share")
    for number, event in enumerate(events):
        produce(
            upstream,
            deployment,
            event,
            key=(None, b"wrong", b"")[number % 3],
            partition=(home + number + 1) % 2,
        )
    assert upstream.flush(60) == 0
    deployment.wait_until_caught_up()
    produce(upstream, deployment, events[1] | {"price": "1"}, key=b"wrong", partition=1 - home)
    assert upstream.flush(60) == 0
    deployment.wait_until_caught_up()

    assert audit(events, published(deployment)) == []
    assert standing_bookings(published(deployment)) == standing_bookings(replayed(events))
    # An instance counts a batch only after Kafka has committed it.
    wait_for(
        lambda: sum(each.metric("fairfill_events_total", outcome="rerouted") for each in instances) == 12,
        "the rerouted records to be counted",
    )
    [letter] = deployment.tail("dead-letter")
    origin = letter["source_topic"], letter["source_partition"], base64.b64decode(letter["original_key"])
    assert (letter["reason"], origin) == ("conflict", (deployment.topics.fills, 1 - home, b"wrong"))


def test_bad_records_are_dead_lettered_whole_and_leave_their_block_untouched(deployment, upstream):
    events = filled_block(3, 5)
    good_order, good = read_input(events[0]), read_input(fill("bad", 1, 1))
    crowd = tuple(good_order.accounts[0]._replace(id=str(number)) for number in range(10_001))
    bad = [
        ("null_value", None),
        ("not_avro", b'{"type": "fill"}'),
        ("not_avro", b"?" * 999_000),
        ("unknown_schema", b"\xc3\x01" + bytes(8) + encode(good)[10:]),
        ("unknown_schema", b"\x00\x00\x00\x00\x07" + encode(good)[10:]),
        ("malformed", encode(good)[:-3]),
        ("malformed", encode(good) + b"\x00"),
        ("malformed", encode(good)[:10] + b"\xfe\xff\xff\xff\xff\xff\xff\x7f" + encode(good)[11:]),
        ("invalid", encode(good._replace(quantity=0))),
        ("invalid", encode(good._replace(quantity=-ONE))),
        ("invalid", encode(good_order._replace(version=2, accounts=good_order.accounts * 2))),
        ("limit_exceeded", encode(good._replace(exec_id="x" * 257))),
        ("limit_exceeded", encode(good_order._replace(version=2, accounts=crowd))),
        ("conflict", encode(good._replace(exec_id="x0"))),
    ]
    instance = deployment.start()
    deployment.send(events[:3])
    for _, value in bad:
        upstream.produce(deployment.topics.fills, value, good.key.record_key())
    assert upstream.flush(60) == 0
    deployment.send(events[3:])
    deployment.wait_until_caught_up()

    letters = []
    for part in deployment.tail("dead-letter"):
        value = part["original_value"] and base64.b64decode(part["original_value"])
        letters.append((part["reason"], value if part["part"] == 1 else letters.pop()[1] + value))
    assert letters == bad
    assert audit(events, published(deployment)) == []
    instance.wait_until(
        lambda: instance.metric("fairfill_dead_letters_total", reason="malformed") == 3, "the count"
    )


def test_a_bug_in_one_block_spares_its_neighbours_and_a_redrive_frees_it(deployment, tmp_path):
    struck = [order({"a": 1, "b": 1}, product="BUG"), fill("x1", 2, 10, product="BUG")]
    neighbours = [event for number in range(6) for event in filled_block(2, 2, client=f"client-{number}")]
    instance = deployment.start(program=sabotaged("bug", tmp_path / "fixed"))
    deployment.send(struck + neighbours)
    deployment.wait_until_caught_up()
    assert audit(neighbours, published(deployment)) == []
    assert [letter["reason"] for letter in deployment.tail("dead-letter")] == ["internal_error"] * 2
    instance.wait_until(lambda: instance.metric("fairfill_failed_blocks") == 1, "the block to show")

    (tmp_path / "fixed").touch()
    assert "Sent back: 2" in deployment.command("redrive", "--reason", "internal_error").stderr
    deployment.wait_until_caught_up()

    assert standing_bookings(published(deployment)) == standing_bookings(replayed(struck + neighbours))


def test_an_output_too_big_for_a_record_goes_out_in_parts(deployment):
    events = filled_block(2, 4000)
    events[1:] = [event | {"exec_id": event["exec_id"].ljust(256, "-")} for event in events[1:]]
    deployment.send(events)
    deployment.start("--conflate")
    deployment.wait_until_caught_up()

    parts = deployment.tail("bookings")

    assert [part["part"] for part in parts] == list(range(1, len(parts) + 1)) != [1]
    assert audit(events, published(deployment), conflated=True) == []
