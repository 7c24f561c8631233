"""A block as a Python caller states it."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from datetime import date, datetime
from decimal import Decimal
from typing import TypeAlias

Number: TypeAlias = Decimal | int | str
"""A number has at most 12 decimal places. It is never a float, which cannot hold most prices exactly."""


class InvalidProblem(ValueError):
    """The problem cannot be allocated. `field` names the fault's place, such as `fills[2].price`."""

    def __init__(self, field: str, fault: str) -> None:
        super().__init__(field, fault)
        self.field = field

    def __str__(self) -> str:
        return ": ".join(self.args)


@dataclass(frozen=True, slots=True)
class Account:
    """This is one account's part of the order."""

    id: str
    ordered: Number = 0
    """An account states this or a weight, and all the accounts of a problem state the same one."""
    _: KW_ONLY
    priority: int | None = None
    """The priority breaks ties: the lower wins, and an account with none comes last."""
    house: bool = False
    """A house account gets quantity only once every client account is full."""
    minimum: Number | None = None
    """The account gets at least this much, or nothing."""
    weight: Number | None = None
    """It is any positive number, by which the account shares what was filled."""
    position: Number | None = None
    """This is what a weighted account held before, and is negative if short. A trade closes it first."""


@dataclass(frozen=True, slots=True)
class Fill:
    """A fill is one execution. Fills with the same `exec_id`, quantity and price count once."""

    quantity: Number
    price: Number
    _: KW_ONLY
    exec_id: str | None = None
    currency: str | None = None
    charges: Mapping[str, Number] = field(default_factory=dict, hash=False)
    """Each type of charge on this execution has an amount, as in `{"commission": "1.25"}`."""
    time: datetime | str | None = None
    """The time of the trade needs a zone. The lottery is drawn from the earliest trade's `exec_id`."""
    accrued: Number | None = None
    """This is the accrued interest that the dealer states."""
    stated_gross: Number | None = None
    """A problem whose multiplier and price type do not give this gross is refused."""


@dataclass(frozen=True, slots=True)
class ChargeRule:
    """Computes one charge: the rate times the basis, then the limits, then the rounding."""

    type: str
    basis: str
    """It is `amount`, `quantity`, `gross`, or the type of a charge on the fills or of an earlier rule."""
    rate: Number
    _: KW_ONLY
    scope: str = "block"
    minimum: Number | None = None
    maximum: Number | None = None
    maximum_rate: Number | None = None
    rounding: str = "half-up"
    step: Number | None = None
    above: Number | None = None
    """The rule applies only where the size of gross is more than this."""


@dataclass(frozen=True, slots=True)
class Problem:
    """A problem is one block. The order of its accounts and of its fills never changes the allocation."""

    accounts: Sequence[Account]
    fills: Sequence[Fill]
    _: KW_ONLY
    lot_size: Number = 1
    method: str = "best-fit"
    quantity_rule: str = "largest-remainder"
    minimum_piece: Number | None = None

    # For weighted accounts, which without it take whatever was filled.
    quantity: Number | None = None

    # For `quantity`, `price` and `value`.
    start: str = "pro-rata"
    epsilon: Number = Decimal("1e-12")
    max_swaps: int = 100_000

    # For `average-price`.
    tick_size: Number | None = None
    price_places: int | None = None
    price_rounding: str = "half-up"
    amount_rounding: str = "half-up"

    # For money, which a block has once it, or a fill, states a currency.
    multiplier: Number = 1
    price_type: str = "unit"
    currency: str | None = None
    currency_places: int | None = None
    charges: Sequence[ChargeRule] = ()

    # The block's key. It seeds the tie rule, so blocks need different keys to favour different accounts.
    product: str = ""
    client: str = ""
    side: str = "BUY"
    trade_date: date | str = ""
    block_ref: str = ""
