import gc

import pytest

from fairfill.consumer.blocks import splitting
from fairfill.consumer.blocks.block import Block
from fairfill.engine.solver import solve
from fairfill.schemas.json_codec import read_input
from tests.consumer.blocks.desk import Desk, bust, fill, order


@pytest.fixture
def slow(monkeypatch):
    """A desk whose every solve takes a second by its clock."""
    desk = Desk(conflate=True)

    def slowly(task):
        desk.now_s += 1
        return solve(task)

    monkeypatch.setattr(splitting, "solve", slowly)
    return desk


def revisions(desk):
    return [each["revision"] for each in desk.allocations]


def test_only_a_blocks_last_state_in_a_transaction_is_published():
    desk = Desk(order({"a": 5}), fill("x", 1), fill("x", 1, client="south"), fill("y", 1), conflate=True)
    desk.send(fill("z", 1))
    assert revisions(desk) == [3, 1, 4]
    assert desk.allocations[0]["trigger"]["id"] == "y"


def test_a_booking_that_comes_and_goes_within_a_transaction_is_never_published():
    assert Desk(order({"a": 1}), fill("x", 1), bust("b", "x"), conflate=True).bookings == []


@pytest.mark.parametrize("seconds", [2, -3600], ids=["two seconds on", "the clock is set back"])
def test_a_slow_provisional_block_rests_but_not_for_long(slow, seconds):
    slow.send(fill("x", 1))
    slow.send(fill("y", 1))
    assert (revisions(slow), slow.pipeline.block_counts().failed) == ([1], 0)
    slow.now_s += seconds
    slow.send()
    assert revisions(slow) == [1, 2]


def test_a_revision_that_books_or_cancels_never_rests(slow):
    for event in order({"a": 1}), fill("x", 1), bust("b", "x"):
        slow.send(event)
    assert slow.actions == ["NEW", "CANCEL"]


def test_a_block_that_was_slow_keeps_no_objects_once_it_is_packed(slow):
    for event in order({"a": 2}), fill("x", 1), fill("y", 1):
        slow.send(event | {"block_ref": "slow and packed"})
    [key] = slow.store.blocks
    slow.now_s += 5
    slow.pipeline.pack()
    assert not any(type(each) is Block and each.key == key for each in gc.get_objects())


@pytest.mark.parametrize("rouse", [Desk.restart, lambda desk: desk.pipeline.flush(wake=True)])
def test_a_resting_revision_is_published_on_waking_or_after_a_restart(slow, rouse):
    slow.send(fill("x", 1))
    slow.send(fill("y", 1))
    rouse(slow)
    assert revisions(slow) == [1, 2]


def test_blocks_that_the_budget_leaves_out_are_published_by_the_next_flush(slow):
    for number in range(3):
        slow.pipeline.handle(read_input(fill("x", 1, block_ref=str(number))), number)
    assert (slow.pipeline.flush(1.5), len(slow.allocations)) == (False, 2)
    assert (slow.pipeline.flush(1.5), len(slow.allocations)) == (True, 3)
