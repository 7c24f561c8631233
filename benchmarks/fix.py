"""Reading a FIX log beside simplefix, and what a longer log costs in memory."""

import random
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import median

import simplefix

from benchmarks.check import BenchmarkError
from benchmarks.figures import Bench, Figure, at_least, at_most
from fairfill.files.encodings import TextFile
from fairfill.files.fix.drop_copy import DropCopy
from fairfill.fix.codec import encode
from fairfill.fix.log import LogScanner
from fairfill.fix.reports import DropCopySettings
from fairfill.fix.template import Template

_MESSAGES, _REPEATS = 50_000, 3
# The process gives its own peak, since the one that a parent is told starts at the parent's size.
_MEASURED = """
import sys, time
from fairfill.cli.main import main
main(standalone_mode=False)
peak = open("/proc/self/status").read().partition("VmHWM:")[2].split()[0]
print(time.process_time(), peak, file=sys.stderr)
"""


def drop_copy(messages: int) -> Iterator[bytes]:
    """Nothing but fills of 200 products, each with a commission, and a bust in every hundred."""
    rng, trade = random.Random(messages), []
    for number in range(messages):
        second = number * 23_400 // messages
        stamp = f"20261214-{14 + second // 3600}:{second // 60 % 60:02}:{second % 60:02}.{number % 1000:03}"
        product = rng.randrange(200)
        if number % 100 == 99:
            kind = [(150, "H"), (19, f"E{number - 1:09}")]
        else:
            kind, price = [(150, "F")], f"{20 + product}.{rng.randrange(100):02}"
            trade = [(55, f"S{product}"), (54, "1"), (32, str(rng.randint(1, 500))), (31, price), (15, "USD")]
        header = [(35, "8"), (49, "BROKER"), (56, "NORTH"), (34, str(number + 1)), (52, stamp)]
        order = [(37, f"O{product:08}"), (11, f"C{product:08}"), (17, f"E{number:09}"), *kind, (39, "1")]
        rest = [(38, "100000"), (40, "1"), (30, "XNAS"), (151, "50000"), (14, "50000"), (6, "100.1234")]
        body = [*header, *order, *trade, *rest, (12, "0.005"), (13, "1"), (60, stamp)]
        yield f"{stamp} : ".encode() + encode("4.4", body) + b"\n"


def fix(bench: Bench) -> Iterator[Figure]:
    count = bench.scaled(_MESSAGES, 100)
    with tempfile.TemporaryDirectory() as folder:
        short, long = Path(folder, "short.log"), Path(folder, "long.log")
        for path, messages in (short, count), (long, 10 * count):
            with path.open("wb") as file:
                file.writelines(drop_copy(messages))
        rounds, peaks = [], []
        for _ in range(_REPEATS):
            rounds.append([_rate(read, short, count) for read in (_peer, _fields, _fills)])
            peaks.append(_command(short)[1])
        seconds, large = _command(long)
    peer, fields, fills = (median(rates) for rates in zip(*rounds, strict=True))
    ratios = [median(rates[index] / rates[0] for rates in rounds) for index in (1, 2)]
    beside, whole, small = f"simplefix, {peer:,.0f}/s", 10 * count / seconds, median(peaks)
    yield at_least("FIX messages, from a log to their fields", f"{fields:,.0f}/s", beside, ratios[0], 5)
    beside = "simplefix, to fields alone"
    yield Figure("the same, on to checked fills", f"{fills:,.0f}/s", beside, f"{ratios[1]:.3g}×")
    yield Figure("the same, printed by `fix read`", f"{whole:,.0f}/s", beside, f"{whole / peer:.3g}×")
    measure = f"memory of `fix read`, {10 * count:,} messages"
    yield at_most(measure, f"{large:.0f} MB", f"{count:,} messages, {small:.0f} MB", large / small, 1.1)


def _rate(read: Callable[[Path], int], path: Path, count: int) -> float:
    started = time.process_time()
    if (found := read(path)) != count:
        raise BenchmarkError(f"{read.__name__} found {found:,} of {count:,} messages")
    return count / (time.process_time() - started)


def _fields(path: Path) -> int:
    return sum("17" in message.values for _, message in LogScanner(TextFile(str(path)).pieces()))


def _fills(path: Path) -> int:
    text = TextFile(str(path))
    return sum(1 for _ in DropCopy(DropCopySettings(Template("north"))).fills([(text, text.pieces())]))


def _peer(path: Path) -> int:
    """A message at a time with the text before it cut off, which is its quickest."""
    parser, found = simplefix.FixParser(), 0
    with path.open("rb") as file:
        for line in file:
            parser.append_buffer(line[line.index(b"8=FIX") : -1])
            found += parser.get_message() is not None
    return found


def _command(path: Path) -> tuple[float, float]:
    """The seconds of CPU that `fix read` takes, and its peak memory in MB."""
    command = [sys.executable, "-c", _MEASURED, "fix", "read", str(path), "--client", "north"]
    done = subprocess.run(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
    if done.returncode:
        raise BenchmarkError(f"`fix read` failed: {done.stderr}")
    seconds, kilobytes = done.stderr.split()[-2:]
    return float(seconds), int(kilobytes) * 1024 / 1e6
