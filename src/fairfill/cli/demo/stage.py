"""The real service in a thread, fed and read through an embedded cluster as any other client would."""

import threading
import time
import tomllib
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import partial
from http.client import HTTPConnection
from importlib import resources

from confluent_kafka import OFFSET_BEGINNING, Consumer, TopicPartition
from prometheus_client.parser import text_string_to_metric_families
from prometheus_client.samples import Sample

from fairfill.cli.demo.embedded import embedded_cluster
from fairfill.cli.process import telemetry
from fairfill.consumer.pipeline import Policy
from fairfill.consumer.service.loop import Deployment, Service
from fairfill.engine.task import Settings
from fairfill.files.messages import Failure
from fairfill.kafka.cluster import Cluster
from fairfill.kafka.reading import committed_ranges
from fairfill.kafka.sending import Sender
from fairfill.kafka.topics import Topics
from fairfill.schemas.avro.wire import Wire
from fairfill.schemas.events import AllocationEvent, Booking, Input, Output

_HOST = "127.0.0.1"
_PATIENCE_S = 60
RECOMMENDED = resources.files("fairfill") / "recommended.toml"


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
        booked = self._booking_ranges() != before
        outputs: list[Output] = []

        def all_read() -> bool:
            if record := self._reader.poll(0.01):
                outputs.append(self._wire.decode_output(record.value()))
            return len(outputs) > booked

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
def staged(metrics_port: int) -> Iterator[Stage]:
    topics, wire, stop = Topics.named(), Wire(), threading.Event()
    with ExitStack() as stack:
        metrics, health, port = stack.enter_context(telemetry(_HOST, metrics_port))
        connection, admin, partitions = stack.enter_context(embedded_cluster(topics))
        deployment = Deployment(connection, topics, partitions, "demo", "demo", recommended())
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
