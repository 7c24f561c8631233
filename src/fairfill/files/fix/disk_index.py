"""What a long file has contained so far is kept on disk, so that memory does not grow with the file."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager

from fairfill.files.messages import Failure

_BATCH, _BATCH_BYTES = 2000, 1 << 22


class DiskIndex:
    """Stores values by a name and a date. Where two values have the same name and date, the first stays."""

    def __init__(self) -> None:
        # With no name, SQLite makes a private file once its cache is full, and deletes it however we end.
        self._database = sqlite3.connect("")
        self._database.executescript(
            "PRAGMA journal_mode = OFF;"
            "CREATE TABLE seen (name TEXT, day TEXT, value BLOB, PRIMARY KEY (name, day)) WITHOUT ROWID"
        )
        self._waiting: list[tuple[str, str, bytes]] = []
        self._waiting_bytes = 0

    def put(self, name: str, day: str, value: bytes) -> None:
        self._waiting.append((name, day, value))
        self._waiting_bytes += len(value)
        if len(self._waiting) >= _BATCH or self._waiting_bytes > _BATCH_BYTES:
            self._write()

    def latest(self, name: str, day: str) -> bytes | None:
        """Returns the name's value with the latest date that is not after `day`."""
        found = self.until(name, day, 1)
        return found[0] if found else None

    def until(self, name: str, day: str, most: int) -> list[bytes]:
        """Returns the name's values whose dates are not after `day`, the latest first."""
        self._write()
        query = "SELECT value FROM seen WHERE name = ? AND day <= ? ORDER BY day DESC LIMIT ?"
        with _on_disk():
            return [value for (value,) in self._database.execute(query, (name, day, most))]

    def rows(self) -> Iterator[tuple[str, str, bytes]]:
        self._write()
        with _on_disk():
            yield from self._database.execute("SELECT name, day, value FROM seen")

    def close(self) -> None:
        self._database.close()

    def _write(self) -> None:
        with _on_disk():
            self._database.executemany("INSERT OR IGNORE INTO seen VALUES (?, ?, ?)", self._waiting)
        self._waiting, self._waiting_bytes = [], 0


@contextmanager
def _on_disk() -> Iterator[None]:
    try:
        yield
    except sqlite3.OperationalError as fault:
        raise Failure(f"cannot keep a temporary file ({fault}); set TMPDIR to a folder with room") from None
