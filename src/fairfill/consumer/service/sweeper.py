"""Visits every block now and then, to forget the old, close those past their cut-off, and count them all."""

from fairfill.consumer.pipeline import BlockCounts
from fairfill.consumer.service.cut_off import CutOffScheduler
from fairfill.consumer.service.outbox import Outbox
from fairfill.consumer.service.worker import Worker
from fairfill.consumer.telemetry.metrics import Metrics
from fairfill.kafka.clock import Clock

_EVERY_S = 1.0
# Sweeps start this many of their own lengths apart, so many blocks are swept less often.
_SPACING = 100
# But one slow sweep, such as the first after a restore, must not put off the cut-off for long.
_LONGEST_GAP_S = 10.0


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
        if started < self._due_at and not (self._scheduler and self._scheduler.has_closes):
            return
        worker.keep_passed_offsets()
        is_finished = worker.forget_old_blocks()
        if self._scheduler:
            closes, unbooked = self._scheduler.sweep(worker.pipelines())
            self._outbox.instruct(closes)
            self._metrics.past_cut_off.set(unbooked)
        self._counts = worker.block_counts()
        ages = [pipeline.longest_unbooked_s() for pipeline in worker.pipelines()]
        self._metrics.oldest_unbooked.set(max(ages, default=0))
        if self._counts.overdue:
            worker.log_overdue_blocks()
        if is_finished:
            ended = self._clock.monotonic()
            gap_s = max(_EVERY_S, _SPACING * (ended - started))
            self._due_at = min(started + gap_s, ended + _LONGEST_GAP_S)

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
