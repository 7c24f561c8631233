"""The service's loop: poll, then either restore a slice or work a batch and commit it."""

import logging
import time
from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from confluent_kafka.admin import AdminClient

from fairfill.consumer.blocks.changelog import ADDED_PARTITIONS, ChangelogError
from fairfill.consumer.blocks.cut_off import CutOff
from fairfill.consumer.blocks.ledger import Ledger
from fairfill.consumer.blocks.pipeline import Census, Policy
from fairfill.consumer.kafka.catching_up import wait_until_read
from fairfill.consumer.kafka.closer import Closer
from fairfill.consumer.kafka.cluster import Cluster
from fairfill.consumer.kafka.connection import Connection, SetupError
from fairfill.consumer.kafka.holds import Holds
from fairfill.consumer.kafka.lag import Lag
from fairfill.consumer.kafka.lookout import Lookout
from fairfill.consumer.kafka.membership import Member, OffsetGone, Rebalance
from fairfill.consumer.kafka.outbox import Outbox
from fairfill.consumer.kafka.restore import Positions, Restorer, State
from fairfill.consumer.kafka.topics import Topics
from fairfill.consumer.kafka.transaction import Interrupted, TransactionFailed, Transactor
from fairfill.consumer.kafka.worker import Worker
from fairfill.consumer.telemetry.health import Health
from fairfill.consumer.telemetry.metrics import Metrics
from fairfill.schemas.errors import RegistryUnavailable
from fairfill.schemas.events import Instruction

log = logging.getLogger("fairfill")

_POLL_S = 0.1
_RETRY_S = 1.0
_SWEEP_S = 1.0
# Far less than the day for which Kafka keeps the tombstones that a catch-up needs.
_CATCH_UP_WITHIN_S = 3600.0


@dataclass(frozen=True)
class Deployment:
    connection: Connection
    topics: Topics
    partitions: int
    group_id: str
    instance_id: str
    policy: Policy = field(default_factory=Policy)
    cut_off: CutOff | None = None


class Service:
    def __init__(
        self,
        deployment: Deployment,
        admin: AdminClient,
        metrics: Metrics,
        health: Health,
        should_stop: Callable[[], bool],
        clock: Callable[[], float] = time.time,
    ) -> None:
        connection, topics, group_id = deployment.connection, deployment.topics, deployment.group_id
        self._deployment = deployment
        self._metrics = metrics
        self._health = health
        self._should_stop = should_stop
        self._wire = connection.wire()
        self._lookout = Lookout(admin, topics, deployment.partitions)
        transactional_id = f"{group_id}.{deployment.instance_id}"
        self._transactor = Transactor(
            connection,
            transactional_id,
            topics.changelog,
            self._keep_waiting,
            self._lookout.leaders_answer,
            metrics.transaction_retries.inc,
        )
        self._lag = Lag(topics, metrics)
        self._holds = Holds(self._wire, metrics)
        self._admin = admin
        wait = partial(wait_until_read, Cluster(connection, topics, group_id), admin, deployment.partitions)
        cut_off = deployment.cut_off
        self._closer = Closer(cut_off, deployment.policy.defaults, clock, wait) if cut_off else None

        self._states: dict[int, State] = {}
        self._membership: Any = None
        # In the group, exactly one of these two is set.
        self._restore: Generator[None, None, Positions] | None = None
        self._worker: Worker | None = None
        self._restore_failed = self._was_lost = False
        self._current_s = 0.0  # by the wall clock, when the states were last known to be up to date
        self._retry_at = 0.0
        self._sweep_at = 0.0

    def run(self) -> None:
        """Until told to stop. Every step ends committed, so stopping is little but leaving the group."""
        deployment = self._deployment
        try:
            self._outbox = self._open_outbox()
            self._transactor.open()
            self._member = Member(
                deployment.connection, deployment.group_id, deployment.topics.inputs, deployment.instance_id
            )
            try:
                while not self._should_stop():
                    self._step()
                if self._worker:
                    self._worker.flush(wake=True)
                    self._commit(self._worker)
            finally:
                self._health.waiting_for = "stopping"
                self._stand_down()
                self._member.leave()
        except Interrupted:
            log.warning("stopped before Kafka or the registry answered; nothing is lost")

    def _keep_waiting(self) -> bool:
        self._health.beat()  # waiting out an outage is not being stuck: a restart would not help
        self._lookout.check_topics()
        return not self._should_stop()

    def _open_outbox(self) -> Outbox:
        while True:
            try:
                if self._closer:
                    self._wire.register(Instruction, self._deployment.topics.orders)
                return Outbox(self._deployment.topics, self._wire, self._deployment.policy.latest)
            except RegistryUnavailable as fault:
                self._metrics.registry_failures.inc()
                log.warning("waiting for the schema registry", extra={"cause": str(fault)})
            if not self._keep_waiting():
                raise Interrupted
            time.sleep(_RETRY_S)

    def _step(self) -> None:
        self._health.beat()
        resting = time.monotonic() < self._retry_at
        busy = self._restore is not None or (self._worker is not None and self._worker.behind)
        try:
            for rebalance in self._member.poll(0 if busy and not resting else _POLL_S):
                self._on_rebalance(rebalance)
        except OffsetGone as fault:
            log.warning("an input offset is gone", extra={"cause": str(fault)})
            self._begin_restore()
        self._transactor.idle()
        self._watch()
        if resting:
            return
        if self._restore:
            self._restore_slice(self._restore)
        elif self._worker:
            self._work(self._worker)

    def _on_rebalance(self, rebalance: Rebalance) -> None:
        owned = sorted({number for _, number in rebalance.places})
        log.info(f"partitions {rebalance.event}", extra={"partitions": owned or sorted(self._states)})
        self._metrics.rebalances.labels(rebalance.event).inc()
        self._metrics.assigned_partitions.set(len(owned))
        self._health.waiting_for = "joining the group"
        self._stand_down()
        self._was_lost |= rebalance.event == "lost"
        if rebalance.event == "assigned":
            self._check_alignment(rebalance, owned)
            if self._was_lost:
                self._transactor.renew()
                if time.time() - self._current_s > _CATCH_UP_WITHIN_S:
                    self._states = {}
            self._was_lost = False
            self._states = {number: self._states.get(number) or self._empty_state() for number in owned}
            self._membership = rebalance.membership
            self._begin_restore()

    def _check_alignment(self, rebalance: Rebalance, owned: list[int]) -> None:
        count, inputs = self._deployment.partitions, self._deployment.topics.inputs
        if owned and owned[-1] >= count:
            raise SetupError(
                f"partitions were added to the {count} that the state is stored over; {ADDED_PARTITIONS}"
            )
        if len(rebalance.places) != len(owned) * len(inputs):
            raise SetupError(
                f"the group did not give this instance the same partitions of {', '.join(inputs)}; "
                "check them with `fairfill topics`, and that nothing else uses this --group-id"
            )

    def _empty_state(self) -> State:
        return State(Ledger(self._deployment.partitions))

    def _stand_down(self) -> None:
        if self._restore:
            self._restore.close()
        self._restore = self._worker = None
        self._metrics.restore_remaining.set(0)
        self._lag.clear()
        self._holds.clear()
        if self._closer:
            self._closer.clear()

    def _begin_restore(self) -> None:
        self._stand_down()
        self._member.hold()
        self._health.waiting_for = "restoring"
        at = self._deployment
        restorer = Restorer(
            at.connection,
            self._admin,
            self._member.consumer,
            at.topics,
            at.group_id,
            at.partitions,
            self._metrics,
        )
        self._restore = restorer.restore(self._states)

    def _restore_slice(self, restore: Generator[None, None, Positions]) -> None:
        try:
            try:
                next(restore)
            except StopIteration as done:
                self._start_work(done.value)
        except ChangelogError as fault:
            # It may have read half of a new owner's transaction, or missed a tombstone. Twice is damage.
            if self._restore_failed:
                raise
            log.warning("restoring again", extra={"cause": str(fault)})
            self._restore_failed = True
            self._start_afresh()

    def _start_work(self, positions: Positions) -> None:
        at = self._deployment
        self._worker = Worker(
            self._states,
            positions,
            self._membership,
            topics=at.topics,
            partitions=at.partitions,
            policy=at.policy,
            wire=self._wire,
            outbox=self._outbox,
        )
        self._restore, self._restore_failed, self._sweep_at = None, False, 0.0
        self._current_s = time.time()
        self._health.waiting_for = None

    def _start_afresh(self) -> None:
        self._states = {number: self._empty_state() for number in self._states}
        self._begin_restore()
        self._retry_at = time.monotonic() + _RETRY_S

    def _work(self, worker: Worker) -> None:
        if self._holds.release():
            self._member.hold()
        if not self._member.started:
            self._member.start(self._holds.others(worker.positions))
        try:
            if not worker.behind:
                worker.take(self._member.backlog)
        except RegistryUnavailable as fault:
            # What came before is committed, and the next step reads the other partitions on from there.
            self._holds.add(self._member.backlog[0], fault)
            self._member.hold()
        worker.flush()
        census = self._sweep(worker) if time.monotonic() >= self._sweep_at else None
        self._commit(worker)
        if census and self._worker:
            self._metrics.show_blocks(**census._asdict())

    def _commit(self, worker: Worker) -> None:
        try:
            if worker.commit(self._transactor, self._metrics):
                self._health.heard_from_broker()
                self._current_s = time.time()
        except TransactionFailed as failure:
            log.warning(f"transaction {failure.result}", extra={"cause": str(failure)})
            self._metrics.transactions.labels(failure.result).inc()
            # An abort rewinds neither memory nor the consumer, and may be the first sign of a lost partition.
            self._start_afresh()

    def _sweep(self, worker: Worker) -> Census:
        started = time.monotonic()
        worker.keep_passed_offsets()
        finished = worker.forget_old_blocks()
        if self._closer:
            blocks = (block for state in self._states.values() for block in state.ledger.blocks.values())
            closes, unbooked = self._closer.sweep(blocks)
            self._outbox.instruct(closes)
            self._metrics.past_cut_off.set(unbooked)
        census = worker.census()
        if census.overdue:
            worker.log_overdue_blocks()
        # A sweep visits every block, so many blocks are swept less often.
        self._sweep_at = started + max(_SWEEP_S, 100 * (time.monotonic() - started)) if finished else 0.0
        return census

    def _watch(self) -> None:
        self._lookout.check_topics()
        ends = self._lookout.ends(self._states)
        if ends is None:
            return
        self._health.heard_from_broker()
        if self._worker:
            self._worker.note_ends(ends)
            self._lag.show(ends, self._worker.positions)
