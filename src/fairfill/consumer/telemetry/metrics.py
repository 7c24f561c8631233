"""Declares the metrics. No label names a client, a product or an account, so their number is bounded."""

import collections
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Info,
    ProcessCollector,
    disable_created_metrics,
)

from fairfill.consumer.telemetry.histograms import BatchHistogram

_UP_TO_5_SECONDS = tuple(step / 10**power for power in (4, 3, 2, 1, 0) for step in (1, 2.5, 5))
_SECONDS = (*_UP_TO_5_SECONDS, 10, 30, 60, 300)
_SWAPS = (0, 1, 2, 5, 10, 20, 50, 100, 1000, 10_000, 100_000)
_RATIOS = (0, 1e-9, 1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1, 1)
_OUTCOMES = ("accepted", "repeat", "stale", "rerouted", "refused")


class Solve(NamedTuple):
    method: str
    effort: str
    stop_reason: str
    optimal: bool
    swaps: int
    seconds: float
    objective_before: float
    objective_after: float
    gap: float


@dataclass(slots=True)
class BatchMetrics:
    """What a batch did is gathered here, and counted only if the batch commits."""

    events: list[tuple[str, str]] = field(default_factory=list)  # Each has a type and an outcome.
    produced_ms: list[int] = field(default_factory=list)
    allocations: list[tuple[str, str]] = field(default_factory=list)  # Each has a method and a status.
    solves: list[Solve] = field(default_factory=list)
    bookings: list[str] = field(default_factory=list)
    # Each has the number of accounts changed and the number of tickets undone.
    rebookings: list[tuple[int, int]] = field(default_factory=list)
    dead_letters: list[str] = field(default_factory=list)
    forgotten: int = 0


class Metrics:
    def __init__(
        self, build: Mapping[str, str], reasons: Iterable[str], is_ready: Callable[[], bool]
    ) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        Info("fairfill_build", "The versions of the program.", registry=self.registry).info(dict(build))
        self._gauge("ready", "1 while /readyz passes.").set_function(is_ready)
        self._declare_flow(reasons)
        self._declare_fairness()
        self._declare_state()

    def count_commit(self, batch_metrics: BatchMetrics, seconds: float, now_s: float) -> None:
        self.transactions.labels("committed").inc()
        self._transaction_seconds.observe((), [seconds])
        # A record may have no timestamp, or one from a clock that is ahead.
        self._latency.observe((), [max(0.0, now_s - ms / 1000) for ms in batch_metrics.produced_ms if ms > 0])
        self._forgotten.inc(batch_metrics.forgotten)
        for accounts, tickets in batch_metrics.rebookings:
            self._changed_accounts.inc(accounts)
            self._undone_tickets.inc(tickets)
        _count(self._events, batch_metrics.events)
        _count(self._allocations, batch_metrics.allocations)
        _count(self._bookings, ((action,) for action in batch_metrics.bookings))
        _count(self._dead_letters, ((reason,) for reason in batch_metrics.dead_letters))
        by_kind = collections.defaultdict(list)
        for solve in batch_metrics.solves:
            by_kind[solve.method, solve.effort].append(solve)
        for kind, solves in by_kind.items():
            self._count_solves(kind, solves)

    def show_lag(self, lags: Mapping[tuple[str, int], int]) -> None:
        if not lags:
            self._lag.clear()
        for labels, records in lags.items():
            self._lag.labels(*labels).set(records)

    def show_blocks(self, **counts: int) -> None:
        for name, count in counts.items():
            self._block_counts[name].set(count)

    def _count_solves(self, kind: tuple[str, str], solves: list[Solve]) -> None:
        _count(self._solves, ((*kind, solve.stop_reason) for solve in solves))
        self._optimal.labels(*kind).inc(sum(solve.optimal for solve in solves))
        self._swaps.labels(*kind).inc(sum(solve.swaps for solve in solves))
        self._solve_swaps.observe(kind, [solve.swaps for solve in solves])
        self._solve_seconds.observe(kind, [solve.seconds for solve in solves])
        self._objective.observe((*kind, "before"), [solve.objective_before for solve in solves])
        self._objective.observe((*kind, "after"), [solve.objective_after for solve in solves])
        # An amendment gives up fairness within its tolerance on purpose, and says nothing of the search.
        self._gap.observe(kind, [solve.gap for solve in solves if solve.stop_reason != "amended"])

    def _declare_flow(self, reasons: Iterable[str]) -> None:
        self._events = self._counter("events", "Input records, by what became of them.", ("type", "outcome"))
        self._allocations = self._counter("allocations", "Revisions published.", ("method", "status"))
        self._bookings = self._counter("bookings", "Bookings published.", ("action",))
        self._changed_accounts = self._counter("rebooked_accounts", "Accounts that a REPLACE changed.")
        self._undone_tickets = self._counter("undone_tickets", "Tickets that a REPLACE took lots from.")
        self._dead_letters = self._counter("dead_letters", "Records set aside.", ("reason",))
        self.transactions = self._counter("transactions", "Kafka transactions.", ("result",))
        self.transaction_retries = self._counter(
            "transaction_retries", "Times that a batch was written again from memory."
        )
        self.rebalances = self._counter("rebalances", "Changes to this instance's partitions.", ("event",))
        self.input_gaps = self._counter(
            "input_gaps", "Times that input was found deleted before it was read."
        )
        self.registry_failures = self._counter(
            "registry_failures", "Times that work waited for the registry."
        )
        self._lag = self._gauge("input_lag_records", "Input not yet committed.", ("topic", "partition"))
        self.input_stalled = self._gauge(
            "input_stalled_seconds", "The longest that a partition has stood still with input waiting."
        )
        self._latency = self._histogram(
            "input_to_commit_seconds", "From an input record's timestamp to the commit of its outputs."
        )
        self._transaction_seconds = self._histogram(
            "transaction_duration_seconds", "Time to write and commit."
        )

        # A series that is born at 1 shows no increase, so an alert would miss the first of its kind.
        for counter, values in (
            (self._bookings, ("NEW", "REPLACE", "CANCEL")),
            (self._dead_letters, reasons),
            (self.transactions, ("committed", "aborted", "fatal")),
            (self.rebalances, ("assigned", "revoked", "lost")),
        ):
            for value in values:
                counter.labels(value)
        for outcome in _OUTCOMES:
            for kind in ("order", "fill", "instruction"):
                self._events.labels(kind, outcome)
        self._events.labels("unreadable", "refused")

    def _declare_fairness(self) -> None:
        kind = ("method", "effort")
        self._solves = self._counter(
            "solves", "Blocks solved, by why the method stopped.", (*kind, "stop_reason")
        )
        self._optimal = self._counter("optimal_solves", "Solves whose spread is proven least.", kind)
        self._swaps = self._counter("swaps", "Swaps made.", kind)
        self._solve_swaps = self._histogram("solve_swaps", "Swaps made for one allocation.", kind, _SWAPS)
        self._solve_seconds = self._histogram(
            "solve_duration_seconds", "Time to work out one revision.", kind
        )
        self._objective = self._histogram(
            "solve_objective_ratio",
            "The method's objective before and after its swaps; a spread, as a share of the block's price.",
            (*kind, "stage"),
            _RATIOS,
        )
        self._gap = self._histogram(
            "solve_gap_ratio",
            "The spread less its lower bound, as a share of the block's price. Amendments are left out.",
            kind,
            _RATIOS,
        )

    def _declare_state(self) -> None:
        self.input_partitions = self._gauge("input_partitions", "Partitions that the instances share.")
        self.assigned_partitions = self._gauge("assigned_partitions", "Partitions that this instance owns.")
        self.restore_remaining = self._gauge(
            "restore_remaining_records", "Changelog offsets still to be read."
        )
        self.restored = self._counter("restored_records", "Changelog records read by restores.")
        self._forgotten = self._counter("forgotten_blocks", "Blocks dropped after their retention.")
        self.past_cut_off = self._gauge(
            "past_cut_off_blocks", "Blocks with unbooked fills after the cut-off."
        )
        self.oldest_unbooked = self._gauge(
            "oldest_unbooked_fill_age_seconds", "The longest that any block has had unbooked fills."
        )
        self._block_counts = {
            "blocks": self._gauge("held_blocks", "Blocks in memory."),
            "fills": self._gauge("held_fills", "Fills in memory, corrections and busts included."),
            "open": self._gauge("open_blocks", "Blocks with an order or a fill that are not final."),
            "unallocated": self._gauge(
                "unallocated_blocks", "Blocks filled ahead of their orders, or beyond."
            ),
            "overdue": self._gauge(
                "overdue_blocks", "Blocks with unbooked fills and no event for a long time."
            ),
            "failed": self._gauge("failed_blocks", "Blocks that a bug has stopped, or that are too slow."),
        }

    def _counter(self, name: str, text: str, labels: Sequence[str] = ()) -> Counter:
        return Counter(f"fairfill_{name}_total", text, labels, registry=self.registry)

    def _gauge(self, name: str, text: str, labels: Sequence[str] = ()) -> Gauge:
        return Gauge(f"fairfill_{name}", text, labels, registry=self.registry)

    def _histogram(
        self, name: str, text: str, labels: Sequence[str] = (), bounds: Sequence[float] = _SECONDS
    ) -> BatchHistogram:
        return BatchHistogram(f"fairfill_{name}", text, labels, bounds, self.registry)


def _count(counter: Counter, occurrences: Iterable[tuple[str, ...]]) -> None:
    for labels, count in collections.Counter(occurrences).items():
        counter.labels(*labels).inc(count)
