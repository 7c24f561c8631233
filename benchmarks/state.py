"""What holding many blocks costs: time, memory, and a restore."""

import json
import time
from collections.abc import Iterator
from contextlib import closing
from statistics import median

from confluent_kafka import KafkaError, KafkaException, TopicPartition

from benchmarks.check import BenchmarkError
from benchmarks.day import days_later, trading_day, with_money
from benchmarks.figures import DESK, REPEATS, Bench, Figure, at_least, at_most
from benchmarks.stage import Stage
from benchmarks.throughput import middle
from fairfill.consumer.service.restore import _SLICE_RECORDS
from fairfill.schemas.events import FillEvent, Input, Order

# The first half of the rounds has more blocks than the service's caches hold, so growth after it is a leak.
_ROUNDS, _ROUND_BLOCKS, _FILLS_A_BLOCK = 24, 1000, 10


def held(bench: Bench) -> Iterator[Figure]:
    day = bench.day(0.5)
    yield from _held(bench, day, 10, "")
    yield from _held(bench, with_money(day), 10, ", money and the desk settings", *DESK)


def sizing(bench: Bench) -> Iterator[Figure]:
    yield from _held(bench, bench.day(), 50, "", repeats=1)


def _held(
    bench: Bench, day: list[Input], days: int, kind: str, *flags: str, repeats: int = REPEATS
) -> Iterator[Figure]:
    """Day after day through one instance, and then its restore. Memory is the whole process's."""
    fills = days * sum(isinstance(event, FillEvent) for event in day)
    blocks, runs, what = days * len({event.key for event in day}), [], f"{fills:,} booked fills{kind}"
    with Stage(bench.bootstrap_servers) as stage:
        [service] = stage.start_fairfill("--conflate", *flags)
        empty, sizes = service.resident_bytes(), []
        for number in range(days):
            runs.append(stage.play(events := days_later(day, number)))
            stage.check(events)
            sizes.append(service.resident_bytes())
        first, last = middle(runs[: days // 5]), middle(runs[-days // 5 :])
        yield Figure(
            f"{what}: the last fifth", str(last), f"the first, {first}", f"{last.rate / first.rate:.3g}×"
        )
        # The first half holds the caches and the room in which a day is worked, which no fill keeps.
        each = 2 * (sizes[-1] - sizes[days // 2 - 1]) / fills
        beside = f"after half, {sizes[days // 2 - 1] / 1e6:.0f} MB"
        yield _bytes_a_fill(f"{what}: memory", sizes[-1], beside, each)

        restores, reads = [], []
        for _ in range(repeats):
            stage.stop()
            records, seconds = _bare_read(stage)
            reads.append(seconds)
            [service] = stage.start_fairfill("--conflate", *flags)
            restored = service.logged("restored")
            # Compaction may have taken heads since, but never a fill.
            if (
                restored["blocks"] != blocks
                or not fills < service.metric("fairfill_restored_records_total") <= records
            ):
                raise BenchmarkError(f"a restore did not read {records:,} records into {blocks:,} blocks")
            restores.append(restored["seconds"])
        size = service.resident_bytes()
        yield _bytes_a_fill(
            f"{what}: memory once restored", size, f"empty, {empty / 1e6:.0f} MB", (size - empty) / fills
        )
    ours, bare = median(restores), median(reads)
    yield at_least(f"{what}: restore", f"{ours:.2f} s", f"bare read, {bare:.2f} s", bare / ours, 0.5)


def _bytes_a_fill(measure: str, size: int, beside: str, each: float) -> Figure:
    return Figure(
        measure, f"{size / 1e6:.0f} MB", beside, f"{each:.0f} bytes a fill", "100 or less", each <= 100
    )


def listed(bench: Bench) -> Iterator[Figure]:
    """`fairfill blocks` as a person runs it, start-up and all, on a day whose part-filled blocks all wait."""
    day = bench.day()
    unsent = {event for event in day if isinstance(event, Order) and event.status == "COMPLETE"}
    events = [event for event in day if event not in unsent]
    runs, reads = [], []
    with Stage(bench.bootstrap_servers) as stage:
        stage.start_fairfill("--conflate")
        stage.play(events)
        for _ in range(REPEATS):
            reads.append(_bare_read(stage)[1])
            started = time.perf_counter()
            lines = stage.command("blocks", "--json").splitlines()
            runs.append(time.perf_counter() - started)
            found = sorted(json.loads(line)["block_ref"] for line in lines)
            if found != sorted(order.key.block_ref for order in unsent):
                raise BenchmarkError(f"{len(unsent):,} blocks wait, and {len(found):,} were listed")
    ours, bare = median(runs), median(reads)
    fills = sum(isinstance(event, FillEvent) for event in events)
    measure = f"`fairfill blocks`, {len({event.key for event in events}):,} blocks and {fills:,} fills"
    yield Figure(
        measure, f"{ours:.2f} s", f"bare read, {bare:.2f} s", f"{ours / bare:.3g}×", "under 5 s", ours < 5
    )


def forgotten(bench: Bench) -> Iterator[Figure]:
    sent, sizes, each = [], [], bench.scaled(_ROUND_BLOCKS)
    with Stage(bench.bootstrap_servers) as stage:
        [service] = stage.start_fairfill("--conflate", "--retention-days", "0")
        for number in range(_ROUNDS):
            sent += (day := days_later(trading_day(each, each * _FILLS_A_BLOCK), number))
            # Fills first: with no retention, a block that had only its order would be forgotten at once.
            for kind in (FillEvent, Order):
                stage.drain([event for event in day if isinstance(event, kind)])
            blocks = each * (number + 1)
            stage.wait_until(lambda n=blocks: service.metric("fairfill_forgotten_blocks_total") == n, 0.2)
            sizes.append(service.resident_bytes() / 1e6)
        stage.check(sent)
    half = _ROUNDS // 2
    late, early = max(sizes[half:]), max(sizes[:half])
    measure = f"memory over {_ROUNDS} rounds of {each:,} blocks, forgotten"
    yield at_most(measure, f"last {half}, {late:.0f} MB", f"first {half}, {early:.0f} MB", late / early, 1.05)


def _bare_read(stage: Stage) -> tuple[int, float]:
    """Takes each record's key and value, and does nothing with them."""
    changelog, records, ended = stage.topics.changelog, 0, set()
    starts = [TopicPartition(*place, start) for place, (start, _) in stage.ranges(changelog).items()]
    started = time.perf_counter()
    with closing(stage.connection.consumer(stage.group_id, {"enable.partition.eof": True})) as reader:
        reader.assign(starts)
        while len(ended) < stage.partitions:
            for record in reader.consume(_SLICE_RECORDS, 0.02):
                if (error := record.error()) is None:
                    record.key(), record.value()
                    records += 1
                elif error.code() == KafkaError._PARTITION_EOF:
                    ended.add(record.partition())
                else:
                    raise KafkaException(error)
        return records, time.perf_counter() - started
