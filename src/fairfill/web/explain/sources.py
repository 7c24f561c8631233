"""Finds the one block to explain, in a problem file or among events."""

import io
import re
import shlex
import shutil
import sys
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryFile

from fairfill.audit.selection import Selection
from fairfill.engine.key import BlockKey
from fairfill.files.messages import Failure, plain
from fairfill.schemas.stated import StatedBlock

_LISTED = 20
_TELLING_FIELD = re.compile(
    rb'"\s*(?:(fills)\s*"\s*:|type\s*"\s*:\s*"\s*(?:order|fill|allocation|booking|dead))', re.I
)


@contextmanager
def rereadable_input(paths: Sequence[str]) -> Iterator[None]:
    """A lone standard input has to be looked at before it is read, so it is kept in a file."""
    if list(paths) != ["-"]:
        yield
        return
    original = sys.stdin
    with TemporaryFile() as kept:
        shutil.copyfileobj(original.buffer, kept)
        kept.seek(0)
        sys.stdin = io.TextIOWrapper(kept)
        try:
            yield
        finally:
            sys.stdin = original


def holds_problems(path: str) -> bool:
    """By whichever comes first: a problem's `fills`, or an event's `type`."""
    if path == "-":
        found = _first_is_problem(iter(lambda: sys.stdin.buffer.read(1 << 16), b""))
        sys.stdin.buffer.seek(0)
        return found
    try:
        if not Path(path).is_file():
            return False
        with Path(path).open("rb") as file:
            return _first_is_problem(iter(lambda: file.read(1 << 16), b""))
    except OSError:
        return False  # the reader will say why


def _first_is_problem(pieces: Iterator[bytes]) -> bool:
    text = b""
    for piece in pieces:
        text = text[-100:] + piece.replace(b"\0", b"")  # which makes ASCII of UTF-16
        if found := _TELLING_FIELD.search(text):
            return bool(found[1])
    return False


def chosen_problem(problems: Iterable[StatedBlock], selection: Selection) -> StatedBlock:
    chosen, keys = None, []
    for problem in problems:
        if selection.admits(problem.key):
            chosen = chosen or problem
            keys.append(problem.key)
    require_one(keys, selection)
    assert chosen
    return chosen


def require_one(keys: Collection[BlockKey], selection: Selection) -> None:
    if not keys:
        chose = any(part is not None for part in selection)
        raise Failure(
            "no block matches; leave out the options to list them" if chose else "no block was found"
        )
    if len(keys) == 1:
        return
    distinct = sorted(set(keys))
    if len(distinct) == 1:
        raise Failure(f"{len(keys):,} problems have one key; give each a block_ref, or a file of its own")
    telling = [at for at in range(len(BlockKey._fields)) if len({key[at] for key in distinct}) > 1]
    flags = [f"--{field.replace('_', '-')}" for field in BlockKey._fields]
    lines = [f"{len(keys):,} blocks match; choose one by adding its options:"]
    lines += [
        "  " + plain(" ".join(f"{flags[at]} {shlex.quote(key[at])}" for at in telling))
        for key in distinct[:_LISTED]
    ]
    lines += [f"  and {len(distinct) - _LISTED:,} more"] * (len(distinct) > _LISTED)
    raise Failure(*lines)
