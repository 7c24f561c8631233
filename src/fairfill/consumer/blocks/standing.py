"""The booking that stands, and what keeps it from moving when the engine or the service's defaults change."""

from collections import Counter
from typing import Generic, NamedTuple, Protocol, TypeVar

from fairfill.consumer.blocks.digests import accounts_digest
from fairfill.consumer.blocks.executions import Executions
from fairfill.consumer.blocks.tickets import deal_tickets
from fairfill.engine.decimals import Fixed
from fairfill.engine.key import BlockKey
from fairfill.engine.task import SECOND_ENGINE, Settings, Split
from fairfill.schemas.bare_booking import bare_booking
from fairfill.schemas.events import Booking
from fairfill.schemas.money import Terms

Value = TypeVar("Value")
Value_co = TypeVar("Value_co", covariant=True)


class Lazy(Protocol[Value_co]):
    """A large value that is seldom needed, so that its keeper may have it in a smaller form meanwhile."""

    def get(self) -> Value_co: ...


class Ready(NamedTuple, Generic[Value]):
    """A lazy value that is at hand, because it has just been made."""

    value: Value

    def get(self) -> Value:
        return self.value


class StandingBooking(NamedTuple):
    booking_id: str
    defaults: Settings
    """The service's defaults when the block got its NEW."""
    terms: Terms
    task_digest: str
    """A digest of what was solved. While the block gives the same task, the same split is published."""
    accounts_digest: str
    """A digest of the tickets and prices that were booked."""
    lazy_split: Lazy[Split]
    lazy_booking: Lazy[Booking] | None
    """A booking that fits the first schema is not kept, since its split and the executions give it again."""
    is_held: bool = False
    rules: str = SECOND_ENGINE
    """The engine whose rules the block keeps. A later one is noted only under settings where that matters."""
    is_adopted: bool = False
    """Another deployment published it, and it has not yet been compared with its block's facts."""

    @property
    def split(self) -> Split:
        return self.lazy_split.get()

    @property
    def booking(self) -> Booking | None:
        return None if self.lazy_booking is None else self.lazy_booking.get()

    def dealt_again(self, key: BlockKey, executions: Executions) -> Booking | None:
        """Makes a booking that was not kept again, or gives None if its executions are no longer known.

        They are those that stand, or those that stood before the last fill. More than one fill can have come
        since the booking only where revisions were conflated, or were held back by a bug.
        """
        split = self.split
        booked: Counter[Fixed] = Counter()
        for share in split.accounts:
            booked.update(dict(share.lines))
        for fills in list(executions.standing.values()), executions.before_the_last_fill():
            filled: Counter[Fixed] = Counter()
            for fill in fills:
                filled[fill.price] += fill.quantity
            if filled != booked:
                continue
            accounts = deal_tickets(split, fills)
            if accounts_digest(accounts) == self.accounts_digest:
                return bare_booking(key, split)._replace(booking_id=self.booking_id, accounts=accounts)
        return None
