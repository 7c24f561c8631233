"""Asks the cluster about the topics while the loop works, without holding it up.

Where the inputs end gives the lag, and shows that Kafka answers. A topic that is deleted, made again or given
more partitions causes no error in a running client, so the topics are compared with what they were at start.
"""

import time
from collections.abc import Collection, Iterator, Mapping
from concurrent.futures import Future
from threading import Lock
from typing import Any, NamedTuple

from confluent_kafka import KafkaError, KafkaException, TopicCollection, TopicPartition
from confluent_kafka.admin import AdminClient

from fairfill.consumer.changelog.records import ADDED_PARTITIONS, LOST_CHANGELOG
from fairfill.kafka.connection import SetupError
from fairfill.kafka.reading import ASK_S, Place, answered_offsets, ask_offsets, refresh_leaders
from fairfill.kafka.topics import Topics

_ENDS_EVERY_S, _TOPICS_EVERY_S = 1.0, 4.0


class Ends(NamedTuple):
    asked_s: float  # by the wall clock: all input written before then lies under `written`
    written: dict[Place, int]
    committed: dict[Place, int]  # lower where a producer's transaction is open


class TopicMonitor:
    def __init__(self, admin: AdminClient, topics: Topics, partitions: int) -> None:
        self._admin = admin
        self._topics = topics
        self._partitions = partitions
        self._owned: Collection[int] = ()
        self._topic_ids: dict[str, str] = {}
        self._ends = self._follow_ends()
        self._changes = self._follow_topics()
        self._lock = Lock()

    def ends(self, owned: Collection[int]) -> Ends | None:
        """An answer, if a whole one has come since the last call."""
        self._owned = owned
        return next(self._ends)

    def check_topics(self) -> None:
        """Any thread may call this one."""
        with self._lock:
            change = next(self._changes)
        if change:
            raise SetupError(change)

    def leaders_answer(self) -> bool:
        """Whether the cluster has replaced any broker that is gone. This one waits for the answer."""
        partitions = [
            TopicPartition(name, n) for name in self._topics.aligned for n in range(self._partitions)
        ]
        try:
            answered_offsets(self._admin, ask_offsets(self._admin, partitions, "written", ASK_S / 2))
        except KafkaException:
            return False
        return True

    def _follow_ends(self) -> Iterator[Ends | None]:
        while True:
            self._admin.poll(0)
            # A standby owns nothing, and still has to know whether it is cut off.
            inputs = [TopicPartition(topic, n) for topic in self._topics.inputs for n in self._owned or (0,)]
            asked_s = time.time()
            written = ask_offsets(self._admin, inputs, "written")
            committed = ask_offsets(self._admin, inputs, "committed")
            yield from _until_done(written)
            yield from _until_done(committed)
            try:
                yield Ends(asked_s, *(answered_offsets(self._admin, each) for each in (written, committed)))
            except KafkaException:
                yield None
            yield from _for(_ENDS_EVERY_S)

    def _follow_topics(self) -> Iterator[str | None]:
        seen_before: set[str] = set()
        while True:
            asked = self._admin.describe_topics(TopicCollection(list(self._topics)), request_timeout=ASK_S)
            yield from _until_done(asked)
            if all(answer.exception() for answer in asked.values()):
                refresh_leaders(self._admin, [self._topics.changelog])
            changes = [change for name, answer in asked.items() if (change := self._change(name, answer))]
            # One broker's word is not enough, since it may be behind the others.
            yield next((change for change in changes if change in seen_before), None)
            seen_before = set(changes)
            yield from _for(_TOPICS_EVERY_S)

    def _change(self, name: str, answer: "Future[Any]") -> str | None:
        advice = (
            LOST_CHANGELOG if name == self._topics.changelog else "run `fairfill topics`, and start again"
        )
        deleted = f"topic {name} was deleted while the service ran; {advice}"
        try:
            topic = answer.result()
        except KafkaException as fault:
            return deleted if fault.args[0].code() == KafkaError.UNKNOWN_TOPIC_OR_PART else None
        if name not in self._topics.aligned:
            return None
        if self._topic_ids.setdefault(name, str(topic.topic_id)) != str(topic.topic_id):
            return deleted
        if len(topic.partitions) > self._partitions:
            return f"partitions were added to the {self._partitions} of {name}; {ADDED_PARTITIONS}"
        return None


def _until_done(asked: Mapping[Any, "Future[Any]"]) -> Iterator[None]:
    while not all(answer.done() for answer in asked.values()):
        yield None


def _for(seconds: float) -> Iterator[None]:
    due = time.monotonic() + seconds
    while time.monotonic() < due:
        yield None
