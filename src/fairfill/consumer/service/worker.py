"""Works input records through the restored partitions, and seals what comes of them into batches."""

import logging
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from confluent_kafka import Message, TopicPartition

from fairfill.consumer.blocks.block import Block
from fairfill.consumer.pipeline import BlockCounts, Guard, Pipeline, Policy, unguarded
from fairfill.consumer.service.account_rows import CatchUp, stop_keeping
from fairfill.consumer.service.assignment import PartitionState
from fairfill.consumer.service.committer import PendingCommit
from fairfill.consumer.service.input_queues import InputQueues
from fairfill.consumer.service.outbox import Outbox
from fairfill.consumer.service.restore import Positions
from fairfill.consumer.service.trusted_time import TrustedTime
from fairfill.engine.decimals import to_text
from fairfill.kafka.clock import Clock
from fairfill.kafka.headers import headers_of
from fairfill.kafka.offsets import Ends, place_of
from fairfill.kafka.topics import Topics, home_partition
from fairfill.kafka.transaction import Batch
from fairfill.schemas.avro.wire import Wire
from fairfill.schemas.errors import Refusal, RegistryUnavailable
from fairfill.schemas.events import TYPE_NAMES

log = logging.getLogger("fairfill")

_LOGGED_BLOCKS = 10
# Under a backlog, records are taken for this long before a commit.
_TAKE_S = 0.25
_CONFLATED_TAKE_S = 1.0
# Conflated blocks are then solved for this long.
_FLUSH_S = 2.0


class _Goal(NamedTuple):
    """A partition that reaches these ends has worked all the input that was written before this time."""

    ends: Ends
    time_s: float


class SchemaUnavailable(Exception):
    """The registry has not given this record's schema. All that came before it has been worked."""

    def __init__(self, record: Message, fault: RegistryUnavailable) -> None:
        self.record = record
        self.fault = fault


class Worker:
    """A worker lives from one restore to the next rebalance or failed transaction."""

    def __init__(
        self,
        membership: Any,
        *,
        topics: Topics,
        partitions: int,
        policy: Policy,
        wire: Wire,
        outbox: Outbox,
        clock: Clock,
        trusted_time: TrustedTime,
        guard: Guard = unguarded,
        new_catch_up: Callable[[], CatchUp] | None = None,
    ) -> None:
        self.queues = InputQueues()
        self.states: dict[int, PartitionState] = {}
        self.positions: Positions = {}
        self.is_behind = False  # Conflated blocks are still to be solved.
        self.take_s = _CONFLATED_TAKE_S if policy.conflate else _TAKE_S
        # The memory of these partitions is ahead of the last batch.
        self._touched: set[int] = set()
        # These partitions have moved though no record was read: past a marker, or past deleted input.
        self._passed: set[int] = set()
        # Each partition works towards the oldest ends that it has not reached.
        self._goals: dict[int, _Goal] = {}
        self._read_through_s: dict[int, float] = {}
        self._logged_overdue: set[Block] = set()
        self._policy = policy
        self._clock = clock
        self._trusted_time = trusted_time
        self._guard = guard
        self._membership = membership
        self._topics = topics
        self._partitions = partitions
        self._wire = wire
        self._outbox = outbox
        self._pipelines: dict[int, Pipeline[Message]] = {}
        self._catch_up = new_catch_up() if new_catch_up else None
        outbox.empty()

    def add(self, states: Mapping[int, PartitionState], positions: Positions) -> None:
        """Takes on partitions that have been restored."""
        self.states |= states
        self.positions |= positions
        for number, state in states.items():
            self._pipelines[number] = Pipeline(
                state.store, self._policy, self._outbox, self._clock.time, self._guard
            )
            if state.skipped_input:
                self._passed.add(number)
        stores = {number: state.store for number, state in states.items()}
        if self._catch_up:
            self._catch_up.add(stores)
        else:
            stop_keeping(stores)

    def pipelines(self) -> Iterable[Pipeline[Message]]:
        return self._pipelines.values()

    def pack(self) -> None:
        for pipeline in self._pipelines.values():
            pipeline.pack()

    def take(self, stream: deque[Message]) -> None:
        """Works input for a while, and gives each partition that has some an equal share of the time."""
        # The stream is left alone while every partition has input, so the client fetches no more than that.
        if len(self.queues) < len(self.states):
            self.queues.fill_from(stream)
        monotonic = self._clock.monotonic
        deadline = monotonic() + self.take_s
        while self.queues and (now := monotonic()) < deadline:
            turn_s = self.take_s / len(self.queues)
            with self.queues.next_turn() as (partition, records):
                self._take_turn(partition, records, min(deadline, now + turn_s))

    def _take_turn(self, partition: int, records: deque[Message], deadline: float) -> None:
        monotonic, counts = self._clock.monotonic, self._outbox.report.counts
        while records:
            record = records.popleft()
            if record.error():
                self._note_end_of_partition(record)
                continue
            topic, produced_ms = record.topic() or "", record.timestamp()[1]
            kind, outcome = self._handle(record, partition)
            counts.events.append((kind, outcome))
            counts.produced_ms.append(produced_ms)
            self.positions[topic, partition] = (record.offset() or 0) + 1
            self._touched.add(partition)
            # The service writes closes and forwarded records itself, so they are no witness of the time.
            if kind != "instruction" and topic != self._topics.rerouted:
                self._trusted_time.note_input(produced_ms)
            if monotonic() >= deadline:
                return

    def flush(self, *, wake: bool = False) -> None:
        deadline = self._clock.monotonic() + _FLUSH_S
        self.is_behind = False
        for pipeline in self._pipelines.values():
            if not pipeline.flush(deadline - self._clock.monotonic(), wake=wake):
                self.is_behind = True
        if self._catch_up:
            corrections = self._catch_up.advance(self._outbox.report)
            self._outbox.records += corrections
            # With these partitions' offsets in the transaction, their next owner waits for it to end.
            self._touched.update(record.partition for record in corrections)

    def note_ends(self, ends: Ends) -> None:
        newest = _Goal(ends, min(ends.asked_s, self._trusted_time.for_forgetting()))
        for number in self.states:
            places = [(topic, number) for topic in self._topics.inputs]
            if not all(place in ends.written for place in places):
                continue  # The ends were asked for before this partition was assigned.
            goal = self._goals.setdefault(number, newest)
            if all(self.positions[place] >= goal.ends.written[place] for place in places):
                self._read_through_s[number] = goal.time_s
                self._goals[number] = newest

    def keep_passed_offsets(self) -> None:
        """An offset left at a marker would look like lost input, once Kafka has deleted the marker."""
        self._touched |= self._passed
        self._passed.clear()

    def forget_old_blocks(self) -> bool:
        """Forgets in one partition at most, to keep the transaction short, and tells whether all is done."""
        for number, read_through_s in self._read_through_s.items():
            if self._catch_up and number in self._catch_up.backlogs:
                continue  # A forgotten block could never be given its rows.
            if forgotten := self._pipelines[number].forget_old_blocks(read_through_s):
                self._outbox.note_forgotten(number, forgotten)
                return False
        return True

    def block_counts(self) -> BlockCounts:
        by_partition = [pipeline.block_counts() for pipeline in self._pipelines.values()]
        return BlockCounts(*(sum(column) for column in zip(*by_partition, strict=True)))

    def log_overdue_blocks(self) -> None:
        """Names each overdue block in the log once, a few at a time, since no metric may name a block."""
        overdue = [block for pipeline in self._pipelines.values() for block in pipeline.overdue()]
        self._logged_overdue.intersection_update(overdue)
        unlogged = [block for block in overdue if block not in self._logged_overdue]
        for block in unlogged[:_LOGGED_BLOCKS]:
            self._logged_overdue.add(block)
            ordered, executed = to_text(block.orders.totals.ordered), to_text(block.executions.executed)
            log.warning("overdue", extra={"block": str(block.key), "ordered": ordered, "executed": executed})

    def seal(self) -> PendingCommit | None:
        """Makes a batch of all that has happened since the last. If it fails, the worker must be dropped."""
        self._touched.update(number for number, state in self.states.items() if state.store.changed)
        if self._outbox.records and not self._touched:
            # The cut-off's closes and a failed solve's dead letter come of no input, yet need offsets too.
            self._touched.update(self.states)
        if not self._touched:
            return None
        entries = {number: self.states[number].store.take_entries() for number in self._touched}
        offsets = [
            TopicPartition(topic, number, self.positions[topic, number], self.states[number].offset_mark())
            for number in self._touched
            for topic in self._topics.inputs
        ]
        records, report = self._outbox.empty()
        for number in self._touched:
            self.states[number].skipped_input = False
        self._passed -= self._touched
        self._touched.clear()
        return PendingCommit(Batch(records, entries, offsets, self._membership), report, dict(self.states))

    def _note_end_of_partition(self, end: Message) -> None:
        place, offset = place_of(end), end.offset() or 0
        if offset > self.positions[place]:
            self.positions[place] = offset
            self._passed.add(place[1])

    def _handle(self, record: Message, partition: int) -> tuple[str, str]:
        try:
            event = self._wire.decode_input(record.value(), headers_of(record))
        except RegistryUnavailable as fault:
            raise SchemaUnavailable(record, fault) from None
        except Refusal as refusal:
            self._outbox.refuse(record, refusal)
            return "unreadable", "refused"
        except Exception as fault:
            self._outbox.refuse(record, Refusal("internal_error", f"decoding failed: {fault!r}"))
            return "unreadable", "refused"
        # The value decides the partition, and not the record's key, which a producer may have got wrong too.
        home = home_partition(event.key, self._partitions)
        if home != partition:
            is_forwarded = self._outbox.reroute(record, event.key, home)
            return TYPE_NAMES[type(event)], "rerouted" if is_forwarded else "refused"
        return TYPE_NAMES[type(event)], self._pipelines[partition].handle(event, record)
