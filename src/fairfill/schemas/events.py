"""The typed events. Each field is documented in its `.avsc` file.

They are named tuples, since the service makes one for every record and keeps every fill. Two carry
the suffix Event, because their plain names belong to the Python API.
"""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, TypeAlias, get_args

from fairfill.engine.decimals import ONE, Fixed
from fairfill.engine.key import BlockKey
from fairfill.engine.money import Charge, ChargeRule
from fairfill.engine.task import OrderedAccount, Settings, Split, Tags
from fairfill.schemas.times import MIN_TIME_US

OrderStatus: TypeAlias = Literal["OPEN", "COMPLETE", "WITHDRAWN"]
FillKind: TypeAlias = Literal["TRADE", "CORRECT", "BUST"]
AllocationStatus: TypeAlias = Literal["PROVISIONAL", "FINAL"]
BookingAction: TypeAlias = Literal["NEW", "REPLACE", "CANCEL"]

FILL_KINDS: tuple[FillKind, ...] = get_args(FillKind)
INSTRUCTION_ACTIONS = ("close", "reopen", "override")

# Each cache by block key has this size. Entries outlive their blocks, and a miss costs far less than a solve.
CACHED_BLOCKS = 4096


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
    currency: str | None = None
    currency_places: int | None = None
    settlement_date: str | None = None
    broker: str | None = None
    charges: tuple[ChargeRule, ...] = ()
    tags: Tags = ()
    rebook: str | None = None
    rebook_tolerance_bps: Fixed | None = None
    sharing: str | None = None
    time_us: int | None = None
    entered_by: str | None = None
    reason: str | None = None
    quantity: Fixed | None = None
    minimum_piece: Fixed | None = None
    price_type: str | None = None
    price_places: int | None = None
    price_rounding: str | None = None
    amount_rounding: str | None = None

    @property
    def is_weighted(self) -> bool:
        return bool(self.accounts) and self.accounts[0].weight is not None


class FillEvent(NamedTuple):
    key: BlockKey
    exec_id: str
    quantity: Fixed
    price: Fixed
    """A BUST has 0 for both its quantity and its price."""
    kind: FillKind = "TRADE"
    ref_exec_id: str | None = None
    time_us: int | None = None
    """Every time counts microseconds from the Unix epoch."""
    currency: str | None = None
    charges: tuple[Charge, ...] = ()
    accrued: Fixed | None = None
    stated_gross: Fixed | None = None


class Instruction(NamedTuple):
    key: BlockKey
    instruction_id: str
    action: str
    time_us: int
    entered_by: str
    reason: str
    accounts: tuple[tuple[str, Fixed], ...] = ()
    """An override has the id and the quantity of each account that it sets."""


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
    waiting_for: str | None = None


class Ticket(NamedTuple):
    """One account's piece of one execution."""

    exec_id: str
    quantity: Fixed
    price: Fixed


class BookedAccount(NamedTuple):
    id: str
    quantity: Fixed
    average_price: Fixed
    residual: Fixed | None
    executions: Sequence[Ticket]
    gross: Fixed | None = None
    charges: tuple[Charge, ...] = ()
    net: Fixed | None = None
    tags: Tags = ()
    changed: bool = True
    accrued: Fixed | None = None


class OrderVersion(NamedTuple):
    order_id: str
    version: int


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
    currency: str | None = None
    settlement_date: str | None = None
    broker: str | None = None
    tags: Tags = ()
    order_ids: tuple[str, ...] = ()
    instruction_ids: tuple[str, ...] = ()
    booked_at_us: int | None = None
    quantity: Fixed | None = None
    average_price: Fixed | None = None
    gross: Fixed | None = None
    residual: Fixed | None = None
    charges: tuple[Charge, ...] = ()
    net: Fixed | None = None
    currency_places: int | None = None
    order_versions: tuple[OrderVersion, ...] = ()
    accrued: Fixed | None = None
    rounding_difference: Fixed | None = None


INFORMATIVE_FIELDS = ("currency_places", "order_versions")
"""These only say how a booking was made, so they call for neither a later schema nor a REPLACE."""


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


Input: TypeAlias = Order | FillEvent | Instruction
Output: TypeAlias = AllocationEvent | Booking | DeadLetter
Event: TypeAlias = Input | Output

TYPE_NAMES: dict[type[Event], str] = {
    Order: "order",
    FillEvent: "fill",
    Instruction: "instruction",
    AllocationEvent: "allocation",
    Booking: "booking",
    DeadLetter: "dead_letter",
}


def rank(fill: FillEvent) -> tuple[int, str]:
    """Orders fills by their times, and then by their ids. A fill with no time counts as the earliest."""
    return (MIN_TIME_US - 1 if fill.time_us is None else fill.time_us), fill.exec_id


def without_informative_fields(output: Output) -> Output:
    if not isinstance(output, Booking):
        return output
    return output._replace(**{name: Booking._field_defaults[name] for name in INFORMATIVE_FIELDS})


def as_written(event: Event) -> Any:
    """A bust has no quantity or price. It has zeros in memory, and is written with nulls."""
    if type(event) is FillEvent and event.kind == "BUST":
        return event._replace(quantity=None, price=None)  # type: ignore[arg-type]
    return event
