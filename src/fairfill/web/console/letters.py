"""Follows the dead-letter topic, and keeps of each letter only what the console shows."""

from collections.abc import Sequence
from typing import NamedTuple

from confluent_kafka import Message

from fairfill.kafka.dead_letters import DeadLetterReader, DeadLetterRecord, source_of
from fairfill.kafka.topics import Cluster
from fairfill.schemas.acknowledgement import Acknowledgement
from fairfill.schemas.errors import Refusal
from fairfill.schemas.events import DeadLetter


class LetterSummary(NamedTuple):
    letter: DeadLetter  # Its original is left out.
    time_us: int | None
    acknowledgement: Acknowledgement | None = None


class LetterFollower:
    """Lists the letters that nobody has acknowledged before the others, and the newest first."""

    def __init__(self, cluster: Cluster) -> None:
        self._wire = cluster.connection.wire()
        self._reader = DeadLetterReader(cluster, self._without_original)
        self.letters: Sequence[LetterSummary] = ()

    def catch_up(self) -> None:
        if self._reader.catch_up():
            summaries = map(_summary, reversed(self._reader.letters()))
            self.letters = sorted(
                summaries, key=lambda each: (each.acknowledgement is not None, -(each.time_us or 0))
            )

    def _without_original(self, record: Message) -> DeadLetterRecord | None:
        """A letter's first part says all that is shown, so it stands for the whole letter."""
        letter = self._decoded(record)
        if letter.part != 1:
            return None
        letter = letter._replace(source=letter.source._replace(key=None, value=None), parts=1)
        return DeadLetterRecord(letter, record_key=None, headers=[], written_ms=record.timestamp()[1])

    def _decoded(self, record: Message) -> DeadLetter:
        """A record that is no dead letter is shown as one, so that it is noticed."""
        try:
            output = self._wire.decode_output(record.value())
            if isinstance(output, DeadLetter):
                return output
            detail = "it is another kind of record"
        except Refusal as refusal:
            detail = refusal.detail
        return DeadLetter("not a dead letter", detail, source_of(record))


def _summary(record: DeadLetterRecord) -> LetterSummary:
    time_us = record.written_ms * 1000 if record.written_ms > 0 else None
    return LetterSummary(record.letter, time_us, record.acknowledgement)
