"""The time and the peak memory of the worst blocks that the limits allow, under the recommended settings."""

import random
from collections.abc import Iterator
from typing import NamedTuple

from benchmarks.check import BenchmarkError
from benchmarks.figures import DESK, Bench, Figure
from benchmarks.stage import Process, Stage
from fairfill.engine.decimals import ONE
from fairfill.engine.key import BlockKey
from fairfill.engine.money import Charge
from fairfill.engine.task import OrderedAccount
from fairfill.schemas import limits
from fairfill.schemas.events import FillEvent, Input, Instruction, Order

# This is the limit of the pod in deploy/kubernetes.
_POD_BYTES = 2 * 2**30
_KEY = BlockKey("LIMIT", "client", "BUY", "2026-01-05")
_OPEN_US = 1_767_623_400_000_000


class Shape(NamedTuple):
    accounts: int
    fills: int
    prices: int
    periods: int = 1
    charges: int = 1
    """Each fill has so many types of charge, and no two fills have the same amounts."""
    instructions: int = 0


SHAPES = {
    "accounts, fills and prices": Shape(limits.MAX_ACCOUNTS, limits.MAX_FILLS, limits.MAX_PRICES),
    "1,000 accounts in 1,000 periods": Shape(1000, 1000, 100, periods=limits.MAX_VERSIONS),
    "10,000 accounts in 100 periods": Shape(limits.MAX_ACCOUNTS, 100, 100, periods=100),
    "1,000 accounts in 1,000 periods, with all the fills": Shape(1000, limits.MAX_FILLS, 100, periods=1000),
    "types of charge, on a tenth of the fills": Shape(
        10, limits.MAX_FILLS // 10, 100, charges=limits.MAX_CHARGES
    ),
    "instructions": Shape(1000, 1000, 100, instructions=limits.MAX_INSTRUCTIONS - 1),
}


def at_the_limits(bench: Bench) -> Iterator[Figure]:
    for name, shape in SHAPES.items():
        shape = shape._replace(fills=bench.scaled(shape.fills - 1, shape.periods))
        yield _booked_and_corrected(bench, name, shape)


def _booked_and_corrected(bench: Bench, name: str, shape: Shape) -> Figure:
    orders, fills = _orders(shape), _fills(shape)
    correction = fills[0]._replace(exec_id="c", kind="CORRECT", ref_exec_id="x0", price=fills[-1].price)
    with Stage(bench.bootstrap_servers, partitions=1) as stage:
        [service] = stage.start_fairfill("--conflate", *DESK)
        stage.drain(orders)
        stage.drain([*fills, *_reopens(shape.instructions)])
        close = Instruction(_KEY, "close", "close", 2 * _OPEN_US, "desk", "done")
        booking_s = _cpu_s_to_book(stage, service, close)
        correction_s = _cpu_s_to_book(stage, service, correction)
        peak = service.peak_bytes()
    return Figure(
        f"at the limits of {name}",
        f"booked in {booking_s:.1f} s, corrected in {correction_s:.1f} s",
        f"a peak of {peak / 1e6:,.0f} MB",
        f"{peak / _POD_BYTES:.2f}× the pod's memory",
    )


def _cpu_s_to_book(stage: Stage, service: Process, event: Input) -> float:
    """The time is the service's CPU time, since that is what its limit on a revision counts."""
    started_s, before = service.cpu_s(), service.metric("fairfill_bookings_total")

    def is_booked() -> bool:
        if service.metric("fairfill_dead_letters_total"):
            raise BenchmarkError(
                f"a block within the limits was not booked: {service.logged('dead-lettered')}"
            )
        return service.metric("fairfill_bookings_total") > before

    stage.drain([event])
    stage.wait_until(is_booked, 0.1)
    return service.cpu_s() - started_s


def _orders(shape: Shape) -> list[Input]:
    """One order has all the accounts but one, and each version of another starts a period."""
    rng = random.Random(1)
    # The orders have room for all that is filled, so that the close is what books the block.
    least = 2 * _lots(shape) * shape.fills // shape.accounts
    accounts = [
        OrderedAccount(f"a{n:05}", rng.randint(least, 9 * least) * ONE) for n in range(shape.accounts - 1)
    ]
    orders: list[Input] = [Order(_KEY, "many", tuple(accounts), currency="USD", time_us=_OPEN_US)]
    for period in range(1, shape.periods):
        late = OrderedAccount("late", (least + period) * ONE)
        orders.append(Order(_KEY, "one", (late,), period, time_us=_OPEN_US + period))
    return orders


def _fills(shape: Shape) -> list[FillEvent]:
    rng = random.Random(2)
    return [
        FillEvent(
            _KEY,
            f"x{number}",
            quantity=rng.randint(1, 2 * _lots(shape)) * ONE,
            price=(10_000 + number % shape.prices) * ONE // 100,
            time_us=_OPEN_US + number * shape.periods // shape.fills,
            charges=tuple(Charge(f"fee-{n:02}", (1 + number + n) * 10**6) for n in range(shape.charges)),
        )
        for number in range(shape.fills)
    ]


def _lots(shape: Shape) -> int:
    """A fill has about this many, which is enough for every account to get some in every period."""
    return max(100, 5 * shape.accounts * shape.periods // shape.fills)


def _reopens(count: int) -> list[Input]:
    return [Instruction(_KEY, f"i{n}", "reopen", _OPEN_US + n, "desk", "not yet") for n in range(count)]
