"""Solves a block again with the engine, and compares the result with its booking."""

from collections.abc import Iterator, Mapping
from typing import Any

from fairfill.audit.arithmetic import about, lines_of
from fairfill.audit.difference import Difference
from fairfill.audit.facts import Facts
from fairfill.engine.decimals import ONE, Fixed, to_text
from fairfill.engine.solver import solve
from fairfill.engine.task import Effort, Settings, Split, Task
from fairfill.schemas.checks import checked_settings
from fairfill.schemas.errors import Refusal
from fairfill.schemas.events import BlockKey, Booking

_ORDER_SETTINGS = ("method", "start", "quantity_rule", "lot_size", "tick_size", "multiplier")


def settings_in_force(named: Settings, facts: Facts) -> Settings:
    """The orders rule where they speak. A booking outlives a change of settings that moves nothing."""
    stated: dict[str, Any] = {"lot_size": ONE, "tick_size": None, "multiplier": ONE}
    for order in reversed(facts.orders):
        stated |= {name: value for name in _ORDER_SETTINGS if (value := getattr(order, name)) is not None}
    return named._replace(**stated)


def task_of(key: BlockKey, facts: Facts, settings: Settings) -> Task:
    """Raises ValueError for settings that this engine does not have."""
    try:
        known = checked_settings(settings._replace(effort=Effort(settings.effort).value))
    except Refusal as refusal:
        raise ValueError(refusal.detail) from None
    return Task(key, list(facts.claims_with(settings.error_account).values()), facts.levels, known)


def recomputed_differences(booking: Booking, facts: Facts, settings: Settings) -> list[Difference]:
    try:
        task = task_of(booking.key, facts, settings)
    except ValueError as fault:
        return [Difference("settings", f"the booking names a setting that its engine does not have: {fault}")]
    found = list(_compared(booking, solve(task)))
    if found:
        found += [
            Difference("settings", f"the booking names {name} {_text(named)}, the orders {_text(stated)}")
            for name, named, stated in zip(Settings._fields, booking.settings, settings, strict=True)
            if named != stated
        ]
    return found


def _compared(booking: Booking, split: Split) -> Iterator[Difference]:
    booked = {account.id: lines_of(account) for account in booking.accounts}
    due = {share.id: dict(share.lines) for share in split.accounts}
    for account_id in sorted(booked.keys() | due.keys()):
        has, should = booked.get(account_id, {}), due.get(account_id, {})
        if has != should:
            detail = f"{about(account_id)} has {_unlike(has, should)}; {split.method} gives it "
            yield Difference("allocation", detail + _unlike(should, has), account_id)


def _unlike(lines: Mapping[Fixed, Fixed], other: Mapping[Fixed, Fixed]) -> str:
    prices = sorted(price for price in lines.keys() | other.keys() if lines.get(price) != other.get(price))
    listed = ", ".join(f"{to_text(lines.get(price, 0))} at {to_text(price)}" for price in prices[:3])
    return listed + (", ..." if len(prices) > 3 else "")


def _text(value: object) -> str:
    return to_text(value) if isinstance(value, int) else str(value or "none")
