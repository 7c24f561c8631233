"""Reads the dead-letter topic as whole letters, and writes acknowledgements to it."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from fairfill.kafka.cluster import Cluster
from fairfill.kafka.connection import SetupError
from fairfill.kafka.headers import Headers, original_headers
from fairfill.kafka.reading import committed_ranges, read_ranges
from fairfill.kafka.sending import Sender
from fairfill.kafka.topics import require
from fairfill.schemas.acknowledgement import acknowledgement_in, acknowledging
from fairfill.schemas.avro.wire import Wire
from fairfill.schemas.errors import Refusal
from fairfill.schemas.events import DeadLetter, Output
from fairfill.schemas.parts import joined


class DeadLetterRecord(NamedTuple):
    letter: DeadLetter
    record_key: bytes | None  # on the dead-letter topic
    headers: Headers  # of the original
    acknowledged: bool = False


def read_letters(cluster: Cluster, wire: Wire) -> list[DeadLetterRecord]:
    connection, topics, group_id = cluster
    admin = connection.admin()
    ranges = committed_ranges(admin, require(admin, [topics.dead_letter]))
    envelopes: dict[str, tuple[bytes | None, Headers]] = {}
    acknowledgements = defaultdict(list)

    def parts() -> Iterator[Output]:
        for record in read_ranges(connection, group_id, ranges):
            part = wire.decode_output(record.value())
            if not isinstance(part, DeadLetter):
                continue
            if acknowledgement := acknowledgement_in(part):
                acknowledgements[part.dead_letter_id].append(acknowledgement)
                continue
            if part.part == 1:
                envelopes[part.dead_letter_id] = record.key(), original_headers(record)
            yield part

    try:
        letters = (letter for letter in joined(parts()) if isinstance(letter, DeadLetter))
        found = [(letter, envelopes[letter.dead_letter_id]) for letter in letters]
    except Refusal as refusal:
        raise SetupError(f"cannot read {topics.dead_letter}: {refusal.detail}") from None
    return [
        DeadLetterRecord(
            letter, *envelope, any(each.covers(letter) for each in acknowledgements[letter.dead_letter_id])
        )
        for letter, envelope in found
    ]


def acknowledge(
    letters: Iterable[DeadLetterRecord],
    cluster: Cluster,
    wire: Wire,
    time_us: int,
    entered_by: str,
    reason: str,
) -> None:
    """Each goes under its letter's key, so that a reader meets it after the letter."""
    topic = cluster.topics.dead_letter
    wire.register(DeadLetter, topic)
    sender = Sender(cluster.connection, cluster.topics, wire)
    for filed in letters:
        record = acknowledging(filed.letter, time_us, entered_by, reason)
        sender.send_bytes(topic, filed.record_key, wire.encode(record))
    sender.finish()
