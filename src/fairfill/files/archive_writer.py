"""Adds to an archive, so that a crash at any step leaves it with all of a run or with none."""

import fcntl
import hashlib
import os
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any

from fairfill.files.archive import (
    INDEX,
    MANIFEST,
    STAGING,
    ArchivedFile,
    FileKind,
    Index,
    Manifest,
    check_listed,
    read_index,
    sha256,
)
from fairfill.files.messages import Failure

_LOCK = ".lock"


class ArchiveWriter:
    """What is staged is no part of the archive until `commit`."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self.is_new = not (root / INDEX).exists()
        self.index = Index() if self.is_new else read_index(root)
        self._staging = root / STAGING
        self._staged: dict[str, str] = {}

    def stage_file(
        self, day: str, kind: FileKind, edition: int, lines: Iterable[bytes]
    ) -> ArchivedFile | None:
        """Writes a day's new lines of one kind. It makes no file if there are none."""
        lines = iter(lines)
        if (first := next(lines, None)) is None:
            return None
        name, hashed, records = f"{kind}-{edition:04}.jsonl", hashlib.sha256(), 0
        with self._staged_path(day, name).open("wb") as file:
            for line in chain([first], lines):
                file.write(line)
                hashed.update(line)
                records += 1
            file.flush()
            os.fsync(file.fileno())
            return ArchivedFile(name=name, records=records, size=file.tell(), sha256=hashed.hexdigest())

    def stage_manifest(self, manifest: Manifest) -> None:
        data = manifest.as_json()
        path = self._staged_path(manifest.day, MANIFEST)
        _write(path, data)
        _sync(path.parent)
        self._staged[manifest.day] = sha256(data)

    def commit(self, progress: Mapping[str, Any]) -> None:
        index = Index({**self.index.manifests, **self._staged}, progress)
        self._staging.mkdir(exist_ok=True)
        _write(self._staging / INDEX, index.as_json())
        _sync(self._staging)
        _sync(self.root)
        (self._staging / INDEX).replace(self.root / INDEX)
        _sync(self.root)
        self.index = index
        self.settle()

    def settle(self) -> None:
        """Moves what has been committed to its days, and drops whatever else is staged."""
        if not self._staging.exists():
            return
        for manifest in sorted(self._staging.glob(f"*/{MANIFEST}")):
            staged = manifest.parent
            if sha256(manifest.read_bytes()) != self.index.manifests.get(staged.name):
                continue
            folder = self.root / staged.name
            folder.mkdir(exist_ok=True)
            _sync(self.root)
            for path in sorted(staged.glob("*.jsonl")):
                path.replace(folder / path.name)
            # The manifest goes last, since it is what tells the next run that these files were committed.
            _sync(folder)
            manifest.replace(folder / MANIFEST)
            _sync(folder)
        shutil.rmtree(self._staging)

    def _staged_path(self, day: str, name: str) -> Path:
        folder = self._staging / day
        folder.mkdir(parents=True, exist_ok=True)
        return folder / name


@contextmanager
def writing(root: Path) -> Iterator[ArchiveWriter]:
    """Opens or starts an archive for this process alone, and finishes what a crashed run left."""
    try:
        root.mkdir(parents=True, exist_ok=True)
        _refuse_other_folder(root)
        # The system drops the lock when its process ends, however that happens.
        with (root / _LOCK).open("ab") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise Failure(f"another `fairfill archive` is writing to {root}") from None
            writer = ArchiveWriter(root)
            writer.settle()
            check_listed(root, writer.index)
            yield writer
    except OSError as fault:
        raise Failure(f"cannot write the archive in {root}: {fault.strerror}") from None


def _refuse_other_folder(root: Path) -> None:
    """A volume that has just been formatted has `lost+found`, and is empty all the same."""
    names = {path.name for path in root.iterdir() if not path.name.startswith(".")} - {"lost+found"}
    if names and INDEX not in names:
        raise Failure(
            f"{root} is not empty, and has no {INDEX}; give a new folder, or restore that file from a copy"
        )


def _write(path: Path, data: bytes) -> None:
    with path.open("wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())


def _sync(folder: Path) -> None:
    """A new or moved name survives a loss of power only once its folder has been flushed."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
