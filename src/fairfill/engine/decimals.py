"""Keeps decimals of 12 places as integers, and converts them to and from text and Avro's decimal(38,12)."""

import re
from decimal import Decimal, InvalidOperation
from functools import lru_cache
from typing import TypeAlias

Fixed: TypeAlias = int
"""A decimal is kept as its value times `ONE`."""
PLACES = 12
ONE: Fixed = 10**PLACES

# An input stays under 10^18, so that the sum of a block's fills still fits decimal(38,12).
_INPUT_DIGITS = 18
INPUT_BOUND: Fixed = 10**_INPUT_DIGITS * ONE
TOO_LARGE = f"must be under 10^{_INPUT_DIGITS} in size"
_WIRE_BOUND = 10**38
_WIRE_DIGITS = 38 - PLACES

# This is narrower than Decimal's own grammar, which takes "1_000", "NaN" and digits of any script.
_NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")


def from_text(text: str) -> Fixed:
    """Reads a decimal, or raises a ValueError whose message is worded to follow the value."""
    text = text.strip()
    if not _NUMBER.fullmatch(text):
        hint = "; write it with a decimal point and no separators" if "," in text else ""
        raise ValueError(f"is not a number{hint}")
    try:
        return from_decimal(Decimal(text))
    except InvalidOperation:
        raise ValueError("has an exponent out of range") from None


def from_decimal(value: Decimal) -> Fixed:
    """Converts exactly, whatever the decimal context. A ValueError is worded to follow the value."""
    if not value.is_finite():
        raise ValueError("is not a number")
    if not value:
        return 0
    # Both ends are checked first: 1e999999999 would otherwise be multiplied out.
    if value.adjusted() >= _WIRE_DIGITS:
        raise ValueError(TOO_LARGE)
    sign, digits, _ = value.as_tuple()
    kept = value.adjusted() + 1 + PLACES
    if kept <= 0 or any(digits[kept:]):
        raise ValueError(f"has more than {PLACES} decimal places")
    units = int("".join(map(str, digits[:kept])).ljust(kept, "0"))
    return -units if sign else units


@lru_cache(maxsize=1 << 14)
def to_text(value: Fixed) -> str:
    """Writes the shortest plain form, with no exponent and no trailing zeros."""
    whole, fraction = divmod(abs(value), ONE)
    text = f"{whole}.{fraction:0{PLACES}}".rstrip("0") if fraction else str(whole)
    return f"-{text}" if value < 0 else text


def from_bytes(data: bytes) -> Fixed:
    if not data:
        raise ValueError("a decimal has no bytes")
    return int.from_bytes(data, signed=True)


def from_bytes_within_precision(data: bytes) -> Fixed:
    """Reads a decimal of an output, which passes no other check. One of a megabyte could not be printed."""
    value = from_bytes(data)
    if not -_WIRE_BOUND < value < _WIRE_BOUND:
        raise ValueError("a decimal has more than 38 digits")
    return value


def to_bytes(value: Fixed) -> bytes:
    if not -_WIRE_BOUND < value < _WIRE_BOUND:
        raise OverflowError(f"{to_text(value)} does not fit decimal(38,12)")
    return value.to_bytes(value.bit_length() // 8 + 1, signed=True)
