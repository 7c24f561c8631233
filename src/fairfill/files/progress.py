"""How far a long read has come, as one line on standard error that only a terminal ever sees."""

import os
import stat
import sys
import time
from collections.abc import Iterable, Iterator
from typing import Self, TypeVar

from fairfill.files.messages import clipped, plain

Item = TypeVar("Item")

_FIRST_AFTER_S, _EVERY_S = 0.5, 0.2
_WITH_TOTAL = "{desc}: {percentage:.0f}%{postfix}, {remaining} left {bar}"
_drawn = False  # there is one terminal, however many reads are open


def erase() -> None:
    """Call it before printing anything while a read is open."""
    global _drawn
    if _drawn:
        _drawn = False
        _draw("")


def output_is_piped() -> bool:
    """Then its reader may print to the same terminal at any time, and progress must not be shown."""
    try:
        return stat.S_ISFIFO(os.fstat(sys.stdout.fileno()).st_mode)
    except (OSError, ValueError):
        return False


class Progress:
    """A context. `total` is in whatever measure `advance` is given as `done`, by default the count."""

    def __init__(self, label: str, total: int | None = None, unit: str = "events", *, shown: bool = True):
        self._label, self._total, self._unit = plain(label), total, unit
        self._shown = shown and sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
        self._count = 0
        self._started = time.monotonic()
        self._due = self._started + _FIRST_AFTER_S

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        erase()

    def advance(self, count: int = 1, done: int | None = None) -> None:
        global _drawn
        self._count += count
        if self._shown and (now := time.monotonic()) >= self._due:
            self._due = now + _EVERY_S
            _drawn = True
            _draw(self._line(self._count if done is None else done, now - self._started))

    def _line(self, done: int, seconds: float) -> str:
        from tqdm import tqdm  # Only a long read on a terminal pays for this import.

        # A line that wraps cannot be drawn over.
        room = (os.get_terminal_size(sys.stderr.fileno()).columns or 80) - 1
        figures = f"{self._count:,} {self._unit}, {self._count / seconds:,.0f}/s"
        form = _WITH_TOTAL if self._total and done <= self._total else "{desc}{postfix}"
        label = clipped(self._label, max(8, room - len(figures) - 22))
        return tqdm.format_meter(
            done, self._total or 0, seconds, room, label, bar_format=form, postfix=figures
        )


def counted(
    items: Iterable[Item], label: str, total: int | None = None, unit: str = "events"
) -> Iterator[Item]:
    with Progress(label, total, unit) as progress:
        for item in items:
            yield item
            progress.advance()


def _draw(line: str) -> None:
    sys.stderr.write(f"\r{line}\x1b[K")
    sys.stderr.flush()
