"""A way in which the bookings depart from the orders and fills."""

from typing import Literal, NamedTuple, TypeAlias

Kind: TypeAlias = Literal[
    # In the chain of a block's bookings.
    "second_new",
    "wrong_replaces",
    "missing_booking",
    "missing_parts",
    "repeated_booking",
    "conflicting_booking",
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
    "net",
    "changed",
    "source",
]


class Difference(NamedTuple):
    kind: Kind
    detail: str
    account: str | None = None
    exec_id: str | None = None
    booking_id: str | None = None  # where it is in one that has since been replaced or cancelled
