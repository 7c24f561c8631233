"""Time is handed to whatever runs in a loop, so that a simulation can supply its own."""

import time
from collections.abc import Callable
from typing import NamedTuple


class Clock(NamedTuple):
    time: Callable[[], float]  # The wall clock gives seconds since 1970, and may be set forward or back.
    monotonic: Callable[[], float]
    sleep: Callable[[float], None]


SYSTEM_CLOCK = Clock(time.time, time.monotonic, time.sleep)
