"""The parts of the loop on a real broker, in cases that a whole service is slow to reach."""

import time
from contextlib import closing
from dataclasses import replace
from itertools import count

import pytest
from confluent_kafka import TopicPartition

from fairfill.consumer import pipeline
from fairfill.consumer.changelog.store import BlockStore
from fairfill.consumer.service.assignment import PartitionState
from fairfill.consumer.service.outbox import Outbox
from fairfill.consumer.service.trusted_time import TrustedTime
from fairfill.consumer.service.worker import Worker
from fairfill.kafka import membership, transaction
from fairfill.kafka.clock import SYSTEM_CLOCK
from fairfill.kafka.membership import Member
from fairfill.kafka.offsets import committed_ranges
from fairfill.kafka.reading import read_ranges
from fairfill.kafka.transaction import Batch, Outgoing, TransactionFailed, Transactor
from fairfill.schemas.avro.wire import Wire
from tests.events import fill
from tests.service import wait_for


@pytest.fixture
def intake(deployment):
    """A member of the group, reading every input from its start."""
    made = Member(deployment.connection, deployment.group_id, deployment.topics.inputs, "a")
    made.join()
    with closing(made.consumer):
        [assigned] = wait_for(lambda: made.poll(0.1), "the assignment")
        made.fetch_from(dict.fromkeys(assigned.places, 0))
        yield made


def test_a_client_that_never_joins_again_is_replaced(deployment, monkeypatch):
    member = Member(deployment.connection, deployment.group_id, deployment.topics.inputs, "a")
    member.join()
    try:
        [first] = wait_for(lambda: member.poll(0.1), "the assignment")
        monkeypatch.setattr(membership, "_JOIN_S", 0.5)
        member.consumer.unsubscribe()
        assert [each.event for each in wait_for(lambda: member.poll(0.1), "the revocation")] == ["revoked"]
        monkeypatch.undo()
        [again] = wait_for(lambda: [each for each in member.poll(0.1) if each.places], "another assignment")
        assert again.places == first.places
    finally:
        member.leave()


def transactor_of(deployment, **properties):
    connection = replace(deployment.connection, properties=properties)
    return Transactor(connection, deployment.group_id, deployment.topics.changelog, lambda: True)


def test_a_large_batch_gets_the_time_that_a_small_one_is_denied(deployment, intake, monkeypatch):
    def crawl(self, producer, *arguments, produce=Transactor._produce):
        produce(self, producer, *arguments)
        producer.flush(30)
        time.sleep(4)

    def batch(records):
        outgoing = [Outgoing(deployment.topics.bookings, b"key", b"value")] * records
        offsets = [TopicPartition(deployment.topics.fills, 0, 0)]
        return Batch(outgoing, {}, offsets, intake.consumer.consumer_group_metadata())

    monkeypatch.setattr(Transactor, "_produce", crawl)
    monkeypatch.setattr(transaction, "_RECORDS_PER_TIMEOUT", 2)
    monkeypatch.setattr(transaction, "_TRIES", 1)
    transactor = transactor_of(deployment, **{"transaction.timeout.ms": "2000"})

    transactor.commit(batch(40))
    with pytest.raises(TransactionFailed):
        transactor.commit(batch(1))

    assert len(deployment.records(deployment.topics.bookings)) == 40


def test_a_backlog_that_is_not_worked_off_grows_by_a_record_a_poll_at_most(deployment, intake):
    wait_for(lambda: intake.poll(0.1) or intake.backlog, "the end of a partition")
    deployment.send([fill(f"x{number}", 1, 1) for number in range(200)])
    before = len(intake.backlog)
    for _ in range(20):
        intake.poll(0.1)
        time.sleep(0.02)
    assert len(intake.backlog) <= before + 20


def test_the_dead_letter_of_a_deferred_solve_is_committed_with_no_other_work(deployment, intake, monkeypatch):
    wire, transactor = Wire(), transactor_of(deployment)
    worker = Worker(
        intake.consumer.consumer_group_metadata(),
        topics=deployment.topics,
        partitions=2,
        policy=pipeline.Policy(conflate=True),
        wire=wire,
        outbox=Outbox(deployment.topics, wire),
        clock=SYSTEM_CLOCK,
        trusted_time=TrustedTime(SYSTEM_CLOCK),
    )
    positions = {(topic, number): 0 for topic in deployment.topics.inputs for number in range(2)}
    worker.add({number: PartitionState(BlockStore(2)) for number in range(2)}, positions)
    deployment.send([fill("x1", 1, 1)])
    wait_for(
        lambda: intake.poll(0.1) or worker.take(intake.backlog) or worker.block_counts().fills, "the fill"
    )
    transactor.commit(worker.seal().batch)

    monkeypatch.setattr(pipeline, "revise", lambda *_: 1 / 0)
    worker.flush()
    transactor.commit(worker.seal().batch)

    assert [each["reason"] for each in deployment.outputs(deployment.topics.dead_letter)] == [
        "internal_error"
    ]


def test_a_read_to_the_end_includes_what_was_committed_past_an_open_transaction(deployment):
    topic, ids = deployment.topics.bookings, count()

    def begin(value):
        producer = deployment.connection.producer({"transactional.id": f"{topic}.{next(ids)}"})
        producer.init_transactions(60)
        producer.begin_transaction()
        producer.produce(topic, value, partition=0)
        assert producer.flush(60) == 0
        return producer

    killed = begin(b"open")
    begin(b"committed").commit_transaction(60)
    ranges = committed_ranges(deployment.admin, {topic: 2})
    killed.abort_transaction(60)

    assert [each.value() for each in read_ranges(deployment.connection, "reader", ranges)] == [b"committed"]
