"""Plays a user's own events, so that a subscriber can be tested on the records that the service writes."""

from collections.abc import Iterable, Iterator

import click
from confluent_kafka import Message

from fairfill.audit.selection import Selection
from fairfill.cli.blocks import selected
from fairfill.cli.demo.stage import Stage
from fairfill.engine.key import BlockKey
from fairfill.engine.task import Settings
from fairfill.files.messages import Failure, block_title
from fairfill.kafka.headers import headers_of
from fairfill.kafka.reading import read_ranges
from fairfill.schemas.avro.wire import Wire
from fairfill.schemas.events import Booking, DeadLetter, FillEvent, Input, Output
from fairfill.text.outputs import output_text

# The embedded cluster drops a partition's oldest records past 5 MiB, so few may wait there unread.
_MOST_UNREAD = 500


def play_events(stage: Stage, events: Iterable[Input], defaults: Settings) -> None:
    repeated = _send_in_order(stage, events)
    topics = stage.cluster.topics
    _check_nothing_dropped(stage)
    first_ids: dict[BlockKey, str] = {}
    again: list[tuple[Message, Booking]] = []
    for record, booking in _published(stage, topics.bookings):
        assert isinstance(booking, Booking)
        _show(booking, booking.action)
        if (
            booking.key in repeated
            and first_ids.setdefault(booking.key, booking.booking_id) == booking.booking_id
        ):
            again.append((record, booking))
    # The service never repeats a booking, but a mirror may, and so a subscriber must be tried on one.
    for record, booking in again:
        stage.sender.send_bytes(topics.bookings, record.key(), record.value(), headers_of(record))
        _show(booking, "repeat")
    stage.sender.finish()
    _check_nothing_dropped(stage)
    _, blocks = selected(stage.cluster, defaults, Selection())
    for block in blocks:
        if block.waiting_for:
            click.echo(f"  waiting for {block.waiting_for}: {block_title(block.key)}")
    for _, letter in _published(stage, topics.dead_letter):
        assert isinstance(letter, DeadLetter)
        click.echo(f"  {output_text(letter)}")


def _send_in_order(stage: Stage, events: Iterable[Input]) -> set[BlockKey]:
    """Has the service take each block's events in their order, and returns the blocks that repeat one.

    Orders and fills travel on two topics, so it waits whenever a block turns from one to the other.
    """
    seen: set[Input] = set()
    repeated: set[BlockKey] = set()
    last_was_fill: dict[BlockKey, bool] = {}
    sent = unread = 0
    for event in events:
        is_fill = isinstance(event, FillEvent)
        if unread >= _MOST_UNREAD or last_was_fill.get(event.key, is_fill) != is_fill:
            stage.wait_until_taken(sent)
            unread, last_was_fill = 0, {}
        stage.sender.send(event)
        last_was_fill[event.key] = is_fill
        sent += 1
        unread += 1 if isinstance(event, FillEvent) else 1 + len(event.accounts)
        if event in seen:
            repeated.add(event.key)
        seen.add(event)
    stage.wait_until_taken(sent)
    click.echo(f"Events played: {sent:,}")
    return repeated


def _check_nothing_dropped(stage: Stage) -> None:
    topics = stage.cluster.topics
    for (topic, _), (first, _) in stage.ranges(topics.bookings, topics.changelog, topics.dead_letter).items():
        if first:
            raise Failure(
                f"these events are too many for the embedded cluster, which has dropped records of {topic}; "
                "play fewer, or send them to a real broker"
            )


def _published(stage: Stage, topic: str) -> Iterator[tuple[Message, Output]]:
    wire = Wire()
    records = read_ranges(stage.cluster.connection, stage.cluster.group_id, stage.ranges(topic))
    # Partitions arrive in any order, and the list is to be the same on every run.
    for record in sorted(records, key=lambda record: record.key() or b""):
        yield record, wire.decode_output(record.value())


def _show(booking: Booking, what: str) -> None:
    if booking.part == 1:
        parts = f", in {booking.parts} parts" if booking.parts > 1 else ""
        click.echo(f"  {what:7} {booking.booking_id}  {block_title(booking.key)}{parts}")
