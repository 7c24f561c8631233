"""What stands of a block's orders, fills and instructions, worked out afresh from the whole set of them."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from fairfill.engine.decimals import Fixed
from fairfill.engine.task import OrderedAccount
from fairfill.schemas.events import FillEvent, Input, Instruction, Order


@dataclass(frozen=True)
class Facts:
    versions: Sequence[Order] = ()  # every version of every order, by id and version
    instructions: Sequence[Instruction] = ()  # the earliest first
    fills: Mapping[str, FillEvent] = field(default_factory=dict)
    trades: Mapping[str, FillEvent] = field(default_factory=dict)  # each fill's original trade, by exec_id
    executions: Mapping[str, FillEvent] = field(default_factory=dict)  # the standing version of each
    received: Fixed = 0  # the largest version of every trade, bust or not, added up
    first_trade: str = ""  # the id of the earliest trade, even if it is bust

    @cached_property
    def orders(self) -> list[Order]:
        """These are the orders that stand, sorted by id."""
        return standing_orders(self.versions)

    @cached_property
    def accounts(self) -> dict[str, OrderedAccount]:
        """Each account is listed once, with what it asks for over all the standing orders."""
        return accounts_of(self.orders)

    @cached_property
    def ordered(self) -> Fixed:
        if disagree(self.orders):
            return 0
        sizes = sum(order.quantity or 0 for order in self.orders)
        return sizes + sum(account.ordered for account in self.accounts.values())

    @property
    def is_unsized(self) -> bool:
        """Says whether the one order that stands is weighted, and takes whatever is filled."""
        return len(self.orders) == 1 and self.orders[0].is_weighted and self.orders[0].quantity is None

    @cached_property
    def levels(self) -> dict[Fixed, Fixed]:
        return levels_of(self.executions.values())

    @cached_property
    def executed(self) -> Fixed:
        return sum(self.levels.values())

    @cached_property
    def successors(self) -> dict[str, FillEvent]:
        """The id of each trade that is not bust leads to its standing version."""
        return {self.trades[name].exec_id: fill for name, fill in self.executions.items()}

    def successor(self, exec_id: str) -> FillEvent | None:
        trade = self.trades.get(exec_id)
        return self.successors.get(trade.exec_id) if trade else None

    @property
    def orphans(self) -> int:
        """Counts the corrections and busts whose trade has not come."""
        return len(self.fills) - len(self.trades)

    @property
    def complete(self) -> bool:
        return bool(self.orders) and all(order.status == "COMPLETE" for order in self.orders)

    def last_instruction(self, *actions: str) -> Instruction | None:
        return next((each for each in reversed(self.instructions) if each.action in actions), None)

    def with_orders(self, events: Iterable[Input]) -> "Facts":
        """Keeps the fills, and takes the orders and instructions from among these events."""
        events = list(events)
        versions = [event for event in events if isinstance(event, Order)]
        instructions = [event for event in events if isinstance(event, Instruction)]
        return replace(
            self,
            versions=sorted(versions, key=lambda order: (order.order_id, order.version)),
            instructions=sorted(instructions, key=lambda each: (each.time_us, each.instruction_id)),
        )


def facts_of(inputs: Iterable[Input]) -> Facts:
    """No two of the inputs share an id. Each trade is the root of a tree, whose latest leaf stands."""
    inputs = list(inputs)
    fills = {event.exec_id: event for event in inputs if isinstance(event, FillEvent)}
    roots = [fill for fill in fills.values() if fill.kind == "TRADE"]
    amendments = defaultdict(list)
    for fill in fills.values():
        if fill.kind != "TRADE":
            amendments[fill.ref_exec_id].append(fill)
    standing, trades, received = {}, {}, 0
    for trade in roots:
        versions = [trade]
        for version in versions:  # The list grows as it is walked.
            versions += amendments.get(version.exec_id, ())
            trades[version.exec_id] = trade
        received += max(version.quantity for version in versions)
        if all(version.kind != "BUST" for version in versions):
            last = max((version for version in versions if version.exec_id not in amendments), key=time_order)
            standing[last.exec_id] = last
    first = min(roots, key=time_order).exec_id if roots else ""
    facts = Facts(fills=fills, trades=trades, executions=standing, received=received, first_trade=first)
    return facts.with_orders(inputs)


def standing_orders(versions: Iterable[Order]) -> list[Order]:
    """Keeps each order's last version unless it is withdrawn. The versions must come oldest first."""
    latest = {order.order_id: order for order in versions}
    return [latest[name] for name in sorted(latest) if latest[name].status != "WITHDRAWN"]


def stated_fields(holders: Sequence[object], names: Iterable[str]) -> dict[str, Any]:
    """Takes each field from the first holder that states it, and leaves out a field that none states."""
    stated = {}
    for name in names:
        for holder in holders:
            if (value := getattr(holder, name)) not in (None, ()):
                stated[name] = value
                break
    return stated


def disagree(orders: Sequence[Order]) -> bool:
    """A weighted order may stand beside others only if they all have weights and a quantity."""
    is_weighted = any(order.is_weighted for order in orders)
    return is_weighted and len(orders) > 1 and any(order.quantity is None for order in orders)


def weights_over(sized: Sequence[tuple[Order, Fixed]]) -> Counter[str]:
    """One order keeps its weights. Of several, each gives its accounts their parts of its size."""
    weights: Counter[str] = Counter()
    for order, size in sized:
        own = {account.id: account.weight or 0 for account in order.accounts}
        whole = sum(own.values())
        weights.update(own if len(sized) == 1 else {name: size * own[name] // whole or 1 for name in own})
    return weights


def accounts_of(orders: Sequence[Order]) -> dict[str, OrderedAccount]:
    """Where the orders disagree, no account has any claim."""
    listings = defaultdict(list)
    for order in orders:
        for account in order.accounts:
            listings[account.id].append(account)
    accounts = {name: _added_up(rows) for name, rows in sorted(listings.items())}
    if disagree(orders):
        return {name: each._replace(ordered=0, weight=None, position=None) for name, each in accounts.items()}
    if len(orders) > 1 and orders[0].is_weighted:
        weights = weights_over([(order, order.quantity or 0) for order in orders])
        return {name: each._replace(weight=weights[name]) for name, each in accounts.items()}
    return accounts


def _added_up(rows: Sequence[OrderedAccount]) -> OrderedAccount:
    """An account's quantities add up over its orders. Any other field comes from the first that states it."""
    if len(rows) == 1:
        return rows[0]
    merged = rows[0]._replace(**stated_fields(rows, OrderedAccount._fields))
    return merged._replace(ordered=sum(row.ordered for row in rows))


def levels_of(fills: Iterable[FillEvent]) -> dict[Fixed, Fixed]:
    levels: Counter[Fixed] = Counter()
    for fill in fills:
        levels[fill.price] += fill.quantity
    return dict(levels)


def time_order(fill: FillEvent) -> tuple[bool, int, str]:
    return fill.time_us is not None, fill.time_us or 0, fill.exec_id
