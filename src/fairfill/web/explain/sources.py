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

from fairfill.audit.evidence import Evidence
from fairfill.audit.from_files import read_files
from fairfill.audit.from_topics import read_revisions, read_topics
from fairfill.audit.selection import Selection
from fairfill.engine.key import BlockKey
from fairfill.files.messages import Failure, warn
from fairfill.kafka.topics import Cluster
from fairfill.schemas.stated import StatedBlock

_MOST_LISTED = 20
_DECIDING_FIELD = re.compile(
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
    """Tells problems from events by whichever comes first: a problem's `fills`, or an event's `type`."""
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
        return False  # The reader will say why.


def _first_is_problem(pieces: Iterator[bytes]) -> bool:
    text = b""
    for piece in pieces:
        text = text[-100:] + piece.replace(b"\0", b"")  # Without its zeros, UTF-16 reads as ASCII.
        if found := _DECIDING_FIELD.search(text):
            return bool(found[1])
    return False


def chosen_problem(problems: Iterable[StatedBlock], selection: Selection) -> StatedBlock:
    chosen, keys = None, []
    for problem in problems:
        if selection.admits(problem.key):
            chosen = chosen or problem
            keys.append(problem.key)
    _require_one(keys, selection)
    assert chosen
    return chosen


def chosen_archive(
    files: Sequence[str], encoding: str | None, selection: Selection, cluster: Cluster
) -> Evidence:
    """Reads the records of the one block that is selected, from the files or else from the topics."""
    evidence = Evidence(selection, only_one=True)
    if files:
        read_files(evidence, files, encoding, cluster.connection.wire())
    else:
        read_topics(evidence, cluster)
    if unreadable := evidence.unreadable:
        first = f"{unreadable[0].where}: {unreadable[0].detail}"
        # The record may be a fill of this block. A topic cannot be mended, but a file can.
        if files:
            raise Failure(first)
        warn(f"unreadable records are left out ({len(unreadable):,}); the first is {first}")
    _require_one([*evidence.trails, *evidence.passed_over], selection)
    if not files:
        read_revisions(next(iter(evidence.trails.values())), cluster)
    return evidence


def _require_one(keys: Collection[BlockKey], selection: Selection) -> None:
    if len(keys) == 1:
        return
    if not keys:
        if any(part is not None for part in selection):
            raise Failure("no block matches; leave out the options to list them")
        raise Failure("no block was found")
    distinct = sorted(set(keys))
    if len(distinct) == 1:
        raise Failure(f"{len(keys):,} problems have one key; give each a block_ref, or a file of its own")
    raise Failure(f"{len(keys):,} blocks match; choose one by adding its options:", *_choices(distinct))


def _choices(keys: Sequence[BlockKey]) -> Iterator[str]:
    """Yields a line for each block, with the options that tell it from the others."""
    fields = [field for field in BlockKey._fields if len({getattr(key, field) for key in keys}) > 1]
    for key in keys[:_MOST_LISTED]:
        options = (f"--{field.replace('_', '-')} {shlex.quote(getattr(key, field))}" for field in fields)
        yield "  " + " ".join(options)
    if len(keys) > _MOST_LISTED:
        yield f"  and {len(keys) - _MOST_LISTED:,} more"
