"""The console on a day of 10,000 blocks, beside one of 100."""

import time
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from http.client import HTTPConnection
from statistics import median
from urllib.parse import urlencode

from benchmarks.check import BenchmarkError
from benchmarks.day import TRADE_DATE, trading_day
from benchmarks.figures import Bench, Figure
from benchmarks.stage import Stage
from tools.broker import free_port

_FILLS_A_BLOCK = 10


def console(bench: Bench) -> Iterator[Figure]:
    many, few = bench.scaled(10_000), bench.scaled(100)
    large, small = _measured(bench, many), _measured(bench, few)
    for (measure, ours), beside in zip(large.items(), small.values(), strict=True):
        name, unit = measure
        yield Figure(
            f"console, {many:,} blocks: {name}",
            f"{ours:,.0f} {unit}",
            f"{few:,} blocks, {beside:,.0f} {unit}",
            f"{ours / beside:.3g}×",
        )


def _measured(bench: Bench, blocks: int) -> dict[tuple[str, str], float]:
    events, port = trading_day(blocks, blocks * _FILLS_A_BLOCK), free_port()
    # A block of the busiest product-client has the most records to be found among.
    [(busiest, _)] = Counter(event.key.record_key() for event in events).most_common(1)
    key = next(event.key for event in events if event.key.record_key() == busiest)
    with Stage(bench.bootstrap_servers) as stage:
        stage.start_fairfill("--conflate")
        stage.play(events)
        stage.stop()
        started = time.perf_counter()
        process = stage.start_console(port)
        start_ms = 1000 * (time.perf_counter() - started)
        lists = [_fetch_ms(port, f"/?date={TRADE_DATE}", f"<dd>{blocks:,}</dd>") for _ in range(21)]
        pages = [
            _fetch_ms(port, f"/block?{urlencode(key._asdict())}", "Booked and verified") for _ in range(3)
        ]
        return {
            ("start", "ms"): start_ms,
            ("the lists", "ms"): median(lists),
            ("a block's page", "ms"): median(pages),
            ("memory", "MB"): process.resident_bytes() / 1e6,
        }


def _fetch_ms(port: int, path: str, expected: str) -> float:
    started = time.perf_counter()
    with closing(HTTPConnection("127.0.0.1", port)) as http:
        http.request("GET", path)
        if expected not in http.getresponse().read().decode():
            raise BenchmarkError(f"{path} lacks {expected}")
    return 1000 * (time.perf_counter() - started)
