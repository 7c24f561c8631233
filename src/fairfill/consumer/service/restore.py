"""Brings partitions' state up to the end of the changelog. It runs on a thread, so that the loop goes on."""

import logging
import re
import time
from collections.abc import Generator, Mapping
from contextlib import closing
from dataclasses import dataclass
from threading import Event
from typing import TypeAlias

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition
from confluent_kafka.admin import AdminClient

from fairfill.consumer.changelog.records import LOST_CHANGELOG, ChangelogError
from fairfill.consumer.changelog.store import BlockStore
from fairfill.consumer.telemetry.metrics import Metrics
from fairfill.kafka.connection import Connection, SetupError
from fairfill.kafka.reading import (
    LEAN_READER,
    QUIET_S,
    Edge,
    Place,
    answered_offsets,
    ask_offsets,
    nothing_is_left,
    refresh_leaders,
)
from fairfill.kafka.topics import Topics, emptied

log = logging.getLogger("fairfill")

_OFFSET_MARK = re.compile(r"fairfill ([0-9]+)")
_SLICE_RECORDS = 10_000
_REPORT_S = 5.0
_DOUBT_S = 5.0

Positions: TypeAlias = dict[Place, int]


@dataclass(slots=True)
class PartitionState:
    """A ledger that holds the changelog up to an offset. It outlives a rebalance, and then catches up."""

    store: BlockStore
    changelog_offset: int = 0
    marked_writes: int = 0  # by the group's offsets; those that an operator set have no mark
    cut: bool = False  # Kafka has deleted the changelog's first records
    is_worked: bool = False  # It has been restored, so it will most likely have nothing to catch up.
    skipped_input: bool = False  # an input is read from past its offset, which is yet to be committed

    def offset_mark(self) -> str:
        """Committed with every offset, so that a restore can tell a changelog that is behind them."""
        return f"fairfill {self.store.writes}"


def _check_current(states: Mapping[int, PartitionState], changelog: str) -> None:
    """An older copy of a changelog is whole in itself, and would book again what it has missed."""
    for number, state in states.items():
        if state.cut and not state.store.writes:
            raise ChangelogError(emptied(changelog, number))
        if (writes := state.store.writes) < state.marked_writes:
            lack = f"ends at write {writes:,} of {state.marked_writes:,}" if writes else "holds no state"
            raise ChangelogError(
                f"partition {number} of {changelog} {lack}, so it is behind the input that the group "
                f"has read; {LOST_CHANGELOG}"
            )


@dataclass(frozen=True)
class Restorer:
    connection: Connection
    admin: AdminClient
    topics: Topics
    group_id: str
    partitions: int
    metrics: Metrics

    def restore(self, states: Mapping[int, PartitionState], give_up: Event) -> Positions | None:
        """Where to read the inputs from. None if it gave up, and then a later one goes on from there."""
        if not states:
            return {}
        # A consumer lets one thread in at a time, so to ask the loop's own would hold the loop up.
        with closing(self.connection.consumer(self.group_id, LEAN_READER)) as reader:
            slices = self._slices(reader, states)
            try:
                while not give_up.is_set():
                    next(slices)
            except StopIteration as done:
                positions: Positions = done.value
                return positions
        return None

    def _slices(
        self, reader: Consumer, states: Mapping[int, PartitionState]
    ) -> Generator[None, None, Positions]:
        started = time.monotonic()
        inputs = [TopicPartition(topic, number) for topic in self.topics.inputs for number in states]
        # First, since this waits out a transaction that the last owner can still commit.
        committed = yield from self._committed(reader, inputs)
        # Under read_committed the end would stop at an open transaction, short of later committed ones.
        changelog = [TopicPartition(self.topics.changelog, number) for number in states]
        ends = yield from self._offsets(changelog, "written")
        starts = yield from self._offsets(changelog, "first")
        for (_, number), start in starts.items():
            states[number].cut = start > 0
        for (topic, number), end in ends.items():
            if states[number].changelog_offset > end:
                raise ChangelogError(
                    f"partition {number} of {topic} has lost its last records; {LOST_CHANGELOG}"
                )
        # Every write commits a new mark. Where the marks are this state's own, there is nothing to read.
        stale = {at.partition for at in committed if at.metadata != states[at.partition].offset_mark()}
        stale.update(number for number, state in states.items() if not state.is_worked)
        yield from self._replay(
            reader, states, {at: (starts[at], end) for at, end in ends.items() if at[1] in stale}
        )

        for offset in committed:
            if mark := _OFFSET_MARK.fullmatch(offset.metadata or ""):
                state = states[offset.partition]
                state.marked_writes = max(state.marked_writes, int(mark[1]))
        firsts = yield from self._offsets(inputs, "first")
        lasts = yield from self._input_ends(inputs, committed)
        _check_current(states, self.topics.changelog)
        for state in states.values():
            state.store.check_whole()
            yield
        blocks = sum(len(state.store) for state in states.values())
        seconds = round(time.monotonic() - started, 3)
        log.info("restored", extra={"partitions": sorted(states), "blocks": blocks, "seconds": seconds})
        positions = {}
        for offset in committed:
            place = offset.topic, offset.partition
            positions[place] = self._position(offset, firsts[place], lasts[place], states[offset.partition])
        return positions

    def _position(self, committed: TopicPartition, first: int, last: int, state: PartitionState) -> int:
        if first <= committed.offset <= last:
            return committed.offset
        # With no offset, nothing shows that what is gone was ever read.
        if committed.offset >= 0 or first:
            state.skipped_input = True
            self.metrics.input_gaps.inc()
            where = {"topic": committed.topic, "partition": committed.partition}
            log.error(
                "input may have been deleted before it was read; send it again",
                extra=where | {"wanted": committed.offset if committed.offset >= 0 else None, "first": first},
            )
        # Reading again is safe: a known fact is a repeat, and a forgotten block's is dead-lettered.
        return first

    def _input_ends(
        self, inputs: list[TopicPartition], committed: list[TopicPartition]
    ) -> Generator[None, None, dict[Place, int]]:
        """A broker that wakes from a pause may still answer as leader, so a short log is doubted."""
        deadline = time.monotonic() + _DOUBT_S
        while True:
            ends = yield from self._offsets(inputs, "written")
            if (
                all(at.offset <= ends[at.topic, at.partition] for at in committed)
                or time.monotonic() > deadline
            ):
                return ends
            time.sleep(0.1)
            yield

    def _committed(
        self, reader: Consumer, inputs: list[TopicPartition]
    ) -> Generator[None, None, list[TopicPartition]]:
        while True:
            try:
                committed = reader.committed(inputs, timeout=2)
                if error := next((offset.error for offset in committed if offset.error), None):
                    raise KafkaException(error)
                return committed
            except KafkaException as fault:
                # Most often they are in a transaction that is still open.
                log.info("waiting for the group's offsets", extra={"cause": fault.args[0].str()})
            time.sleep(0.1)
            yield

    def _offsets(
        self, partitions: list[TopicPartition], edge: Edge
    ) -> Generator[None, None, dict[Place, int]]:
        reported = time.monotonic()
        while True:
            try:
                return answered_offsets(self.admin, ask_offsets(self.admin, partitions, edge))
            except KafkaException as fault:
                if time.monotonic() - reported > _REPORT_S:
                    reported, topics = time.monotonic(), sorted({each.topic for each in partitions})
                    log.warning("waiting for topics", extra={"topics": topics, "cause": fault.args[0].str()})
            time.sleep(0.1)
            yield

    def _replay(
        self, reader: Consumer, states: Mapping[int, PartitionState], ranges: Mapping[Place, tuple[int, int]]
    ) -> Generator[None, None, None]:
        def unread() -> dict[Place, tuple[int, int]]:
            reached = {
                place: max(start, states[place[1]].changelog_offset) for place, (start, _) in ranges.items()
            }
            return {
                place: (reached[place], end) for place, (_, end) in ranges.items() if reached[place] < end
            }

        reported, heard = 0.0, time.monotonic()
        # To be told where the log begins, a new client would wait half a second.
        reader.assign(
            [TopicPartition(*at, states[at[1]].changelog_offset or ranges[at][0]) for at in unread()]
        )
        # A client that is connected already looks for a new topic's leaders only once a second.
        refresh_leaders(reader, {topic for topic, _ in unread()})
        while left := unread():
            remaining = sum(end - start for start, end in left.values())
            self.metrics.restore_remaining.set(remaining)
            if time.monotonic() - reported > _REPORT_S:
                reported = time.monotonic()
                log.info("restoring", extra={"remaining_records": remaining})
            if records := reader.consume(_SLICE_RECORDS, 0.02):
                self.metrics.restored.inc(_load(states, records))
                heard = time.monotonic()
            elif time.monotonic() - heard > QUIET_S:
                if nothing_is_left(self.connection, self.group_id, reader, left):
                    break
                heard = time.monotonic()
            yield
        self.metrics.restore_remaining.set(0)


def _load(states: Mapping[int, PartitionState], records: list[Message]) -> int:
    loaded = 0
    for record in records:
        error = record.error()
        if error is None:
            state = states[record.partition() or 0]
            state.store.load(record.key(), record.value())
            state.changelog_offset = (record.offset() or 0) + 1
            loaded += 1
        elif error.code() == KafkaError._PARTITION_EOF:
            # Markers and aborted records take up offsets too, and only this tells that they are passed.
            states[record.partition() or 0].changelog_offset = record.offset() or 0
        elif error.code() == KafkaError._AUTO_OFFSET_RESET:
            raise ChangelogError(
                f"the changelog lost records as it was read ({error.str()}); {LOST_CHANGELOG}"
            )
        elif error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
            raise SetupError(f"cannot restore from the changelog: {error.str()}")
        else:
            log.warning("cannot read the changelog", extra={"cause": error.str()})
    for state in states.values():
        state.store.pack_loaded()
    return loaded
