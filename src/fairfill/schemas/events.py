"""The typed events. Each field is documented in its `.avsc` file.

They are named tuples, since the service makes one for every record and keeps every fill. Two carry
the suffix Event, because their plain names belong to the Python API.
"""

import hashlib
import json
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, TypeAlias, get_args

from fairfill.engine.decimals import ONE, Fixed
from fairfill.engine.task import OrderedAccount, Settings, Split

Side: TypeAlias = Literal["BUY", "SELL", "SELL_SHORT"]
OrderStatus: TypeAlias = Literal["OPEN", "COMPLETE", "WITHDRAWN"]
FillKind: TypeAlias = Literal["TRADE", "CORRECT", "BUST"]
AllocationStatus: TypeAlias = Literal["PROVISIONAL", "FINAL"]
BookingAction: TypeAlias = Literal["NEW", "REPLACE", "CANCEL"]

SIDES: tuple[Side, ...] = get_args(Side)
FILL_KINDS: tuple[FillKind, ...] = get_args(FillKind)

# The size of each cache by block key. Entries outlive their blocks, and a miss costs far less than a solve.
CACHED_BLOCKS = 4096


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


class Order(NamedTuple):
    key: BlockKey
    order_id: str
    accounts: tuple[OrderedAccount, ...] = ()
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


def as_written(event: Event) -> Any:
    """A bust has no quantity or price. It is held with zeros, and written with nulls."""
    if type(event) is FillEvent and event.kind == "BUST":
        return event._replace(quantity=None, price=None)  # type: ignore[arg-type]
    return event
