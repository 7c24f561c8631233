"""Two instances of the real service on a model of Kafka. A seed decides each fault and each turn."""

import json
import logging
import random
from collections import Counter
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import NamedTuple
from unittest.mock import patch

from fairfill.consumer.pipeline import Policy
from fairfill.consumer.service.loop import Deployment, Service
from fairfill.consumer.telemetry.health import Health
from fairfill.consumer.telemetry.metrics import Metrics
from fairfill.kafka.topics import Cluster as Address
from fairfill.kafka.topics import Topics, home_partition
from fairfill.schemas import json_codec
from fairfill.schemas.avro.wire import Wire
from tests.simulation.auditor import audit
from tests.simulation.clients import Admin, Host
from tests.simulation.histories import history
from tests.simulation.kafka import Kafka, Stored, is_committed
from tests.simulation.scheduler import Killed, Process, Scheduler
from tests.simulation.world import Result, endings, undisturbed

TOPICS, PARTITIONS = Topics.named("model."), 3
START = datetime(2026, 1, 5, 15, tzinfo=UTC)
# Each fault has this chance, at a step of the scheduler or at the call that it spoils.
ODDS = {
    "crashes": 0.001,
    "stops": 0.001,
    "freezes": 0.001,
    "expulsions": 0.001,
    "rebalances": 0.004,
    "offset resets": 0.004,
    "commits that fail": 0.03,
    "commits that time out": 0.03,
    "commits that succeed unseen": 0.03,
    "writes that fail": 0.05,
}
_WIRE = Wire()
_PATIENCE_S = 120


class Scenario(NamedTuple):
    conflate: bool = False
    faults: tuple = ()


class Instance:
    def __init__(self, cluster, name):
        self.process, self.is_stopping = Process(cluster.scheduler), False
        host = Host(cluster.kafka, self.process, cluster.rng, cluster.strikes)
        policy = Policy(conflate=cluster.scenario.conflate)
        deployment = Deployment(Address(host.connection(), TOPICS, "group"), PARTITIONS, name, policy)
        clock = cluster.scheduler.clock
        service = Service(
            deployment,
            Admin(cluster.kafka),
            Metrics({}, (), bool),
            Health(clock.monotonic),
            should_stop=lambda: self.is_stopping,
            clock=clock,
            threads=self.process,
        )
        self.loop = self.process.submit(service.run)


class Cluster:
    """An instance that ends is started again."""

    def __init__(self, rng, scenario, names="ab"):
        self.rng, self.scenario, self.counts = rng, scenario, Counter()
        self.scheduler = Scheduler(rng, START.timestamp())
        self.kafka = Kafka(rng, self.scheduler.time, PARTITIONS)
        self.instances = {name: Instance(self, name) for name in names}

    def strikes(self, fault):
        if strikes := fault in self.scenario.faults and self.rng.random() < ODDS[fault]:
            self.counts[fault] += 1
        return strikes

    def send(self, event, partition=None):
        typed = json_codec.read_input(event)
        topic = TOPICS.fills if event["type"] == "fill" else TOPICS.orders
        place = topic, home_partition(typed.key, PARTITIONS) if partition is None else partition
        self.kafka.append(place, Stored(typed.key.record_key(), _WIRE.encode(typed)))

    def step(self):
        self.scheduler.step()
        self.kafka.expire()
        for name, instance in self.instances.items():
            if instance.loop.done():
                if not isinstance(instance.loop.exception(), Killed):
                    instance.loop.result()
                instance.process.is_killed = True
                self.instances[name] = Instance(self, name)
        victim = self.rng.choice(list(self.instances.values()))
        victim.process.is_killed |= self.strikes("crashes")
        victim.is_stopping |= self.strikes("stops")
        if self.strikes("freezes"):
            victim.process.frozen_until = self.scheduler.time() + self.rng.uniform(0, 25)
        if self.kafka.members and self.strikes("rebalances"):
            self.kafka.rebalance()
        if self.kafka.members and self.strikes("expulsions"):
            self.kafka.expel(self.rng.choice(list(self.kafka.members)))

    def run_until(self, condition):
        """Takes steps until the condition is true, and returns False if that took too long."""
        deadline = self.scheduler.time() + _PATIENCE_S
        while not condition() and self.scheduler.time() < deadline:
            self.step()
        return condition()

    def run_for(self, seconds):
        end_s = self.scheduler.time() + seconds
        self.run_until(lambda: self.scheduler.time() >= end_s)

    def has_read(self, partitions=range(PARTITIONS)):
        places = [(topic, number) for topic in TOPICS.inputs for number in partitions]
        unread = (self.kafka.logs[place][self.kafka.offsets.get(place, [0])[0] :] for place in places)
        return not any(is_committed(stored) for rest in unread for stored in rest)

    def outputs(self):
        topics = TOPICS.allocations, TOPICS.bookings, TOPICS.dead_letter
        values = (stored.value for topic in topics for stored in self.kafka.committed(topic))
        return [json.loads(json_codec.encode(_WIRE.decode(value))) for value in values]


@contextmanager
def running(rng, scenario, names="ab"):
    cluster = Cluster(rng, scenario, names)
    with patch.object(logging.getLogger("fairfill"), "disabled", True):
        try:
            yield cluster
        finally:
            while cluster.scheduler.threads:
                for thread in cluster.scheduler.threads:
                    thread.process.is_killed = True
                cluster.scheduler.step()


def simulate(seed):
    rng = random.Random(f"loop {seed}")
    # A fault that drops the memory would hide another's damage to it, so each run has only some kinds.
    scenario = Scenario(rng.random() < 0.3, tuple(rng.sample(list(ODDS), rng.choice((1, 2, 4, len(ODDS))))))
    events = history(rng.getrandbits(64), 12, START.date())
    with running(rng, scenario) as cluster:
        for event in events:
            cluster.send(event, rng.randrange(PARTITIONS) if rng.random() < 0.1 else None)
            for _ in range(rng.choice((0, 0, 3, 10, 40))):
                cluster.step()
        cluster.scenario = scenario._replace(faults=())
        faults = [] if cluster.run_until(cluster.has_read) else ["lost: some input was never read"]
        outputs = cluster.outputs()
    faults += audit(events, outputs, conflated=scenario.conflate)
    if endings(undisturbed(events)) != endings(outputs):
        faults.append("wrong: a run with no faults ends otherwise")
    cluster.counts.update(output.get("action") or output.get("reason") or "allocations" for output in outputs)
    return Result(scenario, faults, cluster.counts + Counter(events=len(events)), outputs)
