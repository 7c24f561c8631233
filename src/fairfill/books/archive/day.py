"""Adds a run's records to one day, and holds the day against the service's state."""

from collections.abc import Iterator, Sequence
from itertools import chain

from fairfill.books.archive.contents import DayContents
from fairfill.books.archive.intake import Intake, line_of
from fairfill.books.archive.state import StateByDay, StoredBlock
from fairfill.books.standing import booking_of
from fairfill.books.statement import statements
from fairfill.engine.key import BlockKey
from fairfill.engine.task import Settings
from fairfill.files.archive import UNDATED, ArchivedDay, FileKind, Manifest
from fairfill.files.archive_writer import ArchiveWriter
from fairfill.files.messages import Failure, block_title
from fairfill.schemas.parts import in_parts


class DayUpdate:
    """What the topics have lost is taken from the state, which has the facts and the bookings that stand."""

    def __init__(self, archived: ArchivedDay, intake: Intake, state: StateByDay) -> None:
        self._before = archived.manifest
        self._name = archived.manifest.day
        self._intake = intake
        self._contents = DayContents(archived)
        self._stored = {block.key: block for block in state.blocks(self._name)}
        self._inputs_from_state = self._bookings_from_state = 0
        self._losses: list[str] = []

    def stage_files(self, writer: ArchiveWriter, defaults: Settings) -> Manifest:
        """Gives the day's manifest with the new files, which is the same as before if nothing has changed."""
        contents, lines, name, topics = self._contents, self._intake.lines, self._name, self._intake.topics
        earlier_conflicts = len(contents.conflicts)
        new: dict[FileKind, Iterator[bytes]] = {
            "inputs": chain(
                contents.new_inputs(
                    lines(name, topics.orders, topics.fills), may_be_resent=self._intake.is_new(topics.fills)
                ),
                contents.new_copies(lines(name, topics.rerouted)),
                contents.new_inputs(self._lacking_inputs()),
            ),
            "bookings": chain(
                contents.new_bookings(lines(name, topics.bookings)),
                contents.new_bookings(self._lacking_bookings()),
            ),
            "dead-letters": contents.new_letters(lines(name, topics.dead_letter)),
        }
        files = [writer.stage_file(name, kind, self._before.edition + 1, new[kind]) for kind in new]
        if contents.conflicts[earlier_conflicts:] and self._intake.is_new(topics.bookings):
            raise Failure(
                f"these topics are not those of this archive's deployment, nor of one recovered from it: "
                f"{contents.conflicts[-1]}; give them a folder of their own"
            )
        return self._before._replace(
            files=[*self._before.files, *filter(None, files)],
            settings=self._settings(defaults),
            statement=[each.as_record() for each in statements(contents.ledger.all_latest(), self._waits())],
            losses=list(dict.fromkeys([*self._before.losses, *self._new_losses()])),
            gaps=[*contents.gaps(), *self._lacking_cancels()],
        )

    def _lacking_inputs(self) -> Iterator[bytes]:
        topics = self._intake.topics
        may_lack = any(each.topic in topics.inputs for each in self._intake.deletions)
        for stored in self._stored.values():
            # Unless Kafka has deleted some, the topics have given every input, and counting is check enough.
            if may_lack or len(self._contents.blocks[stored.key].inputs) <= stored.fills:
                block = stored.whole()
                for event in chain(block.facts_besides_fills(), block.executions.fills.values()):
                    if not self._contents.has_input(event):
                        self._inputs_from_state += 1
                        yield line_of(event)

    def _lacking_bookings(self) -> Iterator[bytes]:
        """A booking that a recovery adopted is in no topic, so to find it only in the state is no loss."""
        for stored in self._stored.values():
            if stored.booking_id is None or stored.booking_id in self._contents.blocks[stored.key].bookings:
                continue
            if not stored.predates_deployment:
                self._refuse_unknown_schemas(stored.booking_id)
            try:
                booking = booking_of(stored.whole())
            except Failure:
                self._losses.append(f"{block_title(stored.key)} lost its booking {stored.booking_id}")
                continue
            assert booking is not None
            if not stored.predates_deployment:
                self._bookings_from_state += 1
            yield from map(line_of, in_parts(booking))

    def _refuse_unknown_schemas(self, booking_id: str) -> None:
        """A booking that other settings could read must not be passed over for good."""
        for where, refusal in self._intake.unreadable_outputs.items():
            if refusal.reason == "unknown_schema":
                raise Failure(
                    f"booking {booking_id} stands, and may be the record {where}, which cannot be read here: "
                    f"{refusal.detail}; give `archive` the service's settings"
                )

    def _new_losses(self) -> Iterator[str]:
        start = "the topics no longer had"
        if count := self._inputs_from_state:
            yield f"{start} {count:,} of its inputs, which come from the state with no time of receipt"
        if count := self._bookings_from_state:
            yield f"{start} {count:,} of its standing bookings, which come from the state"
        yield from self._losses

    def _lacking_cancels(self) -> Iterator[str]:
        """Only the state shows this gap, so it is carried over once the block has been forgotten."""
        known = set(self._before.gaps)
        for booking in self._contents.ledger.standing():
            gap = f"{block_title(booking.key)} lacks a booking that ends {booking.booking_id}"
            stored = self._stored.get(booking.key)
            if stored is None:
                if gap in known:
                    yield gap
            elif stored.booking_id is None and stored.revision > booking.revision:
                yield gap

    def _waits(self) -> dict[BlockKey, bool]:
        """A block that the service has forgotten waited for nothing."""
        waits = dict.fromkeys(self._contents.blocks, False)
        waits |= {key: stored.waits for key, stored in self._stored.items()}
        return waits | dict.fromkeys(self._intake.unread.get(self._name, ()), True)

    def _settings(self, defaults: Settings) -> Sequence[Settings]:
        """The state tells what each booking was made under, which this run's own settings may not be."""
        settings = list(self._before.settings)
        for stored in sorted(self._stored.values(), key=_age):
            is_added = stored.booking_id in self._contents.added_bookings
            if is_added and stored.defaults and stored.defaults not in settings:
                settings.append(stored.defaults)
        if settings or self._name == UNDATED:
            return settings
        return [defaults]


def _age(stored: StoredBlock) -> tuple[int, BlockKey]:
    return stored.last_event_s, stored.key
