"""Upgrades on real Kafka, from the real code of earlier releases.

Only the last release may run beside today's code, or come back after it. From an earlier one, every instance
is stopped first.
"""

import json
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from itertools import count, zip_longest

from confluent_kafka import murmur2

from tests.events import KEY, fill, order
from tests.releases.history import LAST, ROOT, read, recording, unpack
from tests.releases.stories import CHARGED_TAPE, CLOSE, THREE, USD, bust, charged, correct
from tests.releases.subscriber import Subscriber
from tests.service import FAIRFILL, json_lines, wait_for
from tests.simulation.auditor import audit, standing_bookings

QUICK_HANDOVER = ("-X", "heartbeat.interval.ms=300")
RECOMMENDED = "src/fairfill/recommended.toml"

# A block goes through one phase between two changes of an instance, so each is taken up from the changelog.
PHASES = [
    [order(THREE, **USD), *CHARGED_TAPE],
    [order(THREE, version=2, **USD), charged(correct("c1", "x2", 5, "10.07"), "0.6"), bust("b1", "x3")],
    [correct("c2", "x1", 7, "10.02"), fill("x4", 3, "10.2"), CLOSE],
    [order(THREE, version=3, **USD), correct("c3", "x4", 3, "10.25")],
]
# The bust leaves the booking held, and the close releases it. Neither order version books anything.
ACTIONS = ["NEW", *["REPLACE"] * 5]


class Clients:
    """A release's `send`, and its `tail` on each output topic. They run from the start to the end."""

    def __init__(self, stack, program, deployment, folder):
        self.sent, self._lock, self._folder = [], threading.Lock(), folder
        self._deployment, self._received = deployment, {}

        def start(*arguments, **streams):
            environment = os.environ | deployment.environment
            process = subprocess.Popen([*program, *arguments], env=environment, text=True, **streams)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        self._producer = start("send", "-", stdin=subprocess.PIPE)
        for name in ("allocations", "bookings"):
            file = stack.enter_context((folder / name).open("w"))
            # An error about a record that it cannot read lands among the JSON, and fails the test.
            start("tail", name, "--json", "--from-start", stdout=file, stderr=file)

    def send(self, events):
        with self._lock:
            self._producer.stdin.write(json_lines(events))
            self._producer.stdin.flush()
            self.sent += events

    def work_off(self, events):
        """Returns once every event of these clients has had its revision."""
        self.send(events)
        clients = {event["client"] for event in events}
        expected = sum(event["client"] in clients for event in self.sent)
        wait_for(
            lambda: sum(it["client"] in clients for it in self.received("allocations")) >= expected,
            f"{expected} revisions",
        )

    def received(self, name):
        """The last line may be half written."""
        known = self._received.setdefault(name, [])
        known += map(json.loads, (self._folder / name).read_text().split("\n")[len(known) : -1])
        return known

    def all_of(self, name):
        """Once the instances are stopped."""
        committed = len(self._deployment.records(getattr(self._deployment.topics, name)))
        wait_for(lambda: len(self.received(name)) == committed, f"all of the {name}")
        return self.received(name)


def program_of(version, folder):
    launcher = ("env", *(f"{name}={value}" for name, value in unpack(version, folder).items()))
    where = subprocess.check_output([*launcher, sys.executable, "-c", "import fairfill; print(fairfill)"])
    assert os.fsencode(folder) in where, "the release's own source must be what runs"
    return (*launcher, *FAIRFILL)


def replayed_by(program, events, *flags):
    command = [*program, "replay", "-", "--json", *flags]
    lines = subprocess.check_output(command, input=json_lines(events), text=True).splitlines()
    return [json.loads(line) for line in lines]


def client_in(partition, title):
    names = (f"{title}-{number}" for number in count())
    return next(name for name in names if murmur2(f"{KEY['product']}|{name}".encode(), 2) == partition)


def in_both_partitions(events, title):
    return [event | {"client": client_in(partition, title)} for event in events for partition in (0, 1)]


def play_phases(clients, stage):
    """Starts new blocks, and takes each earlier one through its next phase.

    Orders and fills travel on different topics, and least-change depends on which comes first. So a block's
    event is sent only once the one before has been taken.
    """
    scripts = [
        [in_both_partitions([event], f"cohort-{stage - age}") for event in phase]
        for age, phase in enumerate(PHASES[: stage + 1])
    ]
    for wave in zip_longest(*scripts, fillvalue=[]):
        clients.work_off([event for events in wave for event in events])


@contextmanager
def traffic(clients):
    """Fills keep coming for a block in each partition, which is closed at the end."""
    enough = threading.Event()

    def send():
        for number in count():
            tick = charged(fill(f"t{number}", 1 + number % 3, f"10.0{number % 4}"), "0.1")
            clients.send(in_both_partitions([tick], "busy"))
            if enough.wait(0.2):
                return

    clients.work_off(in_both_partitions([order({"a": 90_000, "b": 60_000}, **USD)], "busy"))
    with ThreadPoolExecutor() as pool:
        sending = pool.submit(send)
        try:
            yield
        finally:
            enough.set()
        sending.result()
    for last in fill("last", 1, 10), CLOSE:
        clients.work_off(in_both_partitions([last], "busy"))


def wait_until_shared(instances):
    for instance in instances:
        instance.wait_until(
            lambda it=instance: (
                it.get("/readyz")[0] == 200 and it.metric("fairfill_assigned_partitions") == 1
            ),
            "its share of the partitions",
        )


def by_client(outputs, kind):
    """`replay` has no clock, so the time of booking is left out."""
    found = {}
    for output in outputs:
        if output["type"] == kind:
            found.setdefault(output["client"], []).append(output | {"booked_at": None})
    return found


def assert_as_the_release_alone_makes(outputs, expected):
    """Every output is there once, in its order, and with the same totals.

    Engine 3 amends a lottery otherwise, so the lots may differ in a block that it has had a part in.
    """
    redrawn = {each["client"] for each in outputs if each["engine_version"] == "3"}
    # The release booked these first, so they keep its rules through the upgrade.
    assert not [client for client in redrawn if client.startswith("cohort-0")]
    for kind in ("allocation", "booking"):
        made, due = by_client(outputs, kind), by_client(expected, kind)
        assert made.keys() == due.keys()
        for client in made.keys() - redrawn:
            assert made[client] == due[client]
        for client in redrawn:
            assert list(map(totals_of, made[client])) == list(map(totals_of, due[client]))


def totals_of(output):
    names = (
        "revision",
        "status",
        "executed_quantity",
        "action",
        "booking_id",
        "replaces",
        "quantity",
        "gross",
    )
    return [output.get(name) for name in names]


def test_an_upgrade_and_a_rollback_under_traffic_lose_double_and_move_nothing(deployment, tmp_path):
    release = program_of(LAST, tmp_path)
    old, new = (release, tmp_path / RECOMMENDED), (FAIRFILL, ROOT / RECOMMENDED)

    def start(name, program, settings):
        return deployment.start("--config", settings, *QUICK_HANDOVER, instance_id=name, program=program)

    with ExitStack() as stack:
        clients = Clients(stack, release, deployment, tmp_path)
        running = {name: start(name, *old) for name in "ab"}
        wait_until_shared(running.values())
        with traffic(clients):
            play_phases(clients, 0)
            for stage, (name, code) in enumerate([("a", new), ("b", new), ("a", old), ("b", old)], 1):
                running[name].stop()
                running[name] = start(name, *code)
                wait_until_shared(running.values())
                play_phases(clients, stage)
        assert all(instance.logs("booked") for instance in deployment.instances), "each must have had work"
        for instance in running.values():
            instance.stop()
        outputs = clients.all_of("allocations") + clients.all_of("bookings")

    assert deployment.records(deployment.topics.dead_letter) == []
    expected = replayed_by(release, clients.sent, "--config", tmp_path / RECOMMENDED)
    assert_as_the_release_alone_makes(outputs, expected)
    for cohort in ("cohort-0", "cohort-1"):
        bookings = by_client(outputs, "booking")[client_in(0, cohort)]
        assert [booking["action"] for booking in bookings] == ACTIONS
        assert bookings[-1]["instruction_ids"] == [CLOSE["instruction_id"]]
        assert (bookings[-1]["gross"], bookings[-1]["currency"]) == ("151.24", "USD")

    subscriber = Subscriber(LAST, earlier_too=False)
    for kind, topic, field in (
        ("allocation", deployment.topics.allocations, "event_id"),
        ("booking", deployment.topics.bookings, "booking_id"),
    ):
        ids = [subscriber.read(record.value())[field] for record in deployment.records(topic)]
        assert sorted(ids) == sorted(output[field] for output in expected if output["type"] == kind)


def on_today(steps):
    """The story's events in both partitions, on a day that is not yet forgotten."""
    events = [event for step in steps for event in step["events"] if event["block_ref"] != "forgotten"]
    return in_both_partitions([event | {"trade_date": KEY["trade_date"]} for event in events], "client")


def test_the_first_release_s_state_is_taken_over_once_every_instance_has_been_stopped(deployment, tmp_path):
    release = program_of("0.1.0", tmp_path)
    story = read(recording("0.1.0", "stories/day.json"))

    with ExitStack() as stack:
        clients = Clients(stack, release, deployment, tmp_path)
        old = deployment.start(program=release).wait_until_ready()
        clients.work_off(on_today(story["steps"]))
        old.stop()
        new = deployment.start().wait_until_ready()
        for name in ("versions", "corrections", "awaited"):
            clients.work_off(on_today([story["later"][name]]))
        new.stop()
        outputs = clients.all_of("allocations") + clients.all_of("bookings")

    assert [instance.logs("booked") != [] for instance in (old, new)] == [True, True]
    assert deployment.records(deployment.topics.dead_letter) == []
    assert audit(clients.sent, outputs) == []
    restated = {it["event_id"][1:] for it in outputs if it.get("trigger", {}).get("version") == 9}
    assert restated
    assert [it for it in outputs if it["type"] == "booking" and it["booking_id"][1:] in restated] == []
    assert standing_bookings(outputs) == standing_bookings(replayed_by(release, clients.sent))
