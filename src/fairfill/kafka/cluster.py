"""A deployment is found in Kafka by its brokers, its topics and its consumer group."""

from typing import NamedTuple

from fairfill.kafka.connection import Connection
from fairfill.kafka.topics import Topics


class Cluster(NamedTuple):
    connection: Connection
    topics: Topics
    group_id: str
