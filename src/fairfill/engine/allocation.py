"""The answer of the Python call, in decimals."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal


@dataclass(frozen=True, slots=True, kw_only=True)
class Line:
    """What one account gets at one price."""

    price: Decimal
    quantity: Decimal


@dataclass(frozen=True, slots=True, kw_only=True)
class AllocatedAccount:
    id: str
    quantity: Decimal
    average_price: Decimal | None
    """The price that it is booked at; None with no quantity."""
    lines: tuple[Line, ...]
    """By rising price."""
    residual: Decimal | None
    """Cash owed to the account, under `average-price` with a tick size."""
    gross: Decimal | None = None
    """In the currency's minor unit. None with no currency, as is `net`."""
    charges: Mapping[str, Decimal] = field(default_factory=dict, hash=False)
    net: Decimal | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class Allocation:
    method: str
    """The one that ran: `value` runs `price` when a price is not positive."""
    start: str | None
    """The rough allocation that a two-phase method began with."""
    executed_quantity: Decimal
    average_price: Decimal | None
    accounts: tuple[AllocatedAccount, ...]
    """Every account, by id."""
    unallocated_quantity: Decimal
    unallocated_lines: tuple[Line, ...]
    spread: Decimal
    """The sum of the distances from each account's average price to the block's."""
    lower_bound: Decimal
    """No allocation of the same quantities has a smaller spread."""
    optimal: bool
    """Whether the spread is proven to be the least."""
    swaps: int
    stop_reason: str
    objective_before: Decimal
    objective_after: Decimal
    engine_version: str
    currency: str | None = None
    residual: Decimal | None = None
    gross: Decimal | None = None
    """Like the other amounts, it is the sum of the accounts'."""
    charges: Mapping[str, Decimal] = field(default_factory=dict, hash=False)
    net: Decimal | None = None
