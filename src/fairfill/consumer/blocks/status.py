"""What a block's facts amount to: the settings in force, who can take how much, and what it waits for."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from enum import StrEnum
from functools import lru_cache
from typing import Any, NamedTuple

from fairfill.consumer.blocks import digests
from fairfill.consumer.blocks.block import Block
from fairfill.consumer.blocks.executions import Executions
from fairfill.consumer.blocks.orders import OrderTotals
from fairfill.consumer.blocks.overridden import under_override
from fairfill.consumer.blocks.timeline import Period
from fairfill.engine.decimals import Fixed
from fairfill.engine.task import (
    ENGINE_VERSION,
    SECOND_ENGINE,
    Effort,
    OrderedAccount,
    QuantityRule,
    Settings,
    Sharing,
    Task,
    rules_matter,
)
from fairfill.schemas.money import Terms


class WaitingFor(StrEnum):
    """Why a block is not done. Where several causes hold, the first is named."""

    ORDER = "order"
    """No order stands."""
    CURRENCY = "currency"
    """The block has two currencies, or it has charges and no currency."""
    OVERFILL = "overfill"
    """More is executed than the accounts can take."""
    COMPLETION = "completion"
    """Less is executed than ordered, and an order is still open."""
    FILLS = "fills"
    """Less has arrived than the complete orders say was executed, or than came before a recovery."""
    OVERRIDE = "override"
    """An override cannot be met."""

    # An allocation never names the last two. Only `outstanding` does, for someone who watches the block.
    SERVICE = "service"
    """The block is final, and the service has not booked it yet."""
    TRADE = "trade"
    """A correction has come, and its trade has not."""


class BlockStatus(NamedTuple):
    waiting_for: WaitingFor | None
    task: Task
    """Its accounts have room for what earlier periods gave them, and do not include the error account."""
    totals: OrderTotals
    terms: Terms
    """The orders' terms, with the currency of the fills if the orders state none."""
    periods: Sequence[Period] = ()
    """It is empty where all the fills are shared among the latest orders."""
    excess: Fixed = 0
    """The quantity that the error account takes."""
    instruction_ids: tuple[str, ...] = ()
    """The instructions that make a difference to the booking."""
    surplus: Mapping[str, Fixed] = {}
    """How much more than it now orders each account has kept, unless an override names that account."""

    @property
    def is_final(self) -> bool:
        return self.waiting_for is None and bool(self.task.levels)

    @property
    def error_account(self) -> str | None:
        """The error account, if it takes something."""
        return self.task.settings.error_account if self.excess else None

    def task_digest(self) -> str:
        # An error account that takes nothing is no part of the task, so naming another moves no booking.
        task = self.task._replace(settings=self.task.settings._replace(error_account=self.error_account))
        return digests.task_digest(task, self.totals.accounts, self.periods)


class _Room(NamedTuple):
    """How the executed quantity compares with what the accounts can take."""

    is_short: bool
    """More fills are expected."""
    overfill: Fixed
    """The quantity that no ordered account can take."""
    excess: Fixed
    """The part of the overfill that the error account takes, which is all of it or none."""
    meets_overrides: bool


def status_of(block: Block, defaults: Settings) -> BlockStatus:
    task, totals, periods = _task_of(block, defaults)
    terms, is_currency_sound = _terms_of(totals, block.executions)
    close, override = block.close, block.override
    overrides = dict(override.accounts) if override else {}
    ordered = sum(account.ordered for account in task.accounts) if periods else totals.ordered
    room = _room_in(block, task, totals, ordered, overrides)

    waiting_for = None
    if not task.accounts:
        waiting_for = WaitingFor.ORDER
    elif not is_currency_sound:
        waiting_for = WaitingFor.CURRENCY
    elif room.overfill > room.excess:
        waiting_for = WaitingFor.OVERFILL
    elif room.is_short and not close:
        waiting_for = WaitingFor.FILLS if totals.is_complete else WaitingFor.COMPLETION
    elif not room.meets_overrides:
        waiting_for = WaitingFor.OVERRIDE
    else:
        task = task._replace(settings=task.settings._replace(effort=Effort.FULL.value))

    if overrides and room.meets_overrides:
        task = task._replace(overrides=overrides)
    instruction_ids = _instructions_that_matter(block, totals, room) if close or override else ()
    surplus = _surplus(block, task, totals, periods, room.excess) if periods else {}
    return BlockStatus(waiting_for, task, totals, terms, periods, room.excess, instruction_ids, surplus)


def outstanding(block: Block, service_defaults: Settings) -> WaitingFor | None:
    """Says what must still happen before the block is done, as someone outside the service sees it."""
    executions = block.executions
    if block.may_lack_inputs():
        return awaited_by(block)
    if not block.is_booked:
        has_content = executions.executed or block.orders.totals.accounts or executions.awaits_trade()
        if has_content and (waiting_for := status_of(block, block.defaults(service_defaults)).waiting_for):
            return waiting_for
        if executions.executed or block.standing:
            return WaitingFor.SERVICE
    return WaitingFor.TRADE if executions.awaits_trade() else None


def awaited_by(block: Block) -> WaitingFor:
    """Names what a block waits for while it lacks inputs that it had before a recovery."""
    return WaitingFor.FILLS if block.orders.latest else WaitingFor.ORDER


def may_be_final(block: Block) -> bool:
    """Says False only of a block that is certainly open. Unlike `status_of`, it never has to solve."""
    totals = block.orders.totals
    if not totals.accounts:
        return bool(block.earlier)
    return totals.is_complete or block.executions.executed >= totals.ordered or bool(block.instructions)


def _task_of(block: Block, defaults: Settings) -> tuple[Task, OrderTotals, Sequence[Period]]:
    executions, totals = block.executions, block.orders.totals
    periods: Sequence[Period] = ()
    settings = _settings_in_force(defaults, totals.settings, block.as_traded)
    rules = block.rules if rules_matter(settings) else ENGINE_VERSION
    if settings.sharing == Sharing.AS_TRADED and executions.executed:
        totals, periods = _as_traded(block, rules)
        settings = _settings_in_force(defaults, totals.settings, True)
    first_trade = executions.first_trade() if settings.quantity_rule == QuantityRule.LOTTERY else ""
    task = Task(block.key, totals.accounts, executions.levels, settings, first_trade, rules=rules)
    if periods:
        task = task._replace(accounts=_accounts_over_periods(block, task, periods))
    return task, totals, periods


@lru_cache(maxsize=256)
def _settings_in_force(defaults: Settings, stated: tuple[tuple[str, Any], ...], as_traded: bool) -> Settings:
    settings = defaults._replace(effort=Effort.QUICK.value, **dict(stated))
    return settings._replace(sharing=Sharing.AS_TRADED.value) if as_traded else settings


def _as_traded(block: Block, rules: str) -> tuple[OrderTotals, Sequence[Period]]:
    totals, timeline = block.orders.totals, block.timeline
    if not totals.accounts:
        # A withdrawal takes nothing back, so what was filled is booked on the terms that were withdrawn.
        totals = replace(timeline.last_totals, accounts=(), ordered=0, is_complete=False)
    first_end_us = None if rules == SECOND_ENGINE else timeline.first_end_us
    if first_end_us is not None and block.tape.has_trade_since(first_end_us):
        return totals, timeline.periods_with_ends
    with_orders = sum(1 for period in timeline.periods if period.accounts)
    if with_orders == 0 or (with_orders == 1 and block.executions.executed <= totals.ordered):
        return totals, ()
    return totals, timeline.periods


def _accounts_over_periods(block: Block, task: Task, periods: Sequence[Period]) -> list[OrderedAccount]:
    """Gives each account room for what the periods have given it, even if it orders less now."""
    room = dict(block.tape.quantities(task, periods))
    for account in task.accounts:
        room[account.id] = max(account.ordered, room.get(account.id, 0))
    return [block.timeline.listed[name]._replace(ordered=room[name]) for name in sorted(room)]


def _surplus(
    block: Block, task: Task, totals: OrderTotals, periods: Sequence[Period], excess: Fixed
) -> dict[str, Fixed]:
    ordered = {account.id: account.ordered for account in totals.accounts}
    # An account's room is more than its order only where that is what it has.
    has = {
        account.id: account.ordered
        for account in task.accounts
        if account.ordered > ordered.get(account.id, 0) and account.id not in task.overrides
    }
    if has and task.overrides:
        left = under_override(block, task, periods, excess).quantities
        has = {name: left[name] for name in has if left[name] > ordered.get(name, 0)}
    return {name: quantity - ordered.get(name, 0) for name, quantity in has.items()}


def _terms_of(totals: OrderTotals, executions: Executions) -> tuple[Terms, bool]:
    """Gives the block's terms, and says whether its currency is one that it can be booked in."""
    terms, currencies = totals.terms, totals.currencies
    if not currencies.issuperset(executions.currency_counts):
        currencies = currencies.union(executions.currency_counts)
        terms = terms._replace(currency=min(currencies))
    if currencies:
        return terms, len(currencies) == 1
    has_charges = terms.charges or any(executions.charge_counts.values())
    return terms, not (executions.executed and has_charges)


def _room_in(
    block: Block, task: Task, totals: OrderTotals, ordered: Fixed, overrides: Mapping[str, Fixed]
) -> _Room:
    executed, error_account = block.executions.executed, task.settings.error_account
    capacity = ordered
    if overrides:
        others = sum(account.ordered for account in task.accounts if account.id not in overrides)
        capacity = others + sum(overrides.values())
    overfill = max(0, executed - max(ordered, capacity))

    excess = 0
    expects_no_order = totals.is_complete or block.close is not None
    if error_account is not None and error_account not in overrides and task.accounts and expects_no_order:
        excess = overfill

    expects_fills = not totals.is_complete or block.executions.received < totals.stated_executed
    return _Room(
        is_short=executed < ordered and expects_fills,
        overfill=overfill,
        excess=excess,
        meets_overrides=not overrides or _can_be_met(overrides, task, executed - excess, capacity),
    )


def _can_be_met(overrides: Mapping[str, Fixed], task: Task, quantity: Fixed, capacity: Fixed) -> bool:
    # An account that no order has is more likely misspelt than meant.
    known = {task.settings.error_account, *(account.id for account in task.accounts)}
    return known.issuperset(overrides) and sum(overrides.values()) <= quantity <= capacity


def _instructions_that_matter(block: Block, totals: OrderTotals, room: _Room) -> tuple[str, ...]:
    ids = []
    needs_close = room.is_short or (room.excess and not totals.is_complete)
    if block.close and needs_close:
        ids.append(block.close.instruction_id)
    if block.override:
        ids.append(block.override.instruction_id)
    return tuple(sorted(ids))
