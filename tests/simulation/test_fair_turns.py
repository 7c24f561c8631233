"""The real loop shares its time between partitions. The simulation's clock makes one block slow."""

import random

import pytest

from fairfill.consumer import pipeline
from fairfill.consumer.service import input_queues
from fairfill.consumer.service.input_queues import InputQueues
from fairfill.kafka.topics import home_partition
from fairfill.schemas.json_codec import read_input
from tests.events import fill, order
from tests.simulation.loop import PARTITIONS, TOPICS, Scenario, running, simulate

SLOW_S = 0.3


def client_of(partition):
    names = (f"client-{number}" for number in range(100))
    return next(
        n for n in names if home_partition(read_input(fill("x", 1, 1, client=n)).key, PARTITIONS) == partition
    )


@pytest.fixture
def refetches(monkeypatch):
    """A few dozen records fill the queues. This counts the times that the fetched partitions change."""
    monkeypatch.setattr(input_queues, "_MOST_BYTES", 8000)
    answers, ask = [], InputQueues.needs_new_fetch
    monkeypatch.setattr(InputQueues, "needs_new_fetch", lambda self: answers.append(ask(self)) or answers[-1])
    return lambda: sum(answers)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("slow_partitions", [1, 2])
def test_a_small_block_is_booked_within_two_seconds_beside_a_backlog(
    seed, slow_partitions, refetches, monkeypatch
):
    slow, small = [client_of(number) for number in range(slow_partitions)], client_of(2)
    revise = pipeline.revise
    with running(random.Random(seed), Scenario(), "a") as cluster:

        def slowly(block, *arguments):
            if block.key.client in slow:
                cluster.scheduler.sleep(SLOW_S)
            return revise(block, *arguments)

        monkeypatch.setattr(pipeline, "revise", slowly)
        for number in range(120):
            for client in slow:
                cluster.send(fill(f"x{number}", 1, 10, client=client))
        cluster.run_for(8)
        cluster.send(order({"a": 1}, client=small))
        cluster.send(fill("x", 1, 10, client=small))
        sent_s = cluster.scheduler.time()
        assert cluster.run_until(lambda: list(cluster.kafka.committed(TOPICS.bookings)))
        assert cluster.scheduler.time() - sent_s < 2
        assert not cluster.has_read()

        assert cluster.run_until(cluster.has_read)
        revisions = [each["revision"] for each in cluster.outputs() if each["client"] == slow[0]]
    assert revisions == list(range(1, 121))
    assert refetches()


@pytest.mark.parametrize("seed", range(8))
def test_partitions_that_wait_to_be_fetched_lose_and_double_nothing_through_faults(seed, monkeypatch):
    monkeypatch.setattr(input_queues, "_MOST_BYTES", 1000)
    assert simulate(seed).faults == []
