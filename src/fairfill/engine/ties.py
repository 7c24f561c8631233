"""The tie rule: the explicit priority, then a hash that favours another account in every block."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from hashlib import blake2b, shake_256
from typing import TypeAlias

from fairfill.engine.key import BlockKey
from fairfill.engine.task import OrderedAccount

Rank: TypeAlias = tuple[int, int, bytes]
TieRule: TypeAlias = Callable[[int], Rank]
"""The rule gives the rank of the account with an index. The lower rank wins."""

DRAW_BITS = 128
_UNALLOCATED: Rank = (2, 0, b"")


def tie_rule(key: BlockKey, accounts: Sequence[OrderedAccount]) -> TieRule:
    """Rank the accounts. The index past the last is the unallocated remainder, which loses every tie."""

    def rank(index: int) -> Rank:
        if index == len(accounts):
            return _UNALLOCATED
        account = accounts[index]
        draw = _draw(key, account.id)
        return (1, 0, draw) if account.priority is None else (0, account.priority, draw)

    return rank


def lottery_draw(key: BlockKey, first_trade: str) -> int:
    """Gives a number of 128 bits that the desk cannot choose, and that an auditor can work out again."""
    return int.from_bytes(_draw((*key, "lottery"), first_trade))


@lru_cache(maxsize=1 << 10)
def long_draw(key: BlockKey, first_trade: str) -> int:
    """Gives a second such number, of 1,024 bits. Weights can add up to more than the first could reach."""
    return int.from_bytes(shake_256(_draw((*key, "lottery"), first_trade)).digest(128))


@lru_cache(maxsize=1 << 14)  # Every fill of a block asks for the same draws again.
def _draw(key: tuple[str, ...], account_id: str) -> bytes:
    parts = [text.encode("utf-8", "surrogatepass") for text in (*key, account_id)]
    return blake2b(b"".join([b"%d:%b" % (len(part), part) for part in parts]), digest_size=16).digest()
