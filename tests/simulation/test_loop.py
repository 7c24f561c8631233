import random
from collections import Counter
from contextlib import suppress
from functools import cache

import pytest

from fairfill.consumer.service.committer import Committer
from fairfill.consumer.service.loop import Service
from fairfill.consumer.service.restore import Restorer
from fairfill.consumer.service.worker import Worker
from fairfill.kafka.transaction import TransactionFailed, Transactor
from tests.simulation import clients
from tests.simulation.auditor import audit
from tests.simulation.histories import history
from tests.simulation.loop import ODDS, PARTITIONS, START, TOPICS, Scenario, running, simulate

SEEDS = range(25)


@cache
def result_of(seed):
    return simulate(seed)._replace(outputs=None)


@pytest.mark.parametrize("seed", SEEDS)
def test_no_fault_makes_the_loop_lose_a_fill_or_book_twice(seed):
    assert result_of(seed).faults == [], f"to replay it: python -m tests.simulation --loop --seed {seed}"


def test_the_seeds_meet_every_fault():
    assert sum((result_of(seed).counts for seed in SEEDS), Counter()).keys() >= ODDS.keys()


def test_a_seed_replays_exactly():
    assert simulate(3) == simulate(3)


def leaves_the_open_batch(finish):
    def instead(service, wake=False):
        if worker := service._worker:
            worker.seal = lambda: None
        finish(service, wake=wake)

    return instead


def keeps_its_memory(_):
    return lambda service, failure: setattr(service, "_worker", None)


def goes_on_to_the_next_batch(collect):
    def instead(committer, patience_s=0):
        with suppress(TransactionFailed):
            return collect(committer, patience_s)

    return instead


def writes_again_what_may_be_committed(commit):
    def instead(transactor, batch):
        try:
            return commit(transactor, batch)
        except TransactionFailed:
            return commit(transactor, batch)

    return instead


@pytest.mark.parametrize(
    ("owner", "method", "mistake"),
    [
        (Service, "finish", leaves_the_open_batch),
        (Service, "_drop_work", keeps_its_memory),
        (Committer, "collect", goes_on_to_the_next_batch),
        (Transactor, "commit", writes_again_what_may_be_committed),
    ],
)
def test_the_seeds_catch_a_loop_that(monkeypatch, owner, method, mistake):
    monkeypatch.setattr(owner, method, mistake(getattr(owner, method)))
    # The check of a mirror would stop such a loop before the harm showed.
    monkeypatch.setattr("fairfill.consumer.service.assignment.PartitionState.is_vouched_for", True)
    assert any(simulate(seed).faults for seed in SEEDS)


def test_the_next_batch_is_worked_while_a_commit_waits_and_is_published_only_after_it(monkeypatch):
    first, *others = events = history(1, 1, START.date())
    commit, take, taken, is_slow = clients.Producer.commit_transaction, Worker._handle, [], [True]

    def slow_commit(producer, timeout):
        while is_slow:
            producer._host.wait(0.01)
        commit(producer, timeout)

    monkeypatch.setattr(clients.Producer, "commit_transaction", slow_commit)
    monkeypatch.setattr(Worker, "_handle", lambda *given: taken.append(given) or take(*given))
    with running(random.Random(1), Scenario(), "a") as cluster:
        cluster.send(first)
        assert cluster.run_until(lambda: cluster.kafka.open)
        for event in others:
            cluster.send(event)
        assert cluster.run_until(lambda: len(taken) > 1)
        cluster.run_for(1)
        assert sum(len(cluster.kafka.logs[TOPICS.allocations, n]) for n in range(PARTITIONS)) == 1
        is_slow.clear()
        assert cluster.run_until(cluster.has_read)
        assert audit(events, cluster.outputs()) == []


def test_an_instance_works_its_own_partitions_while_it_restores_others(monkeypatch):
    events, replay, is_slow = history(2, 30, START.date()), Restorer._replay, [True]
    early, late = events[::2], events[1::2]

    def slow_replay(restorer, reader, states, ranges):
        while is_slow and not any(state.is_worked for state in states.values()):
            cluster.scheduler.sleep(0.1)
            yield
        yield from replay(restorer, reader, states, ranges)

    with running(random.Random(2), Scenario()) as cluster:
        for event in early:
            cluster.send(event)
        assert cluster.run_until(cluster.has_read)
        own, others = (share for _, share in sorted(cluster.kafka.shares.items()))
        assert 0 < len(own) < PARTITIONS
        monkeypatch.setattr(Restorer, "_replay", slow_replay)
        cluster.instances.pop("b").is_stopping = True
        assert cluster.run_until(lambda: len(cluster.kafka.shares) == 1)
        for event in late:
            cluster.send(event)
        assert cluster.run_until(lambda: cluster.has_read(own))
        assert not cluster.has_read(others)
        is_slow.clear()
        assert cluster.run_until(cluster.has_read)
        assert audit(events, cluster.outputs()) == []
