"""Asks the cluster about the topics while the loop works, without making it wait.

Where the inputs end gives the lag, and shows that Kafka answers. A topic that is deleted, made again or given
more partitions causes no error in a running client, so the topics are compared with what they were at start.
"""

from collections.abc import Collection, Iterator
from concurrent.futures import Future
from threading import Lock
from typing import Any

from confluent_kafka import KafkaError, KafkaException, TopicCollection, TopicPartition
from confluent_kafka.admin import AdminClient

from fairfill.kafka.clock import Clock
from fairfill.kafka.connection import SetupError
from fairfill.kafka.offsets import (
    ASK_S,
    Ends,
    OffsetQuery,
    follow_ends,
    idle_for,
    partitions_of,
    refresh_leaders,
    result_of,
)
from fairfill.kafka.topics import TopicIdentity, Topics
from fairfill.schemas.errors import RECOVER

_TOPICS_EVERY_S = 4.0


class TopicMonitor:
    def __init__(
        self,
        admin: AdminClient,
        topics: Topics,
        partitions: int,
        clock: Clock,
        account_bookings: TopicIdentity | None = None,
    ) -> None:
        self._admin = admin
        self._topics = topics
        self._partitions = partitions
        self._clock = clock
        self._owned: Collection[int] = ()
        self._watched = list(topics)
        self._topic_ids: dict[str, str] = {}
        if account_bookings:
            # Made again, it would lack the rows of every standing booking until the next start.
            self._watched.append(account_bookings.name)
            self._topic_ids[account_bookings.name] = account_bookings.id
        self._ends = follow_ends(admin, self._owned_inputs, clock)
        self._changes = self._follow_topics()
        self._lock = Lock()

    def ends(self, owned: Collection[int]) -> Ends | None:
        """Returns where the owned inputs end, if a whole answer has come since the last call."""
        self._owned = owned
        return next(self._ends)

    def check_topics(self) -> None:
        """Raises SetupError if a topic has changed since the start. Any thread may call it."""
        with self._lock:
            change = next(self._changes)
        if change:
            raise SetupError(change)

    def leaders_answer(self) -> bool:
        """Waits to hear whether the cluster has replaced every broker that is gone."""
        partitions = partitions_of(self._topics.aligned, range(self._partitions))
        try:
            OffsetQuery(self._admin, partitions, "written", ASK_S / 2).result()
        except KafkaException:
            return False
        return True

    def _owned_inputs(self) -> list[TopicPartition]:
        # A standby owns nothing, and still has to know whether it is cut off.
        return partitions_of(self._topics.inputs, self._owned or (0,))

    def _follow_topics(self) -> Iterator[str | None]:
        seen_before: set[str] = set()
        while True:
            asked = self._admin.describe_topics(TopicCollection(self._watched), request_timeout=ASK_S)
            while not all(answer.done() for answer in asked.values()):
                yield None
            if all(answer.exception() for answer in asked.values()):
                refresh_leaders(self._admin, [self._topics.changelog])
            changes = [change for name, answer in asked.items() if (change := self._change(name, answer))]
            # One broker's word is not enough, since it may be behind the others.
            yield next((change for change in changes if change in seen_before), None)
            seen_before = set(changes)
            yield from idle_for(_TOPICS_EVERY_S, self._clock)

    def _change(self, name: str, answer: "Future[Any]") -> str | None:
        deleted = f"topic {name} was deleted while the service ran; {self._advice_on_losing(name)}"
        try:
            topic = result_of(answer)
        except KafkaException as fault:
            return deleted if fault.args[0].code() == KafkaError.UNKNOWN_TOPIC_OR_PART else None
        is_aligned = name in self._topics.aligned
        if is_aligned:
            self._topic_ids.setdefault(name, str(topic.topic_id))
        if name in self._topic_ids and self._topic_ids[name] != str(topic.topic_id):
            return deleted
        if is_aligned and len(topic.partitions) > self._partitions:
            return f"partitions were added to the {self._partitions} of {name}; {RECOVER}"
        return None

    def _advice_on_losing(self, name: str) -> str:
        if name == self._topics.changelog:
            return RECOVER
        if name in self._topics:
            return "run `fairfill topics`, and start again"
        return "run `fairfill topics --account-bookings`, and start again"
