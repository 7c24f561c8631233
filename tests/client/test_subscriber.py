import json
from contextlib import closing
from dataclasses import replace

import pytest
from confluent_kafka.admin import AdminClient

from fairfill.client import ClusterError, Config, OutOfStep, Subscriber, assembler
from fairfill.schemas import json_codec
from fairfill.schemas.avro.wire import Wire
from fairfill.schemas.catalog import VERSIONS
from fairfill.schemas.events import Booking
from tests.client.topic import BookingsTopic, cut, life, whole
from tests.events import fill
from tools.registry import Gate

A, B, C = (life(product) for product in "ABC")


@pytest.fixture
def topic(bootstrap_servers, topic_prefix):
    return BookingsTopic(bootstrap_servers, topic_prefix)


class Reader:
    """It keeps what a database would. Each reading is by a new subscriber, as after a restart."""

    def __init__(self, config):
        self.config = config
        self.group_id = f"{config.topic_prefix}books"
        self.position = None
        self.bookings = []

    @property
    def subscriber(self):
        return Subscriber(self.config, group_id=self.group_id)

    @property
    def ids(self):
        return [booking.booking_id for booking in self.bookings]

    def take(self, batches, until=lambda: False):
        for bookings, position in batches:
            self.bookings += bookings
            self.position = position
            if until():
                return

    def catch_up(self):
        self.take(self.subscriber.catch_up(self.position))
        return self.ids

    def following(self):
        return closing(self.subscriber.follow(self.position))

    def notice(self, batches=None):
        with pytest.raises(OutOfStep, match="Get back in step") as raised:
            self.take(batches or self.subscriber.catch_up(self.position))
        return raised.value


@pytest.fixture
def reader(topic):
    return Reader(topic.config)


def ids(*bookings):
    return [booking.booking_id for booking in bookings]


def test_it_gives_each_committed_booking_once_and_whole_and_commits_its_offsets(topic, reader):
    topic.write(cut(A[0]) + whole(A[0]) + cut(A[0])[1:])
    topic.write(whole(B[0]), abort=True)
    topic.write(cut(A[1])[:2] + cut(A[1]) + whole(A[0], A[2], A[1]))

    assert reader.catch_up() == ids(*A)
    assert [[row.id for row in booking.accounts] for booking in reader.bookings] == [list("abc")] * 2 + [[]]
    assert topic.committed(reader.group_id) == topic.end()
    assert reader.catch_up() == ids(*A)


def test_a_booking_whose_parts_straddle_restarts_comes_once_and_so_do_those_between(topic, reader, caplog):
    first, second = cut(A[0]), cut(B[0])
    # Reading resumes at the first part of B, and so meets the end of A without its beginning.
    topic.write([first[0], second[0], *first[1:], *whole(C[0])])
    assert reader.catch_up() == ids(A[0], C[0])
    assert f"booking {B[0].booking_id} waits for part 2 of" in caplog.text

    topic.write(second[1:-1])
    assert reader.catch_up() == ids(A[0], C[0])
    topic.write(second[-1:])
    assert reader.catch_up() == ids(A[0], C[0], B[0])
    assert reader.catch_up() == ids(A[0], C[0], B[0])
    assert [row.quantity for row in reader.bookings[-1].accounts] == [1, 2, 3]


def test_catching_up_waits_for_a_transaction_that_was_open(topic, reader):
    producer = topic.connection.producer({"transactional.id": f"{topic.name}.open"})
    producer.init_transactions(60)
    producer.begin_transaction()
    producer.produce(topic.name, *whole(A[0]), partition=0)
    assert producer.flush(60) == 0

    batches = reader.subscriber.catch_up(None)
    assert next(batches)[0] == []
    producer.commit_transaction(60)
    reader.take(batches)
    assert reader.ids == ids(A[0])


def test_added_partitions_are_read_from_their_start_running_or_not(topic, reader, caplog):
    topic.write(whole(A[0]))
    with reader.following() as batches:
        reader.take(batches, until=lambda: reader.ids)
        stopped = Reader(topic.config)
        stopped.position = reader.position
        topic.add_partition()
        topic.write(whole(A[1], B[0]), partition=2)
        reader.take(batches, until=lambda: len(reader.ids) == 3)
    assert reader.ids == ids(A[0], A[1], B[0])
    assert "has grown to 3 partitions" in caplog.text
    assert stopped.catch_up() == ids(A[1], B[0])


def test_a_topic_that_is_made_again_stops_it_running_or_not(topic, reader):
    topic.write(whole(A[0]))
    with reader.following() as batches:
        reader.take(batches, until=lambda: reader.ids)
        topic.make_again()
        # The new log is the longer, so the old offsets fit it.
        topic.write(whole(*B, *C))
        assert reader.notice(batches).reason == "another_topic"
    assert reader.notice().reason == "another_topic"
    assert reader.ids == ids(A[0])


def test_a_position_from_another_cluster_stops_it(topic, reader):
    other = AdminClient({"test.mock.num.brokers": 1, "allow.auto.create.topics": True, "log_level": 0})
    [broker] = other.list_topics(topic.name, timeout=10).brokers.values()
    elsewhere = replace(topic.config, bootstrap_servers=f"{broker.host}:{broker.port}")
    reader.position = Subscriber(elsewhere, group_id="books").end_position()
    topic.write(whole(A[0]))
    assert (reader.notice().reason, reader.ids) == ("another_cluster", [])


def test_records_deleted_unread_stop_it_and_those_deleted_once_read_do_not(topic, reader):
    topic.write(whole(A[0]))
    topic.write(whole(B[0]), abort=True)
    reader.catch_up()
    topic.delete_before(topic.end())
    topic.write(whole(A[1]))
    assert reader.catch_up() == ids(A[0], A[1])
    assert Reader(topic.config).notice().reason == "deleted", "a first start has missed them too"

    start = topic.end()
    topic.write(whole(B[0], C[0]))
    topic.delete_before(start + 1)
    notice = reader.notice()
    assert notice.reason == "deleted"
    assert f"offsets {start} to {start} of partition 0" in str(notice)

    reader.position = reader.subscriber.end_position()
    topic.write(whole(A[2]))
    assert reader.catch_up() == ids(*A)


def test_records_deleted_under_a_running_subscriber_stop_it(topic, reader):
    with reader.following() as batches:
        reader.take(batches, until=lambda: True)
        # It learns of a new partition only when it is asked for a batch, so it cannot have fetched these.
        topic.add_partition()
        topic.write(whole(A[0], B[0]), partition=2)
        topic.delete_before(1, partition=2)
        assert (reader.notice(batches).reason, reader.ids) == ("deleted", [])


def test_a_log_that_is_shorter_than_the_position_stops_it(topic, reader):
    ahead = json.loads(reader.subscriber.end_position())
    ahead["offsets"]["1"] = [5, 5]
    reader.position = json.dumps(ahead)
    assert reader.notice().reason == "truncated"


@pytest.mark.parametrize(
    ("bad", "reason", "words"),
    [
        ([b"\xc3\x01" + bytes(8)], "unreadable", "no fairfill schema has the fingerprint"),
        ([None], "unreadable", "has no value"),
        ([Wire().encode(json_codec.read_input(fill("x", 1, 1)))], "unreadable", "its type is fill"),
        (cut(B[0])[::2], "incomplete", "lacks part 2 of"),
    ],
    ids=["unknown schema", "null", "no booking", "lost part"],
)
def test_it_stops_at_a_bad_record_with_all_before_it_given(topic, reader, bad, reason, words):
    topic.write([*whole(A[0]), *bad, *whole(A[1])])
    for _ in range(2):
        notice = reader.notice()
        assert (notice.reason, words in str(notice), reader.ids) == (reason, True, ids(A[0]))


def test_a_registrys_schema_is_read_once_the_registry_is_named_and_answers(topic, reader):
    # A later release's schema has a field that this one does not know.
    later = json.loads(VERSIONS[Booking][1])
    later["fields"].append({"name": "novelty", "type": "boolean", "default": False})
    topic.write([*whole(A[0]), b"\x00\x00\x00\x00\x07" + whole(A[1])[0][10:] + b"\x01"])
    assert "set schema_registry_url" in str(reader.notice())

    with Gate() as registry:
        reader.config = replace(topic.config, schema_registry_url=registry.url)
        registry.answer = lambda _: (503, b"down")
        with pytest.raises(ClusterError, match=r"registry is unavailable: HTTP 503[^;]*$"):
            reader.catch_up()
        registry.answer = {"GET /schemas/ids/7": (200, {"schema": json.dumps(later)})}.get
        assert reader.catch_up() == ids(A[0], A[1])


def test_offsets_are_committed_only_for_a_batch_that_the_caller_has_finished(topic, reader):
    topic.write(whole(A[0]))
    with reader.following() as batches:
        reader.take(batches, until=lambda: reader.ids)
    assert topic.committed(reader.group_id) <= 0


def test_its_memory_of_revisions_is_bounded(topic, reader, monkeypatch):
    monkeypatch.setattr(assembler, "REMEMBERED_BLOCKS", 2)
    topic.write(whole(A[0], B[0], A[1], C[0], A[0], B[0]))
    assert reader.catch_up() == ids(A[0], B[0], A[1], C[0], B[0])


def test_a_missing_topic_is_named(bootstrap_servers, topic_prefix):
    with pytest.raises(ClusterError, match=f"there is no topic {topic_prefix}bookings"):
        Reader(Config(bootstrap_servers, topic_prefix=topic_prefix)).catch_up()


@pytest.mark.parametrize(
    "position",
    ["", "7", "{}", '{"cluster_id":"c","topic_id":"t","offsets":{"0":[-1,-1]}}', {"offsets": {}}],
)
def test_what_is_not_a_position_is_refused_before_anything_is_read(position):
    with pytest.raises(ValueError, match="is not a position"):
        Subscriber(Config("unused"), group_id="books").follow(position)


def test_a_property_that_would_break_a_guarantee_is_refused():
    config = Config("unused", kafka_properties={"isolation.level": "read_uncommitted"})
    with pytest.raises(ClusterError, match="aborted records must stay unseen"):
        Subscriber(config, group_id="books")
