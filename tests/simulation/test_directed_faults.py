"""Faults at each moment of a transaction, where chance would seldom put them, on the model of Kafka.

Each case is also played by a service with a matching mistake, and must then find a fault. The mistakes are
made in the calls to Kafka, so they hold however the loop is written. Each kind of fault has a case on real
Kafka too, in `tests/faults`.
"""

import random
from contextlib import suppress
from math import inf

import pytest
from confluent_kafka import IsolationLevel, KafkaError, KafkaException

from fairfill.consumer.changelog.records import ChangelogError
from tests.events import fill, order
from tests.simulation import clients, kafka
from tests.simulation.auditor import audit
from tests.simulation.loop import PARTITIONS, START, TOPICS, Instance, Scenario, running
from tests.simulation.world import endings, undisturbed

SEEDS = range(3)
MOMENTS = "before-begin", "after-outputs", "after-state", "after-offsets", "after-commit"

KEYS = [{"product": f"P{number}", "trade_date": START.date().isoformat()} for number in range(6)]
BEFORE = [event for key in KEYS for event in (order({"a": 2, "b": 1}, **key), fill("x1", 1, 10, **key))]
# Each of these books its block, so the transaction that is struck holds a booking.
STRUCK = [fill("x2", 2, 11, **key) for key in KEYS]
AFTER = [fill("c1", 1, 12, kind="CORRECT", ref_exec_id="x1", **key) for key in KEYS]
EVENTS = BEFORE + STRUCK + AFTER


class Trap:
    """Once it is set, it strikes the next transaction that reaches its moment."""

    def __init__(self):
        self.moment = self.strike = self.transaction = None
        self.has_struck = False

    def spring(self, cluster, moment, strike):
        """Works off the first events, and sends more until it has struck."""
        work_off(cluster, BEFORE)
        cluster.run_for(1)
        self.moment, self.strike = moment, strike
        for event in STRUCK:
            cluster.send(event)
        assert cluster.run_until(lambda: self.has_struck)


@pytest.fixture
def trap(monkeypatch):
    trap = Trap()

    class Trapped(clients.Producer):
        _offsets = None

        def begin_transaction(self):
            super().begin_transaction()
            self._reach("before-begin")  # Kafka hears of a transaction only with its first write.

        def produce(self, topic, *arguments, **named):
            if topic == TOPICS.changelog:
                self._reach("after-outputs")
            super().produce(topic, *arguments, **named)

        def send_offsets_to_transaction(self, *arguments):
            """This call may not wait for a turn, so the flush that follows it strikes, and then makes it."""
            if trap.moment == "after-state":
                self._offsets = arguments
            else:
                super().send_offsets_to_transaction(*arguments)

        def flush(self, timeout):
            if offsets := self._offsets:
                self._offsets = None
                self._reach("after-state")
                self.send_offsets_to_transaction(*offsets)
            return super().flush(timeout)

        def commit_transaction(self, timeout):
            self._reach("after-offsets")
            super().commit_transaction(timeout)
            self._reach("after-commit")

        def _reach(self, moment):
            if moment != trap.moment:
                return
            trap.moment = None
            if moment not in ("before-begin", "after-commit"):
                super().flush(0)
            trap.transaction, trap.has_struck = self._transaction, True
            trap.strike(self._host)

    monkeypatch.setattr(clients, "Producer", Trapped)
    return trap


def work_off(cluster, events):
    for event in events:
        cluster.send(event)
    assert cluster.run_until(cluster.has_read)


def verdict(cluster):
    """The faults, once every block has been amended by whoever has it now."""
    try:
        work_off(cluster, [])
        work_off(cluster, AFTER)
    except ChangelogError as refusal:
        return [f"lost: {refusal}"]
    outputs = cluster.outputs()
    faults = audit(EVENTS, outputs, conflated=cluster.scenario.conflate)
    if endings(outputs) != endings(undisturbed(EVENTS)):
        faults.append("wrong: a run with no faults ends otherwise")
    return faults


def killed(trap, seed, moment, conflate=False):
    def kill(host):
        host.process.is_killed = True
        host.wait(0)

    with running(random.Random(seed), Scenario(conflate), "a") as cluster:
        trap.spring(cluster, moment, kill)
        return verdict(cluster)


def frozen(trap, seed, moment, wakes):
    def freeze(host):
        host.process.frozen_until = inf
        host.wait(0)

    with running(random.Random(seed), Scenario(), "a") as cluster, pytest.MonkeyPatch.context() as patch:
        # The transaction outlasts the session, so that the heir finds it open.
        patch.setattr(kafka, "TRANSACTION_S", 2 * kafka.SESSION_S)
        sleeper = cluster.instances["a"].process
        try:
            trap.spring(cluster, moment, freeze)
            [dropped] = cluster.kafka.members
            cluster.instances["b"] = Instance(cluster, "b")
            assert cluster.run_until(lambda: dropped not in cluster.kafka.shares)
            assert [len(share) for share in cluster.kafka.shares.values()] == [PARTITIONS]
            if wakes == "after-takeover":
                work_off(cluster, [])
            else:
                cluster.run_for(5)
        finally:
            sleeper.frozen_until = 0
        assert cluster.run_until(lambda: dropped in cluster.kafka.shares)
        faults = verdict(cluster)
    # Only with its offsets in can it commit after the group has dropped it, and then the heir waits to see.
    may_commit = moment == "after-commit" or (moment, wakes) == ("after-offsets", "during-takeover")
    if (trap.transaction.state == "committed") != may_commit:
        faults.append(f"wrong: the sleeper's transaction is {trap.transaction.state}")
    return faults


def queue_full(trap, seed, moment):
    def refuse(_):
        raise BufferError("Local: Queue full")

    with running(random.Random(seed), Scenario(), "a") as cluster:
        trap.spring(cluster, moment, refuse)
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(clients, "Consumer", lambda *_: pytest.fail("it restores instead of writing again"))
            work_off(cluster, [])
        cluster.instances["a"].process.is_killed = True  # Only a restore shows what the changelog holds.
        return verdict(cluster)


def false_error(trap, seed, moment):
    def report(_):
        raise KafkaException(KafkaError(KafkaError.UNKNOWN, "planted", txn_requires_abort=True))

    with running(random.Random(seed), Scenario(), "a") as cluster:
        trap.spring(cluster, moment, report)
        return verdict(cluster)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("conflate", [False, True], ids=["every-revision", "conflated"])
@pytest.mark.parametrize("moment", MOMENTS)
def test_a_kill_loses_and_doubles_nothing(trap, seed, moment, conflate):
    assert killed(trap, seed, moment, conflate) == []


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("wakes", ["during-takeover", "after-takeover"])
@pytest.mark.parametrize("moment", MOMENTS)
def test_an_instance_frozen_until_the_group_drops_it_does_no_harm_when_it_wakes(trap, seed, moment, wakes):
    assert frozen(trap, seed, moment, wakes) == []


@pytest.mark.parametrize("seed", SEEDS)
def test_a_batch_whose_client_raises_is_written_again_with_no_restore(trap, seed):
    assert queue_full(trap, seed, "after-outputs") == []


@pytest.mark.parametrize("seed", SEEDS)
def test_a_commit_that_succeeds_and_reports_an_error_is_not_written_again(trap, seed):
    assert false_error(trap, seed, "after-commit") == []


def commits_outputs_before_state(patch):
    class Mistaken(clients.Producer):
        _last_topic = TOPICS.changelog

        def produce(self, topic, *arguments, **named):
            if topic == TOPICS.changelog != self._last_topic:
                self.flush(0)
                self.commit_transaction(1)
                self.begin_transaction()
            self._last_topic = topic
            super().produce(topic, *arguments, **named)

    patch.setattr(clients, "Producer", Mistaken)


def commits_offsets_outside_the_transaction(patch):
    class Mistaken(clients.Producer):
        def send_offsets_to_transaction(self, *arguments):
            super().send_offsets_to_transaction(*arguments)
            self._kafka.offsets |= self._transaction.offsets

    patch.setattr(clients, "Producer", Mistaken)


def without_the_mirror_check(patch):
    """That check would stop a service whose offsets and state have parted, before any harm showed."""
    patch.setattr("fairfill.consumer.service.assignment.PartitionState.is_vouched_for", True)


def commits_offsets_as_it_reads(patch):
    without_the_mirror_check(patch)

    class Mistaken(clients.Consumer):
        def consume(self, most, timeout):
            records = super().consume(most, timeout)
            if self.name:
                self._kafka.offsets |= {place: (offset, "") for place, offset in self._positions.items()}
            return records

    patch.setattr(clients, "Consumer", Mistaken)


def restores_aborted_state(patch):
    without_the_mirror_check(patch)

    class Mistaken(clients.Consumer):
        def __init__(self, host, settings):
            super().__init__(host, settings | {"isolation.level": "read_uncommitted"})

    patch.setattr(clients, "Consumer", Mistaken)


def ignores_the_generation(patch):
    class Mistaken(clients.Producer):
        def send_offsets_to_transaction(self, offsets, _, timeout):
            member = next(iter(self._kafka.members.values()))
            super().send_offsets_to_transaction(offsets, (member, self._kafka.generation), timeout)

    patch.setattr(clients, "Producer", Mistaken)


def restores_without_waiting_for_open_transactions(patch):
    committed, list_offsets = clients.Consumer.committed, clients.Admin.list_offsets

    def at_once(consumer, partitions, timeout):
        offsets = consumer._kafka.offsets
        if consumer._kafka.open:
            return [clients._at(at, *offsets.get((at.topic, at.partition), ())) for at in partitions]
        return committed(consumer, partitions, timeout)

    def short_of_them(admin, specs, isolation_level, request_timeout):
        return list_offsets(admin, specs, IsolationLevel.READ_COMMITTED, request_timeout)

    patch.setattr(clients.Consumer, "committed", at_once)
    patch.setattr(clients.Admin, "list_offsets", short_of_them)


def skips_a_record_that_is_refused(patch):
    class Mistaken(clients.Producer):
        def produce(self, *arguments, **named):
            with suppress(BufferError):
                super().produce(*arguments, **named)

    patch.setattr(clients, "Producer", Mistaken)


def writes_again_after_an_error(patch):
    class Mistaken(clients.Producer):
        def begin_transaction(self):
            self._produced = []
            super().begin_transaction()

        def produce(self, *arguments, **named):
            self._produced.append((arguments, named))
            super().produce(*arguments, **named)

        def commit_transaction(self, timeout):
            try:
                super().commit_transaction(timeout)
            except KafkaException:
                super().begin_transaction()
                for arguments, named in self._produced:
                    super().produce(*arguments, **named)
                self.flush(timeout)
                super().commit_transaction(timeout)

    patch.setattr(clients, "Producer", Mistaken)


def kinds(faults):
    return {fault.partition(":")[0] for fault in faults}


@pytest.mark.parametrize("conflate", [False, True], ids=["every-revision", "conflated"])
@pytest.mark.parametrize(
    ("moment", "mistake", "harm"),
    [
        ("before-begin", commits_offsets_as_it_reads, "lost"),
        ("after-outputs", commits_outputs_before_state, "doubled"),
        ("after-state", restores_aborted_state, "wrong"),
        ("after-offsets", commits_offsets_outside_the_transaction, "lost"),
        ("after-commit", commits_outputs_before_state, "doubled"),
    ],
)
def test_a_kill_catches_a_service_that(trap, monkeypatch, moment, mistake, harm, conflate):
    mistake(monkeypatch)
    assert harm in kinds(killed(trap, 0, moment, conflate))


@pytest.mark.parametrize(
    ("moment", "wakes", "mistake", "harm"),
    [
        ("before-begin", "during-takeover", ignores_the_generation, "doubled"),
        ("before-begin", "after-takeover", ignores_the_generation, "doubled"),
        ("after-outputs", "during-takeover", ignores_the_generation, "doubled"),
        ("after-outputs", "after-takeover", commits_outputs_before_state, "doubled"),
        ("after-state", "during-takeover", ignores_the_generation, "wrong"),
        ("after-state", "after-takeover", restores_aborted_state, "lost"),
        ("after-offsets", "during-takeover", restores_without_waiting_for_open_transactions, "doubled"),
        ("after-offsets", "after-takeover", restores_aborted_state, "lost"),
        ("after-commit", "during-takeover", commits_outputs_before_state, "doubled"),
        ("after-commit", "after-takeover", commits_outputs_before_state, "doubled"),
    ],
)
def test_a_freeze_catches_a_service_that(trap, monkeypatch, moment, wakes, mistake, harm):
    mistake(monkeypatch)
    assert harm in kinds(frozen(trap, 0, moment, wakes))


def test_a_full_queue_catches_a_service_that_skips_the_record(trap, monkeypatch):
    skips_a_record_that_is_refused(monkeypatch)
    assert "lost" in kinds(queue_full(trap, 0, "after-outputs"))


def test_a_false_error_catches_a_service_that_writes_again(trap, monkeypatch):
    writes_again_after_an_error(monkeypatch)
    assert "doubled" in kinds(false_error(trap, 0, "after-commit"))
