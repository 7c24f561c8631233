"""Reads the events of some topics, for a person or a file."""

from collections import defaultdict, deque
from collections.abc import Callable, Collection, Iterator
from itertools import chain
from typing import NamedTuple

from confluent_kafka import TIMESTAMP_LOG_APPEND_TIME, Message

from fairfill.engine.key import BlockKey
from fairfill.files.json.events import ReceivedEvent
from fairfill.kafka.dead_letters import DeadLetterRecord
from fairfill.kafka.headers import headers_of
from fairfill.kafka.offsets import Ranges, committed_ranges, place_of
from fairfill.kafka.reading import ENDLESS, read_ranges
from fairfill.kafka.topics import Cluster, require
from fairfill.schemas.acknowledgement import acknowledgement_in
from fairfill.schemas.errors import Refusal
from fairfill.schemas.events import AllocationEvent, Booking, DeadLetter, Event, FillEvent, Instruction, Order

# Each name stands for a type of event, on the topic that has this role.
KINDS: dict[str, tuple[type[Event], str]] = {
    "allocations": (AllocationEvent, "allocations"),
    "bookings": (Booking, "bookings"),
    "dead-letter": (DeadLetter, "dead_letter"),
    "orders": (Order, "orders"),
    "fills": (FillEvent, "fills"),
    "instructions": (Instruction, "orders"),
}


class UndecodedRecord(NamedTuple):
    where: str  # It is written as a dead letter's id would be.
    detail: str
    is_input: bool


class Tail:
    """Reads topics on from, or up to, the ends that they had when it was made."""

    def __init__(
        self,
        cluster: Cluster,
        names: Collection[str],
        admits: Callable[[BlockKey], bool] | None,
        on_unreadable: Callable[[UndecodedRecord], None],
    ) -> None:
        self._cluster = cluster
        self._admits = admits
        self._on_unreadable = on_unreadable
        self._kinds = {KINDS[name][0] for name in names}
        self._hidden_letters: set[str] = set()
        self.producer_timed: set[str] = set()  # the input topics whose records lack the broker's clock
        self.topics = list(dict.fromkeys(getattr(cluster.topics, KINDS[name][1]) for name in names))
        admin, self._wire = cluster.connection.admin(), cluster.connection.wire()
        self._ranges = committed_ranges(admin, require(admin, self.topics))

    def cut_inputs(self) -> list[str]:
        """Returns the input topics whose oldest records Kafka has deleted."""
        cut = {topic for (topic, _), (start, _) in self._ranges.items() if start}
        return sorted(cut.intersection(self._cluster.topics.inputs))

    def follow(self, from_start: bool) -> Iterator[ReceivedEvent]:
        ranges = {at: (start if from_start else end, ENDLESS) for at, (start, end) in self._ranges.items()}
        return (event for _, event in self._read(ranges))

    def to_the_end(self) -> Iterator[ReceivedEvent]:
        """A block's orders and instructions are put among its fills by the times of their records.

        A replay then meets them much as the service did. Only the orders topic is kept in memory for this.
        """
        topics = self._cluster.topics
        waiting: dict[BlockKey, deque[tuple[int, ReceivedEvent]]] = defaultdict(deque)
        for written_ms, found in self._read_topic(topics.orders):
            if topics.fills in self.topics and not isinstance(found.event, DeadLetter):
                waiting[found.event.key].append((written_ms, found))
            else:
                yield found
        for written_ms, found in self._read_topic(topics.fills):
            earlier = None if isinstance(found.event, DeadLetter) else waiting.get(found.event.key)
            while earlier and earlier[0][0] <= written_ms:
                yield earlier.popleft()[1]
            yield found
        for _, found in chain.from_iterable(waiting.values()):
            yield found
        for topic in self.topics:
            if topic not in topics.inputs:
                yield from (event for _, event in self._read_topic(topic))

    def _read_topic(self, topic: str) -> Iterator[tuple[int, ReceivedEvent]]:
        return self._read({place: span for place, span in self._ranges.items() if place[0] == topic})

    def _read(self, ranges: Ranges) -> Iterator[tuple[int, ReceivedEvent]]:
        connection, topics, group_id = self._cluster.connection, self._cluster.topics, self._cluster.group_id
        for record in read_ranges(connection, group_id, ranges):
            topic, partition = place_of(record)
            is_input = topic in topics.inputs
            event: Event
            try:
                if is_input:
                    event = self._wire.decode_input(record.value(), headers_of(record))
                else:
                    event = self._wire.decode_output(record.value())
            except Refusal as refusal:
                where = f"{topic}:{partition}:{record.offset()}"
                self._on_unreadable(UndecodedRecord(where, refusal.detail, is_input))
                continue
            if is_input and type(event) not in self._kinds:
                continue
            if self._is_chosen(event, record):
                yield (
                    record.timestamp()[1],
                    ReceivedEvent(event, self._received_us(record) if is_input else None),
                )

    def _received_us(self, record: Message) -> int | None:
        """A producer's own timestamp says nothing of when its record was received."""
        clock, written_ms = record.timestamp()
        if clock == TIMESTAMP_LOG_APPEND_TIME:
            return written_ms * 1000
        self.producer_timed.add(place_of(record)[0])
        return None

    def _is_chosen(self, event: Event, record: Message) -> bool:
        if self._admits is None:
            return True
        if not isinstance(event, DeadLetter):
            return self._admits(event.key)
        if acknowledgement_in(event):
            return event.dead_letter_id not in self._hidden_letters
        key = DeadLetterRecord.of(event, record).block_key(self._wire)
        # An original that cannot be read may be of any block.
        if key is None or self._admits(key):
            return True
        self._hidden_letters.add(event.dead_letter_id)
        return False
