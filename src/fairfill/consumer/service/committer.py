"""Commits one batch on another thread, while the loop works the next in memory.

There is one producer and at most one transaction in flight. The next batch is sealed only once this one has
succeeded, since it builds on this one's state. If this one fails, both are dropped.
"""

import logging
from collections.abc import Mapping
from concurrent.futures import Executor, Future
from typing import NamedTuple

from fairfill.consumer.service.assignment import PartitionState
from fairfill.consumer.telemetry.metrics import Metrics
from fairfill.consumer.telemetry.reports import BatchReport
from fairfill.kafka.clock import Clock
from fairfill.kafka.transaction import Batch, TransactionFailed, Transactor

log = logging.getLogger("fairfill")


class PendingCommit(NamedTuple):
    """A batch comes with what to report, and the states to bring up to date, once it is committed."""

    batch: Batch
    report: BatchReport
    states: Mapping[int, PartitionState]


class Committer:
    def __init__(self, transactor: Transactor, metrics: Metrics, threads: Executor, clock: Clock) -> None:
        self._transactor = transactor
        self._metrics = metrics
        self._threads = threads
        self._clock = clock
        self._in_flight: Future[None] | None = None
        self._begun_at = 0.0

    @property
    def is_free(self) -> bool:
        return self._in_flight is None

    def open(self) -> None:
        self._transactor.open()

    def renew(self) -> None:
        self._transactor.renew()

    def idle(self) -> None:
        """Attends to the producer, unless the other thread is using it."""
        if self.is_free:
            self._transactor.idle()

    def begin(self, pending: PendingCommit) -> None:
        assert self.is_free
        self._begun_at = self._clock.monotonic()
        self._in_flight = self._threads.submit(self._commit, pending)

    def collect(self, patience_s: float = 0) -> bool:
        """Returns True if a commit has just succeeded, and raises TransactionFailed if one has failed.

        It waits for a commit that has been in flight for `patience_s` or longer.
        """
        commit = self._in_flight
        if commit is None:
            return False
        if not commit.done() and self._clock.monotonic() - self._begun_at < patience_s:
            return False
        self._in_flight = None
        try:
            commit.result()
        finally:
            del commit  # A cycle through a failure's traceback would keep the producer and the dropped state.
        return True

    def report(self, failure: TransactionFailed) -> None:
        log.warning(f"transaction {failure.result}", extra={"cause": str(failure)})
        self._metrics.transactions.labels(failure.result).inc()

    def _commit(self, pending: PendingCommit) -> None:
        started = self._clock.monotonic()
        for number, offset in self._transactor.commit(pending.batch).items():
            pending.states[number].changelog_offset = offset
        pending.report.publish(self._metrics, self._clock.monotonic() - started, self._clock.time())
