"""Waits until the FIX bridge and the service have worked through all the input that is in Kafka now."""

import logging
import time
from collections.abc import Callable, Mapping
from contextlib import closing
from functools import cache
from threading import Event, Timer
from typing import NamedTuple

from confluent_kafka import Consumer, KafkaError, KafkaException
from confluent_kafka.admin import AdminClient

from fairfill.kafka.connection import FORBIDDEN, GRANT_ACLS, describe
from fairfill.kafka.lifeline import Lifeline
from fairfill.kafka.offsets import ASK_S, OffsetQuery, Place, all_partitions, group_offsets
from fairfill.kafka.topics import Cluster, require

log = logging.getLogger("fairfill")

_ASK_EVERY_S = 0.25
_TELL_AFTER_S, _TELL_EVERY_S = 3.0, 60.0


class Unread(NamedTuple):
    """This says who is waited for, and why."""

    reader: str
    detail: str


def is_read_within(cluster: Cluster, timeout_s: float) -> bool:
    return unread_after(cluster, timeout_s, lambda _: None) is None


def unread_after(cluster: Cluster, timeout_s: float, tell: Callable[[Unread], None]) -> Unread | None:
    """Waits for the input to be read, and returns what is still unread if the time runs out."""
    admin, give_up = cluster.connection.admin(), Event()
    partitions = min(require(admin, cluster.topics.inputs).values())
    timer = Timer(timeout_s, give_up.set)
    timer.start()
    try:
        return _Wait(cluster, admin, give_up, tell).for_input(partitions)
    finally:
        timer.cancel()


def wait_until_read(cluster: Cluster, admin: AdminClient, partitions: int, give_up: Event) -> bool:
    """Returns True once the input is read, however long an outage lasts, or False if told to give up."""
    return _Wait(cluster, admin, give_up, _log_waiting).for_input(partitions) is None


def _log_waiting(unread: Unread) -> None:
    log.warning(f"the cut-off waits for {unread.reader}", extra={"cause": unread.detail})


@cache
def _log_once(level: int, message: str) -> None:
    log.log(level, message)


class _Lag:
    """Counts what a group has yet to read of some topics, up to where they ended when it first looked."""

    def __init__(self, admin: AdminClient, counts: Mapping[str, int]) -> None:
        self._admin = admin
        self._partitions = all_partitions(counts)
        self._ends: dict[Place, int] = {}

    def offsets(self, observer: Consumer) -> int:
        # Records behind a producer's open transaction count, though they cannot be read yet.
        self._ends = self._ends or OffsetQuery(self._admin, self._partitions, "written").result()
        starts = OffsetQuery(self._admin, self._partitions, "first").result()
        read = group_offsets(observer, self._partitions)
        return sum(max(0, end - max(starts[place], read[place].offset)) for place, end in self._ends.items())


class _BridgeLag:
    """Counts what waits on fix-in, which is nothing if there is no such topic."""

    def __init__(self, admin: AdminClient, fix_in: str) -> None:
        self._admin = admin
        self._fix_in = fix_in
        self._lag: _Lag | None = None

    def offsets(self, observer: Consumer) -> int:
        if self._lag is None:
            topic = observer.list_topics(self._fix_in, timeout=ASK_S).topics[self._fix_in]
            if topic.error and topic.error.code() == KafkaError.UNKNOWN_TOPIC_OR_PART:
                _log_once(logging.INFO, f"there is no topic {self._fix_in}, so no FIX bridge is waited for")
                return 0
            if topic.error:
                raise KafkaException(topic.error)
            self._lag = _Lag(self._admin, {self._fix_in: len(topic.partitions)})
        return self._lag.offsets(observer)


class _Wait:
    """A wait that lasts is told of, at first soon and then seldom."""

    def __init__(
        self, cluster: Cluster, admin: AdminClient, give_up: Event, tell: Callable[[Unread], None]
    ) -> None:
        self._cluster = cluster
        self._admin = admin
        self._give_up = give_up
        self._tell = tell

    def for_input(self, partitions: int) -> Unread | None:
        """Returns None once all is read, or else what was unread when it was told to give up.

        It takes the topics in the order that a fill passes through them. It looks at every partition, and not
        only at one instance's, since any of them may have a record that has yet to be forwarded to its block.
        """
        if unread := self._for_bridge():
            return unread
        topics = self._cluster.topics
        for names in (topics.orders, topics.fills), (topics.rerouted,):
            lag = _Lag(self._admin, dict.fromkeys(names, partitions))
            if unread := self._for("the service", self._cluster.group_id, names, lag.offsets):
                return unread
        return None

    def _for_bridge(self) -> Unread | None:
        fix_in, group_id = self._cluster.fix_in, self._cluster.bridge_group_id
        if fix_in is None:
            return None
        try:
            return self._for("the FIX bridge", group_id, (fix_in,), _BridgeLag(self._admin, fix_in).offsets)
        except KafkaException:
            # The ACLs of earlier releases allow neither question.
            message = (
                f"Kafka does not show the topic {fix_in} or the group {group_id}, so fills that wait for "
                f"a FIX bridge are not waited for; if you run one, {GRANT_ACLS}"
            )
            _log_once(logging.WARNING, message)
            return None

    def _for(
        self, reader: str, group_id: str, topics: tuple[str, ...], count: Callable[[Consumer], int]
    ) -> Unread | None:
        """Raises KafkaException only where an ACL is missing."""
        unread = Unread(reader, "Kafka has not been asked yet")
        tell_at = time.monotonic() + _TELL_AFTER_S
        with closing(_Observer(self._cluster, group_id)) as observer:
            while not self._give_up.is_set():
                try:
                    if not (offsets := observer.ask(count)):
                        return None
                    detail = f"the group {group_id} is {offsets:,} behind on {' and '.join(topics)}"
                except KafkaException as fault:
                    if fault.args[0].code() in FORBIDDEN:
                        raise
                    detail = f"Kafka does not say how far the group {group_id} has read: {describe(fault)}"
                unread = Unread(reader, detail)
                if time.monotonic() >= tell_at:
                    self._tell(unread)
                    tell_at = time.monotonic() + _TELL_EVERY_S
                self._give_up.wait(_ASK_EVERY_S)
        return unread


class _Observer:
    """Asks about a group from outside it."""

    def __init__(self, cluster: Cluster, group_id: str) -> None:
        self._cluster = cluster
        self._group_id = group_id
        self._lifeline = Lifeline(cluster.connection.scout, "observer")
        self._consumer = self._new_consumer()

    def ask(self, question: Callable[[Consumer], int]) -> int:
        if self._lifeline.is_lost(self._consumer, self._cluster.topics.orders):
            self._consumer.close()
            self._consumer = self._new_consumer()
        # A group that is forbidden shows only here. The question itself would just time out.
        while (event := self._consumer.poll(0)) is not None:
            if (error := event.error()) and error.code() in FORBIDDEN:
                raise KafkaException(error)
        answer = question(self._consumer)
        self._lifeline.note_life()
        return answer

    def close(self) -> None:
        self._consumer.close()

    def _new_consumer(self) -> Consumer:
        # A reader of committed records would wait for a pause between transactions. This one is told the
        # offsets of the last transaction that was committed.
        return self._cluster.connection.consumer(self._group_id, {"isolation.level": "read_uncommitted"})
