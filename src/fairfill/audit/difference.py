"""What the audit reports of a block: differences and remarks, and the wording that they share.

A difference is a way in which the bookings depart from the orders and fills. A remark is something that
needs a person's attention although the service followed its rules.
"""

from typing import Literal, NamedTuple, TypeAlias

from fairfill.engine.decimals import to_text
from fairfill.engine.key import BlockKey
from fairfill.schemas.errors import quoted

DifferenceKind: TypeAlias = Literal[
    # In the chain of a block's bookings.
    "second_new",
    "wrong_replaces",
    "missing_booking",
    "missing_parts",
    "repeated_booking",
    "conflicting_booking",
    "booking_id",
    "revision",
    "no_cause",
    # Between the block and what stands.
    "unbooked",
    "not_final",
    # Within a booking.
    "unknown_execution",
    "execution_quantity",
    "execution_price",
    "unknown_account",
    "account_quantity",
    "over_order",
    "house_first",
    "weight",
    "minimum_piece",
    "lot",
    "average_price",
    "residual",
    "settings",
    "allocation",
    "default",
    "override",
    "amendment",
    "tolerance",
    "currency",
    "terms",
    "total",
    "gross",
    "charges",
    "accrued",
    "net",
    "rounding_difference",
    "changed",
    "source",
    "engine",
]
RemarkKind: TypeAlias = Literal[
    "minimum",
    "stray",
    "bust_quantity",
    "multiplier",
    "accrued",
    "price_places",
    "no_money",
    "no_terms",
    "defaults",
    "surplus",
    "earlier_rules",
]


class Difference(NamedTuple):
    kind: DifferenceKind
    detail: str
    account: str | None = None
    exec_id: str | None = None
    booking_id: str | None = None  # where it is in one that has since been replaced or cancelled


class Remark(NamedTuple):
    key: BlockKey
    kind: RemarkKind
    detail: str


def account_title(account: str) -> str:
    return f"account {quoted(account)}"


def value_text(value: object) -> str:
    """Writes a figure, a setting or a list of named values as a difference quotes it."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int):
        return to_text(value)
    if isinstance(value, tuple) and value:
        return "(" + ", ".join(f"{name} {value_text(each)}" for name, each in value) + ")"
    return quoted(value) if isinstance(value, str) else "none"
