"""How much input waits in each partition, and how long a partition has stood still with input waiting."""

import logging
import time
from collections.abc import Mapping

from fairfill.consumer.service.topic_monitor import Ends
from fairfill.consumer.telemetry.metrics import Metrics
from fairfill.kafka.reading import Place
from fairfill.kafka.topics import Topics

log = logging.getLogger("fairfill")

_LOG_AFTER_S = 30.0


class Lag:
    def __init__(self, topics: Topics, metrics: Metrics) -> None:
        # Labelled by the topic's role, which is the same under any prefix.
        self._roles = dict(zip(topics, topics._fields, strict=True))
        self._metrics = metrics
        self.clear()

    def clear(self) -> None:
        self._stalled_at: dict[tuple[Place, int], float] = {}  # by the place and its position
        self._logged: set[tuple[Place, int]] = set()
        self._metrics.show_lag({})
        self._metrics.input_stalled.set(0)

    def show(self, ends: Ends, positions: Mapping[Place, int]) -> None:
        """Records behind a producer's open transaction count too, though they cannot be read yet."""
        now = time.monotonic()
        lags = {
            place: max(0, end - positions[place]) for place, end in ends.written.items() if place in positions
        }
        self._metrics.show_lag({(self._roles[topic], number): lag for (topic, number), lag in lags.items()})
        waiting = [(place, positions[place]) for place, lag in lags.items() if lag]
        self._stalled_at = {stall: self._stalled_at.get(stall, now) for stall in waiting}
        self._metrics.input_stalled.set(now - min(self._stalled_at.values(), default=now))
        stalls = {stall for stall, since in self._stalled_at.items() if now - since > _LOG_AFTER_S}
        for place, offset in sorted(stalls - self._logged):
            where = {"topic": place[0], "partition": place[1], "offset": offset}
            log.warning(
                "input is stalled", extra=where | {"open_transaction": ends.committed[place] <= offset}
            )
        self._logged = stalls
