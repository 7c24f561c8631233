"""The bridge's loop: poll, translate, and commit the outputs together with the input's offsets.

Nothing but the offsets outlives a transaction. So after a rebalance or a failed commit, the bridge drops
what it holds and reads on from the group's offsets, and every record is translated exactly once.
"""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

from confluent_kafka import KafkaException, Message, TopicPartition
from confluent_kafka.admin import AdminClient

from fairfill.consumer.telemetry.health import Health
from fairfill.consumer.telemetry.metrics import Metrics
from fairfill.fix.bridge.history import RECENT_FILLS, History
from fairfill.fix.bridge.route import Route, refuse_to_instruct_again
from fairfill.fix.bridge.translator import Translator, Work
from fairfill.kafka.connection import SetupError, describe
from fairfill.kafka.membership import Member, OffsetGone, Rebalance
from fairfill.kafka.reading import Place, answered_offsets, ask_offsets, place_of
from fairfill.kafka.transaction import Batch, Interrupted, TransactionFailed, Transactor
from fairfill.schemas.errors import RegistryUnavailable

log = logging.getLogger("fairfill")

_POLL_S, _TAKE_S, _RETRY_S, _ENDS_EVERY_S = 0.1, 0.25, 1.0, 1.0


class Bridge:
    def __init__(
        self,
        route: Route,
        instance_id: str,
        admin: AdminClient,
        metrics: Metrics,
        health: Health,
        should_stop: Callable[[], bool],
    ) -> None:
        self._route, self._instance_id, self._admin = route, instance_id, admin
        self._metrics, self._health, self._should_stop = metrics, health, should_stop
        connection = route.cluster.connection
        wire = connection.wire()
        self._translator = Translator(route, wire, History(route, admin, wire, health.beat))
        self._transactor = Transactor(
            connection,
            f"{route.group_id}.{instance_id}",
            "",  # there is no changelog
            self._keep_waiting,
            on_retry=metrics.transaction_retries.inc,
        )
        self._places: frozenset[Place] = frozenset()
        self._membership: Any = None
        self._is_reading = False
        self._positions: dict[Place, int] = {}  # up to which all has been translated
        self._committed: dict[Place, int] = {}
        self._at_end: dict[Place, int] = {}  # those whose last news was their end
        self._retry_at = 0.0

    def run(self) -> None:
        """Until told to stop. Every step ends committed."""
        route, watch = self._route, self._watch_ends()
        try:
            self._transactor.open()
            refuse_to_instruct_again(route, self._admin)
            self._member = Member(
                route.cluster.connection, route.group_id, tuple(route.inputs), self._instance_id
            )
            self._health.waiting_for = "joining the group"
            try:
                while not self._should_stop():
                    self._step()
                    next(watch)
            finally:
                self._health.waiting_for = "stopping"
                self._member.leave()
        except Interrupted:
            log.warning("stopped before Kafka answered; nothing is lost")

    def _keep_waiting(self) -> bool:
        self._health.beat()
        return not self._should_stop()

    def _step(self) -> None:
        self._health.beat()
        try:
            for rebalance in self._member.poll(_POLL_S):
                self._on_rebalance(rebalance)
        except OffsetGone as fault:
            log.warning("an input offset is gone", extra={"cause": str(fault)})
            self._start_afresh()
        self._transactor.idle()
        if self._membership is None or time.monotonic() < self._retry_at:
            # With records in hand, a poll does not wait.
            time.sleep(_POLL_S * bool(self._member.backlog))
            return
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
        self._commit()

    def _wait(self, message: str, fault: Exception) -> None:
        log.warning(message, extra={"cause": describe(fault)})
        self._retry_at = time.monotonic() + _RETRY_S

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
            self._member.hold()
        self._translator.clear()
        self._is_reading, self._positions, self._committed, self._at_end = False, {}, {}, {}
        self._metrics.show_lag({})
        self._health.waiting_for = "joining the group"

    def _find_positions(self) -> None:
        """Asking for the group's offsets waits out a transaction that the last owner can still commit."""
        if self._places:
            partitions = [TopicPartition(*place) for place in self._places]
            committed = self._member.consumer.committed(partitions, timeout=2)
            if error := next((each.error for each in committed if each.error), None):
                raise KafkaException(error)
            firsts, ends = (
                answered_offsets(self._admin, ask_offsets(self._admin, partitions, "first")),
                answered_offsets(self._admin, ask_offsets(self._admin, partitions, "written")),
            )
            offsets = {(each.topic, each.partition): each.offset for each in committed}
            self._positions = {at: self._position(at, offsets[at], firsts[at], ends[at]) for at in offsets}
            self._committed = offsets
        self._member.start(self._positions)
        self._is_reading, self._health.waiting_for = True, None

    def _position(self, place: Place, committed: int, first: int, end: int) -> int:
        topic, number = place
        if committed > end and topic != self._route.fix_in:
            # A message that is read again is a repeat, but a booking would be instructed twice.
            raise SetupError(
                f"partition {number} of {topic} ends before the offset of the group {self._route.group_id}; "
                "if the topic was made again, delete that group and set --from-date"
            )
        if 0 <= committed < first or committed > end:
            self._metrics.input_gaps.inc()
            where = {"topic": topic, "partition": number, "wanted": committed, "first": first}
            log.error("input may have been deleted before it was read; send it again", extra=where)
        return committed if first <= committed <= end else first

    def _take(self) -> None:
        backlog, translator = self._member.backlog, self._translator
        deadline = time.monotonic() + _TAKE_S
        while backlog and time.monotonic() < deadline and len(translator.work.records) < RECENT_FILLS:
            self._take_one(backlog[0])
            backlog.popleft()
        for place, end in self._at_end.items():
            if translator.give_up_on_parts(place):
                self._positions[place] = end

    def _take_one(self, record: Message) -> None:
        place, offset = place_of(record), record.offset() or 0
        if record.error():
            # Only the end of a partition tells that the markers after its last record are passed.
            self._at_end[place] = offset
            if not self._translator.is_holding(place):
                self._positions[place] = max(offset, self._positions[place])
        else:
            self._at_end.pop(place, None)
            if self._translator.take(record):
                self._positions[place] = offset + 1

    def _commit(self) -> None:
        moved = {place: at for place, at in self._positions.items() if at != self._committed[place]}
        if not moved:
            return
        work, started = self._translator.work, time.monotonic()
        offsets = [TopicPartition(*place, at) for place, at in moved.items()]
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
        self._metrics.count_commit(work.batch_metrics, time.monotonic() - started, time.time())
        for level, message, fields in work.notes:
            log.log(level, message, extra=fields)

    def _watch_ends(self) -> Iterator[None]:
        """Gives the lag, and shows that Kafka answers, without holding up the loop."""
        while True:
            self._admin.poll(0)
            partitions = [TopicPartition(*place) for place in self._places or [(self._route.fix_in, 0)]]
            asked = ask_offsets(self._admin, partitions, "written")
            due = time.monotonic() + _ENDS_EVERY_S
            while not all(answer.done() for answer in asked.values()):
                yield
            with suppress(KafkaException):
                self._show_lag(answered_offsets(self._admin, asked))
            yield
            while time.monotonic() < due:
                yield

    def _show_lag(self, ends: dict[Place, int]) -> None:
        self._health.heard_from_broker()
        roles = self._route.inputs
        lags = {place: max(0, ends[place] - at) for place, at in self._positions.items() if place in ends}
        self._metrics.show_lag({(roles[topic], number): lag for (topic, number), lag in lags.items()})
