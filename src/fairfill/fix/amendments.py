"""Finds the trade that a correction or a bust refers to, and gives it that trade's block.

It may come days later, and bear only the date on which it came. A broker's ids start again each day, so the
id that it refers to means the latest fill that had it, and its own id may be in use in that day's block.
"""

from collections.abc import Sequence
from operator import attrgetter
from typing import Protocol, TypeAlias

from fairfill.engine.decimals import Fixed
from fairfill.engine.key import BlockKey
from fairfill.fix.ids import MOST_PARTS, SHORT_REFERENCE, lookup_key, report_and_part, undated
from fairfill.fix.instruments import Instrument
from fairfill.schemas.errors import invalid, quoted
from fairfill.schemas.events import FillEvent
from fairfill.schemas.times import date_to_days, days_to_date

Repeated: TypeAlias = tuple[Fixed, Fixed]
"""A bust repeats this quantity and price of its trade, without their signs, and 0 for one that it lacks."""

MOST_ALIASED = 2 * MOST_PARTS
_CLOCKS_DIFFER_US = 1_000_000
_EXECUTION = attrgetter("exec_id", "quantity", "price", "kind", "ref_exec_id")


class Earlier(Protocol):
    """Knows the reports that came before. It looks among the blocks like a given fill's, up to its date."""

    def fill(self, like: FillEvent, exec_id: str) -> FillEvent | None:
        """Finds the latest fill with this id."""

    def aliased(self, like: FillEvent, alias: str) -> Sequence[FillEvent]:
        """Finds the fills that have this alias, or at least `MOST_ALIASED` of them."""

    def instrument(self, key: BlockKey, stated: Instrument) -> Instrument:
        """Gives what a block's reports have said of its instrument, to compare with what is now stated."""

    def remember_instrument(self, key: BlockKey, instrument: Instrument) -> None: ...


def is_same_execution(first: FillEvent, second: FillEvent) -> bool:
    """Tells whether two fills report the same thing, whatever their blocks, times and money."""
    return _EXECUTION(first) == _EXECUTION(second)


def trades_of(fill: FillEvent, prefix: str, repeated: Repeated, earlier: Earlier) -> list[FillEvent]:
    """Finds the fill that a correction or a bust refers to, or all the parts of the sweep that it does."""
    exact = _by_id(fill, repeated, earlier)
    if exact and exact.key == fill.key:
        return [exact]
    aliased = _by_alias(fill, prefix, repeated, earlier)
    if exact and not (aliased and _day(aliased[0]) > _day(exact)):
        return [exact]
    return aliased


def _by_id(fill: FillEvent, repeated: Repeated, earlier: Earlier) -> FillEvent | None:
    assert fill.ref_exec_id is not None
    trade = earlier.fill(fill, fill.ref_exec_id)
    if trade and _came_since(trade, fill):
        day_before = days_to_date(date_to_days(_day(trade)) - 1)
        like = fill._replace(key=fill.key._replace(trade_date=day_before))
        trade = earlier.fill(like, fill.ref_exec_id) or trade
    # A trade of another day is taken only if it agrees with what the bust repeats.
    if trade is None or trade.key == fill.key or trade.kind == "BUST":
        return trade
    return trade if _agree([trade], repeated) else None


def _by_alias(fill: FillEvent, prefix: str, repeated: Repeated, earlier: Earlier) -> list[FillEvent]:
    assert fill.ref_exec_id is not None
    reference = fill.ref_exec_id.removeprefix(prefix)
    found = earlier.aliased(fill, fill.ref_exec_id)
    if not found and prefix and len(reference) == SHORT_REFERENCE:
        found = earlier.aliased(fill, reference)
    reports = _latest_reports([each for each in found if each.exec_id.startswith(prefix)], fill)
    if len(reports) > 1 or (reports and reports[0][0].key != fill.key):
        reports = [parts for parts in reports if _agree(parts, repeated)]
    if len(reports) > 1 or len(found) >= MOST_ALIASED:
        ids = " and ".join(quoted(parts[0].exec_id) for parts in reports[:2]) or "a great many fills"
        raise invalid(
            "ExecRefID (19)", f"{quoted(reference)} fits {ids} alike; write the whole id in its place"
        )
    return reports[0] if reports else []


def _latest_reports(found: Sequence[FillEvent], fill: FillEvent) -> list[list[FillEvent]]:
    """Groups by their reports the fills of the latest day that `fill` may refer to."""
    found = [each for each in found if each.kind != "BUST" and not _came_since(each, fill)]
    last_day = max(map(_day, found), default="")
    latest = {each.exec_id: each for each in found if _day(each) == last_day}
    reports: dict[str, list[FillEvent]] = {}
    for exec_id, each in sorted(latest.items()):
        # A correction that has the alias of its trade is the same execution.
        if each.ref_exec_id not in latest:
            reports.setdefault(report_and_part(exec_id)[0], []).append(each)
    return list(reports.values())


def _agree(parts: Sequence[FillEvent], repeated: Repeated) -> bool:
    quantity, price = repeated
    quantities = {0, sum(each.quantity for each in parts), *(each.quantity for each in parts)}
    # The bust of a sweep may state its average price.
    return quantity in quantities and (len(parts) > 1 or price in (0, abs(parts[0].price)))


def _day(fill: FillEvent) -> str:
    return lookup_key(fill)[1]


def _came_since(found: FillEvent, fill: FillEvent) -> bool:
    """Tells whether the fill that was found is too new to be the one that `fill` refers to.

    When a bust of yesterday's trade is resent, that id may since have gone to another fill, or to the bust
    itself.
    """
    if found.kind == fill.kind and fill.exec_id in (
        undated(found.exec_id)[0],
        report_and_part(found.exec_id)[0],
    ):
        return True
    return bool(found.time_us and fill.time_us and found.time_us > fill.time_us + _CLOCKS_DIFFER_US)


def in_block_of(trade: FillEvent, fill: FillEvent, sent_on: str, earlier: Earlier) -> FillEvent:
    """Moves a correction or a bust into its trade's block, and dates its id if that is in use there."""
    fill = fill._replace(key=trade.key, ref_exec_id=trade.exec_id)
    if sent_on > trade.key.trade_date:
        namesake = earlier.fill(fill, fill.exec_id)
        if namesake and namesake.key == fill.key and not is_same_execution(namesake, fill):
            return fill._replace(exec_id=f"{fill.exec_id}@{sent_on}")
    return fill
