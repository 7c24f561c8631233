"""The bookings that stand and the blocks that wait, as the service's state has them."""

from collections.abc import Callable
from typing import NamedTuple

from fairfill.books.overview import Overview
from fairfill.consumer.blocks.block import Block
from fairfill.consumer.blocks.executions import Executions
from fairfill.consumer.blocks.standing import StandingBooking
from fairfill.consumer.blocks.status import outstanding
from fairfill.engine.key import BlockKey
from fairfill.files.messages import Failure, block_title
from fairfill.schemas.bare_booking import bare_booking
from fairfill.schemas.events import Booking
from fairfill.schemas.revisions import revision_of


class Books(NamedTuple):
    latest: list[Booking]
    """Each block has at most one booking here, which may be a CANCEL. They are in the order of their keys."""
    waits: dict[BlockKey, bool]
    """This says of every block whose inputs are known whether it waits."""

    @property
    def standing(self) -> list[Booking]:
        return [booking for booking in self.latest if booking.action != "CANCEL"]


def books_in_state(overview: Overview, admits: Callable[[BlockKey], bool], *, tickets: bool) -> Books:
    """Without `tickets`, an account's executions may be left out, which is quicker."""
    blocks = [overview.blocks[key] for key in sorted(filter(admits, overview.blocks))]
    return Books(
        latest=[booking for block in blocks if (booking := booking_of(block, tickets=tickets))],
        waits={block.key: outstanding(block, overview.defaults) is not None for block in blocks},
    )


def booking_of(block: Block, *, tickets: bool = True) -> Booking | None:
    """Gives the block's standing booking whole, under the id and the revision that it was published with.

    Where the state does not say what the booking replaced, it is given as a NEW. That books the same, since
    a higher revision ends whatever stands.
    """
    standing = block.standing
    if standing is None:
        return None
    booking = standing.booking
    if booking is None:
        booking = _dealt_again(block, standing) if tickets else bare_booking(block.key, standing.split)
    elif booking.booking_id == standing.booking_id and booking.revision:
        return booking
    # The booking was not stored, or a later one that changed nothing was stored in its place.
    return booking._replace(
        booking_id=standing.booking_id,
        revision=revision_of(standing.booking_id),
        action="NEW",
        replaces=None,
        booked_at_us=None,
    )


def _dealt_again(block: Block, standing: StandingBooking) -> Booking:
    if booking := standing.dealt_again(block.key, block.executions):
        return booking
    # Several fills have come that are not yet published, so the booking is of the fills before them.
    executions, booked = Executions(), standing.split.executed_quantity
    fills = list(block.executions.fills.values())
    published = len(fills) - (block.revision - block.published)
    for count, fill in enumerate(fills, 1):
        executions.add(fill)
        could_be_booked = count >= published and executions.executed == booked
        if could_be_booked and (booking := standing.dealt_again(block.key, executions)):
            return booking
    raise Failure(
        f"{block_title(block.key)}: the state no longer tells which executions booking {standing.booking_id} "
        "has; try again once the service has published the block, or use --csv, which needs none"
    )
