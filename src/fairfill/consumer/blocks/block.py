"""One block: a set of facts, and what has been published of it."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

from fairfill.consumer.blocks.executions import Executions
from fairfill.consumer.blocks.orders import Orders
from fairfill.consumer.blocks.tape import Tape
from fairfill.consumer.blocks.timeline import Timeline
from fairfill.engine.key import BlockKey
from fairfill.engine.task import Settings, Sharing, Split
from fairfill.schemas.avro import codec
from fairfill.schemas.checks import difference
from fairfill.schemas.errors import Refusal, past_limit, quoted
from fairfill.schemas.events import Booking, FillEvent, Input, Instruction, Order, Trigger
from fairfill.schemas.limits import (
    MAX_ACCOUNTS,
    MAX_CHARGES,
    MAX_FILLS,
    MAX_INSTRUCTIONS,
    MAX_ORDERS,
    MAX_PRICES,
    MAX_VERSIONS,
)
from fairfill.schemas.money import NO_TERMS, Terms

Outcome: TypeAlias = Literal["accepted", "repeat", "stale"]


class StandingBooking(NamedTuple):
    """The booking that stands, with what keeps it from moving when the engine or the defaults do."""

    booking_id: str
    defaults: Settings
    task_digest: str  # of what was solved
    accounts_digest: str  # of the tickets and prices that were booked
    split_json: bytes  # the split, published again for as long as the task is the same
    # The rest is kept only for a block that uses something that release 0.1.0 lacks.
    booking_avro: bytes = b""  # the whole booking
    terms: Terms = NO_TERMS
    values: tuple[tuple[str, str], ...] = ()  # each account's exact value, where the split cannot give it
    held: bool = False  # The block is open again, and keeps this booking meanwhile.

    @property
    def split(self) -> Split:
        from fairfill.consumer.changelog.records import read_split

        return read_split(self)

    @property
    def booking(self) -> Booking | None:
        return codec.unpacked(self.booking_avro) if self.booking_avro else None


@dataclass(slots=True, eq=False)
class Block:
    key: BlockKey
    orders: Orders = field(default_factory=Orders)
    executions: Executions = field(default_factory=Executions)
    earlier: dict[tuple[str, int], Order] = field(default_factory=dict)  # versions that as-traded may need
    instructions: dict[str, Instruction] = field(default_factory=dict)
    as_traded: bool = False  # A version has asked for it, and no later one can take that back.
    revision: int = 0  # how many events it has accepted
    published: int = 0  # the last revision that went out
    trigger: Trigger = Trigger("", "")  # noqa: RUF009
    last_event_s: int = 0
    standing: StandingBooking | None = None
    _timeline: Timeline | None = None
    _tape: Tape | None = None

    def apply(self, event: Input, as_traded: bool = False) -> Outcome:
        """Adds the fact. Whatever this raises, the block is as it was. `as_traded` is the default."""
        if isinstance(event, FillEvent):
            outcome = self._add_fill(event)
        elif isinstance(event, Order):
            outcome = self._add_order(event, as_traded)
        else:
            outcome = self._add_instruction(event)
        if outcome == "accepted":
            self.revision += 1
        return outcome

    @property
    def timeline(self) -> Timeline:
        self._timeline = self._timeline or Timeline([*self.earlier.values(), *self.orders.latest.values()])
        return self._timeline

    @property
    def tape(self) -> Tape:
        self._tape = self._tape or Tape(self.executions)
        return self._tape

    def drop_caches(self) -> None:
        self._timeline = self._tape = self.executions.watcher = None

    def ruling(self, *actions: str) -> Instruction | None:
        """Of the instructions with these actions, the latest, and then the one with the greatest id."""
        rivals = (each for each in self.instructions.values() if each.action in actions)
        return max(rivals, key=lambda each: (each.time_us, each.instruction_id), default=None)

    def defaults(self, current: Settings) -> Settings:
        """A standing booking keeps the defaults that it was made under."""
        if self.standing is None:
            return current
        kept = self.standing.defaults
        return kept._replace(error_account=kept.error_account or current.error_account)

    def has_unbooked_fills(self) -> bool:
        if self.executions.executed and (
            self.standing is None or self.standing.held or self.published < self.revision
        ):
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
        if fill.charges and len(executions.charged.keys() | {name for name, _ in fill.charges}) > MAX_CHARGES:
            raise past_limit("block", MAX_CHARGES, "types of charge")
        try:
            executions.add(fill)
        except Exception:
            self.drop_caches()
            self.executions = Executions(other for other in executions.fills.values() if other is not fill)
            raise
        self.trigger = Trigger("fill", fill.exec_id)
        return "accepted"

    def _add_order(self, order: Order, as_traded: bool) -> Outcome:
        known = self.orders.latest.get(order.order_id)
        same = (
            known
            if known and known.version == order.version
            else self.earlier.get((order.order_id, order.version))
        )
        if same:
            return _repeat(same, order, f"version {order.version} of order {quoted(order.order_id)}")
        asks = order.sharing == Sharing.AS_TRADED
        as_traded |= self.as_traded or asks
        has_room = len(self.earlier) + len(self.orders.latest) < MAX_VERSIONS
        if as_traded and not has_room:
            raise past_limit("block", MAX_VERSIONS, "versions of orders under as-traded")
        # Versions with times are kept under whole-block too, since one that asks for as-traded may follow.
        timed = order.time_us is not None or (known and known.time_us is not None) or self.earlier
        earlier = (
            min(known, order, key=lambda each: each.version)
            if known and (as_traded or (timed and has_room))
            else None
        )
        if not known or known.version < order.version:
            self._put_latest(order, is_new=not known)
        elif not earlier:
            return "stale"
        if earlier:
            self.earlier[earlier.order_id, earlier.version] = earlier
        if self._timeline and not self._timeline.extend(order):
            self._timeline = None
        self.as_traded |= asks
        self.trigger = Trigger("order", order.order_id, order.version)
        return "accepted"

    def _put_latest(self, order: Order, is_new: bool) -> None:
        if is_new and len(self.orders.latest) >= MAX_ORDERS:
            raise past_limit("block", MAX_ORDERS, "orders")
        if self.orders.accounts_after(order) > MAX_ACCOUNTS:
            raise past_limit("block", MAX_ACCOUNTS, "accounts")
        try:
            self.orders.put(order)
        except Exception:
            self.orders = Orders(self.orders.latest.values())
            raise

    def _add_instruction(self, instruction: Instruction) -> Outcome:
        name = instruction.instruction_id
        if known := self.instructions.get(name):
            return _repeat(known, instruction, f"instruction {quoted(name)}")
        if len(self.instructions) >= MAX_INSTRUCTIONS:
            raise past_limit("block", MAX_INSTRUCTIONS, "instructions")
        self.instructions[name] = instruction
        self.trigger = Trigger("instruction", name)
        return "accepted"


def _repeat(known: Input, event: Input, name: str) -> Outcome:
    if known == event:
        return "repeat"
    differing = difference(known, event)
    raise Refusal("conflict", f"{name} of block {quoted(str(known.key))} is known with another {differing}")
