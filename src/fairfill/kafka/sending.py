"""Publishes orders, fills and instructions, as an upstream system would."""

from confluent_kafka import KafkaError, KafkaException, Message

from fairfill.kafka.connection import PATIENT, Connection, SetupError, describe
from fairfill.kafka.headers import Headers
from fairfill.kafka.topics import Topics
from fairfill.schemas.avro.wire import Wire
from fairfill.schemas.events import FillEvent, Input


class Sender:
    def __init__(self, connection: Connection, topics: Topics, wire: Wire) -> None:
        self._producer = connection.producer({**PATIENT, "message.timeout.ms": 30_000})
        self._topics = topics
        self._wire = wire
        self._failure: KafkaError | None = None
        self.delivered = 0

    def send(self, event: Input) -> None:
        topic = self._topics.fills if isinstance(event, FillEvent) else self._topics.orders
        self._wire.register_for(event, topic)
        self.send_bytes(topic, event.key.record_key(), self._wire.encode(event))

    def send_bytes(
        self, topic: str, key: bytes | None, value: bytes | None, headers: Headers | None = None
    ) -> None:
        while True:
            self._producer.poll(0)
            self._raise_failure()
            try:
                return self._producer.produce(
                    topic, value, key, on_delivery=self._on_delivery, headers=headers
                )
            except BufferError:
                self._producer.poll(0.1)
            except KafkaException as fault:
                raise SetupError(
                    f"cannot send {len(value or b''):,} bytes to {topic}: {describe(fault)}"
                ) from None

    def finish(self) -> None:
        """Returns once the broker has every record."""
        while self._producer.flush(0.2):
            self._raise_failure()
        self._raise_failure()

    def _on_delivery(self, error: KafkaError | None, _: Message) -> None:
        self._failure = self._failure or error
        if error is None:
            self.delivered += 1

    def _raise_failure(self) -> None:
        if self._failure:
            raise SetupError(
                f"Kafka took {self.delivered:,} records and then failed ({self._failure.str()}); "
                "send them all again, since a repeat changes nothing"
            )
