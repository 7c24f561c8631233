"""One run of `fairfill archive`, from reading the cluster to the commit."""

import json
import time
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from importlib.metadata import version
from tempfile import TemporaryFile
from typing import NamedTuple

from fairfill.books.archive.day import DayUpdate
from fairfill.books.archive.intake import Deletion, Intake
from fairfill.books.archive.state import StateByDay
from fairfill.engine.task import Settings
from fairfill.files.archive import (
    UNDATED,
    ArchiveDamage,
    ArchivedDay,
    Manifest,
    read_day,
    sha256,
)
from fairfill.files.archive_writer import ArchiveWriter
from fairfill.files.messages import listed, warn
from fairfill.kafka.topics import Cluster, home_partition
from fairfill.schemas.times import date_to_days, us_to_text

_DAY_S = 86_400
# The service's clock and this one may differ by so much.
_CLOCK_SLACK_S = 60


class _Progress(NamedTuple):
    """The index keeps this from one run to the next."""

    read_at_s: Mapping[str, float] = {}
    """This has the time of each deployment's last run."""
    offsets: Mapping[str, Sequence[int]] = {}
    fingerprints: Mapping[str, str] = {}
    """A day whose blocks are as they were, and which has no new record, is not read again."""
    acknowledged: Mapping[str, str] = {}
    """This has a hash of the faults that an operator has accepted in each day."""


@dataclass
class RunReport:
    written: list[Manifest] = field(default_factory=list)
    faults: dict[str, list[str]] = field(default_factory=dict)
    """These are the days that are not whole, and that nobody has acknowledged."""


def add_to_archive(
    writer: ArchiveWriter,
    cluster: Cluster,
    defaults: Settings,
    retention_days: int,
    acknowledged: Collection[str],
) -> RunReport:
    noted = writer.index.progress
    last = _Progress(**{name: noted[name] for name in _Progress._fields if name in noted})
    read_at_s = time.time()
    # These files have no names, so nothing is left of them however the run ends.
    with TemporaryFile(dir=writer.root) as records, TemporaryFile(dir=writer.root) as blocks:
        intake = Intake(cluster, last.offsets, records)
        state = StateByDay(cluster, defaults, blocks)
        intake.read()
        run = _Run(writer, last, intake, state)
        run.update_days(defaults, forgotten_before_s=read_at_s - retention_days * _DAY_S)
        return run.commit(read_at_s, acknowledged)


class _Run:
    def __init__(self, writer: ArchiveWriter, last: _Progress, intake: Intake, state: StateByDay) -> None:
        self._writer, self._last, self._intake, self._state = writer, last, intake, state
        self._archived: dict[str, ArchivedDay] = {}
        self._damage: dict[str, str] = {}
        self._changed: dict[str, Manifest] = {}
        self._is_held_back = False
        self._last_read_s = last.read_at_s.get(intake.deployment, 0)
        self._fingerprints = {
            day: f"{state.fingerprints[day]:x} {len(intake.unread.get(day, ()))}"
            for day in state.fingerprints.keys() | intake.unread.keys()
        }
        for name in writer.index.manifests:
            try:
                day = read_day(writer.root, writer.index, name)
                day.check(hashes=False)
                self._archived[name] = day
            except ArchiveDamage as damage:
                self._damage[name] = str(damage)

    def update_days(self, defaults: Settings, *, forgotten_before_s: float) -> None:
        """The service may have forgotten a block whose last event came before `forgotten_before_s`."""
        intake, known = self._intake, self._last.fingerprints
        names = intake.days | {
            day for day, found in self._fingerprints.items() if intake.deletions or known.get(day) != found
        }
        for name in sorted(names):
            self._update(name, defaults)
        for deletion in intake.deletions:
            if self._last_read_s < forgotten_before_s:
                self._note_forgotten(deletion)
            if deletion.was_unread:
                self._add_loss(UNDATED, f"Kafka deleted {deletion} before the service had read them all")
            if deletion.is_since_last_run:
                warn(f"Kafka deleted {deletion} before they were archived")
                self._note_unexplained(deletion)
        if unreadable := [*intake.unreadable_outputs]:
            warn(f"outputs that cannot be read are kept in {UNDATED}: {listed(unreadable, 3)}")

    def commit(self, read_at_s: float, acknowledged: Collection[str]) -> RunReport:
        report = RunReport()
        release, written_at = version("fairfill"), us_to_text(int(read_at_s) * 1_000_000)
        for _, manifest in sorted(self._changed.items()):
            report.written.append(
                manifest._replace(edition=manifest.edition + 1, release=release, written_at=written_at)
            )
            self._writer.stage_manifest(report.written[-1])
        faults = dict(self._faults())
        if needless := sorted(set(acknowledged) - faults.keys()):
            warn(f"{needless[0]} has no fault to acknowledge")
        hashes = {day: sha256(json.dumps(found).encode()) for day, found in faults.items()}
        accepted = {
            day: hashed
            for day, hashed in hashes.items()
            if day in acknowledged or self._last.acknowledged.get(day) == hashed
        }
        progress = self._last._replace(acknowledged=accepted)
        # Records that could not go into a damaged day are read again, by every run until it is restored.
        if not self._is_held_back:
            progress = progress._replace(
                read_at_s={**progress.read_at_s, self._intake.deployment: read_at_s},
                offsets={**progress.offsets, **self._intake.reached()},
                fingerprints=self._fingerprints,
            )
        self._writer.commit(progress._asdict())
        report.faults = {
            day: found
            for day, found in sorted(faults.items())
            if day not in accepted or (self._is_held_back and day in self._damage)
        }
        return report

    def _faults(self) -> Iterator[tuple[str, list[str]]]:
        for name, damage in self._damage.items():
            yield name, [damage]
        for name in (self._archived.keys() | self._changed.keys()) - self._damage.keys():
            if faults := self._manifest(name).faults:
                yield name, faults

    def _update(self, name: str, defaults: Settings) -> None:
        day = self._archived.get(name) or ArchivedDay(self._writer.root / name, Manifest(name))
        try:
            day.check()
        except ArchiveDamage as damage:
            self._damage[name] = str(damage)
        if name in self._damage:
            self._is_held_back |= name in self._intake.days
            self._fingerprints.pop(name, None)
            return
        manifest = DayUpdate(day, self._intake, self._state).stage_files(self._writer, defaults)
        if manifest.as_json() != day.manifest.as_json():
            self._changed[name] = manifest

    def _note_forgotten(self, deletion: Deletion) -> None:
        """A block that both the topics and the service have dropped has left no trace at all."""
        latest = self._state.forgotten_through
        if not latest or deletion.topic == self._intake.topics.dead_letter:
            return
        names = {*self._intake.days, *self._fingerprints}
        if deletion.is_since_last_run:
            names |= {*self._last.fingerprints, latest}
        for name in names - {UNDATED}:
            # In UTC a trade date may begin on the day before.
            had_begun = (date_to_days(name) - 1) * _DAY_S <= deletion.until_ms / 1000
            if name <= latest and had_begun:
                self._add_loss(name, f"Kafka deleted records, and the service forgot blocks up to {latest}")

    def _note_unexplained(self, deletion: Deletion) -> None:
        """Lost inputs that the state does not miss were repeats or were refused, but every output counts."""
        topics = self._intake.topics
        loss = f"Kafka deleted {deletion} before they were archived"
        if deletion.topic == topics.dead_letter:
            self._add_loss(UNDATED, loss)
        elif deletion.topic == topics.bookings:
            active = [name for name in self._state.fingerprints if self._was_active(name, deletion)]
            # A day that has shown a new fault accounts for the deletion, and spares the others.
            if not any(self._has_new_faults(name) for name in active):
                for name in active or [UNDATED]:
                    self._add_loss(name, loss)

    def _was_active(self, name: str, deletion: Deletion) -> bool:
        return any(
            block.last_event_s >= self._last_read_s - _CLOCK_SLACK_S
            and home_partition(block.key, self._state.partitions) == deletion.partition
            for block in self._state.blocks(name)
        )

    def _has_new_faults(self, name: str) -> bool:
        before = self._archived[name].manifest.faults if name in self._archived else []
        return self._manifest(name).faults != before

    def _add_loss(self, name: str, loss: str) -> None:
        manifest = self._manifest(name)
        if name in self._damage:
            self._is_held_back = True
        elif loss not in manifest.losses:
            self._changed[name] = manifest._replace(losses=[*manifest.losses, loss])

    def _manifest(self, name: str) -> Manifest:
        if name in self._changed:
            return self._changed[name]
        return self._archived[name].manifest if name in self._archived else Manifest(name)
