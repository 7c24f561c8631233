"""Gives a correction or a bust the block of its trade.

It may come days later, and bear only the date on which it came. A broker's ids start again each day, so the
id that it refers to means the latest fill that had it, and its own id may be in use in that day's block.
"""

import re
from collections.abc import Callable
from typing import TypeAlias

from fairfill.engine.decimals import Fixed
from fairfill.schemas.events import FillEvent
from fairfill.schemas.times import date_to_days, days_to_date

Find: TypeAlias = Callable[[FillEvent, str], FillEvent | None]
"""Of the fills that were `filed` with this id, in blocks like this fill's, the latest up to its date."""

_DATED = re.compile(r"(.+)@([0-9]{4}-[0-9]{2}-[0-9]{2})", re.DOTALL)
_CLOCKS_DIFFER_US = 1_000_000


def as_issued(exec_id: str) -> tuple[str, str | None]:
    """The broker's own id, and the date that was added to tell it from another day's."""
    dated = _DATED.fullmatch(exec_id) if "@" in exec_id else None
    return (dated[1], dated[2]) if dated else (exec_id, None)


def name_of(like: FillEvent, exec_id: str) -> str:
    """An id together with all of a block's key but the date."""
    product, client, side, _, block_ref = like.key
    return f"{exec_id}\n{product}\n{client}\n{side}\n{block_ref}"


def filed(fill: FillEvent) -> tuple[str, str]:
    """The name and the date under which a fill is found again."""
    exec_id, day = (fill.exec_id, None) if fill.kind == "TRADE" else as_issued(fill.exec_id)
    return name_of(fill, exec_id), day or fill.key.trade_date


def trade_of(fill: FillEvent, repeated: tuple[Fixed, Fixed], find: Find) -> FillEvent | None:
    """`repeated` has the sizes of the quantity and price that a bust repeats, or 0 for one that it lacks."""
    assert fill.ref_exec_id is not None
    trade = find(fill, fill.ref_exec_id)
    if trade and _came_since(trade, fill):
        day_before = days_to_date(date_to_days(filed(trade)[1]) - 1)
        trade = find(fill._replace(key=fill.key._replace(trade_date=day_before)), fill.ref_exec_id) or trade
    if trade is None or trade.key == fill.key or trade.kind == "BUST":
        return trade
    is_alike = all(
        term in (0, had) for term, had in zip(repeated, (trade.quantity, abs(trade.price)), strict=True)
    )
    return trade if is_alike else None


def _came_since(found: FillEvent, fill: FillEvent) -> bool:
    """Resent, a bust of yesterday's trade may meet a fill that has been given that id since, even itself."""
    if (found.kind, as_issued(found.exec_id)[0]) == (fill.kind, fill.exec_id):
        return True
    return bool(found.time_us and fill.time_us and found.time_us > fill.time_us + _CLOCKS_DIFFER_US)


def in_block_of(trade: FillEvent, fill: FillEvent, sent_on: str, find: Find) -> FillEvent:
    fill = fill._replace(key=trade.key, ref_exec_id=trade.exec_id)
    if sent_on > trade.key.trade_date and (rival := find(fill, fill.exec_id)):
        is_itself = rival[1:6] == fill[1:6]
        if rival.key == fill.key and not is_itself:
            return fill._replace(exec_id=f"{fill.exec_id}@{sent_on}")
    return fill
