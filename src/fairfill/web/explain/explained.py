"""The block to explain, from whichever kind of record it came.

The audit says whether the booking is sound. What the block should come to is worked out here by the service's
own rules, so that the page can give the reasons behind it.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from fairfill.audit.archive import Archive
from fairfill.audit.trail import Trail
from fairfill.audit.verdict import Verdict, verdict_on
from fairfill.consumer.blocks.block import Block
from fairfill.consumer.blocks.splitting import split_of, whole_task
from fairfill.consumer.blocks.status import BlockStatus, status_of
from fairfill.engine.decimals import Fixed
from fairfill.engine.key import BlockKey
from fairfill.engine.money import Cash
from fairfill.engine.solver import solve
from fairfill.engine.task import DEFAULTED, OrderedAccount, Settings, Sharing, Split, Task
from fairfill.files.encodings import warn
from fairfill.files.messages import Failure
from fairfill.schemas.checks import checked_settings
from fairfill.schemas.errors import Refusal
from fairfill.schemas.events import Booking, FillEvent, Input, Order
from fairfill.schemas.money import Terms
from fairfill.schemas.stated import StatedBlock
from fairfill.web.explain.changes import Change, changes_of, in_time_order
from fairfill.web.explain.replay import replay
from fairfill.web.figures import Currency


class History(NamedTuple):
    trail: Trail
    verdict: Verdict
    orders: Sequence[Order]  # those that stand
    changes: Sequence[Change]
    waiting_for: str | None
    replayed: bool  # the records hold no output of the service, so the revisions are a replay's
    merged: bool  # that replay passed over revisions that may have booked


class ExplainedBlock(NamedTuple):
    key: BlockKey
    task: Task  # with all the fills in one pool
    split: Split  # made afresh
    ordered: Mapping[str, OrderedAccount]  # without an error account's part
    fills: Sequence[FillEvent]  # those that stand, the earliest first, each at the time of its trade
    terms: Terms
    cash: Mapping[str, Cash]  # of a booking or a problem, if it has a currency
    periods: Sequence[tuple[Task, Sequence[FillEvent]]] = ()  # of as-traded, each with its part of the fills
    history: History | None = None  # a problem has none
    overridden: tuple[str, ...] = ()  # the accounts whose quantities an instruction has set
    behind: bool = False  # The booking is of other facts than these, and `task` holds what it booked.

    @property
    def booking(self) -> Booking | None:
        return self.history.verdict.booking if self.history else None

    @property
    def currency(self) -> Currency:
        return Currency.of(self.terms.currency, self.terms.currency_places)


def block_of_problem(problem: StatedBlock) -> ExplainedBlock:
    task = problem.task()
    split = solve(task)
    try:
        terms, cash = problem.terms._replace(currency=problem.currency()), problem.cash(split)
    except Refusal as refusal:
        raise Failure(refusal.detail) from None
    return ExplainedBlock(
        problem.key, task, split, problem.accounts, in_time_order(problem.fills), terms, cash
    )


def block_of_events(archive: Archive, flags: Mapping[str, Any], error_account: str | None) -> ExplainedBlock:
    """Of the archive's one block. The flags stand in for the service's defaults, where no record has them."""
    (trail,) = archive.trails.values()
    if not trail.inputs:
        raise Failure(f"the records hold no order or fill of block {trail.key}")
    stated = {name: value for name, value in flags.items() if value is not None}
    defaults = Settings(error_account=error_account, **stated)
    published = bool(trail.links or trail.revisions)
    if published and stated:
        warn("the records name the block's settings, so the flags that choose a method are passed over")
    replayed = not (published or archive.from_topics)
    merged = replayed and replay(trail, defaults)

    verdict = verdict_on(trail, archive, error_account)
    booking = verdict.booking
    if source := booking or trail.last_revision:
        defaults = Settings(**{name: getattr(source.settings, name) for name in DEFAULTED})
        defaults = defaults._replace(error_account=defaults.error_account or error_account)
    events = [verdict.inputs[name] for name in trail.inputs if name in verdict.inputs]  # as they came
    block, status = _worked_out(trail.key, events, defaults)
    orders = [order for _, order in sorted(block.orders.latest.items()) if order.status != "WITHDRAWN"]
    history = History(
        trail, verdict, orders, changes_of(events, block, status), status.waiting_for, replayed, merged
    )

    split, task, terms = split_of(block, status), whole_task(block, status), status.terms
    periods = (
        list(block.tape.pools(task, status.error_account)) if status.periods and not task.overrides else []
    )
    behind = False
    if booking:
        terms = terms._replace(
            currency=booking.currency, settlement_date=booking.settlement_date, broker=booking.broker
        )
        behind = not verdict.differences and bool(
            status.waiting_for or verdict.status in ("pending", "incomplete")
        )
        if behind:
            task, periods = _as_booked(booking, task), []
            split = solve(task)
    ordered = {account.id: account for account in status.totals.accounts}
    cash = {
        row.id: Cash(row.gross, row.residual, row.charges, row.net)
        for row in (booking.accounts if booking else ())
        if row.gross is not None and row.net is not None
    }
    fills, overridden = _standing_fills(block, events), tuple(status.task.overrides)
    return ExplainedBlock(
        trail.key, task, split, ordered, fills, terms, cash, periods, history, overridden, behind
    )


def _worked_out(key: BlockKey, events: Sequence[Input], defaults: Settings) -> tuple[Block, BlockStatus]:
    block = Block(key)
    try:
        defaults = checked_settings(defaults)
        for event in events:
            block.apply(event, defaults.sharing == Sharing.AS_TRADED)
    except Refusal as refusal:
        raise Failure(f"this engine cannot work out block {key}: {refusal.detail}") from None
    return block, status_of(block, defaults)


def _as_booked(booking: Booking, task: Task) -> Task:
    levels: Counter[Fixed] = Counter()
    for account in booking.accounts:
        for _, quantity, price in account.executions:
            levels[price] += quantity
    accounts = [OrderedAccount(row.id, row.quantity) for row in booking.accounts]
    return Task(task.key, accounts, levels, task.settings._replace(multiplier=booking.settings.multiplier))


def _standing_fills(block: Block, events: Sequence[Input]) -> list[FillEvent]:
    """A correction takes the place of its trade."""
    trades = in_time_order([event for event in events if type(event) is FillEvent and event.kind == "TRADE"])
    return [
        fill if fill is trade or trade.time_us is None else fill._replace(time_us=trade.time_us)
        for trade in trades
        if (fill := block.executions.successor(trade.exec_id))
    ]
