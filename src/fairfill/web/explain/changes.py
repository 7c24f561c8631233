"""Lists what was done to a block after its first order: versions, corrections, busts and instructions."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple, TypeVar

from fairfill.consumer.blocks.block import Block
from fairfill.consumer.blocks.status import BlockStatus
from fairfill.engine.decimals import Fixed
from fairfill.schemas.events import FillEvent, Input, Instruction, Order
from fairfill.schemas.times import MAX_TIME_US, MIN_TIME_US

Timed = TypeVar("Timed", bound=Input)

# These fields of an order are shown in their own right, or are expected to differ in every version.
_UNLISTED_FIELDS = {
    "accounts",
    "version",
    "status",
    "block_executed_quantity",
    "time_us",
    "entered_by",
    "reason",
}


class ValueChange(NamedTuple):
    """The value that changed is an account's quantity, or an execution's quantity or price."""

    name: str  # It is the account's id, or else `quantity` or `price`.
    before: Fixed | None
    after: Fixed


class BlockChange(NamedTuple):
    """Each of these is a row in the page's table of amendments and instructions."""

    kind: str  # It is `order`, `correction`, `bust`, or an instruction's action.
    id: str  # It names the order, the instruction, or the execution that is amended.
    time_us: int | None
    entered_by: str | None = None
    reason: str | None = None
    value_changes: Sequence[ValueChange] = ()
    version: int | None = None
    status: str = ""  # It is an order's new status, or the effect of anything else.
    fields: Sequence[str] = ()  # These are an order's other fields that changed.


def in_time_order(events: Sequence[Timed]) -> list[Timed]:
    """Sorts events by time. An event with no time stays behind the one that came before it."""
    time_us, places = MIN_TIME_US, []
    for at, event in enumerate(events):
        if event.time_us is not None:
            time_us = event.time_us
        places.append((time_us, at))
    return [events[at] for _, at in sorted(places)]


def is_trade(event: Input) -> bool:
    return isinstance(event, FillEvent) and event.kind == "TRADE"


def changes_of(events: Sequence[Input], block: Block, status: BlockStatus) -> list[BlockChange]:
    """Returns the changes by time. An order's first version is one only if it is late or signed."""
    previous_versions = _previous_versions(events)
    rulings = block.ruling("close", "reopen"), block.ruling("override")
    fill_times = [event.time_us for event in events if isinstance(event, FillEvent)]
    first_fill_us = min((time_us for time_us in fill_times if time_us is not None), default=MAX_TIME_US)
    changes = []
    for event in in_time_order([event for event in events if not is_trade(event)]):
        if isinstance(event, Instruction):
            changes.append(_instruction_change(event, event in rulings, status))
        elif isinstance(event, FillEvent):
            changes.append(_fill_change(event, block))
        else:
            previous = previous_versions.get((event.order_id, event.version))
            is_late = event.time_us is not None and event.time_us > first_fill_us
            if previous or is_late or event.entered_by or event.reason:
                changes.append(_order_change(event, previous))
    return changes


def _previous_versions(events: Sequence[Input]) -> dict[tuple[str, int], Order]:
    """Maps an order's id and version to the version of that order before it."""
    orders = [event for event in events if isinstance(event, Order)]
    orders.sort(key=lambda order: (order.order_id, order.version))
    return {(new.order_id, new.version): old for old, new in pairwise(orders) if old.order_id == new.order_id}


def _instruction_change(instruction: Instruction, is_latest: bool, status: BlockStatus) -> BlockChange:
    if not is_latest:
        effect = "superseded"
    elif instruction.accounts and not status.task.overrides:
        effect = "cannot be met"
    elif instruction.instruction_id in status.instruction_ids:
        effect = "in force"
    else:
        effect = ""
    return BlockChange(
        kind=instruction.action,
        id=instruction.instruction_id,
        time_us=instruction.time_us,
        entered_by=instruction.entered_by,
        reason=instruction.reason,
        value_changes=[ValueChange(account, None, quantity) for account, quantity in instruction.accounts],
        status=effect,
    )


def _fill_change(fill: FillEvent, block: Block) -> BlockChange:
    target = fill.ref_exec_id or ""
    old = block.executions.fills.get(target)
    status = "" if old else "waits for its trade"
    if fill.kind == "BUST":
        return BlockChange("bust", target, fill.time_us, status=status)
    values = (
        ValueChange("quantity", old.quantity if old else None, fill.quantity),
        ValueChange("price", old.price if old else None, fill.price),
    )
    changed = [value for value in values if value.before != value.after]
    return BlockChange("correction", target, fill.time_us, value_changes=changed, status=status)


def _order_change(order: Order, previous: Order | None) -> BlockChange:
    before, after = _quantities_asked(previous), _quantities_asked(order)
    quantities = [
        ValueChange(name, before.get(name, 0) if previous else None, after.get(name, 0))
        for name in sorted(before | after)
        if before.get(name) != after.get(name)
    ]
    fields = []
    if previous:
        listed = (name for name in Order._fields if name not in _UNLISTED_FIELDS)
        fields = [name for name in listed if getattr(previous, name) != getattr(order, name)]
        if not quantities and set(previous.accounts) != set(order.accounts):
            fields.append("the accounts' terms")
    previous_status = previous.status if previous else "OPEN"
    return BlockChange(
        kind="order",
        id=order.order_id,
        time_us=order.time_us,
        entered_by=order.entered_by,
        reason=order.reason,
        value_changes=quantities,
        version=order.version,
        status="" if order.status == previous_status else order.status.lower(),
        fields=fields,
    )


def _quantities_asked(order: Order | None) -> dict[str, Fixed]:
    if order is None or order.status == "WITHDRAWN":
        return {}
    return {account.id: account.ordered for account in order.accounts}
