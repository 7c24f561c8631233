"""A choice of blocks by their key."""

from typing import NamedTuple


class Selection(NamedTuple):
    product: str | None = None
    client: str | None = None
    side: str | None = None
    trade_date: str | None = None
    block_ref: str | None = None

    def admits(self, key: tuple[str, ...]) -> bool:
        return all(wanted in (None, own) for wanted, own in zip(self, key, strict=True))
