"""Shows how much input waits in each partition, and how long one has stood still with input waiting."""

import logging
from collections.abc import Mapping

from fairfill.consumer.telemetry.metrics import Metrics
from fairfill.kafka.clock import Clock
from fairfill.kafka.offsets import Ends, Place, lags
from fairfill.kafka.topics import Topics

log = logging.getLogger("fairfill")

_LOG_AFTER_S = 30.0


class Lag:
    def __init__(self, topics: Topics, metrics: Metrics, clock: Clock) -> None:
        # A lag is labelled by its topic's role, which is the same under any prefix.
        self._roles = dict(zip(topics, topics._fields, strict=True))
        self._metrics = metrics
        self._clock = clock
        self.clear()

    def clear(self) -> None:
        self._stalled_at: dict[tuple[Place, int], float] = {}  # A stall is a place and a position in it.
        self._logged: set[tuple[Place, int]] = set()
        self._metrics.show_lag({})
        self._metrics.input_stalled.set(0)

    def show(self, ends: Ends, positions: Mapping[Place, int]) -> None:
        waiting = lags(ends, positions)
        self._metrics.show_lag(
            {(self._roles[topic], number): lag for (topic, number), lag in waiting.items()}
        )
        now = self._clock.monotonic()
        stalls = [(place, positions[place]) for place, lag in waiting.items() if lag]
        self._stalled_at = {stall: self._stalled_at.get(stall, now) for stall in stalls}
        self._metrics.input_stalled.set(now - min(self._stalled_at.values(), default=now))
        long_stalls = {stall for stall, since in self._stalled_at.items() if now - since > _LOG_AFTER_S}
        for (topic, number), offset in sorted(long_stalls - self._logged):
            is_open = ends.committed[topic, number] <= offset
            fields = {"topic": topic, "partition": number, "offset": offset, "open_transaction": is_open}
            log.warning("input is stalled", extra=fields)
        self._logged = long_stalls
