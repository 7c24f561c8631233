"""The soak: python -m tests.faults [--events 1000000] [--faults 300] [--seed 0]

Two instances work on three brokers while both are struck at random, at the same time. The run is cut into
days, each on topics of its own, so that restores stay short and one day is audited while the next is traded.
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
from tests.faults.trial import Trial, sabotaged, wait_for_work
from tests.faults.verdict import sampled_faults
from tests.service import Deployment
from tools.broker import JavaCluster

MOMENTS = ("after-outputs", "after-state", "after-offsets", "after-commit")
ODDS = {"SIGKILL": 10, "SIGKILL inside a commit": 4, "SIGTERM": 3, "freeze": 3}
BROKER_FAULTS = ("restart", "kill", "freeze")
KINDS = ("lost", "doubled", "wrong", "exit", "false alarm", "stuck")
DAY_EVENTS = 100_000


class Soak:
    def __init__(self, cluster, logs, seed, rate):
        self.struck, self.counts, self.faults = Counter(), Counter(), []
        self._cluster, self._logs, self._seed, self._rate = cluster, logs, seed, rate
        self._rng, self._broker_rng = random.Random(seed), random.Random(f"brokers {seed}")
        self._deck = []

    def trade(self, day, events):
        """Returns the arguments of the day's audit. Every fifth day is conflated."""
        folder, flags = self._logs / f"day-{day}", ("--conflate",) * (day % 5 == 0)
        folder.mkdir()
        with (
            redirect_stdout(StringIO()),
            Deployment(self._cluster.bootstrap_servers, f"day-{day}.", folder) as deployment,
            Trial(
                deployment.create_topics(partitions=4), self._seed * 1000 + day, self._rate, events, clients=3
            ) as trial,
            ThreadPoolExecutor() as pool,
        ):
            instances = {name: trial.start(name, *flags) for name in "ab"}
            closed = threading.Event()
            striking = pool.submit(self._strike_brokers, deployment.admin, closed)
            try:
                while trial.sending and not striking.done():
                    self._strike_instance(trial, instances, flags)
            finally:
                closed.set()
                striking.result()
                self.counts["events"] += len(trial.events)
            values = trial.finish()
            for instance in deployment.instances:
                alarms = (line for line in instance.logs() if "may have been deleted" in line["message"])
                self.faults += [f"false alarm: {instance.log_path}: {line}" for line in alarms]
            deployment.admin.delete_topics(list(deployment.topics), request_timeout=30)[
                deployment.topics.fills
            ].result()
        return trial.events, values, bool(flags)

    def _strike_instance(self, trial, instances, flags):
        rng = self._rng
        [fault], name = rng.choices(list(ODDS), ODDS.values()), rng.choice("ab")
        victim = instances[name]
        try:
            wait_for_work(victim, commits=1, unless=lambda: not trial.sending)
        except AssertionError:
            if victim.process.poll() is None:
                raise
            self.faults.append(f"exit: {victim.log_path}: {victim.log_path.read_text()[-300:]}")
            instances[name] = trial.start(name, *flags)
            return
        time.sleep(rng.random())
        if not trial.sending:
            return
        if fault == "freeze":
            victim.freeze()
            time.sleep(rng.uniform(2, 8))
            victim.resume()
        elif fault == "SIGKILL":
            victim.kill()
        else:
            victim.stop()
        if fault == "SIGKILL inside a commit":
            doomed = trial.start(name, *flags, program=sabotaged("kill", rng.choice(MOMENTS)))
            doomed.wait_until(
                lambda: doomed.logs("sabotage") or not trial.sending, "its commit", timeout_s=180
            )
            fault = fault if doomed.logs("sabotage") else "SIGKILL"
            doomed.kill()
        if fault != "freeze":
            instances[name] = trial.start(name, *flags)
        self.struck[f"instance {fault}"] += 1

    def _strike_brokers(self, admin, closed):
        """Deals from a deck, so that every broker meets every fault."""
        rng = self._broker_rng
        while not closed.wait(rng.uniform(10, 25)):
            if not self._deck:
                self._deck = [(fault, node) for fault in BROKER_FAULTS for node in self._cluster.nodes]
                rng.shuffle(self._deck)
            fault, node = self._deck.pop()
            brokers.strike(self._cluster, admin, fault, node, down_s=rng.uniform(0, 3))
            self.struck[f"broker {fault}"] += 1
            if not closed.wait(rng.uniform(0, 5)):
                self.struck["leader election"] += brokers.elect_preferred_leaders(admin) > 0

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
                audits.append(auditor.submit(sampled_faults, *soak.trade(day, min(DAY_EVENTS, given.events))))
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
