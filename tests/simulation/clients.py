"""The parts of confluent-kafka that the service uses, over the model. Other threads may run at each call."""

from collections.abc import Callable
from concurrent.futures import Future
from random import Random
from threading import current_thread
from types import SimpleNamespace
from typing import NamedTuple

from confluent_kafka import IsolationLevel, KafkaError, KafkaException, TopicPartition
from confluent_kafka.admin import OffsetSpec

from fairfill.kafka.connection import Connection
from tests.simulation.kafka import MARKER, Kafka, Stored, Transaction, is_committed
from tests.simulation.scheduler import Process


class Host(NamedTuple):
    """The clients of one process share a host."""

    kafka: Kafka
    process: Process
    rng: Random
    strikes: Callable[[str], bool]  # It tells whether a fault happens now.

    def wait(self, seconds=None):
        self.process.scheduler.sleep(self.rng.choice((0, 0, 0.01, 0.1)) if seconds is None else seconds)

    def connection(self):
        host = self

        class Modelled(Connection):
            def consumer(self, group_id, overrides=None):
                return Consumer(host, overrides)

            def producer(self, overrides=None):
                return Producer(host, overrides["transactional.id"])

        return Modelled("model")


class Message:
    def __init__(self, place, offset, stored=MARKER, error=None):
        self.topic, self.partition, self.offset = lambda: place[0], lambda: place[1], lambda: offset
        self.key, self.value, self.headers = lambda: stored.key, lambda: stored.value, lambda: stored.headers
        self.error, self.timestamp = lambda: error, lambda: (0, 0)

    def __len__(self):
        return len(self.value() or b"")


def _refusal(code, **kind):
    return KafkaException(KafkaError(code, **kind))


class Producer:
    def __init__(self, host, transactional_id):
        self._host, self._kafka, self._id = host, host.kafka, transactional_id
        self._queue, self._transaction, self._answers = [], None, True

    def init_transactions(self, timeout):
        self._host.wait()
        self._kafka.fence(self._id, self)

    def begin_transaction(self):
        self._transaction = Transaction(self._host.process.scheduler.time())

    def produce(self, topic, value, key, partition, headers=None, on_delivery=None):
        headers = headers and [(name, v.encode() if isinstance(v, str) else v) for name, v in headers]
        stored = Stored(key, value, headers, self._transaction)
        self._queue.append(((topic, max(partition, 0)), stored, on_delivery))
        if self._host.rng.random() < 0.05:
            self.flush(0)

    def flush(self, timeout):
        """As in the real client, only a later call tells that the records were refused."""
        self._host.wait()
        queue, self._queue = self._queue, []
        for place, stored, on_delivery in queue if self._is_current() else ():
            offset = self._kafka.append(place, stored)
            if on_delivery:
                on_delivery(None, Message(place, offset))
        return 0

    def send_offsets_to_transaction(self, offsets, membership, timeout):
        """The service calls this on a thread of its own, which therefore must not wait for a turn."""
        consumer, generation = membership
        if not self._is_current():
            raise _refusal(KafkaError._FENCED, fatal=True)
        if self._kafka.members.get(consumer.name) is not consumer or generation != self._kafka.generation:
            raise _refusal(KafkaError.ILLEGAL_GENERATION, txn_requires_abort=True)
        if self._host.strikes("writes that fail"):
            raise _refusal(KafkaError.NOT_ENOUGH_REPLICAS, txn_requires_abort=True)
        self._transaction.offsets = {(at.topic, at.partition): (at.offset, at.metadata) for at in offsets}

    def commit_transaction(self, timeout):
        host = self._host
        host.wait()
        if self._answers and self._transaction.state != "committed":
            if not self._is_current():
                raise _refusal(KafkaError._FENCED, fatal=True)
            if host.strikes("commits that fail"):
                raise _refusal(KafkaError.INVALID_TXN_STATE, txn_requires_abort=True)
            self._answers = not host.strikes("commits that time out")
            if self._answers:
                self._kafka.settle(self._id, "committed")
                self._answers = not host.strikes("commits that succeed unseen")
        if not self._answers:
            host.wait(timeout)
            self._answers = host.rng.random() < 0.1
            raise _refusal(KafkaError._TIMED_OUT, retriable=True)
        host.wait()

    def purge(self, blocking):
        self._queue = []

    def poll(self, timeout):
        return 0

    def _is_current(self):
        """The first request of a transaction is what opens it."""
        if self._kafka.producers.get(self._id) is not self:
            return False
        self._kafka.open[self._id] = self._transaction
        return True


class Consumer:
    def __init__(self, host, settings):
        self.name = settings.get("group.instance.id")
        self._host, self._kafka = host, host.kafka
        self._committed_only = settings.get("isolation.level") != "read_uncommitted"
        self._positions, self._ends_told, self._thread = {}, {}, current_thread()
        self._topics, self._generation, self._heard_s = [], None, host.process.scheduler.time()

    def subscribe(self, topics, on_assign, on_revoke, on_lost):
        self._topics, self._on_assign, self._on_revoke, self._on_lost = topics, on_assign, on_revoke, on_lost
        self._kafka.join(self.name, self)

    def unsubscribe(self):
        self._host.wait()
        self._topics = []
        if self.memberid():
            self._kafka.expel(self.name)

    def heartbeat(self, now_s):
        """Returns when the group last heard from this member."""
        if not self._host.process.is_killed and self._host.process.frozen_until <= now_s:
            self._heard_s = now_s
        return self._heard_s

    def memberid(self):
        return self.name if self._kafka.members.get(self.name) is self else None

    def consumer_group_metadata(self):
        return self, self._generation

    def assign(self, partitions):
        self._positions = {(at.topic, at.partition): max(0, at.offset) for at in partitions}
        self._ends_told = {}

    def list_topics(self, topic, timeout):
        """A lifeline's brief question is answered at once, since no client of the model is ever cut off."""
        if timeout >= 1:
            self._host.wait()

    def position(self, partitions):
        return [_at(at, self._positions[at.topic, at.partition]) for at in partitions]

    def get_watermark_offsets(self, at, cached):
        return 0, self._kafka.end((at.topic, at.partition))

    def committed(self, partitions, timeout):
        # The real client lets one thread in at a time, so a callback that waited for a second would hang.
        assert current_thread() is self._thread, "two threads share a consumer"
        self._host.wait()
        pending = {place for transaction in self._kafka.open.values() for place in transaction.offsets}
        if any((at.topic, at.partition) in pending for at in partitions):
            self._host.wait(timeout)
            raise _refusal(KafkaError._TIMED_OUT)
        return [_at(at, *self._kafka.offsets.get((at.topic, at.partition), ())) for at in partitions]

    def poll(self, timeout):
        if not (timeout or self._topics or self._positions):
            return None  # The real client only serves its logs.
        return next(iter(self.consume(1, timeout)), None)

    def consume(self, most, timeout):
        # The floor keeps the number of steps small while the loop waits for another thread.
        self._host.wait(timeout and max(timeout, self._host.rng.choice((0.01, 0.2))))
        if self._topics:
            self._attend_to_group()
            if self._positions and self._host.strikes("offset resets"):
                return [Message(("", 0), 0, error=KafkaError(KafkaError._AUTO_OFFSET_RESET))]
        most, found = min(most, self._host.rng.randint(1, 40)), []
        for place in self._host.rng.sample(list(self._positions), len(self._positions)):
            end = self._kafka.end(place, self._committed_only)
            while len(found) < most and (offset := self._positions[place]) < end:
                self._positions[place], stored = offset + 1, self._kafka.logs[place][offset]
                if is_committed(stored) if self._committed_only else stored is not MARKER:
                    found.append(Message(place, offset, stored))
            if len(found) < most and self._ends_told.get(place) != self._positions[place] >= end:
                self._ends_told[place] = self._positions[place]
                found.append(Message(place, end, error=KafkaError(KafkaError._PARTITION_EOF)))
        return found

    def close(self):
        self._positions = None

    def _attend_to_group(self):
        kafka, owns = self._kafka, self._generation is not None
        if not self.memberid():
            self._generation, self._positions = None, {}
            if owns:
                self._on_lost(self, [])
            kafka.join(self.name, self)
        elif kafka.awaited is not None:
            if owns:
                self._on_revoke(self, [])
            self._generation, self._positions = None, {}
            kafka.has_joined(self.name)
        elif not owns:
            self._generation, share = kafka.generation, kafka.shares[self.name]
            self._on_assign(self, [TopicPartition(topic, n) for topic in self._topics for n in share])


def _at(partition, offset=-1001, metadata=""):
    return TopicPartition(partition.topic, partition.partition, offset, metadata)


class Admin:
    def __init__(self, kafka):
        self._kafka = kafka

    def list_offsets(self, specs, isolation_level, request_timeout):
        committed, first = isolation_level == IsolationLevel.READ_COMMITTED, OffsetSpec.earliest()
        return {
            at: _answer(offset=0 if spec is first else self._kafka.end((at.topic, at.partition), committed))
            for at, spec in specs.items()
        }

    def describe_topics(self, topics, request_timeout):
        partitions = range(self._kafka.partitions)
        return {name: _answer(topic_id=name, partitions=partitions) for name in topics.topic_names}

    def poll(self, timeout):
        return 0


def _answer(**fields):
    answer = Future()
    answer.set_result(SimpleNamespace(**fields))
    return answer
