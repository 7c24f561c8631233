"""What a block's facts amount to: the settings in force, who can take how much, and what it waits for."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

from fairfill.consumer.blocks.block import Block
from fairfill.consumer.blocks.orders import OrderTotals
from fairfill.consumer.blocks.timeline import Period
from fairfill.engine.decimals import Fixed
from fairfill.engine.task import Effort, OrderedAccount, QuantityRule, Settings, Sharing, Task
from fairfill.schemas.money import Terms


class BlockStatus(NamedTuple):
    waiting_for: str | None  # None once the block is final
    task: Task  # Its accounts have room for what earlier periods gave them, and lack the error account.
    totals: OrderTotals
    terms: Terms  # with the currency of the fills, if the orders state none
    periods: Sequence[Period] = ()  # Empty where all the fills are shared among the last orders.
    excess: Fixed = 0  # what the error account takes
    instruction_ids: tuple[str, ...] = ()  # of those that make a difference

    @property
    def error_account(self) -> str | None:
        return self.task.settings.error_account if self.excess else None


def status_of(block: Block, defaults: Settings) -> BlockStatus:
    executions, totals = block.executions, block.orders.totals
    periods: Sequence[Period] = ()
    executed, settings = executions.executed, _in_force(defaults, totals.settings, block.as_traded)
    if settings.sharing == Sharing.AS_TRADED and executed:
        totals, periods = _as_traded(block)
        settings = _in_force(defaults, totals.settings, True)
    first_trade = executions.first_trade() if settings.quantity_rule == QuantityRule.LOTTERY else ""
    task, ordered = Task(block.key, totals.accounts, executions.levels, settings, first_trade), totals.ordered
    if periods:
        task = task._replace(accounts=_with_what_they_have(block, task, periods))
        ordered = sum(account.ordered for account in task.accounts)

    close = override = None
    overrides: Mapping[str, Fixed] = {}
    room = ordered
    if block.instructions:
        close, override = block.ruling("close", "reopen"), block.ruling("override")
        close = close if close and close.action == "close" else None
        overrides = dict(override.accounts) if override else {}
        room += sum(overrides.values()) - sum(each.ordered for each in task.accounts if each.id in overrides)
    overfill = max(0, executed - max(ordered, room))
    takes_overfill = settings.error_account is not None and settings.error_account not in overrides
    excess = overfill if takes_overfill and task.accounts and (totals.complete or close) else 0
    short = executed < ordered and (not totals.complete or executions.received < totals.stated_executed)

    terms, currencies = totals.terms, totals.currencies
    if executions.currencies and not currencies.issuperset(executions.currencies):
        currencies = currencies.union(executions.currencies)
        terms = terms._replace(currency=min(currencies))
    can_be_met = not overrides or _can_be_met(overrides, task, executed - excess, room)
    waiting_for: str | None
    if not task.accounts:
        waiting_for = "order"
    elif len(currencies) > 1 or (
        not currencies and executed and (terms.charges or any(executions.charged.values()))
    ):
        waiting_for = "currency"
    elif overfill > excess:
        waiting_for = "overfill"
    elif short and not close:
        waiting_for = "fills" if totals.complete else "completion"
    else:
        waiting_for = None if can_be_met else "override"

    if waiting_for is None:
        task = task._replace(settings=settings._replace(effort=Effort.FULL.value))
    if not (close or overrides):
        return BlockStatus(waiting_for, task, totals, terms, periods, excess)
    shaping = (close if short or (excess and not totals.complete) else None, override if overrides else None)
    ids = tuple(sorted(each.instruction_id for each in shaping if each))
    return BlockStatus(
        waiting_for,
        task._replace(overrides=overrides if can_be_met else {}),
        totals,
        terms,
        periods,
        excess,
        ids,
    )


def may_be_final(block: Block) -> bool:
    """It solves nothing, as `status_of` may, and errs only towards yes."""
    totals = block.orders.totals
    if not totals.accounts:
        return bool(block.earlier)
    return totals.complete or block.executions.executed >= totals.ordered or bool(block.instructions)


@lru_cache(maxsize=256)
def _in_force(defaults: Settings, stated: tuple[tuple[str, Any], ...], as_traded: bool) -> Settings:
    settings = defaults._replace(effort=Effort.QUICK.value, **dict(stated))
    return settings._replace(sharing=Sharing.AS_TRADED.value) if as_traded else settings


def _as_traded(block: Block) -> tuple[OrderTotals, Sequence[Period]]:
    totals, timeline = block.orders.totals, block.timeline
    if not totals.accounts:
        # A withdrawal takes nothing back, so what was filled is booked on the terms that were withdrawn.
        totals = replace(timeline.last_totals, accounts=(), ordered=0, complete=False)
    stood = sum(bool(period.accounts) for period in timeline.periods)
    is_one_period = not stood or (stood == 1 and block.executions.executed <= totals.ordered)
    return totals, () if is_one_period else timeline.periods


def _with_what_they_have(block: Block, task: Task, periods: Sequence[Period]) -> list[OrderedAccount]:
    room = {share.id: share.quantity for share in block.tape.split(task, periods).accounts if share.quantity}
    room |= {account.id: max(account.ordered, room.get(account.id, 0)) for account in task.accounts}
    return [block.timeline.listed[name]._replace(ordered=room[name]) for name in sorted(room)]


def _can_be_met(overrides: Mapping[str, Fixed], task: Task, quantity: Fixed, room: Fixed) -> bool:
    """An account that no order has is more likely misspelt than meant."""
    known = {task.settings.error_account, *(account.id for account in task.accounts)}
    return sum(overrides.values()) <= quantity <= room and known.issuperset(overrides)
