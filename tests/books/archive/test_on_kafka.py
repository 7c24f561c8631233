"""`fairfill archive` beside a real service, and the commands that read what it keeps."""

import json
import shutil
from contextlib import closing
from datetime import date, timedelta

import pytest
from click.testing import CliRunner
from confluent_kafka import OFFSET_END, TopicPartition

from fairfill.cli.main import main
from fairfill.files.archive import open_archive
from fairfill.kafka.topics import home_partition
from fairfill.schemas import json_codec
from tests.events import KEY, fill, order
from tests.service import Deployment, json_lines

TODAY = KEY["trade_date"]
YESTERDAY = str(date.fromisoformat(TODAY) - timedelta(1))
DESK = ("--config", "recommended")


def block(name, **key):
    key |= {"block_ref": name}
    ordered = order({"a": 3, "b": 4, "c": 5}, currency="USD", **key)
    return [ordered, fill("x1", 4, "890", **key), fill("x2", 8, "890.5", **key)]


def correction(name, exec_id, price, **key):
    return fill(exec_id, 4, price, kind="CORRECT", ref_exec_id="x1", block_ref=name, **key)


class Site:
    """A deployment whose commands run in this process."""

    def __init__(self, deployment, folder):
        self.deployment, self.folder, self.topics = deployment, folder, deployment.topics

    def run(self, *words, stdin=None, code=0):
        words = list(map(str, words))
        done = CliRunner().invoke(main, words, stdin, env=self.deployment.environment, catch_exceptions=False)
        assert done.exit_code == code, done.output
        return done

    def archive(self, *flags, code=0):
        return self.run("archive", self.folder, *flags, code=code)

    def send(self, *events):
        self.run("send", "-", stdin=json_lines(events))
        self.deployment.wait_until_caught_up()

    def produce(self, topic, value, partition=0):
        producer = self.deployment.connection.producer()
        producer.produce(topic, value, partition=partition)
        assert producer.flush(30) == 0

    def expire(self, *topics):
        ends = [TopicPartition(topic, number, OFFSET_END) for topic in topics for number in range(2)]
        for answer in self.deployment.admin.delete_records(ends).values():
            answer.result()

    def days(self):
        return {day.manifest.day: day for day in open_archive(str(self.folder))}

    def contents(self):
        return {path: path.read_bytes() for path in self.folder.glob("[!.]*/*")}

    def statuses(self, *flags, code=0):
        report = json.loads(self.run("verify", self.folder, "--json", *flags, code=code).stdout)
        return {each["block_ref"]: each["status"] for each in report["blocks"]}


@pytest.fixture
def site(bootstrap_servers, topic_prefix, tmp_path, monkeypatch):
    monkeypatch.setattr("fairfill.cli.archive._CATCH_UP_S", 0.5)
    with Deployment(bootstrap_servers, topic_prefix, tmp_path) as deployment:
        site = Site(deployment, tmp_path / "kept")
        site.run("topics", "--partitions", 2)
        yield site


def test_an_archive_only_grows_whatever_kafka_deletes(site):
    topics, wire = site.topics, site.deployment.connection.wire()
    service = site.deployment.start(*DESK)
    moved = block("moved")
    astray = json_codec.read_input(moved.pop())
    site.produce(topics.fills, wire.encode(astray), 1 - home_partition(astray.key, 2))
    site.produce(topics.fills, b"not Avro")
    site.produce(topics.fills, wire.encode(astray._replace(exec_id="x9", quantity=-1)))
    site.send(*block("old", trade_date=YESTERDAY), *block("far", trade_date="9999-12-31"), *moved)
    site.send(*block("plain"), block("open")[0], fill("x1", 4, "900", block_ref="moved"))

    # It is given none of the service's settings, and finds them in the state.
    assert "Started a new archive" in site.archive().stdout
    days = site.days()
    assert list(days) == [YESTERDAY, TODAY, "9999-12-31", "undated"]
    assert [settings.quantity_rule for settings in days[TODAY].manifest.settings] == ["lottery"]
    assert [each.event for each in days[TODAY].inputs()].count(astray) == 1
    assert all(each.received_us for each in days[TODAY].inputs())
    assert sorted(letter.reason for letter in days[TODAY].dead_letters()) == ["conflict", "invalid"]
    assert [letter.source.value for letter in days["undated"].dead_letters()] == [b"not Avro"]
    published = [json_codec.read_event(each) for each in site.deployment.outputs(topics.bookings)]
    assert sorted(each for day in days.values() for each in day.bookings()) == sorted(published)
    stated = site.run("statement", "--trade-date", TODAY, "--json", *DESK).stdout
    assert days[TODAY].manifest.statement == [json.loads(stated)]

    before = site.contents()
    assert "No day has changed" in site.archive().stdout
    assert site.contents() == before

    [conflict] = (letter for letter in days[TODAY].dead_letters() if letter.reason == "conflict")
    site.run(
        "acknowledge",
        "--id",
        conflict.dead_letter_id,
        "--yes",
        "--entered-by",
        "ops",
        "--reason",
        "sent twice",
    )
    site.expire(topics.orders, topics.fills, topics.rerouted, topics.bookings)
    site.send(correction("plain", "c1", "891"))
    assert [line[:16] for line in site.archive().stdout.splitlines()[:-1]] == [f"Wrote {TODAY}"]
    changed = {path.name for path, data in before.items() if path.read_bytes() != data}
    assert changed == {"manifest.json"}
    assert [letter.reason for letter in site.days()[TODAY].dead_letters()][-1] == "acknowledged"
    verified = dict.fromkeys(("old", "far", "moved", "plain"), "verified")
    assert site.statuses() == verified | {"open": "empty"}

    # A day that is damaged takes nothing more until it is restored, and keeps no other day waiting.
    shutil.move(site.folder / YESTERDAY, site.folder.parent / "aside")
    site.send(correction("old", "c1", "891", trade_date=YESTERDAY), correction("moved", "c1", "891"))
    done = site.archive("--acknowledge", YESTERDAY, code=2)
    assert f"not whole for {YESTERDAY}\n" in done.stderr
    assert f"Wrote {TODAY}" in done.stdout
    shutil.move(site.folder.parent / "aside", site.folder / YESTERDAY)
    assert [line[:16] for line in site.archive().stdout.splitlines()[:-1]] == [f"Wrote {YESTERDAY}"]
    assert site.statuses() == verified | {"open": "empty"}

    # Input that the service has not read is kept, and its day is not complete until it has been.
    service.stop()
    site.run("send", "-", stdin=json_lines([correction("old", "c2", "892", trade_date=YESTERDAY)]))
    site.produce(topics.fills, b"nor this")
    assert "count as waiting" in site.archive().stderr
    assert [line["complete"] for line in site.days()[YESTERDAY].manifest.statement] == [False]
    assert len(list(site.days()["undated"].dead_letters())) == 1
    site.deployment.start("--method", "average-price")
    site.send(*block("later", trade_date="9999-12-30"))
    site.archive()
    days = site.days()
    assert [line["complete"] for line in days[YESTERDAY].manifest.statement] == [True]
    assert [each.event[1] for each in days[YESTERDAY].inputs()].count("c2") == 1
    assert len(list(days["undated"].dead_letters())) == 2
    assert (days[YESTERDAY].settings.method, days["9999-12-30"].settings.method) == (
        "best-fit",
        "average-price",
    )
    assert set(site.statuses().values()) == {"verified", "empty"}


def test_a_day_that_cannot_be_whole_is_named_until_someone_accepts_that(site):
    topics = site.topics
    site.deployment.start(*DESK)
    site.send(*block("sound", trade_date=YESTERDAY), *block("amended"))
    site.archive()
    succeeded = (site.folder / "archive.prom").read_text()
    site.send(correction("amended", "c1", "891"), *block("unseen"))
    site.send(correction("amended", "c2", "892") | {"ref_exec_id": "c1"})
    site.expire(topics.orders, topics.fills, topics.bookings)

    for _ in range(2):
        assert f"not whole for {TODAY}\n" in site.archive(code=2).stderr
    assert (site.folder / "archive.prom").read_text() == succeeded
    manifest = site.days()[TODAY].manifest
    assert "5 of its inputs" in manifest.losses[0]
    assert "2 of its standing bookings" in manifest.losses[1]
    assert ["lacks booking" in gap for gap in manifest.gaps] == [True]
    assert site.statuses(code=1) == {"sound": "verified", "amended": "differs", "unseen": "verified"}
    assert site.statuses("--block-ref", "unseen", code=2) == {"unseen": "verified"}
    assert site.statuses("--to", YESTERDAY) == {"sound": "verified"}

    site.archive("--acknowledge", TODAY)
    site.archive()
    assert (site.folder / "archive.prom").read_text() != succeeded
    assert site.days()[TODAY].manifest == manifest

    # With no earlier run to go by, the state alone shows what is missing.
    fresh = site.run("archive", site.folder.parent / "fresh", code=2)
    assert f"not whole for {YESTERDAY}, {TODAY}\n" in fresh.stderr

    # Neither the state nor a chain remembers a booking that was cancelled, but the offsets do.
    gone = block("gone", trade_date=YESTERDAY)
    site.send(*gone)
    site.send(
        *(
            each | {"exec_id": f"b{n}", "kind": "BUST", "ref_exec_id": f"x{n}"}
            for n, each in enumerate(gone)
            if n
        )
    )
    site.expire(topics.bookings)
    assert f"{YESTERDAY}: Kafka deleted offsets" in site.archive(code=2).stderr


def test_the_archive_goes_on_with_a_recovered_deployment_and_with_no_stranger(site, tmp_path):
    old = site.deployment.start(*DESK)
    site.send(*block("quiet"), *block("amended"), *block("overtaken"))
    site.archive()
    # A subscriber sees the first two of these before the cluster is lost, and nobody the third.
    site.send(*block("adopted"), *(short := block("short")))
    seen = site.deployment.outputs(site.topics.bookings)
    site.send(correction("overtaken", "c1", "891"))
    old.kill()
    (tmp_path / "copies.jsonl").write_text(json_lines([*seen, *block("adopted"), *short[:2]]))

    prefix = site.deployment.environment["FAIRFILL_TOPIC_PREFIX"]
    with Deployment(site.deployment.connection.bootstrap_servers, f"{prefix}new.", tmp_path) as deployment:
        new = Site(deployment, site.folder)
        new.run("recover", site.folder, tmp_path / "copies.jsonl", "--partitions", 3, "--yes", *DESK)
        deployment.start(*DESK, instance_id="b")
        new.send(correction("amended", "c1", "891"), correction("overtaken", "c2", "892"))
        assert "(short) lacks 1 of its booked executions" in new.archive(code=2).stderr
        new.send(short[2])
        new.archive()
        assert len(list(new.days()[TODAY].inputs())) == 5 * 3 + 2
        names = "quiet", "amended", "overtaken", "adopted", "short"
        assert new.statuses("--strict") == dict.fromkeys(names, "verified")
        stated = new.run("statement", "--trade-date", TODAY, "--json", *DESK).stdout
        assert new.days()[TODAY].manifest.statement == [json.loads(stated)]

        # The new topics have no adopted booking, and the state only those that still stand.
        report = json.loads(new.run("verify", "--json", *DESK).stdout)
        verified = {each["block_ref"] for each in report["blocks"] if each["status"] == "verified"}
        assert verified == {"quiet", "adopted", "short"}
        assert "Booked and verified" in new.run("explain", "--block-ref", "quiet", "-o", "-").stdout

    with Deployment(site.deployment.connection.bootstrap_servers, f"{prefix}other.", tmp_path) as deployment:
        stranger, before = Site(deployment, site.folder), site.contents()
        stranger.run("topics", "--partitions", 1)
        other = json_codec.read_event(seen[0] | {"net": "1"})
        stranger.produce(stranger.topics.bookings, deployment.connection.wire().encode(other))
        assert "a folder of their own" in stranger.archive(code=2).stderr
        assert site.contents() == before


def test_a_forgotten_block_is_missed_if_it_was_never_archived_and_can_be_corrected_if_it_was(site, tmp_path):
    forgetful, kept, lost = (
        ("--retention-days", 0),
        {"trade_date": "2026-01-05"},
        {"trade_date": "2026-01-06"},
    )
    service = site.deployment.start(*forgetful)
    site.send(*block("kept", **kept))
    service.wait_for_log("forgot blocks")
    site.send(correction("kept", "c1", "891", **kept))
    site.archive(*forgetful)
    site.send(*block("lost", **lost))
    service.wait_for_log("forgot blocks", 2)
    site.deployment.wait_until_caught_up()
    site.expire(site.topics.orders, site.topics.fills)
    assert (
        "2026-01-06: Kafka deleted records, and the service forgot" in site.archive(*forgetful, code=2).stderr
    )
    service.kill()

    prefix = site.deployment.environment["FAIRFILL_TOPIC_PREFIX"]
    with Deployment(site.deployment.connection.bootstrap_servers, f"{prefix}late.", tmp_path) as deployment:
        deployment.environment["FAIRFILL_BOOKINGS_TOPIC"] = site.topics.bookings
        late = Site(deployment, site.folder)
        late.run("recover", site.folder, "--trade-date", "2026-01-05", "--partitions", 2, "--yes")
        deployment.start(instance_id="late").wait_for_log("booked")
        late.archive("--acknowledge", "2026-01-06")
        assert [booking.action for booking in late.days()["2026-01-05"].bookings()] == ["NEW", "REPLACE"]
        assert late.statuses("--to", "2026-01-05") == {"kept": "verified"}


def test_a_record_that_only_the_service_could_read_stops_the_run_and_rubbish_does_not(site):
    site.produce(site.topics.bookings, b"rubbish")
    site.produce(site.topics.fills, b"\0\0\0\0\7 of a registry's schema")
    assert f"kept in undated: {site.topics.bookings}:0:0" in site.archive().stderr
    assert [letter.source.value for letter in site.days()["undated"].dead_letters()] == [b"rubbish"]

    # The group passes the fill with no dead letter, as a service that has the registry would.
    with closing(site.deployment.connection.consumer(site.deployment.group_id)) as consumer:
        consumer.commit(offsets=[TopicPartition(site.topics.fills, 0, 1)], asynchronous=False)
    assert "set --schema-registry-url" in site.archive(code=2).stderr
