"""A choice of blocks by their key."""

from typing import NamedTuple

from fairfill.engine.key import BlockKey
from fairfill.schemas.times import date_to_days

NEAR_DAYS = 4  # a long weekend


class DateRange(NamedTuple):
    """This runs from one trade date to another, with both included. Either end may be open."""

    first: str | None = None
    last: str | None = None

    def admits(self, trade_date: str, within_days: int = 0) -> bool:
        if self.first and date_to_days(trade_date) < date_to_days(self.first) - within_days:
            return False
        return not self.last or date_to_days(trade_date) <= date_to_days(self.last) + within_days


class Selection(NamedTuple):
    product: str | None = None
    client: str | None = None
    side: str | None = None
    trade_date: str | None = None
    block_ref: str | None = None

    def admits(self, key: tuple[str, ...]) -> bool:
        return all(wanted in (None, own) for wanted, own in zip(self, key, strict=True))

    def is_near(self, key: BlockKey, dates: DateRange) -> bool:
        """Says whether a block would be chosen but for its side, its reference or a few days."""
        if self.product not in (None, key.product) or self.client not in (None, key.client):
            return False
        own = DateRange(self.trade_date, self.trade_date)
        return own.admits(key.trade_date, NEAR_DAYS) and dates.admits(key.trade_date, NEAR_DAYS)
