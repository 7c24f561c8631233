"""The Kafka client's own limit: copies each input record in a transaction, with the service's short waits."""

import gc
import sys

from confluent_kafka import KafkaException

from fairfill.kafka.connection import Connection
from fairfill.kafka.topics import Topics
from fairfill.kafka.transaction import _PRODUCER

_BATCH_RECORDS = 50_000


def main(bootstrap_servers: str, prefix: str, group_id: str) -> None:
    gc.disable()
    connection, topics = Connection(bootstrap_servers), Topics.named(prefix)
    producer = connection.producer({**_PRODUCER, "transactional.id": group_id})
    producer.init_transactions()
    consumer = connection.consumer(group_id, {"auto.offset.reset": "earliest"})
    consumer.subscribe([topics.orders, topics.fills])
    produce, output = producer.produce, topics.allocations
    while True:
        if (first := consumer.poll(0.1)) is None:
            continue
        producer.begin_transaction()
        for record in (first, *consumer.consume(_BATCH_RECORDS, 0)):
            if record.error():
                raise KafkaException(record.error())
            produce(output, record.value(), record.key())
        offsets = consumer.position(consumer.assignment())
        producer.send_offsets_to_transaction(offsets, consumer.consumer_group_metadata())
        producer.commit_transaction()


if __name__ == "__main__":
    main(*sys.argv[1:])
