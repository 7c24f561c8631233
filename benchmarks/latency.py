"""From a fill's place in a fixed schedule to its allocation read committed.

The load is open-loop: a late send counts against the figure, and a slow service does not slow the sender.
"""

import json
import math
import re
import subprocess
import time
from collections.abc import Iterator, Sequence
from contextlib import closing
from itertools import count
from operator import itemgetter
from statistics import median
from threading import Timer

from confluent_kafka import TopicPartition

from benchmarks.check import BenchmarkError
from benchmarks.day import BLOCKS, FILLS, TRADE_DATE, days_later, one_block, rekeyed, trading_day, with_money
from benchmarks.figures import DESK, REPEATS, Bench, Figure, at_most
from benchmarks.peers import ROOT, peer_command
from benchmarks.stage import WIRE, Stage
from benchmarks.throughput import by_turns, run_of
from fairfill.engine.key import BlockKey
from fairfill.kafka.topics import DEFAULT_PARTITIONS, home_partition
from fairfill.schemas.events import AllocationEvent, FillEvent, Input, Order

Schedule = Sequence[tuple[float, Input]]
Arrivals = Sequence[tuple[float, bytes]]

PLOT = ROOT / "docs" / "images" / "latency.svg"
_WARM_UP_S, _MEASURED_S, _PATIENCE_S = 1.5, 5.0, 120
_LARGE_FILLS_BEFORE, _LARGE_FILLS_PER_S = 1000, 20
_NEIGHBOUR_RATE = 1500
_PAUSE_RATE, _PAUSE_S = 300, 30
_EXEC_ID = re.compile(rb"X-B\d{6}-\d{6}")


def latency(bench: Bench) -> Iterator[Figure]:
    sample = _small_blocks(bench.scaled(20_000, 2_000))
    plain, desk = by_turns(run_of(bench, sample), run_of(bench, with_money(sample), *DESK))
    panels = {}
    for load, rate, flags in (
        ("half of capacity", plain.rate / 2, ()),
        ("a tenth of capacity", plain.rate / 10, ()),
        ("half of capacity, money and the desk settings", desk.rate / 2, DESK),
    ):
        day = with_money(_lasting(rate)) if flags else _lasting(rate)
        pairs = [(_per_event(bench, day, rate, *flags), _copied(bench, day, rate)) for _ in range(REPEATS)]
        ours, bare = zip(*pairs, strict=True)
        yield _compared(f"p99 at {rate:,.0f} events/s, {load}", ours, "bare copy loop", bare, 2)
        if not flags:
            panels[f"{rate:,.0f} events/s, {load}"] = {"fairfill": ours, "bare copy loop": bare}
    _plot(bench, panels)


def neighbour(bench: Bench) -> Iterator[Figure]:
    day = _lasting(rate := bench.scaled(_NEIGHBOUR_RATE, 100))
    pairs = [[_conflated(bench, day, rate, large=large) for large in (True, False)] for _ in range(REPEATS)]
    beside, alone = zip(*pairs, strict=True)
    yield _compared("p99 beside a 1,000-account block, `--conflate`", beside, "without it", alone, 3)


def pause(bench: Bench) -> Iterator[Figure]:
    """One of two instances stops. The other restores its state, while fills come for its own partitions."""
    theirs, pauses, restores = _in_half(bench.days(10, 0.5), 1), [], []
    with Stage(bench.bootstrap_servers) as stage:
        stage.start_fairfill("--conflate")
        stage.play(theirs)
        stage.check(theirs)
        for number in range(REPEATS):
            stage.stop()
            # Static members share the partitions in the order of their names.
            stays, goes = stage.start_fairfill(instances=2)
            own = days_later(_in_half(_small_blocks(_PAUSE_RATE * _PAUSE_S), 0), 10 + number)
            schedule = _paced(stage.open_orders(own), _PAUSE_RATE)
            (stopping := Timer(_WARM_UP_S + 1, stage.stop, [goes])).start()
            pauses.append(_measure(stage, schedule)[-1])
            stopping.join()
            restored = stays.logged("restored")
            if restored["blocks"] != len({event.key for event in theirs}):
                raise BenchmarkError("the restore did not end while the fills came")
            restores.append(restored["seconds"])
            stage.check(own)
    longest, restore = median(pauses), median(restores)
    fills = sum(isinstance(event, FillEvent) for event in theirs)
    measure = f"longest wait in a partition that stays, while {fills:,} fills are restored"
    yield at_most(measure, f"{longest:.2f} s", f"the restore, {restore:.2f} s", longest / restore, 0.2)


def delays(schedule: Schedule, arrivals: Arrivals) -> list[float]:
    """Of each fill due after the warm-up, rising. A block's revision answers all of its fills up to then."""
    read_at: dict[object, float] = {}
    for moment, value in arrivals:
        # The fill that triggered an allocation is named in its first bytes, as it is in a copied fill.
        if named := _EXEC_ID.search(value, 0, 200):
            read_at.setdefault(named[0].decode(), moment)
        elif isinstance(output := WIRE.decode(value), AllocationEvent) and output.status == "FINAL":
            read_at.setdefault(output.key, moment)
    found = []
    for due, event in reversed(schedule):
        if isinstance(event, FillEvent):
            read_at[event.key] = min(read_at.get(event.exec_id, math.inf), read_at.get(event.key, math.inf))
            if due >= _WARM_UP_S:
                found.append(read_at[event.key] - due)
    return sorted(found)


def _small_blocks(fills: int) -> list[Input]:
    day = trading_day(max(1, fills * BLOCKS // FILLS), fills)
    wide = {event.key for event in day if isinstance(event, Order) and len(event.accounts) > 20}
    return [event for event in day if event.key not in wide]


def _lasting(rate: float) -> list[Input]:
    return _small_blocks(round(rate * (_WARM_UP_S + _MEASURED_S)))


def _in_half(day: list[Input], half: int) -> list[Input]:
    """With clients renamed, so that all of it falls to the lower half of the partitions, or to the upper."""

    def moved(key: BlockKey) -> BlockKey:
        keys = (key._replace(client=f"{key.client}.{number}") for number in count())
        return next(
            each
            for each in keys
            if 2 * home_partition(each, DEFAULT_PARTITIONS) // DEFAULT_PARTITIONS == half
        )

    return rekeyed(day, moved)


def _per_event(bench: Bench, day: list[Input], rate: float, *flags: str) -> list[float]:
    with Stage(bench.bootstrap_servers) as stage:
        stage.start_fairfill(*flags)
        found = _measure(stage, _paced(stage.open_orders(day), rate))
        stage.check(day)
        return found


def _copied(bench: Bench, day: list[Input], rate: float) -> list[float]:
    with Stage(bench.bootstrap_servers) as stage:
        stage.start_copy_loop()
        return _measure(stage, _paced(stage.open_orders(day), rate))


def _conflated(bench: Bench, day: list[Input], rate: float, *, large: bool) -> list[float]:
    """The large block is well under way at the start, and is booked after the end."""
    during = round(_LARGE_FILLS_PER_S * (_WARM_UP_S + _MEASURED_S))
    key = BlockKey("EQ9999", "client-99", "BUY", TRADE_DATE, "B999999")
    block = one_block(key, 1000, _LARGE_FILLS_BEFORE + during + 1) if large else []
    start, end = 1 + _LARGE_FILLS_BEFORE, 1 + _LARGE_FILLS_BEFORE + during
    with Stage(bench.bootstrap_servers, partitions=1) as stage:
        stage.start_fairfill("--conflate")
        stage.drain(block[:start])
        found = _measure(
            stage, _paced(stage.open_orders(day), rate), _paced(block[start:end], _LARGE_FILLS_PER_S)
        )
        stage.drain(block[end:])
        stage.check(day + block)
        return found


def _paced(events: Sequence[Input], rate: float) -> Schedule:
    return [(number / rate, event) for number, event in enumerate(events)]


def _measure(stage: Stage, schedule: Schedule, background: Schedule = ()) -> list[float]:
    """One thread sends and reads. It encodes before, and looks into what it has read only after."""
    unsent = [
        (due, stage.encoded(event)) for due, event in sorted([*schedule, *background], key=itemgetter(0))
    ]
    unsent.reverse()
    arrivals: list[tuple[float, bytes]] = []
    producer = stage.connection.producer({"queue.buffering.max.messages": 0})
    with closing(stage.connection.consumer(f"{stage.group_id}.reader")) as reader:
        ends = stage.ranges(stage.topics.allocations)
        reader.assign([TopicPartition(*place, end) for place, (_, end) in ends.items()])
        for topic in stage.topics.orders, stage.topics.fills:
            producer.list_topics(topic)
        started = time.perf_counter()
        heard = 0.0
        while (now := time.perf_counter() - started) < schedule[-1][0] + _PATIENCE_S:
            while unsent and unsent[-1][0] <= now:
                producer.produce(*unsent.pop()[1])
            if first := reader.poll(0.001):
                records = [first, *reader.consume(10_000, 0)]
                heard = time.perf_counter() - started
                arrivals += [(heard, record.value()) for record in records if not record.error()]
            elif not unsent and now > heard + 0.5:
                stage.check_alive()
                if (found := delays(schedule, arrivals))[-1] < math.inf:
                    producer.flush()
                    return found
                heard = now
    raise BenchmarkError(f"some fills had no allocation after {_PATIENCE_S} s")


def _percentile(runs: Sequence[list[float]], share: float) -> float:
    return median(run[math.ceil(share * len(run)) - 1] for run in runs)


def _compared(
    measure: str, ours: Sequence[list[float]], name: str, theirs: Sequence[list[float]], most: float
) -> Figure:
    def shown(runs: Sequence[list[float]]) -> str:
        low, *_, high = sorted(1000 * _percentile([run], 0.99) for run in runs)
        p50, p99 = (1000 * _percentile(runs, share) for share in (0.5, 0.99))
        return f"{p99:.0f} ms ({low:.0f} to {high:.0f}; p50 {p50:.0f})"

    ratio = _percentile(ours, 0.99) / _percentile(theirs, 0.99)
    return at_most(measure, shown(ours), f"{name}, {shown(theirs)}", ratio, most)


def _plot(bench: Bench, panels: dict[str, dict[str, Sequence[list[float]]]]) -> None:
    """Only a run at full scale redraws the manual's plot."""
    shares = [1 - 10 ** (-step / 20) for step in range(1, 61)]
    curves = {
        title: {
            name: [(share, _percentile(runs, share)) for share in shares] for name, runs in series.items()
        }
        for title, series in panels.items()
    }
    path = PLOT if bench.scale == 1 else ROOT / ".cache" / PLOT.name
    command = [*peer_command("plot"), str(path)]
    path.parent.mkdir(exist_ok=True)
    subprocess.run(command, input=json.dumps(curves), text=True, check=True)
