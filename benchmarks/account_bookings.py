"""What `--account-bookings` adds to the service's CPU time, with a revision each."""

from collections.abc import Iterator, Sequence
from functools import partial

from benchmarks.check import BenchmarkError
from benchmarks.day import BLOCKS, trading_day, with_money
from benchmarks.figures import Bench, Figure, at_most
from benchmarks.stage import Drained, Stage
from benchmarks.throughput import by_turns, run_of
from fairfill.schemas.events import Input

_FLAG = "--account-bookings"
_FEW_FILLS = 10


def account_bookings(bench: Bench) -> Iterator[Figure]:
    """The rows come with bookings and not with fills, so they weigh most where blocks have few fills."""
    blocks = bench.scaled(BLOCKS)
    for measure, day in (
        ("a revision each", bench.day(0.2)),
        (f"a revision each and {_FEW_FILLS} fills a block", trading_day(blocks, blocks * _FEW_FILLS)),
    ):
        priced = with_money(day)
        plain, ours = by_turns(run_of(bench, priced), partial(_with_rows, bench, priced))
        ratio = ours.cpu_s / plain.cpu_s
        yield at_most(f"CPU, {measure}, with money and `{_FLAG}`", str(ours), f"without, {plain}", ratio, 1.1)


def _with_rows(bench: Bench, events: Sequence[Input]) -> Drained:
    with Stage(bench.bootstrap_servers) as stage:
        topic = stage.topics.bookings.removesuffix("bookings") + "account-bookings"
        stage.command("topics", _FLAG)
        stage.start_fairfill(_FLAG)
        drained = stage.play(events)
        booked = sum(len(booking.accounts) for booking in stage.check(events))
        if (rows := sum(1 for _ in stage.records(topic))) != booked:
            raise BenchmarkError(f"{booked:,} booked accounts gave {rows:,} rows")
        return drained
