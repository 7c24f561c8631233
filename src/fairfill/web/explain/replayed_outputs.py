"""Gives a block that the service never saw the revisions and bookings that it would have had."""

from collections.abc import Sequence

from fairfill.audit.trail import FIRST_REVISIONS, LAST_REVISIONS, Trail
from fairfill.consumer.blocks.status import may_be_final
from fairfill.consumer.replay import Replay
from fairfill.engine.task import Settings
from fairfill.files.messages import Failure
from fairfill.schemas.errors import Refusal
from fairfill.schemas.events import FillEvent, Input, Order

# Before the last event, a replay solves at most so many revisions that may book.
_MOST_BOOKINGS = 20
# The accounts and prices of all the revisions that it solves add up to at most this.
_MOST_WORK = 40_000


def add_replayed_outputs(trail: Trail, defaults: Settings) -> bool:
    """Solves the revisions that the page lists and those that may book, and adds them to the trail.

    Returns whether the block was so large that a revision which may have booked was merged into a later one.
    """
    try:
        return _replay(trail, Replay(defaults))
    except Refusal as refusal:
        raise Failure(f"block {trail.key} cannot be replayed: {refusal.detail}") from None


def _replay(trail: Trail, replay: Replay) -> bool:
    events = list(trail.inputs.values())
    solves_left, bookings_left = _MOST_WORK // _work_of_a_solve(events), _MOST_BOOKINGS
    is_too_large = _work_of_checking(events) > 10 * _MOST_WORK
    merged = False
    for place, event in enumerate(events[:-1]):
        replay.add(event)
        block = replay.block(trail.key)
        if is_too_large:
            merged = True
        elif block.standing is not None or may_be_final(block):
            if solves_left and bookings_left:
                _publish(replay, trail)
                solves_left -= 1
                bookings_left -= 1
            else:
                merged = True
        elif solves_left and not FIRST_REVISIONS <= place < len(events) - LAST_REVISIONS:
            _publish(replay, trail)
            solves_left -= 1
    replay.add(events[-1])
    _publish(replay, trail)
    return merged


def _publish(replay: Replay, trail: Trail) -> None:
    for revision in replay.publish():
        trail.add_allocation(revision.allocation)
        if revision.booking:
            trail.add_booking(revision.booking)


def _work_of_a_solve(events: Sequence[Input]) -> int:
    accounts = sum(len(event.accounts) for event in events if isinstance(event, Order))
    prices = {event.price for event in events if isinstance(event, FillEvent)}
    return 1 + accounts + len(prices)


def _work_of_checking(events: Sequence[Input]) -> int:
    """To ask whether the block may be final adds up all its orders' accounts again, after every order."""
    orders = [event for event in events if isinstance(event, Order)]
    return len(orders) * sum(len(order.accounts) for order in orders)
