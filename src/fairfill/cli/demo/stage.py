"""The demo runs the real service in a thread, and feeds and reads it through an embedded cluster."""

import threading
import time
import tomllib
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import partial
from http.client import HTTPConnection

from confluent_kafka import OFFSET_BEGINNING, Consumer, TopicPartition
from confluent_kafka.admin import AdminClient
from prometheus_client.parser import text_string_to_metric_families
from prometheus_client.samples import Sample

from fairfill.cli.config_file import RECOMMENDED
from fairfill.cli.process import telemetry
from fairfill.consumer.pipeline import Policy
from fairfill.consumer.service.loop import Deployment, Service
from fairfill.engine.task import Settings
from fairfill.files.messages import Failure
from fairfill.kafka.connection import CLIENT_LOG, Connection
from fairfill.kafka.offsets import committed_ranges
from fairfill.kafka.sending import Sender
from fairfill.kafka.topics import Cluster, Topics
from fairfill.schemas.avro.wire import Wire
from fairfill.schemas.events import AllocationEvent, Booking, Input, Output

_HOST = "127.0.0.1"
_PATIENCE_S = 60


@dataclass
class Stage:
    metrics_port: int
    cluster: Cluster
    _sender: Sender
    _reader: Consumer
    _wire: Wire
    _service: Future[None]
    _booking_ranges: Callable[[], object]

    def send(self, event: Input) -> None:
        self._sender.send(event)
        self._sender.finish()

    def play(self, event: Input) -> tuple[AllocationEvent, Booking | None]:
        """Sends an event, and waits for what the service makes of it."""
        committed, before = self._revisions(), self._booking_ranges()
        self.send(event)
        self._wait(lambda: self._revisions() > committed)
        is_booked = self._booking_ranges() != before
        expected = 2 if is_booked else 1
        outputs: list[Output] = []

        def all_read() -> bool:
            if record := self._reader.poll(0.01):
                outputs.append(self._wire.decode_output(record.value()))
            return len(outputs) >= expected

        self._wait(all_read)
        [allocation] = (output for output in outputs if isinstance(output, AllocationEvent))
        return allocation, next((output for output in outputs if isinstance(output, Booking)), None)

    def samples(self) -> list[Sample]:
        with closing(HTTPConnection(_HOST, self.metrics_port, timeout=_PATIENCE_S)) as http:
            http.request("GET", "/metrics")
            text = http.getresponse().read().decode()
        return [sample for family in text_string_to_metric_families(text) for sample in family.samples]

    def _revisions(self) -> float:
        """The mock cluster shows records before their commit; this count moves only after it."""
        return sum(sample.value for sample in self.samples() if sample.name == "fairfill_allocations_total")

    def _wait(self, condition: Callable[[], bool]) -> None:
        deadline = time.monotonic() + _PATIENCE_S
        while not condition():
            if self._service.done() or time.monotonic() > deadline:
                raise Failure("the demo's service gave no answer")
            time.sleep(0.01)


def recommended() -> Policy:
    chosen = tomllib.loads(RECOMMENDED.read_text(encoding="utf-8"))
    latest = chosen.pop("output_schema") == "latest"
    return Policy(Settings(**chosen), latest=latest)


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
def staged(metrics_port: int) -> Iterator[Stage]:
    topics, wire, stop = Topics.named(), Wire(), threading.Event()
    with ExitStack() as stack:
        metrics, health, port = stack.enter_context(telemetry(_HOST, metrics_port))
        connection, admin, partitions = stack.enter_context(_embedded_cluster(topics))
        deployment = Deployment(Cluster(connection, topics, "demo"), partitions, "demo", recommended())
        service = Service(deployment, admin, metrics, health, stop.is_set)
        running = stack.enter_context(ThreadPoolExecutor()).submit(service.run)
        stack.callback(running.result)
        stack.callback(stop.set)
        reader = stack.enter_context(closing(connection.consumer("demo.reader")))
        outputs = (topics.allocations, topics.bookings)
        reader.assign(
            [TopicPartition(name, n, OFFSET_BEGINNING) for name in outputs for n in range(partitions)]
        )
        booking_ranges = partial(committed_ranges, admin, {topics.bookings: partitions})
        cluster, sender = Cluster(connection, topics, "demo"), Sender(connection, topics, wire)
        yield Stage(port, cluster, sender, reader, wire, running, booking_ranges)
