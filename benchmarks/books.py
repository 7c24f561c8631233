"""What `fairfill bookings` and `fairfill statement` cost, beside `fairfill blocks` on the same state."""

import json
import time
from collections.abc import Iterator, Sequence
from statistics import median

from benchmarks.check import BenchmarkError
from benchmarks.day import with_money
from benchmarks.figures import DESK, REPEATS, Bench, Figure, at_most
from benchmarks.stage import Stage, childrens_cpu_s
from fairfill.schemas.events import Booking, FillEvent, Input
from fairfill.schemas.ledger import Ledger
from fairfill.schemas.statement import digest_of


def books(bench: Bench) -> Iterator[Figure]:
    """A plain block's tickets must be dealt again, and one with money has its booking stored."""
    day = bench.day()
    yield from _beside_blocks(bench, day, "")
    yield from _beside_blocks(bench, with_money(day), ", money and the desk settings", *DESK)


def _beside_blocks(bench: Bench, day: list[Input], kind: str, *flags: str) -> Iterator[Figure]:
    """Each command is timed as a person runs it, start-up and all, on a day that is all booked."""
    statement = f"statement --trade-date {day[0].key.trade_date} --json"
    commands = ("blocks", "bookings", "bookings --json", "bookings --csv", statement)
    seconds: dict[str, list[float]] = {command: [] for command in commands}
    cpu_s: dict[str, list[float]] = {command: [] for command in commands}
    printed = {}
    with Stage(bench.bootstrap_servers) as stage:
        stage.start_fairfill("--conflate", *flags)
        stage.play(day)
        standing = Ledger(stage.check(day)).standing()
        stage.finish()
        # The commands take turns, so that a slow minute costs them all alike.
        for command in commands * REPEATS:
            started, used_s = time.perf_counter(), childrens_cpu_s()
            printed[command] = stage.command(*command.split(), *flags).splitlines()
            seconds[command].append(time.perf_counter() - started)
            cpu_s[command].append(childrens_cpu_s() - used_s)
    _check(standing, printed["bookings --json"], printed["bookings --csv"], printed[statement])

    def took(command: str) -> str:
        return f"{median(seconds[command]):.2f} s ({median(cpu_s[command]):.2f} s of CPU)"

    size = f"{len(standing):,} blocks and {sum(isinstance(event, FillEvent) for event in day):,} fills{kind}"
    for command in commands[1:]:
        name = "statement" if command == statement else command
        ratio = median(seconds[command]) / median(seconds["blocks"])
        yield at_most(f"`fairfill {name}`, {size}", took(command), f"`blocks`, {took('blocks')}", ratio, 2)


def _check(
    standing: Sequence[Booking], as_json: Sequence[str], as_csv: Sequence[str], statements: Sequence[str]
) -> None:
    if [json.loads(line)["booking_id"] for line in as_json] != [each.booking_id for each in standing]:
        raise BenchmarkError("`bookings --json` did not print the bookings that stand")
    if len(as_csv) != 1 + sum(len(each.accounts) for each in standing):
        raise BenchmarkError("`bookings --csv` did not print a row for each account")
    digests = {
        client: digest_of(each.booking_id for each in standing if each.key.client == client)
        for client in {each.key.client for each in standing}
    }
    if {line["client"]: line["digest"] for line in map(json.loads, statements)} != digests:
        raise BenchmarkError("`statement` did not give the digests of the bookings that stand")
