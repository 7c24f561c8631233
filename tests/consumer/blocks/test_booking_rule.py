"""Each row of the booking rule, by a story that reaches it."""

import pytest

from fairfill.consumer.blocks.booking_rule import RULE, BookingState, Finality
from tests.consumer.blocks.desk import Desk, bust, correct, fill, order
from tests.simulation.recovery import Recovered

UNBOOKED, BOOKED, HELD, ADOPTED = BookingState
FINAL, OPEN, OPEN_AMENDED, OPEN_BUST, INCOMPLETE = Finality


def ordered(quantity, version, rebook):
    return order({"a": quantity}, version=version, rebook=rebook)


def story(state, finality, rebook):
    """The events that bring a block to the state, and one more that makes it so final."""
    booked = [ordered(2, 1, "least-change"), fill("x", 1), fill("y", 1), ordered(2, 2, rebook)]
    held = [*booked[:3], ordered(3, 2, "least-change"), ordered(3, 3, rebook)]
    return {
        (UNBOOKED, FINAL): ([ordered(2, 1, rebook)], fill("x", 2)),
        (UNBOOKED, OPEN): ([ordered(2, 1, rebook)], fill("x", 1)),
        (BOOKED, FINAL): (booked, correct("c", "x", 1, 11)),
        (BOOKED, OPEN): (booked, ordered(3, 3, rebook)),
        (BOOKED, OPEN_AMENDED): (booked, bust("b", "x")),
        (BOOKED, OPEN_BUST): ([ordered(2, 1, rebook), fill("x", 2)], bust("b", "x")),
        (HELD, FINAL): (held, fill("z", 1)),
        (HELD, OPEN): (held, ordered(4, 4, rebook)),
        (HELD, OPEN_AMENDED): (held, bust("b", "x")),
        (HELD, OPEN_BUST): ([*held, bust("b", "x")], bust("c", "y")),
    }[state, finality]


# What is published, and the state that follows: under fresh, and then under least-change.
EXPECTED = {
    (UNBOOKED, FINAL): [(["NEW"], BOOKED), (["NEW"], BOOKED)],
    (UNBOOKED, OPEN): [([], UNBOOKED), ([], UNBOOKED)],
    (BOOKED, FINAL): [(["REPLACE"], BOOKED), (["REPLACE"], BOOKED)],
    (BOOKED, OPEN): [(["CANCEL"], UNBOOKED), ([], HELD)],
    (BOOKED, OPEN_AMENDED): [(["CANCEL"], UNBOOKED), (["REPLACE"], HELD)],
    (BOOKED, OPEN_BUST): [(["CANCEL"], UNBOOKED), (["CANCEL"], UNBOOKED)],
    (HELD, FINAL): [(["REPLACE"], BOOKED), (["REPLACE"], BOOKED)],
    (HELD, OPEN): [([], HELD), ([], HELD)],
    (HELD, OPEN_AMENDED): [(["REPLACE"], HELD), (["REPLACE"], HELD)],
    (HELD, OPEN_BUST): [(["CANCEL"], UNBOOKED), (["CANCEL"], UNBOOKED)],
}


@pytest.mark.parametrize("restarts", [False, True], ids=["in memory", "restored"])
@pytest.mark.parametrize(("column", "rebook"), [(0, "fresh"), (1, "least-change")])
@pytest.mark.parametrize(("state", "finality"), EXPECTED)
def test_a_row_publishes_what_it_says(state, finality, column, rebook, restarts):
    events, last = story(state, finality, rebook)
    desk = Desk(*events)
    (key,) = desk.store.blocks
    assert desk.store.block(key).booking_state is state
    if restarts:
        desk.restart()
    published = len(desk.actions)
    desk.send(last)
    outcome = desk.actions[published:], desk.store.block(key).booking_state
    assert outcome == EXPECTED[state, finality][column]


def story_of_a_loss(state, finality, rebook):
    """The events that the lost deployment worked, and those that the sources have."""
    booked = [ordered(2, 1, rebook), fill("x", 1), fill("y", 1)]
    cancelled = [ordered(2, 1, rebook), fill("x", 2), bust("b", "x")]
    return {
        (UNBOOKED, INCOMPLETE): (cancelled, cancelled[:-1]),
        (ADOPTED, FINAL): (booked, [*booked, correct("c", "x", 1, 11)]),
        (ADOPTED, OPEN): (booked, [*booked, ordered(3, 2, rebook)]),
        (ADOPTED, OPEN_AMENDED): (booked, [*booked, bust("b", "x")]),
        (ADOPTED, OPEN_BUST): (booked, [*booked, bust("b", "x"), bust("c", "y")]),
        (ADOPTED, INCOMPLETE): (booked, booked[:-1]),
    }[state, finality]


EXPECTED_AFTER_A_LOSS = {
    (UNBOOKED, INCOMPLETE): [([], UNBOOKED), ([], UNBOOKED)],
    (ADOPTED, FINAL): EXPECTED[BOOKED, FINAL],
    (ADOPTED, OPEN): EXPECTED[BOOKED, OPEN],
    (ADOPTED, OPEN_AMENDED): EXPECTED[BOOKED, OPEN_AMENDED],
    (ADOPTED, OPEN_BUST): EXPECTED[BOOKED, OPEN_BUST],
    (ADOPTED, INCOMPLETE): [([], ADOPTED), ([], ADOPTED)],
}


@pytest.mark.parametrize(("column", "rebook"), [(0, "fresh"), (1, "least-change")])
@pytest.mark.parametrize(("state", "finality"), [row for row in RULE if row not in EXPECTED])
def test_a_row_that_only_a_recovery_reaches_publishes_what_it_says(state, finality, column, rebook):
    before, found = story_of_a_loss(state, finality, rebook)
    new = Recovered(found, Desk(*before).bookings)
    assert (new.actions, new.block().booking_state) == EXPECTED_AFTER_A_LOSS[state, finality][column]
