"""Shares the loop's time between partitions, so that one with a backlog of slow events delays no other.

The Kafka client hands over the records of all partitions in one stream. They are sorted here into a queue for
each, and the queues take turns. Reaching a quiet partition's record may mean taking many of a busy one's off
the stream, so a partition whose queue has grown long is not fetched until most of that is worked.
"""

from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from confluent_kafka import Message

from fairfill.consumer.service.restore import Positions
from fairfill.kafka.offsets import Place

# The queues together may reach this size before any partition has to wait.
_MOST_BYTES = 48_000_000
# This is about what a record takes in memory besides its value.
_RECORD_BYTES = 300


@dataclass(slots=True)
class _Queue:
    records: deque[Message] = field(default_factory=deque)
    bytes_per_record: float = _RECORD_BYTES
    resume_at: int | None = None
    """While the partition is not fetched, this is the length at which it will be again."""

    @property
    def size(self) -> float:
        return len(self.records) * self.bytes_per_record


class InputQueues:
    def __init__(self) -> None:
        # Only queues with records are here, in the order of their turns.
        self._queues: dict[int, _Queue] = {}
        # This has the offset after the last record that has been queued from each topic and partition.
        self._queued_to: dict[Place, int] = {}
        self._must_fetch_anew = False

    def __len__(self) -> int:
        return len(self._queues)

    def fill_from(self, stream: deque[Message]) -> None:
        """Empties the stream. A partition that had nothing waiting gets the next turn."""
        arrivals: dict[int, list[Message]] = {}
        for record in stream:
            partition, offset = record.partition() or 0, record.offset() or 0
            arrivals.setdefault(partition, []).append(record)
            # The end of a partition has the offset that comes next, and a record has its own.
            self._queued_to[record.topic() or "", partition] = offset if record.error() else offset + 1
        stream.clear()
        self._queues = {number: _Queue() for number in arrivals if number not in self._queues} | self._queues
        for number, records in arrivals.items():
            queue = self._queues[number]
            size = queue.size + sum(map(len, records)) + _RECORD_BYTES * len(records)
            queue.records += records
            queue.bytes_per_record = size / len(queue.records)
        if arrivals:
            self._stop_fetching_long_queues()

    @contextmanager
    def next_turn(self) -> Iterator[tuple[int, deque[Message]]]:
        """Lends the records of the partition whose turn it is, which then goes to the back."""
        number = next(iter(self._queues))
        queue = self._queues.pop(number)
        yield number, queue.records
        if queue.resume_at is not None and len(queue.records) <= queue.resume_at:
            queue.resume_at = None
            self._must_fetch_anew = True
        if queue.records:
            self._queues[number] = queue

    def needs_new_fetch(self) -> bool:
        """Says, once, that the partitions to be fetched have changed."""
        needs, self._must_fetch_anew = self._must_fetch_anew, False
        return needs

    def fetch_positions(self, worked_to: Positions) -> Positions:
        """Gives where to fetch each topic and partition from, but for those that have enough queued."""
        waiting = {number for number, queue in self._queues.items() if queue.resume_at is not None}
        return {
            (topic, number): max(offset, self._queued_to.get((topic, number), offset))
            for (topic, number), offset in worked_to.items()
            if number not in waiting
        }

    def clear(self) -> None:
        """Drops what is queued, which must then be fetched again."""
        self._queues.clear()
        self._queued_to.clear()
        self._must_fetch_anew = True

    def _stop_fetching_long_queues(self) -> None:
        total = sum(queue.size for queue in self._queues.values())
        if total <= _MOST_BYTES:
            return
        for queue in self._queues.values():
            if queue.resume_at is None and queue.size >= _MOST_BYTES / len(self._queues):
                queue.resume_at = len(queue.records) // 2
                self._must_fetch_anew = True
