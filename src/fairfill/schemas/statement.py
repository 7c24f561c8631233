"""A client's control totals for one trade date. Each field is documented in `statement.avsc`."""

import hashlib
from collections.abc import Iterable
from typing import Any, NamedTuple

from fairfill.engine.decimals import Fixed, to_text
from fairfill.engine.key import Side


class StatementTotal(NamedTuple):
    currency: str | None
    side: Side
    quantity: Fixed
    gross: Fixed | None
    charges: Fixed | None
    net: Fixed | None
    accrued: Fixed | None = None
    rounding_difference: Fixed | None = None


class Statement(NamedTuple):
    trade_date: str
    client: str
    booked: int
    waiting: int | None
    complete: bool | None
    totals: tuple[StatementTotal, ...]
    digest: str

    def as_record(self) -> dict[str, Any]:
        """Gives the dicts and lists of its JSON, in which a decimal is a string."""
        totals = [
            {name: to_text(value) if isinstance(value, int) else value for name, value in fields.items()}
            for fields in map(StatementTotal._asdict, self.totals)
        ]
        return self._asdict() | {"totals": totals}

    def record_key(self) -> bytes:
        return f"{self.trade_date}|{self.client}".encode()


def digest_of(booking_ids: Iterable[str]) -> str:
    """Gives the SHA-256 of the ids in ASCII order, each followed by a line feed."""
    return hashlib.sha256("".join(f"{name}\n" for name in sorted(booking_ids)).encode()).hexdigest()
