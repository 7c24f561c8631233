"""Fresh topics for one run, the processes that work them, and the clock."""

import json
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self
from urllib.request import ProxyHandler, build_opener

from confluent_kafka import ConsumerGroupTopicPartitions, Message, TopicPartition
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.check import BenchmarkError, check_bookings
from benchmarks.peers import ROOT, peer_command
from fairfill.kafka.connection import Connection
from fairfill.kafka.offsets import Place, committed_ranges, offsets
from fairfill.kafka.reading import read_ranges
from fairfill.kafka.topics import DEFAULT_PARTITIONS, Topics, create_missing
from fairfill.schemas.avro.wire import Wire
from fairfill.schemas.events import Booking, FillEvent, Input, Order

WIRE = Wire()
_PATIENCE_S = 1800
_DIRECT = build_opener(ProxyHandler({}))


class Drained(NamedTuple):
    events: int
    seconds: float
    cpu_s: float

    @property
    def rate(self) -> float:
        return self.events / self.seconds

    def __str__(self) -> str:
        return f"{self.rate:,.0f}/s ({1e6 * self.cpu_s / self.events:,.0f} µs of CPU each)"


class Process:
    def __init__(self, command: Sequence[str], log: Path) -> None:
        self._log = log
        with log.open("w") as file:
            self._child = subprocess.Popen(command, env=_environment(), cwd=ROOT, stdout=file, stderr=file)

    def check_alive(self) -> None:
        if self._child.poll() is not None:
            raise BenchmarkError(f"{self._child.args} ended early:\n{self._log.read_text()[-3000:]}")

    def has_said(self, words: str) -> bool:
        return words in self._log.read_text()

    def logged(self, message: str) -> dict[str, Any]:
        """The service's latest log line with this message, if there is one yet."""
        lines = (line for line in reversed(self._log.read_text().split("\n")[:-1]) if f'"{message}"' in line)
        return json.loads(next(lines, "{}"))

    def metric(self, name: str) -> float:
        if not (started := self.logged("started")):
            return 0
        with _DIRECT.open(f"http://127.0.0.1:{started['metrics_port']}/metrics", timeout=60) as response:
            families = text_string_to_metric_families(response.read().decode())
        return sum(sample.value for family in families for sample in family.samples if sample.name == name)

    def resident_bytes(self) -> int:
        return self._stat(24) * os.sysconf("SC_PAGE_SIZE")

    def peak_bytes(self) -> int:
        status = Path(f"/proc/{self._child.pid}/status").read_text()
        return 1024 * int(status.partition("VmHWM:")[2].split()[0])

    def cpu_s(self) -> float:
        return (self._stat(14) + self._stat(15)) / os.sysconf("SC_CLK_TCK")

    def stop(self) -> None:
        self._child.terminate()
        try:
            self._child.wait(30)
        except subprocess.TimeoutExpired:
            self._child.kill()
            self._child.wait()

    def _stat(self, field: int) -> int:
        """Fields are numbered as in proc(5)."""
        return int(Path(f"/proc/{self._child.pid}/stat").read_text().rpartition(")")[2].split()[field - 3])


class Stage:
    """On leaving, it stops its processes and deletes its topics."""

    def __init__(self, bootstrap_servers: str, partitions: int = DEFAULT_PARTITIONS) -> None:
        self.connection = Connection(bootstrap_servers)
        self.partitions = partitions
        self._prefix = f"fairfill-bench-{uuid.uuid4().hex[:8]}."
        self.topics = Topics.named(self._prefix)
        self.group_id = f"{self._prefix}allocator"
        self._where = [bootstrap_servers, self._prefix, self.group_id]
        self._admin = self.connection.admin()
        self._running: list[Process] = []
        self._checked: dict[Place, int] = {}

    def __enter__(self) -> Self:
        create_missing(self._admin, self.topics, self.partitions)
        self._folder = Path(tempfile.mkdtemp(prefix=self._prefix))
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        shutil.rmtree(self._folder)
        # Quix Streams names its changelog after the group.
        ours = [name for name in self._admin.list_topics(timeout=30).topics if self._prefix in name]
        for deleted in self._admin.delete_topics(ours).values():
            deleted.result()

    def start_fairfill(self, *flags: str, instances: int = 1) -> list[Process]:
        """Returns once all are ready and each has its share of the partitions."""
        command = self.command_line("run", "--metrics-port", "0", *flags)
        started = [self._start([*command, "--instance-id", str(number)]) for number in range(instances)]
        ready = {"fairfill_assigned_partitions": self.partitions // instances, "fairfill_ready": 1}
        self.wait_until(
            lambda: all(each.metric(name) == value for each in started for name, value in ready.items()), 0.25
        )
        return started

    def start_console(self, port: int) -> Process:
        command = self.command_line("console", "--port", str(port))
        process = self._start(command)
        self.wait_until(lambda: process.has_said("The console is at"), 0.05)
        return process

    def command(self, *arguments: str) -> str:
        """Runs a command of fairfill's to its end, and gives what it printed."""
        command = self.command_line(*arguments)
        done = subprocess.run(command, env=_environment(), capture_output=True, text=True)
        if done.returncode:
            raise BenchmarkError(f"fairfill {arguments[0]} failed: {done.stderr}")
        return done.stdout

    def start_copy_loop(self) -> None:
        self._start([sys.executable, "-m", "benchmarks.copy_loop", *self._where])

    def start_quix(self) -> None:
        self._start([*peer_command("quix"), *self._where, str(self._folder / "state")])

    def stop(self, *some: Process) -> None:
        for process in some or self._running[::-1]:
            self._running.remove(process)
            process.stop()

    def finish(self) -> None:
        """Stops once the group has passed the last marker too, or commands would wait for it to be read."""
        inputs = [TopicPartition(name, n) for name in self.topics.inputs for n in range(self.partitions)]
        ends = {at: end for at, end in offsets(self._admin, inputs, "written").items() if end}
        self.wait_until(lambda: self._has_committed(ends), 0.1)
        self.stop()

    def encoded(self, event: Input) -> tuple[str, bytes, bytes]:
        """As `produce` takes it."""
        topic = self.topics.fills if isinstance(event, FillEvent) else self.topics.orders
        return topic, WIRE.encode(event), event.key.record_key()

    def drain(self, events: Sequence[Input]) -> Drained:
        """Times a backlog, from the commit that shows all of it at once until the group has committed it."""
        inputs = [TopicPartition(name, n) for name in self.topics.inputs for n in range(self.partitions)]
        before = offsets(self._admin, inputs, "written")
        loading = {"transactional.id": f"{self._prefix}load", "transaction.timeout.ms": 600_000}
        producer = self.connection.producer(loading | {"queue.buffering.max.messages": 0})
        producer.init_transactions()
        producer.begin_transaction()
        for event in events:
            producer.produce(*self.encoded(event))
        producer.flush()
        ends = {at: end for at, end in offsets(self._admin, inputs, "written").items() if end > before[at]}
        cpu_s, started = self._cpu_s(), time.perf_counter()
        producer.commit_transaction()
        self.wait_until(lambda: self._has_committed(ends))
        return Drained(len(events), time.perf_counter() - started, self._cpu_s() - cpu_s)

    def open_orders(self, events: Sequence[Input]) -> list[Input]:
        """Sees the opening orders through, and returns the rest. This also waits out start-up and the join.

        A fill read ahead of its order has no accounts to be split over, which would flatter any allocator.
        """
        self.drain([event for event in events if _opens(event)])
        return [event for event in events if not _opens(event)]

    def play(self, events: Sequence[Input]) -> Drained:
        return self.drain(self.open_orders(events))

    def check(self, events: Sequence[Input]) -> list[Booking]:
        """Of the bookings since the last check."""
        ranges = self.ranges(self.topics.bookings)
        unread = {place: (self._checked.get(place, start), end) for place, (start, end) in ranges.items()}
        self._checked = {place: end for place, (_, end) in ranges.items()}
        bookings = [WIRE.decode(each.value()) for each in read_ranges(self.connection, self.group_id, unread)]
        for record in self.records(self.topics.dead_letter):
            raise BenchmarkError(f"an event was refused: {WIRE.decode(record.value())[:2]}")
        check_bookings(events, bookings)
        return bookings

    def check_one_output_each(self, events: Sequence[Input]) -> None:
        if (outputs := sum(1 for _ in self.records(self.topics.allocations))) != len(events):
            raise BenchmarkError(f"{len(events):,} events gave {outputs:,} records")

    def records(self, topic: str) -> Iterable[Message]:
        return read_ranges(self.connection, self.group_id, self.ranges(topic))

    def ranges(self, topic: str) -> dict[Place, tuple[int, int]]:
        """Waits for the markers of the last transaction, which follow its commit."""
        partitions = [TopicPartition(topic, number) for number in range(self.partitions)]
        written = offsets(self._admin, partitions, "written")
        self.wait_until(lambda: _reaches(offsets(self._admin, partitions, "committed"), written))
        return committed_ranges(self._admin, {topic: self.partitions})

    def wait_until(self, condition: Callable[[], object], pause_s: float = 0.005) -> None:
        started = time.monotonic()
        while not condition():
            self.check_alive()
            if (waited_s := time.monotonic() - started) > _PATIENCE_S:
                raise BenchmarkError(f"a run did not end in {_PATIENCE_S} s")
            # Asking takes CPU from what is measured, so a long wait asks seldom.
            time.sleep(max(pause_s, waited_s / 300))

    def check_alive(self) -> None:
        for process in self._running:
            process.check_alive()

    def command_line(self, *arguments: str) -> list[str]:
        where = ["--bootstrap-servers", self.connection.bootstrap_servers, "--topic-prefix", self._prefix]
        return [sys.executable, "-m", "fairfill", *arguments, *where]

    def _start(self, command: Sequence[str]) -> Process:
        self._running.append(Process(command, self._folder / f"{len(self._running)}.log"))
        return self._running[-1]

    def _cpu_s(self) -> float:
        self.check_alive()
        return sum(process.cpu_s() for process in self._running)

    def _has_committed(self, ends: dict[Place, int]) -> bool:
        asked = self._admin.list_consumer_group_offsets([ConsumerGroupTopicPartitions(self.group_id)])
        committed = asked[self.group_id].result().topic_partitions
        return _reaches({(at.topic, at.partition): at.offset for at in committed}, ends)


def childrens_cpu_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _environment() -> dict[str, str]:
    """A stray setting must not change what is measured, or where it connects."""
    return {name: value for name, value in os.environ.items() if not name.startswith(("FAIRFILL", "Quix"))}


def _reaches(positions: dict[Place, int], ends: dict[Place, int]) -> bool:
    return all(positions.get(place, -1) >= end for place, end in ends.items())


def _opens(event: Input) -> bool:
    return isinstance(event, Order) and event.status == "OPEN"
