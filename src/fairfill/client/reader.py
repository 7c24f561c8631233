"""Reads the bookings topic from a position, and stops wherever going on could miss a booking."""

import logging
import time
from collections.abc import Iterable

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from fairfill.client.assembler import Assembler
from fairfill.client.config import in_the_clients_words
from fairfill.client.errors import OutOfStep
from fairfill.client.position import TopicPosition, check_identity, identify_log
from fairfill.kafka.connection import LEAN_READER, Connection, SetupError
from fairfill.kafka.headers import headers_of
from fairfill.kafka.lifeline import Lifeline
from fairfill.kafka.offsets import PATIENCE_S, Ranges, committed_ranges
from fairfill.kafka.reading import QUIET_S, nothing_is_left
from fairfill.schemas.errors import Refusal
from fairfill.schemas.events import TYPE_NAMES, Booking

log = logging.getLogger("fairfill.client")

_BATCH_RECORDS = 500
_POLL_S = 0.05
_OFF_THE_LOG = (KafkaError._AUTO_OFFSET_RESET, KafkaError._LOG_TRUNCATION)
# One broker may say these while it starts. The next look at the topic shows whether it is really gone.
_NOT_FOUND = (KafkaError.UNKNOWN_TOPIC_OR_PART, KafkaError._UNKNOWN_PARTITION, KafkaError.UNKNOWN_TOPIC_ID)


class TopicReader:
    """It assigns itself every partition. The group only shows its lag, and never says where to resume."""

    def __init__(
        self, connection: Connection, topic: str, group_id: str, position: TopicPosition | None
    ) -> None:
        self._connection = connection
        self._topic = topic
        self._group_id = group_id
        self._admin = connection.admin()
        self._wire = connection.wire()
        identity, partitions = identify_log(self._admin, topic)
        self.assembler = Assembler(position or TopicPosition(identity, {}))
        check_identity(topic, self.assembler.identity, identity)
        self._add_partitions(partitions)
        self._ranges_at_start = self._check_offsets()
        self._moved_at = self._probed_at = time.monotonic()
        self._lifeline = Lifeline(connection.scout, "subscriber")
        self._consumer = self._new_consumer()

    def close(self) -> None:
        self._consumer.close()

    def read_into(self, bookings: list[Booking]) -> bool:
        """Reads for a moment, and tells whether it heard anything.

        If it raises, the list and the position still have all that came before the fault.
        """
        self._connection.check_login()
        records = self._consumer.consume(_BATCH_RECORDS, _POLL_S)
        if records:
            self._moved_at = self._probed_at = time.monotonic()
            self._lifeline.note_life()
        elif self._lifeline.is_lost(self._consumer, self._topic):
            lost, self._consumer = self._consumer, self._new_consumer()
            lost.close()
        for record in records:
            if error := record.error():
                self._take_error(record, error)
            elif booking := self._take(record):
                bookings.append(booking)
        return bool(records)

    def check_topic(self) -> None:
        """A running client says nothing when its topic is made again, or is given more partitions."""
        identity, partitions = identify_log(self._admin, self._topic)
        check_identity(self._topic, self.assembler.identity, identity)
        if added := self._add_partitions(partitions):
            self._consumer.incremental_assign(self._to_read(added))

    def commit(self, position: TopicPosition) -> None:
        offsets = [TopicPartition(self._topic, number, at.resume) for number, at in position.offsets.items()]
        self._consumer.commit(offsets=offsets, asynchronous=True)

    def has_caught_up(self) -> bool:
        """Tells whether it has read all that had been written when it began, open transactions included."""
        unread = {
            (topic, number): (self.assembler.next_offsets[number], end)
            for (topic, number), (_, end) in self._ranges_at_start.items()
            if self.assembler.next_offsets[number] < end
        }
        if not unread:
            return True
        if time.monotonic() - self._probed_at < QUIET_S:
            return False
        if nothing_is_left(self._connection, self._group_id, self._consumer, unread):
            return True
        self._probed_at = time.monotonic()
        if self._probed_at - self._moved_at > PATIENCE_S:
            raise SetupError(f"{self._topic} stopped answering before its end, or a transaction stays open")
        return False

    def _add_partitions(self, count: int) -> list[int]:
        """A new partition is read from its very first offset, so nothing on it can be missed."""
        known = self.assembler.next_offsets
        added = [number for number in range(count) if number not in known]
        if added and known:
            log.warning("%s has grown to %d partitions, and all of them are read", self._topic, count)
        known.update(dict.fromkeys(added, 0))
        return added

    def _new_consumer(self) -> Consumer:
        consumer = self._connection.consumer(self._group_id, {**LEAN_READER, "on_commit": _report_commit})
        consumer.assign(self._to_read(self.assembler.next_offsets))
        return consumer

    def _to_read(self, numbers: Iterable[int]) -> list[TopicPartition]:
        return [
            TopicPartition(self._topic, number, self.assembler.next_offsets[number]) for number in numbers
        ]

    def _check_offsets(self) -> Ranges:
        offsets = self.assembler.position().offsets
        ranges = committed_ranges(self._admin, {self._topic: len(offsets)})
        for (_, number), (first, end) in ranges.items():
            place, unread = f"partition {number} of {self._topic}", self.assembler.next_offsets[number]
            if unread < first:
                detail = f"Kafka has deleted offsets {unread} to {first - 1} of {place}, which were not read"
                raise OutOfStep("deleted", detail)
            if offsets[number].reached > end:
                detail = f"{place} ends at offset {end}, but had been read to {offsets[number].reached}"
                raise OutOfStep("truncated", detail)
        return ranges

    def _take(self, record: Message) -> Booking | None:
        partition, offset = record.partition() or 0, record.offset() or 0
        try:
            event = self._wire.decode(record.value(), headers_of(record))
            if not isinstance(event, Booking):
                raise Refusal("unknown_schema", f"its type is {TYPE_NAMES[type(event)]}, not booking")
            return self.assembler.take(partition, offset, event)
        except Refusal as refusal:
            cause = in_the_clients_words(refusal.detail)
            raise OutOfStep(
                "unreadable", f"cannot read {self._topic}:{partition}:{offset}: {cause}"
            ) from None

    def _take_error(self, record: Message, error: KafkaError) -> None:
        if error.code() == KafkaError._PARTITION_EOF:
            self.assembler.reach_end(record.partition() or 0, record.offset() or 0)
        elif error.code() in _OFF_THE_LOG:
            self._check_offsets()
            raise OutOfStep("truncated", f"{self._topic} has lost records that were read: {error.str()}")
        elif error.code() not in _NOT_FOUND:
            # After some errors, such as a batch that it cannot unpack, the client would go on past them.
            raise KafkaException(error)


def _report_commit(error: KafkaError | None, partitions: list[TopicPartition]) -> None:
    if fault := error or next((each.error for each in partitions if each.error), None):
        log.warning("the group's offsets were not committed, so its lag is out of date: %s", fault.str())
