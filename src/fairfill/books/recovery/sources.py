"""Reads every source once, and sorts its inputs and bookings by the partitions that they will have."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

from fairfill.books.recovery.spool import Spool
from fairfill.engine.key import BlockKey
from fairfill.files.archive import INDEX, is_archive, open_archive, read_day, read_index
from fairfill.files.json.events import read_events
from fairfill.files.messages import Failure, file_name
from fairfill.files.progress import counted
from fairfill.kafka.topics import home_partition
from fairfill.schemas.errors import Refusal
from fairfill.schemas.events import AllocationEvent, Booking, DeadLetter, Event, Input


class Sources:
    def __init__(self, folder: Path, partitions: int, admits: Callable[[BlockKey], bool]) -> None:
        self.partitions = partitions
        self.events: Spool[tuple[str, Input | Booking]] = Spool(folder)
        self.latest_booking: Booking | None = None
        self._dates_with_inputs: set[str] = set()
        self._admits = admits

    def add_paths(self, paths: Sequence[str], encoding: str | None, is_old: Callable[[str], bool]) -> None:
        """An archive's old days are left out, unless a block of one waits or a file has inputs of it."""
        for path in paths:
            if not is_archive(path):
                self.add(file_name(path), _events_in(path, encoding))
        archives = list(filter(is_archive, paths))
        needed = self._dates_with_inputs.union(*map(_unfinished_days, archives))
        for path in archives:
            for day in open_archive(path, lambda date: date in needed or not is_old(date)):
                inputs = (found.event for found in day.inputs())
                self.add(path, counted(inputs, f"Reading {day.folder}"))
                self.add(path, day.bookings())

    def add(self, source: str, events: Iterable[Event]) -> None:
        for event in events:
            if isinstance(event, AllocationEvent | DeadLetter) or not self._admits(event.key):
                continue
            if isinstance(event, Booking):
                if self.latest_booking is None or self.latest_booking.revision < event.revision:
                    self.latest_booking = event
            else:
                self._dates_with_inputs.add(event.key.trade_date)
            self.events.add(home_partition(event.key, self.partitions), (source, event))


def _events_in(path: str, encoding: str | None) -> Iterator[Event]:
    for number, _, event in read_events(path, encoding):
        if isinstance(event, Refusal):
            raise Failure(f"{file_name(path)}, line {number}: {event.detail}")
        yield event


def _unfinished_days(path: str) -> set[str]:
    """Names the days on which a block waits. The folder of one day is wanted whatever it has."""
    root = Path(path)
    if not (root / INDEX).exists():
        return {day.manifest.day for day in open_archive(path)}
    index = read_index(root)
    statements = {name: read_day(root, index, name).manifest.statement for name in index.manifests}
    return {name for name, lines in statements.items() if not all(line["complete"] for line in lines)}
