"""The typed events. Each field is documented in its `.avsc` file.

They are named tuples, since the service makes one for every record and keeps every fill.
"""

import hashlib
import json
from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeAlias, get_args

from fairfill.schemas.decimals import ONE, Fixed

Side: TypeAlias = Literal["BUY", "SELL", "SELL_SHORT"]
OrderStatus: TypeAlias = Literal["OPEN", "COMPLETE", "WITHDRAWN"]
FillKind: TypeAlias = Literal["TRADE", "CORRECT", "BUST"]
AllocationStatus: TypeAlias = Literal["PROVISIONAL", "FINAL"]
BookingAction: TypeAlias = Literal["NEW", "REPLACE", "CANCEL"]

SIDES: tuple[Side, ...] = get_args(Side)
ORDER_STATUSES: tuple[OrderStatus, ...] = get_args(OrderStatus)
FILL_KINDS: tuple[FillKind, ...] = get_args(FillKind)
ALLOCATION_STATUSES: tuple[AllocationStatus, ...] = get_args(AllocationStatus)
BOOKING_ACTIONS: tuple[BookingAction, ...] = get_args(BookingAction)

# Strings on the wire, so that a new method never breaks an older reader.
METHODS = ("best-fit", "quantity", "price", "value", "average-price", "high-to-low", "low-to-high")
STARTS = ("pro-rata", "small-accounts")
QUANTITY_RULES = ("largest-remainder", "sainte-lague")

# The size of each cache by block key. Entries outlive their blocks, and a miss costs far less than a solve.
CACHED_BLOCKS = 4096

Lines: TypeAlias = Sequence[tuple[Fixed, Fixed]]
"""(price, quantity) by rising price."""


class BlockKey(NamedTuple):
    product: str
    client: str
    side: Side
    trade_date: str  # ISO 8601, which sorts as dates do
    block_ref: str = ""

    def record_key(self) -> bytes:
        return f"{self.product}|{self.client}".encode()

    def canonical(self) -> bytes:
        """Unambiguous whatever the ids hold. Ids and the changelog rest on it, so it never changes."""
        return json.dumps(self, separators=(",", ":")).encode()

    def digest(self) -> str:
        return hashlib.sha256(self.canonical()).hexdigest()[:32]

    def __str__(self) -> str:
        return "|".join(self).removesuffix("|")


class OrderedAccount(NamedTuple):
    id: str
    ordered: Fixed
    priority: int | None = None
    house: bool = False
    minimum: Fixed | None = None


class Order(NamedTuple):
    key: BlockKey
    order_id: str
    accounts: tuple[OrderedAccount, ...]
    version: int = 1
    status: OrderStatus = "OPEN"
    lot_size: Fixed = ONE
    block_executed_quantity: Fixed | None = None
    method: str | None = None
    start: str | None = None
    quantity_rule: str | None = None
    tick_size: Fixed | None = None
    multiplier: Fixed | None = None


class FillEvent(NamedTuple):
    key: BlockKey
    exec_id: str
    quantity: Fixed  # 0 on a BUST
    price: Fixed  # 0 on a BUST
    kind: FillKind = "TRADE"
    ref_exec_id: str | None = None
    time_us: int | None = None  # since the Unix epoch


class Trigger(NamedTuple):
    type: str
    id: str
    version: int | None = None


class Settings(NamedTuple):
    method: str
    start: str
    quantity_rule: str
    epsilon: str
    max_swaps: int
    lot_size: Fixed
    tick_size: Fixed | None
    multiplier: Fixed
    error_account: str | None
    effort: str


class AllocatedAccount(NamedTuple):
    id: str
    ordered: Fixed
    quantity: Fixed
    average_price: Fixed | None
    residual: Fixed | None
    lines: Lines


class Split(NamedTuple):
    """What the engine made of a block, and what it takes to make it again."""

    method: str
    settings: Settings
    engine_version: str
    ordered_quantity: Fixed
    executed_quantity: Fixed
    unallocated_quantity: Fixed
    average_price: Fixed | None
    accounts: Sequence[AllocatedAccount]
    unallocated_lines: Lines
    spread: Fixed
    lower_bound: Fixed
    optimal: bool
    swaps: int
    stop_reason: str
    objective_before: Fixed
    objective_after: Fixed


class AllocationEvent(NamedTuple):
    key: BlockKey
    event_id: str
    revision: int
    status: AllocationStatus
    trigger: Trigger
    split: Split
    part: int = 1
    parts: int = 1


class BookedAccount(NamedTuple):
    id: str
    quantity: Fixed
    average_price: Fixed
    residual: Fixed | None
    executions: Sequence[tuple[str, Fixed, Fixed]]  # (exec_id, quantity, price)


class Booking(NamedTuple):
    key: BlockKey
    booking_id: str
    action: BookingAction
    replaces: str | None
    revision: int
    method: str
    settings: Settings
    engine_version: str
    accounts: Sequence[BookedAccount]
    part: int = 1
    parts: int = 1


class Source(NamedTuple):
    """An input record as it came."""

    topic: str
    partition: int
    offset: int
    key: bytes | None
    value: bytes | None


class DeadLetter(NamedTuple):
    reason: str
    detail: str
    source: Source
    part: int = 1
    parts: int = 1

    @property
    def dead_letter_id(self) -> str:
        return f"{self.source.topic}:{self.source.partition}:{self.source.offset}"


Input: TypeAlias = Order | FillEvent
Output: TypeAlias = AllocationEvent | Booking | DeadLetter
Event: TypeAlias = Input | Output

TYPE_NAMES: dict[type[Event], str] = {
    Order: "order",
    FillEvent: "fill",
    AllocationEvent: "allocation",
    Booking: "booking",
    DeadLetter: "dead_letter",
}
