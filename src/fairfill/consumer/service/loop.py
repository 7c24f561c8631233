"""The service's loop: poll, work what has come, and hand it over to be committed.

Two things run beside it, each on a thread: the commit of the batch before, and the restore of partitions that
it does not work yet. Memory is kept only while Kafka holds all of it. So before partitions go, and before
input is read again, the open work is committed; and when a commit fails, the memory is dropped. Otherwise the
input would come again as repeats, and its bookings would be lost.
"""

import logging
import time
from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from threading import Event
from typing import Any, NamedTuple

from confluent_kafka.admin import AdminClient

from fairfill.consumer.blocks.cut_off import CutOff
from fairfill.consumer.changelog.records import ADDED_PARTITIONS, ChangelogError
from fairfill.consumer.changelog.store import BlockStore
from fairfill.consumer.pipeline import BlockCounts, Policy
from fairfill.consumer.service.committer import Committer
from fairfill.consumer.service.cut_off import CutOffScheduler
from fairfill.consumer.service.lag import Lag
from fairfill.consumer.service.outbox import Outbox
from fairfill.consumer.service.restore import PartitionState, Positions, Restorer
from fairfill.consumer.service.schema_waits import SchemaWaits
from fairfill.consumer.service.topic_monitor import TopicMonitor
from fairfill.consumer.service.worker import Worker
from fairfill.consumer.telemetry.health import Health
from fairfill.consumer.telemetry.metrics import Metrics
from fairfill.kafka.cluster import Cluster
from fairfill.kafka.connection import Connection, SetupError
from fairfill.kafka.group_offsets import wait_until_read
from fairfill.kafka.membership import Member, OffsetGone, Rebalance
from fairfill.kafka.topics import Topics
from fairfill.kafka.transaction import Interrupted, TransactionFailed, Transactor
from fairfill.schemas.errors import RegistryUnavailable
from fairfill.schemas.events import Instruction

log = logging.getLogger("fairfill")

# A poll waits only briefly while the group or another thread owes the loop something to act on.
_POLL_S, _BRIEF_POLL_S = 0.1, 0.001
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


class _Restore(NamedTuple):
    states: dict[int, PartitionState]
    positions: "Future[Positions | None]"
    give_up: Event


class Service:
    def __init__(
        self,
        deployment: Deployment,
        admin: AdminClient,
        metrics: Metrics,
        health: Health,
        should_stop: Callable[[], bool],
        clock: Callable[[], float] = time.time,
        threads: Executor | None = None,
    ) -> None:
        connection, topics, group_id = deployment.connection, deployment.topics, deployment.group_id
        self._deployment = deployment
        self._metrics = metrics
        self._health = health
        self._should_stop = should_stop
        self._wire = connection.wire()
        self._monitor = TopicMonitor(admin, topics, deployment.partitions)
        transactional_id = f"{group_id}.{deployment.instance_id}"
        self._transactor = Transactor(
            connection,
            transactional_id,
            topics.changelog,
            self._keep_waiting,
            self._monitor.leaders_answer,
            metrics.transaction_retries.inc,
        )
        self._clock = clock
        self._threads = threads or ThreadPoolExecutor(2, "service")
        self._committer = Committer(self._transactor, metrics, self._threads)
        self._lag = Lag(topics, metrics)
        self._schema_waits = SchemaWaits(self._wire, metrics)
        self._admin = admin
        wait = partial(wait_until_read, Cluster(connection, topics, group_id), admin, deployment.partitions)
        cut_off = deployment.cut_off
        self._scheduler = (
            CutOffScheduler(cut_off, deployment.policy.defaults, clock, wait) if cut_off else None
        )

        self._states: dict[int, PartitionState] = {}
        self._membership: Any = None
        self._worker: Worker | None = None
        self._restore: _Restore | None = None
        self._unrestored: list[list[int]] = []  # partitions, in the groups in which they are to be restored
        self._restore_failed = self._was_lost = self._is_ending = False
        self._block_counts: BlockCounts | None = None  # to be shown once what it counts is committed
        self._current_s = 0.0  # by the wall clock, when the states were last known to be up to date
        self._retry_at = 0.0
        self._sweep_at = 0.0

    def run(self) -> None:
        """Until told to stop."""
        try:
            self.open()
            try:
                while not self._should_stop():
                    self.step()
                self.finish(wake=True)
            finally:
                self.close()
        except Interrupted:
            log.warning("stopped before Kafka or the registry answered; nothing is lost")

    def open(self) -> None:
        at = self._deployment
        self._outbox = self._open_outbox()
        self._transactor.open()
        self._member = Member(at.connection, at.group_id, at.topics.inputs, at.instance_id, self.finish)

    def step(self) -> None:
        self._health.beat()
        worker = self._worker
        expects_news = not worker or self._restore or not self._committer.is_free
        try:
            wait_s = 0 if worker and worker.behind else _BRIEF_POLL_S if expects_news else _POLL_S
            for rebalance in self._member.poll(wait_s):
                self._on_rebalance(rebalance)
        except OffsetGone as fault:
            log.warning("an input offset is gone", extra={"cause": str(fault)})
            self._stand_down()
            self._plan_restores()
        if self._committer.is_free:
            self._transactor.idle()
        self._watch()
        self._attend_to_restores()
        if self._worker:
            try:
                self._work(self._worker)
            except TransactionFailed as failure:
                self._drop_work(failure)
                self._stand_down()
                self._plan_restores()

    def finish(self, *, wake: bool = False) -> None:
        """Commits the batch in flight and the one after it, or else drops the memory that holds them."""
        if not (worker := self._worker):
            return
        try:
            self._collect()
            worker.flush(wake=wake)
            self._commit(worker)
            self._collect()
        except TransactionFailed as failure:
            self._drop_work(failure)
        self._worker = None

    def close(self) -> None:
        """Whatever is not committed by now is left for the partitions' next owner."""
        self._health.waiting_for = "stopping"
        self._worker, self._is_ending = None, True
        with suppress(Exception):  # There is one only if another fault is on its way out.
            self._committer.collect()
        self._stand_down()
        self._member.leave()

    def _keep_waiting(self) -> bool:
        self._health.beat()  # waiting out an outage is not being stuck: a restart would not help
        self._monitor.check_topics()
        return not (self._is_ending or self._should_stop())

    def _open_outbox(self) -> Outbox:
        while True:
            try:
                if self._scheduler:
                    self._wire.register(Instruction, self._deployment.topics.orders)
                return Outbox(self._deployment.topics, self._wire, self._deployment.policy.latest)
            except RegistryUnavailable as fault:
                self._metrics.registry_failures.inc()
                log.warning("waiting for the schema registry", extra={"cause": str(fault)})
            if not self._keep_waiting():
                raise Interrupted
            time.sleep(_RETRY_S)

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
                if self._clock() - self._current_s > _CATCH_UP_WITHIN_S:
                    self._states = {}
            self._was_lost = False
            self._states = {number: self._states.get(number) or self._empty_state() for number in owned}
            self._membership = rebalance.membership
            self._plan_restores()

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

    def _empty_state(self) -> PartitionState:
        return PartitionState(BlockStore(self._deployment.partitions))

    def _stand_down(self) -> None:
        self.finish()
        if self._restore:
            self._restore.give_up.set()
            if self._restore.positions.exception():
                self._states |= {number: self._empty_state() for number in self._restore.states}
        self._restore, self._unrestored = None, []
        self._metrics.restore_remaining.set(0)
        self._lag.clear()
        self._schema_waits.clear()
        if self._scheduler:
            self._scheduler.clear()

    def _drop_work(self, failure: TransactionFailed) -> None:
        """An abort rewinds neither memory nor the consumer, and may be the first sign of a lost partition."""
        log.warning(f"transaction {failure.result}", extra={"cause": str(failure)})
        self._metrics.transactions.labels(failure.result).inc()
        assert self._worker is not None
        self._states |= {number: self._empty_state() for _, number in self._worker.positions}
        self._worker = self._block_counts = None
        self._retry_at = time.monotonic() + _RETRY_S

    def _plan_restores(self) -> None:
        """Partitions that this instance was working go first, so that they never wait for the others."""
        self._member.hold()
        self._health.waiting_for = "restoring"
        kept = [number for number, state in self._states.items() if state.is_worked]
        gained = [number for number in self._states if number not in kept]
        self._unrestored = [numbers for numbers in (kept, gained) if numbers] or [[]]

    def _attend_to_restores(self) -> None:
        if self._restore and self._restore.positions.done():
            restore, self._restore = self._restore, None
            try:
                self._start_work(restore.states, restore.positions.result() or {})
            except ChangelogError as fault:
                # It may have read half of a new owner's transaction, or missed a tombstone. Twice is damage.
                if self._restore_failed:
                    raise
                log.warning("restoring again", extra={"cause": str(fault)})
                self._restore_failed, self._retry_at = True, time.monotonic() + _RETRY_S
                self._states |= {number: self._empty_state() for number in restore.states}
                self._unrestored.insert(0, list(restore.states))
        if self._unrestored and not self._restore and time.monotonic() >= self._retry_at:
            at, give_up = self._deployment, Event()
            states = {number: self._states[number] for number in self._unrestored.pop(0)}
            restorer = Restorer(
                at.connection, self._admin, at.topics, at.group_id, at.partitions, self._metrics
            )
            self._restore = _Restore(states, self._threads.submit(restorer.restore, states, give_up), give_up)

    def _start_work(self, states: dict[int, PartitionState], positions: Positions) -> None:
        at = self._deployment
        self._worker = self._worker or Worker(
            self._membership,
            topics=at.topics,
            partitions=at.partitions,
            policy=at.policy,
            wire=self._wire,
            outbox=self._outbox,
            clock=self._clock,
        )
        self._worker.add(states, positions)
        self._member.hold()
        for state in states.values():
            state.is_worked = True
        self._restore_failed, self._sweep_at, self._current_s = False, 0.0, self._clock()
        if not self._unrestored:
            self._health.waiting_for = None

    def _work(self, worker: Worker) -> None:
        if self._schema_waits.release():
            self._member.hold()
        if not self._member.started:
            self._member.start(self._schema_waits.others(worker.positions))
        try:
            if not worker.behind:
                worker.take(self._member.backlog)
        except RegistryUnavailable as fault:
            # What came before is kept, and the next step reads the other partitions on from there.
            self._schema_waits.add(self._member.backlog[0], fault)
            self._member.hold()
        # Waiting for a slow commit is what bounds the batch behind it.
        self._collect(0 if worker.behind else worker.take_s)
        if self._committer.is_free:
            worker.flush()
            if time.monotonic() >= self._sweep_at:
                self._block_counts = self._sweep(worker)
            self._commit(worker)
            worker.pack()

    def _commit(self, worker: Worker) -> None:
        if sealed := worker.seal():
            self._committer.begin(sealed)
        else:
            self._show_block_counts()

    def _collect(self, patience_s: float = 0) -> None:
        if self._committer.collect(patience_s):
            self._health.heard_from_broker()
            self._current_s = self._clock()
            self._show_block_counts()

    def _show_block_counts(self) -> None:
        if self._block_counts:
            self._metrics.show_blocks(**self._block_counts._asdict())
        self._block_counts = None

    def _sweep(self, worker: Worker) -> BlockCounts:
        started = time.monotonic()
        worker.keep_passed_offsets()
        finished = worker.forget_old_blocks()
        if self._scheduler:
            closes, unbooked = self._scheduler.sweep(worker.blocks())
            self._outbox.instruct(closes)
            self._metrics.past_cut_off.set(unbooked)
        block_counts = worker.block_counts()
        if block_counts.overdue:
            worker.log_overdue_blocks()
        # A sweep visits every block, so many blocks are swept less often.
        self._sweep_at = started + max(_SWEEP_S, 100 * (time.monotonic() - started)) if finished else 0.0
        return block_counts

    def _watch(self) -> None:
        self._monitor.check_topics()
        ends = self._monitor.ends(self._states)
        if ends is None:
            return
        self._health.heard_from_broker()
        if self._worker:
            self._worker.note_ends(ends)
            self._lag.show(ends, self._worker.positions)
