"""Keeps an instance in its consumer group, and fetches the input records of its partitions.

An instance is a static member, known to the group by its instance id. When it comes back from a crash, or
from the loss of the group's coordinator, it takes its own place and partitions again, and nobody waits for
its old session to end.
"""

import logging
import re
import zlib
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import closing, suppress
from typing import Any, Literal, NamedTuple

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from fairfill.kafka.clock import SYSTEM_CLOCK, Clock
from fairfill.kafka.connection import FORBIDDEN, GRANT_ACLS, LEAN_READER, Connection, SetupError
from fairfill.kafka.lifeline import Lifeline
from fairfill.kafka.offsets import Place

log = logging.getLogger("fairfill")

_BACKLOG_RECORDS = 25_000
_LEAVE_S = 5.0
_JOIN_S = 30.0
_FENCINGS = 3
_FENCINGS_WITHIN_S = 120.0


class Rebalance(NamedTuple):
    event: Literal["assigned", "revoked", "lost"]
    places: frozenset[Place] = frozenset()
    membership: Any = None


class OffsetGone(Exception):
    """The next input record is no longer in its topic."""


class Member:
    """A poll either reports rebalances or adds to the backlog. Nothing is fetched until the owner says so."""

    consumer: Consumer

    def __init__(
        self,
        connection: Connection,
        group_id: str,
        inputs: tuple[str, ...],
        instance_id: str,
        clock: Clock = SYSTEM_CLOCK,
    ) -> None:
        # The backlog has the ends of partitions too, since they alone tell that trailing markers are passed.
        self.backlog: deque[Message] = deque()
        self.is_fetching = False
        self._connection = connection
        self._group_id = group_id
        self._inputs = inputs
        self._instance_id = instance_id
        self._clock = clock
        self._lifeline = Lifeline(connection.scout, "group", clock)
        self._rebalances: list[Rebalance] = []
        self._is_assigned = False  # The last that the owner was told of is an assignment.
        self._fenced_at: deque[float] = deque(maxlen=_FENCINGS)

    def join(self, before_revocation: Callable[[], None] = lambda: None) -> None:
        """Joins the group. The callback runs inside a poll, while the partitions are still this member's."""
        self._before_revocation = before_revocation
        self._join_by = self._clock.monotonic() + _JOIN_S
        self.consumer = self._subscribed_consumer()

    def poll(self, wait_s: float) -> list[Rebalance]:
        self._connection.check_login()
        records = self._fetch(wait_s)
        if self._is_dead(records):
            self._join_again()
            records = []
        rebalances, self._rebalances = self._rebalances, []
        if rebalances:
            self._is_assigned = rebalances[-1].event == "assigned"
            self._join_by = self._clock.monotonic() + _JOIN_S
            # Whoever owns these next reads them again from the committed offsets.
            self.backlog.clear()
            return rebalances
        for record in records:
            if (error := record.error()) and error.code() != KafkaError._PARTITION_EOF:
                self._on_error(error)
            else:
                self.backlog.append(record)
        return []

    def fetch_from(self, positions: Mapping[Place, int]) -> None:
        self.consumer.assign([TopicPartition(*place, offset) for place, offset in positions.items()])
        self.is_fetching = True

    def stop_fetching(self) -> None:
        """Stays in the group and fetches nothing. Unlike a pause, this leaves no stale position behind."""
        self.consumer.assign([])
        self.backlog.clear()
        self.is_fetching = False

    def leave(self) -> None:
        """Leaves the group at once. Closing alone would keep the partitions until the session ended."""
        with closing(self.consumer), suppress(KafkaException):
            self.consumer.unsubscribe()
            deadline = self._clock.monotonic() + _LEAVE_S
            while self.consumer.memberid() and self._clock.monotonic() < deadline:
                self.consumer.poll(0.02)

    def _fetch(self, wait_s: float) -> list[Message]:
        # consume() would wait all of its timeout for a full batch; poll() returns with the first record.
        first = self.consumer.poll(0 if self.backlog else wait_s)
        if first is None:
            return []
        # The backlog is refilled only when empty, so that the client's own limit in bytes bounds it too.
        if self.backlog:
            return [first]
        return [first, *self.consumer.consume(_BACKLOG_RECORDS, 0)]

    def _is_dead(self, records: list[Message]) -> bool:
        errors = [error for record in records if (error := record.error())]
        if any(map(_is_fencing, errors)):
            self._note_fencing()
            return True
        if len(errors) < len(records):
            self._lifeline.note_life()
        elif self._lifeline.is_lost(self.consumer, self._inputs[0]):
            return True
        if self._is_assigned or self._rebalances:
            return False
        if self._lifeline.is_cut_off:
            # An outage does not count as a wait for the group, since a new client would fare no better.
            self._join_by = self._clock.monotonic() + _JOIN_S
        elif self._clock.monotonic() > self._join_by:
            log.warning("joining the group again", extra={"cause": f"no assignment in {_JOIN_S:.0f} s"})
            return True
        return False

    def _subscribed_consumer(self) -> Consumer:
        # The group would hand back the old assignment even for other topics, so they are part of the name.
        checksum = zlib.crc32(repr((self._instance_id, self._inputs)).encode())
        name = f"{re.sub(r'[^A-Za-z0-9._-]', '_', self._instance_id)[:200]}-{checksum:08x}"
        consumer = self._connection.consumer(self._group_id, {**LEAN_READER, "group.instance.id": name})
        # Without its own callback, a loss would be reported as a revocation.
        consumer.subscribe(
            list(self._inputs),
            on_assign=self._on_assign,
            on_revoke=self._on_revoke,
            on_lost=lambda *_: self._rebalances.append(Rebalance("lost")),
        )
        return consumer

    def _note_fencing(self) -> None:
        """A member that is fenced again and again while in good standing shares its id with another."""
        # One whose session has lapsed has no member id, and its own next heartbeat gets it fenced.
        if self.consumer.memberid():
            self._fenced_at.append(self._clock.monotonic())
        if len(self._fenced_at) < _FENCINGS:
            return
        if self._clock.monotonic() - self._fenced_at[0] < _FENCINGS_WITHIN_S:
            raise SetupError(f"another instance runs as {self._instance_id}; give each its own --instance-id")

    def _join_again(self) -> None:
        self.consumer.close()
        # A member that was only waiting for its assignment had nothing to lose.
        self._rebalances = [Rebalance("lost")] if self._is_assigned else []
        self._join_by = self._clock.monotonic() + _JOIN_S
        self.consumer = self._subscribed_consumer()

    def _on_assign(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        consumer.assign([])  # Nothing is fetched until the owner knows where to start.
        places = frozenset((partition.topic, partition.partition) for partition in partitions)
        self._rebalances.append(Rebalance("assigned", places, consumer.consumer_group_metadata()))

    def _on_revoke(self, *_: object) -> None:
        self._rebalances.append(Rebalance("revoked"))
        self._before_revocation()

    def _on_error(self, error: KafkaError) -> None:
        if error.code() == KafkaError._AUTO_OFFSET_RESET:
            raise OffsetGone(error.str())
        if error.code() in FORBIDDEN:
            raise SetupError(f"{error.str()}; {GRANT_ACLS}")
        if error.code() == KafkaError.INVALID_SESSION_TIMEOUT:
            raise SetupError(
                f"{error.str()}; set the Kafka property session.timeout.ms within the broker's range"
            )
        if error.fatal():
            raise SetupError(f"the Kafka consumer failed: {error.str()}")
        log.warning("cannot read input", extra={"cause": error.str()})


def _is_fencing(error: KafkaError) -> bool:
    return (
        error.code() in (KafkaError._FATAL, KafkaError.FENCED_INSTANCE_ID) and "fenced" in error.str().lower()
    )
