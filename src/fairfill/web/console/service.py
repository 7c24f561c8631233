"""Asks whether the service runs and keeps up, which its stored state does not tell."""

import time
from typing import NamedTuple

from confluent_kafka import KafkaException

from fairfill.books.backlog import Backlog, find_backlog
from fairfill.kafka.offsets import ASK_S, result_of
from fairfill.kafka.topics import Cluster


class ServiceCheck(NamedTuple):
    checked_s: float
    backlog: Backlog | None = None
    is_stopped: bool = False
    fault: str | None = None  # This says why nothing is known.

    @property
    def unread(self) -> int:
        return sum(each.records for each in self.backlog.unread) if self.backlog else 0

    @property
    def unread_since_s(self) -> int | None:
        partitions = self.backlog.unread if self.backlog else ()
        return min((each.since_ms // 1000 for each in partitions if each.since_ms), default=None)


def check_service(cluster: Cluster) -> ServiceCheck:
    began_s = time.time()
    return ServiceCheck(began_s, find_backlog(cluster), _has_no_member(cluster))


def _has_no_member(cluster: Cluster) -> bool:
    """Says False where Kafka does not answer, since unread input then shows a stopped service."""
    admin = cluster.connection.admin()
    answers = admin.describe_consumer_groups([cluster.group_id], request_timeout=ASK_S)
    try:
        return not result_of(answers[cluster.group_id]).members
    except KafkaException:
        return False
