"""`fairfill recover` from the archive of a day of 1,000,000 fills, into twice as many partitions."""

import subprocess
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.check import BenchmarkError
from benchmarks.day import TRADE_DATE, trading_day, with_money
from benchmarks.figures import DESK, Bench, Figure
from benchmarks.stage import Stage

_BLOCKS, _FILLS_A_BLOCK = 10_000, 100
_GOAL_S = 120


def recovery(bench: Bench) -> Iterator[Figure]:
    blocks = bench.scaled(_BLOCKS)
    events = with_money(trading_day(blocks, blocks * _FILLS_A_BLOCK))
    statement = ("statement", "--trade-date", TRADE_DATE, "--json", *DESK)
    with Stage(bench.bootstrap_servers) as old, TemporaryDirectory() as folder:
        old.start_fairfill("--conflate", *DESK)
        old.play(events)
        old.finish()
        archive, scratch = Path(folder, "archive"), Path(folder, "scratch")
        scratch.mkdir()
        old.command("archive", str(archive), *DESK)
        with Stage(bench.bootstrap_servers, 2 * old.partitions) as new:
            command = new.command_line("recover", str(archive), "--retention-days", "36500", "--yes", *DESK)
            seconds, seen = _measured(command, scratch)
            new.start_fairfill(*DESK)
            if new.command(*statement) != old.command(*statement):
                raise BenchmarkError("the recovered deployment has another statement")
            if any(True for _ in new.records(new.topics.bookings)):
                raise BenchmarkError("the recovered deployment has published a booking again")
    goal_s = _GOAL_S * bench.scale
    size = f"{blocks:,} blocks and {blocks * _FILLS_A_BLOCK:,} fills"
    yield Figure(
        f"`fairfill recover`, {size}",
        f"{seconds:.1f} s",
        "",
        seen,
        f"{goal_s:g} s or less",
        seconds <= goal_s,
    )


def _measured(command: list[str], scratch: Path) -> tuple[float, str]:
    """The command works in a folder of its own, so that its use of the disk can be watched."""
    started, disk_bytes, memory_kb = time.perf_counter(), 0, 0
    child = subprocess.Popen(command, env={"TMPDIR": str(scratch)}, stdout=subprocess.DEVNULL)
    while child.poll() is None:
        # A file may go, or the process end, while it is looked at.
        with suppress(FileNotFoundError, IndexError):
            status = Path(f"/proc/{child.pid}/status").read_text()
            memory_kb = int(status.partition("VmHWM:")[2].split()[0])
            disk_bytes = max(disk_bytes, sum(path.stat().st_size for path in scratch.rglob("*")))
        time.sleep(0.25)
    if child.returncode:
        raise BenchmarkError("fairfill recover failed")
    seen = f"{memory_kb / 1024:,.0f} MB of memory, {disk_bytes / 1e6:,.0f} MB of disk"
    return time.perf_counter() - started, seen
