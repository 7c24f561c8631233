"""The key that names a block. It also seeds the tie rule and the lottery."""

import hashlib
import json
from typing import Literal, NamedTuple, TypeAlias, get_args

Side: TypeAlias = Literal["BUY", "SELL", "SELL_SHORT"]
SIDES: tuple[Side, ...] = get_args(Side)


class BlockKey(NamedTuple):
    product: str
    client: str
    side: Side
    trade_date: str  # ISO 8601, which sorts as dates do
    block_ref: str = ""

    @property
    def is_buy(self) -> bool:
        return self.side == "BUY"

    def record_key(self) -> bytes:
        return f"{self.product}|{self.client}".encode()

    def canonical(self) -> bytes:
        """The key as a name that no other block has. Ids and the changelog use it, so it never changes."""
        return json.dumps(self, separators=(",", ":")).encode()

    def digest(self) -> str:
        return hashlib.sha256(self.canonical()).hexdigest()[:32]

    def __str__(self) -> str:
        return "|".join(self).removesuffix("|")
