"""Measure `fairfill run` on real Kafka beside its peers, for docs/reference/benchmarks.md."""

import argparse
import gc
import math
import os
import platform
import signal
import sys
import time
from contextlib import ExitStack
from importlib.metadata import version
from pathlib import Path

from benchmarks import (
    account_bookings,
    amendment,
    archive,
    books,
    console,
    features,
    fix,
    latency,
    limits,
    recovery,
    solver,
    state,
    throughput,
)
from benchmarks.check import BenchmarkError
from benchmarks.figures import HEADING, Bench
from fairfill.kafka.connection import SetupError
from tools.broker import BrokerError, JavaBroker
from tools.broker.node import KAFKA_VERSION

# The first warms the broker, and its medians pass over a cold first run.
ROWS = {
    "conflate": throughput.conflated,
    "per-event": throughput.per_event,
    "desk": throughput.desk,
    "account-bookings": account_bookings.account_bookings,
    "latency": latency.latency,
    "neighbour": latency.neighbour,
    "pause": latency.pause,
    "held": state.held,
    "sizing": state.sizing,
    "blocks": state.listed,
    "books": books.books,
    "archive": archive.archive,
    "recovery": recovery.recovery,
    "forgotten": state.forgotten,
    "fills": throughput.more_fills,
    "more-blocks": throughput.more_blocks,
    "instances": throughput.two_instances,
    "limits": limits.at_the_limits,
    "console": console.console,
    "amendment": amendment.amendment,
    "features": features.features,
    "fix": fix.fix,
    "cp-sat": solver.cp_sat,
}


def _scale(text: str) -> float:
    if not 0 < (scale := float(text)) < math.inf:
        raise argparse.ArgumentTypeError(f"{text} is not a number above 0")
    return scale


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.run", description=__doc__)
    parser.add_argument(
        "--only", action="append", choices=ROWS, metavar="ROW", help=f"one of {', '.join(ROWS)}; repeatable"
    )
    parser.add_argument("--scale", type=_scale, default=1.0, help="multiplies every workload; default: 1")
    parser.add_argument(
        "--bootstrap-servers", metavar="HOST:PORT", help="a broker to use; default: a throwaway one on Java"
    )
    return parser.parse_args()


def _machine() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    model = next((line.partition(": ")[2] for line in lines if "model name" in line), platform.machine())
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    return (
        f"{os.cpu_count()} cores of {model}, {memory:.0f} GiB, load {os.getloadavg()[0]:.1f} at the start; "
        f"Python {platform.python_version()}, confluent-kafka {version('confluent-kafka')}"
    )


def main() -> None:
    arguments = _arguments()
    if sys.platform != "linux":
        sys.exit("error: the benchmarks read memory and CPU time from /proc, so they need Linux")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # A collection over a day's events would stall the sender, and count against the service.
    gc.disable()
    names, servers, machine = arguments.only or list(ROWS), arguments.bootstrap_servers, _machine()
    started, took = time.monotonic(), []
    try:
        with ExitStack() as stack:
            if not servers and set(names) - {"amendment", "cp-sat", "features", "fix"}:
                servers = stack.enter_context(JavaBroker()).bootstrap_servers
                machine += f", Kafka {KAFKA_VERSION} on the same cores"
            print(f"{machine}; scale {arguments.scale:g}\n\n{HEADING}", flush=True)
            for name in names:
                begun = time.monotonic()
                for figure in ROWS[name](Bench(servers, arguments.scale)):
                    print(figure, flush=True)
                gc.collect()
                took.append(f"{name} {time.monotonic() - begun:.0f}")
    except (BenchmarkError, BrokerError, SetupError) as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
    print(f"\nTook {time.monotonic() - started:.0f} s: {', '.join(took)}.")


if __name__ == "__main__":
    main()
