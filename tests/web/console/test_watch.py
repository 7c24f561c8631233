"""The console's reader, on real Kafka, when the topics change under it."""

import pytest
from confluent_kafka import TopicPartition

from fairfill.engine.task import Settings
from fairfill.kafka.connection import Connection, SetupError
from fairfill.kafka.topics import Cluster, Topics, create_missing
from fairfill.schemas.events import DeadLetter, Source
from fairfill.web.console.site import site
from fairfill.web.console.watch import Watch
from tests.audit.runs import bookings_of, run
from tests.events import KEY, fill, order
from tests.service import wait_for
from tests.web.pages import Html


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


def test_an_adopted_booking_is_shown_though_its_fills_have_not_come(bootstrap_servers, topic_prefix):
    first = order({"a": 7, "b": 3}, currency="USD")
    source = [first, *bookings_of([first, fill("x1", 10, 100)])]
    where = "--bootstrap-servers", bootstrap_servers, "--topic-prefix", topic_prefix
    assert run("recover", source, "--partitions", 1, "--yes", *where).exit_code == 0
    cluster = Cluster(Connection(bootstrap_servers), Topics.named(topic_prefix), f"{topic_prefix}allocator")
    client = site(Watch(cluster, Settings()), 3600).test_client()

    assert "Have the missing fills sent again" in client.get("/").text
    page = Html(client.get("/block", query_string=KEY | {"only": "a"}).text)
    assert "Not fully verified Buy 7 ESZ6" in page.text
    assert ["a", "700.00", "700.00"] in page.rows
