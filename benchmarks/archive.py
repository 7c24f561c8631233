"""`fairfill archive` on a day of 1,000,000 fills, and on the night after, when nothing has changed."""

import json
import time
from collections.abc import Iterator
from tempfile import TemporaryDirectory

from benchmarks.check import BenchmarkError
from benchmarks.day import trading_day, with_money
from benchmarks.figures import DESK, Bench, Figure
from benchmarks.stage import Stage, childrens_cpu_s
from fairfill.files.archive import open_archive

_BLOCKS, _FILLS_A_BLOCK = 10_000, 100
_GOAL_S = 60


def archive(bench: Bench) -> Iterator[Figure]:
    blocks = bench.scaled(_BLOCKS)
    events = with_money(trading_day(blocks, blocks * _FILLS_A_BLOCK))
    size = f"{blocks:,} blocks and {blocks * _FILLS_A_BLOCK:,} fills"
    with Stage(bench.bootstrap_servers) as stage, TemporaryDirectory() as folder:
        stage.start_fairfill("--conflate", *DESK)
        stage.play(events)
        stage.finish()
        first_s, first = _timed(stage, folder)
        _, again = _timed(stage, folder)
        [day] = open_archive(folder)
        records = sum(file.records for file in day.manifest.files if file.name.startswith("inputs"))
        if (records, day.manifest.edition) != (len(events), 1):
            raise BenchmarkError(
                f"the archive has {records:,} of {len(events):,} inputs, or was written twice"
            )
        stated = stage.command("statement", "--trade-date", day.manifest.day, "--json", *DESK).splitlines()
        if list(map(json.loads, stated)) != day.manifest.statement:
            raise BenchmarkError("the archive's statement is not the service's")
        stored = f"{sum(file.size for file in day.manifest.files) / 1e6:,.0f} MB on disk"
    goal_s = _GOAL_S * bench.scale
    yield Figure(f"`fairfill archive`, {size}", first, "", stored, f"{goal_s:g} s or less", first_s <= goal_s)
    yield Figure("`fairfill archive` again, with nothing new", again, "", "")


def _timed(stage: Stage, folder: str) -> tuple[float, str]:
    started, used_s = time.perf_counter(), childrens_cpu_s()
    stage.command("archive", folder, *DESK)
    seconds = time.perf_counter() - started
    return seconds, f"{seconds:.1f} s ({childrens_cpu_s() - used_s:.1f} s of CPU)"
