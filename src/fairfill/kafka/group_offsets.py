"""Waits until the service's group has worked through all the input that is in Kafka now."""

from contextlib import closing
from threading import Event, Timer

from confluent_kafka import Consumer, KafkaException, TopicPartition
from confluent_kafka.admin import AdminClient

from fairfill.kafka.connection import FORBIDDEN
from fairfill.kafka.offsets import OffsetQuery, Place, group_offsets, partitions_of
from fairfill.kafka.topics import Cluster, require

_ASK_EVERY_S = 0.25


def is_read_within(cluster: Cluster, timeout_s: float) -> bool:
    admin, give_up = cluster.connection.admin(), Event()
    partitions = min(require(admin, cluster.topics.inputs).values())
    timer = Timer(timeout_s, give_up.set)
    timer.start()
    try:
        return wait_until_read(cluster, admin, partitions, give_up)
    finally:
        timer.cancel()


def wait_until_read(cluster: Cluster, admin: AdminClient, partitions: int, give_up: Event) -> bool:
    """Returns True once the input has been read, however long an outage lasts, or False if told to give up.

    It looks at every partition, and not only at one instance's, since any of them may have a record that
    has yet to be forwarded to its block. For the same reason the rerouted topic comes last.
    """
    topics = cluster.topics
    # A reader of committed records would wait for a pause between transactions. This one is told the offsets
    # of the last transaction that was committed.
    observer = cluster.connection.consumer(cluster.group_id, {"isolation.level": "read_uncommitted"})
    with closing(observer):
        for names in (topics.orders, topics.fills), (topics.rerouted,):
            if not _wait_for_ends(admin, observer, partitions_of(names, range(partitions)), give_up):
                return False
    return True


def _wait_for_ends(
    admin: AdminClient, observer: Consumer, partitions: list[TopicPartition], give_up: Event
) -> bool:
    ends: dict[Place, int] = {}
    while not give_up.is_set():
        observer.poll(0)
        try:
            # Records behind a producer's open transaction count, though they cannot be read yet.
            ends = ends or OffsetQuery(admin, partitions, "written").result()
            starts = OffsetQuery(admin, partitions, "first").result()
            read = group_offsets(observer, partitions)
            if all(max(starts[place], read[place].offset) >= end for place, end in ends.items()):
                return True
        except KafkaException as fault:
            if fault.args[0].code() in FORBIDDEN:
                raise
        give_up.wait(_ASK_EVERY_S)
    return False
