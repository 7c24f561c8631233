"""Gives whole bookings, from the topic or from the lines that a command prints."""

import json
import time
from collections.abc import Generator, Iterable
from contextlib import closing

from confluent_kafka import KafkaException

from fairfill.client.config import Config, as_cluster_error, located
from fairfill.client.conversion import public_booking
from fairfill.client.errors import InvalidEvent, OutOfStep
from fairfill.client.position import Offsets, TopicPosition, identify_log
from fairfill.client.reader import TopicReader
from fairfill.client.records import Booking
from fairfill.kafka.offsets import all_partitions, offsets
from fairfill.schemas import events, json_codec
from fairfill.schemas.errors import Refusal, RegistryUnavailable
from fairfill.schemas.ledger import Ledger

_IDLE_BATCH_S = 2.0


class Subscriber:
    """Reads the bookings topic in batches. Each batch is a list of bookings, and the position after them.

    Store the position in the same transaction as the bookings' effect, even if the list is empty, and start
    from it next time. A position of None is the topic's very beginning. Run one reader for each position.

    When the next batch is asked for, the last one's offsets are committed to `group_id`, to show the lag.
    """

    def __init__(self, config: Config, *, group_id: str) -> None:
        if not group_id:
            raise ValueError("group_id is empty")
        self._connection, topics = located(config)
        self._topic = topics.bookings
        self._group_id = group_id

    def follow(self, position: str | None) -> Generator[tuple[list[Booking], str], None, None]:
        """Yields batches for ever. While no booking comes, it yields an empty one every two seconds."""
        return self._batches(_parsed(position), is_endless=True)

    def catch_up(self, position: str | None) -> Generator[tuple[list[Booking], str], None, None]:
        """Yields batches until it has given every booking that was in the topic when it began."""
        return self._batches(_parsed(position), is_endless=False)

    def end_position(self) -> str:
        """Returns the position after all that the topic holds now. To start there skips those bookings.

        It is for getting back in step: take it first, and then load the bookings that stand.
        """
        with as_cluster_error(self._connection):
            admin = self._connection.admin()
            identity, partitions = identify_log(admin, self._topic)
            ends = offsets(admin, all_partitions({self._topic: partitions}), "committed")
        return TopicPosition(
            identity, {number: Offsets(end, end) for (_, number), end in ends.items()}
        ).as_text()

    def _batches(
        self, start: TopicPosition | None, *, is_endless: bool
    ) -> Generator[tuple[list[Booking], str], None, None]:
        with (
            as_cluster_error(self._connection),
            closing(TopicReader(self._connection, self._topic, self._group_id, start)) as reader,
        ):
            while True:
                bookings, fault = _next_batch(reader)
                # This comes after the reading, so that no record of another topic is ever handed over.
                reader.check_topic()
                position = reader.assembler.position()
                yield [public_booking(booking) for booking in bookings], position.as_text()
                reader.commit(position)
                if fault:
                    raise fault
                if not is_endless and reader.has_caught_up():
                    return


def _parsed(position: str | None) -> TopicPosition | None:
    return None if position is None else TopicPosition.from_text(position)


def _next_batch(reader: TopicReader) -> tuple[list[events.Booking], Exception | None]:
    """Reads until there is news or the time is up. A fault comes with the bookings that were ahead of it."""
    bookings: list[events.Booking] = []
    due = time.monotonic() + _IDLE_BATCH_S
    try:
        while not reader.read_into(bookings) and time.monotonic() < due:
            pass
    except (OutOfStep, RegistryUnavailable, KafkaException) as fault:
        return bookings, fault
    return bookings, None


def read_bookings(lines: Iterable[str | bytes]) -> list[Booking]:
    """Gives each block's latest booking, whole, from the JSON Lines of `bookings`, `tail` or `replay`.

    Other events are passed over. Raises InvalidEvent for a bad line, or for a booking that lacks a part.
    """
    if isinstance(lines, str | bytes):
        raise TypeError("pass an open file or a list of lines, and not one string")
    ledger, place = Ledger(), ""
    try:
        for number, line in enumerate(lines, 1):
            place = f"line {number}: "
            if booking := _booking_in(line):
                ledger.add(booking)
        place = ""
        ledger.check_whole()
    except (json.JSONDecodeError, UnicodeError):
        raise InvalidEvent("", f"{place}this is not JSON in UTF-8") from None
    except Refusal as refusal:
        raise InvalidEvent(refusal.field or "", place + refusal.detail) from None
    return [public_booking(booking) for booking in ledger.all_latest()]


def _booking_in(line: str | bytes) -> events.Booking | None:
    text = (line.decode() if isinstance(line, bytes) else line).removeprefix("\ufeff")
    if not text.strip():
        return None
    event = json_codec.read_event(json_codec.parse(text))
    return event if isinstance(event, events.Booking) else None
