"""A bug in one block spares the others, and loses no fact."""

import pytest

from fairfill.consumer.blocks import splitting
from fairfill.consumer.blocks.executions import Executions
from fairfill.consumer.blocks.orders import Orders
from fairfill.consumer.changelog import payloads
from fairfill.consumer.pipeline import DAY_S
from fairfill.engine.solver import solve
from tests.consumer.blocks.desk import Desk, bust, correct, fill, order
from tests.simulation.log import contents


@pytest.fixture
def bug(monkeypatch):
    """Breaks the solver for the client `north`, until `undo`."""

    def broken(task):
        if task.key.client == "north" and task.accounts:
            raise ZeroDivisionError("a bug")
        return solve(task)

    monkeypatch.setattr(splitting, "solve", broken)
    return monkeypatch


def raising(*_):
    raise ZeroDivisionError("a bug")


@pytest.mark.parametrize("conflate", [False, True])
def test_a_bug_in_the_solver_spares_the_other_blocks(bug, conflate):
    south = order({"a": 1}, client="south"), fill("x", 1, client="south")
    desk = Desk(fill("x", 1), order({"a": 1}), *south, conflate=conflate)
    assert [booking["client"] for booking in desk.bookings] == ["south"]
    assert [(each["reason"], each["source_offset"]) for each in desk.dead_letters] == [("internal_error", 1)]
    assert (len(desk.sink.bugs), desk.pipeline.block_counts().failed) == (1, 1)


@pytest.mark.parametrize("conflate", [False, True])
@pytest.mark.parametrize(
    "free", [Desk.restart, lambda desk: desk.send(order({"a": 1}))], ids=["restart", "redrive"]
)
def test_the_fact_is_kept_and_its_revision_comes_once_when_the_bug_is_fixed(bug, free, conflate):
    desk = Desk(fill("x", 1), order({"a": 1}), conflate=conflate)
    bug.undo()
    free(desk)
    free(desk)
    assert (desk.last["revision"], desk.actions, desk.pipeline.block_counts().failed) == (2, ["NEW"], 0)
    assert [each["revision"] for each in desk.allocations].count(2) == 1


def test_a_restart_with_the_bug_still_there_reports_it_and_dead_letters_nothing_more(bug):
    desk = Desk(order({"a": 1}))
    desk.restart()
    assert (len(desk.sink.bugs), len(desk.dead_letters), desk.pipeline.block_counts().failed) == (2, 1, 1)


def test_a_block_that_owes_a_cancel_is_not_forgotten(monkeypatch):
    desk = Desk(order({"a": 1}), fill("x", 1))
    monkeypatch.setattr(splitting, "solve", raising)
    desk.send(bust("b", "x"))
    desk.now_s += 100 * DAY_S
    desk.sweep()
    monkeypatch.undo()
    desk.restart()
    assert desk.actions == ["NEW", "CANCEL"]


def test_a_booking_that_could_not_be_encoded_does_not_count_as_made(monkeypatch):
    desk = Desk(order({"a": 1}), fill("x", 1))
    monkeypatch.setattr(desk.sink, "publish", raising)
    desk.send(correct("c", "x", 1))
    monkeypatch.undo()
    desk.send(correct("c", "x", 1))
    assert (desk.reasons, desk.actions, desk.booked) == (
        ["internal_error"],
        ["NEW", "REPLACE"],
        [("c", "1", "10")],
    )


@pytest.mark.parametrize(
    ("owner", "name", "event"),
    [
        (Executions, "_amend", correct("c", "x", 2)),
        (Orders, "_take_out", order({"a": 1}, version=2)),
        (payloads, "event_payload", fill("y", 1)),
        (payloads, "event_payload", order({"a": 1}, version=2)),
    ],
)
def test_a_bug_half_way_through_a_fact_leaves_the_block_as_it_was(monkeypatch, owner, name, event):
    desk = Desk(order({"a": 2}), fill("x", 1))
    before, sound = contents(desk.store), getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments: raising(sound(*arguments)))
    assert desk.send(event) == ["refused"]
    assert (desk.reasons, contents(desk.store)) == (["internal_error"], before)
    monkeypatch.undo()
    assert (desk.send(event), desk.actions) == (["accepted"], ["NEW"])


@pytest.mark.parametrize(
    "spoil",
    [
        lambda shares: shares[:1],
        lambda shares: [shares[0], shares[0]._replace(id="b")],
        lambda shares: [shares[0]._replace(quantity=1), shares[1]],
    ],
    ids=["a fill is left out", "a fill is given twice", "a quantity is not its lines"],
)
def test_a_split_that_does_not_conserve_the_fills_is_never_booked(monkeypatch, spoil):
    def spoilt(task):
        split = solve(task)
        return split._replace(accounts=spoil(split.accounts))

    desk = Desk(fill("x", 1, 10), fill("y", 1, 12))
    monkeypatch.setattr(splitting, "solve", spoilt)
    desk.send(order({"a": 1, "b": 1}))
    assert (desk.bookings, desk.reasons) == ([], ["internal_error"])
