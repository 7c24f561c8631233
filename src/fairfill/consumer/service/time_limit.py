"""Interrupts the work on one block that would otherwise outlast the group's patience.

A member that does not poll for five minutes is dropped, its batch is aborted, and whoever gets the partition
meets the same block again. The rules and the engine read no clock, so they are stopped from outside, by a
signal. Making a revision changes nothing but caches, so it may be stopped anywhere.
"""

import logging
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from fairfill.consumer.pipeline import Guard, TooSlow, unguarded
from fairfill.engine.key import BlockKey

log = logging.getLogger("fairfill")

# These count the process's CPU time, so that no block is blamed for a machine that was frozen.
LIMIT_S = 120.0
_TICK_S = 10.0


def time_limit(on_tick: Callable[[], None]) -> Guard:
    """`on_tick` is called now and then during long work. Only the main thread can be interrupted."""
    if threading.current_thread() is not threading.main_thread() or not hasattr(signal, "setitimer"):
        return unguarded
    return _TimeLimit(on_tick).guard


class _TimeLimit:
    def __init__(self, on_tick: Callable[[], None]) -> None:
        self._on_tick = on_tick
        self._key: BlockKey | None = None
        self._ticks = 0
        signal.signal(signal.SIGPROF, self._tick)

    @contextmanager
    def guard(self, key: BlockKey) -> Iterator[None]:
        self._key, self._ticks = key, 0
        signal.setitimer(signal.ITIMER_PROF, _TICK_S, _TICK_S)
        try:
            yield
        finally:
            self._disarm()

    def _disarm(self) -> None:
        self._key = None
        signal.setitimer(signal.ITIMER_PROF, 0)

    def _tick(self, *_: object) -> None:
        if self._key is None:
            return
        self._ticks += 1
        self._on_tick()
        if self._ticks == 1:
            # The block is named early, in case the process is killed before the limit.
            log.warning("a block is slow to solve", extra={"block": str(self._key)})
        if self._ticks * _TICK_S >= LIMIT_S:
            # The exception may arrive before `guard` can do this, and a second one would not be caught.
            self._disarm()
            raise TooSlow(f"one revision took more than {LIMIT_S:g} s")
