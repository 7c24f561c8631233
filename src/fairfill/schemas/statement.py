"""A client's control totals for one trade date. Each field is documented in `statement.avsc`."""

import hashlib
from collections.abc import Iterable
from importlib import resources
from typing import Any, NamedTuple

from fairfill.engine.decimals import Fixed
from fairfill.engine.key import Side
from fairfill.schemas import json_codec
from fairfill.schemas.shapes import parse

STATEMENT_SCHEMA = resources.files(__package__).joinpath("statement.avsc").read_text(encoding="utf-8")
STATEMENT_SHAPE = parse(STATEMENT_SCHEMA)


# The codecs find the fields of these two by position, so they are in the schema's order.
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
        """Gives the dicts and lists of its JSON."""
        return json_codec.writer(STATEMENT_SHAPE)(self)

    def record_key(self) -> bytes:
        return f"{self.trade_date}|{self.client}".encode()


def digest_of(booking_ids: Iterable[str]) -> str:
    """Gives the SHA-256 of the ids in ASCII order, each followed by a line feed."""
    return hashlib.sha256("".join(f"{name}\n" for name in sorted(booking_ids)).encode()).hexdigest()
