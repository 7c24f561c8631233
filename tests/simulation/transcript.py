"""Writes down all that one partition publishes and stores on a seeded day that draws every feature at once.

It runs under the last release as well as under this code, so that the two can be compared byte for byte:
`python -m tests.simulation.transcript FIRST_SEED END_SEED` prints a line for each seed.
"""

import hashlib
import json
import random
import sys
from unittest.mock import patch

from fairfill.consumer.blocks import splitting
from fairfill.engine.solver import solve
from fairfill.engine.task import Settings
from fairfill.schemas.avro.wire import Wire
from fairfill.schemas.json_codec import read_input
from tests.simulation.desk_days import DAY, desk_day
from tests.simulation.histories import history

try:
    from fairfill.consumer.changelog.store import BlockStore
    from fairfill.consumer.pipeline import Pipeline, Policy
except ImportError:  # Release 0.2.0 has them here.
    from fairfill.consumer.blocks.ledger import Ledger as BlockStore
    from fairfill.consumer.blocks.pipeline import Pipeline, Policy

BLOCKS = 6
START_S = 1_767_625_200
DEFAULTS = {
    "rebook": ("fresh", "least-change", "least-change"),
    "sharing": ("whole-block", "as-traded"),
    "quantity_rule": ("largest-remainder", "lottery"),
    "method": ("best-fit", "price", "average-price"),
    "error_account": (None, "errors", "fund-a"),
    "rebook_tolerance_bps": (0, 10**12),
}
# An order or a fill may state these half way through its block's life.
ORDER_TWISTS = (
    {"rebook": "fresh"},
    {"rebook": "least-change"},
    {"sharing": "as-traded"},
    {"tags": {"desk": "east"}},
    {"broker": "north-bank"},
    {"currency": "USD"},
)
FILL_TWISTS = ({"currency": "USD"}, {"currency": "JPY"})


class InjectedBug(Exception):
    pass


def events_of(seed):
    rng = random.Random(f"twists {seed}")
    events = desk_day(seed, BLOCKS) if rng.random() < 0.6 else history(seed, BLOCKS, DAY, conflicts=True)
    rate = rng.choice((0, 0.1, 0.3))
    for event in events:
        if event["type"] == "order" and rng.random() < rate:
            event |= rng.choice(ORDER_TWISTS)
        elif event.get("kind") == "CORRECT" and rng.random() < rate:
            event |= rng.choice(FILL_TWISTS)
    return events


class Partition:
    """Each restart may bring other defaults, another `--output-schema` and another engine."""

    def __init__(self, seed):
        self.rng = random.Random(f"partition {seed}")
        self.lines, self._log, self._wire = [], [], Wire()
        self._now_s, self._has_bug = START_S, False
        self._upgrade()
        self._restart()

    def play(self, events):
        rng = self.rng
        restart_rate, bug_rate = rng.choice((0, 0.1, 0.5)), rng.choice((0, 0, 0.1))
        while events:
            size = rng.choice((1, 1, 3, 8))
            batch, events = events[:size], events[size:]
            self._now_s += rng.choice((0, 3))
            self._has_bug = rng.random() < bug_rate
            for event in batch:
                self._write(b"", "outcome", self._pipeline.handle(read_input(event), "origin"))
            self._pipeline.flush()
            entries = self._store.take_entries()
            self._log += entries
            for key, value in entries:
                self._write(key.partition(b"\t")[0], "stored", (key, value))
            if rng.random() < restart_rate:
                if rng.random() < 0.3:
                    self._upgrade()
                self._restart()

    def solve(self, task):
        if self._has_bug:
            raise InjectedBug
        if not self._is_other_engine:
            return solve(task)
        other = solve(task._replace(settings=task.settings._replace(method="high-to-low")))
        return other._replace(method=task.settings.method, settings=task.settings)

    def publish(self, revision, seconds):
        allocation, booking = revision.allocation, revision.booking
        outputs = [self._wire.encode(it, latest=self._policy.latest) for it in (allocation, booking) if it]
        engine = max(allocation.split.engine_version, booking.engine_version if booking else "")
        changes = revision.changes and tuple(revision.changes)
        self._write(allocation.key.canonical(), f"engine {engine}", (outputs, revision.solved, changes))

    def refuse(self, origin, refusal, key=None):
        self._write(b"", "outcome", (refusal.reason, refusal.detail))

    def report_bug(self, key, fault):
        if not isinstance(fault, InjectedBug):
            raise fault

    def _write(self, block, kind, content):
        self.lines.append([block.decode(), kind, hashlib.sha256(repr(content).encode()).hexdigest()[:16]])

    def _upgrade(self):
        rng = self.rng
        chosen = {name: rng.choice(values) for name, values in DEFAULTS.items()}
        defaults = Settings(**chosen) if rng.random() < 0.7 else Settings()
        self._policy = Policy(defaults, conflate=rng.random() < 0.3, latest=rng.random() < 0.3)
        self._is_other_engine = rng.random() < 0.2

    def _restart(self):
        self._store = BlockStore()
        for entry in self._log:
            self._store.load(*entry)
        self._store.pack_loaded()
        self._pipeline = Pipeline(self._store, self._policy, self, lambda: self._now_s)


def transcript(seed):
    partition = Partition(seed)
    with patch.object(splitting, "solve", partition.solve):
        partition.play(events_of(seed))
    return partition.lines


if __name__ == "__main__":
    for number in range(*map(int, sys.argv[1:])):
        print(json.dumps(transcript(number)))
