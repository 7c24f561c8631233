"""Gives a correction or a bust the block of its trade.

It may come days later, and bear only the date on which it came. A broker's ids start again each day, so the
id that it refers to means the latest fill that had it, and its own id may be in use in that day's block.
"""

import re
from collections.abc import Callable
from operator import attrgetter
from typing import TypeAlias

from fairfill.engine.decimals import Fixed
from fairfill.schemas.events import FillEvent
from fairfill.schemas.times import date_to_days, days_to_date

FindFill: TypeAlias = Callable[[FillEvent, str], FillEvent | None]
"""Finds the latest fill with an id, among the blocks like a given fill's, up to that fill's date."""

_DATED = re.compile(r"(.+)@([0-9]{4}-[0-9]{2}-[0-9]{2})", re.DOTALL)
_CLOCKS_DIFFER_US = 1_000_000
_EXECUTION = attrgetter("exec_id", "quantity", "price", "kind", "ref_exec_id")


def as_issued(exec_id: str) -> tuple[str, str | None]:
    """Splits an id into the broker's own, and any date that we added to tell it from another day's."""
    dated = _DATED.fullmatch(exec_id) if "@" in exec_id else None
    return (dated[1], dated[2]) if dated else (exec_id, None)


def lookup_name(like: FillEvent, exec_id: str) -> str:
    """Joins an id to all of a block's key but the date, to make the name under which a fill is looked up."""
    key = like.key
    return f"{exec_id}\n{key.product}\n{key.client}\n{key.side}\n{key.block_ref}"


def lookup_key(fill: FillEvent) -> tuple[str, str]:
    """Returns the name and the date under which a fill is stored, to be found again."""
    exec_id, day = (fill.exec_id, None) if fill.kind == "TRADE" else as_issued(fill.exec_id)
    return lookup_name(fill, exec_id), day or fill.key.trade_date


def is_same_execution(first: FillEvent, second: FillEvent) -> bool:
    """Tells whether two fills report the same thing, whatever their blocks, times and money."""
    return _EXECUTION(first) == _EXECUTION(second)


def trade_of(fill: FillEvent, repeated: tuple[Fixed, Fixed], find: FindFill) -> FillEvent | None:
    """Finds the fill that a correction or a bust refers to.

    `repeated` has the quantity and the price that a bust repeats, without their signs, and 0 for one that it
    lacks. A trade of another day is taken only if it agrees with them.
    """
    assert fill.ref_exec_id is not None
    trade = find(fill, fill.ref_exec_id)
    if trade and _came_since(trade, fill):
        _, day = lookup_key(trade)
        day_before = days_to_date(date_to_days(day) - 1)
        trade = find(fill._replace(key=fill.key._replace(trade_date=day_before)), fill.ref_exec_id) or trade
    if trade is None or trade.key == fill.key or trade.kind == "BUST":
        return trade
    is_alike = all(
        term in (0, had) for term, had in zip(repeated, (trade.quantity, abs(trade.price)), strict=True)
    )
    return trade if is_alike else None


def _came_since(found: FillEvent, fill: FillEvent) -> bool:
    """Tells whether the fill that was found is too new to be the one that `fill` refers to.

    When a bust of yesterday's trade is resent, that id may since have gone to another fill, or to the bust
    itself.
    """
    issued_id, _ = as_issued(found.exec_id)
    if found.kind == fill.kind and issued_id == fill.exec_id:
        return True
    return bool(found.time_us and fill.time_us and found.time_us > fill.time_us + _CLOCKS_DIFFER_US)


def in_block_of(trade: FillEvent, fill: FillEvent, sent_on: str, find: FindFill) -> FillEvent:
    """Moves a correction or a bust into its trade's block, and dates its id if that is in use there."""
    fill = fill._replace(key=trade.key, ref_exec_id=trade.exec_id)
    if sent_on > trade.key.trade_date:
        namesake = find(fill, fill.exec_id)
        if namesake and namesake.key == fill.key and not is_same_execution(namesake, fill):
            return fill._replace(exec_id=f"{fill.exec_id}@{sent_on}")
    return fill
