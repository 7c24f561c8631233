"""A bookings topic on real Kafka, which a test writes to and disturbs as it likes."""

import json
from contextlib import closing

from confluent_kafka import TopicPartition
from confluent_kafka.admin import NewPartitions

from fairfill.client import Config
from fairfill.kafka.connection import Connection
from fairfill.kafka.offsets import committed_ranges
from fairfill.kafka.topics import ask_to_create, await_creation, partition_counts
from fairfill.schemas import json_codec
from fairfill.schemas.avro.wire import Wire
from fairfill.schemas.parts import in_parts
from tests.events import fill, order
from tests.files.desk import records, run
from tests.service import json_lines, wait_for


def booked(events):
    outputs = records(run("replay", "-", "--json", stdin=json_lines(events)))
    return [json_codec.read_event(output) for output in outputs if output["type"] == "booking"]


def life(product):
    """Gives a block's NEW, REPLACE and CANCEL."""
    key = {"product": product, "client": product.lower(), "trade_date": "2026-12-14"}
    return booked(
        [
            order({"a": 1, "b": 2, "c": 3}, currency="USD", **key),
            fill("x1", 6, "10.25", **key),
            fill("c1", 6, "10.5", kind="CORRECT", ref_exec_id="x1", **key),
            fill("b1", 6, 0, kind="BUST", ref_exec_id="x1", **key),
        ]
    )


def whole(*bookings):
    return [Wire().encode(booking) for booking in bookings]


def cut(booking):
    parts = whole(*in_parts(booking, part_bytes=200))
    assert len(parts) > 2
    return parts


def as_json(*bookings):
    return [json.loads(json_codec.encode(booking)) for booking in bookings]


class BookingsTopic:
    def __init__(self, bootstrap_servers, prefix):
        self.name = f"{prefix}bookings"
        self.config = Config(bootstrap_servers, topic_prefix=prefix)
        self.connection = Connection(bootstrap_servers, {"socket.timeout.ms": "20000"})
        self.admin = self.connection.admin()
        self._producer = None
        self._create()

    def _create(self):
        await_creation(self.admin, [self.name], ask_to_create(self.admin, {self.name: {}}, 2, -1))

    def write(self, values, partition=0, abort=False):
        """Writes one transaction, as the service would, and waits for its marker."""
        if self._producer is None:
            self._producer = self.connection.producer({"transactional.id": self.name})
            self._producer.init_transactions(60)
            self._producer.list_topics(self.name, timeout=60)
        end = self.end(partition) + len(values) + 1
        self._producer.begin_transaction()
        for value in values:
            self._producer.produce(self.name, value, partition=partition)
        assert self._producer.flush(60) == 0
        (self._producer.abort_transaction if abort else self._producer.commit_transaction)(60)
        wait_for(lambda: self.end(partition) >= end, "the marker")

    def end(self, partition=0):
        return committed_ranges(self.admin, {self.name: partition + 1}, "committed")[self.name, partition][1]

    def delete_before(self, offset, partition=0):
        [answer] = self.admin.delete_records([TopicPartition(self.name, partition, offset)]).values()
        answer.result()

    def add_partition(self):
        self.admin.create_partitions([NewPartitions(self.name, 3)])[self.name].result()
        wait_for(lambda: partition_counts(self.admin, [self.name]) == {self.name: 3}, "the new partition")
        self._producer = None

    def make_again(self):
        self.admin.delete_topics([self.name])[self.name].result()
        wait_for(lambda: not partition_counts(self.admin, [self.name]), "the topic to go")
        self._create()
        self._producer = None

    def committed(self, group_id, partition=0):
        with closing(self.connection.consumer(group_id)) as observer:
            return observer.committed([TopicPartition(self.name, partition)], 60)[0].offset
