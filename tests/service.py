"""The real commands as processes, on topics of their own. The `deployment` fixture makes one."""

import json
import os
import signal
import subprocess
import sys
import time
from dataclasses import replace
from functools import cached_property
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

from confluent_kafka import KafkaException, TopicPartition
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource, ResourceType
from prometheus_client.parser import text_string_to_metric_families

from fairfill.kafka.connection import Connection
from fairfill.kafka.offsets import committed_ranges
from fairfill.kafka.reading import read_ranges
from fairfill.kafka.topics import Topics, partition_counts, require
from fairfill.schemas import json_codec

FAIRFILL = (sys.executable, "-m", "fairfill")
_PATIENT = {"socket.timeout.ms": "20000"}  # the tests change topics, which a loaded broker is slow to do
_DIRECT = build_opener(ProxyHandler({}))


def wait_for(condition, what, timeout_s=90):
    """The condition's first true value."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return value


def json_lines(events):
    return "".join(json.dumps(event) + "\n" for event in events)


def replayed(events, *flags):
    done = subprocess.run(
        [*FAIRFILL, "replay", "-", "--json", *flags], input=json_lines(events), capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


class Instance:
    """One `fairfill run`."""

    def __init__(self, command, environment, log_path):
        self.log_path = log_path
        with log_path.open("w") as log:
            self.process = subprocess.Popen(command, env=environment, stdout=log, stderr=log)

    def logs(self, message=None):
        """Every line must be JSON. The last may be half written."""
        records = [json.loads(line) for line in self.log_path.read_text().split("\n")[:-1]]
        return [record for record in records if message in (None, record["message"])]

    def wait_for_log(self, message, count=1):
        return self.wait_until(lambda: self.logs(message)[count - 1 :], f"the log line {message!r}")[0]

    def wait_until(self, condition, what, timeout_s=90):
        def while_running():
            alive = self.process.poll() is None
            value = condition()
            assert value or alive, f"the service ended before {what}:\n{self.log_path.read_text()[-3000:]}"
            return value

        return wait_for(while_running, what, timeout_s)

    @cached_property
    def port(self):
        return self.wait_for_log("started")["metrics_port"]

    def get(self, path):
        try:
            with _DIRECT.open(f"http://127.0.0.1:{self.port}{path}", timeout=30) as response:
                return response.status, response.read().decode()
        except HTTPError as error:
            return error.code, error.read().decode()

    def metric(self, name, **labels):
        """The sum of the samples that have these labels."""
        lines = (line for line in self.get("/metrics")[1].splitlines(keepends=True) if line.startswith(name))
        return sum(
            sample.value
            for family in text_string_to_metric_families("".join(lines))
            for sample in family.samples
            if sample.name == name and labels.items() <= sample.labels.items()
        )

    def wait_until_ready(self):
        self.wait_until(lambda: self.get("/readyz")[0] == 200, "readiness")
        return self

    def stop(self):
        self.process.terminate()
        assert self.process.wait(60) == 0, self.log_path.read_text()[-3000:]

    def last_words(self, timeout_s=90):
        """The message with which it refuses to go on."""
        assert self.process.wait(timeout_s) == 2
        return self.logs()[-1]["message"]

    def kill(self):
        self.process.kill()
        self.process.wait()

    def freeze(self):
        self.process.send_signal(signal.SIGSTOP)

    def resume(self):
        self.process.send_signal(signal.SIGCONT)


class Deployment:
    """`environment` holds the settings of every command. The test's own clients use `connection`."""

    def __init__(self, bootstrap_servers, prefix, folder):
        self.environment = {"FAIRFILL_BOOTSTRAP_SERVERS": bootstrap_servers, "FAIRFILL_TOPIC_PREFIX": prefix}
        self.connection = Connection(bootstrap_servers)
        self.topics = Topics.named(prefix)
        self.group_id = f"{prefix}allocator"
        self.instances = []
        self._folder = folder
        self._admin = None
        self._observers = {}

    def __enter__(self):
        return self

    def __exit__(self, *_):
        while self._observers:
            self._observers.popitem()[1].close()
        for instance in self.instances:
            instance.kill()
            print(f"--- {instance.log_path.name}\n{instance.log_path.read_text()[-4000:]}")

    @property
    def admin(self):
        if self._admin is None:
            self._admin = replace(self.connection, properties=_PATIENT | self.connection.properties).admin()
        return self._admin

    def command(self, *arguments, stdin=None, check=True, timeout_s=120):
        done = subprocess.run(
            [*FAIRFILL, *map(str, arguments)],
            env=os.environ | self.environment,
            input=stdin,
            capture_output=True,
            text=True,
            timeout=timeout_s,
        )
        assert not check or done.returncode == 0, done.stderr
        return done

    def create_topics(self, partitions=2):
        self.command("topics", "--partitions", partitions)
        return self

    def has_topic(self, name):
        return bool(partition_counts(self.admin, [name]))

    def configure(self, topic, config):
        entries = [
            ConfigEntry(name, str(value), incremental_operation=AlterConfigOpType.SET)
            for name, value in config.items()
        ]
        resource = ConfigResource(ResourceType.TOPIC, topic, incremental_configs=entries)
        self.admin.incremental_alter_configs([resource])[resource].result()

    def start(self, *flags, instance_id="a", program=FAIRFILL, words=("run",)):
        command = [*program, *words, "--instance-id", instance_id, "--metrics-port", "0", *map(str, flags)]
        log_path = self._folder / f"{len(self.instances)}-{instance_id}.log"
        self.instances.append(Instance(command, os.environ | self.environment, log_path))
        return self.instances[-1]

    def send(self, events):
        self.command("send", "-", stdin=json_lines(events))

    def send_in_turn(self, *batches):
        """Orders and fills are on two topics, so only waiting makes the service take one before another."""
        for events in batches:
            self.send(events)
            self.wait_until_caught_up()

    def work_off(self, events, *flags):
        """Through an instance that is then stopped."""
        instance = self.start(*flags).wait_until_ready()
        self.send(events)
        self.wait_until_caught_up()
        instance.stop()
        return instance

    def tail(self, name):
        lines = self.command("tail", name, "--json", "--exit-at-end").stdout.splitlines()
        return [json.loads(line) for line in lines]

    def records(self, topic):
        """The committed Kafka messages."""
        ranges = committed_ranges(self.admin, require(self.admin, [topic]))
        return list(read_ranges(self.connection, self.group_id, ranges))

    def outputs(self, topic):
        """As `tail` gives them, without the cost of a process."""
        wire = self.connection.wire()
        return [json.loads(json_codec.encode(wire.decode(record.value()))) for record in self.records(topic)]

    def wait_until_caught_up(self, timeout_s=120):
        """Until the group has committed every input record, rerouted ones included."""
        for topics in (self.topics.orders, self.topics.fills), (self.topics.rerouted,):
            self.wait_until_read(topics, self.group_id, timeout_s)

    def wait_until_read(self, topics, group_id, timeout_s=120):
        ends = {
            (record.topic(), record.partition()): record.offset() + 1
            for topic in topics
            for record in self.records(topic)
        }
        wait_for(lambda: self.has_committed(ends, group_id), f"{group_id} to catch up", timeout_s)

    def has_committed(self, ends, group_id=None):
        """Asked of a consumer, since the admin client goes on asking a coordinator that has moved."""
        group_id = group_id or self.group_id
        if group_id not in self._observers:
            self._observers[group_id] = self.connection.consumer(group_id)
        partitions = [TopicPartition(*place) for place in ends]
        try:
            offsets = self._observers[group_id].committed(partitions, 5) if ends else []
        except KafkaException:
            self._observers.pop(group_id).close()  # It may have lost its brokers.
            return False
        committed = {(at.topic, at.partition): at.offset for at in offsets}
        return all(committed.get(place, -1) >= end for place, end in ends.items())
