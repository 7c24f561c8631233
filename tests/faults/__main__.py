"""The soak: python -m tests.faults [--events 1000000] [--faults 300] [--seed 0]

Two instances and two FIX bridges work on three brokers while all are struck at random, at the same time. They
run with the recommended settings, money and a cut-off, and some blocks are sent again once they are booked.
The run is cut into days, each on topics of its own, so that restores stay short and one day is audited while
the next is traded.
"""

import argparse
import logging
import multiprocessing
import random
import tempfile
import threading
import time
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path

from tests.faults import brokers
from tests.faults.desk import Desk
from tests.faults.desk_verdict import day_faults
from tests.faults.trial import sabotaged, wait_for_work
from tests.service import Deployment
from tools.broker import JavaCluster

NAMES = ("a", "b", "bridge-a", "bridge-b")
BRIDGE_MOMENTS = ("after-state", "after-offsets", "after-commit")
SERVICE_MOMENTS = ("after-outputs", *BRIDGE_MOMENTS)
ODDS = {"SIGKILL": 10, "SIGKILL inside a commit": 4, "SIGTERM": 3, "freeze": 3}
BROKER_FAULTS = ("restart", "kill", "freeze")
ALL_BROKERS = "all"
KINDS = ("lost", "doubled", "wrong", "exit", "false alarm", "stuck")
DAY_EVENTS = 100_000


class Soak:
    def __init__(self, cluster, logs, seed, rate):
        self.struck, self.counts, self.faults = Counter(), Counter(), []
        self._cluster, self._logs, self._seed, self._rate = cluster, logs, seed, rate
        self._rng, self._broker_rng = random.Random(seed), random.Random(f"brokers {seed}")
        self._deck = []
        # A process that finds no broker at its start exits, so none is started while all of them are down.
        self._starting = threading.Lock()

    def trade(self, day, events):
        """Returns the evidence for the day's audit. Every fifth day is conflated."""
        folder, flags = self._logs / f"day-{day}", ("--conflate",) if day % 5 == 0 else ()
        folder.mkdir()
        with (
            redirect_stdout(StringIO()),
            Deployment(self._cluster.bootstrap_servers, f"day-{day}.", folder) as deployment,
            Desk(deployment.create_topics(4), self._seed * 1000 + day, self._rate, events, flags) as desk,
            ThreadPoolExecutor() as pool,
        ):
            instances = {name: desk.start(name) for name in NAMES}
            closed = threading.Event()
            striking = pool.submit(self._strike_brokers, deployment.admin, instances, closed)
            try:
                while desk.sending and not striking.done():
                    self._strike_instance(desk, instances)
            finally:
                closed.set()
                striking.result()
                self.counts += Counter({"events": len(desk.events), "of them sent again": desk.repeats})
            self._replace_exited(desk, instances)
            evidence = desk.close(instances)
            for instance in deployment.instances:
                alarms = (line for line in instance.logs() if "may have been deleted" in line["message"])
                self.faults += [f"false alarm: {instance.log_path}: {line}" for line in alarms]
            topics = [*deployment.topics, desk.fix_in, desk.fix_out]
            deployment.admin.delete_topics(topics, request_timeout=30)[desk.fix_in].result()
        return evidence

    def _replace_exited(self, desk, instances):
        with self._starting:
            for name, instance in instances.items():
                if instance.process.poll() is not None:
                    self.faults.append(f"exit: {instance.log_path}: {instance.log_path.read_text()[-300:]}")
                    instances[name] = desk.start(name)

    def _strike_instance(self, desk, instances):
        rng = self._rng
        [fault], name = rng.choices(list(ODDS), ODDS.values()), rng.choice(NAMES)
        victim = instances[name]
        try:
            wait_for_work(victim, commits=1, unless=lambda: not desk.sending)
        except (AssertionError, OSError):
            if victim.process.poll() is None:
                raise
        time.sleep(rng.random())
        self._replace_exited(desk, instances)
        with self._starting:
            if desk.sending and instances[name] is victim:
                fault = self._strike(desk, instances, name, fault)
                self.struck[f"{'bridge' if name.startswith('bridge') else 'instance'} {fault}"] += 1

    def _strike(self, desk, instances, name, fault):
        """Returns the fault that was really dealt."""
        victim = instances[name]
        if fault == "freeze":
            victim.freeze()
            time.sleep(self._rng.uniform(2, 8))
            victim.resume()
            return fault
        if fault == "SIGTERM":
            victim.stop()
        else:
            victim.kill()
        if fault == "SIGKILL inside a commit":
            moment = self._rng.choice(BRIDGE_MOMENTS if name.startswith("bridge") else SERVICE_MOMENTS)
            doomed = desk.start(name, program=sabotaged("kill", moment))
            doomed.wait_until(
                lambda: doomed.logs("sabotage") or not desk.sending, "its commit", timeout_s=180
            )
            fault = fault if doomed.logs("sabotage") else "SIGKILL"
            doomed.kill()
        instances[name] = desk.start(name)
        return fault

    def _strike_brokers(self, admin, instances, closed):
        """Deals from a deck, so that every broker meets every fault. Its top card stops them all."""
        rng = self._broker_rng
        while not closed.wait(rng.uniform(10, 25)):
            if not self._deck:
                self._deck = [(fault, node) for fault in BROKER_FAULTS for node in self._cluster.nodes]
                self._deck.append(ALL_BROKERS)
                rng.shuffle(self._deck)
                self._deck.append(ALL_BROKERS)
            card, down_s = self._deck.pop(), rng.uniform(0, 3)
            if card == ALL_BROKERS:
                self._restart_all(admin, instances, down_s)
            else:
                fault, node = card
                brokers.strike(self._cluster, admin, fault, node, down_s)
                self.struck[f"broker {fault}"] += 1
            if not closed.wait(rng.uniform(0, 5)):
                self.struck["leader election"] += brokers.elect_preferred_leaders(admin) > 0

    def _restart_all(self, admin, instances, down_s):
        with self._starting:
            for instance in instances.values():
                instance.wait_for_log("started")
            self.counts["brokers that hung in a stop"] += brokers.restart_all(self._cluster, admin, down_s)
        self.struck["restart of every broker"] += 1

    def add_audit(self, audit):
        faults, counts = audit.result()
        self.faults += faults
        self.counts += counts

    def report(self):
        kinds = Counter(fault.partition(":")[0] for fault in self.faults)
        print("; ".join(f"{name} {count:,}" for name, count in self.counts.items()))
        print(
            f"faults {self.struck.total()}:",
            "; ".join(f"{name} {n}" for name, n in sorted(self.struck.items())),
        )
        print("; ".join(f"{kind} {kinds[kind]}" for kind in KINDS), flush=True)


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.faults", description=__doc__.partition("\n\n")[2])
    parser.add_argument("--events", type=int, default=1_000_000, help="at least so many")
    parser.add_argument("--faults", type=int, default=300, help="at least so many")
    parser.add_argument("--rate", type=int, default=600, help="events a second")
    parser.add_argument(
        "--seed", type=int, default=0, help="of the events and the faults, not of their timing"
    )
    given = parser.parse_args()
    logs, started = Path(tempfile.mkdtemp(prefix="fairfill-faults-")), time.monotonic()
    logging.basicConfig(filename=logs / "soak.log")
    print(f"The logs are in {logs}", flush=True)
    with JavaCluster() as cluster, ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as auditor:
        soak, audits, day = Soak(cluster, logs, given.seed, given.rate), [], 0
        try:
            while soak.counts["events"] < given.events or soak.struck.total() < given.faults:
                day += 1
                audits.append(auditor.submit(day_faults, soak.trade(day, min(DAY_EVENTS, given.events))))
                while audits and audits[0].done():
                    soak.add_audit(audits.pop(0))
                print(f"\nAfter day {day}, at {(time.monotonic() - started) / 60:.1f} minutes:")
                soak.report()
        except (Exception, KeyboardInterrupt):
            soak.faults.append(f"stuck: on day {day}: {traceback.format_exc()}")
            for node, broker in cluster.nodes.items():
                (logs / f"broker-{node}.log").write_text(broker.log())
        try:
            for audit in audits:
                soak.add_audit(audit)
        finally:
            print(
                *soak.faults[:20], f"\nIn all, in {(time.monotonic() - started) / 60:.1f} minutes:", sep="\n"
            )
            soak.report()
    return 1 if soak.faults else 0


if __name__ == "__main__":
    raise SystemExit(main())
