"""What an operator, a producer or the broker itself can do to the topics."""

import time
from contextlib import ExitStack

import pytest
from confluent_kafka import OFFSET_END, TopicPartition
from confluent_kafka.admin import NewPartitions

from fairfill.consumer.service.preflight import check_topics
from fairfill.kafka import topics as topics_module
from fairfill.kafka.offsets import committed_ranges
from fairfill.kafka.topics import Cluster, create_missing, home_partition, partition_counts
from fairfill.schemas.avro.wire import Wire
from fairfill.schemas.json_codec import read_input
from tests.events import fill, filled_block, order
from tests.needs import need_java_broker
from tests.service import Deployment, wait_for
from tools.broker import JavaBroker

HOME = home_partition(read_input(fill("x", 1, 1)).key, 2)


def delete_records(deployment, topic, number):
    everything = TopicPartition(topic, number, OFFSET_END)
    wait_for(
        lambda: not deployment.admin.delete_records([everything])[everything].exception(), "the deletion"
    )


def begin(deployment, topic, value, key):
    producer = deployment.connection.producer(
        {"transactional.id": f"{deployment.group_id}.upstream", "transaction.timeout.ms": 200_000}
    )
    producer.init_transactions(60)
    producer.begin_transaction()
    producer.produce(topic, value, key)
    assert producer.flush(60) == 0
    return producer


def test_a_changelog_partition_that_retention_has_emptied_is_refused_with_the_offsets_gone(deployment):
    changelog, group, events = deployment.topics.changelog, deployment.group_id, filled_block(2, 2)
    others = [event for number in range(4) for event in filled_block(2, 2, client=f"client-{number}")]
    deployment.work_off(events + others)
    deployment.configure(changelog, {"cleanup.policy": "delete"})
    delete_records(deployment, changelog, HOME)
    deployment.configure(changelog, {"cleanup.policy": "compact"})
    deployment.admin.delete_consumer_groups([group])[group].result()
    assert deployment.records(changelog), "the other partition keeps its state"
    assert "holds no state" in deployment.start().last_words()

    # An aborted record makes the log longer, and is no state.
    begin(deployment, changelog, None, read_input(events[0]).key.record_key()).abort_transaction(60)

    assert "holds no state" in deployment.start().last_words()
    assert len(deployment.records(deployment.topics.bookings)) == 5


def test_fills_behind_an_open_transaction_count_as_lag_and_keep_their_block_from_expiring(deployment):
    old = {"trade_date": "2020-04-20"}
    events = filled_block(2, 2, **old)
    stranger = read_input(fill("other", 1, 1))
    deployment.send(events)
    upstream = begin(deployment, deployment.topics.fills, Wire().encode(stranger), stranger.key.record_key())
    deployment.send([events[1] | {"exec_id": "late", "kind": "BUST", "ref_exec_id": "x0"}])

    instance = deployment.start("--retention-days", 0)
    instance.wait_for_log("booked")
    instance.wait_until(lambda: instance.metric("fairfill_input_stalled_seconds") > 4, "the stall to show")
    assert instance.metric("fairfill_input_lag_records") == 2
    assert instance.metric("fairfill_forgotten_blocks_total") == 0
    upstream.abort_transaction(60)

    assert instance.wait_for_log("booked", count=2)["action"] == "CANCEL"
    instance.wait_until(lambda: instance.metric("fairfill_input_stalled_seconds") == 0, "the stall to end")


def test_input_deleted_from_a_partition_that_never_had_an_offset_is_reported_and_then_passed(deployment):
    deployment.send([fill("x1", 1, 1)])
    delete_records(deployment, deployment.topics.fills, HOME)

    instance = deployment.start().wait_until_ready()

    assert instance.metric("fairfill_input_gaps_total") == 1
    passed = {(deployment.topics.fills, HOME): 1}
    instance.wait_until(lambda: deployment.has_committed(passed), "the offset that ends the reports")


def test_topics_that_are_deleted_replaced_or_widened_under_a_running_instance_stop_it(
    bootstrap_servers, topic_prefix, tmp_path
):
    with ExitStack() as stack:
        deleted, replaced, widened = sites = [
            stack.enter_context(Deployment(bootstrap_servers, f"{topic_prefix}{name}.", tmp_path))
            for name in "abc"
        ]
        for name, site in zip("abc", sites, strict=True):
            create_missing(site.admin, site.topics, partitions=1)
            site.start(instance_id=name)
        for site in sites:
            site.instances[0].wait_until_ready()

        for site in deleted, replaced:
            site.admin.delete_topics([site.topics.changelog])[site.topics.changelog].result()
        wait_for(lambda: not partition_counts(replaced.admin, [replaced.topics.changelog]), "the deletion")
        create_missing(replaced.admin, replaced.topics)
        deleted.send([fill("x1", 1, 1)])  # so that this one is inside a commit
        widened.admin.create_partitions([NewPartitions(widened.topics.fills, 2)])[
            widened.topics.fills
        ].result()

        for site in deleted, replaced:
            assert "was deleted while the service ran; see 'Recover'" in site.instances[0].last_words()
        assert "see 'Recover'" in widened.instances[0].last_words()


def test_a_changelog_is_made_where_its_segment_time_is_refused(
    bootstrap_servers, topic_prefix, tmp_path, monkeypatch, caplog
):
    # Any broker refuses this value.
    monkeypatch.setattr(topics_module, "_HOURLY_SEGMENTS", topics_module._HOURLY_SEGMENTS._replace(value="0"))
    site = Deployment(bootstrap_servers, topic_prefix, tmp_path)

    assert create_missing(site.admin, site.topics, partitions=1) == list(site.topics)

    assert check_topics(Cluster(site.connection, site.topics, site.group_id), site.admin) == 1
    assert "Kafka refuses segment.ms" in caplog.text


@pytest.fixture(scope="module")
def forgetful_broker():
    need_java_broker()
    properties = {
        "transactional.id.expiration.ms": "1000",
        "transaction.remove.expired.transaction.cleanup.interval.ms": "200",
    }
    with JavaBroker(properties=properties) as broker:
        yield broker


@pytest.mark.kafka
def test_an_expired_transactional_id_costs_no_restore(forgetful_broker, topic_prefix, tmp_path):
    with Deployment(forgetful_broker.bootstrap_servers, topic_prefix, tmp_path) as deployment:
        instance = deployment.create_topics().start().wait_until_ready()
        for number in range(1, 20):
            time.sleep(2)
            deployment.send(filled_block(2, 2, block_ref=str(number)))
            instance.wait_for_log("booked", count=number)
            if instance.metric("fairfill_transaction_retries_total"):
                break

        assert "producer id" in instance.logs("writing a transaction again")[0]["cause"].lower()
        assert len(instance.logs("restored")) == 1
        assert len(deployment.records(deployment.topics.bookings)) == number


@pytest.mark.kafka
def test_a_log_whose_last_offset_holds_no_record_is_read_to_its_end(forgetful_broker, topic_prefix, tmp_path):
    with Deployment(forgetful_broker.bootstrap_servers, topic_prefix, tmp_path) as deployment:
        changelog = deployment.create_topics().topics.changelog
        deployment.work_off([order({"a": 2}), fill("x1", 1, 10)])
        _, end = committed_ranges(deployment.admin, {changelog: 2})[changelog, HOME]
        # An empty segment further on leaves the log as it is once a broker has removed its last marker.
        forgetful_broker.stop()
        (forgetful_broker.data / f"{changelog}-{HOME}" / f"{end + 1:020}.log").touch()
        forgetful_broker.start()
        assert committed_ranges(deployment.admin, {changelog: 2})[changelog, HOME] == (0, end + 1)

        instance = deployment.start()
        deployment.send([fill("x2", 1, 11)])

        assert instance.wait_for_log("booked")["action"] == "NEW"


def test_topics_says_when_those_that_exist_lack_the_replicas_asked_for(deployment):
    assert deployment.command("topics", "--replication-factor", 1).stderr == ""
    warned = deployment.command("topics", "--replication-factor", 3).stderr
    assert f"{deployment.topics.changelog} keeps its replication factor of 1" in warned
