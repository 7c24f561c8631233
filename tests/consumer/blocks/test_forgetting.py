import pytest

from fairfill.consumer import pipeline
from fairfill.consumer.pipeline import DAY_S, BlockCounts
from tests.consumer.blocks.desk import NOON_S, Desk, bust, correct, fill, order

BOOKED = [order({"a": 1}), fill("x", 1)]
WEEK_AFTER_THE_DAY_S = NOON_S + 7.5 * DAY_S


def swept(desk, now_s):
    desk.now_s = now_s
    desk.sweep()
    return desk


@pytest.mark.parametrize(
    "events",
    [BOOKED, [order({"a": 1})], [fill("x", 1), bust("b", "x")], [bust("b", "x")]],
    ids=["booked", "never filled", "all bust", "a bust alone"],
)
def test_an_old_block_that_is_final_or_empty_goes_and_leaves_nothing_in_the_changelog(events):
    desk = swept(Desk(*events), WEEK_AFTER_THE_DAY_S + 1)
    assert not desk.store
    desk.restart()
    assert [key for _, key, _ in desk.log.records] == [b"\tpartition\t"]


def test_a_block_stays_until_the_end_of_its_trade_date_is_old():
    assert swept(Desk(*BOOKED), WEEK_AFTER_THE_DAY_S - 1).store


def test_a_block_stays_until_its_last_event_is_old_even_across_a_restart():
    desk = Desk(*BOOKED)
    desk.now_s = late_s = NOON_S + 5 * DAY_S
    desk.send(correct("c", "x", 1, 11))
    desk.restart()
    assert swept(desk, late_s + 7 * DAY_S - 1).store
    assert not swept(desk, late_s + 7 * DAY_S + 1).store


@pytest.mark.parametrize(
    "events",
    [
        [fill("x", 1)],
        [order({"a": 2}), fill("x", 1)],
        [*BOOKED, fill("y", 1)],
        [*BOOKED, correct("c", "y", 1)],
    ],
    ids=["no order", "open", "overfilled", "a correction waits"],
)
def test_a_block_with_unbooked_fills_is_never_forgotten_and_is_counted(events):
    desk = swept(Desk(*events), NOON_S + 1000 * DAY_S)
    block_counts = desk.pipeline.block_counts()
    assert (block_counts.blocks, block_counts.overdue) == (1, 1)


def test_a_forgotten_block_is_not_booked_again_even_after_a_restart():
    desk = swept(Desk(*BOOKED), NOON_S + 9 * DAY_S)
    desk.restart()
    desk.send(*BOOKED, fill("x", 1, trade_date="2026-01-04"))
    assert (desk.actions, desk.reasons) == (["NEW"], ["expired"] * 3)
    assert desk.send(fill("x", 1, trade_date="2026-01-06")) == ["accepted"]


def test_a_block_that_outlives_its_date_can_still_be_booked():
    desk = swept(Desk(*BOOKED, fill("x", 1, client="south")), NOON_S + 9 * DAY_S)
    desk.send(order({"a": 1}, client="south"))
    assert desk.actions == ["NEW", "NEW"]


def test_forgetting_an_earlier_date_does_not_reopen_a_later_one():
    earlier = {"trade_date": "2026-01-02"}
    desk = swept(Desk(*BOOKED, fill("x", 1, **earlier)), NOON_S + 9 * DAY_S)
    desk.send(order({"a": 1}, **earlier))
    assert not swept(desk, NOON_S + 20 * DAY_S).store
    assert desk.send(fill("x", 1)) == ["refused"]


def test_many_old_blocks_go_a_transaction_at_a_time(monkeypatch):
    monkeypatch.setattr(pipeline, "_FORGET_FACTS", 4)
    desk = Desk(*(event | {"block_ref": str(number)} for number in range(5) for event in BOOKED))
    desk.now_s += 9 * DAY_S
    assert [desk.sweep() for _ in range(3)] == [3, 1, 0]


def test_the_census_counts_each_condition():
    desk = Desk(*BOOKED, order({"a": 1}, block_ref="open"), fill("x", 1, block_ref="no order"))
    assert desk.pipeline.block_counts() == BlockCounts(blocks=3, fills=2, open=2, unallocated=1)
    desk.now_s += 3601
    assert desk.pipeline.block_counts() == BlockCounts(blocks=3, fills=2, open=2, unallocated=1, overdue=1)
