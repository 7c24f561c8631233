"""Work grows no faster than the job. It is counted in lines run, which no load on the machine can change."""

import sys
from pathlib import Path

import pytest

from fairfill import consumer
from fairfill.consumer.blocks import tape
from fairfill.engine import periods as engine_periods
from tests.consumer.blocks.desk import Desk, bust, correct, fill, order, told

FOLDER = str(Path(consumer.__file__).parent)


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


def lines_run_in(paths, work):
    count = 0

    def trace(frame, event, _):
        nonlocal count
        if not frame.f_code.co_filename.startswith(paths):
            return None
        count += 1
        return trace

    before = sys.gettrace()
    sys.settrace(trace)
    try:
        work()
    finally:
        sys.settrace(before)
    return count


def lines_run(events):
    desk = Desk()

    def work():
        for event in events:
            desk.send(event)
        desk.restart()

    count = lines_run_in(FOLDER, work)
    assert len(desk.allocations) == len(events)
    return count


@pytest.mark.parametrize("job", JOBS)
def test_four_times_the_job_takes_about_four_times_the_work(job):
    assert lines_run(JOBS[job](160)) < 4.4 * lines_run(JOBS[job](40))


def periods(count):
    """Each period has a price of its own, so the total of the periods so far grows with every one."""
    accounts = dict.fromkeys("abcdefgh", 1000)
    events = []
    for n in range(count):
        moment = f"2026-01-05T{10 + n // 60}:{n % 60:02}"
        events.append(order(accounts | {"z": 1000 + n}, version=n + 1, time=f"{moment}:00Z"))
        events.append(fill(f"x{n}", 9, 10 + n, time=f"{moment}:01Z"))
    return [*events, told("close", 0)]


def test_four_times_the_periods_take_about_four_times_the_work_to_book():
    def work(count):
        desk = Desk(conflate=True, sharing="as-traded")
        lines = lines_run_in((tape.__file__, engine_periods.__file__), lambda: desk.send(*periods(count)))
        assert desk.actions == ["NEW"]
        return lines

    assert work(160) < 4.4 * work(40)


def test_a_fill_costs_no_more_when_later_versions_have_been_read_ahead_of_it():
    def work(count):
        desk = Desk(*periods(count)[:-1:2], fill("x", 1, time="2026-01-05T10:00:01Z"), sharing="as-traded")
        return lines_run_in(tape.__file__, lambda: desk.send(fill("y", 1, time="2026-01-05T10:00:02Z")))

    assert work(160) == work(40)


def test_a_chain_may_be_longer_than_the_stack_is_deep():
    length = 2 * sys.getrecursionlimit()
    desk = Desk(order({"a": 1}), *chain(length), fill("x0", 1), conflate=True)
    assert desk.booked == [(f"x{length}", "1", "1")]
