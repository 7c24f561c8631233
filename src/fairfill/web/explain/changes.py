"""What was done to a block after its first order: later versions, corrections, busts and instructions."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple, TypeVar

from fairfill.consumer.blocks.block import Block
from fairfill.consumer.blocks.status import BlockStatus
from fairfill.engine.decimals import Fixed
from fairfill.schemas.events import FillEvent, Input, Instruction, Order
from fairfill.schemas.times import MAX_TIME_US, MIN_TIME_US

Timed = TypeVar("Timed", bound=Input)

_TOLD_APART = {"accounts", "version", "status", "block_executed_quantity", "time_us", "entered_by", "reason"}


class Step(NamedTuple):
    """Of one account's quantity, or of an execution's quantity or price."""

    name: str
    before: Fixed | None
    after: Fixed


class Change(NamedTuple):
    kind: str  # order, correction or bust, or an instruction's action
    id: str  # of the order, the instruction, or the execution that is amended
    time_us: int | None
    entered_by: str | None = None
    reason: str | None = None
    steps: Sequence[Step] = ()
    version: int | None = None
    status: str = ""  # an order's, if it is new; an instruction's effect
    fields: Sequence[str] = ()  # an order's other fields that changed


def in_time_order(events: Sequence[Timed]) -> list[Timed]:
    """An event with no time stays behind the one that came before it."""
    time_us, places = MIN_TIME_US, []
    for at, event in enumerate(events):
        time_us = time_us if event.time_us is None else event.time_us
        places.append((time_us, at))
    return [events[at] for _, at in sorted(places)]


def changes_of(events: Sequence[Input], block: Block, status: BlockStatus) -> list[Change]:
    versions = sorted(
        (event for event in events if isinstance(event, Order)),
        key=lambda order: (order.order_id, order.version),
    )
    earlier = {
        (new.order_id, new.version): old for old, new in pairwise(versions) if old.order_id == new.order_id
    }
    rulings = block.ruling("close", "reopen"), block.ruling("override")
    began_us = min(
        (each.time_us for each in events if isinstance(each, FillEvent) and each.time_us is not None),
        default=MAX_TIME_US,
    )
    changes = []
    for event in in_time_order([event for event in events if getattr(event, "kind", "") != "TRADE"]):
        if isinstance(event, Instruction):
            changes.append(_instruction(event, event in rulings, status))
        elif isinstance(event, FillEvent):
            changes.append(_amendment(event, block))
        else:
            old = earlier.get((event.order_id, event.version))
            is_late = event.time_us is not None and event.time_us > began_us
            if old or is_late or event.entered_by or event.reason:
                changes.append(_version(event, old))
    return changes


def _instruction(instruction: Instruction, rules: bool, status: BlockStatus) -> Change:
    _, name, action, time_us, entered_by, reason, accounts = instruction
    if not rules:
        effect = "superseded"
    elif accounts and not status.task.overrides:
        effect = "cannot be met"
    else:
        effect = "in force" if name in status.instruction_ids else ""
    steps = [Step(account, None, quantity) for account, quantity in accounts]
    return Change(action, name, time_us, entered_by, reason, steps, status=effect)


def _amendment(fill: FillEvent, block: Block) -> Change:
    target = fill.ref_exec_id or ""
    old = block.executions.fills.get(target)
    status = "" if old else "waits for its trade"
    if fill.kind == "BUST":
        return Change("bust", target, fill.time_us, status=status)
    steps = [Step(name, old and getattr(old, name), getattr(fill, name)) for name in ("quantity", "price")]
    return Change(
        "correction",
        target,
        fill.time_us,
        steps=[step for step in steps if step.before != step.after],
        status=status,
    )


def _version(order: Order, old: Order | None) -> Change:
    before, after = _asked(old), _asked(order)
    steps = [
        Step(name, before.get(name, 0) if old else None, after.get(name, 0))
        for name in sorted(before | after)
        if before.get(name) != after.get(name)
    ]
    fields = [
        name
        for name in Order._fields
        if old and name not in _TOLD_APART and getattr(old, name) != getattr(order, name)
    ]
    if old and not steps and set(old.accounts) != set(order.accounts):
        fields.append("the accounts' terms")
    status = order.status.lower() if order.status != (old.status if old else "OPEN") else ""
    return Change(
        "order",
        order.order_id,
        order.time_us,
        order.entered_by,
        order.reason,
        steps,
        order.version,
        status,
        fields,
    )


def _asked(order: Order | None) -> dict[str, Fixed]:
    return {row.id: row.ordered for row in order.accounts} if order and order.status != "WITHDRAWN" else {}
