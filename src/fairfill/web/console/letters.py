"""Follows the dead-letter topic, and keeps of each letter only what the console shows."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from confluent_kafka import Message

from fairfill.kafka.cluster import Cluster
from fairfill.kafka.reading import Place, committed_ranges, place_of, read_ranges
from fairfill.kafka.topics import require
from fairfill.schemas.acknowledgement import Acknowledgement, acknowledgement_in
from fairfill.schemas.errors import Refusal
from fairfill.schemas.events import DeadLetter, Source


class Letter(NamedTuple):
    letter: DeadLetter  # without its original
    time_us: int | None
    acknowledgement: Acknowledgement | None = None


class LetterFollower:
    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._admin, self._wire = cluster.connection.admin(), cluster.connection.wire()
        self._counts = require(self._admin, [cluster.topics.dead_letter])
        self._ranges: dict[Place, tuple[int, int]] = {}
        self._records: dict[tuple[Place, int], Letter | Acknowledgement] = {}
        self.letters: Sequence[Letter] = ()  # those that nobody has acknowledged first, and the newest first

    def catch_up(self) -> None:
        ranges = committed_ranges(self._admin, self._counts)
        if ranges == self._ranges:
            return
        if any(ranges[place][1] < end for place, (_, end) in self._ranges.items()):
            self._ranges, self._records = {}, {}  # The topic has been made again.
        unread = {
            place: (max(start, self._ranges.get(place, (0, 0))[1]), end)
            for place, (start, end) in ranges.items()
        }
        for record in read_ranges(self._cluster.connection, self._cluster.group_id, unread):
            letter = self._decoded(record)
            if letter.part == 1:
                written_ms = record.timestamp()[1]
                kept = acknowledgement_in(letter) or Letter(
                    letter, written_ms * 1000 if written_ms > 0 else None
                )
                self._records[place_of(record), record.offset() or 0] = kept
        self._records = {at: kept for at, kept in self._records.items() if at[1] >= ranges[at[0]][0]}
        self._ranges, self.letters = ranges, _marked(list(self._records.values()))

    def _decoded(self, record: Message) -> DeadLetter:
        """A record that is no dead letter is shown as one, so that it is noticed."""
        try:
            output = self._wire.decode_output(record.value())
            if isinstance(output, DeadLetter):
                return output._replace(source=output.source._replace(key=None, value=None))
            detail = "it is another kind of record"
        except Refusal as refusal:
            detail = refusal.detail
        own = Source(*place_of(record), record.offset() or 0, None, None)
        return DeadLetter("not a dead letter", detail, own)


def _marked(records: Sequence[Letter | Acknowledgement]) -> list[Letter]:
    said = defaultdict(list)
    for acknowledgement in sorted(each for each in records if isinstance(each, Acknowledgement)):
        said[acknowledgement.dead_letter_id].append(acknowledgement)

    def marked(found: Letter) -> Letter:
        own = (each for each in said.get(found.letter.dead_letter_id, ()) if each.covers(found.letter))
        return found._replace(acknowledgement=next(own, None))

    letters = (marked(each) for each in reversed(records) if isinstance(each, Letter))
    return sorted(letters, key=lambda each: (each.acknowledgement is not None, -(each.time_us or 0)))
