"""Fills the evidence from an archive's days."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from fairfill.audit.evidence import Evidence
from fairfill.audit.selection import NEAR_DAYS, DateRange
from fairfill.engine.task import DEFAULTED
from fairfill.files.archive import ArchivedDay, FileKind, is_archive, list_days
from fairfill.files.messages import Failure, warn
from fairfill.schemas.events import FillEvent

_KINDS: tuple[FileKind, ...] = ("inputs", "bookings", "dead-letters")


def are_archives(paths: Sequence[str]) -> bool:
    """Files have no settings of their own, and cannot be read a day at a time, so the two do not mix."""
    folders = [path for path in paths if is_archive(path)]
    if folders and len(folders) < len(paths):
        raise Failure(f"{folders[0]} is an archive, which cannot be read together with files")
    return bool(folders)


def days_in(paths: Iterable[str], admits: Callable[[str], bool]) -> list[ArchivedDay]:
    """Lists the days of some archives or days' folders by date. Two archives may each have part of a day."""
    days = {day.folder.resolve(): day for path in paths for day in list_days(path, admits)}
    return sorted(days.values(), key=lambda day: (day.manifest.day, day.manifest.written_at))


def read_day(evidence: Evidence, day: ArchivedDay) -> None:
    """Adds the day's records. The caller closes the evidence."""
    # To pass over a line by its bytes costs a small part of what it costs to read it.
    wanted = evidence.selection.product or evidence.selection.client
    for kind in _KINDS:
        for event, received_us in day.records(kind, None if kind == "dead-letters" else wanted):
            if kind == "dead-letters":
                evidence.add(event, written_ms=received_us and received_us // 1000)
                continue
            evidence.add(event, received_us=received_us)
            if isinstance(event, FillEvent):
                evidence.note_fill(event, 0)


def look_for_strays(evidence: Evidence, trade_date: str, days: Iterable[ArchivedDay]) -> None:
    """Seeks on the days around this one the trades that its corrections and busts have not found."""
    if not (exec_ids := evidence.strays.unmatched_ids()):
        return
    for day in days:
        if day.trade_date in (None, trade_date):
            continue
        if DateRange(trade_date, trade_date).admits(day.manifest.day, NEAR_DAYS):
            for event, _ in day.inputs():
                if isinstance(event, FillEvent) and event.exec_id in exec_ids:
                    evidence.note_fill(event, 0)


def defaults_of(days: Iterable[ArchivedDay]) -> list[dict[str, Any]]:
    """Gives each set of defaults that the service had on these days, the oldest first."""
    distinct = dict.fromkeys(settings for day in days for settings in day.manifest.settings)
    return [{name: getattr(settings, name) for name in DEFAULTED} for settings in distinct]


def warn_of_other_defaults(days: Iterable[ArchivedDay], given: Iterable[Mapping[str, Any]]) -> None:
    own = defaults_of(days)
    if not all(any(stated.items() <= each.items() for each in own) for stated in given):
        warn("each day of an archive has its own settings, so those that were given are passed over")
