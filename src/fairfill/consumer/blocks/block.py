"""One block: a set of facts, and what has been published of it."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

from fairfill.consumer.blocks.executions import Executions
from fairfill.consumer.blocks.orders import Orders
from fairfill.engine.decimals import Fixed
from fairfill.engine.task import Settings
from fairfill.schemas.checks import difference
from fairfill.schemas.errors import Refusal, past_limit, quoted
from fairfill.schemas.events import BlockKey, FillEvent, Input, Order, Trigger
from fairfill.schemas.limits import MAX_ACCOUNTS, MAX_FILLS, MAX_ORDERS, MAX_PRICES

Outcome: TypeAlias = Literal["accepted", "repeat", "stale"]


class Standing(NamedTuple):
    """The booking that stands, with what keeps it from moving when the engine or the defaults do."""

    booking_id: str
    defaults: Settings
    task_digest: str  # of what was solved
    accounts_digest: str  # of what was booked
    split_json: bytes  # the solution, published again for as long as the task is the same


@dataclass(slots=True, eq=False)
class Block:
    key: BlockKey
    orders: Orders = field(default_factory=Orders)
    executions: Executions = field(default_factory=Executions)
    revision: int = 0  # how many events it has accepted
    published: int = 0  # the last revision that went out
    trigger: Trigger = Trigger("", "")  # noqa: RUF009
    last_event_s: int = 0
    standing: Standing | None = None

    def apply(self, event: Input) -> Outcome:
        """Adds the fact. Whatever this raises, the block is as it was."""
        outcome = self._add_fill(event) if isinstance(event, FillEvent) else self._add_order(event)
        if outcome == "accepted":
            self.revision += 1
        return outcome

    def defaults(self, current: Settings) -> Settings:
        """A standing booking keeps the defaults that it was made under."""
        if self.standing is None:
            return current
        kept = self.standing.defaults
        return kept._replace(error_account=kept.error_account or current.error_account)

    def to_error_account(self, defaults: Settings) -> Fixed:
        demand = self.orders.demand
        if defaults.error_account is None or not demand.complete:
            return 0
        return max(0, self.executions.executed - demand.ordered)

    def is_final(self, defaults: Settings) -> bool:
        demand, executed = self.orders.demand, self.executions.executed
        if not demand.accounts:
            return False
        if executed >= demand.ordered:
            return executed == demand.ordered + self.to_error_account(defaults)
        return demand.complete and self.executions.received >= demand.stated_executed

    def has_unbooked_fills(self) -> bool:
        if self.executions.executed and (self.standing is None or self.published < self.revision):
            return True
        return self.executions.awaits_trade()

    def _add_fill(self, fill: FillEvent) -> Outcome:
        executions = self.executions
        if known := executions.fills.get(fill.exec_id):
            return _repeat(known, fill, f"exec_id {quoted(fill.exec_id)}")
        if len(executions.fills) >= MAX_FILLS:
            raise past_limit("block", MAX_FILLS, "fills")
        if (
            len(executions.prices) >= MAX_PRICES
            and fill.kind != "BUST"
            and fill.price not in executions.prices
        ):
            raise past_limit("block", MAX_PRICES, "distinct prices")
        try:
            executions.add(fill)
        except Exception:
            self.executions = Executions(other for other in executions.fills.values() if other is not fill)
            raise
        self.trigger = Trigger("fill", fill.exec_id)
        return "accepted"

    def _add_order(self, order: Order) -> Outcome:
        known = self.orders.latest.get(order.order_id)
        if known and order.version < known.version:
            return "stale"
        if known and order.version == known.version:
            return _repeat(known, order, f"version {order.version} of order {quoted(order.order_id)}")
        if not known and len(self.orders.latest) >= MAX_ORDERS:
            raise past_limit("block", MAX_ORDERS, "orders")
        if self.orders.accounts_after(order) > MAX_ACCOUNTS:
            raise past_limit("block", MAX_ACCOUNTS, "accounts")
        try:
            self.orders.put(order)
        except Exception:
            self.orders = Orders(self.orders.latest.values())
            raise
        self.trigger = Trigger("order", order.order_id, order.version)
        return "accepted"


def _repeat(known: Input, event: Input, name: str) -> Outcome:
    if known == event:
        return "repeat"
    differing = difference(known, event)
    raise Refusal("conflict", f"{name} of block {quoted(str(known.key))} is known with another {differing}")
