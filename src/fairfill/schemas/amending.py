"""FIX's fields that mark a correction or a bust. Passed over, they would make it a new trade."""

from collections.abc import Mapping
from typing import Any

from fairfill.schemas.errors import invalid, quoted
from fairfill.schemas.values import plain_name

AMENDING_FIELDS: Mapping[str, frozenset[str]] = {
    "exectype": frozenset(("", "trade", "fill", "filled", "partialfill", "partiallyfilled", "f", "1", "2")),
    "exectranstype": frozenset(("", "0", "new")),
    "execrefid": frozenset(("",)),
}
"""A plain trade may have only these values in these fields. Both are given as plain names."""


def refuse_amending_fields(record: Any, remedy: str) -> None:
    """Refuses a fill in JSON that FIX's fields mark as an amendment, and that would pass for a trade."""
    for name, value in record.items():
        harmless = AMENDING_FIELDS.get(plain_name(name))
        if harmless is None or value is None:
            continue
        if isinstance(value, list | dict) or plain_name(str(value)[:64]) not in harmless:
            raise invalid(name, f"{quoted(value)} is no plain trade; {remedy}")
