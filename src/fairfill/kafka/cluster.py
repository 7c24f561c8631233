"""Where a deployment lives in Kafka."""

from typing import NamedTuple

from fairfill.kafka.connection import Connection
from fairfill.kafka.topics import Topics


class Cluster(NamedTuple):
    connection: Connection
    topics: Topics
    group_id: str
