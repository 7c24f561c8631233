"""Two instances go from a release to today's code and back, one at a time, under that release's clients."""

import json
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from itertools import count

import pytest
from confluent_kafka import murmur2

from tests.events import KEY
from tests.releases.history import recording, unpack
from tests.service import FAIRFILL, json_lines, wait_for
from tests.simulation.auditor import audit, standing_bookings

QUICK_HANDOVER = ("-X", "heartbeat.interval.ms=300")


class Clients:
    """A release's `send`, and its `tail` on each output topic. They run from the start to the end."""

    def __init__(self, stack, program, deployment, folder):
        self.sent, self._lock, self._folder = [], threading.Lock(), folder
        self._received = {}

        def start(*arguments, **streams):
            environment = os.environ | deployment.environment
            process = subprocess.Popen([*program, *arguments], env=environment, text=True, **streams)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        self._producer = start("send", "-", stdin=subprocess.PIPE)
        for name in ("allocations", "bookings", "dead-letter"):
            file = stack.enter_context((folder / name).open("w"))
            # An error about a record that it cannot read lands among the JSON, and fails the test.
            start("tail", name, "--json", "--from-start", stdout=file, stderr=file)

    def send(self, events):
        with self._lock:
            self._producer.stdin.write(json_lines(events))
            self._producer.stdin.flush()
            self.sent += events

    def finish(self):
        self._producer.stdin.close()
        assert self._producer.wait(60) == 0

    def received(self, name):
        """The last line may be half written."""
        known = self._received.setdefault(name, [])
        known += map(json.loads, (self._folder / name).read_text().split("\n")[len(known) : -1])
        return known

    def wait_for_revisions(self, expected, clients=None):
        def arrived():
            return sum(clients is None or it["client"] in clients for it in self.received("allocations"))

        wait_for(lambda: arrived() >= expected, f"{expected} revisions")


def client_in(partition, turn):
    names = (f"client-{turn}-{number}" for number in count())
    return next(name for name in names if murmur2(f"{KEY['product']}|{name}".encode(), 2) == partition)


def for_clients(steps, clients):
    """The story's events again for each client, on a day that is not yet forgotten."""
    events = [event for step in steps for event in step["events"] if event["block_ref"] != "forgotten"]
    return [
        event | {"client": client, "trade_date": KEY["trade_date"]} for event in events for client in clients
    ]


@contextmanager
def traffic(clients, steps):
    enough = threading.Event()

    def send():
        for number in count():
            for event in for_clients(steps, [f"passing-{number}"]):
                clients.send([event])
                if enough.wait(0.05):
                    return

    with ThreadPoolExecutor() as pool:
        sending = pool.submit(send)
        try:
            yield
        finally:
            enough.set()
        sending.result()


def wait_until_shared(instances):
    for instance in instances:
        instance.wait_until(
            lambda it=instance: (
                it.get("/readyz")[0] == 200 and it.metric("fairfill_assigned_partitions") == 1
            ),
            "its share of the partitions",
        )


@pytest.mark.parametrize("version", ["0.1.0"])
def test_an_upgrade_and_a_rollback_under_traffic_lose_double_and_move_nothing(version, deployment, tmp_path):
    launcher = ("env", *(f"{name}={value}" for name, value in unpack(version, tmp_path).items()))
    where = subprocess.check_output([*launcher, sys.executable, "-c", "import fairfill; print(fairfill)"])
    assert os.fsencode(tmp_path) in where, "the release's own source must be what runs"
    old, new = (*launcher, *FAIRFILL), FAIRFILL
    story = json.loads(recording(version, "stories/day.json").read_text())
    later = [story["later"][name] for name in ("versions", "corrections", "awaited")]

    with ExitStack() as stack:
        clients = Clients(stack, old, deployment, tmp_path)
        running = {name: deployment.start(*QUICK_HANDOVER, instance_id=name, program=old) for name in "ab"}
        wait_until_shared(running.values())
        with traffic(clients, story["steps"]):
            for turn, (name, program) in enumerate([("a", new), ("b", new), ("a", old), ("b", old)]):
                # These blocks are stored before the change, then restated, corrected and finished.
                cohort = [client_in(partition, turn) for partition in (0, 1)]
                clients.send(before := for_clients(story["steps"], cohort))
                clients.wait_for_revisions(len(before), cohort)
                running[name].stop()
                running[name] = deployment.start(*QUICK_HANDOVER, instance_id=name, program=program)
                wait_until_shared(running.values())
                expected = len(before)
                for step in later:
                    clients.send(events := for_clients([step], cohort))
                    clients.wait_for_revisions(expected := expected + len(events), cohort)
        clients.finish()
        clients.wait_for_revisions(len(clients.sent))
        assert all(instance.logs("booked") for instance in deployment.instances), "each must have had work"
        for instance in running.values():
            instance.stop()
        for name in ("allocations", "bookings", "dead-letter"):
            committed = len(deployment.records(getattr(deployment.topics, name.replace("-", "_"))))
            wait_for(lambda name=name, n=committed: len(clients.received(name)) == n, f"all of the {name}")
        outputs = clients.received("allocations") + clients.received("bookings")

    assert clients.received("dead-letter") == []
    assert audit(clients.sent, outputs) == []
    restated = {it["event_id"][1:] for it in outputs if it.get("trigger", {}).get("version") == 9}
    assert restated
    assert [it for it in outputs if it["type"] == "booking" and it["booking_id"][1:] in restated] == []
    replayed = subprocess.check_output(
        [*old, "replay", "-", "--json"], input=json_lines(clients.sent), text=True
    )
    assert standing_bookings(outputs) == standing_bookings(list(map(json.loads, replayed.splitlines())))
