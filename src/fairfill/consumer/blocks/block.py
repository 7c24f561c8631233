"""One block: a set of facts, and what has been published of it."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from fairfill.consumer.blocks.awaited import AwaitedInputs
from fairfill.consumer.blocks.booked import BookedLots
from fairfill.consumer.blocks.booking_rule import BookingState
from fairfill.consumer.blocks.executions import Executions
from fairfill.consumer.blocks.orders import Orders
from fairfill.consumer.blocks.standing import StandingBooking
from fairfill.consumer.blocks.tape import Tape
from fairfill.consumer.blocks.timeline import Timeline
from fairfill.engine.key import BlockKey
from fairfill.engine.task import ENGINE_VERSION, BookedQuantity, Settings, Sharing, Task
from fairfill.schemas.checks import difference
from fairfill.schemas.errors import Refusal, past_limit, quoted
from fairfill.schemas.events import FillEvent, Input, Instruction, Order, Trigger
from fairfill.schemas.limits import (
    MAX_ACCOUNT_PERIODS,
    MAX_ACCOUNTS,
    MAX_CHARGES,
    MAX_FILLS,
    MAX_INSTRUCTIONS,
    MAX_ORDERS,
    MAX_PRICES,
    MAX_VERSIONS,
)
from fairfill.schemas.revisions import first_revision_under

Outcome: TypeAlias = Literal["accepted", "repeat", "stale"]
"""What became of an event. A stale one is an old version of an order, for which the block has no use."""

_NO_TRIGGER = Trigger("", "")


@dataclass(slots=True, eq=False)
class Block:
    key: BlockKey
    orders: Orders = field(default_factory=Orders)
    executions: Executions = field(default_factory=Executions)
    earlier: dict[tuple[str, int], Order] = field(default_factory=dict)
    """Earlier versions of orders, by id and version, which as-traded may need."""
    instructions: dict[str, Instruction] = field(default_factory=dict)
    as_traded: bool = False
    """A version of an order has asked for as-traded, and no later one can take that back."""
    revision: int = 0
    """How many events the block has accepted, over its deployment's first revision."""
    published: int = 0
    """The last revision that was published."""
    trigger: Trigger = _NO_TRIGGER
    last_event_s: int = 0
    standing: StandingBooking | None = None
    events_before: int = 0
    """How many events the block had at its last booking before a recovery, until it is booked here."""
    booked_elsewhere: BookedLots | None = None
    """It stands in for a standing booking, in a block that is made only to be split."""
    _booked: BookedLots | None = None
    _awaited: AwaitedInputs | None = None
    _timeline: Timeline | None = None
    _tape: Tape | None = None

    def apply(self, event: Input, as_traded: bool = False) -> Outcome:
        """Adds the fact, or raises and leaves the block as it was. `as_traded` is the service's default."""
        if isinstance(event, FillEvent):
            outcome = self._add_fill(event)
        elif isinstance(event, Order):
            outcome = self._add_order(event, as_traded)
        else:
            outcome = self._add_instruction(event)
        if outcome == "accepted":
            self.revision += 1
        return outcome

    def mark_published(self, standing: StandingBooking | None) -> None:
        """Notes that the latest revision is out, and which booking it leaves standing."""
        if not (standing and self.standing and standing.lazy_booking is self.standing.lazy_booking):
            self._booked = None
        self.standing = standing
        if standing and not standing.is_adopted:
            self.events_before = 0
        self.published = self.revision
        self.executions.has_moved = self.executions.was_amended = False
        if self.booking_state is BookingState.BOOKED:
            self.drop_caches()

    @property
    def booking_state(self) -> BookingState:
        if self.standing is None:
            return BookingState.UNBOOKED
        if self.standing.is_adopted:
            return BookingState.ADOPTED
        return BookingState.HELD if self.standing.is_held else BookingState.BOOKED

    @property
    def is_published(self) -> bool:
        return self.published == self.revision

    @property
    def is_booked(self) -> bool:
        """Says whether the standing booking is of the whole block, as the block is now."""
        return self.booking_state is BookingState.BOOKED and self.is_published

    @property
    def is_settled(self) -> bool:
        """Says whether the block is booked, and nothing of it waits."""
        return self.is_booked and not self.executions.awaits_trade()

    def has_unbooked_fills(self) -> bool:
        if self.executions.executed and not self.is_booked:
            return True
        return self.executions.awaits_trade() or self.booking_state is BookingState.ADOPTED

    def lacks_booked_inputs(self) -> bool:
        """Says whether an adopted booking has an execution or an order that the block has not."""
        if (awaited := self._awaited_inputs()) is None:
            return False
        if not self.orders.latest or awaited.lacks_orders(self.orders.latest):
            return True
        return awaited.lacks_executions(self.executions)

    def may_lack_inputs(self) -> bool:
        """Says whether the block has less than it had before a recovery.

        No booking names a bust, so only the count of events shows that one is missing. What is missing may
        not matter, and may never come. So a close since the recovery ends a wait that rests on the count.
        """
        if self.lacks_booked_inputs():
            return True
        if not self.events_before:
            return False
        if self.close and self.close.time_us >= first_revision_under(self.revision):
            return False
        if (awaited := self._awaited_inputs()) and awaited.lacks_instructions(self.instructions):
            return True
        # An order's latest version stands for all the earlier ones, which nobody need send again.
        versions = sum(order.version for order in self.orders.latest.values())
        return len(self.executions.fills) + len(self.instructions) + versions < self.events_before

    @property
    def close(self) -> Instruction | None:
        """The close that is in force, if no later instruction has reopened the block."""
        ruling = self.ruling("close", "reopen")
        return ruling if ruling and ruling.action == "close" else None

    @property
    def override(self) -> Instruction | None:
        """The override that is in force, if no later one has lifted it by listing no accounts."""
        ruling = self.ruling("override")
        return ruling if ruling and ruling.accounts else None

    def ruling(self, *actions: str) -> Instruction | None:
        """Gives the latest instruction with one of these actions. A tie goes to the greatest id."""
        if not self.instructions:
            return None
        rivals = (each for each in self.instructions.values() if each.action in actions)
        return max(rivals, key=lambda each: (each.time_us, each.instruction_id), default=None)

    def defaults(self, service_defaults: Settings) -> Settings:
        """A standing booking keeps the defaults that it was made under, but may gain an error account."""
        if self.standing is None:
            return service_defaults
        kept = self.standing.defaults
        return kept._replace(error_account=kept.error_account or service_defaults.error_account)

    def facts_besides_fills(self) -> Collection[Order | Instruction]:
        return [*self.orders.latest.values(), *self.earlier.values(), *self.instructions.values()]

    @property
    def booked(self) -> BookedLots | None:
        """A booking that is not kept was made under settings that leave it nothing to decide."""
        standing = self.standing
        if self._booked is None and standing and standing.lazy_booking and not self.lacks_booked_inputs():
            self._booked = BookedLots(standing.lazy_booking, standing.rules, self.executions)
        return self._booked or self.booked_elsewhere

    @property
    def rules(self) -> str:
        """The version of the engine whose rules share the block."""
        return self.booked.rules if self.booked else ENGINE_VERSION

    def quantities_to_keep(self, task: Task) -> Mapping[str, BookedQuantity]:
        booked = self.booked
        return booked.quantities if booked and booked.bind(task) else {}

    @property
    def timeline(self) -> Timeline:
        if self._timeline is None:
            self._timeline = Timeline([*self.earlier.values(), *self.orders.latest.values()])
        return self._timeline

    @property
    def tape(self) -> Tape:
        if self._tape is None:
            self._tape = Tape(self.executions)
        # Under an override the tickets come from one pool, and no longer tell what each period gave.
        self._tape.booked = None if self.override else self.booked
        return self._tape

    def drop_caches(self) -> None:
        self._booked = self._awaited = self._timeline = self._tape = self.executions.listener = None

    def _awaited_inputs(self) -> AwaitedInputs | None:
        standing = self.standing
        if not (standing and standing.is_adopted and standing.lazy_booking):
            return None
        if self._awaited is None:
            self._awaited = AwaitedInputs(standing.lazy_booking.get())
        return self._awaited

    def _add_fill(self, fill: FillEvent) -> Outcome:
        executions = self.executions
        if known := executions.fills.get(fill.exec_id):
            return repeat_of(known, fill)
        if len(executions.fills) >= MAX_FILLS:
            raise past_limit("block", MAX_FILLS, "fills")
        if len(executions.prices) >= MAX_PRICES and executions.adds_a_price(fill):
            raise past_limit("block", MAX_PRICES, "distinct prices")
        if fill.charges and executions.types_of_charge_with(fill) > MAX_CHARGES:
            raise past_limit("block", MAX_CHARGES, "types of charge")
        try:
            executions.add(fill)
        except Exception:
            # A bug may have left the running totals half changed, so they are made again without the fill.
            self.drop_caches()
            self.executions = Executions(other for other in executions.fills.values() if other is not fill)
            raise
        if executions.was_amended:
            self._booked = None
        self.trigger = Trigger("fill", fill.exec_id)
        return "accepted"

    def _add_order(self, order: Order, as_traded_by_default: bool) -> Outcome:
        latest = self.orders.latest.get(order.order_id)
        if known := self._version(order.order_id, order.version):
            return repeat_of(known, order)
        as_traded = self.as_traded or order.sharing == Sharing.AS_TRADED
        earlier = self._earlier_version_to_keep(latest, order, as_traded or as_traded_by_default)
        if as_traded or as_traded_by_default:
            self._check_room_for_periods(order)
        if latest is None or latest.version < order.version:
            self._put_latest(order, is_new=latest is None)
        elif earlier is None:
            return "stale"
        if earlier:
            self.earlier[earlier.order_id, earlier.version] = earlier
        if self._timeline and not self._timeline.extend(order):
            self._timeline = None
        self.as_traded = as_traded
        self.trigger = Trigger("order", order.order_id, order.version)
        return "accepted"

    def _version(self, order_id: str, version: int) -> Order | None:
        latest = self.orders.latest.get(order_id)
        if latest and latest.version == version:
            return latest
        return self.earlier.get((order_id, version))

    def _earlier_version_to_keep(self, latest: Order | None, order: Order, as_traded: bool) -> Order | None:
        """Gives the older of the two versions, if the block may need it."""
        has_room = len(self.earlier) + len(self.orders.latest) < MAX_VERSIONS
        if as_traded and not has_room:
            raise past_limit("block", MAX_VERSIONS, "versions of orders under as-traded")
        if latest is None:
            return None
        # Versions with times are kept under whole-block too, since one that asks for as-traded may follow.
        has_times = order.time_us is not None or latest.time_us is not None or bool(self.earlier)
        if as_traded or (has_times and has_room):
            return min(latest, order, key=lambda each: each.version)
        return None

    def _check_room_for_periods(self, order: Order) -> None:
        """Each time that an order states may start a period, and every period has to be solved."""
        versions = [*self.orders.latest.values(), *self.earlier.values(), order]
        times = len({version.time_us for version in versions})
        # Counting the accounts exactly is a pass over them all, which few blocks are large enough to need.
        if times * sum(len(version.accounts) for version in versions) <= MAX_ACCOUNT_PERIODS:
            return
        accounts = len({account.id for version in versions for account in version.accounts})
        if times * accounts > MAX_ACCOUNT_PERIODS:
            raise past_limit("block", MAX_ACCOUNT_PERIODS, "accounts times periods under as-traded")

    def _put_latest(self, order: Order, is_new: bool) -> None:
        if is_new and len(self.orders.latest) >= MAX_ORDERS:
            raise past_limit("block", MAX_ORDERS, "orders")
        if self.orders.accounts_after(order) > MAX_ACCOUNTS:
            raise past_limit("block", MAX_ACCOUNTS, "accounts")
        try:
            self.orders.put(order)
        except Exception:
            # A bug may have left the running totals half changed, so they are made again without the order.
            self.orders = Orders(self.orders.latest.values())
            raise

    def _add_instruction(self, instruction: Instruction) -> Outcome:
        name = instruction.instruction_id
        if known := self.instructions.get(name):
            return repeat_of(known, instruction)
        if len(self.instructions) >= MAX_INSTRUCTIONS:
            raise past_limit("block", MAX_INSTRUCTIONS, "instructions")
        self.instructions[name] = instruction
        self.trigger = Trigger("instruction", name)
        return "accepted"


def repeat_of(known: Input, event: Input) -> Outcome:
    """Passes over an event that its block has, and refuses one that has only the id of such an event."""
    if known == event:
        return "repeat"
    if isinstance(event, FillEvent):
        name = f"exec_id {quoted(event.exec_id)}"
    elif isinstance(event, Order):
        name = f"version {event.version} of order {quoted(event.order_id)}"
    else:
        name = f"instruction {quoted(event.instruction_id)}"
    differing = difference(known, event)
    raise Refusal("conflict", f"{name} of block {quoted(str(known.key))} is known with another {differing}")
