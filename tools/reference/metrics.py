"""The table of metrics, from the registry that the service serves."""

from fairfill.consumer.telemetry.metrics import BatchMetrics, Metrics, Solve
from fairfill.schemas.errors import REASONS
from tools.reference.markdown import code, table

_SUFFIXES = {"counter": "_total", "info": "_info"}


def tables() -> dict[str, str]:
    rows = []
    for family in _metrics_in_use().registry.collect():
        if family.name.startswith("process_"):
            continue
        if not family.samples:
            raise ValueError(f"{family.name} has no series to show its labels; add one in {__name__}")
        labels = [label for label in family.samples[0].labels if label != "le"]
        name = family.name + _SUFFIXES.get(family.type, "")
        rows.append([code(name), code(*labels), family.type, family.documentation])
    return {"metrics": table(["Metric", "Labels", "Type", "Meaning"], sorted(rows))}


def _metrics_in_use() -> Metrics:
    """A metric shows its labels only once it has a series, so this counts one of everything."""
    metrics = Metrics({"version": "", "engine_version": ""}, REASONS, lambda: True)
    solve = Solve(
        method="best-fit",
        effort="full",
        stop_reason="optimal",
        optimal=True,
        swaps=0,
        seconds=0,
        objective_before=0,
        objective_after=0,
        gap=0,
    )
    metrics.count_commit(BatchMetrics(allocations=[("best-fit", "FINAL")], solves=[solve]), 0, 0)
    metrics.show_lag({("fills", 0): 0})
    return metrics
