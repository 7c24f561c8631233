"""Input partitions that wait at a record whose schema the registry has not given.

An outage or a refusal of the registry's says nothing against the record, so it is not dead-lettered. Only its
own partition waits. The registry is asked again on another thread, so that a slow one holds up nothing else.
"""

import logging
import time
from collections.abc import Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass

from confluent_kafka import Message

from fairfill.consumer.telemetry.metrics import Metrics
from fairfill.kafka.headers import headers_of
from fairfill.kafka.reading import Place, place_of
from fairfill.schemas.avro.wire import Wire
from fairfill.schemas.errors import RegistryUnavailable

log = logging.getLogger("fairfill")

_RETRY_S = 1.0


@dataclass
class _Hold:
    record: Message
    cause: str = ""
    due: float = 0.0
    asked: "Future[object] | None" = None


class SchemaWaits:
    def __init__(self, wire: Wire, metrics: Metrics) -> None:
        self._wire = wire
        self._metrics = metrics
        self._asker = ThreadPoolExecutor(1, "registry")
        self._schema_waits: dict[Place, _Hold] = {}

    def add(self, record: Message, fault: RegistryUnavailable) -> None:
        hold = self._schema_waits[place_of(record)] = _Hold(record)
        self._note(hold, fault)

    def others(self, positions: Mapping[Place, int]) -> dict[Place, int]:
        return {place: offset for place, offset in positions.items() if place not in self._schema_waits}

    def release(self) -> bool:
        """Lets go of those that the registry has settled, one way or the other. True if there were any."""
        before = len(self._schema_waits)
        for place, hold in list(self._schema_waits.items()):
            if hold.asked is None:
                if time.monotonic() >= hold.due:
                    record = hold.record
                    hold.asked = self._asker.submit(self._wire.decode, record.value(), headers_of(record))
            elif hold.asked.done():
                if isinstance(fault := hold.asked.exception(), RegistryUnavailable):
                    self._note(hold, fault)
                else:
                    del self._schema_waits[place]
        return len(self._schema_waits) < before

    def clear(self) -> None:
        for hold in self._schema_waits.values():
            if hold.asked:
                hold.asked.cancel()
        self._schema_waits.clear()

    def _note(self, hold: _Hold, fault: RegistryUnavailable) -> None:
        self._metrics.registry_failures.inc()
        if str(fault) != hold.cause:
            topic, partition = place_of(hold.record)
            where = {"topic": topic, "partition": partition, "offset": hold.record.offset()}
            log.warning("waiting for the schema registry", extra=where | {"cause": str(fault)})
        hold.cause, hold.due, hold.asked = str(fault), time.monotonic() + _RETRY_S, None
