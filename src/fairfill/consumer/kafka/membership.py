"""Membership of the consumer group, and the input records that it yields."""

import logging
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from confluent_kafka import Consumer, KafkaError, Message, TopicPartition

from fairfill.consumer.kafka.connection import Connection, SetupError
from fairfill.consumer.kafka.reading import LEAN_READER, Place

log = logging.getLogger("fairfill")

_BACKLOG_RECORDS = 25_000
_FORBIDDEN = (KafkaError.TOPIC_AUTHORIZATION_FAILED, KafkaError.GROUP_AUTHORIZATION_FAILED)


class Rebalance(NamedTuple):
    event: str  # assigned, revoked or lost
    places: frozenset[Place]
    membership: Any = None


class OffsetGone(Exception):
    """The next input record is no longer in its topic."""


class Member:
    """Callbacks only take note. The service commits before each poll, so a rebalance finds no work open."""

    def __init__(self, connection: Connection, group_id: str, inputs: tuple[str, ...]) -> None:
        self.consumer = connection.consumer(group_id, LEAN_READER)
        # Records, and the ends of partitions, which alone tell that trailing markers are passed.
        self.backlog: deque[Message] = deque()
        self.started = False
        self._rebalances: list[Rebalance] = []
        # Without its own callback, a loss would be reported as a revocation.
        self.consumer.subscribe(
            list(inputs),
            on_assign=self._on_assign,
            on_revoke=self._note("revoked"),
            on_lost=self._note("lost"),
        )

    def poll(self, wait_s: float) -> list[Rebalance]:
        # consume() would wait all of its timeout for a full batch; poll() returns with the first record.
        first = self.consumer.poll(0 if self.backlog else wait_s)
        records = [] if first is None else [first]
        # Refilled only when empty, so that the client's own limit in bytes bounds the backlog too.
        if records and not self.backlog:
            records += self.consumer.consume(_BACKLOG_RECORDS, 0)
        rebalances, self._rebalances = self._rebalances, []
        if rebalances:
            # Whoever owns these next reads them again from the committed offsets.
            self.backlog.clear()
            return rebalances
        for record in records:
            if (error := record.error()) and error.code() != KafkaError._PARTITION_EOF:
                self._on_error(error)
            else:
                self.backlog.append(record)
        return []

    def start(self, positions: Mapping[Place, int]) -> None:
        self.consumer.assign([TopicPartition(*place, offset) for place, offset in positions.items()])
        self.started = True

    def hold(self) -> None:
        """Stays in the group and fetches nothing. Unlike a pause, this leaves no stale position behind."""
        self.consumer.assign([])
        self.backlog.clear()
        self.started = False

    def _on_assign(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        consumer.assign([])  # until the state is restored
        places = frozenset((partition.topic, partition.partition) for partition in partitions)
        self._rebalances.append(Rebalance("assigned", places, consumer.consumer_group_metadata()))

    def _note(self, event: str) -> Callable[[Consumer, list[TopicPartition]], None]:
        return lambda *_: self._rebalances.append(Rebalance(event, frozenset()))

    def _on_error(self, error: KafkaError) -> None:
        if error.code() == KafkaError._AUTO_OFFSET_RESET:
            raise OffsetGone(error.str())
        if error.code() in _FORBIDDEN:
            raise SetupError(f"{error.str()}; grant the ACLs listed in docs/operations.md")
        if error.code() == KafkaError.INVALID_SESSION_TIMEOUT:
            raise SetupError(
                f"{error.str()}; set the Kafka property session.timeout.ms within the broker's range"
            )
        if error.fatal():
            raise SetupError(f"the Kafka consumer failed: {error.str()}")
        log.warning("cannot read input", extra={"cause": error.str()})
