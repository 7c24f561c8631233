"""When a trade date ends, and which of its blocks are then to be closed."""

from datetime import UTC, datetime, timedelta, tzinfo
from functools import lru_cache
from typing import NamedTuple

from fairfill.consumer.blocks.block import Block
from fairfill.consumer.blocks.status import WaitingFor, outstanding
from fairfill.engine.task import Settings
from fairfill.schemas.events import Instruction
from fairfill.schemas.times import MAX_TIME_US, MIN_TIME_US, time_to_us, us_to_text


class CutOff(NamedTuple):
    minutes: int
    """They count on the zone's clocks from the start of the trade date, and may run into the next day."""
    zone: tzinfo

    def __str__(self) -> str:
        return f"{self.minutes // 60:02}:{self.minutes % 60:02} {self.zone}"

    def has_passed(self, block: Block, now_s: float) -> bool:
        return _time_us(self, block.key.trade_date) <= now_s * 1_000_000

    def close_for(self, block: Block, defaults: Settings) -> Instruction | None:
        """Gives the close that the block needs, if any. It is dated at the cut-off on every instance."""
        waiting_for = outstanding(block, defaults)
        if waiting_for in (None, WaitingFor.TRADE):
            return None
        time_us = _time_us(self, block.key.trade_date)
        name = f"cut-off-{us_to_text(time_us)}"
        if waiting_for == WaitingFor.SERVICE:
            # New rules or defaults have made it final since its last revision, and any new event books it.
            is_needed = block.is_published and name not in block.instructions
        else:
            ruling = block.ruling("close", "reopen")
            is_needed = ruling is None or (ruling.action == "reopen" and ruling.time_us < time_us)
        if not is_needed:
            return None
        return Instruction(block.key, name, "close", time_us, "fairfill", f"the cut-off at {self}")


@lru_cache(maxsize=1024)
def _time_us(cut_off: CutOff, trade_date: str) -> int:
    """Where a change of the clocks repeats or skips the time, this takes the later of its two readings."""
    try:
        local = datetime.fromisoformat(trade_date) + timedelta(minutes=cut_off.minutes)
        readings = (local.replace(tzinfo=cut_off.zone, fold=fold).astimezone(UTC) for fold in (0, 1))
        return max(map(time_to_us, readings))
    except OverflowError:
        return MIN_TIME_US if trade_date < "1970" else MAX_TIME_US
