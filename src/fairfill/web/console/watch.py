"""Threads read Kafka and hand over whole snapshots, so a request never waits for it or takes a lock."""

import logging
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from confluent_kafka import KafkaException

from fairfill.books.changelog_reader import ChangelogReader
from fairfill.consumer.changelog.records import ChangelogError
from fairfill.consumer.telemetry.logs import redacted
from fairfill.engine.key import BlockKey
from fairfill.engine.task import Settings
from fairfill.kafka.connection import SetupError, describe
from fairfill.kafka.topics import Cluster
from fairfill.schemas.errors import RegistryUnavailable, SchemaRejected
from fairfill.web.console.blocks import ListedBlock, listed_blocks
from fairfill.web.console.letters import LetterFollower, LetterSummary
from fairfill.web.console.service import ServiceCheck, check_service

CLUSTER_FAULTS = (SetupError, ChangelogError, SchemaRejected, RegistryUnavailable, KafkaException)
_READ_PAUSE_S = 1.0
_CHECK_PAUSE_S = 5.0
_STALE_S = 15
_log = logging.getLogger("fairfill")


class Snapshot(NamedTuple):
    blocks: Mapping[BlockKey, ListedBlock]
    letters: Sequence[LetterSummary]
    read_s: float  # The snapshot has all that was committed by then.
    fault: str | None = None  # This says why there is no later snapshot.

    @property
    def is_stale(self) -> bool:
        return self.fault is not None or time.time() - self.read_s > _STALE_S


class Watch:
    """A watch starts with a snapshot, so a wrong setting stops the command and is not an empty page."""

    def __init__(self, cluster: Cluster, defaults: Settings) -> None:
        self.cluster, self.defaults = cluster, defaults
        self._followers: tuple[ChangelogReader, LetterFollower] | None = None
        self.snapshot = self._read({})
        self.service = ServiceCheck(checked_s=0)

    def refresh(self) -> None:
        try:
            self.snapshot = self._read(self.snapshot.blocks)
        except Exception as fault:
            # A read that broke off has left half its records behind, so the next one starts afresh.
            self._followers = None
            words = self.in_words(fault)
            if words != self.snapshot.fault:
                _log.warning(
                    "cannot read the topics: %s", words, exc_info=not isinstance(fault, CLUSTER_FAULTS)
                )
            self.snapshot = self.snapshot._replace(fault=words)

    def check(self) -> None:
        try:
            self.service = check_service(self.cluster)
        except Exception as fault:
            self.service = ServiceCheck(time.time(), fault=self.in_words(fault))

    def _trust_service(self) -> None:
        self.service = ServiceCheck(time.time())

    def in_words(self, fault: Exception) -> str:
        return redacted(describe(fault), self.cluster.connection.secrets())

    @contextmanager
    def running(self, *, checks_service: bool) -> Iterator[None]:
        check = self.check if checks_service else self._trust_service
        check()
        stop = threading.Event()

        def repeat(work: Callable[[], None], pause_s: float) -> None:
            while not stop.wait(pause_s):
                work()

        # A check takes seconds when the service is behind, and must not hold up the lists.
        threads = [
            threading.Thread(target=repeat, args=job, name="watch", daemon=True)
            for job in ((self.refresh, _READ_PAUSE_S), (check, _CHECK_PAUSE_S))
        ]
        for thread in threads:
            thread.start()
        try:
            yield
        finally:
            stop.set()
            for thread in threads:
                thread.join(3)  # A read may wait far longer for a broker, and it has nothing to save.

    def _read(self, earlier: Mapping[BlockKey, ListedBlock]) -> Snapshot:
        began_s = time.time()
        self._followers = self._followers or (
            ChangelogReader(self.cluster, self.defaults),
            LetterFollower(self.cluster),
        )
        blocks, letters = self._followers
        blocks.catch_up()
        letters.catch_up()
        return Snapshot(listed_blocks(blocks.overview, earlier), letters.letters, began_s)
