"""Visits every block now and then, to forget the old, close those past their cut-off, and count them all."""

from fairfill.consumer.pipeline import BlockCounts
from fairfill.consumer.service.cut_off import CutOffScheduler
from fairfill.consumer.service.outbox import Outbox
from fairfill.consumer.service.worker import Worker
from fairfill.consumer.telemetry.metrics import Metrics
from fairfill.kafka.clock import Clock

_EVERY_S = 1.0
# Sweeps start at least this many of their own lengths apart, so many blocks are swept less often.
_SPACING = 100


class Sweeper:
    def __init__(
        self, scheduler: CutOffScheduler | None, outbox: Outbox, metrics: Metrics, clock: Clock
    ) -> None:
        self._scheduler = scheduler
        self._outbox = outbox
        self._metrics = metrics
        self._clock = clock
        self._due_at = 0.0
        self._counts: BlockCounts | None = None

    def make_due(self) -> None:
        self._due_at = 0.0

    def sweep_if_due(self, worker: Worker) -> None:
        started = self._clock.monotonic()
        if started < self._due_at:
            return
        worker.keep_passed_offsets()
        is_finished = worker.forget_old_blocks()
        if self._scheduler:
            closes, unbooked = self._scheduler.sweep(worker.blocks())
            self._outbox.instruct(closes)
            self._metrics.past_cut_off.set(unbooked)
        self._counts = worker.block_counts()
        if self._counts.overdue:
            worker.log_overdue_blocks()
        if is_finished:
            self._due_at = started + max(_EVERY_S, _SPACING * (self._clock.monotonic() - started))

    def show_counts(self) -> None:
        """Shows the last sweep's counts. Call it only once all that they count is committed."""
        if self._counts:
            self._metrics.show_blocks(**self._counts._asdict())
        self._counts = None

    def drop_counts(self) -> None:
        self._counts = None

    def cancel_closes(self) -> None:
        if self._scheduler:
            self._scheduler.clear()
