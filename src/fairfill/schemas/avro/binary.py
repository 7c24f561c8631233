"""The steps of reading Avro's binary form that are too long to repeat in every derived reader.

Each takes a body and a place in it. Damage raises IndexError or ValueError, and work is bounded by the body:
no length is negative, and every item of an array or a map takes at least a byte.
"""

from collections.abc import Callable
from decimal import Decimal
from functools import lru_cache
from typing import Any

from fairfill.engine.decimals import from_bytes

_CONTINUED = 0x0080808080808080  # the top bits of a number of eight bytes
_DECIMAL_BITS = 1024

# The cache also lets the fills in memory share one object for each price and quantity.
shared_decimal = lru_cache(maxsize=1 << 15)(from_bytes)


def read_long(data: bytes, at: int) -> tuple[int, int]:
    """Returns the number, and the place after it."""
    if not (bits := data[at]) & 0x81:
        return bits >> 1, at + 1
    bits = shift = 0
    for byte in data[at : at + 10]:
        bits |= (byte & 0x7F) << shift
        shift += 7
        if byte < 0x80 and bits < 1 << 64:
            return bits >> 1 ^ -(bits & 1), at + shift // 7
    raise IndexError


def read_time(data: bytes, at: int) -> tuple[int, int]:
    """Reads a long, with no loop for the eight bytes that this century's microseconds take."""
    bits = int.from_bytes(data[at : at + 8], "little")
    if bits & 0x8080808080808081 != _CONTINUED:
        return read_long(data, at)
    # Close up the groups of seven bits by pairs, then fours, then eights, and drop the sign.
    bits = bits & 0x007F007F007F007F | (bits & 0x7F007F007F007F00) >> 1
    bits = bits & 0x00003FFF00003FFF | (bits & 0x3FFF00003FFF0000) >> 2
    return (bits & 0x0FFFFFFF | bits >> 32 << 28) >> 1, at + 8


def read_size(data: bytes, at: int) -> tuple[int, int]:
    """Reads a length or an index. As an index, -1 would pick the last symbol, and make a buy a short sale."""
    size, at = read_long(data, at)
    if size < 0:
        raise IndexError
    return size, at


def read_items(data: bytes, at: int, read: Callable[[bytes, int], tuple[Any, int]]) -> tuple[Any, int]:
    items: list[Any] = []
    while True:
        count, at = read_long(data, at)
        if not count:
            return tuple(items), at
        if count < 0:
            _, at = read_long(data, at)  # the size of these items in bytes
        if abs(count) > len(data) - at:
            raise IndexError
        for _ in range(abs(count)):
            item, at = read(data, at)
            items.append(item)


def scaled_decimal(data: bytes, scale: int) -> Decimal:
    """Reads a decimal of a producer's own scale. Its precision is not enforced, since that would round."""
    unscaled = from_bytes(data)
    if unscaled.bit_length() > _DECIMAL_BITS:
        raise ValueError("a decimal is too long")
    return Decimal(f"{unscaled}E{-scale}")
