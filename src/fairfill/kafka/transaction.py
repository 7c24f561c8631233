"""This file has the order of a commit, and each way that it can fail.

A batch is worked out in memory first, so a slow block can never outrun the transaction's timeout. Then its
outputs, changelog entries and input offsets are written together, or not at all.

A producer that fails is never used again. Its successor's start settles the open transaction, and it knows
no stale leader, stale coordinator or expired id. Until a commit has been asked for, the batch is certainly
not in Kafka, so the successor writes it again from memory. After that, only a restore can tell its fate.

No client is called inside an `except` here. If it raised, it would keep the exception being handled for
good, and with its traceback the producer, the batch and the state.
"""

import logging
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import count
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

from confluent_kafka import KafkaError, KafkaException, Message, Producer, TopicPartition

from fairfill.kafka.clock import SYSTEM_CLOCK, Clock
from fairfill.kafka.connection import FORBIDDEN, GRANT_ACLS, Connection, SetupError, describe

log = logging.getLogger("fairfill")

_CALL_S = 2.0
_TIMEOUT_MS = 10_000
# A batch gets the timeout once more for each so many records or bytes, up to a third of Kafka's stock limit.
_RECORDS_PER_TIMEOUT, _BYTES_PER_TIMEOUT, _LONGEST_TIMEOUT_MS = 200_000, 20_000_000, 300_000
_PRODUCER = {
    "transaction.timeout.ms": _TIMEOUT_MS,
    "queue.buffering.max.messages": 0,  # The batch is the limit.
    # A re-bootstrap retires every broker, the group's coordinator too. A new producer does the same job.
    "metadata.recovery.strategy": "none",
}
_TRIES = 4
# A coordinator may be silent for this share of the transaction's timeout. Each try allows it once more.
_SILENCE = 0.3
_DROPPED = (KafkaError.ILLEGAL_GENERATION, KafkaError.UNKNOWN_MEMBER_ID, KafkaError.FENCED_INSTANCE_ID)


class Outgoing(NamedTuple):
    topic: str
    key: bytes
    value: bytes | None  # None is a tombstone.
    partition: int = -1  # By default the key chooses the partition.
    headers: list[tuple[str, Any]] | None = None


class Batch(NamedTuple):
    records: Sequence[Outgoing]
    # Each changelog partition gets keys with their values, where None deletes the key.
    entries: Mapping[int, Sequence[tuple[bytes, bytes | None]]]
    offsets: list[TopicPartition]  # Every partition that the batch touches has one, moved or not.
    membership: Any  # This names the generation of the group in which the state was restored.

    def timeout_ms(self, usual_ms: int) -> int:
        """A large batch gets more time, since one block's booking or tombstones cannot be split."""
        records = len(self.records) + sum(map(len, self.entries.values()))
        size = sum([len(record.value or b"") for record in self.records])
        times = 1 + records // _RECORDS_PER_TIMEOUT + size // _BYTES_PER_TIMEOUT
        return max(usual_ms, min(times * usual_ms, _LONGEST_TIMEOUT_MS))


class TransactionFailed(Exception):
    """Memory is ahead of Kafka, or may be. The state must be dropped and restored."""

    def __init__(self, result: str, cause: str) -> None:
        super().__init__(cause)
        self.result = result


class Interrupted(Exception):
    """The service was told to stop while Kafka was not answering. The broker will settle the transaction."""


class _Unanswered(Exception):
    """The producer is given up. Its successor's start settles the transaction, one way or the other."""


# After a fatal error the client goes on to its next callback, which fails with a SystemError caused by it.
_FAULTS = (KafkaException, SystemError, BufferError, _Unanswered)


class _Fault(NamedTuple):
    """This is all that is kept of an exception, so that its traceback can go."""

    cause: str
    code: int | None
    is_fatal: bool

    @classmethod
    def of(cls, raised: Exception) -> "_Fault":
        origin = _origin(raised)
        if isinstance(origin, KafkaException):
            error: KafkaError = origin.args[0]
            return cls(describe(origin), error.code(), error.fatal())
        return cls(describe(origin), None, isinstance(origin, _Unanswered))


class Transactor:
    def __init__(
        self,
        connection: Connection,
        transactional_id: str,
        changelog: str,
        keep_waiting: Callable[[], bool],
        leaders_answer: Callable[[], bool] = lambda: True,
        on_retry: Callable[[], None] = lambda: None,
        clock: Clock = SYSTEM_CLOCK,
    ) -> None:
        self._connection = connection
        self._transactional_id = transactional_id
        self._changelog = changelog
        self._keep_waiting = keep_waiting
        self._usual_ms = int(connection.properties.get("transaction.timeout.ms", _TIMEOUT_MS))
        self._timeout_ms = self._usual_ms
        self._producer: Producer | None = None
        self._leaders_answer = leaders_answer
        self._on_retry = on_retry
        self._clock = clock

    def open(self) -> Producer:
        """Fences whoever had this id before, and settles the transaction that they left open."""
        tries = 0
        while self._producer is None:
            tries = min(tries + 1, _TRIES)
            own = {"transactional.id": self._transactional_id, "transaction.timeout.ms": self._timeout_ms}
            producer = self._connection.producer(_PRODUCER | own)
            try:
                self._until_answered(producer.init_transactions, tries * _SILENCE * self._usual_ms / 1000)
                self._producer = producer
            except _Unanswered:
                # A refused login shows here only as silence.
                self._connection.scout.send()
            except KafkaException as fault:
                cause = f"cannot start transactions as {self._transactional_id}: {describe(fault)}"
                if fault.args[0].code() in FORBIDDEN:
                    cause += f"; {GRANT_ACLS}"
                raise SetupError(cause) from None
        return self._producer

    def renew(self) -> None:
        """Drops the producer, which learns only by a long wait that the group's coordinator has moved."""
        self._producer = None

    def idle(self) -> None:
        """Serves the producer's logs, which would otherwise pile up."""
        try:
            self.open().poll(0)
        except (KafkaException, SystemError):
            self.renew()

    def commit(self, batch: Batch) -> dict[int, int]:
        """Returns the offset that follows the batch in each changelog partition that it wrote to."""
        if (timeout_ms := batch.timeout_ms(self._usual_ms)) != self._timeout_ms:
            # A producer's timeout is fixed at its start.
            self._producer, self._timeout_ms = None, timeout_ms
        for tries in count(1):
            producer = self.open()
            try:
                written = self._write(producer, batch, tries * _SILENCE * timeout_ms / 1000)
                break
            except _FAULTS as raised:
                fault = _Fault.of(raised)
            # A produce() that raises leaves the transaction healthy, and a commit would lose the record.
            self._retire(producer, fault)
            if tries == _TRIES or fault.code in _DROPPED:
                raise self._failure(fault)
            log.warning("writing a transaction again", extra={"cause": fault.cause})
            self._on_retry()
        try:
            # A commit that timed out may have succeeded: it is asked for again, and never aborted.
            self._until_answered(producer.commit_transaction, 2 * timeout_ms / 1000)
            return written
        except _FAULTS as raised:
            fault = _Fault.of(raised)
        self._retire(producer, fault)
        raise self._failure(fault)

    def _write(self, producer: Producer, batch: Batch, silence_s: float) -> dict[int, int]:
        """Writes the batch's records, entries and offsets, and leaves the transaction open."""
        begun = self._clock.monotonic()
        written: dict[int, int] = {}
        producer.begin_transaction()
        self._produce(producer, batch, written)
        # The generation is what fences an instance that the group has dropped, so offsets always go.
        send_offsets = partial(producer.send_offsets_to_transaction, batch.offsets, batch.membership)
        self._until_answered(partial(self._watched, send_offsets, silence_s), silence_s)
        while producer.flush(_CALL_S):
            self._go_on_waiting(begun, self._timeout_ms / 1000)
        if self._clock.monotonic() - begun > _SILENCE * self._timeout_ms / 1000:
            # Records or the transaction may have timed out. This tells while it is safe to write again.
            self._until_answered(partial(self._watched, send_offsets, silence_s), silence_s)
        return written

    def _produce(self, producer: Producer, batch: Batch, written: dict[int, int]) -> None:
        def note(error: KafkaError | None, record: Message) -> None:
            if error is None and (offset := record.offset()) is not None:
                written[record.partition() or 0] = offset + 1

        produce, changelog = producer.produce, self._changelog
        for topic, key, value, partition, headers in batch.records:
            produce(topic, value, key, partition, headers=headers)
        for partition, entries in batch.entries.items():
            for key, state in entries[:-1]:
                produce(changelog, state, key, partition)
            for key, state in entries[-1:]:
                produce(changelog, state, key, partition, on_delivery=note)

    def _until_answered(self, call: Callable[[float], None], patience_s: float) -> None:
        asked = self._clock.monotonic()
        while True:
            try:
                return call(_CALL_S)
            except KafkaException as fault:
                if not fault.args[0].retriable():
                    raise
                log.warning("waiting for Kafka", extra={"cause": describe(fault)})
            self._go_on_waiting(asked, patience_s)
            self._clock.sleep(0.05)

    def _watched(self, call: Callable[[float], None], patience_s: float, step_s: float) -> None:
        """Calls on another thread, since sending offsets ignores its timeout if the coordinator has left."""
        asked = self._clock.monotonic()
        answers: SimpleQueue[Exception | None] = SimpleQueue()

        def ask() -> None:
            try:
                call(patience_s)
                answers.put(None)
            except Exception as fault:
                # Nobody may be left to take it, and its traceback would tie the queue to the producer.
                answers.put(fault.with_traceback(None))

        threading.Thread(target=ask, name="offsets", daemon=True).start()
        while True:
            try:
                if fault := answers.get(timeout=min(step_s, patience_s / 2)):
                    raise fault
                return
            except Empty:
                pass
            finally:
                fault = None  # A cycle through its traceback would keep a retired producer running.
            self._go_on_waiting(asked, patience_s)

    def _go_on_waiting(self, since: float, patience_s: float) -> None:
        if not self._keep_waiting():
            raise Interrupted
        self._connection.check_login()
        if self._clock.monotonic() - since > patience_s:
            raise _Unanswered(f"no answer from Kafka in {patience_s:.0f} s")

    def _retire(self, producer: Producer, fault: _Fault) -> None:
        self._producer = None
        if fault.code in FORBIDDEN:
            with suppress(*_FAULTS):
                producer.abort_transaction(_CALL_S)
            raise SetupError(f"{fault.cause}; {GRANT_ACLS}")
        producer.purge(blocking=False)
        # Ending the transaction now would send a marker to a silent broker, and Kafka would wait 30 s for it.
        deadline = self._clock.monotonic() + 2 * self._usual_ms / 1000
        while not self._leaders_answer() and self._keep_waiting() and self._clock.monotonic() < deadline:
            self._clock.sleep(0.1)

    def _failure(self, fault: _Fault) -> TransactionFailed:
        # The successor starts at once, since the partitions' next owner waits for the transaction's fate.
        self.open()
        return TransactionFailed("fatal" if fault.is_fatal else "aborted", fault.cause)


def _origin(fault: BaseException) -> BaseException:
    return _origin(fault.__cause__) if isinstance(fault, SystemError) and fault.__cause__ else fault
