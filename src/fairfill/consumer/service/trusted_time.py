"""The time by which blocks are closed and forgotten. Neither can be undone, so one reading is not believed.

The wall clock is compared with the monotonic clock, which never jumps. A jump forward is believed only once
it has lasted. A clock that is wrong from the start shows no jump, so the timestamps of the input are a second
witness: they come from the producers' clocks, or from the brokers'.
"""

import logging

from fairfill.kafka.clock import Clock

log = logging.getLogger("fairfill")

# The two clocks may drift apart by this much between two readings without its counting as a jump.
_DRIFT_S = 2.0
_JUMP_LASTS_S = 300.0
# A machine that has just started may not have set its clock yet.
_START_S = 30.0
# Forgetting can wait for input, so it never goes by a time that is further than this past the last.
_PAST_INPUT_S = 3600.0


class TrustedTime:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._started_at = clock.monotonic()
        # An offset is the wall clock's reading less the monotonic clock's.
        self._offset = clock.time() - self._started_at
        self._doubted_offset: float | None = None
        self._doubted_since = 0.0
        self._input_s = 0.0

    def note_input(self, timestamp_ms: int) -> None:
        """Takes the timestamp of an input record that this service did not write itself."""
        if timestamp_ms > 0:
            self._input_s = timestamp_ms / 1000

    def for_closing(self) -> float:
        """No input need follow a cut-off, so after the start this time needs no second witness."""
        if self._clock.monotonic() - self._started_at < _START_S:
            return min(self._believed(), self._input_s)
        return self._believed()

    def for_forgetting(self) -> float:
        return min(self._believed(), self._input_s + _PAST_INPUT_S)

    def _believed(self) -> float:
        monotonic = self._clock.monotonic()
        self._weigh(self._clock.time() - monotonic, monotonic)
        return monotonic + self._offset

    def _weigh(self, offset: float, monotonic: float) -> None:
        # A clock that goes back is believed at once, since an earlier time only puts things off.
        if offset <= self._offset + _DRIFT_S:
            self._offset, self._doubted_offset = offset, None
        elif self._doubted_offset is None or abs(offset - self._doubted_offset) > _DRIFT_S:
            log.warning("the wall clock has jumped", extra={"seconds": round(offset - self._offset)})
            self._doubted_offset, self._doubted_since = offset, monotonic
        elif monotonic - self._doubted_since >= _JUMP_LASTS_S:
            self._offset, self._doubted_offset = offset, None
