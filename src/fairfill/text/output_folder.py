"""Writes a set of files into a folder, either all of them or none."""

import os
import re
import tempfile
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from fairfill.files.messages import Failure
from fairfill.schemas.errors import quoted

_LONGEST_NAME_BYTES = 255
# Some file system or shell gives each of these a meaning: a path, a hidden file, a flag or a device.
_UNSAFE_NAME = re.compile(r'[/\\:*?"<>|]|^[-.\s]|[.\s]$|^(con|prn|aux|nul|com\d|lpt\d)(\.|$)', re.IGNORECASE)


def write_files(folder: Path, files: Sequence[tuple[str, bytes]], inputs: Iterable[str]) -> None:
    """Replaces any files of the same names, but never one of the inputs."""
    _check_names([name for name, _ in files])
    made = [path for path in (folder, *folder.parents) if not os.path.lexists(path)]
    try:
        _check_targets([folder / name for name, _ in files], inputs)
        folder.mkdir(parents=True, exist_ok=True)
        # A program that watches the folder must never meet half a file.
        with tempfile.TemporaryDirectory(prefix=".fairfill-", dir=folder) as staging:
            for name, data in files:
                with Path(staging, name).open("xb") as file:
                    file.write(data)
                    file.flush()
                    os.fsync(file.fileno())
            for name, _ in files:
                Path(staging, name).replace(folder / name)
    except OSError as fault:
        for path in made:
            with suppress(OSError):
                path.rmdir()
        raise Failure(f"cannot write to {folder}: {fault.strerror}") from None


def _check_names(names: Sequence[str]) -> None:
    seen: dict[str, str] = {}
    for name in names:
        is_plain = name and name.isprintable() and not _UNSAFE_NAME.search(name)
        if not is_plain or len(name.encode()) > _LONGEST_NAME_BYTES:
            raise Failure(f"{quoted(name)} cannot be the name of a file, so nothing was written")
        # Windows and macOS take such names for one.
        folded = unicodedata.normalize("NFC", name).casefold()
        if folded in seen:
            raise Failure(
                f"two files would be named {quoted(seen[folded])} and {quoted(name)}, so nothing was "
                "written; spell each value one way, and put it in any file_name of the layout"
            )
        seen[folded] = name


def _check_targets(targets: Iterable[Path], inputs: Iterable[str]) -> None:
    sources = [Path(name) for name in inputs if Path(name).exists()]
    for target in targets:
        if target.is_dir():
            raise Failure(f"{target} is a folder, so nothing was written")
        if target.exists() and any(map(target.samefile, sources)):
            raise Failure(f"{target} is an input, so nothing was written; choose another --output-dir")
