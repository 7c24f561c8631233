"""Traffic that flows while faults strike, and the verdict on what a read_committed reader then sees."""

import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from pathlib import Path

from confluent_kafka.admin import ConfigResource, ResourceType

from fairfill.kafka.connection import Connection
from fairfill.kafka.sending import Sender
from fairfill.schemas.json_codec import read_input
from tests.faults.verdict import all_faults
from tests.service import FAIRFILL
from tests.simulation.histories import history

_BLOCKS_A_ROUND = 12


def sabotaged(fault, moment):
    return sys.executable, Path(__file__).with_name("saboteur.py"), fault, moment


class Trial:
    """Sends block histories from `with` until `verdict` or the `limit`, at about `rate` events a second."""

    def __init__(self, deployment, seed, rate=60, limit=float("inf")):
        self.deployment = deployment
        self.events = []
        self._seed, self._rate, self._limit = seed, rate, limit
        self._enough = threading.Event()
        self._pool = ThreadPoolExecutor()
        self._session_ms = max(2500, self._least_session_ms())

    def __enter__(self):
        self._traffic = self._pool.submit(self._send)
        return self

    def __exit__(self, *_):
        self._enough.set()
        self._pool.shutdown()

    @property
    def sending(self):
        return not self._traffic.done()

    def start(self, instance_id="a", *flags, program=FAIRFILL, words=("run",)):
        """With short timeouts, so that Kafka soon gives up on a dead instance."""
        hurry = ("-X", f"session.timeout.ms={self._session_ms}", "-X", "heartbeat.interval.ms=300")
        hurry += ("-X", "transaction.timeout.ms=5000")
        return self.deployment.start(*hurry, *flags, instance_id=instance_id, program=program, words=words)

    def verdict(self):
        """The faults, each a line that starts with `lost`, `doubled` or `wrong`."""
        values = self.finish()
        return all_faults(self.events, values)

    def finish(self):
        """Ends the traffic and the instances, and returns the values of all the outputs."""
        self._enough.set()
        self._traffic.result()
        deployment = self.deployment
        deployment.wait_until_caught_up(timeout_s=300)
        for instance in deployment.instances:
            if instance.process.poll() is None:
                instance.wait_until_ready().stop()  # which publishes what conflation has held back
        topics = deployment.topics
        outputs = topics.allocations, topics.bookings, topics.dead_letter
        return [record.value() for topic in outputs for record in deployment.records(topic)]

    def _send(self):
        patient = Connection(self.deployment.connection.bootstrap_servers, {"message.timeout.ms": "200000"})
        sender = Sender(patient, self.deployment.topics, patient.wire())
        started = time.monotonic()
        for number in count():
            for event in history(self._seed * 100_000 + number, _BLOCKS_A_ROUND):
                event = event | {"block_ref": f"{event.get('block_ref', '')}/{number}"}
                sender.send(read_input(event))
                self.events.append(event)
                # In ten bursts a second at most, since each costs the brokers a transaction.
                if len(self.events) % max(1, self._rate // 10) == 0:
                    self._enough.wait(started + len(self.events) / self._rate - time.monotonic())
            if self._enough.is_set() or len(self.events) >= self._limit:
                return sender.finish()
        return None

    def _least_session_ms(self):
        admin = self.deployment.admin
        broker = ConfigResource(ResourceType.BROKER, str(min(admin.list_topics(timeout=30).brokers)))
        return int(admin.describe_configs([broker])[broker].result()["group.min.session.timeout.ms"].value)


def owns(instance, partitions):
    instance.wait_until(lambda: instance.metric("fairfill_assigned_partitions") == partitions, "its share")
    return instance


def wait_for_work(instance, commits=2, unless=lambda: False):
    """Until the instance has made so many more commits."""
    name, labels = "fairfill_transactions_total", {"result": "committed"}
    goal = instance.metric(name, **labels) + commits
    instance.wait_until(lambda: instance.metric(name, **labels) >= goal or unless(), "more commits", 180)
    return instance
