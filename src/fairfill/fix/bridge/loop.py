"""The bridge's loop polls, translates, and commits the outputs together with the input's offsets.

Nothing but the offsets outlives a transaction. So after a rebalance or a failed commit, the bridge drops
its open work and finds again where to resume, and every record is translated exactly once.
"""

import logging
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from confluent_kafka import KafkaException, Message, TopicPartition
from confluent_kafka.admin import AdminClient

from fairfill.consumer.telemetry.health import Health
from fairfill.consumer.telemetry.metrics import Metrics
from fairfill.fix.bridge.lookups import RECENT_FILLS, Lookups
from fairfill.fix.bridge.resuming import Resumer, Resumption, offset_to_commit
from fairfill.fix.bridge.route import Route
from fairfill.fix.bridge.translator import Translator, Work
from fairfill.kafka.clock import SYSTEM_CLOCK, Clock
from fairfill.kafka.connection import describe
from fairfill.kafka.membership import Member, OffsetGone, Rebalance
from fairfill.kafka.offsets import Place, Ranges, follow_ends, group_offsets, lags, place_of
from fairfill.kafka.reading import read_ranges
from fairfill.kafka.transaction import Batch, Interrupted, TransactionFailed, Transactor
from fairfill.schemas.errors import RegistryUnavailable

log = logging.getLogger("fairfill")

_POLL_S = 0.1
_TAKE_S = 0.25
_RETRY_S = 1.0
# Sent for one record, a reader would otherwise fetch the next 100,000 too.
_NO_READ_AHEAD = {"queued.min.messages": "1", "max.partition.fetch.bytes": "16384"}


class Bridge:
    def __init__(
        self,
        route: Route,
        instance_id: str,
        admin: AdminClient,
        metrics: Metrics,
        health: Health,
        should_stop: Callable[[], bool],
        clock: Clock = SYSTEM_CLOCK,
    ) -> None:
        self._route = route
        self._metrics = metrics
        self._health = health
        self._should_stop = should_stop
        self._clock = clock
        connection = route.cluster.connection
        self._for_one_record = replace(connection, properties={**connection.properties, **_NO_READ_AHEAD})
        wire = connection.wire()
        self._member = Member(connection, route.group_id, tuple(route.inputs), instance_id, clock)
        self._lookups = Lookups(route, admin, wire, self._read)
        self._translator = Translator(route, wire, self._lookups, clock)
        self._resumer = Resumer(route, admin, wire, self._read, metrics)
        self._transactor = Transactor(
            connection,
            transactional_id=f"{route.group_id}.{instance_id}",
            changelog="",  # The bridge stores no state.
            keep_waiting=self._keep_waiting,
            on_retry=metrics.transaction_retries.inc,
            clock=clock,
        )
        self._ends = follow_ends(admin, self._watched_partitions, clock)
        self._places: frozenset[Place] = frozenset()
        self._membership: Any = None
        self._is_reading = False
        self._positions: dict[Place, int] = {}  # Everything below these has been translated.
        self._committed: dict[Place, int] = {}
        self._resends_until: dict[Place, int] = {}
        self._at_end: dict[Place, int] = {}  # The last news of these partitions was their end.
        self._retry_at = 0.0
        self._older_than_lookups = 0  # So many records of the backlog came before lookups last looked afresh.

    def run(self) -> None:
        """Takes steps until it is told to stop. Every step ends committed, so a stop leaves nothing open."""
        try:
            self._transactor.open()
            self._member.join()
            self._health.waiting_for = "joining the group"
            try:
                while not self._should_stop():
                    self._step()
            finally:
                self._health.waiting_for = "stopping"
                self._member.leave()
        except Interrupted:
            log.warning("stopped before Kafka answered; nothing is lost")

    def _keep_waiting(self) -> bool:
        self._health.beat()
        return not self._should_stop()

    def _read(self, ranges: Ranges) -> Iterator[Message]:
        """Reads outside the group. That may take long, so it shows the loop to be alive and heeds a stop."""
        is_one_record = sum(end - start for start, end in ranges.values()) == 1
        connection = self._for_one_record if is_one_record else self._route.cluster.connection
        for record in read_ranges(connection, self._route.group_id, ranges):
            if not self._keep_waiting():
                raise Interrupted
            yield record

    def _step(self) -> None:
        self._health.beat()
        self._poll_group()
        self._transactor.idle()
        if self._membership is not None and self._clock.monotonic() >= self._retry_at:
            self._translate()
            self._commit()
        elif self._member.backlog:
            # With records in hand, a poll does not wait.
            self._clock.sleep(_POLL_S)
        self._watch_ends()

    def _poll_group(self) -> None:
        try:
            for rebalance in self._member.poll(_POLL_S):
                self._on_rebalance(rebalance)
        except OffsetGone as fault:
            log.warning("an input offset is gone", extra={"cause": str(fault)})
            self._start_afresh()

    def _translate(self) -> None:
        try:
            if self._is_reading:
                self._take()
            else:
                self._find_positions()
        except RegistryUnavailable as fault:
            self._metrics.registry_failures.inc()
            self._wait("waiting for the schema registry", fault)
        except KafkaException as fault:
            self._wait("waiting for Kafka", fault)

    def _wait(self, message: str, fault: Exception) -> None:
        log.warning(message, extra={"cause": describe(fault)})
        self._retry_at = self._clock.monotonic() + _RETRY_S

    def _on_rebalance(self, rebalance: Rebalance) -> None:
        places = [f"{topic}:{number}" for topic, number in sorted(rebalance.places or self._places)]
        log.info(f"partitions {rebalance.event}", extra={"partitions": places})
        self._metrics.rebalances.labels(rebalance.event).inc()
        if rebalance.event == "lost":
            self._transactor.renew()
        self._places, self._membership = rebalance.places, rebalance.membership
        self._start_afresh()

    def _start_afresh(self) -> None:
        if self._membership is not None:
            self._member.stop_fetching()
        self._translator.start({})
        self._is_reading = False
        self._older_than_lookups = 0
        self._positions, self._committed, self._at_end = {}, {}, {}
        self._metrics.show_lag({})
        self._health.waiting_for = "joining the group"

    def _find_positions(self) -> None:
        """Asking for the group's offsets waits out a transaction that the last owner can still commit."""
        found: dict[Place, Resumption] = {}
        if self._places:
            partitions = [TopicPartition(*place) for place in self._places]
            found = self._resumer.resumptions(group_offsets(self._member.consumer, partitions))
        self._positions = {place: each.offset for place, each in found.items()}
        self._committed = {place: each.offset for place, each in found.items() if each.is_committed}
        self._resends_until = {place: each.resends_until for place, each in found.items()}
        self._translator.start(self._resends_until)
        self._member.fetch_from(self._positions)
        self._is_reading = True
        self._health.waiting_for = None

    def _take(self) -> None:
        backlog, translator = self._member.backlog, self._translator
        deadline = self._clock.monotonic() + _TAKE_S
        while backlog and self._clock.monotonic() < deadline and len(translator.work.records) < RECENT_FILLS:
            # A record refers only to what was written before it came, so one look serves a whole backlog.
            if not self._older_than_lookups:
                self._lookups.look_afresh()
                self._older_than_lookups = len(backlog)
            self._take_one(backlog[0])
            backlog.popleft()
            self._older_than_lookups -= 1
        for place, end in self._at_end.items():
            if translator.give_up_on_parts(place):
                self._positions[place] = end

    def _take_one(self, record: Message) -> None:
        place, offset = place_of(record), record.offset() or 0
        if record.error():
            # Only the end of a partition tells that the markers after its last record are passed.
            self._at_end[place] = offset
            if not self._translator.awaits_parts(place):
                self._positions[place] = max(offset, self._positions[place])
        else:
            self._at_end.pop(place, None)
            if self._translator.take(record):
                self._positions[place] = offset + 1

    def _commit(self) -> None:
        moved = {place: at for place, at in self._positions.items() if at != self._committed.get(place)}
        if not moved:
            return
        work, started = self._translator.work, self._clock.monotonic()
        offsets = [offset_to_commit(place, at, self._resends_until[place]) for place, at in moved.items()]
        try:
            self._transactor.commit(Batch(work.records, {}, offsets, self._membership))
        except TransactionFailed as failure:
            self._metrics.transactions.labels(failure.result).inc()
            self._wait(f"transaction {failure.result}", failure)
            self._start_afresh()
            return
        self._committed |= moved
        self._translator.work = Work()
        self._health.heard_from_broker()
        work.report.publish(self._metrics, self._clock.monotonic() - started, self._clock.time())

    def _watched_partitions(self) -> list[TopicPartition]:
        # A standby owns nothing, and still has to know whether it is cut off.
        places = self._places or [(self._route.fix_in, 0)]
        return [TopicPartition(*place) for place in places]

    def _watch_ends(self) -> None:
        """Fresh ends give the lag, and show that Kafka answers."""
        ends = next(self._ends)
        if ends is None:
            return
        self._health.heard_from_broker()
        roles = self._route.inputs
        waiting = lags(ends, self._positions)
        self._metrics.show_lag({(roles[topic], number): lag for (topic, number), lag in waiting.items()})
