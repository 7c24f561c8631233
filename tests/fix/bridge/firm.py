"""What the tests of the bridge on a real broker share."""

import signal
import sys
from datetime import date, timedelta
from functools import cache
from pathlib import Path

from confluent_kafka import ConsumerGroupTopicPartitions, TopicPartition
from confluent_kafka.admin import NewTopic

from fairfill.schemas import json_codec
from tests.events import fill, order
from tests.fix.broker import Instruction, report
from tests.service import FAIRFILL, replayed, wait_for

TODAY, TOMORROW = (f"{date.today() + timedelta(days):%Y%m%d}" for days in (0, 1))
DOOMED = sys.executable, str(Path(__file__).with_name("doomed.py"))


class Firm:
    """A deployment, and the FIX engine on the far side of its bridge."""

    def __init__(self, deployment, prefix):
        self.deployment, self.fix_in, self.fix_out = deployment, f"{prefix}fix-in", f"{prefix}fix-out"
        deployment.environment |= {"FAIRFILL_FIX_SENDER": "NORTH", "FAIRFILL_FIX_TARGET": "BROKER"}
        self.group_id = f"{deployment.group_id}.fix"
        self.create(self.fix_in, 3)
        self._producer = deployment.connection.producer()

    def create(self, topic, partitions):
        self.deployment.admin.create_topics([NewTopic(topic, partitions, 1)])[topic].result()
        wait_for(lambda: self.deployment.has_topic(topic), "the topic")

    def bridge(self, *flags, program=FAIRFILL, instance_id="bridge"):
        return self.deployment.start(
            *flags, instance_id=instance_id, program=program, words=("fix", "bridge")
        )

    def crash(self, moment, topic):
        doomed = self.bridge("--client", "north", program=(*DOOMED, moment, topic))
        assert doomed.process.wait(90) == -signal.SIGKILL

    def receive(self, *values, topic=None, partition=0):
        for value in values:
            self._producer.produce(topic or self.fix_in, value, b"BROKER", partition)
        assert self._producer.flush(30) == 0

    def instructions(self):
        return [Instruction(record.value()) for record in self.deployment.records(self.fix_out)]

    def book(self, *names, partition=0):
        """Each booking is of a product of its own."""
        encode = self.deployment.connection.wire().encode
        values = [encode(booking(name)) for name in names]
        self.receive(*values, topic=self.deployment.topics.bookings, partition=partition)

    def expire(self, topic, partition, before=-1):
        """Deletes records as Kafka's retention would, by default all of the partition's."""
        for answer in self.deployment.admin.delete_records(
            [TopicPartition(topic, partition, before)]
        ).values():
            answer.result()

    def lose_offsets(self):
        delete = self.deployment.admin.delete_consumer_groups
        wait_for(lambda: not delete([self.group_id])[self.group_id].exception(), "the group to be empty")

    def move_offset(self, offset):
        moved = [TopicPartition(self.deployment.topics.bookings, 0, offset)]
        request = ConsumerGroupTopicPartitions(self.group_id, moved)
        self.deployment.admin.alter_consumer_group_offsets([request])[self.group_id].result()


@cache
def _any_booking():
    return json_codec.read_event(replayed([order({"a": 1, "b": 1}), fill("x1", 2, 10)])[-1])


def booking(name, **key):
    like = _any_booking()
    return like._replace(booking_id=name, key=like.key._replace(product=name, **key))


def execution(changes, day=TODAY, more=""):
    return report(f"55=ESZ6|15=USD|12=0.01|13=1|{changes}", more, day=day)
