"""Reads and writes FIX's dates and times. A time is in UTC, so its date depends on the market's zone."""

import re
from datetime import UTC, date, datetime, timedelta, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo

from fairfill.schemas.errors import invalid, quoted
from fairfill.schemas.times import time_to_us

_MINUTE = re.compile(r"([12][0-9]{3})([0-9]{2})([0-9]{2})-([0-9]{2}):([0-9]{2})")
_SECONDS = re.compile(r":([0-5][0-9]|60)(?:\.([0-9]{1,12}))?Z?")
# Most times are to the second or the millisecond, and these tables give their microseconds.
_WHOLE_SECONDS = {f":{second:02}": second * 1_000_000 for second in range(61)}
_MILLISECONDS = {"": 0} | {f".{count:03}": count * 1000 for count in range(1000)}
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@lru_cache(maxsize=64)
def zone_named(name: str) -> tzinfo:
    """Returns the time zone of that name, or raises ValueError."""
    try:
        return UTC if name == "UTC" else ZoneInfo(name)
    except (LookupError, OSError, ValueError):
        raise ValueError(f"{quoted(name)} is not a known time zone, such as America/New_York") from None


def read_time(tag: str, text: str, zone: str) -> tuple[int, str]:
    """Returns a timestamp as microseconds since the epoch, and the date that it then was in the zone."""
    minute, within_us = _minute(text[:14], zone), _within_minute(text[14:32])
    if minute is None or within_us is None:
        raise invalid(f"tag {tag}", f"{quoted(text)} is not a time like 20261214-15:30:00.123")
    minute_us, day = minute
    return minute_us + within_us, day


def _within_minute(text: str) -> int | None:
    whole, milliseconds = _WHOLE_SECONDS.get(text[:3]), _MILLISECONDS.get(text[3:])
    if whole is not None and milliseconds is not None:
        return whole + milliseconds
    if not (found := _SECONDS.fullmatch(text)):
        return None
    seconds, fraction = found.groups("")
    return int(seconds + f"{fraction}000000"[:6])


@lru_cache(maxsize=256)
def _minute(text: str, zone_name: str) -> tuple[int, str] | None:
    try:
        zone = zone_named(zone_name)
    except ValueError as fault:
        raise invalid("time zone", str(fault)) from None
    try:
        if found := _MINUTE.fullmatch(text):
            year, month, day, hour, minute = map(int, found.groups())
            moment = datetime(year, month, day, hour, minute, tzinfo=UTC)
            return time_to_us(moment), moment.astimezone(zone).date().isoformat()
    except ValueError:
        pass
    return None


@lru_cache(maxsize=256)
def read_date(text: str) -> str:
    try:
        if re.fullmatch(r"[0-9]{8}|[0-9]{4}-[0-9]{2}-[0-9]{2}", text):
            return date.fromisoformat(text).isoformat()
    except ValueError:
        pass
    raise invalid("TradeDate (75)", f"{quoted(text)} is not a date like 20261214")


def written_time(time_us: int) -> str:
    """Writes a time to the millisecond, which is all that FIX 4.2 and 4.4 allow."""
    text = (_EPOCH + timedelta(microseconds=time_us)).isoformat(timespec="milliseconds")
    return text[:23].replace("-", "").replace("T", "-")
