"""Follows the dead-letter topic, and keeps of each letter only what the console shows."""

from collections.abc import Sequence
from typing import NamedTuple

from confluent_kafka import Message

from fairfill.books.letter_subject import LetterSubject, subject_of
from fairfill.kafka.dead_letters import DeadLetterReader, DeadLetterRecord, source_of
from fairfill.kafka.topics import Cluster
from fairfill.schemas.acknowledgement import Acknowledgement, acknowledgement_in
from fairfill.schemas.errors import Refusal
from fairfill.schemas.events import DeadLetter
from fairfill.web.console.blocks import searchable

NOT_A_LETTER = "not a dead letter"


class LetterSummary(NamedTuple):
    letter: DeadLetter  # Its original is left out.
    subject: LetterSubject
    time_us: int | None
    acknowledgement: Acknowledgement | None
    text: str  # A search looks in this.


class LetterFollower:
    """Lists the letters that nobody has acknowledged before the others, and the newest first."""

    def __init__(self, cluster: Cluster) -> None:
        self._wire = cluster.connection.wire()
        self._reader = DeadLetterReader(cluster, self._without_original)
        self._subjects: dict[str, LetterSubject] = {}
        self.letters: Sequence[LetterSummary] = ()

    def catch_up(self) -> None:
        if self._reader.catch_up():
            summaries = [
                summary_of(record, self._subjects.get(record.letter.dead_letter_id, LetterSubject()))
                for record in reversed(self._reader.letters())
            ]
            self._subjects = {each.letter.dead_letter_id: each.subject for each in summaries}
            self.letters = sorted(
                summaries, key=lambda each: (each.acknowledgement is not None, -(each.time_us or 0))
            )

    def _without_original(self, record: Message) -> DeadLetterRecord | None:
        """A letter's first part says all that is shown, so it stands for the whole letter."""
        letter = self._decoded(record)
        if letter.part != 1:
            return None
        if not acknowledgement_in(letter):
            self._subjects[letter.dead_letter_id] = subject_of(
                DeadLetterRecord.of(letter, record), self._wire
            )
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
        return DeadLetter(NOT_A_LETTER, detail, source_of(record))


def summary_of(record: DeadLetterRecord, subject: LetterSubject) -> LetterSummary:
    letter = record.letter
    time_us = record.written_ms * 1000 if record.written_ms > 0 else None
    about = subject.kind, subject.id, subject.product, subject.client
    text = searchable([letter.dead_letter_id, letter.reason, letter.detail, *about])
    return LetterSummary(letter, subject, time_us, record.acknowledgement, text)
