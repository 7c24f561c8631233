"""Tells whether the service is alive, and whether it is working."""

import time
from collections.abc import Callable

# This is longer than any one step: the largest block's solve and commit, or a call to Kafka.
STUCK_S = 60.0
SILENCE_S = 6.0


class Health:
    """The loop writes its health here, and the HTTP server's threads read it."""

    def __init__(
        self,
        clock: Callable[[], float] = time.monotonic,
        login_refusal: Callable[[], str | None] = lambda: None,
    ) -> None:
        self.waiting_for: str | None = "starting"
        self._clock = clock
        self._login_refusal = login_refusal
        self._beat_at = self._heard_at = clock()

    def beat(self) -> None:
        self._beat_at = self._clock()

    def heard_from_broker(self) -> None:
        self._heard_at = self._clock()

    def why_dead(self) -> str | None:
        silent_s = self._clock() - self._beat_at
        return f"the loop has been stuck for {silent_s:.0f} s" if silent_s > STUCK_S else None

    def why_unready(self) -> str | None:
        if refusal := self._login_refusal():
            return f"cannot log in to Kafka: {refusal}"
        # Only the loop listens to Kafka, so its own silence says nothing of the broker.
        busy_s = self._clock() - self._beat_at
        if busy_s > SILENCE_S:
            return f"the loop has been in one step for {busy_s:.0f} s"
        silent_s = self._clock() - self._heard_at
        if silent_s > SILENCE_S:
            return f"no answer from Kafka for {silent_s:.0f} s"
        return self.waiting_for
