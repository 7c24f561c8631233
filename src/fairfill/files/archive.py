"""The archive's stored format, and its reader. Every later release must open what this one wrote.

    archive.json            the index, with the hash of each day's manifest
    2026-12-14/
        manifest.json       the hash of each file, the settings, the statement and the gaps
        inputs-0001.jsonl   each run that adds to the day adds files, and no file ever changes
        bookings-0001.jsonl
        dead-letters-0001.jsonl
    undated/                the dead letters whose originals name no block

A run prepares its files under `.next`, commits by replacing the index, and only then moves them to their
days. A reader takes no lock, so it looks in both places for what the index names.
"""

import hashlib
import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import date
from io import BufferedReader
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeAlias

from fairfill.engine.task import DEFAULTED, Settings
from fairfill.files.archive_lines import event_of
from fairfill.files.json.events import RECEIVED_AT, ReceivedEvent
from fairfill.files.messages import Failure, and_more, warn
from fairfill.schemas import json_codec
from fairfill.schemas.catalog import SHAPES
from fairfill.schemas.errors import Refusal, quoted
from fairfill.schemas.events import Booking, DeadLetter, Input
from fairfill.schemas.fields import Fields
from fairfill.schemas.values import instant

FORMAT = 1
INDEX, MANIFEST, STAGING, UNDATED = "archive.json", "manifest.json", ".next", "undated"

FileKind: TypeAlias = Literal["inputs", "bookings", "dead-letters"]
_EVENTS_IN: dict[str, Any] = {"inputs": Input, "bookings": Booking, "dead-letters": DeadLetter}
_FILE_NAME = re.compile(rf"({'|'.join(_EVENTS_IN)})-[0-9]+\.jsonl")
_FAULTS_SHOWN = 3
_UNREADABLE = (LookupError, RecursionError, Refusal, TypeError, ValueError)
_SETTINGS = SHAPES[Booking].fields["settings"]


class ArchiveDamage(Failure):
    """Something in the archive is missing, or is not as it was written."""

    def __init__(self, path: Path, fault: str) -> None:
        super().__init__(f"the archive is damaged: {path} {fault}; restore it from a copy")


class ArchivedFile(NamedTuple):
    name: str
    records: int
    size: int
    sha256: str


class Manifest(NamedTuple):
    day: str
    """This is a trade date, or UNDATED."""
    edition: int = 0
    """This counts the runs that have changed the day."""
    release: str = ""
    written_at: str = ""
    files: Sequence[ArchivedFile] = ()
    settings: Sequence[Settings] = ()
    """These are the defaults that the service booked the day under, the oldest first."""
    statement: Sequence[Mapping[str, Any]] = ()
    """These are the lines of `statement --json`."""
    losses: Sequence[str] = ()
    """Each says what Kafka deleted before it was archived, which nothing can make good."""
    gaps: Sequence[str] = ()
    """Each says what the day's own records show to be missing. A later run may find it."""

    @property
    def faults(self) -> list[str]:
        """Gives every reason why the day is not whole."""
        return [*self.losses, *self.gaps]

    def as_json(self) -> bytes:
        settings = map(json_codec.writer(_SETTINGS), self.settings)
        document = self._asdict() | {
            "files": [file._asdict() for file in self.files],
            "settings": [{name: each[name] for name in DEFAULTED} for each in settings],
        }
        return _document_json(document)


class Index(NamedTuple):
    manifests: Mapping[str, str] = {}
    """This has the hash of each day's manifest."""
    progress: Mapping[str, Any] = {}
    """The last run noted here where the next one is to go on. A reader has no use for it."""

    @property
    def digest(self) -> str:
        """Gives one hash that stands for every byte of every day."""
        return sha256("".join(f"{day} {hashed}\n" for day, hashed in sorted(self.manifests.items())).encode())

    def as_json(self) -> bytes:
        manifests = dict(sorted(self.manifests.items()))
        return _document_json({"digest": self.digest, "manifests": manifests, "progress": self.progress})


@dataclass(frozen=True)
class ArchivedDay:
    """Each stream gives its records in the order of their arrival, and an output in its parts."""

    folder: Path
    manifest: Manifest

    @property
    def trade_date(self) -> str | None:
        """The undated folder has none, and holds only dead letters."""
        return None if self.manifest.day == UNDATED else self.manifest.day

    @property
    def settings(self) -> Settings:
        """Gives the service's defaults for this day, or the latest of them if they changed during it."""
        return self.manifest.settings[-1] if self.manifest.settings else Settings()

    def inputs(self) -> Iterator[ReceivedEvent]:
        """Yields the inputs, with those that the service refused or took as repeats."""
        return self.records("inputs")

    def bookings(self) -> Iterator[Booking]:
        return (event for event, _ in self.records("bookings") if isinstance(event, Booking))

    def dead_letters(self) -> Iterator[DeadLetter]:
        """Yields the letters and their acknowledgements."""
        return (event for event, _ in self.records("dead-letters") if isinstance(event, DeadLetter))

    def records(self, kind: FileKind, having: str | None = None) -> Iterator[ReceivedEvent]:
        """A dead letter has the time at which it was written. `having` is a text that some field must be."""
        wanted = b"" if having is None else json.dumps(having).encode()
        return (
            self._event_in(name, number, line) for name, number, line in self.lines(kind) if wanted in line
        )

    def _event_in(self, name: str, number: int, line: bytes) -> ReceivedEvent:
        try:
            record = json.loads(line.decode())
            event = event_of(record)
            received = record.get(RECEIVED_AT)
            received_us = None if received is None else instant(received)
        except _UNREADABLE as fault:
            cause = fault.detail if isinstance(fault, Refusal) else f"{fault!r:.200}"
            raise ArchiveDamage(self.folder / name, f"cannot be read at line {number}: {cause}") from None
        if not isinstance(event, _EVENTS_IN[name.rpartition("-")[0]]):
            raise ArchiveDamage(self.folder / name, f"has another kind of record at line {number}")
        return ReceivedEvent(event, received_us)

    def lines(self, kind: FileKind) -> Iterator[tuple[str, int, bytes]]:
        """Yields each line after its file's name and its number."""
        for listed in self.manifest.files:
            if listed.name.startswith(kind):
                with self._opened(listed.name) as file:
                    for number, line in enumerate(file, 1):
                        yield listed.name, number, line

    def check(self, *, hashes: bool = True) -> None:
        """Raises ArchiveDamage unless the files are those of the manifest. Sizes alone are quick to check."""
        found = {path.name for path in self.folder.glob("[!.]*.jsonl")}
        if unlisted := found - {listed.name for listed in self.manifest.files}:
            raise ArchiveDamage(self.folder / min(unlisted), "is not in its manifest")
        self.check_files(hashes=hashes)

    def check_files(self, *, hashes: bool = True) -> None:
        """Checks only the files that are listed, since a run may have added others to the folder by now."""
        for listed in self.manifest.files:
            with self._opened(listed.name) as file:
                if (size := file.seek(0, 2)) != listed.size:
                    fault = f"has {size:,} bytes, and its manifest says {listed.size:,}"
                    raise ArchiveDamage(self.folder / listed.name, fault)
                file.seek(0)
                if hashes and hashlib.file_digest(file, "sha256").hexdigest() != listed.sha256:
                    raise ArchiveDamage(self.folder / listed.name, "does not have the hash in its manifest")

    @contextmanager
    def _opened(self, name: str) -> Iterator[BufferedReader]:
        with _reading(self.folder / name):
            for path in _places(self.folder, name):
                try:
                    file = path.open("rb")
                except FileNotFoundError:
                    continue
                with file:
                    yield file
                return
        raise ArchiveDamage(self.folder / name, "is missing")


def is_archive(path: str) -> bool:
    """Any folder is taken for an archive, so that one that has lost its index is refused as such."""
    return path != "-" and Path(path).is_dir()


def open_archive(path: str, admits: Callable[[str], bool] = lambda _: True) -> list[ArchivedDay]:
    """Gives the days whose trade dates are admitted, the oldest first, and last of all any undated folder.

    The path is that of an archive, or of one day's folder. Every file of those days has been checked against
    its manifest, and there has been a warning for each day that is not whole.
    """
    return checked(list_days(path, admits))


def checked(days: list[ArchivedDay]) -> list[ArchivedDay]:
    for day in days:
        day.check_files()
        if faults := day.manifest.faults:
            warn(f"{day.manifest.day} is not whole in the archive: {in_short(faults)}")
    return days


def list_days(path: str, admits: Callable[[str], bool]) -> list[ArchivedDay]:
    """Gives what `open_archive` does, having checked the manifests and only the sizes of the files."""
    folder = Path(path)
    if (folder / INDEX).exists() or not (folder / MANIFEST).exists():
        days = _indexed_days(folder, admits)
    elif (folder.resolve().parent / INDEX).exists():
        folder = folder.resolve()
        days = _indexed_days(folder.parent, lambda day: day == folder.name and admits(day))
    else:
        warn(f"{folder} is one day without its archive's index, so nothing vouches for its manifest")
        with _reading(folder / MANIFEST):
            day = ArchivedDay(folder, _manifest_in(folder / MANIFEST, (folder / MANIFEST).read_bytes()))
        day.check(hashes=False)
        days = [day] if day.trade_date is None or admits(day.trade_date) else []
    return days


def read_index(root: Path) -> Index:
    path = root / INDEX
    if not path.exists():
        raise Failure(f"{root} is a folder, and not an archive: it has no {INDEX}")
    with _reading(path):
        document = _document_in(path, path.read_bytes())
        index = Index(dict(document["manifests"]), dict(document["progress"]))
        if index.digest != document["digest"] or not all(map(_names_a_day, index.manifests)):
            raise ArchiveDamage(path, "does not list the days that it was written with")
    return index


def read_day(root: Path, index: Index, name: str) -> ArchivedDay:
    """Reads a day's manifest, and checks it against the index. It does not check the day's files."""
    folder = root / name
    fault = "is missing"
    with _reading(folder / MANIFEST):
        for path in _places(folder, MANIFEST):
            with suppress(FileNotFoundError):
                data = path.read_bytes()
                if sha256(data) == index.manifests[name]:
                    return ArchivedDay(folder, _manifest_in(path, data))
                fault = f"does not have the hash in {INDEX}"
    raise ArchiveDamage(folder / MANIFEST if folder.exists() else folder, fault)


def check_listed(root: Path, index: Index) -> None:
    """Refuses a day that the index does not list, as when an old index has been put back."""
    with _reading(root):
        for path in sorted(root.iterdir()):
            if _names_a_day(path.name) and path.name not in index.manifests:
                raise ArchiveDamage(root / INDEX, f"does not list {path.name}")


def fingerprint_of(path: str) -> str:
    """Gives the digest of an archive, or the hash of the manifest in one day's folder."""
    folder = Path(path)
    if (folder / INDEX).exists():
        return read_index(folder).digest
    with _reading(folder / MANIFEST):
        return sha256((folder / MANIFEST).read_bytes())


def refuse_as_output(output: str, inputs: Iterable[str]) -> None:
    """Keeps a command from writing over one of its inputs, which may be any file of an archive."""
    target = Path(output).resolve()
    for path in inputs:
        if target == Path(path).resolve():
            raise Failure(f"{output} is an input; choose another --output")
        if target.is_relative_to(Path(path).resolve()) and target.suffix in (".json", ".jsonl"):
            raise Failure(f"{output} would damage the archive; choose another --output")


def in_short(faults: Sequence[str]) -> str:
    """Gives the first few of a day's faults in one line."""
    return "; ".join(faults[:_FAULTS_SHOWN]) + and_more(len(faults) - _FAULTS_SHOWN)


def sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def _indexed_days(root: Path, admits: Callable[[str], bool]) -> list[ArchivedDay]:
    while True:
        index = read_index(root)
        try:
            names = [name for name in sorted(index.manifests) if name == UNDATED or admits(name)]
            days = [read_day(root, index, name) for name in names]
            check_listed(root, index)
            for day in days:
                day.check(hashes=False)
            return days
        except ArchiveDamage:
            # A run may have committed since the index was read.
            if read_index(root) == index:
                raise


def _places(folder: Path, name: str) -> tuple[Path, ...]:
    """A file may be moved to its day between the first look and the second, so there is a third."""
    return folder / name, folder.parent / STAGING / folder.name / name, folder / name


def _names_a_day(name: str) -> bool:
    try:
        return name == UNDATED or date.fromisoformat(name).isoformat() == name
    except ValueError:
        return False


def _manifest_in(path: Path, data: bytes) -> Manifest:
    document = _document_in(path, data)
    files = [ArchivedFile(*(file[field] for field in ArchivedFile._fields)) for file in document["files"]]
    if strange := [file.name for file in files if not _FILE_NAME.fullmatch(file.name)]:
        raise ArchiveDamage(path, f"lists {quoted(strange[0])}, which is no file of an archive")
    if not _names_a_day(document["day"]):
        raise ArchiveDamage(path, "names no day")
    settings = [
        Settings(**Fields(each, exact=True).stated(_SETTINGS, DEFAULTED)) for each in document["settings"]
    ]
    manifest = Manifest._make(document[field] for field in Manifest._fields)
    return manifest._replace(files=files, settings=settings)


def _document_json(document: Mapping[str, Any]) -> bytes:
    return f"{json.dumps({'format': FORMAT, **document}, indent=2)}\n".encode()


def _document_in(path: Path, data: bytes) -> Any:
    document = json.loads(data)
    if document["format"] > FORMAT:
        raise Failure(f"{path} is in format {document['format']}, which needs a later release of fairfill")
    return document


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as fault:
        raise Failure(f"cannot read {path}: {fault.strerror}") from None
    except _UNREADABLE as fault:
        raise ArchiveDamage(path, f"cannot be read ({fault!r:.200})") from None
