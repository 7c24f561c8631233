"""The service's loop polls, works what has come, and hands it over to be committed.

Two things run beside it, each on a thread: the commit of the batch before, and the restore of partitions that
it does not work yet. Memory is kept only while Kafka has all of it. So before partitions go, and before
input is read again, the open work is committed; and when a commit fails, the memory is dropped. Otherwise the
input would come again as repeats, and its bookings would be lost.
"""

import logging
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from confluent_kafka.admin import AdminClient

from fairfill.consumer.blocks.cut_off import CutOff
from fairfill.consumer.pipeline import Policy
from fairfill.consumer.service.account_rows import AccountRows, CatchUp
from fairfill.consumer.service.assignment import Assignment
from fairfill.consumer.service.committer import Committer
from fairfill.consumer.service.cut_off import CutOffScheduler
from fairfill.consumer.service.lag import Lag
from fairfill.consumer.service.outbox import Outbox
from fairfill.consumer.service.restore import Restorer
from fairfill.consumer.service.restore_queue import RestoreQueue
from fairfill.consumer.service.schema_waits import SchemaWaits, register_patiently
from fairfill.consumer.service.sweeper import Sweeper
from fairfill.consumer.service.time_limit import time_limit
from fairfill.consumer.service.topic_monitor import TopicMonitor
from fairfill.consumer.service.trusted_time import TrustedTime
from fairfill.consumer.service.worker import SchemaUnavailable, Worker
from fairfill.consumer.telemetry.health import Health
from fairfill.consumer.telemetry.metrics import Metrics
from fairfill.kafka.clock import SYSTEM_CLOCK, Clock
from fairfill.kafka.group_offsets import wait_until_read
from fairfill.kafka.membership import Member, OffsetGone, Rebalance
from fairfill.kafka.topics import Cluster, identify
from fairfill.kafka.transaction import Interrupted, TransactionFailed, Transactor

log = logging.getLogger("fairfill")

_POLL_S = 0.1
_BRIEF_POLL_S = 0.001


class Shutdown:
    """Tells the loop, and any thread that is waiting out an outage, whether to go on."""

    def __init__(self, is_requested: Callable[[], bool], health: Health, monitor: TopicMonitor) -> None:
        self.is_requested = is_requested
        self._health = health
        self._monitor = monitor
        self._has_begun = False

    def begin(self) -> None:
        self._health.waiting_for = "stopping"
        self._has_begun = True

    def keep_waiting(self) -> bool:
        self._health.beat()  # Waiting out an outage is not being stuck, and a restart would not help.
        self._monitor.check_topics()
        return not (self._has_begun or self.is_requested())


@dataclass(kw_only=True, eq=False)
class Loop:
    """The loop decides what happens in which order. It makes no client and reads no clock itself."""

    member: Member
    assignment: Assignment
    restores: RestoreQueue
    new_worker: Callable[[Any], Worker]
    committer: Committer
    sweeper: Sweeper
    register_schemas: Callable[[], None]
    schema_waits: SchemaWaits
    monitor: TopicMonitor
    lag: Lag
    health: Health
    shutdown: Shutdown
    _worker: Worker | None = field(default=None, init=False)

    def run(self) -> None:
        """Takes steps until a stop is requested, then commits what is open and leaves the group."""
        try:
            self.register_schemas()
            self.committer.open()
            self.member.join(before_revocation=self.finish)
            try:
                while not self.shutdown.is_requested():
                    self.step()
                self.finish(wake=True)
            finally:
                self._close()
        except Interrupted:
            log.warning("stopped before Kafka or the registry answered; nothing is lost")

    def step(self) -> None:
        self.health.beat()
        self._poll_group()
        self.committer.idle()
        self._watch_topics()
        self._advance_restores()
        if worker := self._worker:
            try:
                self._take_input(worker)
                self._commit_batch(worker)
            except TransactionFailed as failure:
                self._drop_work(failure)
                self._start_over()

    # These are the phases of a step, in their order.

    def _poll_group(self) -> None:
        try:
            for rebalance in self.member.poll(self._poll_wait_s()):
                self._on_rebalance(rebalance)
        except OffsetGone as fault:
            log.warning("an input offset is gone", extra={"cause": str(fault)})
            self._start_over()

    def _watch_topics(self) -> None:
        self.monitor.check_topics()
        ends = self.monitor.ends(self.assignment.states)
        if ends is None:
            return
        self.health.heard_from_broker()
        if self._worker:
            self._worker.note_ends(ends)
            self.lag.show(ends, self._worker.positions)

    def _advance_restores(self) -> None:
        if restored := self.restores.collect():
            self._worker = self._worker or self.new_worker(self.assignment.membership)
            self._worker.add(*restored)
            self.member.stop_fetching()
            self.sweeper.make_due()
            if not self.restores.has_waiting:
                self.health.waiting_for = None
        self.restores.start_next()

    def _take_input(self, worker: Worker) -> None:
        """Whenever the partitions to be read have changed, fetching stops and starts again here."""
        has_new_schemas = self.schema_waits.release()
        if worker.queues.needs_new_fetch() or has_new_schemas:
            self.member.stop_fetching()
        if not self.member.is_fetching:
            positions = worker.queues.fetch_positions(worker.positions)
            self.member.fetch_from(self.schema_waits.not_waiting(positions))
        if worker.is_behind:
            return
        try:
            worker.take(self.member.backlog)
        except SchemaUnavailable as stopped:
            # What came before is kept, and the next step reads the other partitions on from there.
            self.schema_waits.add(stopped.record, stopped.fault)
            worker.queues.clear()

    def _commit_batch(self, worker: Worker) -> None:
        # Waiting for a slow commit is what bounds the batch behind it.
        self._collect_commit(0 if worker.is_behind else worker.take_s)
        if self.committer.is_free:
            worker.flush()
            self.sweeper.sweep_if_due(worker)
            self._begin_commit(worker)
            worker.pack()

    # The phases share what follows.

    def _poll_wait_s(self) -> float:
        """A poll waits only briefly while the group or another thread owes the loop something to act on."""
        if self._worker is None:
            return _BRIEF_POLL_S
        if self._worker.is_behind or self._worker.queues:
            return 0
        if self.restores.is_running or not self.committer.is_free:
            return _BRIEF_POLL_S
        return _POLL_S

    def _begin_commit(self, worker: Worker) -> None:
        if pending := worker.seal():
            self.committer.begin(pending)
        else:
            self.sweeper.show_counts()

    def _collect_commit(self, patience_s: float = 0) -> None:
        if self.committer.collect(patience_s):
            self.health.heard_from_broker()
            self.assignment.mark_current()
            self.sweeper.show_counts()

    def _on_rebalance(self, rebalance: Rebalance) -> None:
        self.assignment.note(rebalance)
        self.health.waiting_for = "joining the group"
        self._stop_work()
        if rebalance.event == "assigned":
            if self.assignment.was_lost:
                self.committer.renew()
            self.assignment.accept(rebalance)
            self._plan_restores()

    def finish(self, *, wake: bool = False) -> None:
        """Commits the batch in flight and the one after it, or else drops the memory that has them."""
        if not (worker := self._worker):
            return
        try:
            self._collect_commit()
            worker.flush(wake=wake)
            self._begin_commit(worker)
            self._collect_commit()
        except TransactionFailed as failure:
            self._drop_work(failure)
        self._worker = None

    def _drop_work(self, failure: TransactionFailed) -> None:
        """An abort rewinds neither memory nor the consumer, and may be the first sign of a lost partition."""
        assert self._worker is not None
        self.committer.report(failure)
        self.assignment.discard(self._worker.states)
        self._worker = None
        self.sweeper.drop_counts()
        self.restores.postpone()

    def _stop_work(self) -> None:
        self.finish()
        self.restores.cancel()
        self.lag.clear()
        self.schema_waits.clear()
        self.sweeper.cancel_closes()

    def _plan_restores(self) -> None:
        self.member.stop_fetching()
        self.health.waiting_for = "restoring"
        self.restores.plan()

    def _start_over(self) -> None:
        self._stop_work()
        self._plan_restores()

    def _close(self) -> None:
        """Whatever is not committed by now is left for the partitions' next owner."""
        self.shutdown.begin()
        self._worker = None
        # A commit is still in flight only if another fault is on its way out, and that one matters more.
        with suppress(Exception):
            self.committer.collect()
        self._stop_work()
        self.member.leave()


@dataclass(frozen=True)
class Deployment:
    cluster: Cluster
    partitions: int
    instance_id: str
    policy: Policy = field(default_factory=Policy)
    cut_off: CutOff | None = None


class Service(Loop):
    """A service is the loop with the collaborators for one deployment. Only here are they put together."""

    def __init__(
        self,
        deployment: Deployment,
        admin: AdminClient,
        metrics: Metrics,
        health: Health,
        should_stop: Callable[[], bool],
        clock: Clock = SYSTEM_CLOCK,
        threads: Executor | None = None,
    ) -> None:
        cluster = deployment.cluster
        connection, topics, group_id = cluster.connection, cluster.topics, cluster.group_id
        partitions, policy = deployment.partitions, deployment.policy
        trusted_time = TrustedTime(clock)
        threads = threads or ThreadPoolExecutor(2, "service")
        wire = connection.wire()
        rows = None
        if cluster.account_bookings:
            rows = AccountRows(identify(admin, cluster.account_bookings), partitions, wire)
        outbox = Outbox(topics, wire, policy.latest, policy.informative, rows)
        monitor = TopicMonitor(admin, topics, partitions, clock, rows.topic if rows else None)
        shutdown = Shutdown(should_stop, health, monitor)
        assignment = Assignment(topics, partitions, metrics, clock)
        restorer = Restorer(cluster, admin, metrics, clock)
        transactor = Transactor(
            connection,
            transactional_id=f"{group_id}.{deployment.instance_id}",
            changelog=topics.changelog,
            keep_waiting=shutdown.keep_waiting,
            leaders_answer=monitor.leaders_answer,
            on_retry=metrics.transaction_retries.inc,
            clock=clock,
        )
        scheduler = None
        if deployment.cut_off:
            wait = partial(wait_until_read, cluster, admin, partitions)
            scheduler = CutOffScheduler(deployment.cut_off, trusted_time.for_closing, wait)
        register = partial(outbox.register_schemas, with_instructions=scheduler is not None)
        super().__init__(
            member=Member(connection, group_id, topics.inputs, deployment.instance_id, clock),
            assignment=assignment,
            restores=RestoreQueue(restorer, assignment, metrics, threads, clock),
            new_worker=partial(
                Worker,
                topics=topics,
                partitions=partitions,
                policy=policy,
                wire=wire,
                outbox=outbox,
                clock=clock,
                trusted_time=trusted_time,
                guard=time_limit(on_tick=health.beat),
                new_catch_up=partial(CatchUp, rows, cluster, admin) if rows else None,
            ),
            committer=Committer(transactor, metrics, threads, clock),
            sweeper=Sweeper(scheduler, outbox, metrics, clock),
            register_schemas=partial(register_patiently, register, shutdown.keep_waiting, metrics, clock),
            schema_waits=SchemaWaits(wire, metrics, clock),
            monitor=monitor,
            lag=Lag(topics, metrics, clock),
            health=health,
            shutdown=shutdown,
        )
