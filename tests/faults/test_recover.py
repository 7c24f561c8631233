"""`recover`, and the check of a mirror, on real Kafka."""

import os
from datetime import date, timedelta

import pytest
from click.testing import CliRunner
from confluent_kafka import OFFSET_END, TopicPartition

from fairfill.cli.main import main
from fairfill.kafka.sending import Sender
from fairfill.kafka.topics import create_missing
from tests.events import fill, filled_block
from tests.service import Deployment, json_lines, replayed, wait_for


@pytest.fixture
def new(bootstrap_servers, topic_prefix, tmp_path):
    """A second deployment, with no topics yet."""
    (tmp_path / "new").mkdir()
    with Deployment(bootstrap_servers, f"{topic_prefix}new.", tmp_path / "new") as made:
        yield made


def saved(path, events):
    path.write_text(json_lines(events))
    return path


def invoked(deployment, *arguments, stdin=None):
    return CliRunner().invoke(main, list(map(str, arguments)), stdin, os.environ | deployment.environment)


def bookings_of(events):
    return [output for output in replayed(events) if output["type"] == "booking"]


def corrected(events):
    trade = events[1]
    return trade | {"exec_id": "c", "kind": "CORRECT", "ref_exec_id": trade["exec_id"], "price": "77"}


def test_a_recovery_that_crashed_stops_the_service_and_is_done_again_from_other_sources(
    new, tmp_path, monkeypatch
):
    kept, dropped = filled_block(3, 5), filled_block(2, 3, product="dropped")
    [booking] = bookings_of(kept)
    source = saved(tmp_path / "kept.jsonl", [*kept, booking, kept[1] | {"price": "1"}])
    assert "nothing was sent" in invoked(new, "recover", source, "--partitions", 3, stdin="n\n").stderr
    assert not new.has_topic(new.topics.changelog)

    with monkeypatch.context() as patch:
        patch.setattr(Sender, "send_bytes", lambda *_: 1 / 0)
        other = saved(tmp_path / "dropped.jsonl", dropped)
        crashed = invoked(new, "recover", source, other, "--partitions", 3, "--yes")
    assert isinstance(crashed.exception, ZeroDivisionError)
    assert "`fairfill recover` has not finished" in new.start().last_words()

    again = invoked(new, "recover", source, "--yes")
    assert again.exit_code == 0, again.output
    instance = new.start().wait_until_ready()
    assert "is running" in invoked(new, "recover", source, "--yes").stderr
    new.send_in_turn([*kept, corrected(kept)])
    assert instance.metric("fairfill_events_total", outcome="repeat") == len(kept)
    instance.stop()

    [amendment] = new.outputs(new.topics.bookings)
    assert (amendment["action"], amendment["replaces"]) == ("REPLACE", booking["booking_id"])
    assert [letter["reason"] for letter in new.outputs(new.topics.dead_letter)] == ["conflict"]
    assert "holds a deployment's state" in invoked(new, "recover", source, "--yes").stderr


def test_a_late_correction_is_booked_from_the_archive_on_the_topic_that_subscribers_read(
    deployment, new, tmp_path
):
    day = (date.today() - timedelta(days=30)).isoformat()
    events, archive = filled_block(3, 5, trade_date=day), tmp_path / "archive"
    deployment.send(events)
    instance = deployment.start("--retention-days", 0)
    instance.wait_until(lambda: instance.metric("fairfill_forgotten_blocks_total"), "the forgetting")
    deployment.send_in_turn([corrected(events)])
    assert invoked(deployment, "archive", archive).exit_code == 0
    assert "no block to recover" in invoked(new, "recover", archive, "--partitions", 1, "--yes").stderr

    new.environment["FAIRFILL_BOOKINGS_TOPIC"] = deployment.topics.bookings
    too_soon = invoked(new, "recover", archive, "--trade-date", date.today(), "--partitions", 1, "--yes")
    assert "may still have these blocks" in too_soon.stderr
    done = invoked(
        new, "recover", archive, "--trade-date", day, "--product", "ESZ6", "--partitions", 1, "--yes"
    )
    assert done.exit_code == 0, done.output
    new.start()
    wait_for(lambda: len(deployment.records(deployment.topics.bookings)) == 2, "the REPLACE")
    assert invoked(new, "archive", archive).exit_code == 0

    first, second = deployment.outputs(deployment.topics.bookings)
    assert (second["action"], second["replaces"]) == ("REPLACE", first["booking_id"])
    assert second["booking_id"] in invoked(new, "bookings", archive, "--json").stdout
    verified = invoked(new, "verify", archive)
    assert verified.exit_code == 0, verified.output


def mirror(deployment, into, role):
    """Copies a topic's committed records as they are now, and none of the group's offsets."""
    create_missing(into.admin, into.topics, 2)
    producer, topic = into.connection.producer(), getattr(into.topics, role)
    copied = {(record.partition(), record.key(), record.value()) for record in into.records(topic)}
    for record in deployment.records(getattr(deployment.topics, role)):
        if role == "changelog" or (record.partition(), record.key(), record.value()) not in copied:
            producer.produce(
                topic, record.value(), record.key(), record.partition(), timestamp=record.timestamp()[1]
            )
    assert producer.flush(60) == 0


def test_a_mirror_is_worked_only_if_its_changelog_and_its_bookings_agree(deployment, new):
    first, second = filled_block(2, 2), filled_block(2, 2, block_ref="second")
    source = deployment.start()
    deployment.send_in_turn(first)
    mirror(deployment, new, "changelog")
    ahead = new.start().last_words()
    assert "and nothing in the topic" in ahead
    assert "fairfill recover" in ahead

    deployment.send_in_turn(second)
    source.stop()
    mirror(deployment, new, "bookings")
    assert "has no booking in the state, and NEW" in new.start().last_words()

    mirror(deployment, new, "changelog")
    new.work_off([*first, *second])
    assert len(new.records(new.topics.bookings)) == 2


def test_a_booking_that_retention_has_deleted_is_no_difference(deployment):
    deployment.work_off(filled_block(2, 2))
    everything = [TopicPartition(deployment.topics.bookings, number, OFFSET_END) for number in range(2)]
    for done in deployment.admin.delete_records(everything).values():
        done.result()
    deployment.admin.delete_consumer_groups([deployment.group_id])[deployment.group_id].result()

    instance = deployment.start().wait_until_ready()

    assert instance.logs("checking the state against the bookings")


def test_a_damaged_source_is_named_before_anything_is_written(new, tmp_path):
    source = tmp_path / "cut.jsonl"
    source.write_text(json_lines([fill("x", 1, 1), fill("y", 1, 1)])[:-10])

    refused = invoked(new, "recover", source, "--partitions", 1, "--yes")

    assert (refused.exit_code, "cut.jsonl, line 2: not JSON" in refused.stderr) == (2, True)
    assert not new.has_topic(new.topics.changelog)
