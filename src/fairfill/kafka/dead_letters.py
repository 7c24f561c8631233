"""Dead letters are written, read and acknowledged here, for the service, the bridge and the tools."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from confluent_kafka import Message

from fairfill.engine.key import BlockKey
from fairfill.kafka.connection import SetupError
from fairfill.kafka.headers import CARRIED_BYTES, Headers, carried, original_headers
from fairfill.kafka.offsets import Place, Ranges, committed_ranges, place_of
from fairfill.kafka.reading import read_ranges
from fairfill.kafka.sending import Sender
from fairfill.kafka.topics import Cluster, require
from fairfill.kafka.transaction import Outgoing
from fairfill.schemas.acknowledgement import Acknowledgement, acknowledgement_in, acknowledging
from fairfill.schemas.avro.wire import Wire, framed
from fairfill.schemas.errors import Refusal, RegistryUnavailable
from fairfill.schemas.events import DeadLetter, Source
from fairfill.schemas.parts import in_parts, joined

_LONGEST_KEY_BYTES = 4096
_DETAIL_CHARACTERS = 2000


def source_of(record: Message) -> Source:
    return Source(*place_of(record), record.offset() or 0, record.key(), record.value())


def dead_letter(
    topic: str, wire: Wire, source: Source, headers: Headers, refusal: Refusal, key: BlockKey | None
) -> tuple[DeadLetter, list[Outgoing]]:
    """Returns the letter for a refused record, and the records that carry it in parts."""
    detail = refusal.detail[:_DETAIL_CHARACTERS]
    kept = carried(headers)
    if len(kept) < len(headers):
        detail += f" (headers left out, past {CARRIED_BYTES:,} bytes: {len(headers) - len(kept):,})"
    letter = DeadLetter(refusal.reason, detail, source)
    record_key = key.record_key() if key else source.key
    # The parts of one letter need one key, to stay in order.
    if not record_key or len(record_key) > _LONGEST_KEY_BYTES:
        record_key = letter.dead_letter_id.encode()
    first, *rest = (Outgoing(topic, record_key, wire.encode(part)) for part in in_parts(letter))
    return letter, [first._replace(headers=kept or None), *rest]


class DeadLetterRecord(NamedTuple):
    """A letter, or a part of one, comes with what its Kafka record says beside the value."""

    letter: DeadLetter
    record_key: bytes | None  # This is its key on the dead-letter topic, and not the original's.
    headers: Headers  # These are the original's.
    written_ms: int
    acknowledgement: Acknowledgement | None = None

    @classmethod
    def of(cls, letter: DeadLetter, record: Message) -> "DeadLetterRecord":
        return cls(letter, record.key(), original_headers(record), record.timestamp()[1])

    def framed_original(self) -> bytes | None:
        """Returns the original's bytes, with a schema id that came in a header put in front of them."""
        return framed(self.letter.source.value, self.headers)

    def block_key(self, wire: Wire) -> BlockKey | None:
        """Returns the block that the original names, or None if the original cannot be read."""
        try:
            return wire.decode_input(self.letter.source.value, self.headers).key
        except (Refusal, RegistryUnavailable):
            return None


class DeadLetterReader:
    """Follows the dead-letter topic. Its `decode` says what to keep of a record, or None to pass it over."""

    def __init__(self, cluster: Cluster, decode: Callable[[Message], DeadLetterRecord | None]) -> None:
        self._cluster = cluster
        self._decode = decode
        self._admin = cluster.connection.admin()
        self._counts = require(self._admin, [cluster.topics.dead_letter])
        self._ranges: Ranges = {}
        self._kept: dict[tuple[Place, int], DeadLetterRecord] = {}  # The key is a place and an offset.

    def catch_up(self) -> bool:
        """Reads what is new, drops what Kafka has deleted, and tells whether the topic has changed."""
        ranges = committed_ranges(self._admin, self._counts)
        if ranges == self._ranges:
            return False
        reached = {place: end for place, (_, end) in self._ranges.items()}
        if any(ranges[place][1] < end for place, end in reached.items()):
            reached, self._kept = {}, {}  # The topic has been made again.
        unread = {place: (max(start, reached.get(place, 0)), end) for place, (start, end) in ranges.items()}
        for record in read_ranges(self._cluster.connection, self._cluster.group_id, unread):
            if kept := self._decode(record):
                self._kept[place_of(record), record.offset() or 0] = kept
        self._kept = {
            (place, offset): kept
            for (place, offset), kept in self._kept.items()
            if offset >= ranges[place][0]
        }
        self._ranges = ranges
        return True

    def letters(self) -> list[DeadLetterRecord]:
        """Returns the whole letters in the order read, each with the earliest acknowledgement of it."""
        parts = []
        acknowledgements = defaultdict(list)
        for record in self._kept.values():
            if acknowledgement := acknowledgement_in(record.letter):
                acknowledgements[acknowledgement.dead_letter_id].append(acknowledgement)
            else:
                parts.append(record)
        letters = []
        for record in _whole_letters(parts):
            candidates = acknowledgements.get(record.letter.dead_letter_id, ())
            earliest = min((each for each in candidates if each.covers(record.letter)), default=None)
            letters.append(record._replace(acknowledgement=earliest))
        return letters


def _whole_letters(parts: Iterable[DeadLetterRecord]) -> Iterator[DeadLetterRecord]:
    """Joins each letter's parts under the record of the first, which alone has the original's headers."""
    firsts: dict[str, DeadLetterRecord] = {}

    def noting_firsts() -> Iterator[DeadLetter]:
        for part in parts:
            if part.letter.part == 1:
                firsts[part.letter.dead_letter_id] = part
            yield part.letter

    for letter in joined(noting_firsts()):
        assert isinstance(letter, DeadLetter)
        yield firsts[letter.dead_letter_id]._replace(letter=letter)


def read_letters(cluster: Cluster, wire: Wire) -> list[DeadLetterRecord]:
    """Returns every letter with its original. An unreadable record might be one, so it is an error."""

    def decode(record: Message) -> DeadLetterRecord | None:
        try:
            output = wire.decode_output(record.value())
        except Refusal as refusal:
            raise SetupError(f"cannot read {cluster.topics.dead_letter}: {refusal.detail}") from None
        return DeadLetterRecord.of(output, record) if isinstance(output, DeadLetter) else None

    reader = DeadLetterReader(cluster, decode)
    reader.catch_up()
    return reader.letters()


def send_acknowledgements(
    letters: Iterable[DeadLetterRecord],
    cluster: Cluster,
    wire: Wire,
    time_us: int,
    entered_by: str,
    reason: str,
) -> None:
    """Each acknowledgement goes under its letter's key, so that a reader meets it after the letter."""
    topic = cluster.topics.dead_letter
    wire.register(DeadLetter, topic)
    sender = Sender(cluster.connection, cluster.topics, wire)
    for record in letters:
        acknowledgement = acknowledging(record.letter, time_us, entered_by, reason)
        sender.send_bytes(topic, record.record_key, wire.encode(acknowledgement))
    sender.finish()
