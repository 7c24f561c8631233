"""Works input records through the restored partitions, and seals what comes of them into batches."""

import logging
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from confluent_kafka import Message, TopicPartition

from fairfill.consumer.blocks.block import Block
from fairfill.consumer.pipeline import BlockCounts, Pipeline, Policy
from fairfill.consumer.service.committer import PendingCommit
from fairfill.consumer.service.outbox import Outbox
from fairfill.consumer.service.restore import PartitionState, Positions
from fairfill.consumer.service.topic_monitor import Ends
from fairfill.engine.decimals import to_text
from fairfill.kafka.headers import headers_of
from fairfill.kafka.reading import place_of
from fairfill.kafka.topics import Topics, home_partition
from fairfill.kafka.transaction import Batch
from fairfill.schemas.avro.wire import Wire
from fairfill.schemas.errors import Refusal, RegistryUnavailable
from fairfill.schemas.events import TYPE_NAMES

log = logging.getLogger("fairfill")

_LOGGED_BLOCKS = 10
# Under a backlog, how long records are taken before a commit, and how long conflated blocks are then solved.
_TAKE_S, _CONFLATED_TAKE_S, _FLUSH_S = 0.25, 1.0, 2.0


class Worker:
    """Lives from one restore to the next rebalance or failed transaction."""

    def __init__(
        self,
        membership: Any,
        *,
        topics: Topics,
        partitions: int,
        policy: Policy,
        wire: Wire,
        outbox: Outbox,
        clock: Callable[[], float],
    ) -> None:
        self.positions: Positions = {}
        self._touched: set[int] = set()  # partitions whose memory is ahead of the last batch
        # Partitions that have moved though no record was read: past a marker, or past deleted input.
        self._passed: set[int] = set()
        self._goals: dict[int, Ends] = {}  # by partition, the oldest ends that it has yet to reach
        self._read_through_s: dict[int, float] = {}  # by partition, a time whose input has all been worked
        self.behind = False  # conflated blocks are still to be solved
        self._logged_overdue: set[Block] = set()
        self.take_s = _CONFLATED_TAKE_S if policy.conflate else _TAKE_S
        self._states: dict[int, PartitionState] = {}
        self._policy = policy
        self._clock = clock
        self._membership = membership
        self._topics = topics
        self._partitions = partitions
        self._wire = wire
        self._outbox = outbox
        self._pipelines: dict[int, Pipeline[Message]] = {}
        outbox.empty()

    def add(self, states: Mapping[int, PartitionState], positions: Positions) -> None:
        """Takes on partitions that have been restored."""
        self._states |= states
        self.positions |= positions
        for number, state in states.items():
            self._pipelines[number] = Pipeline(state.store, self._policy, self._outbox, self._clock)
            if state.skipped_input:
                self._passed.add(number)

    def blocks(self) -> Iterator[Block]:
        """All but the packed ones, which are booked and wait for nothing."""
        return (block for state in self._states.values() for block in state.store.blocks.values())

    def pack(self) -> None:
        for pipeline in self._pipelines.values():
            pipeline.pack()

    def take(self, backlog: deque[Message]) -> None:
        """RegistryUnavailable leaves the record that met it untaken, and those before it taken."""
        deadline = time.monotonic() + self.take_s
        batch_metrics = self._outbox.batch_metrics
        while backlog and time.monotonic() < deadline:
            record = backlog[0]
            partition = record.partition() or 0
            if record.error():
                self._note_end_of_partition(backlog.popleft())
                continue
            batch_metrics.events.append(self._handle(record, partition))
            batch_metrics.produced_ms.append(record.timestamp()[1])
            self.positions[record.topic() or "", partition] = (record.offset() or 0) + 1
            self._touched.add(partition)
            backlog.popleft()

    def flush(self, *, wake: bool = False) -> None:
        deadline = time.monotonic() + _FLUSH_S
        done = [
            pipeline.flush(deadline - time.monotonic(), wake=wake) for pipeline in self._pipelines.values()
        ]
        self.behind = not all(done)

    def note_ends(self, ends: Ends) -> None:
        for number in self._states:
            places = [(topic, number) for topic in self._topics.inputs]
            if not all(place in ends.written for place in places):
                continue  # asked before this partition was assigned
            goal = self._goals.setdefault(number, ends)
            if all(self.positions[place] >= goal.written[place] for place in places):
                self._read_through_s[number] = goal.asked_s
                self._goals[number] = ends

    def keep_passed_offsets(self) -> None:
        """An offset left at a marker would look like lost input, once Kafka has deleted the marker."""
        self._touched |= self._passed
        self._passed.clear()

    def forget_old_blocks(self) -> bool:
        """Of one partition at most, to keep the transaction short. False if more may be left."""
        for number, read_through_s in self._read_through_s.items():
            pipeline = self._pipelines[number]
            held = len(pipeline.store)
            pipeline.forget_old_blocks(read_through_s)
            if forgotten := held - len(pipeline.store):
                self._outbox.batch_metrics.forgotten += forgotten
                return False
        return True

    def block_counts(self) -> BlockCounts:
        return BlockCounts(
            *map(sum, zip(*(pipeline.block_counts() for pipeline in self._pipelines.values()), strict=True))
        )

    def log_overdue_blocks(self) -> None:
        """Each once, and a few at a time. No metric may name a block."""
        overdue = [block for pipeline in self._pipelines.values() for block in pipeline.overdue()]
        self._logged_overdue.intersection_update(overdue)
        for block in [block for block in overdue if block not in self._logged_overdue][:_LOGGED_BLOCKS]:
            self._logged_overdue.add(block)
            ordered, executed = to_text(block.orders.totals.ordered), to_text(block.executions.executed)
            log.warning("overdue", extra={"block": str(block.key), "ordered": ordered, "executed": executed})

    def seal(self) -> PendingCommit | None:
        """All that has happened since the last batch. If it is not committed, this worker must be dropped."""
        self._touched.update(number for number, state in self._states.items() if state.store.changed)
        if self._outbox.records and not self._touched:
            self._touched.update(self._states)  # the cut-off's closes, or a failed solve's dead letter
        if not self._touched:
            return None
        entries = {number: self._states[number].store.take_entries() for number in self._touched}
        offsets = [
            TopicPartition(topic, number, self.positions[topic, number], self._states[number].offset_mark())
            for number in self._touched
            for topic in self._topics.inputs
        ]
        records, batch_metrics, notes = self._outbox.empty()
        for number in self._touched:
            self._states[number].skipped_input = False
        self._passed -= self._touched
        self._touched.clear()
        return PendingCommit(
            Batch(records, entries, offsets, self._membership), batch_metrics, notes, dict(self._states)
        )

    def _note_end_of_partition(self, end: Message) -> None:
        place, offset = place_of(end), end.offset() or 0
        if offset > self.positions[place]:
            self.positions[place] = offset
            self._passed.add(place[1])

    def _handle(self, record: Message, partition: int) -> tuple[str, str]:
        try:
            event = self._wire.decode_input(record.value(), headers_of(record))
        except RegistryUnavailable:
            raise
        except Refusal as refusal:
            self._outbox.refuse(record, refusal)
            return "unreadable", "refused"
        except Exception as fault:
            self._outbox.refuse(record, Refusal("internal_error", f"decoding failed: {fault!r}"))
            return "unreadable", "refused"
        # By the value, not the record's key, which a producer may have got wrong too.
        home = home_partition(event.key, self._partitions)
        if home != partition:
            return TYPE_NAMES[type(event)], "rerouted" if self._outbox.reroute(
                record, event.key, home
            ) else "refused"
        return TYPE_NAMES[type(event)], self._pipelines[partition].handle(event, record)
