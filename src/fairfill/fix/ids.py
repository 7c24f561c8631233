"""A fill's id is the broker's ExecID, with whatever we must add to make it unique in its block.

A prefix tells brokers apart. `E7 part F1` is the part F1 of the sweep that was reported as E7. `7@2026-12-15`
is a correction or a bust of that day, in an earlier day's block that already has a 7.
"""

import re
from functools import lru_cache

from fairfill.schemas.events import FillEvent

SHORT_REFERENCE = 9
"""CME's corrections and busts name a trade by so many of the last characters of its id."""
MOST_PARTS = 1000

_PART = " part "
_DATED = re.compile(r"(.+)@([0-9]{4}-[0-9]{2}-[0-9]{2})", re.DOTALL)
# `send` makes such an id for a row of a sheet that has none.
_MADE_UP = re.compile(r"[0-9a-f]{16}-[0-9]+")
_PLACE = re.compile(r"\{[^{}]*\}")


def undated(exec_id: str) -> tuple[str, str | None]:
    """Splits from an id any date that we added to tell it from another day's."""
    dated = _DATED.fullmatch(exec_id) if "@" in exec_id else None
    return (dated[1], dated[2]) if dated else (exec_id, None)


def of_part(report_id: str, part_id: str | None) -> str:
    return f"{report_id}{_PART}{part_id}" if part_id else report_id


def report_and_part(exec_id: str) -> tuple[str, str]:
    """Gives the id of a fill's report, and that of its part, which is empty if it is the whole report."""
    report_id, _, part_id = undated(exec_id)[0].partition(_PART)
    return report_id, part_id


def aliases(exec_id: str) -> set[str]:
    """Gives the other ids by which a correction or a bust may refer to a fill."""
    report_id, part_id = report_and_part(exec_id)
    found = {each[-SHORT_REFERENCE:] for each in (report_id, part_id) if len(each) > SHORT_REFERENCE}
    return found | {report_id, part_id} if part_id else found


def lookup_name(like: FillEvent, exec_id: str) -> str:
    """Joins an id to all of a block's key but the date, to make the name under which a fill is looked up."""
    key = like.key
    return f"{exec_id}\n{key.product}\n{key.client}\n{key.side}\n{key.block_ref}"


def lookup_key(fill: FillEvent) -> tuple[str, str]:
    """Returns the name and the date under which a fill is stored, to be found again."""
    exec_id, day = (fill.exec_id, None) if fill.kind == "TRADE" else undated(fill.exec_id)
    return lookup_name(fill, exec_id), day or fill.key.trade_date


def as_issued(exec_id: str, prefix: str, broker: str) -> str | None:
    """Gives a fill's id as the broker issued it, or None if that cannot be told.

    `prefix` is the text of the template that went before the id, and `broker` is the likely value of its 49.
    """
    report_id, part_id = report_and_part(exec_id)
    exec_id = part_id or report_id
    if _MADE_UP.fullmatch(exec_id):
        return None
    likely = prefix.replace("{49}", broker)
    if "{" not in likely and exec_id.startswith(likely):
        return exec_id.removeprefix(likely) or None
    if prefix.endswith("}"):
        return None  # Nothing shows where such a prefix ends.
    found = _prefix_pattern(prefix).match(exec_id)
    return exec_id[found.end() :] or None if found else exec_id


@lru_cache(maxsize=4)
def _prefix_pattern(prefix: str) -> re.Pattern[str]:
    return re.compile(".*?".join(map(re.escape, _PLACE.split(prefix))))
