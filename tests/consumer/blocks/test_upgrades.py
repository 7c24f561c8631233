"""A booking that stands is changed by a new fact, and by nothing else."""

import pytest

from fairfill.consumer.blocks import splitting
from fairfill.engine.solver import solve
from tests.consumer.blocks.desk import Desk, bust, correct, fill, order

ORDER = order({"a": 1, "b": 1})
BOOKED = [ORDER, fill("x", 1, 10), fill("y", 1, 12)]
# Each yields a revision, and leaves what there is to split as it was.
IDLE = [ORDER | {"version": 2, "status": "COMPLETE"}, bust("b", "unknown"), bust("b2", "z"), fill("z", 1)]


@pytest.fixture
def upgrade(monkeypatch):
    """Brings an engine that gives each of two accounts what the other had."""

    def mirrored(task):
        split = solve(task)
        first, second = split.accounts
        return split._replace(
            accounts=[second._replace(id=first.id), first._replace(id=second.id)], engine_version="next"
        )

    def install():
        monkeypatch.setattr(splitting, "solve", mirrored)

    return install


def prices(output):
    return [row["average_price"] for row in output["accounts"]]


def test_a_restart_publishes_nothing_and_reading_the_inputs_again_books_nothing():
    desk = Desk(*BOOKED)
    outputs = list(desk.sink.outputs)
    desk.restart()
    assert desk.send(*BOOKED) == ["repeat"] * 3
    assert desk.sink.outputs == outputs


def test_a_new_engine_does_not_move_a_standing_booking(upgrade):
    desk = Desk(*BOOKED)
    upgrade()
    desk.restart()
    desk.send(*IDLE)
    (booking,) = desk.bookings
    assert (desk.last["revision"], prices(desk.last)) == (7, prices(booking))
    assert desk.last["engine_version"] == booking["engine_version"] != "next"


def test_a_new_engine_does_not_move_prices_when_only_an_exec_id_changes(upgrade):
    desk = Desk(*BOOKED)
    upgrade()
    desk.restart()
    desk.send(correct("c", "x", 1, 10))
    assert (desk.actions, prices(desk.bookings[1])) == (["NEW", "REPLACE"], prices(desk.bookings[0]))


def test_a_new_price_is_split_by_the_new_engine(upgrade):
    desk = Desk(*BOOKED, method="high-to-low")
    upgrade()
    desk.restart(method="high-to-low")
    desk.send(correct("c", "x", 1, 11))
    assert [prices(booking) for booking in desk.bookings] == [["12", "10"], ["11", "12"]]
    assert desk.bookings[1]["engine_version"] == "next"


def test_new_defaults_do_not_move_a_standing_booking(upgrade):
    desk = Desk(*BOOKED, method="high-to-low")
    upgrade()
    desk.restart(method="low-to-high", max_swaps=0, error_account="errors")
    desk.send(*IDLE)
    assert (desk.actions, prices(desk.last)) == (["NEW"], ["12", "10"])


def test_a_block_keeps_its_defaults_while_it_stays_booked_and_no_longer():
    desk = Desk(*BOOKED, method="high-to-low")
    desk.restart(method="low-to-high")
    desk.send(correct("c", "x", 1, 11), bust("b", "c"), fill("z", 1, 9))
    assert desk.actions == ["NEW", "REPLACE", "CANCEL", "NEW"]
    assert [prices(booking) for booking in desk.bookings] == [["12", "10"], ["12", "11"], [], ["9", "12"]]


@pytest.mark.parametrize("now", [None, "suspense"])
def test_an_overfill_stays_with_the_error_account_that_it_was_booked_to(now):
    desk = Desk(order({"a": 1}, status="COMPLETE"), fill("x", 3), error_account="errors")
    desk.restart(error_account=now)
    desk.send(bust("b", "unknown"))
    assert (desk.actions, desk.quantities) == (["NEW"], {"a": "1", "errors": "2"})


def test_an_error_account_set_after_a_booking_takes_a_later_overfill():
    desk = Desk(order({"a": 1}, status="COMPLETE"), fill("x", 1))
    desk.restart(error_account="errors")
    desk.send(fill("y", 2))
    assert (desk.actions, desk.quantities) == (["NEW", "REPLACE"], {"a": "1", "errors": "2"})
