"""Writes statements to their topic."""

from collections.abc import Iterable

from fairfill.kafka.sending import Sender
from fairfill.kafka.topics import Cluster, create_like
from fairfill.schemas.statement import Statement


def publish(statements: Iterable[Statement], cluster: Cluster, topic: str) -> bool:
    """Returns once Kafka has them all, and says whether the topic had to be created."""
    wire = cluster.connection.wire()
    wire.register_view(Statement, topic)
    # Compaction keeps each client's last statement of each day, for as long as the topic lasts.
    config = {"cleanup.policy": "compact"}
    is_new = create_like(cluster.connection.admin(), topic, cluster.topics.bookings, config)
    sender = Sender(cluster.connection, cluster.topics, wire)
    for statement in statements:
        sender.send_bytes(topic, statement.record_key(), wire.encode_view(statement))
    sender.finish()
    return is_new
