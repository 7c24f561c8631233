"""Reads the topics on from where the last run stopped, and sorts their records by day."""

import heapq
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, suppress
from functools import partial
from operator import itemgetter
from typing import IO, NamedTuple

from confluent_kafka import TIMESTAMP_LOG_APPEND_TIME, Message, TopicCollection

from fairfill.books.archive.spool import Spool
from fairfill.engine.key import BlockKey
from fairfill.files.archive import UNDATED
from fairfill.files.json.events import ReceivedEvent
from fairfill.files.messages import Failure
from fairfill.files.progress import counted
from fairfill.kafka.dead_letters import DeadLetterRecord, source_of
from fairfill.kafka.headers import headers_of
from fairfill.kafka.offsets import (
    PATIENCE_S,
    Place,
    Ranges,
    all_partitions,
    committed_ranges,
    group_offsets,
    offsets,
    patiently,
    place_of,
    result_of,
)
from fairfill.kafka.reading import read_ranges
from fairfill.kafka.topics import Cluster, require
from fairfill.schemas.acknowledgement import acknowledgement_in
from fairfill.schemas.avro.wire import framed
from fairfill.schemas.errors import Refusal
from fairfill.schemas.events import Booking, DeadLetter, Event, Input
from fairfill.schemas.parts import joined
from fairfill.schemas.times import MAX_TIME_US

_LATEST_MS = MAX_TIME_US // 1000


class Deletion(NamedTuple):
    """Kafka deleted these offsets of a partition before any run had read them."""

    topic: str
    partition: int
    start: int
    end: int
    is_since_last_run: bool
    was_unread: bool
    """The service had not read them either."""
    until_ms: int
    """This is the time of the oldest record that is left."""

    def __str__(self) -> str:
        return f"offsets {self.start:,} to {self.end - 1:,} of {self.topic}:{self.partition}"


class Intake:
    """Make it before the state is read, and call `read` after.

    The state then has all that the group had committed, and the topics all that led to the state.
    """

    def __init__(self, cluster: Cluster, noted: Mapping[str, Sequence[int]], file: IO[bytes]) -> None:
        """`noted` is what `reached` gave to the last run."""
        self.topics = topics = cluster.topics
        self.deletions: list[Deletion] = []
        # These blocks, by day, have input that the service has yet to read.
        self.unread: dict[str, set[BlockKey]] = defaultdict(set)
        self.unreadable_outputs: dict[str, Refusal] = {}  # by where each is
        self._cluster, self._noted = cluster, noted
        self._admin, self._wire = cluster.connection.admin(), cluster.connection.wire()
        self._counts = require(self._admin, [*topics.inputs, topics.bookings, topics.dead_letter])
        self._identities = self._topic_identities()
        self._spool: Spool[tuple[int, bytes]] = Spool(file)
        self._committed = self._committed_inputs()
        self._ranges: Ranges = {}
        # The first of these has where the last run stopped, and the second where the next will go on.
        self._from: dict[Place, int] = {}
        self._through: dict[Place, int] = {}
        self._oldest_ms: dict[Place, int] = {}
        self._letter_days: dict[str, str] = {}

    @property
    def days(self) -> set[str]:
        return self._spool.days

    @property
    def deployment(self) -> str:
        """Tells this deployment from any other that is archived in the same folder."""
        return self._identities[self.topics.fills]

    def is_new(self, topic: str) -> bool:
        return self._identities[topic] not in self._noted

    def lines(self, day: str, *topics: str) -> Iterator[bytes]:
        """Yields a day's lines from these topics by their times. Each partition keeps its order."""
        streams = self._spool.streams(day)
        places = [(topic, number) for topic in topics for number in range(self._counts[topic])]
        chosen = [streams[place] for place in places if place in streams]
        return map(itemgetter(1), heapq.merge(*chosen, key=itemgetter(0)))

    def reached(self) -> dict[str, list[int]]:
        """Gives the offset in each partition of each topic below which all has been taken."""
        return {
            identity: [self._through[topic, number] for number in range(self._counts[topic])]
            for topic, identity in self._identities.items()
        }

    def read(self) -> None:
        topics = self.topics
        # The outputs' ends are fixed before the inputs', so that the inputs have all that led to the outputs.
        self._fix_ranges([topics.bookings, topics.dead_letter], is_written_by_service=True)
        self._fix_ranges([topics.rerouted], is_written_by_service=True)
        self._fix_ranges([topics.orders, topics.fills], is_written_by_service=False)
        self._read_outputs()
        self._read_inputs()
        self._note_deletions()

    def _fix_ranges(self, names: Sequence[str], *, is_written_by_service: bool) -> None:
        """A producer's transaction may stay open for minutes, so only the service's are waited for."""
        counts = {name: self._counts[name] for name in names}
        found = committed_ranges(self._admin, counts, "written" if is_written_by_service else "committed")
        for place, (start, end) in found.items():
            noted = dict(enumerate(self._noted.get(self._identities[place[0]], ()))).get(place[1], 0)
            # A partition that has become shorter has been cut or made again, and is read from its start.
            self._from[place] = noted if noted <= end else 0
            self._through[place] = end
            if place[0] == self.topics.dead_letter:
                first = 0  # An acknowledgement goes to the day of its letter, however old that is.
            else:
                # Input that the service has not read is read again, to tell which blocks wait for it.
                first = min(self._from[place], self._committed.get(place, end))
            self._ranges[place] = max(start, first), end

    def _records(self, names: Sequence[str], label: str) -> Iterator[tuple[Place, Message]]:
        ranges = {place: span for place, span in self._ranges.items() if place[0] in names}
        total = sum(max(0, end - start) for start, end in ranges.values())
        records = read_ranges(self._cluster.connection, self._cluster.group_id, ranges)
        for record in counted(records, label, total, "records"):
            place = place_of(record)
            if place not in self._oldest_ms:
                self._oldest_ms[place] = record.timestamp()[1]
            yield place, record

    def _read_outputs(self) -> None:
        unfinished: dict[tuple[Place, str], list[tuple[Message, Booking | DeadLetter]]] = defaultdict(list)
        for place, record in self._records(
            [self.topics.bookings, self.topics.dead_letter], "Reading bookings"
        ):
            try:
                output = self._wire.decode_output(record.value())
                if not isinstance(output, Booking if place[0] == self.topics.bookings else DeadLetter):
                    raise Refusal("unknown_schema", "this output belongs on another topic")
            except Refusal as refusal:
                if self._is_unseen(place, record):
                    self.unreadable_outputs[self._keep_unreadable(record, refusal)] = refusal
                continue
            assert isinstance(output, Booking | DeadLetter)
            name = output.booking_id if isinstance(output, Booking) else output.dead_letter_id
            unfinished[place, name].append((record, output))
            if output.part >= output.parts:
                self._add_output(place, unfinished.pop((place, name)))
        # The end that was fixed may lie between two parts. The next run then takes them all.
        for (place, _), parts in unfinished.items():
            self._hold_back(place, parts[0][0])

    def _add_output(self, place: Place, parts: Sequence[tuple[Message, Booking | DeadLetter]]) -> None:
        record, first = parts[0]
        outputs = [output for _, output in parts]
        written_us = None
        if isinstance(first, Booking):
            day = first.key.trade_date
        else:
            # A schema id that came in a header is put in front, so that the original reads by itself.
            original = DeadLetterRecord.of(first, record).framed_original()
            outputs[0] = first._replace(source=first.source._replace(value=original))
            day, written_us = self._day_of_letter(first, outputs), _written_us(record)
        if self._is_unseen(place, record):
            for output in outputs:
                self._add(day, place, record, output, written_us)

    def _day_of_letter(self, first: DeadLetter, parts: Sequence[Booking | DeadLetter]) -> str:
        name = first.dead_letter_id
        if acknowledgement_in(first):
            return self._letter_days.get(name, UNDATED)
        whole = next(joined(parts), None)
        day = self._day_named_by(whole.source.value) if isinstance(whole, DeadLetter) else UNDATED
        self._letter_days[name] = day
        return day

    def _day_named_by(self, original: bytes | None) -> str:
        """A refused record may well name its day, though it fails a check."""
        with suppress(Refusal):
            return self._wire.decode_input(original).key.trade_date
        with suppress(Refusal):
            if isinstance(event := self._wire.unchecked(original), Input):
                return event.key.trade_date
        return UNDATED

    def _read_inputs(self) -> None:
        for place, record in self._records(self.topics.inputs, "Reading inputs"):
            is_unread = (record.offset() or 0) >= self._committed[place]
            try:
                event = self._wire.decode_input(record.value(), headers_of(record))
            except Refusal as refusal:
                self._account_for(place, record, refusal, is_unread)
                continue
            if is_unread:
                self.unread[event.key.trade_date].add(event.key)
            if self._is_unseen(place, record):
                # A producer's own timestamp says nothing of when its record was received, nor does a copy's.
                clock, written_ms = record.timestamp()
                is_receipt = clock == TIMESTAMP_LOG_APPEND_TIME and place[0] != self.topics.rerouted
                self._add(
                    event.key.trade_date, place, record, event, written_ms * 1000 if is_receipt else None
                )

    def _account_for(self, place: Place, record: Message, refusal: Refusal, is_unread: bool) -> None:
        """An input that cannot be read is kept by its dead letter, so there has to be one."""
        name = f"{place[0]}:{place[1]}:{record.offset()}"
        if name in self._letter_days or not self._is_unseen(place, record):
            return
        if is_unread:
            self._hold_back(place, record)
        elif refusal.reason == "unknown_schema" and not self._has_lost_letters():
            raise Failure(
                f"the service took {name}, which cannot be read here: {refusal.detail}; "
                "give `archive` the service's settings"
            )
        else:
            self._keep_unreadable(record, refusal)

    def _has_lost_letters(self) -> bool:
        return any(
            start for (topic, _), (start, _) in self._ranges.items() if topic == self.topics.dead_letter
        )

    def _keep_unreadable(self, record: Message, refusal: Refusal) -> str:
        """Keeps the record's bytes in a dead letter of the archive's own, and gives that letter's id."""
        source = source_of(record)._replace(value=framed(record.value(), headers_of(record)))
        letter = DeadLetter(refusal.reason, refusal.detail, source)
        self._add(UNDATED, (self.topics.dead_letter, 0), record, letter, _written_us(record))
        return letter.dead_letter_id

    def _add(self, day: str, place: Place, record: Message, event: Event, received_us: int | None) -> None:
        line = line_of(event, received_us)
        self._spool.add(day, place, (record.timestamp()[1], line), len(line))

    def _is_unseen(self, place: Place, record: Message) -> bool:
        return (record.offset() or 0) >= self._from[place]

    def _hold_back(self, place: Place, record: Message) -> None:
        if self._is_unseen(place, record):
            self._through[place] = min(self._through[place], record.offset() or 0)

    def _note_deletions(self) -> None:
        """The starts are asked for again, since a reader passes in silence over what is deleted meanwhile."""
        for place, start in offsets(self._admin, all_partitions(self._counts), "first").items():
            (planned, end), wanted = self._ranges[place], self._from[place]
            if max(planned, wanted) < min(start, end):
                raise Failure(f"Kafka deleted records of {place[0]} while they were being read; run it again")
            # An output takes two offsets with its transaction's marker, so one alone is a marker.
            markers = 0 if place[0] in (self.topics.orders, self.topics.fills) else 1
            if planned - wanted <= markers:
                continue
            committed = self._committed.get(place, planned)
            deletion = Deletion(
                topic=place[0],
                partition=place[1],
                start=wanted,
                end=planned,
                is_since_last_run=not self.is_new(place[0]),
                was_unread=planned - committed > markers,
                until_ms=self._oldest_ms.get(place, _LATEST_MS),
            )
            self.deletions.append(deletion)

    def _topic_identities(self) -> dict[str, str]:
        """Offsets belong to a topic and not to its name, which another cluster or a new topic may have."""

        def ask() -> dict[str, str]:
            cluster_id = self._admin.list_topics(self.topics.bookings, timeout=PATIENCE_S).cluster_id
            answers = self._admin.describe_topics(
                TopicCollection([*self._counts]), request_timeout=PATIENCE_S
            )
            return {name: f"{name} {cluster_id} {result_of(each).topic_id}" for name, each in answers.items()}

        return patiently(ask)

    def _committed_inputs(self) -> dict[Place, int]:
        inputs = all_partitions({name: self._counts[name] for name in self.topics.inputs})
        with closing(self._cluster.connection.consumer(self._cluster.group_id)) as consumer:
            committed = patiently(partial(group_offsets, consumer, inputs, PATIENCE_S))
        return {place: max(0, each.offset) for place, each in committed.items()}


def line_of(event: Event, received_us: int | None = None) -> bytes:
    return f"{ReceivedEvent(event, received_us).as_json()}\n".encode()


def _written_us(record: Message) -> int | None:
    written_ms = record.timestamp()[1]
    return written_ms * 1000 if 0 < written_ms <= _LATEST_MS else None
