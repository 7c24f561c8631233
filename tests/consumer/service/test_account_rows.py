"""The topic of account bookings must end as the table of what stands, whatever came before."""

import json
from collections import Counter
from dataclasses import replace
from decimal import Decimal
from io import BytesIO
from itertools import count

import fastavro
import pytest
from confluent_kafka.admin import NewTopic

from fairfill.consumer.changelog.store import BlockStore
from fairfill.consumer.pipeline import Pipeline, Policy
from fairfill.consumer.service import account_rows
from fairfill.consumer.service.account_rows import AccountRows, CatchUp
from fairfill.consumer.service.outbox import Outbox
from fairfill.consumer.service.preflight import check_topics
from fairfill.consumer.telemetry.reports import BatchReport
from fairfill.engine.task import Settings
from fairfill.kafka.connection import SetupError
from fairfill.kafka.reading import ReadStalled
from fairfill.kafka.topics import Cluster, TopicIdentity, Topics, create_like, identify, topic_configs
from fairfill.schemas import json_codec
from fairfill.schemas.account_bookings import AccountBooking
from fairfill.schemas.avro.wire import Wire
from fairfill.schemas.catalog import VIEW_SCHEMAS
from fairfill.schemas.limits import MAX_ACCOUNTS
from tests.events import fill, order
from tests.service import Deployment, json_lines, replayed, wait_for
from tests.simulation.desk_days import DAY
from tests.simulation.histories import history
from tests.simulation.together import day_of

FLAG = "--account-bookings"
SCHEMA = fastavro.parse_schema(json.loads(VIEW_SCHEMAS[AccountBooking]))
KEY_FIELDS = ("product", "client", "side", "trade_date", "block_ref")
FIGURES = ("quantity", "average_price", "residual", "gross", "net")
CAUGHT_UP = "caught up on account bookings"


def table_of(records):
    """Does what a sink does with keys and values, and reads the rows with none of fairfill's code."""
    values = (value for value in dict(records).values() if value is not None)
    rows = (fastavro.schemaless_reader(BytesIO(value[10:]), SCHEMA) for value in values)
    return {
        (*(str(row[name]) for name in KEY_FIELDS), row["account"]): (
            row["booking_id"],
            row["revision"],
            *(row[name] for name in FIGURES),
        )
        for row in rows
    }


def what_stands(bookings):
    """Folds bookings in their JSON form into the table that they should give."""
    blocks = {}
    for booking in bookings:
        block = tuple(booking[name] for name in KEY_FIELDS)
        if booking["part"] == 1:
            blocks[block] = {}
        for account in booking["accounts"]:
            figures = (account[name] and Decimal(account[name]) for name in FIGURES)
            blocks[block][*block, account["id"]] = (booking["booking_id"], booking["revision"], *figures)
    return {key: row for rows in blocks.values() for key, row in rows.items()}


class Partition:
    """The service's own pipeline and outbox, with lists for topics."""

    def __init__(self, policy, is_kept=True):
        self.topics, self.wire, self.policy = Topics.named(), Wire(), policy
        self.rows = AccountRows(TopicIdentity("flat", "id"), 1, self.wire)
        self.records, self.changelog, self.clock = [], [], count(step=10).__next__
        self.restore(is_kept)

    def restore(self, is_kept=True):
        self.store = BlockStore()
        for entry in self.changelog:
            self.store.load(*entry)
        self.store.pack_loaded()
        self.outbox = Outbox(self.topics, self.wire, self.policy.latest, rows=self.rows if is_kept else None)
        self.outbox.refuse = lambda *_: None
        self.pipeline = Pipeline(self.store, self.policy, self.outbox, self.clock)

    def work(self, events):
        for event in events:
            self.pipeline.handle(json_codec.read_input(event), None)
        self.pipeline.flush(wake=True)
        self.commit(self.outbox.empty()[0])

    def commit(self, records):
        self.records += records
        self.changelog += self.store.take_entries()

    def catch_up(self, monkeypatch):
        """Returns the records that it took."""
        before = len(self.records)
        monkeypatch.setattr(account_rows._Reader, "_read", lambda *_: {0: self.found()})
        catching = CatchUp(self.rows, cluster=None, admin=None)
        catching.add({0: self.store})
        wait_for(catching.backlogs[0].reading.done, "the reading")
        while catching.backlogs:
            self.commit(catching.advance(BatchReport()))
        return self.records[before:]

    def flat(self):
        return [(record.key, record.value) for record in self.records if record.topic == "flat"]

    def found(self):
        found = {}
        for key, value in dict(self.flat()).items():
            if value:
                found.setdefault(key[: key.rindex(b"|") + 1], {})[key] = hash(value)
        return found

    def bookings(self):
        values = (record.value for record in self.records if record.topic == self.topics.bookings)
        return [json.loads(json_codec.encode(self.wire.decode(value))) for value in values]


def days():
    """Even days have every feature, and odd ones only what release 0.1.0 had, whose bookings are not kept."""
    for seed in range(24):
        settings, events = ({}, history(seed, 6, DAY)) if seed % 2 else day_of(seed // 2)
        policy = Policy(Settings(**settings), conflate=seed % 3 == 0, latest=seed % 8 < 2)
        yield policy, [events[start : start + 4] for start in range(0, len(events), 4)]


def test_the_table_is_true_after_each_batch_and_the_stored_bookings_give_the_same_bytes(monkeypatch):
    seen = Counter()
    for policy, batches in days():
        partition = Partition(policy)
        for number, batch in enumerate(batches):
            partition.work(batch)
            if number % 3 == 0:
                partition.restore()
                assert table_of(partition.flat()) == what_stands(partition.bookings())
        assert table_of(partition.flat()) == what_stands(partition.bookings())
        assert partition.catch_up(monkeypatch) == []
        seen.update(booking["action"] for booking in partition.bookings())
        seen["tombstones"] += sum(value is None for _, value in partition.flat())
    assert min(seen[name] for name in ("NEW", "REPLACE", "CANCEL", "tombstones")) >= 10


def test_a_table_that_was_left_for_a_while_is_caught_up_in_several_batches(monkeypatch):
    monkeypatch.setattr(account_rows, "_ROWS_PER_BATCH", 4)
    corrections = []
    for policy, batches in days():
        partition = Partition(policy)
        for number, batch in enumerate(batches):
            if number == len(batches) * 2 // 3:
                partition.restore(is_kept=False)
            partition.work(batch)
        partition.restore()
        corrections += partition.catch_up(monkeypatch)
        assert table_of(partition.flat()) == what_stands(partition.bookings())
        partition.restore()
        assert partition.store.rows_topic == "flat id"
    assert {record.value is None for record in corrections} == {True, False}


def test_a_booking_in_parts_has_each_row_once_and_each_part_has_its_headers():
    partition = Partition(Policy(Settings(method="average-price")))
    accounts = {f"{number:0>100}": 1 for number in range(MAX_ACCOUNTS)}
    partition.work(
        [order(accounts, trade_date="2026-03-02"), fill("x", MAX_ACCOUNTS, 5, trade_date="2026-03-02")]
    )

    parts = partition.bookings()
    assert len(parts) == 3
    assert len(partition.flat()) == MAX_ACCOUNTS
    assert table_of(partition.flat()) == what_stands(parts)
    assert [dict(each.headers) for each in partition.records if each.topic == partition.topics.bookings] == [
        {
            "fairfill.booking_id": parts[0]["booking_id"],
            "fairfill.action": "NEW",
            "fairfill.trade_date": "2026-03-02",
            "fairfill.part": part,
            "fairfill.parts": "3",
        }
        for part in "123"
    ]


# The rest are on real Kafka.


@pytest.fixture
def topic(deployment, topic_prefix):
    assert "created" in deployment.command("topics", FLAG).stdout.splitlines()[-1]
    return f"{topic_prefix}account-bookings"


def block(client, **fields):
    return [order({"a": 2, "b": 2}, client=client, **fields), fill("x", 4, 10, client=client, **fields)]


def bust(client):
    return fill("bust", 0, 0, client=client, kind="BUST", ref_exec_id="x")


def without_b(client, **fields):
    return order({"a": 2, "c|d": 2}, client=client, version=2, **fields)


def assert_true(deployment, topic):
    table = table_of((record.key(), record.value()) for record in deployment.records(topic))
    assert table == what_stands(deployment.outputs(deployment.topics.bookings))
    return sorted((key[1], key[-1]) for key in table)


def caught_up(deployment, *flags):
    instance = deployment.start(FLAG, *flags)
    instance.wait_for_log(CAUGHT_UP, count=2)
    return instance


def test_the_topic_ends_true_when_the_flag_comes_late_goes_and_comes_again(deployment, topic):
    first = deployment.start().wait_until_ready()
    deployment.send_in_turn([*block("same"), *block("bust"), *block("moved", currency="USD"), *block("live")])
    first.stop()
    assert deployment.records(topic) == []

    kept = caught_up(deployment)
    assert len(assert_true(deployment, topic)) == 8
    deployment.send_in_turn([without_b("live")])
    kept.kill()
    assert ("live", "b") not in assert_true(deployment, topic)

    off = deployment.work_off([bust("bust"), without_b("moved", currency="USD")])
    assert [line for line in off.logs() if line["message"].startswith("account bookings are no longer")]

    again = caught_up(deployment, "--config", "recommended", "--conflate")
    again.stop()
    assert assert_true(deployment, topic) == [
        ("live", "a"),
        ("live", "c|d"),
        ("moved", "a"),
        ("moved", "c|d"),
        ("same", "a"),
        ("same", "b"),
    ]
    assert sum(line["records"] for line in again.logs(CAUGHT_UP)) == 5

    last = deployment.work_off([bust("same")], FLAG)
    assert len(assert_true(deployment, topic)) == 4
    assert last.logs(CAUGHT_UP) == []
    headers = dict(deployment.records(deployment.topics.bookings)[0].headers())
    assert (headers["fairfill.action"], headers["fairfill.part"]) == (b"NEW", b"1")


def test_a_forgotten_block_keeps_its_rows_and_a_new_topic_says_that_it_lacks_them(deployment, topic):
    deployment.work_off(block("old", trade_date="2020-04-20"))
    deployment.send(block("new", trade_date="2999-01-01"))
    kept = deployment.start(FLAG, "--retention-days", 0)
    kept.wait_for_log("forgot blocks")
    wait_for(lambda: len(kept.logs(CAUGHT_UP)) == 2, "both partitions")
    deployment.wait_until_caught_up()
    assert len(assert_true(deployment, topic)) == 4

    deployment.admin.delete_topics([topic])[topic].result()
    assert "run `fairfill topics --account-bookings`" in kept.last_words()
    deployment.command("topics", FLAG)
    again = caught_up(deployment)

    [warning] = [line for line in again.logs() if line["message"].startswith("forgotten blocks cannot")]
    assert warning["forgotten_through"] == "2020-04-20"
    assert [record.key().split(b"|")[1] for record in deployment.records(topic)] == [b"new", b"new"]


def test_the_bookings_that_a_recovery_adopts_get_their_rows(bootstrap_servers, topic_prefix, tmp_path):
    events = [*block("same"), *block("moved", currency="USD")]
    adopted = [output for output in replayed(events) if output["type"] == "booking"]
    with Deployment(bootstrap_servers, topic_prefix, tmp_path) as new:
        new.command("recover", "-", "--partitions", 2, "--yes", stdin=json_lines(events + adopted))
        new.command("topics", FLAG)
        caught_up(new)
        new.send_in_turn([without_b("moved", currency="USD")])

        [replacement] = new.outputs(new.topics.bookings)
        records = new.records(f"{topic_prefix}account-bookings")
        table = table_of((record.key(), record.value()) for record in records)
        assert table == what_stands([*adopted, replacement])
        assert sorted(key[-1] for key in table) == ["a", "a", "b", "c|d"]


def test_a_stalled_reading_is_tried_again_and_rows_of_another_deployment_are_left(
    deployment, topic, monkeypatch
):
    producer = deployment.connection.producer()
    for key, value in ("P|c|BUY|2026-03-02||a", "row"), ("P|c|BUY|2026-03-02||b", None), ("junk", "row"):
        producer.produce(topic, value, key, 1)
    assert producer.flush(30) == 0

    def stalled(*_):
        monkeypatch.undo()
        raise ReadStalled("Kafka stopped answering")

    monkeypatch.setattr(account_rows, "read_ranges", stalled)
    rows = AccountRows(identify(deployment.admin, topic), 2, Wire())
    cluster = Cluster(deployment.connection, deployment.topics, deployment.group_id)
    catching, report = CatchUp(rows, cluster, deployment.admin), BatchReport()
    catching.add({1: BlockStore(2)})
    wait_for(catching.backlogs[1].reading.done, "the reading")

    assert catching.advance(report) == []
    assert "this deployment never had" in report.lines[-1].message
    assert report.lines[-1].fields["rows"] == 1


def test_a_topic_that_could_not_keep_the_table_is_refused(deployment, topic, topic_prefix):
    admin = deployment.admin
    cluster = Cluster(deployment.connection, deployment.topics, deployment.group_id)

    def refusal(name):
        with pytest.raises(SetupError) as raised:
            check_topics(replace(cluster, account_bookings=name), admin)
        return str(raised.value)

    assert int(topic_configs(admin, [topic])[topic]["delete.retention.ms"]) == 365 * 86_400_000
    assert "create it with `fairfill topics --account-bookings`" in refusal(f"{topic_prefix}none")
    create_like(admin, f"{topic_prefix}both", topic, {"cleanup.policy": "compact,delete"})
    assert "which loses rows; set it to compact alone" in refusal(f"{topic_prefix}both")
    narrow = NewTopic(f"{topic_prefix}one", 1, config={"cleanup.policy": "compact"})
    admin.create_topics([narrow])[narrow.topic].result()
    wait_for(lambda: deployment.has_topic(narrow.topic), "the topic")
    assert "has 1 partitions, and needs one for each of the inputs' 2" in refusal(narrow.topic)

    clash = deployment.command("run", FLAG, f"{FLAG}-topic", deployment.topics.changelog, check=False)
    assert (clash.returncode, "is named for two topics" in clash.stderr) == (2, True)
