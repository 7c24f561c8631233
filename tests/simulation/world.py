"""One partition's life with no broker. A seed decides the events, the settings and every fault."""

import json
import random
from collections import Counter
from datetime import UTC, date, datetime, timedelta
from typing import NamedTuple
from unittest.mock import patch

from fairfill.consumer.blocks import splitting
from fairfill.consumer.changelog import records
from fairfill.consumer.changelog.records import ChangelogError
from fairfill.consumer.changelog.store import BlockStore
from fairfill.consumer.pipeline import DAY_S, Pipeline, Policy
from fairfill.engine.solver import solve
from fairfill.engine.task import METHODS, QUANTITY_RULES, STARTS, Method, Settings
from fairfill.schemas import json_codec
from fairfill.schemas.events import DeadLetter, Source
from fairfill.schemas.parts import PART_BYTES, in_parts
from tests.simulation.auditor import audit, joined, standing_bookings
from tests.simulation.facts import block_of
from tests.simulation.histories import history
from tests.simulation.log import Log, Reader, contents
from tests.simulation.retention import Swept, Taken, remembered

_FIRST_DAY = date(2026, 1, 5)
_RETENTION_S = 7 * DAY_S


class Scenario(NamedTuple):
    conflate: bool
    conflicts: bool
    error_account: str | None
    upgrades: bool  # a restart may bring other defaults and another engine
    bugs: bool
    forgetting: bool
    crash_rate: float  # at 1, every event is a transaction, and a restart follows it
    part_bytes: int  # small, so that small blocks come in parts


class Result(NamedTuple):
    scenario: Scenario
    faults: list
    counts: Counter
    outputs: list


class InjectedBug(Exception):
    pass


class Collector:
    """A sink that keeps outputs in their JSON form. An origin is an offset."""

    def __init__(self, part_bytes=PART_BYTES):
        self.outputs, self.bugs = [], []
        self._part_bytes = part_bytes

    def publish(self, revision, seconds):
        self._keep(revision.allocation, revision.booking)

    def refuse(self, origin, refusal, key=None):
        self._keep(DeadLetter(refusal.reason, refusal.detail, Source("inputs", 0, origin, None, None)))

    def report_bug(self, key, fault):
        self.bugs.append(fault)

    def _keep(self, *outputs):
        parts = [part for output in outputs if output for part in in_parts(output, self._part_bytes)]
        self.outputs += [json.loads(json_codec.encode(part)) for part in parts]


def undisturbed(events, defaults=Settings(), part_bytes=PART_BYTES):  # noqa: B008
    """The outputs of a run with no fault."""
    sink = Collector(part_bytes)
    pipeline = Pipeline(BlockStore(), Policy(defaults), sink, lambda: 0)
    for offset, event in enumerate(events):
        pipeline.handle(json_codec.read_input(event), offset)
    return sink.outputs


def endings(outputs):
    """What must not depend on the order of the facts: each block's last allocation, and its booking."""
    differing = dict.fromkeys(("event_id", "revision", "trigger"))
    allocations = (output for output in joined(outputs)[0] if output["type"] == "allocation")
    return {block_of(each): each | differing for each in allocations}, standing_bookings(outputs)


def simulate(seed):
    rng = random.Random(f"world {seed}")
    scenario = Scenario(
        conflate=rng.random() < 0.4,
        conflicts=rng.random() < 0.4,
        error_account=rng.choice((None, None, "errors", "fund-a")),
        upgrades=rng.random() < 0.5,
        bugs=rng.random() < 0.25,
        forgetting=rng.random() < 0.5,
        crash_rate=rng.choice((0.05, 0.3, 1, 1)),
        part_bytes=rng.choice((PART_BYTES, 300)),
    )
    world = _World(rng, scenario)
    with (
        patch.object(splitting, "solve", world.solve),
        patch.object(records, "PART_BYTES", scenario.part_bytes),
    ):
        world.run()
    faults = world.faults + world.audit()
    world.counts.update(
        output.get("action") or output.get("reason") or "allocations" for output in world.outputs
    )
    return Result(scenario, faults, world.counts, world.outputs)


class _World:
    def __init__(self, rng, scenario):
        self.rng, self.scenario = rng, scenario
        self.faults, self.counts = [], Counter()
        self.inputs = self._days()
        self.now_s = datetime(*_FIRST_DAY.timetuple()[:3], 15, tzinfo=UTC).timestamp()
        self.defaults = Settings(error_account=scenario.error_account)
        self.error_accounts = {scenario.error_account}
        self.engine = None  # or the method that another engine would split by
        self.buggy = set()
        # What Kafka holds.
        self.log, self.position, self.outputs, self.journal = Log(), 0, [], []
        self.committed = contents(BlockStore())
        self.standby = Reader()
        self._start(Reader())

    def _days(self):
        """Some of each day's events come late, or come again, when its blocks may have been forgotten."""
        rng, events, late = self.rng, [], []
        for number in range(3 if self.scenario.forgetting else 1):
            day = _FIRST_DAY + timedelta(days=3 * number)
            blocks = 2 if self.scenario.forgetting else 5
            todays = history(rng.getrandbits(64), blocks, day, conflicts=self.scenario.conflicts)
            cut = len(todays) - rng.choice((0, 0, 3))
            events += todays[:cut] + [event for event in late if rng.random() < 0.5]
            late += todays[cut:] + rng.sample(todays, min(3, len(todays)))
        return events + late

    def solve(self, task):
        if task.key in self.buggy:
            raise InjectedBug
        self.now_s += self.rng.choice((0, 0, 0.01))  # slow enough to rest
        if self.engine is None:
            return solve(task)
        other = task._replace(settings=task.settings._replace(method=self.engine))
        return solve(other)._replace(method=task.settings.method, settings=task.settings)

    def run(self):
        rng, rate = self.rng, self.scenario.crash_rate
        while self.position < len(self.inputs):
            self._pass_time()
            end = min(len(self.inputs), self.position + (1 if rate == 1 else rng.randint(1, 8)))
            self._work(end, sweep=self.scenario.forgetting and rng.random() < 0.5)
            if rng.random() < rate / 4:
                self.counts["aborts"] += 1
                self._restart(clean=False)
                continue
            self._commit(end)
            if rng.random() < rate:
                self._restart(clean=rng.random() < 0.3)
        self._recover_from_bugs()

    def _pass_time(self):
        rng = self.rng
        self.now_s += rng.choice((0.001, 0.1, 3))
        if self.scenario.forgetting and rng.random() < (0.12 if self.scenario.crash_rate == 1 else 0.4):
            self.now_s += rng.uniform(0, 6) * DAY_S
        if self.scenario.bugs and rng.random() < 0.2:
            self.buggy = rng.choice((set(), {block_of(self.inputs[self.position])}))

    def _work(self, end, *, sweep=False, wake=False):
        for offset in range(self.position, end):
            self.pending.append(Taken(offset, self.inputs[offset], self.now_s))
            self.pipeline.handle(json_codec.read_input(self.inputs[offset]), offset)
        self.pipeline.flush(float("inf") if wake else self.rng.choice((0.005, 2)), wake=wake)
        if sweep:
            self.pending.append(Swept(len(self.outputs) + len(self.sink.outputs), self.now_s))
            self.pipeline.forget_old_blocks(self.now_s)
        self.faults += [
            f"wrong: {bug!r} was raised" for bug in self.sink.bugs if type(bug) is not InjectedBug
        ]
        self.sink.bugs.clear()

    def _commit(self, end):
        self.log.append(self.pipeline.store.take_entries())
        self.counts["events"] += end - self.position
        self.outputs += self.sink.outputs
        self.journal += self.pending
        self.position, self.sink.outputs, self.pending = end, [], []
        self.committed = contents(self.pipeline.store)
        self.pipeline.pack()
        self.counts["packed"] += len(self.pipeline.store.packed)
        if contents(self.pipeline.store) != self.committed:
            self.faults.append(f"lost: packing at offset {end} changed the state")

    def _restart(self, *, clean):
        """A crash leaves nothing. An instance that stands down cleanly keeps its ledger, to catch up."""
        rng = self.rng
        reader = Reader()
        if clean:
            reader, self.standby = self.standby, Reader(self.pipeline.store, self.log.end)
        self.counts["handovers" if clean else "crashes"] += 1
        missed_tombstone = False
        for up_to in (rng.randint(reader.offset, self.log.end), self.log.end):
            if rng.random() < 0.3:  # before the restore, or in the middle of it
                ends = rng.choice((self.log.end, rng.randint(0, self.log.end))), rng.randint(0, self.log.end)
                self.log.compact(ends[0], tombstones_before=rng.choice((0, *ends)))
                self.counts["compactions"] += 1
            missed_tombstone |= 0 < reader.offset <= self.log.last_removed_tombstone
            self.log.read(reader, up_to)
        if self.scenario.upgrades and rng.random() < 0.5:
            self._upgrade()
        try:
            self._start(reader)
        except ChangelogError:
            if not missed_tombstone:
                raise
            self.counts["refused restores"] += 1
            self._start(self.log.read(Reader()))
        if contents(self.pipeline.store) != self.committed:
            self.faults.append(
                f"lost: the state restored at offset {self.position} is not what was committed"
            )

    def _upgrade(self):
        rng = self.rng
        self.engine = rng.choice((None, Method.HIGH_TO_LOW, Method.LOW_TO_HIGH))
        self.defaults = Settings(
            *map(rng.choice, (METHODS, STARTS, QUANTITY_RULES)),
            max_swaps=rng.choice((0, 100_000)),
            error_account=rng.choice((self.scenario.error_account, None, "suspense")),
        )
        self.error_accounts.add(self.defaults.error_account)

    def _start(self, reader):
        self.sink, self.pending = Collector(self.scenario.part_bytes), []
        policy = Policy(self.defaults, self.scenario.conflate, _RETENTION_S)
        self.pipeline = Pipeline(reader.store, policy, self.sink, lambda: self.now_s)

    def _recover_from_bugs(self):
        self.buggy = set()
        # A block that rested through a restart and then met the bug has no dead letter to redrive.
        if self.scenario.conflate or self.rng.random() < 0.5:
            self._restart(clean=False)
        else:
            self.inputs += [self.inputs[offset] for offset in sorted(self._dead("internal_error"))]
        self._work(len(self.inputs), wake=True)
        self._commit(len(self.inputs))

    def _dead(self, reason):
        return {output["source_offset"] for output in self.outputs if output.get("reason") == reason}

    def audit(self):
        scenario = self.scenario
        blocks, expired = remembered(self.journal, self.outputs, _RETENTION_S)
        taken = [event for offset, event in enumerate(self.inputs) if offset not in expired]
        faults = audit(
            taken,
            self.outputs,
            conflated=scenario.conflate or scenario.bugs,
            error_account=self.error_accounts,
            in_order=True,
        )
        faults += [f"lost: event {offset} expired" for offset in sorted(self._dead("expired") - expired)]
        faults += [f"doubled: event {offset} was taken" for offset in sorted(expired - self._dead("expired"))]
        if blocks != (held := set(contents(self.pipeline.store)[1])):
            faults.append(f"wrong: remembered or forgotten: {sorted(blocks ^ held)}")
        if not scenario.upgrades:
            if not scenario.conflicts:
                self.rng.shuffle(taken)
            if endings(undisturbed(taken, self.defaults)) != endings(self.outputs):
                faults.append("wrong: a run with no faults ends otherwise")
        return faults
