"""librdkafka's mock cluster, inside this process. It serves the demo, and proves nothing about delivery."""

from collections.abc import Iterator
from contextlib import contextmanager

from confluent_kafka.admin import AdminClient

from fairfill.kafka.connection import CLIENT_LOG, Connection
from fairfill.kafka.topics import Topics


@contextmanager
def embedded_cluster(topics: Topics) -> Iterator[tuple[Connection, AdminClient, int]]:
    """Yields the way to it, the client that it lives in, and its topics' partition count."""
    host = AdminClient({"test.mock.num.brokers": 1, "allow.auto.create.topics": True}, logger=CLIENT_LOG)
    [broker] = host.list_topics(timeout=10).brokers.values()
    # It has no CreateTopics, but makes any topic that it is asked about.
    [partitions] = {len(host.list_topics(name, timeout=10).topics[name].partitions) for name in topics}

    class Embedded(Connection):
        def admin(self) -> AdminClient:
            """A new client would wait seconds for the controller, which this cluster lacks."""
            return host

    # It holds an empty fetch for all of the wait, even when a record comes.
    yield Embedded(f"{broker.host}:{broker.port}", {"fetch.wait.max.ms": "10"}), host, partitions
