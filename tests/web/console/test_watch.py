"""The console's reader, on real Kafka, when the topics change under it."""

import pytest
from confluent_kafka import TopicPartition

from fairfill.engine.task import Settings
from fairfill.kafka.connection import SetupError
from fairfill.kafka.topics import Cluster, Topics, create_missing
from fairfill.schemas.events import DeadLetter, Source
from fairfill.web.console.watch import Watch
from tests.service import wait_for


def test_missing_topics_are_an_error_and_not_an_empty_day(deployment):
    cluster = Cluster(deployment.connection, Topics.named(f"{deployment.group_id}."), "none")
    with pytest.raises(SetupError, match="there is no topic"):
        Watch(cluster, Settings())


def test_it_drops_deleted_letters_and_outlasts_the_loss_of_a_topic(deployment, monkeypatch):
    monkeypatch.setattr("fairfill.kafka.offsets.PATIENCE_S", 2)
    monkeypatch.setattr("fairfill.kafka.reading.PATIENCE_S", 2)
    connection, topic = deployment.connection, deployment.topics.dead_letter
    watch = Watch(Cluster(connection, deployment.topics, deployment.group_id), Settings())

    def write(*details):
        producer = connection.producer()
        for detail in details:
            letter = DeadLetter("rejected", detail, Source("elsewhere", 0, 0, None, b"original"))
            producer.produce(topic, connection.wire().encode(letter), partition=0)
        producer.flush()

    def shown():
        watch.refresh()
        return [each.letter.detail for each in watch.snapshot.letters], bool(watch.snapshot.fault)

    write("first", "second", "third")
    wait_for(lambda: shown() == (["third", "second", "first"], False), "the letters")
    for deleted in deployment.admin.delete_records([TopicPartition(topic, 0, 2)]).values():
        deleted.result()
    wait_for(lambda: shown() == (["third"], False), "retention")

    deployment.admin.delete_topics([topic])[topic].result()
    wait_for(lambda: shown() == (["third"], True), "the fault")
    create_missing(deployment.admin, deployment.topics)
    write("anew")
    wait_for(lambda: shown() == (["anew"], False), "recovery")
