"""Dates and instants, between ISO 8601 and the counts that Avro holds."""

from datetime import UTC, date, datetime, timedelta
from functools import lru_cache

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
MIN_TIME_US = (datetime.min.replace(tzinfo=UTC) - _EPOCH) // _MICROSECOND
MAX_TIME_US = (datetime.max.replace(tzinfo=UTC) - _EPOCH) // _MICROSECOND


@lru_cache(maxsize=1024)
def date_to_days(text: str) -> int:
    return date.fromisoformat(text).toordinal() - _EPOCH.toordinal()


@lru_cache(maxsize=1024)
def days_to_date(days: int) -> str:
    return date.fromordinal(days + _EPOCH.toordinal()).isoformat()


def time_to_us(moment: datetime) -> int:
    return (moment - _EPOCH) // _MICROSECOND


def us_to_text(time_us: int) -> str:
    return (_EPOCH + time_us * _MICROSECOND).isoformat().replace("+00:00", "Z")
