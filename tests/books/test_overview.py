"""What a reader of the changelog says of each block."""

import pytest

from fairfill.books.overview import Overview
from fairfill.consumer.changelog.records import ChangelogError
from fairfill.engine.decimals import ONE
from fairfill.engine.task import Settings
from tests.books.watched import WatchedDesk, instruction
from tests.consumer.blocks.desk import NOON_S, bust, correct, fill, order

HALF = [order({"a": 4}), fill("x1", 2)]
FULL = [order({"a": 2}), fill("x1", 2)]


@pytest.mark.parametrize(
    ("events", "state", "waiting_for"),
    [
        ([order({"a": 4})], "waiting", "completion"),
        (HALF, "waiting", "completion"),
        ([fill("x1", 2)], "waiting", "order"),
        ([correct("x2", "x1", 2)], "waiting", "order"),
        ([*FULL, fill("x2", 1)], "waiting", "overfill"),
        ([*FULL, correct("x3", "x2", 1)], "waiting", "trade"),
        (FULL, "booked", None),
        ([*HALF, instruction("close")], "booked", None),
        ([order({"a": 4}), instruction("close")], "empty", None),
        ([order({"a": 4}), order({}, version=2, status="WITHDRAWN")], "empty", None),
        ([fill("x1", 2), bust("x2", "x1")], "empty", None),
    ],
)
def test_a_block_waits_until_it_is_booked_or_has_nothing_to_book(events, state, waiting_for):
    [row] = WatchedDesk(*events).overview.rows()

    assert (row.state, row.waiting_for) == (state, waiting_for)


def test_a_row_follows_its_block_until_the_block_is_forgotten():
    desk = WatchedDesk(*HALF)
    [row] = desk.overview.rows()
    assert (row.ordered, row.filled, row.last_event_s, row.booking_id) == (4 * ONE, 2 * ONE, NOON_S, None)

    desk.send(instruction("close"))
    [row] = desk.overview.rows()
    assert (row.closed, row.booking_id) == (True, desk.bookings[-1]["booking_id"])

    desk.now_s += 30 * 86_400
    desk.sweep()
    assert (desk.overview.rows(), desk.overview.row(row.key)) == ([], None)


def test_a_block_that_keeps_its_booking_while_it_is_open_again_waits():
    desk = WatchedDesk(*FULL, fill("x2", 1), rebook="least-change")

    [row] = desk.overview.rows()
    assert (row.state, row.waiting_for, row.booking_id) == (
        "waiting",
        "overfill",
        desk.bookings[0]["booking_id"],
    )


def test_a_block_is_not_shown_as_booked_because_the_readers_defaults_would_book_it():
    desk = WatchedDesk(order({"a": 2}, status="COMPLETE"), fill("x1", 3))
    desk.overview.defaults = Settings(error_account="errors")

    assert [row.waiting_for for row in desk.overview.rows()] == ["service"]


def test_half_a_transaction_is_not_shown_and_is_not_taken_for_an_empty_changelog():
    *most, last = WatchedDesk(*FULL).entries
    overview = Overview(1, Settings())
    for entry in most:
        overview.load(0, *entry)
    assert overview.rows() == []
    with pytest.raises(ChangelogError, match="no whole transaction"):
        overview.check_whole()

    overview.load(0, *last)
    overview.check_whole()
    assert [row.state for row in overview.rows()] == ["booked"]
