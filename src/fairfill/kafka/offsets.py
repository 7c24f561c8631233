"""Every question about offsets is asked here: where partitions start and end, and how far a group has read.

The admin client remembers who leads each partition, and most errors do not make it look again. So every
question that fails is followed by a fresh look at the leaders, and an offset that nobody gave is an error.
"""

import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import suppress
from typing import Literal, NamedTuple, TypeAlias, TypeVar

from confluent_kafka import Consumer, IsolationLevel, KafkaError, KafkaException, Message, TopicPartition
from confluent_kafka.admin import AdminClient, OffsetSpec  # type: ignore[attr-defined]

from fairfill.kafka.clock import Clock
from fairfill.kafka.connection import FORBIDDEN

Place: TypeAlias = tuple[str, int]
"""A place is a topic and the number of one of its partitions."""
Ranges: TypeAlias = dict[Place, tuple[int, int]]
"""Each range runs from its first offset up to, and not including, its second."""
Edge: TypeAlias = Literal["first", "committed", "written"]
"""A partition has a first offset, an end of what is committed, and an end that counts open transactions."""
Answer = TypeVar("Answer")

ASK_S = 2.0
# Kafka may take 15 s to replace a dead broker, and 20 s to abort the transaction of a killed instance.
PATIENCE_S = 30.0
RETRY_PAUSE_S = 0.1
_ENDS_EVERY_S = 1.0


def place_of(record: Message) -> Place:
    return record.topic() or "", record.partition() or 0


def partitions_of(topics: Iterable[str], numbers: Collection[int]) -> list[TopicPartition]:
    return [TopicPartition(topic, number) for topic in topics for number in numbers]


def all_partitions(counts: Mapping[str, int]) -> list[TopicPartition]:
    return [TopicPartition(topic, number) for topic, count in counts.items() for number in range(count)]


def result_of(answer: "Future[Answer]") -> Answer:
    """Waits for an answer of the admin client, and raises a copy of its fault.

    To raise the future's own would make a cycle through its traceback. That would keep all that the callers
    hold, such as a producer or a partition's state, until a full collection.
    """
    fault = answer.exception()
    if isinstance(fault, KafkaException):
        raise KafkaException(*fault.args)
    return answer.result()


class OffsetQuery:
    """One edge of some partitions is asked for at once, and the caller chooses whether to wait for it."""

    def __init__(
        self, admin: AdminClient, partitions: Iterable[TopicPartition], edge: Edge, timeout_s: float = ASK_S
    ) -> None:
        spec = OffsetSpec.earliest() if edge == "first" else OffsetSpec.latest()  # type: ignore[no-untyped-call]
        isolation = IsolationLevel.READ_COMMITTED if edge == "committed" else IsolationLevel.READ_UNCOMMITTED
        answers = admin.list_offsets(
            dict.fromkeys(partitions, spec), isolation_level=isolation, request_timeout=timeout_s
        )
        self._admin = admin
        self._answers = {(asked.topic, asked.partition): answer for asked, answer in answers.items()}

    def is_done(self) -> bool:
        return all(answer.done() for answer in self._answers.values())

    def result(self) -> dict[Place, int]:
        """Waits for every offset, and raises KafkaException unless all of them are known."""
        try:
            found = {place: result_of(answer).offset for place, answer in self._answers.items()}
            for (topic, number), offset in found.items():
                # This is all that the client shows of a leader that has not answered.
                if offset < 0:
                    cause = f"the leader of partition {number} of {topic} does not answer"
                    raise KafkaException(KafkaError(KafkaError.LEADER_NOT_AVAILABLE, cause))
            return found
        except KafkaException as fault:
            error = fault.args[0]
        # The client never frees an exception that is being handled when it raises one of its own.
        refresh_leaders(self._admin, {topic for topic, _ in self._answers})
        raise KafkaException(error)


def group_offsets(
    consumer: Consumer, partitions: list[TopicPartition], timeout_s: float = ASK_S
) -> dict[Place, TopicPartition]:
    """Returns what the consumer's group has committed, or raises KafkaException unless all of it is known.

    An offset is negative where the group has none. A consumer that reads only committed records waits out any
    transaction that can still move an offset. The admin client is not asked, since it can time out on a
    cluster with no group yet, and goes on asking a coordinator that has moved.
    """
    answers = consumer.committed(partitions, timeout=timeout_s)
    for answer in answers:
        if answer.error:
            raise KafkaException(answer.error)
    return {(answer.topic, answer.partition): answer for answer in answers}


def refresh_leaders(client: AdminClient | Consumer, topics: Iterable[str]) -> None:
    with suppress(KafkaException):
        for topic in topics:
            client.list_topics(topic, timeout=1)


def patiently(ask: Callable[[], Answer]) -> Answer:
    """Repeats a question that fails, for as long as Kafka may need to replace a broker."""
    deadline = time.monotonic() + PATIENCE_S
    while True:
        try:
            return ask()
        except KafkaException as fault:
            if fault.args[0].code() in FORBIDDEN or time.monotonic() > deadline:
                raise
        time.sleep(RETRY_PAUSE_S)


def offsets(admin: AdminClient, partitions: list[TopicPartition], edge: Edge) -> dict[Place, int]:
    return patiently(lambda: OffsetQuery(admin, partitions, edge, 2 * ASK_S).result())


def committed_ranges(admin: AdminClient, counts: Mapping[str, int], end: Edge = "written") -> Ranges:
    """Returns ranges with every committed record of these topics, which may lie past an open transaction.

    With the end "committed" they stop at the first open transaction, so a read of them never waits for one.
    """
    partitions = all_partitions(counts)
    starts = offsets(admin, partitions, "first")
    ends = offsets(admin, partitions, end)
    return {place: (starts[place], ends[place]) for place in ends}


class Ends(NamedTuple):
    asked_s: float  # All that was written before this time, by the wall clock, lies below `written`.
    written: dict[Place, int]
    committed: dict[Place, int]  # These are lower where a producer's transaction is open.


def follow_ends(
    admin: AdminClient, partitions: Callable[[], list[TopicPartition]], clock: Clock
) -> Iterator[Ends | None]:
    """Yields fresh ends about once a second, and None in between, so that a loop need not wait for them."""
    while True:
        admin.poll(0)
        wanted = partitions()
        asked_s = clock.time()
        written = OffsetQuery(admin, wanted, "written")
        committed = OffsetQuery(admin, wanted, "committed")
        while not (written.is_done() and committed.is_done()):
            yield None
        try:
            ends = Ends(asked_s, written.result(), committed.result())
        except KafkaException:
            ends = None
        yield ends
        yield from idle_for(_ENDS_EVERY_S, clock)


def idle_for(seconds: float, clock: Clock) -> Iterator[None]:
    """Yields None until the time is up, which is how a generator that a loop drives takes a pause."""
    due = clock.monotonic() + seconds
    while clock.monotonic() < due:
        yield None


def lags(ends: Ends, positions: Mapping[Place, int]) -> dict[Place, int]:
    """Counts the offsets past each position, with those of open transactions, which cannot be read yet."""
    return {
        place: max(0, end - positions[place]) for place, end in ends.written.items() if place in positions
    }
