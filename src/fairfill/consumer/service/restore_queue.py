"""Runs restores on another thread, one group of partitions at a time, so that the loop goes on."""

import logging
from concurrent.futures import Executor, Future
from threading import Event
from typing import NamedTuple

from fairfill.consumer.changelog.records import ChangelogError
from fairfill.consumer.service.assignment import Assignment, PartitionState
from fairfill.consumer.service.restore import Positions, Restorer
from fairfill.consumer.telemetry.metrics import Metrics
from fairfill.kafka.clock import Clock

log = logging.getLogger("fairfill")

_RETRY_S = 1.0


class _RunningRestore(NamedTuple):
    states: dict[int, PartitionState]
    positions: "Future[Positions | None]"
    give_up: Event


class RestoreQueue:
    def __init__(
        self, restorer: Restorer, assignment: Assignment, metrics: Metrics, threads: Executor, clock: Clock
    ) -> None:
        self._restorer = restorer
        self._assignment = assignment
        self._metrics = metrics
        self._threads = threads
        self._clock = clock
        self._waiting: list[list[int]] = []  # The partitions of each list are restored together.
        self._running: _RunningRestore | None = None
        self._has_failed = False
        self._retry_at = 0.0

    @property
    def is_running(self) -> bool:
        return self._running is not None

    @property
    def has_waiting(self) -> bool:
        return bool(self._waiting)

    def plan(self) -> None:
        """Queues every partition. Those that this instance was working go first, and wait for no other."""
        states = self._assignment.states
        kept = [number for number, state in states.items() if state.is_worked]
        gained = [number for number in states if number not in kept]
        # A standby restores nothing, and becomes ready in the same way as any other instance.
        self._waiting = [numbers for numbers in (kept, gained) if numbers] or [[]]

    def start_next(self) -> None:
        if self._running or not self._waiting or self._clock.monotonic() < self._retry_at:
            return
        states = {number: self._assignment.states[number] for number in self._waiting.pop(0)}
        give_up = Event()
        positions = self._threads.submit(self._restorer.restore, states, give_up)
        self._running = _RunningRestore(states, positions, give_up)

    def collect(self) -> tuple[dict[int, PartitionState], Positions] | None:
        """Returns the states of a restore that has just succeeded, and where to read their input from."""
        restore = self._running
        if restore is None or not restore.positions.done():
            return None
        self._running = None
        # A fault that is raised here ties this frame, and so the dropped states, into a cycle.
        fault = restore.positions.exception()
        if isinstance(fault, ChangelogError) and not self._has_failed:
            # It may have read half of a new owner's transaction, or missed a tombstone. If a fresh restore
            # fails too, the changelog itself is damaged.
            log.warning("restoring again", extra={"cause": str(fault)})
            self._has_failed = True
            self.postpone()
            self._assignment.discard(restore.states)
            self._waiting.insert(0, list(restore.states))
            return None
        positions = restore.positions.result() or {}
        self._has_failed = False
        for state in restore.states.values():
            state.is_worked = True
        self._assignment.mark_current()
        return restore.states, positions

    def postpone(self) -> None:
        """Leaves a pause before the next restore, so that a fault that lasts is not retried at full speed."""
        self._retry_at = self._clock.monotonic() + _RETRY_S

    def cancel(self) -> None:
        """Waits for the running restore to give up. What it has read is kept, unless it failed."""
        if self._running:
            self._running.give_up.set()
            if self._running.positions.exception():
                self._assignment.discard(self._running.states)
        self._running = None
        self._waiting = []
        self._metrics.restore_remaining.set(0)
