"""Work grows no faster than the job. It is counted in lines run, which no load on the machine can change."""

import sys
from pathlib import Path

import pytest

from fairfill.consumer import blocks
from tests.consumer.blocks.desk import Desk, bust, correct, fill, order

FOLDER = str(Path(blocks.__file__).parent)


def chain(length):
    return [correct(f"x{n + 1}", f"x{n}", 1, n % 2) for n in range(length)]


JOBS = {
    "a chain of corrections on a booked block": lambda n: [order({"a": 1}), fill("x0", 1), *chain(n)],
    "a chain ahead of its trade": lambda n: [order({"a": 1}), *reversed(chain(n)), fill("x0", 1)],
    "rival corrections": lambda n: [fill("x", 1), *(correct(f"c{k}", "x", 1) for k in range(n))],
    "many orders": lambda n: [order({"a": 1}, f"o{k}") for k in range(n)],
    "many orders, each amended": lambda n: [
        order({"a": version}, f"o{k}", version=version) for version in (1, 2) for k in range(n)
    ],
    "many versions of a booked block with many fills": lambda n: [
        *(fill(f"x{k}", 1) for k in range(n)),
        *(order({"a": n + k // 2}, version=k + 1, status="COMPLETE") for k in range(n)),
    ],
    "trades and busts on a booked block": lambda n: [
        order({"a": 2}, status="COMPLETE"),
        fill("x", 1),
        *(event for k in range(n) for event in (fill(f"y{k}", 1), bust(f"b{k}", f"y{k}"))),
    ],
    "many blocks": lambda n: [fill("x", 1, block_ref=str(k)) for k in range(n)],
}


def lines_run(events):
    count = 0

    def trace(frame, event, _):
        nonlocal count
        count += 1
        return trace if frame.f_code.co_filename.startswith(FOLDER) else None

    before, desk = sys.gettrace(), Desk()
    sys.settrace(trace)
    try:
        for event in events:
            desk.send(event)
        desk.restart()
    finally:
        sys.settrace(before)
    assert len(desk.allocations) == len(events)
    return count


@pytest.mark.parametrize("job", JOBS)
def test_four_times_the_job_takes_about_four_times_the_work(job):
    assert lines_run(JOBS[job](160)) < 4.4 * lines_run(JOBS[job](40))


def test_a_chain_may_be_longer_than_the_stack_is_deep():
    length = 2 * sys.getrecursionlimit()
    desk = Desk(order({"a": 1}), *chain(length), fill("x0", 1), conflate=True)
    assert desk.booked == [(f"x{length}", "1", "1")]
