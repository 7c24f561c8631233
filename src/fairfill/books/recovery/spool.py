"""Keeps lists on disk, so that a recovery holds only one partition in memory."""

import pickle
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Generic, TypeVar

Item = TypeVar("Item")

_BUFFERED = 20_000


class Spool(Generic[Item]):
    """It has one list for each partition. The folder must be private, since what is in it gets unpickled."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir()
        self._folder = folder
        self._buffers: dict[int, list[Item]] = defaultdict(list)
        self._buffered = 0

    def add(self, partition: int, item: Item) -> None:
        self._buffers[partition].append(item)
        self._buffered += 1
        if self._buffered >= _BUFFERED:
            self._flush()

    def take(self, partition: int) -> Iterator[Item]:
        """Yields the partition's items in their order, once."""
        self._flush()
        path = self._folder / str(partition)
        if not path.exists():
            return
        with path.open("rb") as file:
            while file.peek(1):
                yield from pickle.load(file)
        path.unlink()

    def _flush(self) -> None:
        for partition, items in self._buffers.items():
            with (self._folder / str(partition)).open("ab") as file:
                pickle.dump(items, file, pickle.HIGHEST_PROTOCOL)
        self._buffers.clear()
        self._buffered = 0
