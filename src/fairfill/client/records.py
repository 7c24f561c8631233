"""The events as a caller sees them. Each has the name and the fields of a record in the `.avsc` files.

A field that is added to a schema needs one line here, and a test fails until it has it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from datetime import date, datetime
from decimal import Decimal
from typing import Literal

from fairfill.engine.key import BlockKey, Side
from fairfill.engine.problem import ChargeRule, Number


@dataclass(frozen=True, slots=True)
class OrderedAccount:
    """This is what one account asks for: a quantity, or else a weight."""

    id: str
    ordered: Number | None = None
    _: KW_ONLY
    weight: Number | None = None
    position: Number | None = None
    priority: int | None = None
    house: bool = False
    minimum: Number | None = None
    tags: Mapping[str, str] = field(default_factory=dict, hash=False)


@dataclass(frozen=True, slots=True, kw_only=True)
class Order:
    """This is one version of an order. A setting that is None takes the service's default."""

    product: str
    client: str
    side: Side
    trade_date: date | str
    block_ref: str = ""
    order_id: str
    accounts: Sequence[OrderedAccount]
    version: int = 1
    status: Literal["OPEN", "COMPLETE", "WITHDRAWN"] = "OPEN"
    quantity: Number | None = None
    block_executed_quantity: Number | None = None
    time: datetime | str | None = None
    entered_by: str | None = None
    reason: str | None = None

    # These say how the block is split.
    lot_size: Number | None = None
    minimum_piece: Number | None = None
    method: str | None = None
    start: str | None = None
    quantity_rule: str | None = None
    sharing: str | None = None
    rebook: str | None = None
    rebook_tolerance_bps: Number | None = None

    # These say how its money is worked out.
    currency: str | None = None
    currency_places: int | None = None
    multiplier: Number | None = None
    tick_size: Number | None = None
    price_type: str | None = None
    price_places: int | None = None
    price_rounding: str | None = None
    amount_rounding: str | None = None
    charges: Sequence[ChargeRule] = ()

    # These are passed to the booking.
    settlement_date: date | str | None = None
    broker: str | None = None
    tags: Mapping[str, str] = field(default_factory=dict, hash=False)


@dataclass(frozen=True, slots=True, kw_only=True)
class Fill:
    """This is an execution, or a correction or a bust of one. Only a bust may lack a quantity and a price."""

    product: str
    client: str
    side: Side
    trade_date: date | str
    block_ref: str = ""
    exec_id: str
    kind: Literal["TRADE", "CORRECT", "BUST"] = "TRADE"
    ref_exec_id: str | None = None
    quantity: Number | None = None
    price: Number | None = None
    time: datetime | str | None = None
    currency: str | None = None
    charges: Mapping[str, Number] = field(default_factory=dict, hash=False)
    accrued: Number | None = None
    stated_gross: Number | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class BookedExecution:
    """This is one account's piece of one execution."""

    exec_id: str
    quantity: Decimal
    price: Decimal


@dataclass(frozen=True, slots=True, kw_only=True)
class BookedAccount:
    """This is what to book to one account. Its amounts are None if the block has no currency."""

    id: str
    quantity: Decimal
    average_price: Decimal
    gross: Decimal | None
    residual: Decimal | None
    accrued: Decimal | None
    charges: Mapping[str, Decimal] = field(hash=False)
    net: Decimal | None
    executions: tuple[BookedExecution, ...]
    tags: Mapping[str, str] = field(hash=False)
    changed: bool
    """This compares with the booking that `replaces` names, so it holds only if that one stands with you."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Booking:
    """This is a whole booking. It ends whatever stands for its block under a lower revision."""

    product: str
    client: str
    side: Side
    trade_date: date
    block_ref: str
    booking_id: str
    revision: int
    action: Literal["NEW", "REPLACE", "CANCEL"]
    replaces: str | None
    accounts: tuple[BookedAccount, ...]

    # These are the block's totals, which a CANCEL and the schema of release 0.1.0 lack.
    quantity: Decimal | None
    average_price: Decimal | None
    gross: Decimal | None
    residual: Decimal | None
    accrued: Decimal | None
    rounding_difference: Decimal | None
    charges: Mapping[str, Decimal] = field(hash=False)
    net: Decimal | None

    currency: str | None
    currency_places: int | None
    settlement_date: date | None
    broker: str | None
    tags: Mapping[str, str] = field(hash=False)

    # These say how the booking was made.
    method: str
    settings: Mapping[str, str | int | Decimal | None] = field(hash=False)
    engine_version: str
    order_ids: tuple[str, ...]
    order_versions: tuple[tuple[str, int], ...]
    instruction_ids: tuple[str, ...]
    booked_at: datetime | None

    @property
    def block_id(self) -> str:
        """Names the block in 32 hex digits, which are the same in every release and every deployment."""
        key = BlockKey(self.product, self.client, self.side, self.trade_date.isoformat(), self.block_ref)
        return key.digest()
