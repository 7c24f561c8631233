"""A block that the engine cannot finish, or cannot solve at all, stops no other."""

import signal

import pytest

from fairfill.consumer.blocks import splitting, tape
from fairfill.consumer.pipeline import Pipeline, Policy, TooSlow
from fairfill.consumer.service import time_limit
from fairfill.consumer.service.cut_off import CutOffScheduler, read_cut_off
from fairfill.engine.solver import solve
from tests.consumer.blocks.desk import Desk, at, fill, order, told


@pytest.fixture
def desk(monkeypatch):
    """The engine never finishes a block of the client `north`, while `desk.is_endless`."""
    monkeypatch.setattr(time_limit, "_TICK_S", 0.1)
    monkeypatch.setattr(time_limit, "LIMIT_S", 0.3)
    handler, desk = signal.getsignal(signal.SIGPROF), Desk()
    desk.is_endless, desk.ticks = True, []
    desk.guard = time_limit.time_limit(lambda: desk.ticks.append(None))

    def endless(task):
        while desk.is_endless and task.key.client == "north":
            pass
        return solve(task)

    monkeypatch.setattr(splitting, "solve", endless)
    rebalance(desk)
    yield desk
    signal.signal(signal.SIGPROF, handler)


def rebalance(desk):
    desk.pipeline = Pipeline(desk.store, Policy(), desk.sink, lambda: desk.now_s, desk.guard)


def test_a_block_that_overruns_is_named_and_set_aside_and_the_others_go_on(desk, caplog):
    desk.send(order({"a": 2}), order({"a": 1}, client="south"), fill("x", 1, client="south"))
    assert [booking["client"] for booking in desk.bookings] == ["south"]
    assert [type(fault) for fault in desk.sink.bugs] == [TooSlow]
    assert "its block waits for an instruction" in desk.dead_letters[0]["detail"]
    assert [(each.message, each.block) for each in caplog.records] == [
        ("a block is slow to solve", "ESZ6|north|BUY|2026-01-05")
    ]
    assert (len(desk.ticks), desk.pipeline.block_counts().failed) == (3, 1)
    assert signal.getitimer(signal.ITIMER_PROF) == (0, 0)


def test_it_keeps_its_events_and_is_tried_again_only_at_an_instruction(desk):
    desk.send(order({"a": 2}))
    assert desk.send(fill("x", 1), order({"a": 2})) == ["accepted", "repeat"]
    rebalance(desk)
    desk.send()
    assert (len(desk.sink.bugs), desk.pipeline.block_counts().failed) == (1, 1)

    desk.is_endless = False
    desk.send(told("close", 1))
    assert (desk.booked, desk.pipeline.block_counts().failed) == ([("x", "1", "10")], 0)


def test_a_restore_gives_it_another_try(desk):
    desk.send(order({"a": 1}), fill("x", 1))
    desk.is_endless = False
    desk.restart()
    assert desk.actions == ["NEW"]


def test_a_bug_that_the_cut_off_meets_is_reported_once_and_spares_the_other_blocks(monkeypatch):
    two_periods = order({"a": 5}, time=at(0)), fill("x", 1, time=at(1)), order({"b": 5}, "o2", time=at(2))
    desk = Desk(*two_periods, order({"a": 2}, client="south"), sharing="as-traded")
    desk.restart(sharing="as-traded")
    monkeypatch.setattr(tape, "solve", lambda task: 1 / 0)
    scheduler = CutOffScheduler(read_cut_off("00:00 UTC"), lambda: desk.now_s, lambda give_up: True)
    closes = []
    while not closes:
        closes, _ = scheduler.sweep([desk.pipeline])
    assert [close.key.client for close in closes] == ["south"]
    assert (len(desk.sink.bugs), desk.pipeline.block_counts().failed) == (1, 1)
