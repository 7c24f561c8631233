"""Gathers what is known of the block to explain, from whichever kind of record it came.

The audit says whether the booking is sound. What the block should come to is worked out here by the service's
own rules, so that the page can give the reasons behind it.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from fairfill.audit.evidence import Evidence
from fairfill.audit.trail import Trail
from fairfill.audit.verdict import Verdict, verdict_on
from fairfill.consumer.blocks.block import Block
from fairfill.consumer.blocks.booked import BookedLots
from fairfill.consumer.blocks.splitting import split_of
from fairfill.consumer.blocks.standing import Ready
from fairfill.consumer.blocks.status import BlockStatus, status_of, whole_task
from fairfill.consumer.replay import Replay
from fairfill.engine.decimals import Fixed
from fairfill.engine.key import BlockKey
from fairfill.engine.money import Cash, rounding_difference, total_of
from fairfill.engine.solver import solve
from fairfill.engine.task import DEFAULTED, OrderedAccount, Settings, Split, Task
from fairfill.files.messages import Failure, warn
from fairfill.schemas.checks import checked_settings
from fairfill.schemas.currencies import places_of
from fairfill.schemas.errors import Refusal
from fairfill.schemas.events import Booking, FillEvent, Input, Order
from fairfill.schemas.money import Terms
from fairfill.schemas.stated import StatedBlock
from fairfill.text.allocated import drops_charges, warn_of_dropped_charges
from fairfill.web.explain.amendments import BookingAmendment, amendments_of
from fairfill.web.explain.changes import BlockChange, changes_of, in_time_order, is_trade
from fairfill.web.explain.replayed_outputs import add_replayed_outputs
from fairfill.web.figures import MoneyFormat

_MONEY_SETTINGS = ("multiplier", "price_type", "price_places", "price_rounding", "amount_rounding")


class BlockHistory(NamedTuple):
    """Only a block that came as events has a history. A problem file has none."""

    trail: Trail
    verdict: Verdict
    orders: Sequence[Order]  # These are the latest versions of the orders that are not withdrawn.
    changes: Sequence[BlockChange]
    amendments: Sequence[BookingAmendment]
    waiting_for: (
        str | None
    )  # It is `full` where the block waits for completion with all that is ordered filled.
    concerns: Sequence[str]  # These reasons call for a person even if the block is booked.
    replayed: bool  # The records hold no output of the service, so the revisions are a replay's.
    merged: bool  # That replay passed over revisions that may have booked.


class ExplainedBlock(NamedTuple):
    key: BlockKey
    task: Task  # It has all the fills in one pool.
    split: Split  # It is made afresh, so it may differ from the booking.
    ordered: Mapping[str, OrderedAccount]  # What an error account takes is not counted here.
    ordered_quantity: Fixed  # It is 0 for weights that take whatever is filled.
    fills: Sequence[FillEvent]  # These stand. They are sorted by the time of their trades, which they carry.
    terms: Terms
    cash: Mapping[str, Cash]  # It is the booking's or the problem's, and is empty with no currency.
    rounding_difference: Fixed | None = None
    periods: Sequence[tuple[Task, Sequence[FillEvent]]] = ()  # Under as-traded, each has its own fills.
    history: BlockHistory | None = None
    overridden: tuple[str, ...] = ()  # An instruction has set the quantities of these accounts.
    behind: bool = False  # The booking was made from other facts than these, and `task` holds what it booked.

    @property
    def booking(self) -> Booking | None:
        return self.history.verdict.booking if self.history else None

    @property
    def currency(self) -> MoneyFormat:
        return MoneyFormat.of(self.terms.currency, self.terms.currency_places)


def block_of_problem(problem: StatedBlock) -> ExplainedBlock:
    if drops_charges(problem):
        warn_of_dropped_charges(problem.key)
    try:
        split = solve(task := problem.task())
        terms, cash = problem.terms._replace(currency=problem.currency()), problem.cash(split)
    except Refusal as refusal:
        raise Failure(refusal.detail) from None
    difference = None
    if cash and terms.currency:
        places = places_of(terms.currency, terms.currency_places)
        difference = rounding_difference(split, total_of(cash.values()).gross, places)
    return ExplainedBlock(
        key=problem.key,
        task=task,
        split=split,
        ordered=problem.accounts,
        ordered_quantity=split.ordered_quantity,
        fills=in_time_order(problem.fills),
        terms=terms,
        cash=cash,
        rounding_difference=difference,
    )


def block_of_events(
    evidence: Evidence, flags: Mapping[str, Any], error_account: str | None
) -> ExplainedBlock:
    """Works out the evidence's one block. The flags stand in for the defaults where no record has them."""
    (trail,) = evidence.trails.values()
    if not trail.inputs:
        raise Failure(f"the records hold no order or fill of block {trail.key}")
    stated = {name: value for name, value in flags.items() if value is not None}
    defaults = Settings(error_account=error_account, **stated)
    has_outputs = bool(trail.links or trail.revisions)
    if has_outputs and stated:
        warn("the records name the block's settings, so the flags that choose a method are passed over")
    replayed = not (has_outputs or evidence.from_topics)
    merged = False
    if replayed:
        merged = add_replayed_outputs(trail, defaults)

    verdict = verdict_on(trail, evidence, error_account)
    if output := verdict.booking or trail.last_revision:
        defaults = _defaults_shown_by(output.settings, error_account)
    # The trail has the events in the order in which they came.
    events = [verdict.inputs[name] for name in trail.inputs if name in verdict.inputs]
    block, status = _block_after(trail.key, events, defaults, verdict)
    changes = changes_of(events, block, status)
    is_full = status.waiting_for == "completion" and block.executions.executed >= status.totals.ordered > 0
    concerns = {"trade": block.executions.awaits_trade(), "surplus": status.surplus}
    history = BlockHistory(
        trail=trail,
        verdict=verdict,
        orders=[order for _, order in sorted(block.orders.latest.items()) if order.status != "WITHDRAWN"],
        changes=changes,
        amendments=amendments_of(trail, changes, block.executions),
        waiting_for="full" if is_full else status.waiting_for,
        concerns=[reason for reason, holds in concerns.items() if holds],
        replayed=replayed,
        merged=merged,
    )
    explained = _as_calculated(block, status, events, history)
    return _with_booking(explained, verdict.booking, _is_behind(history)) if verdict.booking else explained


def _defaults_shown_by(published: Settings, error_account: str | None) -> Settings:
    """Returns the service's defaults, as far as the settings on one of its outputs show them."""
    defaults = Settings(**{name: getattr(published, name) for name in DEFAULTED})
    return defaults._replace(error_account=defaults.error_account or error_account)


def _block_after(
    key: BlockKey, events: Sequence[Input], defaults: Settings, verdict: Verdict
) -> tuple[Block, BlockStatus]:
    try:
        defaults = checked_settings(defaults)
        replay = Replay(defaults)
        for event in events:
            replay.add(event)
    except Refusal as refusal:
        raise Failure(f"this engine cannot work out block {key}: {refusal.detail}") from None
    block, booking = replay.block(key), verdict.booking
    if booking and verdict.status in ("verified", "held"):
        # The booking's rules, and the lots that the lottery has kept, do not follow from the events alone.
        block.booked_elsewhere = BookedLots(Ready(booking), verdict.plan.task.rules, block.executions)
    return block, status_of(block, defaults)


def _as_calculated(
    block: Block, status: BlockStatus, events: Sequence[Input], history: BlockHistory
) -> ExplainedBlock:
    """Returns what the orders and fills give today, whatever was booked."""
    split, task = split_of(block, status), whole_task(block, status)
    has_periods = status.periods and not task.overrides
    return ExplainedBlock(
        key=block.key,
        task=task,
        split=split,
        ordered={account.id: account for account in status.totals.accounts},
        ordered_quantity=status.totals.ordered,
        fills=_standing_fills(block, events),
        terms=status.terms,
        cash={},
        periods=list(block.tape.pools(task, status.error_account)) if has_periods else [],
        history=history,
        overridden=tuple(status.task.overrides),
    )


def _is_behind(history: BlockHistory) -> bool:
    """Says whether the booking, though sound, may have been made from other events than the block now has."""
    if history.verdict.differences:
        return False
    return bool(history.waiting_for) or history.verdict.status in ("pending", "incomplete")


def _with_booking(block: ExplainedBlock, booking: Booking, is_behind: bool) -> ExplainedBlock:
    """Takes the terms and the money from the booking, and the task too if the booking is behind."""
    terms = block.terms._replace(
        currency=booking.currency, settlement_date=booking.settlement_date, broker=booking.broker
    )
    cash = {
        account.id: Cash(account.gross, account.residual, account.charges, account.net, account.accrued)
        for account in booking.accounts
        if account.gross is not None and account.net is not None
    }
    block = block._replace(terms=terms, cash=cash, rounding_difference=booking.rounding_difference)
    if not is_behind:
        return block
    task = _booked_task(booking, block.task)
    return block._replace(task=task, split=solve(task), periods=[], behind=True)


def _booked_task(booking: Booking, task: Task) -> Task:
    """Returns a task of just the booked executions, in which every account orders what it was booked."""
    levels: Counter[Fixed] = Counter()
    for account in booking.accounts:
        for ticket in account.executions:
            levels[ticket.price] += ticket.quantity
    accounts = [OrderedAccount(account.id, account.quantity) for account in booking.accounts]
    as_booked = {name: getattr(booking.settings, name) for name in _MONEY_SETTINGS}
    return Task(task.key, accounts, levels, task.settings._replace(minimum_piece=None, **as_booked))


def _standing_fills(block: Block, events: Sequence[Input]) -> list[FillEvent]:
    """Returns the executions by time. A correction takes the place, and the time, of its trade."""
    trades = [event for event in events if isinstance(event, FillEvent) and is_trade(event)]
    fills = []
    for trade in in_time_order(trades):
        fill = block.executions.successor(trade.exec_id)
        if fill is None:
            continue
        if fill is not trade and trade.time_us is not None:
            fill = fill._replace(time_us=trade.time_us)
        fills.append(fill)
    return fills
