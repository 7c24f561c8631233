"""A choice of blocks by their key."""

from typing import NamedTuple

from fairfill.engine.key import BlockKey
from fairfill.schemas.times import date_to_days

_NEAR_DAYS = 4  # a long weekend


class Selection(NamedTuple):
    product: str | None = None
    client: str | None = None
    side: str | None = None
    trade_date: str | None = None
    block_ref: str | None = None

    def admits(self, key: tuple[str, ...]) -> bool:
        return all(wanted in (None, own) for wanted, own in zip(self, key, strict=True))

    def is_near(self, key: BlockKey) -> bool:
        """Says whether a block would be chosen but for its side, its reference or a few days."""
        if self.product not in (None, key.product) or self.client not in (None, key.client):
            return False
        return (
            not self.trade_date
            or abs(date_to_days(self.trade_date) - date_to_days(key.trade_date)) <= _NEAR_DAYS
        )
