"""The demo runs the real service in a thread, and feeds and reads it through an embedded cluster."""

import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from http.client import HTTPConnection

from confluent_kafka import OFFSET_BEGINNING, Consumer, TopicPartition
from confluent_kafka.admin import AdminClient
from prometheus_client.parser import text_string_to_metric_families
from prometheus_client.samples import Sample

from fairfill.cli.process import telemetry
from fairfill.consumer.pipeline import Policy
from fairfill.consumer.service.loop import Deployment, Service
from fairfill.consumer.telemetry.metrics import Metrics
from fairfill.files.messages import Failure
from fairfill.kafka.connection import CLIENT_LOG, Connection
from fairfill.kafka.offsets import Ranges, committed_ranges
from fairfill.kafka.sending import Sender
from fairfill.kafka.topics import DEFAULT_PREFIX, Cluster, Topics
from fairfill.schemas.avro.wire import Wire
from fairfill.schemas.events import AllocationEvent, Booking, Input, Output

_HOST = "127.0.0.1"
_PATIENCE_S = 60


@dataclass
class Stage:
    metrics_port: int
    cluster: Cluster
    sender: Sender
    _reader: Consumer
    _wire: Wire
    _metrics: Metrics
    _service: Future[None]
    _partitions: int

    def send(self, event: Input) -> None:
        self.sender.send(event)
        self.sender.finish()

    def play(self, event: Input) -> tuple[AllocationEvent, Booking | None]:
        """Sends an event, and waits for what the service makes of it."""
        committed = self._count("fairfill_allocations_total")
        before = self.ranges(self.cluster.topics.bookings)
        self.send(event)
        self._wait(lambda: self._count("fairfill_allocations_total") > committed)
        is_booked = self.ranges(self.cluster.topics.bookings) != before
        expected = 2 if is_booked else 1
        outputs: list[Output] = []

        def all_read() -> bool:
            if record := self._reader.poll(0.01):
                outputs.append(self._wire.decode_output(record.value()))
            return len(outputs) >= expected

        self._wait(all_read)
        [allocation] = (output for output in outputs if isinstance(output, AllocationEvent))
        return allocation, next((output for output in outputs if isinstance(output, Booking)), None)

    def wait_until_taken(self, events: int) -> None:
        """Waits until the service has committed what it made of this many events in all."""
        self.sender.finish()
        self._wait(lambda: self._count("fairfill_events_total") >= events)

    def commit_if_all_taken(self) -> None:
        """Commits the ends of the inputs for the usual group, if the service has taken all of them.

        The mock cluster drops the offsets in a transaction, and `statement` would wait for them for ever.
        """
        ranges = self.ranges(*self.cluster.topics.inputs)
        if self._count("fairfill_events_total") >= sum(end for _, end in ranges.values()):
            ends = [TopicPartition(*place, end) for place, (_, end) in ranges.items()]
            self._reader.commit(offsets=ends, asynchronous=False)

    def ranges(self, *topics: str) -> Ranges:
        return committed_ranges(self.cluster.connection.admin(), dict.fromkeys(topics, self._partitions))

    def is_running(self) -> bool:
        return not self._service.done()

    def samples(self) -> list[Sample]:
        with closing(HTTPConnection(_HOST, self.metrics_port, timeout=_PATIENCE_S)) as http:
            http.request("GET", "/metrics")
            text = http.getresponse().read().decode()
        return [sample for family in text_string_to_metric_families(text) for sample in family.samples]

    def _count(self, name: str) -> float:
        """The mock cluster shows records before their commit; the service's counts move only after it."""
        families = self._metrics.registry.restricted_registry([name]).collect()
        return sum(sample.value for family in families for sample in family.samples)

    def _wait(self, condition: Callable[[], bool]) -> None:
        deadline = time.monotonic() + _PATIENCE_S
        while not condition():
            if not self.is_running() or time.monotonic() > deadline:
                raise Failure("the demo's service gave no answer")
            time.sleep(0.01)


@contextmanager
def _embedded_cluster(topics: Topics) -> Iterator[tuple[Connection, AdminClient, int]]:
    """Yields the way to a mock cluster, the client that it lives in, and its topics' partition count.

    The cluster is librdkafka's own. It serves the demo, and proves nothing about delivery.
    """
    host = AdminClient({"test.mock.num.brokers": 1, "allow.auto.create.topics": True}, logger=CLIENT_LOG)
    [broker] = host.list_topics(timeout=10).brokers.values()
    # It has no CreateTopics, but makes any topic that it is asked about.
    [partitions] = {len(host.list_topics(name, timeout=10).topics[name].partitions) for name in topics}

    class Embedded(Connection):
        def admin(self) -> AdminClient:
            """A new client would wait seconds for the controller, which this cluster lacks."""
            return host

    # It answers an empty fetch only after all of the wait, even when a record comes.
    yield Embedded(f"{broker.host}:{broker.port}", {"fetch.wait.max.ms": "10"}), host, partitions


@contextmanager
def staged(metrics_port: int, policy: Policy) -> Iterator[Stage]:
    topics, wire, stop = Topics.named(), Wire(), threading.Event()
    with ExitStack() as stack:
        metrics, health, port = stack.enter_context(telemetry(_HOST, metrics_port))
        connection, admin, partitions = stack.enter_context(_embedded_cluster(topics))
        # The names are the defaults, so that the other commands need only this cluster's address.
        cluster = Cluster(connection, topics, f"{DEFAULT_PREFIX}allocator")
        deployment = Deployment(replace(cluster, group_id="demo"), partitions, "demo", policy)
        service = Service(deployment, admin, metrics, health, stop.is_set)
        running = stack.enter_context(ThreadPoolExecutor()).submit(service.run)
        stack.callback(running.result)
        stack.callback(stop.set)
        reader = stack.enter_context(closing(connection.consumer(cluster.group_id)))
        outputs = (topics.allocations, topics.bookings)
        reader.assign(
            [TopicPartition(name, n, OFFSET_BEGINNING) for name in outputs for n in range(partitions)]
        )
        sender = Sender(connection, topics, wire)
        yield Stage(port, cluster, sender, reader, wire, metrics, running, partitions)
