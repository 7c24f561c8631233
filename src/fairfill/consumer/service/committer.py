"""Commits one batch on another thread, while the loop works the next in memory.

There is one producer and at most one transaction in flight. The next batch is sealed only once this one has
succeeded, since it builds on this one's state. If this one fails, both are dropped.
"""

import logging
import time
from collections.abc import Mapping
from concurrent.futures import Executor, Future
from typing import NamedTuple

from fairfill.consumer.service.outbox import Note
from fairfill.consumer.service.restore import PartitionState
from fairfill.consumer.telemetry.metrics import BatchMetrics, Metrics
from fairfill.kafka.transaction import Batch, Transactor

log = logging.getLogger("fairfill")


class PendingCommit(NamedTuple):
    """A batch, and what may be counted and logged once it is committed."""

    batch: Batch
    batch_metrics: BatchMetrics
    notes: list[Note]
    states: Mapping[int, PartitionState]


class Committer:
    def __init__(self, transactor: Transactor, metrics: Metrics, threads: Executor) -> None:
        self._transactor = transactor
        self._metrics = metrics
        self._threads = threads
        self._flight: Future[None] | None = None
        self._begun = 0.0

    @property
    def is_free(self) -> bool:
        return self._flight is None

    def begin(self, sealed: PendingCommit) -> None:
        assert self._flight is None
        self._begun, self._flight = time.monotonic(), self._threads.submit(self._commit, sealed)

    def collect(self, patience_s: float = 0) -> bool:
        """True if a commit has just succeeded. It waits for one that has been in flight for `patience_s`.

        Raises TransactionFailed.
        """
        flight = self._flight
        if flight is None or not (flight.done() or time.monotonic() - self._begun >= patience_s):
            return False
        self._flight = None
        flight.result()
        return True

    def _commit(self, sealed: PendingCommit) -> None:
        started = time.monotonic()
        for number, offset in self._transactor.commit(sealed.batch).items():
            sealed.states[number].changelog_offset = offset
        self._metrics.count_commit(sealed.batch_metrics, time.monotonic() - started, time.time())
        for level, message, fields in sealed.notes:
            log.log(level, message, extra=fields)
