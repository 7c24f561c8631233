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
from fairfill.engine.quantities import why_unplaced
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
    AGREEMENT = "agreement"
    """The orders cannot stand together, as when one has weights and another quantities."""
    CURRENCY = "currency"
    """The block has two currencies, or it has charges or accrued interest and no currency."""
    MULTIPLIER = "multiplier"
    """A fill states a gross that the multiplier and the price type do not give."""
    OVERFILL = "overfill"
    """More is executed than the accounts can take."""
    COMPLETION = "completion"
    """Less is executed than ordered, and an order is still open."""
    FILLS = "fills"
    """Less has arrived than the complete orders say was executed, or than came before a recovery."""
    OVERRIDE = "override"
    """An override cannot be met."""
    MINIMUM_PIECE = "minimum_piece"
    """The fills cannot be placed so that every account has nothing or at least a piece."""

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
    def is_shared_by_period(self) -> bool:
        # An override moves lots between periods, so it makes the whole block one pool of prices.
        return bool(self.periods) and not self.task.overrides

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
    ordered = max(totals.ordered, sum(each.ordered for each in task.accounts)) if periods else totals.ordered
    room = _room_in(block, task, totals, ordered, overrides)
    if overrides and room.meets_overrides:
        task = task._replace(overrides=overrides)

    waiting_for = _fault_in(block, task, totals, is_currency_sound) or _lack_in(room, totals, bool(close))
    instruction_ids = _instructions_that_matter(block, totals, room) if close or override else ()
    surplus = _surplus(block, task, totals, periods, room.excess) if periods else {}
    status = BlockStatus(waiting_for, task, totals, terms, periods, room.excess, instruction_ids, surplus)
    if waiting_for:
        return status
    if not can_be_placed(block, status):
        return status._replace(waiting_for=WaitingFor.MINIMUM_PIECE, excess=0)
    return status._replace(task=task._replace(settings=task.settings._replace(effort=Effort.FULL.value)))


def can_be_placed(block: Block, status: BlockStatus) -> bool:
    """Says whether the fills can be placed in minimum pieces. The accounts must have room for them."""
    if not (status.task.settings.minimum_piece and status.task.levels):
        return True
    if status.is_shared_by_period:
        return block.tape.places_all(status.task, status.periods, status.excess)
    task = whole_task(block, status)
    if status.periods and sum(task.overrides.values()) + status.excess < block.executions.executed:
        return False  # The accounts that the override does not name could not share the rest.
    return why_unplaced(task) is None


def whole_task(block: Block, status: BlockStatus) -> Task:
    """Makes one pool of all the fills. The error account is in it as if it had ordered the overfill."""
    task, error_account = status.task, status.task.settings.error_account
    if task.overrides and status.periods:
        task = task._replace(overrides=under_override(block, task, status.periods, status.excess).quantities)
    elif booked := block.quantities_to_keep(task):
        task = task._replace(booked=booked)
    if error_account is None or not (status.excess or error_account in task.overrides):
        return task
    by_id = {account.id: account for account in task.accounts}
    own = by_id.get(error_account, OrderedAccount(error_account, 0))
    by_id[own.id] = own._replace(ordered=own.ordered + status.excess)
    if own.id in task.overrides and status.excess:
        task = task._replace(overrides={**task.overrides, own.id: task.overrides[own.id] + status.excess})
    return task._replace(accounts=list(by_id.values()))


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
    is_full = block.executions.executed >= totals.ordered and not totals.is_unsized
    return totals.is_complete or is_full or bool(block.instructions)


def _fault_in(block: Block, task: Task, totals: OrderTotals, is_currency_sound: bool) -> WaitingFor | None:
    """Names what is wrong with the block however much is filled."""
    if not task.accounts:
        return WaitingFor.ORDER
    if totals.disagree or (task.settings.tick_size and _rounds_twice(totals.settings)):
        return WaitingFor.AGREEMENT
    if not is_currency_sound:
        return WaitingFor.CURRENCY
    return WaitingFor.MULTIPLIER if block.executions.disputed(task.settings) else None


def _lack_in(room: _Room, totals: OrderTotals, is_closed: bool) -> WaitingFor | None:
    if room.overfill > room.excess:
        return WaitingFor.OVERFILL
    if room.is_short and not is_closed:
        return WaitingFor.FILLS if totals.is_complete else WaitingFor.COMPLETION
    return None if room.meets_overrides else WaitingFor.OVERRIDE


def _rounds_twice(stated: tuple[tuple[str, Any], ...]) -> bool:
    """One order cannot state both of these settings, but two can."""
    return {"tick_size", "price_places"} <= dict(stated).keys()


def _task_of(block: Block, defaults: Settings) -> tuple[Task, OrderTotals, Sequence[Period]]:
    executions, totals = block.executions, block.orders.totals
    periods: Sequence[Period] = ()
    settings = _settings_in_force(defaults, totals.settings, block.as_traded)
    rules = block.rules if rules_matter(settings) else ENGINE_VERSION
    if settings.sharing == Sharing.AS_TRADED and executions.executed and not totals.disagree:
        totals, periods = _as_traded(block, rules)
        settings = _settings_in_force(defaults, totals.settings, True)
    first_trade = executions.first_trade() if settings.quantity_rule == QuantityRule.LOTTERY else ""
    size = totals.ordered if totals.is_weighted and not totals.is_unsized else None
    task = Task(
        block.key, totals.accounts, executions.levels, settings, first_trade, rules=rules, quantity=size
    )
    if periods:
        task = task._replace(accounts=_accounts_over_periods(block, task, periods))
    return task, totals, periods


@lru_cache(maxsize=256)
def _settings_in_force(defaults: Settings, stated: tuple[tuple[str, Any], ...], as_traded: bool) -> Settings:
    settings = defaults._replace(effort=Effort.QUICK.value, **dict(stated))
    if _rounds_twice(stated):
        settings = settings._replace(price_places=None)
    return settings._replace(sharing=Sharing.AS_TRADED.value) if as_traded else settings


def _as_traded(block: Block, rules: str) -> tuple[OrderTotals, Sequence[Period]]:
    totals, timeline = block.orders.totals, block.timeline
    if not totals.accounts:
        # A withdrawal takes nothing back, so what was filled is booked on the terms that were withdrawn.
        totals = replace(
            timeline.last_totals,
            accounts=(),
            ordered=0,
            is_complete=False,
            is_weighted=False,
            is_unsized=False,
        )
    first_end_us = None if rules == SECOND_ENGINE else timeline.first_end_us
    if first_end_us is not None and block.tape.has_trade_since(first_end_us):
        return totals, timeline.periods_with_ends
    with_orders = sum(1 for period in timeline.periods if period.accounts)
    if with_orders == 0 or (with_orders == 1 and totals.has_room_for(block.executions.executed)):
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
        if account.ordered > ordered.get(account.id, 0)
        and not (account.weight or account.id in task.overrides)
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
    has_money = terms.charges or any(executions.charge_counts.values()) or executions.accrued()
    return terms, not (executions.executed and has_money)


def _room_in(
    block: Block, task: Task, totals: OrderTotals, ordered: Fixed, overrides: Mapping[str, Fixed]
) -> _Room:
    executed, error_account = block.executions.executed, task.settings.error_account
    if totals.is_unsized:
        ordered = executed
    capacity = ordered
    if overrides and any(each.weight and each.id not in overrides for each in totals.accounts):
        capacity = max(ordered, sum(overrides.values()))
    elif overrides:
        others = sum(account.ordered for account in task.accounts if account.id not in overrides)
        capacity = others + sum(overrides.values())
    overfill = max(0, executed - max(ordered, capacity))

    excess = 0
    expects_no_order = totals.is_complete or block.close is not None
    if error_account is not None and error_account not in overrides and task.accounts and expects_no_order:
        excess = overfill

    expects_fills = not totals.is_complete or block.executions.received < totals.stated_executed
    return _Room(
        is_short=(executed < ordered or totals.is_unsized) and expects_fills,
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
