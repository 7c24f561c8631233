"""Events a second, draining a backlog."""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence

from benchmarks.check import BenchmarkError
from benchmarks.day import BLOCKS, FILLS, TRADE_DATE, one_block, with_money
from benchmarks.figures import DESK, REPEATS, Bench, Figure, at_least, at_most
from benchmarks.stage import Drained, Stage
from fairfill.engine.key import BlockKey
from fairfill.kafka.topics import DEFAULT_PARTITIONS, home_partition
from fairfill.schemas.events import Booking, Input


def fairfill(
    bench: Bench, events: Sequence[Input], *flags: str, instances: int = 1
) -> tuple[Drained, list[Booking]]:
    with Stage(bench.bootstrap_servers) as stage:
        stage.start_fairfill(*flags, instances=instances)
        drained = stage.play(events)
        if "--conflate" not in flags:
            stage.check_one_output_each(events)
        return drained, stage.check(events)


def by_turns(*runs: Callable[[], Drained]) -> list[Drained]:
    """The median of each. They take turns, so that a slow minute of the machine's falls on all alike."""
    return list(map(middle, zip(*[[run() for run in runs] for _ in range(REPEATS)], strict=True)))


def run_of(bench: Bench, events: Sequence[Input], *flags: str) -> Callable[[], Drained]:
    return lambda: fairfill(bench, events, *flags)[0]


def middle(runs: Iterable[Drained]) -> Drained:
    ranked = sorted(runs)
    return ranked[len(ranked) // 2]


def per_event(bench: Bench) -> Iterator[Figure]:
    day = bench.day()
    ours, bookings = fairfill(bench, day)
    with Stage(bench.bootstrap_servers) as stage:
        stage.start_quix()
        theirs = stage.play(day)
        stage.check_one_output_each(day)
        if _accounts(stage.check(day)) != _accounts(bookings):
            raise BenchmarkError("fairfill and the Quix Streams peer booked the day differently")
    yield at_least(
        "events, a revision each", str(ours), f"Quix Streams, {theirs}", ours.rate / theirs.rate, 4
    )


def conflated(bench: Bench) -> Iterator[Figure]:
    day = bench.day()
    ours, bare = by_turns(run_of(bench, day, "--conflate"), lambda: _copied(bench, day))
    yield at_least("events, `--conflate`", str(ours), f"bare copy loop, {bare}", ours.rate / bare.rate, 0.2)


def desk(bench: Bench) -> Iterator[Figure]:
    for measure, day, flags in (
        ("a revision each", bench.day(0.1), ()),
        ("`--conflate`", bench.day(0.5), ("--conflate",)),
    ):
        priced = with_money(day)
        plain, money, both = by_turns(
            run_of(bench, day, *flags), run_of(bench, priced, *flags), run_of(bench, priced, *flags, *DESK)
        )
        for name, ours in ("money", money), ("money and the desk settings", both):
            yield Figure(
                f"{measure}, with {name}", str(ours), f"without, {plain}", f"{ours.rate / plain.rate:.3g}×"
            )


def more_fills(bench: Bench) -> Iterator[Figure]:
    keys = [BlockKey("EQ0000", "client-00", "BUY", TRADE_DATE, f"B{n:06}") for n in range(bench.scaled(20))]
    fills = FILLS // BLOCKS
    days = ([event for key in keys for event in one_block(key, 10, count)] for count in (fills, 10 * fills))
    usual, tenfold = (each.seconds for each in by_turns(*(run_of(bench, day) for day in days)))
    measure = f"{10 * fills:,} fills in each of {len(keys)} blocks"
    yield at_most(measure, f"{tenfold:.2f} s", f"{fills} fills, {usual:.2f} s", tenfold / usual, 12)


def more_blocks(bench: Bench) -> Iterator[Figure]:
    few, many = bench.day(0.5), bench.days(10, 0.5)
    runs = by_turns(run_of(bench, few, "--conflate"), run_of(bench, many, "--conflate"))
    (usual, tenfold), blocks = (each.seconds for each in runs), len({event.key for event in few})
    beside = f"{blocks:,} blocks, {usual:.2f} s"
    yield at_most(f"{10 * blocks:,} blocks, `--conflate`", f"{tenfold:.2f} s", beside, tenfold / usual, 12)


def two_instances(bench: Bench) -> Iterator[Figure]:
    day = bench.day(0.2)
    one, two = (fairfill(bench, day, instances=count)[0] for count in (1, 2))
    halves = Counter(2 * home_partition(event.key, DEFAULT_PARTITIONS) // DEFAULT_PARTITIONS for event in day)
    measure = (
        f"two instances on {os.cpu_count()} cores; one has {max(halves.values()) / len(day):.0%} of events"
    )
    yield Figure(measure, str(two), f"one, {one}", f"{two.rate / one.rate:.3g}×")


def _copied(bench: Bench, events: Sequence[Input]) -> Drained:
    with Stage(bench.bootstrap_servers) as stage:
        stage.start_copy_loop()
        drained = stage.play(events)
        stage.check_one_output_each(events)
        return drained


def _accounts(bookings: list[Booking]) -> set[object]:
    return {(each.key, row.id, row.quantity, row.average_price) for each in bookings for row in each.accounts}
