"""The answer of the Python call, in decimals."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal


@dataclass(frozen=True, slots=True, kw_only=True)
class Line:
    """A line is what one account gets at one price."""

    price: Decimal
    quantity: Decimal


@dataclass(frozen=True, slots=True, kw_only=True)
class AllocatedAccount:
    id: str
    quantity: Decimal
    average_price: Decimal | None
    """The account is booked at this price, which is None if it has no quantity."""
    lines: tuple[Line, ...]
    """The lines come by rising price."""
    residual: Decimal | None
    """This cash is owed to the account, under `average-price` with a tick size."""
    gross: Decimal | None = None
    """Amounts are in the currency, such as dollars, rounded to its minor unit. They need a currency."""
    charges: Mapping[str, Decimal] = field(default_factory=dict, hash=False)
    net: Decimal | None = None
    accrued: Decimal | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class Allocation:
    method: str
    """This is the method that ran: `value` runs `price` when a price is not positive."""
    start: str | None
    """A two-phase method began with this rough allocation."""
    executed_quantity: Decimal
    average_price: Decimal | None
    accounts: tuple[AllocatedAccount, ...]
    """Every account is listed, sorted by id."""
    unallocated_quantity: Decimal
    unallocated_lines: tuple[Line, ...]
    spread: Decimal
    """The spread is the sum of the distances from each account's average price to the block's."""
    lower_bound: Decimal
    """No allocation of the same quantities has a smaller spread."""
    optimal: bool
    """It is true if the spread is proven to be the least."""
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
    accrued: Decimal | None = None
    rounding_difference: Decimal | None = None
    """With `price_places`, this is the street's gross less the block's."""
