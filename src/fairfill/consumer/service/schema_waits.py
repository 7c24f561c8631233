"""An input partition waits at a record whose schema the registry has not given.

An outage or a refusal of the registry's says nothing against the record, so it is not dead-lettered. Only its
own partition waits. The registry is asked again on another thread, so that a slow one delays nothing else.
"""

import logging
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass

from confluent_kafka import Message

from fairfill.consumer.telemetry.metrics import Metrics
from fairfill.kafka.clock import Clock
from fairfill.kafka.headers import headers_of
from fairfill.kafka.offsets import Place, place_of
from fairfill.kafka.transaction import Interrupted
from fairfill.schemas.avro.wire import Wire
from fairfill.schemas.errors import RegistryUnavailable

log = logging.getLogger("fairfill")

_RETRY_S = 1.0


def register_patiently(
    register: Callable[[], None], keep_waiting: Callable[[], bool], metrics: Metrics, clock: Clock
) -> None:
    """Nothing can be published until its schemas are registered, so the start waits out an outage."""
    while True:
        try:
            return register()
        except RegistryUnavailable as fault:
            metrics.registry_failures.inc()
            log.warning("waiting for the schema registry", extra={"cause": str(fault)})
        if not keep_waiting():
            raise Interrupted
        clock.sleep(_RETRY_S)


@dataclass
class _SchemaWait:
    record: Message
    cause: str = ""
    retry_at: float = 0.0
    retry: "Future[object] | None" = None


class SchemaWaits:
    def __init__(self, wire: Wire, metrics: Metrics, clock: Clock) -> None:
        self._wire = wire
        self._metrics = metrics
        self._clock = clock
        self._thread = ThreadPoolExecutor(1, "registry")
        self._waits: dict[Place, _SchemaWait] = {}

    def add(self, record: Message, fault: RegistryUnavailable) -> None:
        wait = self._waits[place_of(record)] = _SchemaWait(record)
        self._note_failure(wait, fault)

    def not_waiting(self, positions: Mapping[Place, int]) -> dict[Place, int]:
        return {place: offset for place, offset in positions.items() if place not in self._waits}

    def release(self) -> bool:
        """Ends the waits that the registry has settled, either way, and tells whether there were any."""
        before = len(self._waits)
        for place, wait in list(self._waits.items()):
            if wait.retry is None:
                if self._clock.monotonic() >= wait.retry_at:
                    record = wait.record
                    wait.retry = self._thread.submit(self._wire.decode, record.value(), headers_of(record))
            elif wait.retry.done():
                if isinstance(fault := wait.retry.exception(), RegistryUnavailable):
                    self._note_failure(wait, fault)
                else:
                    del self._waits[place]
        return len(self._waits) < before

    def clear(self) -> None:
        for wait in self._waits.values():
            if wait.retry:
                wait.retry.cancel()
        self._waits.clear()

    def _note_failure(self, wait: _SchemaWait, fault: RegistryUnavailable) -> None:
        self._metrics.registry_failures.inc()
        if str(fault) != wait.cause:
            topic, partition = place_of(wait.record)
            where = {"topic": topic, "partition": partition, "offset": wait.record.offset()}
            log.warning("waiting for the schema registry", extra=where | {"cause": str(fault)})
        wait.cause = str(fault)
        wait.retry_at = self._clock.monotonic() + _RETRY_S
        wait.retry = None
