"""One thread reads Kafka and hands over whole snapshots, so a request never waits for it or takes a lock."""

import logging
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from confluent_kafka import KafkaException

from fairfill.books.changelog_reader import ChangelogReader
from fairfill.books.overview import BlockSummary, Overview
from fairfill.consumer.blocks.standing import StandingBooking
from fairfill.consumer.changelog.records import ChangelogError
from fairfill.consumer.telemetry.logs import redacted
from fairfill.engine.key import BlockKey
from fairfill.engine.task import Settings
from fairfill.kafka.connection import SetupError, describe
from fairfill.kafka.topics import Cluster
from fairfill.schemas.errors import RegistryUnavailable, SchemaRejected
from fairfill.web.console.letters import LetterFollower, LetterSummary

CLUSTER_FAULTS = (SetupError, ChangelogError, SchemaRejected, RegistryUnavailable, KafkaException)
_PAUSE_S = 1.0
_log = logging.getLogger("fairfill")


class Snapshot(NamedTuple):
    rows: Mapping[BlockKey, BlockSummary]
    bookings: Mapping[BlockKey, StandingBooking]
    letters: Sequence[LetterSummary]
    read_s: float  # The snapshot has all that was committed by then.
    fault: str | None = None  # This says why there is no later snapshot.


def snapshot_of(overview: Overview, letters: Sequence[LetterSummary], read_s: float) -> Snapshot:
    bookings = {key: block.standing for key, block in overview.blocks.items() if block.standing}
    return Snapshot({row.key: row for row in overview.rows()}, bookings, letters, read_s)


class Watch:
    """A watch starts with a snapshot, so a wrong setting stops the command and is not an empty page."""

    def __init__(self, cluster: Cluster, defaults: Settings) -> None:
        self.cluster, self.defaults = cluster, defaults
        self._followers: tuple[ChangelogReader, LetterFollower] | None = None
        self.snapshot = self._read()

    def refresh(self) -> None:
        try:
            self.snapshot = self._read()
        except Exception as fault:
            # A read that broke off has left half its records behind, so the next one starts afresh.
            self._followers = None
            words = self.in_words(fault)
            if words != self.snapshot.fault:
                _log.warning(
                    "cannot read the topics: %s", words, exc_info=not isinstance(fault, CLUSTER_FAULTS)
                )
            self.snapshot = self.snapshot._replace(fault=words)

    def in_words(self, fault: Exception) -> str:
        return redacted(describe(fault), self.cluster.connection.secrets())

    @contextmanager
    def running(self) -> Iterator[None]:
        stop = threading.Event()

        def follow() -> None:
            while not stop.wait(_PAUSE_S):
                self.refresh()

        thread = threading.Thread(target=follow, name="watch", daemon=True)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join(3)  # A read may wait far longer for a broker, and it has nothing to save.

    def _read(self) -> Snapshot:
        began_s = time.time()
        self._followers = self._followers or (
            ChangelogReader(self.cluster, self.defaults),
            LetterFollower(self.cluster),
        )
        blocks, letters = self._followers
        blocks.catch_up()
        letters.catch_up()
        return snapshot_of(blocks.overview, letters.letters, began_s)
