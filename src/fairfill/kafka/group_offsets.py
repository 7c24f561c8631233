"""Waits until the service's group has worked through all the input that is in Kafka now."""

from collections.abc import Sequence
from contextlib import closing
from threading import Event, Timer

from confluent_kafka import Consumer, KafkaError, KafkaException, TopicPartition
from confluent_kafka.admin import AdminClient

from fairfill.kafka.cluster import Cluster
from fairfill.kafka.reading import ASK_S, Place, answered_offsets, ask_offsets
from fairfill.kafka.topics import require

_ASK_EVERY_S = 0.25
_FORBIDDEN = (KafkaError.TOPIC_AUTHORIZATION_FAILED, KafkaError.GROUP_AUTHORIZATION_FAILED)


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
    """Waits out any outage. False if told to give up first.

    It looks at every partition, and not only at one instance's, since any of them may hold a record that
    has yet to be forwarded to its block. For the same reason the rerouted topic comes last.
    """
    topics = cluster.topics
    # The admin client would go on asking a coordinator that has moved. A reader of committed records would
    # wait for a pause between transactions; this one is told the offsets of the last that was committed.
    observer = cluster.connection.consumer(cluster.group_id, {"isolation.level": "read_uncommitted"})
    with closing(observer):
        for names in (topics.orders, topics.fills), (topics.rerouted,):
            places = [(name, number) for name in names for number in range(partitions)]
            if not _wait_for_ends(admin, observer, places, give_up):
                return False
    return True


def _wait_for_ends(admin: AdminClient, observer: Consumer, places: Sequence[Place], give_up: Event) -> bool:
    partitions = [TopicPartition(*place) for place in places]
    ends: dict[Place, int] = {}
    while not give_up.is_set():
        observer.poll(0)
        try:
            # Records behind a producer's open transaction count, though they cannot be read yet.
            ends = ends or answered_offsets(admin, ask_offsets(admin, partitions, "written"))
            starts = answered_offsets(admin, ask_offsets(admin, partitions, "first"))
            read = {(at.topic, at.partition): at.offset for at in observer.committed(partitions, ASK_S)}
            if all(max(starts[place], read[place]) >= ends[place] for place in places):
                return True
        except KafkaException as fault:
            if fault.args[0].code() in _FORBIDDEN:
                raise
        give_up.wait(_ASK_EVERY_S)
    return False
