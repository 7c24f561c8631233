"""One short day on three brokers. `make soak` strikes each of them in every way."""

import pytest
from confluent_kafka import TopicPartition

from fairfill.kafka.connection import Connection
from fairfill.kafka.offsets import offsets
from tests.faults import brokers
from tests.faults.trial import Trial, owns, wait_for_work
from tests.needs import need_java_broker
from tests.service import Deployment
from tools.broker import JavaCluster

# The periodic refresh would hide a client that keeps asking a former leader.
NO_REFRESH = {"topic.metadata.refresh.interval.ms": "3600000"}
FLAGS = ("-X", "topic.metadata.refresh.interval.ms=3600000", "-X", "session.timeout.ms=30000")


@pytest.mark.kafka
@pytest.mark.timeout(480)
def test_booking_goes_on_as_the_coordinator_restarts_leaders_move_and_a_leader_dies(tmp_path):
    need_java_broker()
    with (
        JavaCluster() as cluster,
        Deployment(cluster.bootstrap_servers, "test.", tmp_path) as deployment,
        Trial(deployment.create_topics(partitions=4), seed=3, rate=20) as trial,
    ):
        admin, group = deployment.admin, deployment.group_id
        first = wait_for_work(trial.start("a", *FLAGS))
        second = wait_for_work(owns(trial.start("b", *FLAGS), 2))
        restored = wait_for_work(owns(first, 2)).metric("fairfill_restored_records_total")

        coordinator = admin.describe_consumer_groups([group])[group].result().coordinator.id
        brokers.strike(cluster, admin, "restart", coordinator)
        assert brokers.elect_preferred_leaders(admin) > 0
        wait_for_work(first)
        assert first.metric("fairfill_restored_records_total") == restored

        # This restore has to find the leaders that the election has just moved.
        second.stop()
        wait_for_work(owns(first, 4))
        assert trial.verdict() == []
        assert not any(
            each.logs("input may have been deleted before it was read; send it again")
            for each in (first, second)
        )

        stale = Connection(cluster.bootstrap_servers, NO_REFRESH).admin()
        changelog = [TopicPartition(deployment.topics.changelog, number) for number in range(4)]
        ends = offsets(stale, changelog, "written")
        cluster.nodes[brokers.leaders(admin)[deployment.topics.changelog, 0]].kill()
        assert all(end >= ends[place] for place, end in offsets(stale, changelog, "written").items())
