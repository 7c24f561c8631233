from collections import Counter

import pytest
from confluent_kafka import OFFSET_END, TopicPartition

from fairfill.kafka.topics import create_like, home_partition, partition_counts
from fairfill.schemas.avro.wire import Wire
from fairfill.schemas.json_codec import read_input
from tests.events import fill, filled_block, order
from tests.faults.trial import wait_for_work
from tests.service import wait_for


def test_a_compacted_changelog_restores_the_same_state(trial):
    deployment, changelog = trial.deployment, trial.deployment.topics.changelog
    eager = {"segment.ms": 200, "min.cleanable.dirty.ratio": 0.01, "delete.retention.ms": 100}
    deployment.configure(changelog, eager)
    first = wait_for_work(trial.start(), commits=100)
    written = {(record.partition(), record.offset()) for record in deployment.records(changelog)}

    def compacted():
        early = (
            each for each in deployment.records(changelog) if (each.partition(), each.offset()) in written
        )
        keys = Counter(record.key() for record in early)
        return max(keys.values()) == 1 and keys.total() < len(written)

    wait_for(compacted, "compaction")
    first.kill()
    wait_for_work(trial.start())

    assert trial.verdict() == []


def test_state_without_offsets_reads_everything_again_and_books_nothing(deployment):
    deployment.work_off(filled_block(3, 20))
    deployment.admin.delete_consumer_groups([deployment.group_id])[deployment.group_id].result()

    again = deployment.start()
    again.wait_until(lambda: again.metric("fairfill_events_total", outcome="repeat") == 21, "the repeats")

    assert len(deployment.records(deployment.topics.allocations)) == 21
    assert len(deployment.records(deployment.topics.bookings)) == 1


@pytest.mark.parametrize("witness", ["offsets", "bookings"])
def test_a_lost_changelog_is_refused_and_so_is_an_empty_one_in_its_place(deployment, witness):
    events, changelog = filled_block(3, 20), deployment.topics.changelog
    deployment.work_off(events[:10] if witness == "offsets" else events)
    if witness == "bookings":
        deployment.admin.delete_consumer_groups([deployment.group_id])[deployment.group_id].result()
    deployment.admin.delete_topics([changelog])[changelog].result()
    wait_for(lambda: not partition_counts(deployment.admin, [changelog]), "the deletion")
    assert "see 'Recover'" in deployment.start().last_words()

    created = deployment.command("topics", check=False)

    assert ("holds no state" in created.stderr) == (witness == "bookings")
    assert "holds no state" in deployment.start().last_words()


def copy_of_changelog(deployment, name):
    source = deployment.topics.changelog
    target = f"{source}.{name}"
    create_like(deployment.admin, target, source, {"cleanup.policy": "compact"})
    producer = deployment.connection.producer()
    for record in deployment.records(source):
        producer.produce(target, record.value(), record.key(), record.partition())
    assert producer.flush(60) == 0
    return target


def test_an_older_copy_of_the_changelog_is_refused_and_a_current_one_serves(deployment):
    events = filled_block(3, 20)
    deployment.work_off(events[:-1])
    older = copy_of_changelog(deployment, "older")
    deployment.work_off(events[-1:])
    current = copy_of_changelog(deployment, "current")

    assert "is behind the input" in deployment.start("--changelog-topic", older).last_words()
    deployment.work_off(events, "--changelog-topic", current)

    assert len(deployment.records(deployment.topics.bookings)) == 1


def test_a_changelog_that_lacks_a_fill_is_read_twice_and_then_refused(deployment):
    deployment.work_off(filled_block(3, 20))
    deployment.work_off([order({"a": 1}, block_ref="later")])
    records = deployment.records(deployment.topics.changelog)
    first_fill = next(record for record in records if b"\tfill\t" in record.key())
    cut = TopicPartition(first_fill.topic(), first_fill.partition(), first_fill.offset() + 1)
    deployment.configure(cut.topic, {"cleanup.policy": "delete"})
    wait_for(lambda: not deployment.admin.delete_records([cut])[cut].exception(), "the deletion")
    deployment.configure(cut.topic, {"cleanup.policy": "compact"})

    instance = deployment.start()

    assert "not whole" in instance.last_words()
    assert len(instance.logs("restoring again")) == 1


def test_a_block_with_unbooked_fills_is_kept_and_named_in_the_log(deployment):
    instance = deployment.start("--retention-days", 0, "--overdue-minutes", 0)
    deployment.send([fill("x1", 2, 10, trade_date="2020-04-20")])

    line = instance.wait_for_log("overdue")

    assert (line["block"], line["ordered"], line["executed"]) == ("ESZ6|north|BUY|2020-04-20", "0", "2")
    instance.wait_until(lambda: instance.metric("fairfill_overdue_blocks") == 1, "the block to show")


def test_new_defaults_leave_a_standing_booking_alone(deployment):
    events = filled_block(4, 30)
    deployment.work_off(events)
    deployment.work_off([events[0] | {"version": 2, "status": "COMPLETE"}], "--method", "high-to-low")

    [booking], last = deployment.tail("bookings"), deployment.tail("allocations")[-1]

    assert (booking["method"], last["method"], last["revision"]) == ("best-fit", "best-fit", 32)


def test_a_forgotten_block_is_not_booked_again_even_after_a_restart(deployment):
    old = {"trade_date": "2020-04-20"}
    events = [order({"a": 1, "b": 1}, **old), fill("x1", 2, "-37.63", **old)]
    deployment.send(events)  # before the start, or the order could be forgotten before its fill is written
    first = deployment.start("--retention-days", 0)
    first.wait_until(lambda: first.metric("fairfill_forgotten_blocks_total"), "the block to be forgotten")
    first.stop()

    second = deployment.work_off(events)

    assert second.wait_for_log("restored")["blocks"] == 0
    assert [letter["reason"] for letter in deployment.tail("dead-letter")] == ["expired", "expired"]
    assert len(deployment.tail("bookings")) == 1


def test_input_deleted_before_it_was_read_is_reported_and_can_be_sent_again(deployment):
    events = filled_block(3, 20)
    deployment.work_off(events[:10])
    deployment.send(events[10:])
    last = deployment.records(deployment.topics.fills)[-1]
    for done in deployment.admin.delete_records(
        [TopicPartition(last.topic(), last.partition(), last.offset())]
    ).values():
        done.result()

    instance = deployment.start().wait_until_ready()
    deployment.send(events)
    deployment.wait_until_caught_up()

    assert instance.metric("fairfill_input_gaps_total") == 1
    assert [booking["revision"] for booking in deployment.tail("bookings")] == [21]


def test_events_that_wait_out_an_outage_longer_than_the_retention_are_still_booked(deployment):
    old = {"trade_date": "2020-04-20"}
    deployment.work_off(filled_block(2, 2, **old))
    deployment.send(filled_block(2, 2, block_ref="unread", **old))

    instance = deployment.start("--retention-days", 0)
    instance.wait_until(lambda: instance.metric("fairfill_forgotten_blocks_total"), "the forgetting")
    deployment.wait_until_caught_up()

    assert deployment.records(deployment.topics.dead_letter) == []
    assert len(deployment.records(deployment.topics.bookings)) == 2


def delete_all_fills(deployment):
    everything = [TopicPartition(deployment.topics.fills, number, OFFSET_END) for number in range(2)]
    for done in deployment.admin.delete_records(everything).values():
        done.result()


def test_a_deleted_transaction_marker_is_no_lost_input(deployment):
    event = read_input(fill("x1", 1, 1))
    upstream = deployment.connection.producer({"transactional.id": f"{deployment.group_id}.upstream"})
    upstream.init_transactions(60)
    upstream.begin_transaction()
    upstream.produce(deployment.topics.fills, Wire().encode(event), event.key.record_key())
    upstream.commit_transaction(60)
    first = deployment.start()
    past_the_marker = {(deployment.topics.fills, home_partition(event.key, 2)): 2}
    first.wait_until(lambda: deployment.has_committed(past_the_marker), "the marker to be passed")
    first.stop()
    delete_all_fills(deployment)

    assert deployment.start().wait_until_ready().metric("fairfill_input_gaps_total") == 0


def test_input_deleted_along_with_the_offsets_is_reported(deployment):
    events = filled_block(3, 20)
    deployment.work_off(events[:10])
    deployment.send(events[10:])
    delete_all_fills(deployment)
    deployment.admin.delete_consumer_groups([deployment.group_id])[deployment.group_id].result()

    assert deployment.start().wait_until_ready().metric("fairfill_input_gaps_total") == 1
