"""The booking rule: when a block gets a NEW, a REPLACE or a CANCEL.

A block is a set of facts, and each new fact gives a revision. Every revision publishes an allocation, which
is only information. A booking moves money, so a revision publishes one only where the table below says so.

At most one booking of a block stands. A NEW starts one where none stands. A REPLACE ends the one that stands
and takes its place. A CANCEL ends it and leaves none, so the block's next booking is a NEW again.

Three things decide what a revision does.

1. The booking's state: none stands, one stands, or one stands and is held. After a recovery, one may also be
   adopted: another deployment published it, and it has not yet been compared with the block's facts.

2. Whether the block is final, which `status.py` works out. It is final when it has executions, which are its
   trades as corrections and busts have left them, and when all of these are true:

   - An order stands. Under `as-traded` a withdrawn order keeps the fills that traded before its withdrawal,
     so it still counts for those.
   - The orders can stand together.
   - The block has at most one currency, and it does have one if it has charges or accrued interest.
   - The multiplier gives every gross that an execution states.
   - No more is filled than ordered, unless an error account takes the excess or an override makes room.
   - No more fills are expected. That is so when the orders are full, or when all are COMPLETE and what they
     say was executed has arrived, or when the block is closed.
   - Any override can be met, and the executions can be placed in minimum pieces.

   Any other block is open. A booked block can open again, as when a bust leaves its order short. It also
   does when its only order is withdrawn, unless `as-traded` lets that order keep the fills.

   A block that has fewer inputs than it had before a recovery is neither. Nothing is booked or cancelled
   until they are sent again.

3. The setting `rebook`. Under `fresh`, the default, a booking mirrors a final block, and is cancelled the
   moment that the block opens again. Under `least-change` a booking system is disturbed as little as can be.
   The booking is then held while the block is open, and only a change to an execution that it has booked can
   touch it.

A booking is replaced only by one that differs from it in its tickets, money, terms or settings. A ticket is
one account's piece of one execution. The terms are the block's currency, settlement date, broker and tags.
Where the table says to rebook or to amend and the result is the same, nothing is published.

The task is all that the engine is given to solve: the accounts, the quantity at each price, the settings and
any override. A block whose facts give the same task as before is not solved again, so a newer engine cannot
move its booking.

One booking cannot be amended or held: one whose tickets were not stored and can no longer be worked out
(see `standing.py`). It is treated as under `fresh`.
"""

from enum import StrEnum, auto

from fairfill.engine.task import Rebook


class BookingState(StrEnum):
    UNBOOKED = auto()
    """No booking stands: there has been none, or the last was cancelled."""
    BOOKED = auto()
    """A booking stands, and the block was final at the last revision that was published."""
    HELD = auto()
    """A booking stands, though the block has opened again."""
    ADOPTED = auto()
    """A booking stands that was published before a recovery, and nothing has been made of it since."""


class Finality(StrEnum):
    """Whether the block is final and, if it is open, what has become of the executions that are booked."""

    FINAL = auto()
    """The block has executions, and waits for nothing."""
    OPEN = auto()
    """The block is open, and no booked execution has changed.

    It is also so while corrections would give the booking a second currency, since no sound booking can be
    made of that.
    """
    OPEN_AMENDED = auto()
    """The block is open. A booked execution has been corrected or bust, and at least one is left."""
    OPEN_BUST = auto()
    """The block is open, and every booked execution has been bust.

    It is also so where what is left cannot be booked: it will not make minimum pieces, or a correction states
    a gross that the booked multiplier does not give.
    """
    INCOMPLETE = auto()
    """The block lacks inputs that it had before a recovery."""


class Action(StrEnum):
    WAIT = auto()
    """Publish no booking, and leave any that stands as it is."""
    BOOK = auto()
    """Solve the block, and publish a NEW."""
    REBOOK = auto()
    """Solve the block again from nothing, and publish a REPLACE if the result differs."""
    AMEND = auto()
    """Change as few tickets as will book the whole block, and publish a REPLACE if the result differs."""
    HOLD = auto()
    """Publish no booking, and hold the one that stands."""
    AMEND_AND_HOLD = auto()
    """Amend the booking for its own executions alone, publish a REPLACE, and hold that.

    New fills, and what a correction adds to a trade's quantity, wait until the block is final. So does the
    part of the trade's charges that goes with what is added.
    """
    CANCEL = auto()
    """Publish a CANCEL."""


# fmt: off
RULE: dict[tuple[BookingState, Finality], tuple[Action, Action]] = {
    # The booking           The block                Under fresh             Under least-change
    (BookingState.UNBOOKED, Finality.FINAL):        (Action.BOOK,            Action.BOOK),
    (BookingState.UNBOOKED, Finality.OPEN):         (Action.WAIT,            Action.WAIT),
    (BookingState.UNBOOKED, Finality.INCOMPLETE):   (Action.WAIT,            Action.WAIT),

    (BookingState.BOOKED,   Finality.FINAL):        (Action.REBOOK,          Action.AMEND),
    (BookingState.BOOKED,   Finality.OPEN):         (Action.CANCEL,          Action.HOLD),
    (BookingState.BOOKED,   Finality.OPEN_AMENDED): (Action.CANCEL,          Action.AMEND_AND_HOLD),
    (BookingState.BOOKED,   Finality.OPEN_BUST):    (Action.CANCEL,          Action.CANCEL),

    # An order may change `rebook` to fresh while a booking is held. That takes effect once it is final.
    (BookingState.HELD,     Finality.FINAL):        (Action.REBOOK,          Action.AMEND),
    (BookingState.HELD,     Finality.OPEN):         (Action.HOLD,            Action.HOLD),
    (BookingState.HELD,     Finality.OPEN_AMENDED): (Action.AMEND_AND_HOLD,  Action.AMEND_AND_HOLD),
    (BookingState.HELD,     Finality.OPEN_BUST):    (Action.CANCEL,          Action.CANCEL),

    (BookingState.ADOPTED,  Finality.FINAL):        (Action.REBOOK,          Action.AMEND),
    (BookingState.ADOPTED,  Finality.OPEN):         (Action.CANCEL,          Action.HOLD),
    (BookingState.ADOPTED,  Finality.OPEN_AMENDED): (Action.CANCEL,          Action.AMEND_AND_HOLD),
    (BookingState.ADOPTED,  Finality.OPEN_BUST):    (Action.CANCEL,          Action.CANCEL),
    (BookingState.ADOPTED,  Finality.INCOMPLETE):   (Action.WAIT,            Action.WAIT),
}
# fmt: on


def action_for(state: BookingState, finality: Finality, rebook: str) -> Action:
    under_fresh, under_least_change = RULE[state, finality]
    return under_least_change if rebook == Rebook.LEAST_CHANGE else under_fresh
