"""Lists what was done to a block after its first order: versions, corrections, busts and instructions."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple, TypeAlias, TypeVar

from fairfill.audit.trail import InputId, input_id
from fairfill.consumer.blocks.block import Block
from fairfill.consumer.blocks.executions import Executions
from fairfill.consumer.blocks.status import BlockStatus
from fairfill.schemas.events import FillEvent, Input, Instruction, Order
from fairfill.schemas.times import MAX_TIME_US, MIN_TIME_US
from fairfill.web.figures import MoneyFormat, exact

Timed = TypeVar("Timed", bound=Input)
_Values: TypeAlias = dict[tuple[str | None, str], str]
"""These are an event's values as they are written, each under its account, if it has one, and its name."""

# These fields of an order are shown in their own right, or are expected to differ in every version.
_UNLISTED_FIELDS = {
    "key",
    "order_id",
    "accounts",
    "charges",
    "version",
    "status",
    "block_executed_quantity",
    "time_us",
    "entered_by",
    "reason",
}
_COUNTS = {"currency_places", "price_places", "priority"}  # Every other integer is a fixed-point number.


class ValueChange(NamedTuple):
    account: str | None  # It is None for a value of the whole order or execution.
    name: str  # It is empty for an account's quantity.
    before: str | None  # It is None if there was no earlier event to compare with.
    after: str


class BlockChange(NamedTuple):
    """Each of these is a row in the page's table of amendments and instructions."""

    kind: str  # It is `order`, `correction`, `bust`, or an instruction's action.
    id: str  # It names the order, the instruction, or the execution that is amended.
    input_id: InputId
    time_us: int | None
    entered_by: str | None = None
    reason: str | None = None
    value_changes: Sequence[ValueChange] = ()
    version: int | None = None
    status: str = ""  # It is an order's new status, or the effect of anything else.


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
    fills = [event for event in events if isinstance(event, FillEvent)]
    first_fill_us = min((fill.time_us for fill in fills if fill.time_us is not None), default=MAX_TIME_US)
    money = MoneyFormat.of(status.terms.currency, status.terms.currency_places)
    so_far = Executions(filter(is_trade, fills))
    last_override = None
    changes = []
    for event in in_time_order([event for event in events if not is_trade(event)]):
        if isinstance(event, Instruction):
            changes.append(_instruction_change(event, last_override, event in rulings, status))
            if event.action == "override":
                last_override = event
        elif isinstance(event, FillEvent):
            changes.append(_fill_change(event, so_far, block.executions, money))
        else:
            previous = previous_versions.get((event.order_id, event.version))
            is_late = event.time_us is not None and event.time_us > first_fill_us
            if previous or is_late or event.entered_by or event.reason:
                changes.append(_order_change(event, previous))
    return changes


def _differences(before: _Values | None, after: _Values, absent: str = "none") -> list[ValueChange]:
    """Lists the values that differ. An account's quantity that is left out reads as `absent`."""
    if before is None:
        return [ValueChange(*place, None, value) for place, value in after.items()]
    changes = []
    for account, name in before | after:
        old, new = (values.get((account, name), "none" if name else absent) for values in (before, after))
        if old != new:
            changes.append(ValueChange(account, name, old, new))
    return changes


def _instruction_change(
    instruction: Instruction, last_override: Instruction | None, is_latest: bool, status: BlockStatus
) -> BlockChange:
    if not is_latest:
        effect = "superseded"
    elif instruction.accounts and not status.task.overrides:
        effect = "cannot be met"
    elif instruction.instruction_id in status.instruction_ids:
        effect = "in force"
    else:
        effect = ""
    before = None
    if instruction.action == "override" and last_override:
        before = _override_values(last_override)
    is_lifting = instruction.action == "override" and not instruction.accounts
    return BlockChange(
        kind="override lifted" if is_lifting else instruction.action,
        id=instruction.instruction_id,
        input_id=input_id(instruction),
        time_us=instruction.time_us,
        entered_by=instruction.entered_by,
        reason=instruction.reason,
        value_changes=_differences(before, _override_values(instruction), absent="its share"),
        status=effect,
    )


def _override_values(instruction: Instruction) -> _Values:
    return {(account, ""): exact(quantity) for account, quantity in instruction.accounts}


def _fill_change(fill: FillEvent, so_far: Executions, in_all: Executions, money: MoneyFormat) -> BlockChange:
    """Compares a correction or a bust with the version that stood until then, and adds it to `so_far`."""
    target = fill.ref_exec_id or ""
    old = so_far.successor(target) if target in so_far.fills else in_all.fills.get(target)
    so_far.add(fill)
    if not is_trade(in_all.trade_of(fill)):
        status, old = "waits for its trade", None
    elif old is None:
        status = "already bust"
    elif fill.kind == "CORRECT" and so_far.successor(fill.exec_id) is not fill:
        status = "outranked by another correction"
    else:
        status = ""
    before = _fill_values(old, money) if old else None
    if fill.kind == "BUST":
        kind, values = "bust", _differences(None, before or {})
    else:
        kind, values = "correction", _differences(before, _fill_values(fill, money))
    return BlockChange(kind, target, input_id(fill), fill.time_us, value_changes=values, status=status)


def _fill_values(fill: FillEvent, money: MoneyFormat) -> _Values:
    values: _Values = {(None, "quantity"): exact(fill.quantity), (None, "price"): exact(fill.price)}
    amounts = {"accrued interest": fill.accrued, "stated gross": fill.stated_gross}
    values |= {(None, name): money.amount(amount) for name, amount in amounts.items() if amount is not None}
    if fill.currency:
        values[None, "currency"] = fill.currency
    # The prefix keeps a charge that a producer has named "price" from passing for the price.
    return values | {(None, f"charge {name}"): money.amount(amount) for name, amount in fill.charges}


def _previous_versions(events: Sequence[Input]) -> dict[tuple[str, int], Order]:
    """Maps an order's id and version to the version of that order before it."""
    orders = [event for event in events if isinstance(event, Order)]
    orders.sort(key=lambda order: (order.order_id, order.version))
    return {(new.order_id, new.version): old for old, new in pairwise(orders) if old.order_id == new.order_id}


def _order_change(order: Order, previous: Order | None) -> BlockChange:
    values = _differences(_account_values(previous) if previous else None, _account_values(order), absent="0")
    if previous and order.status != "WITHDRAWN":
        values += _differences(_term_values(previous), _term_values(order))
    previous_status = previous.status if previous else "OPEN"
    return BlockChange(
        kind="order",
        id=order.order_id,
        input_id=input_id(order),
        time_us=order.time_us,
        entered_by=order.entered_by,
        reason=order.reason,
        value_changes=values,
        version=order.version,
        status="" if order.status == previous_status else order.status.lower(),
    )


def _account_values(order: Order) -> _Values:
    if order.status == "WITHDRAWN":
        return {}
    values: _Values = {}
    for account in order.accounts:
        if account.ordered:
            values[account.id, ""] = exact(account.ordered)
        terms = _written(account._asdict(), skipped={"id", "ordered"})
        values |= {(account.id, name): value for name, value in terms.items()}
    return values


def _term_values(order: Order) -> _Values:
    terms = _written(order._asdict(), _UNLISTED_FIELDS)
    rules: dict[str, list[str]] = {}
    for rule in order.charges:
        stated = {
            name: value for name, value in rule._asdict().items() if value != rule._field_defaults.get(name)
        }
        words = [f"{exact(rule.rate)} on {rule.basis}"]
        words += map(" ".join, _written(stated, skipped={"type", "rate", "basis"}).items())
        rules.setdefault(f"charge {rule.type}", []).append(", ".join(words))
    terms |= {name: " plus ".join(each) for name, each in rules.items()}
    return {(None, name): value for name, value in terms.items()}


def _written(fields: Mapping[str, object], skipped: set[str]) -> dict[str, str]:
    """Writes each field that is stated, under its name in words."""
    written = {}
    for name, value in fields.items():
        if name in skipped or value is None or value is False or value == ():
            continue
        if value is True:
            text = "yes"
        elif isinstance(value, int) and name not in _COUNTS:
            text = exact(value)
        elif isinstance(value, tuple):
            text = " ".join(map("=".join, value))  # These are tags.
        else:
            text = str(value)
        written[name.replace("_", " ")] = text
    return written
