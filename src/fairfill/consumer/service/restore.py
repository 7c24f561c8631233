"""Brings partitions' state up to the end of the changelog, and finds where to read their input from.

A restore is a generator that yields after each slice of work and each wait, where it can be given up.
"""

import logging
import re
from collections.abc import Generator, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass
from threading import Event
from typing import TypeAlias

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition
from confluent_kafka.admin import AdminClient

from fairfill.consumer.changelog.records import ChangelogError
from fairfill.consumer.service.assignment import PartitionState
from fairfill.consumer.service.mirror_check import MirrorCheck
from fairfill.consumer.service.preflight import emptied_changelog
from fairfill.consumer.telemetry.metrics import Metrics
from fairfill.consumer.telemetry.reports import report_input_gap
from fairfill.kafka.clock import Clock
from fairfill.kafka.connection import LEAN_READER, SetupError
from fairfill.kafka.lifeline import Lifeline
from fairfill.kafka.offsets import (
    RETRY_PAUSE_S,
    Edge,
    OffsetQuery,
    Place,
    Ranges,
    group_offsets,
    partitions_of,
    refresh_leaders,
)
from fairfill.kafka.reading import QUIET_S, nothing_is_left
from fairfill.kafka.topics import Cluster
from fairfill.schemas.errors import RECOVER

log = logging.getLogger("fairfill")

_OFFSET_MARK = re.compile(r"fairfill ([0-9]+)")
_SLICE_RECORDS = 10_000
_REPORT_S = 5.0
_DOUBT_S = 5.0

Positions: TypeAlias = dict[Place, int]


@dataclass(frozen=True)
class Restorer:
    cluster: Cluster
    admin: AdminClient
    metrics: Metrics
    clock: Clock

    def restore(self, states: Mapping[int, PartitionState], give_up: Event) -> Positions | None:
        """Returns where to read the inputs from, or None if it gave up. What it has loaded is kept."""
        if not states:
            return {}
        connection, topics, group_id = self.cluster.connection, self.cluster.topics, self.cluster.group_id
        lifeline = Lifeline(connection.scout, "restore", self.clock)
        # A reader that has lost its brokers leaves the rest to a new one.
        while not give_up.is_set():
            # A consumer lets one thread in at a time, so to ask the loop's own would make the loop wait.
            with closing(connection.consumer(group_id, LEAN_READER)) as reader:
                slices = self._slices(reader, states)
                try:
                    while not give_up.is_set() and not lifeline.is_lost(reader, topics.changelog):
                        next(slices)
                except StopIteration as done:
                    positions: Positions = done.value
                    return positions
        return None

    def _slices(
        self, reader: Consumer, states: Mapping[int, PartitionState]
    ) -> Generator[None, None, Positions]:
        started = self.clock.monotonic()
        inputs = partitions_of(self.cluster.topics.inputs, states)
        # These come first, since asking for them waits out a transaction that the last owner can commit.
        committed = yield from self._group_offsets(reader, inputs)
        changelog = yield from self._changelog_ranges(states)
        stale = _stale_partitions(states, committed)
        yield from self._replay(
            reader,
            states,
            {(topic, number): span for (topic, number), span in changelog.items() if number in stale},
        )
        _note_marks(states, committed)
        firsts = yield from self._offsets(inputs, "first")
        ends = yield from self._input_ends(inputs, committed)
        _check_current(states, self.cluster.topics.changelog)
        for state in states.values():
            state.store.check_whole()
            yield
        if unvouched := {number: state.store for number, state in states.items() if not state.is_vouched_for}:
            log.info("checking the state against the bookings", extra={"partitions": sorted(unvouched)})
            yield from MirrorCheck(self.cluster, self.admin, unvouched).slices()
        blocks = sum(len(state.store) for state in states.values())
        seconds = round(self.clock.monotonic() - started, 3)
        log.info("restored", extra={"partitions": sorted(states), "blocks": blocks, "seconds": seconds})
        return {
            place: self._position(offset, firsts[place], ends[place], states[offset.partition])
            for place, offset in committed.items()
        }

    def _changelog_ranges(self, states: Mapping[int, PartitionState]) -> Generator[None, None, Ranges]:
        partitions = partitions_of([self.cluster.topics.changelog], states)
        # The committed end would stop at an open transaction, short of later committed ones.
        ends = yield from self._offsets(partitions, "written")
        starts = yield from self._offsets(partitions, "first")
        for (topic, number), end in ends.items():
            states[number].is_cut = starts[topic, number] > 0
            if states[number].changelog_offset > end:
                raise ChangelogError(f"partition {number} of {topic} has lost its last records; {RECOVER}")
        return {place: (starts[place], end) for place, end in ends.items()}

    def _position(self, committed: TopicPartition, first: int, end: int, state: PartitionState) -> int:
        if first <= committed.offset <= end:
            return committed.offset
        # With no offset, nothing shows that what is gone was ever read.
        if committed.offset >= 0 or first:
            state.skipped_input = True
            report_input_gap(self.metrics, committed.topic, committed.partition, committed.offset, first)
        # Reading again is safe: a known fact is a repeat, and a forgotten block's is dead-lettered.
        return first

    def _input_ends(
        self, inputs: list[TopicPartition], committed: Mapping[Place, TopicPartition]
    ) -> Generator[None, None, dict[Place, int]]:
        """A broker that wakes from a pause may still answer as leader, so a short log is doubted."""
        deadline = self.clock.monotonic() + _DOUBT_S
        while True:
            ends = yield from self._offsets(inputs, "written")
            is_plausible = all(each.offset <= ends[place] for place, each in committed.items())
            if is_plausible or self.clock.monotonic() > deadline:
                return ends
            self.clock.sleep(RETRY_PAUSE_S)
            yield

    def _group_offsets(
        self, reader: Consumer, inputs: list[TopicPartition]
    ) -> Generator[None, None, dict[Place, TopicPartition]]:
        while True:
            try:
                return group_offsets(reader, inputs)
            except KafkaException as fault:
                # Most often they are in a transaction that is still open.
                log.info("waiting for the group's offsets", extra={"cause": fault.args[0].str()})
            reader.poll(0)  # Nothing is assigned yet, so this only serves its logs and errors.
            self.clock.sleep(RETRY_PAUSE_S)
            yield

    def _offsets(
        self, partitions: list[TopicPartition], edge: Edge
    ) -> Generator[None, None, dict[Place, int]]:
        reported_at = self.clock.monotonic()
        while True:
            try:
                return OffsetQuery(self.admin, partitions, edge).result()
            except KafkaException as fault:
                if self.clock.monotonic() - reported_at > _REPORT_S:
                    reported_at = self.clock.monotonic()
                    topics = sorted({each.topic for each in partitions})
                    log.warning("waiting for topics", extra={"topics": topics, "cause": fault.args[0].str()})
            self.clock.sleep(RETRY_PAUSE_S)
            yield

    def _replay(
        self, reader: Consumer, states: Mapping[int, PartitionState], ranges: Ranges
    ) -> Iterator[None]:
        monotonic = self.clock.monotonic
        reported_at, heard_at = 0.0, monotonic()
        unread = _unread(states, ranges)
        # A state is read on from its own offset even if that is deleted, so that the loss is an error. An
        # empty state is given the log's start, which a new client would wait half a second to be told.
        reader.assign(
            [
                TopicPartition(topic, number, states[number].changelog_offset or start)
                for (topic, number), (start, _) in unread.items()
            ]
        )
        # A client that is connected already looks for a new topic's leaders only once a second.
        refresh_leaders(reader, {topic for topic, _ in unread})
        while unread := _unread(states, ranges):
            remaining = sum(end - start for start, end in unread.values())
            self.metrics.restore_remaining.set(remaining)
            if monotonic() - reported_at > _REPORT_S:
                reported_at = monotonic()
                log.info("restoring", extra={"remaining_records": remaining})
            if records := reader.consume(_SLICE_RECORDS, 0.02):
                self.metrics.restored.inc(_load(states, records))
                heard_at = monotonic()
            elif monotonic() - heard_at > QUIET_S:
                if nothing_is_left(
                    self.cluster.connection, self.cluster.group_id, reader, unread, self.clock
                ):
                    break
                heard_at = monotonic()
            yield
        self.metrics.restore_remaining.set(0)


def _stale_partitions(
    states: Mapping[int, PartitionState], committed: Mapping[Place, TopicPartition]
) -> set[int]:
    """Every write commits a new mark, so a worked state whose marks still stand has nothing to read."""
    stale = {number for number, state in states.items() if not state.is_worked}
    for (_, number), offset in committed.items():
        if offset.metadata != states[number].offset_mark():
            stale.add(number)
    return stale


def _unread(states: Mapping[int, PartitionState], ranges: Ranges) -> Ranges:
    unread = {}
    for (topic, number), (start, end) in ranges.items():
        reached = max(start, states[number].changelog_offset)
        if reached < end:
            unread[topic, number] = reached, end
    return unread


def _note_marks(states: Mapping[int, PartitionState], committed: Mapping[Place, TopicPartition]) -> None:
    for (_, number), offset in committed.items():
        if mark := _OFFSET_MARK.fullmatch(offset.metadata or ""):
            state = states[number]
            state.marked_writes = max(state.marked_writes, int(mark[1]))


def _check_current(states: Mapping[int, PartitionState], changelog: str) -> None:
    """An older copy of a changelog is whole in itself, and would book again what it has missed."""
    for number, state in states.items():
        writes = state.store.writes
        if state.is_cut and not writes:
            raise ChangelogError(emptied_changelog(changelog, number))
        if writes < state.marked_writes:
            lack = f"ends at write {writes:,} of {state.marked_writes:,}" if writes else "holds no state"
            raise ChangelogError(
                f"partition {number} of {changelog} {lack}, so it is behind the input that the group "
                f"has read; {RECOVER}"
            )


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
            raise ChangelogError(f"the changelog lost records as it was read ({error.str()}); {RECOVER}")
        elif error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
            raise SetupError(f"cannot restore from the changelog: {error.str()}")
        else:
            log.warning("cannot read the changelog", extra={"cause": error.str()})
    for state in states.values():
        state.store.pack_loaded()
    return loaded
