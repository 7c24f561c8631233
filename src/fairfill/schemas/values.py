"""Typed values from ones of unknown quality: JSON's, or those of a producer's own Avro schema.

Each converter raises ValueError, worded to follow the value.
"""

import base64
from collections.abc import Callable
from datetime import date, datetime
from decimal import Decimal
from functools import cache, lru_cache
from typing import Any, TypeAlias

from fairfill.engine.decimals import Fixed, from_decimal, from_text
from fairfill.engine.task import Tags
from fairfill.schemas.errors import invalid, quoted
from fairfill.schemas.times import time_to_us

Converter: TypeAlias = Callable[[Any], Any]

_from_short_text = lru_cache(maxsize=1 << 15)(from_text)


def converted(field: str, value: object, convert: Converter) -> Any:
    """A value that is null or blank gives None, and one that cannot be converted is refused."""
    if value is None or value == "":
        return None
    try:
        return convert(value)
    except UnicodeError as fault:
        raise invalid(field, str(fault)) from None
    except ValueError as fault:
        raise invalid(field, f"{quoted(value)} {fault}") from None


@lru_cache(maxsize=1024)
def plain_name(name: str) -> str:
    """Drops a name's case and separators, so that `lotSize`, `Lot Size` and `lot_size` are one."""
    return "".join(letter for letter in name.lower() if letter.isalnum())


def cached_number(text: str) -> Fixed:
    """Reads a number through a cache, since a day's quantities and prices repeat."""
    return _from_short_text(text) if len(text) <= 40 else from_text(text)


def undecodable(text: str) -> str | None:
    """Says why the text cannot be written, if so. It leaves out the text, which cannot be shown either."""
    try:
        text.encode()
    except UnicodeEncodeError as fault:
        # These stand for the bytes of a file that could not be decoded.
        stray_byte = "\udc80" <= text[fault.start] <= "\udcff"
        return "is not UTF-8; name the code page with --encoding" if stray_byte else "is not valid Unicode"
    return None


def text(value: object) -> str:
    if type(value) is int:
        return str(value)
    if not isinstance(value, str):
        raise ValueError("is not text")
    if not value.isascii() and (fault := undecodable(value)):
        raise UnicodeError(fault)
    return value


def decimal(value: object) -> Fixed:
    if isinstance(value, str):
        return cached_number(value)
    if isinstance(value, Decimal) or type(value) is int:
        return from_decimal(Decimal(value))
    raise ValueError("is not an exact decimal")


def integer(value: object) -> int:
    if isinstance(value, str | Decimal) or type(value) is int:
        digits = str(value).strip().removesuffix(".0")
        if digits.isascii() and digits.removeprefix("-").isdigit() and len(digits) < 20:
            return int(digits)
    raise ValueError("is not a whole number")


def flag(value: object) -> bool:
    if isinstance(value, bool):
        return value
    if isinstance(value, str) and plain_name(value) in ("true", "false"):
        return plain_name(value) == "true"
    raise ValueError("is not true or false")


@cache
def choice(choices: tuple[str, ...]) -> Converter:
    by_plain_name = {plain_name(name): name for name in choices}

    def convert(value: object) -> str:
        if isinstance(value, str) and (found := by_plain_name.get(plain_name(value[:64]))):
            return found
        raise ValueError(f"is not one of {', '.join(choices)}")

    return convert


def day(value: object) -> str:
    try:
        return date.fromisoformat(str(value).strip()).isoformat()
    except ValueError:
        raise ValueError("is not a date like 2026-01-31") from None


def instant(value: object) -> int:
    """Reads an ISO 8601 time, which must have a zone, as microseconds since the epoch."""
    try:
        moment = datetime.fromisoformat(str(value).strip().upper())
    except ValueError:
        raise ValueError("is not a time like 2026-01-31T14:30:00Z") from None
    if moment.tzinfo is None:
        raise ValueError("has no zone; add Z or an offset like +01:00")
    return time_to_us(moment)


def items(value: object) -> list[Any]:
    if not isinstance(value, list):
        raise ValueError("must be a list")
    return value


def tags(value: object) -> Tags:
    if not isinstance(value, dict) or not all(type(each) in (str, int) for each in value.values()):
        raise ValueError("must be an object whose values are text")
    return tuple(sorted((text(name), text(each)) for name, each in value.items()))


def _binary(value: object) -> bytes:
    return base64.b64decode(text(value))


CONVERTERS: dict[str, Converter] = {
    "string": text,
    "decimal": decimal,
    "int": integer,
    "long": integer,
    "boolean": flag,
    "date": day,
    "timestamp-micros": instant,
    "bytes": _binary,
}
