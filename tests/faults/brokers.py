"""What can happen to three brokers. Each fault returns once the cluster is whole again."""

import time
from concurrent.futures import ThreadPoolExecutor
from subprocess import TimeoutExpired

from confluent_kafka import ElectionType, KafkaException

from tests.service import wait_for


def leaders(admin):
    topics = admin.list_topics(timeout=30).topics
    return {
        (name, number): at.leader for name, topic in topics.items() for number, at in topic.partitions.items()
    }


def wait_until_in_sync(cluster, admin):
    def in_sync():
        time.sleep(0.3)
        try:
            found = admin.list_topics(timeout=3)
        except KafkaException:
            return False
        sizes = {len(at.isrs) for topic in found.topics.values() for at in topic.partitions.values()}
        return sizes | {len(found.brokers)} == {len(cluster.nodes)}

    wait_for(in_sync, "every replica to be in sync", timeout_s=180)


def wait_until_replaced(admin, node):
    def replaced():
        time.sleep(0.3)
        try:
            return node not in admin.list_topics(timeout=3).brokers
        except KafkaException:
            return False

    wait_for(replaced, f"the cluster to drop broker {node}")


def strike(cluster, admin, fault, node, down_s=0.0):
    """`fault` is restart, kill or freeze. The broker stays down for `down_s` once it has been dropped."""
    broker = cluster.nodes[node]
    end, mend = {
        "restart": (broker.stop, broker.start),
        "kill": (broker.kill, broker.start),
        "freeze": (broker.freeze, broker.resume),
    }[fault]
    end()
    try:
        wait_until_replaced(admin, node)
        time.sleep(down_s)
    finally:
        mend()
    wait_until_in_sync(cluster, admin)


def restart_all(cluster, admin, down_s=0.0):
    """Stops every broker cleanly at once. Returns how many hung for want of a quorum, and were killed."""

    def hangs(broker):
        try:
            broker.stop()
        except TimeoutExpired:
            broker.kill()
            return True
        return False

    nodes = cluster.nodes.values()
    with ThreadPoolExecutor(len(nodes)) as pool:
        killed = sum(pool.map(hangs, nodes))
    time.sleep(down_s)
    for broker in nodes:
        broker.launch()
    for broker in nodes:
        broker.wait_until_ready()
    wait_until_in_sync(cluster, admin)
    return killed


def elect_preferred_leaders(admin):
    """As Kafka does by itself within minutes of a restart. Returns how many partitions moved."""

    def elected():
        try:
            # With no timeout of its own, since the client's binding fails on any keyword here.
            return [admin.elect_leaders(ElectionType.PREFERRED).result()]
        except KafkaException:
            return None

    [results] = wait_for(elected, "the election")
    return sum(error is None for error in results.values())
