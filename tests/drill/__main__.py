"""The failover drill: python -m tests.drill [--seed 0]

A day is traded on one cluster, which MirrorMaker 2 copies to another. The first is killed under traffic, with
the mirror behind. The day is then finished on the second, by the steps of the operating guide, and audited.
"""

import argparse
import json
import logging
import os
import re
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime
from itertools import chain
from pathlib import Path

from confluent_kafka import Producer

from fairfill.client import OutOfStep
from tests.drill import verdict
from tests.drill.firm import RATE, Books, Traffic, close_of, trading_day
from tests.drill.mirror import Mirror
from tests.fix.broker import Instruction
from tests.service import FAIRFILL, Deployment, json_lines, replayed, wait_for
from tools.broker import JavaBroker

BLOCKS = 600
OLD_PARTITIONS, NEW_PARTITIONS = 4, 3
FIX_OUT, MIRRORED_FIX_OUT = "fairfill.fix-out", "east.fairfill.fix-out"
# Only this client's booking system keeps its bookings as a source, so the others' last ones are lost.
# `archive` cannot read that source, so only this client's archived statement may differ.
CAREFUL_CLIENT = "client-0"
ABORTED = b"a record of an aborted transaction"
PATIENCE_S = 300


class Drill:
    def __init__(self, stack, folder, seed):
        self.day = str(datetime.now(UTC).date())
        self.events = trading_day(seed, datetime.fromisoformat(self.day).date(), BLOCKS)
        self.books, self.folder, self.archive = Books(), folder, folder / "archive"
        self.east_broker = stack.enter_context(JavaBroker())
        west_id = "--cluster-id", "ZmFpcmZpbGwtd2VzdC1rYQ"
        self.west_broker = stack.enter_context(JavaBroker(format_arguments=west_id))
        self.east = self._deployment(stack, "east", self.east_broker, "fairfill.")
        self.west = self._deployment(stack, "west", self.west_broker, "fairfill.")
        self.copy = self._deployment(stack, "copy", self.west_broker, "east.fairfill.")

    def _deployment(self, stack, name, broker, prefix):
        (self.folder / name).mkdir()
        deployment = Deployment(broker.bootstrap_servers, prefix, self.folder / name)
        deployment.environment["FAIRFILL_CONFIG"] = "recommended"
        stack.callback(kill_instances, deployment)
        return deployment

    def _mirror(self, name, *changes):
        clusters = self.east_broker.bootstrap_servers, self.west_broker.bootstrap_servers
        return Mirror(*clusters, self.folder / name, *changes)

    def _wait_for_copy(self, mirror, topic):
        count, copy = len(self.east.records(topic)), f"east.{topic}"

        def is_copied():
            mirror.check()
            time.sleep(1)
            return self.copy.has_topic(copy) and len(self.copy.records(copy)) >= count

        wait_for(is_copied, f"the mirror to copy {topic}", PATIENCE_S)

    @contextmanager
    def _kept_bookings(self):
        command = [*FAIRFILL, "tail", "bookings", "--json", "--from-start", "--client", CAREFUL_CLIENT]
        with (self.folder / "kept.jsonl").open("w") as kept, (self.folder / "kept.log").open("w") as log:
            tail = subprocess.Popen(command, env=os.environ | self.east.environment, stdout=kept, stderr=log)
        try:
            yield
        finally:
            tail.kill()
            tail.wait()

    def trade_and_lose_the_cluster(self):
        east, tenth = self.east.create_topics(OLD_PARTITIONS), len(self.events) // 10
        service = east.start().wait_until_ready()
        start_bridge(east)
        abort_a_record(east)
        self.books.follow(east)
        with self._mirror("mirror") as mirror, self._kept_bookings():
            east.send_in_turn(self.events[:tenth])
            self._wait_for_copy(mirror, east.topics.bookings)
            print("Trading on east, with the mirror running")
            traffic = Traffic(east, self.events[tenth:])
            traffic.wait_until_sent(tenth)
            self.archived = tenth + traffic.sent - RATE  # The last second's events may be on their way.
            east.command("archive", self.archive)
            traffic.wait_until_sent(max(4 * tenth, traffic.sent + 2 * RATE))
            # The mirror gets inputs whose bookings it will lack, and then nothing at all.
            service.freeze()
            time.sleep(2)
            mirror.freeze()
            service.resume()
            time.sleep(4)
            assert traffic.is_alive(), "the day ended before the kill"
            self.east_broker.kill()
            self.killed_at = time.monotonic()
            time.sleep(0.5)
            traffic.stop()
            self.sent = tenth + traffic.sent
            self.books.leave()
            kill_instances(east)
        print(f"Killed east after {self.sent:,} of {len(self.events):,} events")

    def fail_over(self):
        """These are the guide's steps from the second on. The first was taken as the cluster died."""
        west, mirrored = self.west, self.folder / "mirror.jsonl"
        names = "orders", "fills", "instructions", "bookings"
        tail = west.command("tail", *names, "--topic-prefix", "east.fairfill.", "--json", "--exit-at-end")
        mirrored.write_text(tail.stdout)

        sources = self.archive, mirrored, self.folder / "kept.jsonl"
        recovered = west.command("recover", *sources, "--partitions", NEW_PARTITIONS, "--yes")
        print(*recovered.stdout.split("\n\n")[:2], sep="\n")
        # Until the producers have sent their events again, this may find that the day is not whole.
        old_topics = "--bookings-topic", self.copy.topics.bookings
        old_topics += "--dead-letter-topic", self.copy.topics.dead_letter
        archived = west.command("archive", self.archive, *old_topics, check=False)
        assert "The archive's digest" in archived.stdout, archived.stderr
        west.start().wait_for_log("booked")
        print(f"From the kill to booking again: {time.monotonic() - self.killed_at:.1f} s")

        # Producers send orders and fills. An operator's close that was lost is given again as the day ends.
        west.send_in_turn(
            [it for it in self.events[self.archived : self.sent] if it["type"] != "instruction"]
        )

        try:
            self.books.catch_up(west)
            raise AssertionError("the subscriber read the new cluster from a position of the old")
        except OutOfStep as refusal:
            code, _ = self._against_the_books()
            print(f"The subscriber stops with {refusal.reason}, and statement --against exits {code}")
        self.books.resync(west)
        assert self._against_the_books()[0] == 0, "the resync has left the books out of step"
        self.books.follow(west)

        self.copied = {name: len(self.copy.records(f"east.{name}")) for name in self._mirrored_topics()}
        self.ends = {it.partition(): it.offset() + 1 for it in self.copy.records(MIRRORED_FIX_OUT)}
        self.known = {it[70] for it in instructions(self.copy, MIRRORED_FIX_OUT)}
        start_bridge(west, "--fix-out-topic", MIRRORED_FIX_OUT)

    def finish_the_day(self):
        west = self.west
        traffic = Traffic(west, self.events[self.sent :])
        traffic.join()
        west.command("close", "--trade-date", self.day, "--entered-by", "night", "--reason", "end", "--yes")
        west.wait_until_caught_up()
        west.wait_until_read([west.topics.bookings], f"{west.group_id}.fix")
        self.books.leave()
        self.books.catch_up(west)
        code, words = self._against_the_books()
        assert code == 0, words

    def _mirrored_topics(self):
        return self.east.topics.orders, self.east.topics.fills, self.east.topics.bookings, FIX_OUT

    def _against_the_books(self):
        ids = "".join(f"{booking.booking_id}\n" for booking in self.books.standing())
        return outcome(self.west, "statement", "--trade-date", self.day, "--against", "-", stdin=ids)

    def _statement(self, *sources, stdin=None):
        done = self.west.command("statement", *sources, "--trade-date", self.day, "--json", stdin=stdin)
        return [json.loads(line) for line in done.stdout.splitlines()]

    def evidence(self):
        """The lost cluster is started again, with no instance, only to show what it had really published."""
        west = self.west
        exit_code, _ = outcome(west, "archive", self.archive)
        manifest = json.loads((self.archive / self.day / "manifest.json").read_text())
        gaps = [*manifest["losses"], *manifest["gaps"]]
        assert exit_code == (2 if gaps else 0), "the archive's exit code does not follow from its gaps"
        complaints = [("archive", block_ref_in(gap), gap) for gap in gaps]
        complaints += self._differences("verify of the archive", self.archive)
        complaints += self._differences("verify of the topics")
        closes = {event["block_ref"]: close_of(event, "last") for event in self.events}
        calm = replayed([*self.events, *closes.values()], "--config", "recommended")
        self.east_broker.start()
        return verdict.Evidence(
            books=self.books.standing(),
            statement=self._statement(),
            calm_statement=self._statement("-", stdin=json_lines(calm)),
            old_bookings=self.east.outputs(self.east.topics.bookings),
            new_bookings=west.outputs(west.topics.bookings),
            new_instructions=[it[70] for it in self._new_instructions()],
            mirrored_bookings=self.copy.outputs(self.copy.topics.bookings),
            complaints=complaints,
            archived_statement=[it for it in manifest["statement"] if it["client"] != CAREFUL_CLIENT],
        )

    def _differences(self, name, *sources):
        done = self.west.command("verify", *sources, "--json", check=False)
        assert done.returncode in (0, 1), done.stderr
        report = json.loads(done.stdout)
        print(
            f"{name}:", ", ".join(f"{count} {status}" for status, count in report["counts"].items() if count)
        )
        return [
            (name, it["block_ref"], each["detail"]) for it in report["blocks"] for each in it["differences"]
        ]

    def _new_instructions(self):
        """These go by offset and not by id, since an id that is sent again is what the audit looks for."""
        records = self.copy.records(MIRRORED_FIX_OUT)
        return [Instruction(it.value()) for it in records if it.offset() >= self.ends.get(it.partition(), 0)]

    def mirror_faults(self):
        for topic, copied in self.copied.items():
            had = len(self.east.records(topic))
            print(f"The mirror lacked {had - copied} of the {had:,} records of {topic}")
            if copied >= had:
                yield f"the drill: the mirror was not behind on {topic}"
        if any(record.value() == ABORTED for record in self.copy.records(self.copy.topics.bookings)):
            yield "the mirror: it has copied a record of an aborted transaction"

    def receiver_faults(self):
        """The FIX receiver may differ only on a block with a booking whose instruction the mirror lacks."""
        old, held = instructions(self.east, FIX_OUT), set()
        for instruction in old + self._new_instructions():
            held.discard(instruction[72])
            if instruction[71] != "2":
                held.add(instruction[70])
        standing = {booking.booking_id for booking in self.books.standing()}
        print(
            f"The FIX receiver holds {len(held - standing)} bookings that do not stand, "
            f"and lacks {len(standing - held)} that do"
        )
        unknown = {it["booking_id"] for it in self.east.outputs(self.east.topics.bookings)} - self.known
        for name in sorted(held ^ standing):
            if block_of(name) not in map(block_of, unknown):
                yield f"the FIX receiver: it differs on {name}, though the mirror had all of that block"

    def refusal_faults(self):
        """Does what the manual forbids: it mirrors the changelog too, and runs the service on the copies."""
        topics = r"east->west.topics = fairfill\\.(changelog|allocations|rerouted)"
        # Otherwise it would find the first mirror's settings in Kafka, and bring the bookings up to date.
        apart = "west.config.storage.topic = careless-settings"
        with self._mirror("careless-mirror", topics, apart) as mirror:
            self._wait_for_copy(mirror, self.east.topics.changelog)
        bookings = len(self.copy.records(self.copy.topics.bookings))
        assert bookings == self.copied[self.east.topics.bookings], "the mirror of the bookings has caught up"
        words = self.copy.start().last_words()
        print(f"On a mirrored changelog the service exits 2: {words}")
        if "recover" not in words:
            yield "the refusal: it does not name recover"


def block_of(booking_id):
    return booking_id.rpartition("-")[0]


def block_ref_in(sentence):
    """A sentence that names no block gives None, which no loss explains."""
    found = re.search(r"\((\d+)\)", sentence)
    return found and found[1]


def instructions(deployment, topic):
    return [Instruction(record.value()) for record in deployment.records(topic)]


def outcome(deployment, *arguments, stdin=None):
    done = deployment.command(*arguments, stdin=stdin, check=False)
    return done.returncode, (done.stdout + done.stderr)[-2000:]


def start_bridge(deployment, *flags):
    parties = "--sender", "DESK", "--target", "BROKER"
    deployment.start(*parties, *flags, instance_id="bridge", words=("fix", "bridge")).wait_until_ready()


def kill_instances(deployment):
    for instance in deployment.instances:
        instance.kill()


def abort_a_record(deployment):
    producer = Producer(
        {"bootstrap.servers": deployment.connection.bootstrap_servers, "transactional.id": "x"}
    )
    producer.init_transactions(60)
    producer.begin_transaction()
    for partition in range(OLD_PARTITIONS):
        producer.produce(deployment.topics.bookings, ABORTED, partition=partition)
    producer.flush(60)
    producer.abort_transaction(60)


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.drill", description=__doc__.partition("\n\n")[2])
    parser.add_argument("--seed", type=int, default=0, help="of the events, not of their timing")
    seed = parser.parse_args().seed
    folder, started = Path(tempfile.mkdtemp(prefix="fairfill-drill-")), time.monotonic()
    logging.basicConfig(filename=folder / "drill.log")
    sys.stdout.reconfigure(line_buffering=True)
    print(f"The logs, the sources and the archive are in {folder}")
    count = 0
    with ExitStack() as stack:
        drill = Drill(stack, folder, seed)
        drill.trade_and_lose_the_cluster()
        drill.fail_over()
        drill.finish_the_day()
        evidence = drill.evidence()
        print(
            f"East published {len(evidence.old_bookings)} bookings and west {len(evidence.new_bookings)}. "
            f"{len(evidence.books)} stand."
        )
        for name, _, complaint in evidence.complaints:
            print(f"{name} says: {complaint}")
        faults = [*verdict.faults(evidence), *drill.mirror_faults(), *drill.receiver_faults()]
        faults += [f"{name}: the check passes spoiled evidence" for name in verdict.blind_checks(evidence)]
        for fault in chain(faults, drill.refusal_faults()):
            print(f"FAULT: {fault}")
            count += 1
    print(f"Faults: {count}, in {(time.monotonic() - started) / 60:.1f} minutes")
    return 1 if count else 0


if __name__ == "__main__":
    raise SystemExit(main())
