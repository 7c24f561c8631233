"""A plain trade straight from Avro's bytes. Nearly every input is one, and reading it was the largest cost.

Anything else, a bad record above all, is left to fastavro. A test holds the two equal.
"""

from functools import lru_cache

from fairfill.schemas.avro.writer import key_bytes
from fairfill.schemas.decimals import INPUT_BOUND, from_bytes
from fairfill.schemas.events import CACHED_BLOCKS, BlockKey, FillEvent

_TRADE_WITH_QUANTITY = b"\x00\x00\x02"  # the kind, a null reference, and the quantity's branch
_SHORT = frozenset(range(2, 0x80, 2))  # the lengths that take one byte
_CONTINUED = 0x0080808080808080  # the top bits of a varint of eight bytes, as today's microseconds take

# Also lets the fills that are held share one object for each price and quantity.
shared_decimal = lru_cache(maxsize=1 << 15)(from_bytes)


class TradeReader:
    """Knows a block's key by its bytes once fastavro has read and checked it."""

    def __init__(self) -> None:
        self._keys: dict[bytes, BlockKey] = {}

    def learn(self, key: BlockKey) -> None:
        if len(self._keys) >= CACHED_BLOCKS:
            self._keys.clear()
        self._keys[key_bytes(key)] = key

    def read(self, body: bytes) -> FillEvent | None:
        try:
            # A guess at where the key ends. A wrong one finds no key, since none starts with another.
            at = 1 + body[0] // 2
            at += 5 + body[at] // 2
            at += 1 + body[at] // 2
            key, id_size = self._keys[body[:at]], body[at]
            id_end = at + 1 + id_size // 2
            quantity_size = body[id_end + 3]
            quantity_end = id_end + 4 + quantity_size // 2
            price_size = body[quantity_end + 1]
            price_end = quantity_end + 2 + price_size // 2
            exec_id = body[at + 1 : id_end].decode()
        except (LookupError, UnicodeDecodeError):
            return None
        if not (
            body[id_end : id_end + 3] == _TRADE_WITH_QUANTITY
            and body[quantity_end] == 2
            and _SHORT.issuperset((id_size, quantity_size, price_size))
            and exec_id.strip()
        ):
            return None

        time, time_us = body[price_end:], None
        if time != b"\x00":
            bits = int.from_bytes(time[1:], "little")
            if len(time) != 9 or time[0] != 2 or bits & 0x8080808080808081 != _CONTINUED:
                return None
            # Close up the groups of seven bits by pairs, then fours, then eights, and drop the sign.
            bits = bits & 0x007F007F007F007F | (bits & 0x7F007F007F007F00) >> 1
            bits = bits & 0x00003FFF00003FFF | (bits & 0x3FFF00003FFF0000) >> 2
            time_us = (bits & 0x0FFFFFFF | bits >> 32 << 28) >> 1

        quantity = shared_decimal(body[id_end + 4 : quantity_end])
        price = shared_decimal(body[quantity_end + 2 : price_end])
        if not (0 < quantity < INPUT_BOUND and -INPUT_BOUND < price < INPUT_BOUND):
            return None
        return FillEvent(key, exec_id, quantity, price, "TRADE", None, time_us)
