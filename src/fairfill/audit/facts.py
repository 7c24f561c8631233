"""What stands of a block's orders and fills, worked out afresh from the whole set of them."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from fairfill.engine.decimals import Fixed, to_text
from fairfill.engine.task import OrderedAccount
from fairfill.schemas.events import FillEvent, Input, Order


@dataclass(frozen=True)
class Facts:
    orders: Sequence[Order]  # those that stand, by id
    claims: dict[str, OrderedAccount]
    executions: dict[str, FillEvent]  # the standing version of each, by its exec_id
    levels: dict[Fixed, Fixed]
    ordered: Fixed
    executed: Fixed
    received: Fixed
    orphans: int  # corrections and busts whose trade has not come

    @property
    def complete(self) -> bool:
        return bool(self.orders) and all(order.status == "COMPLETE" for order in self.orders)

    def error_quantity(self, error_account: str | None) -> Fixed:
        return max(0, self.executed - self.ordered) if error_account and self.complete else 0

    def claims_with(self, error_account: str | None) -> dict[str, OrderedAccount]:
        """The error account counts as having ordered the overfill."""
        excess = self.error_quantity(error_account)
        if not (error_account and excess):
            return self.claims
        own = self.claims.get(error_account) or OrderedAccount(error_account, 0)
        return self.claims | {error_account: own._replace(ordered=own.ordered + excess)}

    def why_not_final(self, error_account: str | None) -> str | None:
        filled = f"{to_text(self.executed)} filled of {to_text(self.ordered)} ordered"
        if not self.orders:
            return f"no order stands, with {to_text(self.executed)} filled"
        if self.executed - self.error_quantity(error_account) > self.ordered:
            return f"{filled}, and the rest is unallocated"
        if self.executed >= self.ordered:
            return None
        if not self.complete:
            return f"{filled}, and an order is still open"
        stated = max(order.block_executed_quantity or 0 for order in self.orders)
        if self.received < stated:
            return f"the orders state {to_text(stated)} executed, and {to_text(self.received)} has come"
        return None


def facts_of(inputs: Iterable[Input]) -> Facts:
    """No two of the inputs share an id."""
    latest: dict[str, Order] = {}
    fills = []
    for event in inputs:
        if isinstance(event, FillEvent):
            fills.append(event)
        elif isinstance(event, Order) and event.version >= latest.get(event.order_id, event).version:
            latest[event.order_id] = event
    orders = [latest[name] for name in sorted(latest) if latest[name].status != "WITHDRAWN"]
    claims = _claims(orders)
    executions, received, orphans = _executions(fills)
    levels: Counter[Fixed] = Counter()
    for fill in executions.values():
        levels[fill.price] += fill.quantity
    ordered = sum(claim.ordered for claim in claims.values())
    return Facts(orders, claims, executions, dict(levels), ordered, levels.total(), received, orphans)


def _claims(orders: Iterable[Order]) -> dict[str, OrderedAccount]:
    listings = defaultdict(list)
    for order in orders:
        for account in order.accounts:
            listings[account.id].append(account)
    return {
        name: OrderedAccount(
            name,
            sum(row.ordered for row in rows),
            next((row.priority for row in rows if row.priority is not None), None),
            rows[0].house,
            next((row.minimum for row in rows if row.minimum is not None), None),
        )
        for name, rows in sorted(listings.items())
    }


def _executions(fills: Sequence[FillEvent]) -> tuple[dict[str, FillEvent], Fixed, int]:
    """Each trade is the root of a tree of corrections and busts. The latest leaf stands."""
    amendments = defaultdict(list)
    for fill in fills:
        if fill.kind != "TRADE":
            amendments[fill.ref_exec_id].append(fill)
    standing, received, reached = {}, 0, 0
    for trade in fills:
        if trade.kind != "TRADE":
            continue
        versions = [trade]
        for version in versions:  # grows as it is walked
            versions += amendments.get(version.exec_id, ())
        reached += len(versions)
        received += max(version.quantity for version in versions)
        if all(version.kind != "BUST" for version in versions):
            last = max((version for version in versions if version.exec_id not in amendments), key=time_order)
            standing[last.exec_id] = last
    return standing, received, len(fills) - reached


def time_order(fill: FillEvent) -> tuple[bool, int, str]:
    return fill.time_us is not None, fill.time_us or 0, fill.exec_id
