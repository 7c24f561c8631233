"""Clients that are told of no brokers, and clients in a true outage, on a real broker behind a proxy."""

import logging
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import islice

import pytest
from confluent_kafka import KafkaException, TopicCollection, TopicPartition

from fairfill.consumer.changelog.store import BlockStore
from fairfill.consumer.service import restore
from fairfill.consumer.service.assignment import PartitionState
from fairfill.consumer.telemetry.metrics import Metrics
from fairfill.kafka import lifeline, membership
from fairfill.kafka.clock import SYSTEM_CLOCK
from fairfill.kafka.connection import Connection, SetupError
from fairfill.kafka.membership import Member
from fairfill.kafka.offsets import offsets
from fairfill.kafka.reading import ENDLESS, read_ranges
from fairfill.kafka.topics import Cluster, require
from tests.events import fill, filled_block, order
from tests.kafka.proxy import Proxy
from tests.service import wait_for

# The stock client finds its way back by a race. With this it never does, so the fault comes every time.
NO_WAY_BACK = {"metadata.recovery.strategy": "none"}
REPLACING = "replacing a client that has lost its brokers"


@pytest.fixture
def proxy(bootstrap_servers):
    with Proxy(bootstrap_servers) as running:
        yield running


@pytest.fixture
def connection(proxy):
    return Connection(proxy.address, NO_WAY_BACK)


@pytest.fixture
def replaced(caplog):
    """Lists the kind of each client that has been replaced."""
    caplog.set_level(logging.WARNING, "fairfill")
    return lambda: [record.client for record in caplog.records if record.message == REPLACING]


def write(deployment, numbers):
    producer = deployment.connection.producer()
    for number in numbers:
        producer.produce(deployment.topics.fills, b"%d" % number, partition=number % 2)
    assert producer.flush(30) == 0


def counted(method, calls):
    def count_and_call(*arguments):
        calls.append(method.__name__)
        return method(*arguments)

    return count_and_call


def assignment_of(member):
    """Polls up to an assignment, and returns every rebalance on the way."""
    seen = []

    def is_assigned():
        seen.extend(member.poll(0.1))
        return seen and seen[-1].event == "assigned"

    wait_for(is_assigned, "an assignment")
    return [rebalance.event for rebalance in seen]


def test_a_reader_that_follows_for_ever_goes_on_from_where_it_was(deployment, proxy, connection, replaced):
    write(deployment, range(10))
    endless = {(deployment.topics.fills, partition): (0, ENDLESS) for partition in (0, 1)}
    with closing(read_ranges(connection, deployment.group_id, endless)) as records:
        read = list(islice(records, 10))
        proxy.name_no_brokers()
        with ThreadPoolExecutor() as pool:
            later = pool.submit(list, islice(records, 10))
            try:
                wait_for(replaced, "a new reader")
            finally:
                write(deployment, range(10, 20))
            read += later.result(60)

    assert sorted(int(record.value()) for record in read) == list(range(20))
    assert replaced() == ["reader"]


def test_the_admin_client_answers_again_and_settles_what_it_was_asked(
    deployment, proxy, connection, replaced
):
    write(deployment, range(3))
    admin, topic = connection.admin(), deployment.topics.fills
    require(admin, [topic])
    proxy.name_no_brokers()
    wait_for(lambda: not lifeline.is_connected(admin, topic), "it to lose its brokers")
    unanswered = admin.describe_topics(TopicCollection([topic]), request_timeout=12)[topic]

    assert offsets(admin, [TopicPartition(topic, 0)], "written") == {(topic, 0): 2}
    assert replaced() == ["admin"]
    assert isinstance(unanswered.exception(30), KafkaException)


def test_a_restore_goes_on_with_a_new_reader(deployment, proxy, connection, replaced, monkeypatch):
    deployment.work_off(filled_block(3, 40))
    load, loaded = restore._load, []

    def load_and_lose_the_brokers(states, records):
        if not loaded:
            proxy.name_no_brokers()
        if not replaced():
            records = records[: 0 if loaded else 1]  # What the first reader has fetched ahead never comes.
        loaded.extend((each.partition(), each.offset()) for each in records if not each.error())
        return load(states, records)

    monkeypatch.setattr(restore, "_load", load_and_lose_the_brokers)
    cluster = Cluster(connection, deployment.topics, deployment.group_id)
    restorer = restore.Restorer(cluster, deployment.admin, Metrics({}, (), bool), SYSTEM_CLOCK)
    states = {number: PartitionState(BlockStore(2)) for number in (0, 1)}
    give_up = threading.Event()
    with ThreadPoolExecutor() as pool:
        try:
            positions = pool.submit(restorer.restore, states, give_up).result(90)
        finally:
            give_up.set()

    stored = deployment.records(deployment.topics.changelog)
    assert sorted(loaded) == sorted((each.partition(), each.offset()) for each in stored)
    assert sum(positions.values()) == 41
    assert replaced() == ["restore"]


def test_an_outage_replaces_nothing_and_sends_few_scouts(deployment, proxy, replaced, monkeypatch):
    made = []
    for kind in "consumer", "_new_admin":
        monkeypatch.setattr(Connection, kind, counted(getattr(Connection, kind), made))
    connection = Connection(proxy.address)
    skipped_s = 0
    clock = SYSTEM_CLOCK._replace(monotonic=lambda: time.monotonic() + skipped_s)
    member = Member(connection, deployment.group_id, deployment.topics.inputs, "a", clock)
    proxy.go_down()
    member.join()
    with closing(member.consumer):
        # By this member's clock the outage lasts for minutes.
        while made.count("_new_admin") < 2:
            skipped_s += 1
            assert member.poll(0.05) == []
        assert skipped_s > 2 * membership._JOIN_S
        proxy.come_back()
        assert assignment_of(member) == ["assigned"]

    assert made == ["consumer", "_new_admin", "_new_admin"]
    assert replaced() == []
    assert connection.scout.last.refusal is None


def test_a_slow_rebalance_is_not_a_loss(deployment, monkeypatch, caplog):
    members = [
        Member(deployment.connection, deployment.group_id, deployment.topics.inputs, name) for name in "ab"
    ]
    slow, waiting = members
    slow.join()
    assert assignment_of(slow) == ["assigned"]
    monkeypatch.setattr(membership, "_JOIN_S", 2)
    waiting.join()
    try:
        # The group waits for the first member, which does not poll.
        while "joining the group again" not in caplog.messages:
            assert waiting.poll(0.1) == []
        monkeypatch.undo()
        with ThreadPoolExecutor() as pool:
            assert list(pool.map(assignment_of, members)) == [["revoked", "assigned"], ["assigned"]]
    finally:
        for member in members:
            member.leave()


def test_a_command_that_starts_as_the_broker_stops_is_told_so(proxy):
    proxy.name_no_brokers(to_newcomers=True)
    with pytest.raises(SetupError, match="cannot reach Kafka"):
        Connection(proxy.address).admin()


def test_the_service_and_the_bridge_come_back_and_do_everything_once(deployment, proxy):
    flags = "--bootstrap-servers", proxy.address, "-X", "metadata.recovery.strategy=none"
    service = deployment.start(*flags).wait_until_ready()
    bridge = deployment.start(*flags, "--sender", "A", "--target", "B", words=("fix", "bridge"))
    deployment.send([order({"a": 1}), fill("x1", 1, 100), order({"a": 1}, block_ref="late")])
    bridge.wait_for_log("instructed")

    proxy.name_no_brokers()
    for instance in service, bridge:
        instance.wait_for_log(REPLACING, 2)
    deployment.send([fill("x2", 1, 100, block_ref="late")])
    bridge.wait_for_log("instructed", 2)

    for instance in service, bridge:
        instance.wait_until_ready().stop()
        assert sorted(line["client"] for line in instance.logs(REPLACING)) == ["admin", "group"]
    assert [each["action"] for each in deployment.outputs(deployment.topics.bookings)] == ["NEW", "NEW"]
    assert len(deployment.records(deployment.environment["FAIRFILL_TOPIC_PREFIX"] + "fix-out")) == 2
