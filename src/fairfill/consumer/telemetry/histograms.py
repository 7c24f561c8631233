"""This histogram takes a whole batch at once, where the client's own takes a lock for each value."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence

from prometheus_client import CollectorRegistry
from prometheus_client.core import HistogramMetricFamily
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString


class BatchHistogram(Collector):
    def __init__(
        self,
        name: str,
        text: str,
        labels: Sequence[str],
        bounds: Sequence[float],
        registry: CollectorRegistry,
    ) -> None:
        self._name, self._text, self._labels = name, text, labels
        self._bounds = [*bounds, float("inf")]
        self._series: dict[tuple[str, ...], tuple[list[int], float]] = {}
        if not labels:
            self.observe((), [])
        registry.register(self)

    def observe(self, labels: tuple[str, ...], values: Sequence[float]) -> None:
        counts, total = self._series.get(labels) or ([0] * len(self._bounds), 0.0)
        ordered = sorted(values)
        counts = [
            count + bisect_right(ordered, bound) for count, bound in zip(counts, self._bounds, strict=True)
        ]
        # A series is replaced whole, so that a scrape on another thread never sees half of a batch.
        self._series[labels] = counts, total + sum(ordered)

    def collect(self) -> Iterator[HistogramMetricFamily]:
        family = HistogramMetricFamily(self._name, self._text, labels=self._labels)
        bounds = [floatToGoString(bound) for bound in self._bounds]  # type: ignore[no-untyped-call]
        for labels, (counts, total) in self._series.copy().items():
            family.add_metric(labels, list(zip(bounds, counts, strict=True)), total)
        yield family
