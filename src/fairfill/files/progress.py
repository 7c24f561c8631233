"""A long read shows how far it has come, in one line on standard error that only a terminal ever sees."""

import os
import stat
import sys
import time
from collections.abc import Iterable, Iterator
from typing import Self, TypeVar

from fairfill.files.messages import clipped, draw_progress, erase_progress, plain

Item = TypeVar("Item")

_FIRST_AFTER_S, _EVERY_S = 0.5, 0.2
_SHORTEST_LABEL = 8


def output_is_piped() -> bool:
    """Tells whether another program reads our output.

    That program may print to the same terminal at any time, so progress must not be shown.
    """
    try:
        return stat.S_ISFIFO(os.fstat(sys.stdout.fileno()).st_mode)
    except (OSError, ValueError):
        return False


class Progress:
    """This context draws a line of progress while it is open, and erases the line when it closes.

    `total` is in whatever measure `advance` is given as `done`. By default that is the count of items.
    """

    def __init__(self, label: str, total: int | None = None, unit: str = "events", *, shown: bool = True):
        self._label, self._total, self._unit = plain(label), total, unit
        self._shown = shown and sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
        self._count = 0
        self._started = time.monotonic()
        self._due = self._started + _FIRST_AFTER_S

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        erase_progress()

    def advance(self, count: int = 1, done: int | None = None) -> None:
        self._count += count
        if self._shown and (now := time.monotonic()) >= self._due:
            self._due = now + _EVERY_S
            draw_progress(self._line(self._count if done is None else done, now - self._started))

    def _line(self, done: int, seconds: float) -> str:
        figures = f"{self._count:,} {self._unit}, {self._count / seconds:,.0f}/s"
        if self._total and 0 < done <= self._total:
            minutes_left, seconds_left = divmod(int(seconds * (self._total - done) / done), 60)
            figures = f"{done / self._total:.0%}, {figures}, {minutes_left:02}:{seconds_left:02} left"
        # A line that wraps cannot be drawn over.
        room = (os.get_terminal_size(sys.stderr.fileno()).columns or 80) - 1
        label = clipped(self._label, max(_SHORTEST_LABEL, room - len(f": {figures}")))
        return clipped(f"{label}: {figures}", room)


def counted(
    items: Iterable[Item], label: str, total: int | None = None, unit: str = "events"
) -> Iterator[Item]:
    with Progress(label, total, unit) as progress:
        for item in items:
            yield item
            progress.advance()
