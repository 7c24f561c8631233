"""Sorts items into streams on disk, so that a run holds only one day in memory."""

import os
import pickle
from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from typing import IO, Generic, TypeVar

Item = TypeVar("Item")

_CHUNK_BYTES = 1 << 18
_BUFFERED_BYTES = 1 << 24


@dataclass(slots=True)
class _Stream(Generic[Item]):
    chunks: list[tuple[int, int]] = field(default_factory=list)  # the offset and the size of each
    buffer: list[Item] = field(default_factory=list)
    buffered_bytes: int = 0


class Spool(Generic[Item]):
    """Each day has any number of named streams. The file must be a private one, since it holds pickles."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._days: dict[str, dict[Hashable, _Stream[Item]]] = defaultdict(lambda: defaultdict(_Stream))
        self._buffered_bytes = 0

    @property
    def days(self) -> set[str]:
        return set(self._days)

    def add(self, day: str, name: Hashable, item: Item, size: int) -> None:
        stream = self._days[day][name]
        stream.buffer.append(item)
        stream.buffered_bytes += size
        self._buffered_bytes += size
        if stream.buffered_bytes > _CHUNK_BYTES:
            self._flush(stream)
        elif self._buffered_bytes > _BUFFERED_BYTES:
            for streams in self._days.values():
                for each in streams.values():
                    self._flush(each)

    def streams(self, day: str) -> dict[Hashable, Iterator[Item]]:
        """Gives each of a day's streams, with its items in the order in which they were added."""
        return {name: self._read(stream) for name, stream in self._days.get(day, {}).items()}

    def _flush(self, stream: _Stream[Item]) -> None:
        if stream.buffer:
            offset = self._file.seek(0, os.SEEK_END)
            stream.chunks.append((offset, self._file.write(pickle.dumps(stream.buffer))))
            self._buffered_bytes -= stream.buffered_bytes
            stream.buffer, stream.buffered_bytes = [], 0

    def _read(self, stream: _Stream[Item]) -> Iterator[Item]:
        for offset, size in stream.chunks:
            self._file.seek(offset)
            yield from pickle.loads(self._file.read(size))
        yield from stream.buffer
