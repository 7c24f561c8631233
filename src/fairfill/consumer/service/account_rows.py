"""Keeps the topic of account bookings true, with a record for each account of each standing booking.

A block's rows go to the partition that has the number of its own. They are written in the transaction that
publishes its booking, so a topic that is true stays true.

A partition's stored summary names the topic for as long as that holds. Whatever writes the changelog and not
the rows leaves the name out: an instance without `--account-bookings`, an earlier release, or `recover`. The
next instance that keeps the topic then catches up. It reads what the topic has, and writes what differs.
"""

import logging
import threading
import weakref
from collections import deque
from collections.abc import Iterable, Mapping
from concurrent.futures import Future
from contextlib import closing
from dataclasses import dataclass, field
from typing import TypeAlias

from confluent_kafka import KafkaException, Message
from confluent_kafka.admin import AdminClient

from fairfill.consumer.blocks.standing import StandingBooking
from fairfill.consumer.changelog.store import BlockStore
from fairfill.consumer.telemetry.reports import BatchReport
from fairfill.engine.key import BlockKey
from fairfill.kafka.connection import FORBIDDEN, describe
from fairfill.kafka.offsets import ASK_S, committed_ranges
from fairfill.kafka.reading import ReadStalled, read_ranges
from fairfill.kafka.topics import Cluster, TopicIdentity, home_partition
from fairfill.kafka.transaction import Outgoing
from fairfill.schemas.account_bookings import (
    AccountBooking,
    key_prefix,
    prefix_of,
    row_key,
    rows_of,
    trade_date_in,
)
from fairfill.schemas.avro.wire import Wire
from fairfill.schemas.bare_booking import bare_booking
from fairfill.schemas.events import Booking
from fairfill.schemas.revisions import revision_of

log = logging.getLogger("fairfill")

# A transaction catches up on whole blocks until it has looked at this many rows, so input never waits long.
_ROWS_PER_BATCH = 2_000

_Found: TypeAlias = dict[bytes, dict[bytes, int]]
"""What a partition of the topic has: for each block's prefix, its rows' keys with a hash of each value."""


@dataclass(frozen=True)
class AccountRows:
    """Makes the topic's records."""

    topic: TopicIdentity
    partitions: int
    wire: Wire

    def register_schema(self) -> None:
        self.wire.register_view(AccountBooking, self.topic.name)

    def of_booking(self, booking: Booking, ended: StandingBooking | None) -> list[Outgoing]:
        """Gives the booking's rows, and a tombstone for each account that only the ended booking has."""
        values: dict[bytes, bytes | None] = {}
        if ended:
            prefix = key_prefix(booking.key)
            values = {
                row_key(prefix, account.id): None for account in _as_booking(booking.key, ended).accounts
            }
        return self._records(booking.key, values | self._values(booking.key, rows_of(booking)))

    def corrections(
        self, key: BlockKey, rows: Iterable[AccountBooking], found: Mapping[bytes, int]
    ) -> list[Outgoing]:
        """Gives the records that turn what was found of a block into these rows."""
        wanted = self._values(key, rows)
        missing = {name: value for name, value in wanted.items() if found.get(name) != hash(value)}
        return self._records(key, {name: None for name in found if name not in wanted} | missing)

    def _values(self, key: BlockKey, rows: Iterable[AccountBooking]) -> dict[bytes, bytes]:
        prefix, encode = key_prefix(key), self.wire.encode_view
        return {row_key(prefix, row.account): encode(row) for row in rows}

    def _records(self, key: BlockKey, values: Mapping[bytes, bytes | None]) -> list[Outgoing]:
        topic, partition = self.topic.name, home_partition(key, self.partitions)
        return [Outgoing(topic, name, value, partition) for name, value in values.items()]


def _as_booking(key: BlockKey, standing: StandingBooking) -> Booking:
    """Gives all that the rows need of a standing booking. One that is not kept comes with no tickets."""
    # A booking that changes nothing is kept in the place of the published one, whose id still stands.
    booking = standing.booking or bare_booking(key, standing.split)
    return booking._replace(booking_id=standing.booking_id, revision=revision_of(standing.booking_id))


@dataclass
class _Backlog:
    """One partition has this still to do."""

    store: BlockStore
    reading: Future[dict[int, _Found]]
    blocks: deque[BlockKey] | None = None  # They are listed once the topic has been read.
    corrections: int = 0


@dataclass(eq=False)
class CatchUp:
    """Brings one worker's partitions of the topic up to date, while the worker goes on booking.

    The topic is read on a thread. What is booked meanwhile is written as usual, and at worst once more here.
    """

    rows: AccountRows
    cluster: Cluster
    admin: AdminClient
    backlogs: dict[int, _Backlog] = field(default_factory=dict, init=False)

    def add(self, stores: Mapping[int, BlockStore]) -> None:
        """Takes on partitions that have been restored."""
        behind = {
            number: store for number, store in stores.items() if store.rows_topic != str(self.rows.topic)
        }
        if not behind:
            return
        log.info("catching up on account bookings", extra={"partitions": sorted(behind)})
        if through := max(store.forgotten_through for store in behind.values()):
            log.warning(
                "forgotten blocks cannot be caught up on, so their account bookings may be missing or stale; "
                "check those trade dates against an archive",
                extra={"forgotten_through": through},
            )
        reader = _Reader(self.cluster, self.admin, self.rows.topic.name)
        reading = reader.start(behind)
        # A worker is dropped without notice, and its reader must not go on for nobody.
        weakref.finalize(self, reader.give_up.set)
        for number, store in behind.items():
            store.note_rows_topic("")
            self.backlogs[number] = _Backlog(store, reading)

    def advance(self, report: BatchReport) -> list[Outgoing]:
        """Gives the next corrections. They must be committed together with what the stores have changed."""
        records: list[Outgoing] = []
        room = _ROWS_PER_BATCH
        for number, backlog in list(self.backlogs.items()):
            if not backlog.reading.done():
                continue
            found = backlog.reading.result()[number]
            if backlog.blocks is None:
                backlog.blocks = deque(backlog.store.block_keys())
            while backlog.blocks and room > 0:
                key = backlog.blocks.popleft()
                standing = backlog.store.standing(key)
                rows = rows_of(_as_booking(key, standing)) if standing else []
                corrections = self.rows.corrections(key, rows, found.pop(key_prefix(key), {}))
                records += corrections
                backlog.corrections += len(corrections)
                room -= 1 + max(len(rows), len(corrections))
            if not backlog.blocks:
                self._finish(number, found, report)
        return records

    def _finish(self, number: int, unclaimed: _Found, report: BatchReport) -> None:
        backlog = self.backlogs.pop(number)
        backlog.store.note_rows_topic(str(self.rows.topic))
        where: dict[str, object] = {"topic": self.rows.topic.name, "partition": number}
        report.log(logging.INFO, "caught up on account bookings", where | {"records": backlog.corrections})
        if strays := sum(map(len, unclaimed.values())):
            report.log(
                logging.WARNING,
                "the topic has account bookings of blocks that this deployment never had, and they are left "
                "as they are; give each deployment a topic of its own",
                where | {"rows": strays},
            )


def stop_keeping(stores: Mapping[int, BlockStore]) -> None:
    """Notes that these partitions' rows are no longer written, and warns if they were until now."""
    kept = {number: store for number, store in stores.items() if store.rows_topic}
    for store in kept.values():
        store.note_rows_topic("")
    if kept:
        log.warning(
            "account bookings are no longer written, and their topic will go stale; it is caught up when "
            "--account-bookings is given again",
            extra={"partitions": sorted(kept)},
        )


@dataclass(frozen=True)
class _Reader:
    cluster: Cluster
    admin: AdminClient
    topic: str
    give_up: threading.Event = field(default_factory=threading.Event)

    def start(self, stores: Mapping[int, BlockStore]) -> Future[dict[int, _Found]]:
        """Reads on a thread, which is told all that it needs of the stores before they change."""
        blocks = [key for store in stores.values() for key in store.block_keys()]
        forgotten = {number: store.forgotten_through.encode() for number, store in stores.items()}
        reading: Future[dict[int, _Found]] = Future()

        def read() -> None:
            try:
                reading.set_result(self._read_patiently(set(map(key_prefix, blocks)), forgotten))
            except Exception as fault:
                reading.set_exception(fault)

        threading.Thread(target=read, name="account bookings", daemon=True).start()
        return reading

    def _read_patiently(self, known: set[bytes], forgotten: Mapping[int, bytes]) -> dict[int, _Found]:
        while not self.give_up.is_set():
            try:
                return self._read(known, forgotten)
            except (KafkaException, ReadStalled) as fault:
                if isinstance(fault, KafkaException) and fault.args[0].code() in FORBIDDEN:
                    raise
                log.warning("waiting to read the account bookings", extra={"cause": describe(fault)})
            self.give_up.wait(ASK_S)
        return {}

    def _read(self, known: set[bytes], forgotten: Mapping[int, bytes]) -> dict[int, _Found]:
        """Passes over the rows of forgotten blocks, since the topic has those of all time."""
        ranges = committed_ranges(self.admin, {self.topic: max(forgotten) + 1})
        own = {(topic, number): span for (topic, number), span in ranges.items() if number in forgotten}
        found: dict[int, _Found] = {number: {} for number in forgotten}
        with closing(read_ranges(self.cluster.connection, self.cluster.group_id, own)) as records:
            for record in records:
                if self.give_up.is_set():
                    break
                number, prefix = record.partition() or 0, prefix_of(record.key() or b"")
                if prefix in known or trade_date_in(prefix) > forgotten[number]:
                    _note(found[number].setdefault(prefix, {}), record)
        return found


def _note(rows: dict[bytes, int], record: Message) -> None:
    key, value = record.key() or b"", record.value()
    if value is None:
        rows.pop(key, None)
    else:
        rows[key] = hash(value)
