"""Measures what discretion did to a block, whatever the means.

The baseline is what the accounts would have had under the orders that came before the first fill, with the
block closed. The later inputs are then added in turn, and the block is split again after each. An input
that changes what an account has, or what it asks for, is an act of discretion.
"""

from collections import Counter, defaultdict, deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal, NamedTuple, TypeAlias

from fairfill.audit.facts import Facts, facts_of, time_order
from fairfill.audit.marks import Position, Valuation, positions_of, quotient, total_of
from fairfill.audit.periods import LATEST, Pool, sizes_over, traded_at
from fairfill.audit.plan import plan_of
from fairfill.audit.receipts import After, Receipts
from fairfill.audit.verdict import Verdict
from fairfill.engine.decimals import Fixed
from fairfill.engine.key import BlockKey
from fairfill.engine.solver import solve
from fairfill.engine.task import DEFAULTED, Method, Settings, Sharing
from fairfill.schemas.events import FillEvent, Input, Instruction, Order
from fairfill.schemas.revisions import events_in

MAX_STEPS = 10
"""A block is split again at most so many times. Beyond that, neighbouring inputs are measured together."""

ActKind: TypeAlias = Literal["order", "override", "resent_fill", "amendment"]


class Move(NamedTuple):
    """This is what an act gave to an account (+), or took from it (-)."""

    id: str
    quantity: Fixed
    cash: Fixed


class AccountChange(NamedTuple):
    """This is how a late order changed what an account asks for."""

    id: str
    ordered_before: Fixed
    ordered: Fixed
    quantity: Fixed  # of the fills already made, what it takes (+) or gives up (-)
    cash: Fixed


class Act(NamedTuple):
    key: BlockKey
    kind: ActKind
    event: Input
    received_us: int | None
    currency: str | None
    moves: Sequence[Move] = ()
    changes: Sequence[AccountChange] = ()
    after: After = "fill"
    is_backfilled: bool = False
    measured_with: int = 0  # Its moves include those of so many inputs before it.

    @property
    def entered_by(self) -> str | None:
        return None if isinstance(self.event, FillEvent) else self.event.entered_by

    @property
    def reason(self) -> str | None:
        return None if isinstance(self.event, FillEvent) else self.event.reason

    @property
    def lacks_reason(self) -> bool:
        is_excused = self.kind == "amendment" or self.is_backfilled
        return not is_excused and not (self.reason or "").strip()

    @property
    def is_late_order(self) -> bool:
        return bool(self.changes) and not self.is_backfilled

    @property
    def cash(self) -> Fixed:
        """Gives what the gainers gained or what the losers lost, whichever is more."""
        gained = sum(move.cash for move in self.moves if move.cash > 0)
        return max(gained, gained - sum(move.cash for move in self.moves))


class Discretion(NamedTuple):
    acts: Sequence[Act] = ()
    is_after_the_trade: bool = False
    baseline: Mapping[str, Position] = {}  # These two are empty where nothing differs.
    outcome: Mapping[str, Position] = {}


class _Step:
    """This is a block as some of its inputs would leave it. It is solved only if another step differs."""

    def __init__(self, pools: Sequence[Pool], left_out: str | None) -> None:
        self.pools = [pool for pool in pools if pool.task.accounts and pool.task.levels]
        self._left_out = left_out

    def is_like(self, other: "_Step") -> bool:
        return [pool.task for pool in self.pools] == [pool.task for pool in other.pools]

    @cached_property
    def quantity(self) -> Fixed:
        return sum(size for name, size in sizes_over(self.pools).items() if name != self._left_out)

    @cached_property
    def positions(self) -> dict[str, Position]:
        splits = [
            {share.id: dict(share.lines) for share in solve(pool.task).accounts if share.lines}
            for pool in self.pools
        ]
        at_average = any(pool.task.settings.method == Method.AVERAGE_PRICE for pool in self.pools)
        return _without(positions_of(splits, at_average=at_average), self._left_out)

    def share_of(self, exec_ids: set[str]) -> Counter[str]:
        """Gives each account's part of some executions, as if every pool were spread evenly."""
        shares: Counter[str] = Counter()
        for pool in self.pools:
            part = sum(fill.quantity for fill in pool.fills if fill.exec_id in exec_ids)
            whole = sum(pool.task.levels.values())
            shares.update({name: quotient(size * part, whole) for name, size in pool.sizes.items()})
        return shares


def discretion_in(
    verdict: Verdict, receipts: Receipts, valuation: Valuation, service_defaults: Mapping[str, Any]
) -> Discretion:
    """The block must have an execution that stands."""
    return _Measurement(verdict, receipts, valuation, service_defaults).run()


class _Measurement:
    def __init__(
        self, verdict: Verdict, receipts: Receipts, valuation: Valuation, service_defaults: Mapping[str, Any]
    ) -> None:
        self._verdict, self._receipts, self._valuation = verdict, receipts, valuation
        self._facts = facts = verdict.facts
        self._defaults = _defaults(verdict, service_defaults)
        error_account = verdict.plan.settings.error_account
        # The error account is the firm's, and takes only what nobody ordered.
        self._left_out = None if error_account in facts.accounts else error_account
        self._after = {order: after for order in facts.versions if (after := receipts.lateness(order))}
        self._early = [order for order in facts.versions if order not in self._after]
        self._first_sent = _resent_trades(facts, receipts)
        overrides = [each for each in facts.instructions if each.action == "override"]
        self._late: list[Input] = [*self._after, *overrides, *self._first_sent]
        self._late.sort(key=receipts.sequence)
        self._orders = _OrderedQuantities(self._early)

    def run(self) -> Discretion:
        booked = self._amended_positions()
        if not self._late and booked is None:
            return Discretion()
        last = _Step(self._pools(self._facts_with(self._late)), self._left_out)
        first = step = self._step(0, last)
        acts: list[Act] = []
        size = -(-len(self._late) // MAX_STEPS) or 1
        for start in range(0, len(self._late), size):
            before, step = step, self._step(start + size, last)
            *together, event = self._late[start : start + size]
            acts += self._acts(together, event, before, step)
        amended = {} if booked is None else _moved(last.positions, booked)
        if moves := self._moves(amended, amended):
            acts.append(self._act(self._amending_input())._replace(kind="amendment", moves=moves))
        is_after_the_trade = bool(self._after) and not self._early
        if not any(act.moves for act in acts):
            return Discretion(acts, is_after_the_trade)
        return Discretion(acts, is_after_the_trade, first.positions, booked or last.positions)

    def _acts(self, together: Sequence[Input], event: Input, before: _Step, step: _Step) -> Iterator[Act]:
        """Yields the acts among the inputs of one step. The last of them is given all that the step moved."""
        moved = {} if step.is_like(before) else _moved(before.positions, step.positions)
        taken: Counter[str] = Counter()
        if moved and isinstance(event, Order):
            known = self._receipts.known_to(event, self._after[event])
            taken = step.share_of(known)
            taken.subtract(before.share_of(known))
        # An order that makes room for fills which have yet to trade moves no cash by that.
        unknown = total_of(moved).quantity - taken.total() if isinstance(event, Order) else 0
        moves = self._moves(moved, _less_extra(moved, unknown))
        for each in together:
            if (changes := self._orders.changes_by(each)) or moves:
                yield self._act(each)._replace(changes=changes)
        cash = {move.id: move.cash for move in moves}
        changes = [
            each._replace(quantity=taken[each.id], cash=cash.get(each.id, 0))
            for each in self._orders.changes_by(event)
        ]
        if changes or moves:
            yield self._act(event)._replace(moves=moves, changes=changes, measured_with=len(together))

    def _act(self, event: Input) -> Act:
        act = Act(
            key=event.key,
            kind="resent_fill" if isinstance(event, FillEvent) else "override",
            event=event,
            received_us=self._receipts.received(event),
            currency=self._valuation.currency or None,
        )
        if not isinstance(event, Order):
            return act
        after = self._after.get(event, "fill")
        is_backfilled = after == "fill" and self._receipts.is_backfilled(event)
        return act._replace(kind="order", after=after, is_backfilled=is_backfilled)

    def _moves(self, moved: Mapping[str, Position], valued: Mapping[str, Position]) -> list[Move]:
        moves = (Move(name, moved[name].quantity, self._valuation.gain(valued[name])) for name in moved)
        return [move for move in moves if move.quantity or move.cash]

    def _step(self, count: int, last: _Step) -> _Step:
        """Splits the block with so many of its late inputs. Orders that lack room get the earliest fills."""
        if count >= len(self._late):
            return last
        facts = self._facts_with(self._late[:count])
        step = _Step(self._pools(facts), self._left_out)
        if step.is_like(last):
            return last
        is_whole_block = any(pool.task.settings.sharing == Sharing.WHOLE_BLOCK for pool in step.pools)
        if is_whole_block and step.quantity < last.quantity:
            facts = _cut_to(facts, facts.executed - last.quantity + step.quantity)
            return _Step(self._pools(facts), self._left_out)
        return step

    def _facts_with(self, late: Sequence[Input]) -> Facts:
        facts, taken = self._facts, set(late)
        if earlier := {each: first for each, first in self._first_sent.items() if each not in taken}:
            # The lottery is drawn by the first trade, which is never one that was sent again.
            first = min((fill for fill in facts.trades.values() if fill not in earlier), key=time_order)
            facts = facts_of(
                fill._replace(time_us=earlier[fill].time_us) if fill in earlier else fill
                for fill in facts.fills.values()
            )
            facts = replace(facts, first_trade=first.exec_id)
        close = Instruction(self._valuation.key, "", "close", LATEST, "", "")
        return facts.with_orders([*self._early, *late, close])

    def _pools(self, facts: Facts) -> Sequence[Pool]:
        return plan_of(self._valuation.key, facts, self._defaults, self._verdict.plan.task.rules).pools

    def _amended_positions(self) -> dict[str, Position] | None:
        """Gives what a booking holds if `least-change` made it, since it then need not be a fresh split."""
        verdict, booking = self._verdict, self._verdict.booking
        if booking is None or verdict.plan.waiting or not verdict.splits or not is_amended(verdict):
            return None
        at_average = booking.method == Method.AVERAGE_PRICE
        return _without(positions_of(verdict.splits, at_average=at_average), self._left_out)

    def _amending_input(self) -> Input:
        """Picks the last correction or bust, or else the last input of any kind."""
        amending = [fill for fill in self._facts.fills.values() if fill.kind != "TRADE"]
        events: Sequence[Input] = amending or [*self._facts.fills.values(), *self._late]
        return max(reversed(events), key=self._receipts.sequence)


class _OrderedQuantities:
    """Keeps what each account asks for, so that a version costs only its own accounts and the last one's."""

    def __init__(self, orders: Sequence[Order]) -> None:
        self._latest: dict[str, Order] = {}
        self._ordered: Counter[str] = Counter()
        for order in orders:
            self.changes_by(order)

    def changes_by(self, event: Input) -> list[AccountChange]:
        if not isinstance(event, Order):
            return []
        before = self._latest.get(event.order_id)
        if before and before.version > event.version:
            return []
        self._latest[event.order_id] = event
        added = _listed(event)
        added.subtract(_listed(before))
        self._ordered.update(added)
        return [
            AccountChange(name, self._ordered[name] - more, self._ordered[name], 0, 0)
            for name, more in sorted(added.items())
            if more
        ]


def is_amended(verdict: Verdict) -> bool:
    booking = verdict.booking
    if booking is None or not verdict.plan.amends:
        return False
    return booking.action == "REPLACE" or events_in(booking.revision) < len(verdict.inputs)


def taken_from_others(discretion: Discretion) -> dict[str, Position]:
    """Gives what each account has beyond the baseline, without its part of the fills that had no room there.

    Those fills were taken from nobody, and they gain whenever the manager is right.
    """
    moved = _moved(discretion.baseline, discretion.outcome)
    return _less_extra(moved, total_of(moved).quantity)


def _moved(before: Mapping[str, Position], after: Mapping[str, Position]) -> dict[str, Position]:
    names = sorted(before.keys() | after.keys())
    return {name: after.get(name, Position()).less(before.get(name, Position())) for name in names}


def _less_extra(moved: dict[str, Position], quantity: Fixed) -> dict[str, Position]:
    """Takes so much of what the accounts together have more, from each in proportion to what it added."""
    extra = total_of(moved)
    if min(quantity, extra.quantity) <= 0:
        return moved
    extra = extra.part(min(quantity, extra.quantity), extra.quantity)
    added = sum(each.quantity for each in moved.values() if each.quantity > 0)
    return {name: each.less(extra.part(max(0, each.quantity), added)) for name, each in moved.items()}


def _defaults(verdict: Verdict, service_defaults: Mapping[str, Any]) -> Settings:
    """A booking shows the service's default for a setting only where no order has stated that setting."""
    facts, defaults = verdict.facts, verdict.plan.settings
    # Once any version has asked for as-traded, it stays.
    lasting = [order for order in facts.versions if order.sharing == Sharing.AS_TRADED]
    for name in set(DEFAULTED).intersection(Order._fields):
        orders = [*facts.orders, *lasting] if name == "sharing" else facts.orders
        if any(getattr(order, name) is not None for order in orders):
            defaults = defaults._replace(**{name: service_defaults.get(name, getattr(Settings(), name))})
    return defaults


def _resent_trades(facts: Facts, receipts: Receipts) -> dict[FillEvent, FillEvent]:
    """Pairs each trade that repeats a bust one under another time with the trade that it repeats."""
    if len(facts.executions) == len(facts.fills):
        return {}
    trades = [fill for fill in facts.fills.values() if fill.kind == "TRADE"]
    bust: defaultdict[tuple[Fixed, Fixed], deque[FillEvent]] = defaultdict(deque)
    pairs = {}
    # Without times of receipt, a trade that is sent again may claim to be older than the one that it repeats.
    for trade in sorted(
        trades, key=lambda each: (receipts.received(each) or 0, each.exec_id in facts.successors)
    ):
        alike = bust[trade.quantity, trade.price]
        if trade.exec_id not in facts.successors:
            alike.append(trade)
        elif alike and (first := alike.popleft()).time_us != trade.time_us:
            pairs[trade] = first
    return pairs


def _cut_to(facts: Facts, quantity: Fixed) -> Facts:
    """Keeps the earliest executions, up to a quantity."""
    kept = {}
    for fill in sorted(facts.executions.values(), key=lambda each: traded_at(facts, each)):
        if quantity > 0:
            kept[fill.exec_id] = fill._replace(quantity=min(quantity, fill.quantity))
            quantity -= fill.quantity
    return replace(facts, executions=kept)


def _listed(order: Order | None) -> Counter[str]:
    if order is None or order.status == "WITHDRAWN":
        return Counter()
    return Counter({account.id: account.ordered for account in order.accounts})


def _without(positions: Mapping[str, Position], account: str | None) -> dict[str, Position]:
    return {name: position for name, position in positions.items() if name != account}
