"""Which trade dates a recovery takes, and which it treats as forgotten."""

from typing import NamedTuple

from fairfill.consumer.pipeline import DAY_S
from fairfill.schemas.times import days_to_date


class Days(NamedTuple):
    now_s: float
    retention_days: int
    chosen: str | None
    """This is the one trade date that was asked for, if any."""
    is_filtered: bool

    @property
    def last_old(self) -> str:
        """The service may have forgotten the blocks up to this trade date."""
        return days_to_date(max(0, int(self.now_s // DAY_S) - self.retention_days - 1))

    @property
    def forgotten_through(self) -> str:
        """A block that is left out may have been booked, so its events must not start it again."""
        return days_to_date(int(self.now_s // DAY_S)) if self.is_filtered else self.last_old

    @property
    def takes_some_live_blocks(self) -> bool:
        """Says whether a filter picks out blocks that their own deployment cannot have forgotten yet."""
        return self.is_filtered and (self.chosen is None or self.chosen > self.last_old)

    def is_old(self, trade_date: str) -> bool:
        return trade_date != self.chosen if self.chosen else trade_date <= self.last_old
