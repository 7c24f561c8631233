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
from fairfill.audit.from_archive import are_archives, days_in, read_day
from fairfill.audit.from_files import read_files
from fairfill.audit.from_topics import add_adopted, read_revisions, read_topics, unbooked_blocks
from fairfill.audit.hindsight import trail_until
from fairfill.audit.selection import Selection
from fairfill.books.archive.state import adopted_bookings
from fairfill.consumer.changelog.records import ChangelogError
from fairfill.engine.key import BlockKey
from fairfill.engine.task import Settings
from fairfill.files.archive import ArchivedDay, checked
from fairfill.files.messages import Failure, warn
from fairfill.kafka.connection import SetupError
from fairfill.kafka.topics import Cluster
from fairfill.schemas.errors import quoted
from fairfill.schemas.events import Booking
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


def read_deployment(evidence: Evidence, cluster: Cluster, only: BlockKey | None = None) -> None:
    """Reads the topics, and then the state if a recovery may have adopted a booking that they lack."""
    read_topics(evidence, cluster, only)
    try:
        add_adopted(evidence, adopted_bookings(cluster, unbooked_blocks(evidence)))
    except (SetupError, ChangelogError) as fault:
        evidence.notes.append(f"Bookings that a recovery adopted are not known, without the state: {fault}")


def read_chosen_block(
    evidence: Evidence, files: Sequence[str], encoding: str | None, cluster: Cluster
) -> Settings | None:
    """Reads the one block that is selected, from an archive, from files or else from the topics.

    It gives the service's defaults, if an archive tells them.
    """
    days: list[ArchivedDay] = []
    if are_archives(files):
        days = _read_archives(evidence, files, cluster)
    elif files:
        read_files(evidence, files, encoding, cluster.connection.wire())
    else:
        read_deployment(evidence, cluster)
    if unreadable := evidence.unreadable:
        first = f"{unreadable[0].where}: {unreadable[0].detail}"
        # The record may be a fill of this block. A topic cannot be mended, but a file can.
        if files:
            raise Failure(first)
        warn(f"unreadable records are left out ({len(unreadable):,}); the first is {first}")
    booking_id = evidence.booking_id
    if booking_id is not None and not any(booking_id in trail.links for trail in evidence.trails.values()):
        hint = "" if files else "; if Kafka has deleted it, give the archive's folder"
        raise Failure(f"no booking has the id {quoted(booking_id)}{hint}")
    _require_one([*evidence.trails, *evidence.passed_over], evidence.selection)
    (trail,) = evidence.trails.values()
    if not files:
        read_revisions(trail, cluster)
    return next((day.settings for day in reversed(days) if day.trade_date == trail.key.trade_date), None)


def go_back_to_booking(evidence: Evidence, booking_id: str, error_account: str | None) -> None:
    """Leaves in the evidence only what there was at the time of a booking that has since been ended."""
    (trail,) = evidence.trails.values()
    link = trail.links[booking_id]
    if link is trail.last_link:
        return
    then = trail_until(trail, link, evidence, error_account)
    if then is None:
        raise Failure(
            f"the records do not tell what {booking_id} was made from; "
            "leave out --booking-id to explain its block as it is now"
        )
    assert then.ended_by is not None
    warn(f"{then.ended_by.booking_id} came after {booking_id}, so the page shows the block as it was then")
    evidence.trails[trail.key] = then


def _read_archives(evidence: Evidence, paths: Sequence[str], cluster: Cluster) -> list[ArchivedDay]:
    selection, booking_id = evidence.selection, evidence.booking_id
    days = days_in(paths, lambda trade_date: selection.trade_date in (None, trade_date))
    if booking_id is not None:
        # Only the booking's own day is checked and read, however many years the archive has.
        found = (each.event for day in reversed(days) for each in day.records("bookings", booking_id))
        key = next((event.key for event in found if isinstance(event, Booking)), None)
        if key is None or not selection.admits(key):
            return []
        days = [day for day in days if day.trade_date == key.trade_date]
        evidence.selection = Selection(*key)
    for day in checked(days):
        read_day(evidence, day)
    evidence.close(cluster.connection.wire())
    return days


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
