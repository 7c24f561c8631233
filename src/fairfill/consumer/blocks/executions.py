"""A block's trades, corrections and busts, and the executions that stand, in whatever order they came."""

from bisect import bisect_left, insort
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import Protocol

from fairfill.engine.decimals import Fixed
from fairfill.engine.task import Settings
from fairfill.schemas.events import FillEvent, rank
from fairfill.schemas.money import disputes


class ExecutionListener(Protocol):
    """Is told each time that an execution comes to stand, or ceases to."""

    def add(self, fill: FillEvent) -> None: ...

    def remove(self, fill: FillEvent) -> None: ...


@dataclass(slots=True)
class _Versions:
    """One execution that has been corrected or bust."""

    trade: FillEvent
    heads: list[FillEvent]
    """The versions that no other refers to, by rank."""
    largest: Fixed
    is_bust: bool = False

    @property
    def standing(self) -> FillEvent | None:
        return None if self.is_bust else self.heads[-1]


class Executions:
    """Keeps running totals, so that a fill costs no more when the block has a million others."""

    __slots__ = (
        "_accrued",
        "_accrued_count",
        "_charge_amounts",
        "_displaced",
        "_disputed",
        "_point_value",
        "_versions",
        "_waiting",
        "charge_counts",
        "currency_counts",
        "executed",
        "fills",
        "first",
        "has_moved",
        "levels",
        "listener",
        "prices",
        "received",
        "standing",
        "was_amended",
    )

    def __init__(self, fills: Iterable[FillEvent] = ()) -> None:
        # Every fill that has come is here, and so is every price, whether or not it still stands.
        self.fills: dict[str, FillEvent] = {}
        self.prices: set[Fixed] = set()
        # This is the version that stands of each execution, by its own id. Until a correction or a bust
        # comes, that is every fill, so most blocks need only one dict.
        self.standing = self.fills
        # The earliest trade is looked for only when it is asked for, and kept up to date from then on.
        self.first: FillEvent | None = None

        # These are totals over the executions that stand. `levels` is the quantity at each price.
        self.executed: Fixed = 0
        self.levels: dict[Fixed, Fixed] = {}
        self.currency_counts: Counter[str] = Counter()
        # A type of charge stays here at zero once nothing states it, and still counts towards the limit.
        self.charge_counts: Counter[str] = Counter()
        self._charge_amounts: Counter[str] = Counter()
        self._accrued: Fixed = 0
        self._accrued_count = 0
        # These are the executions whose stated gross the last point value that was asked about does not give.
        # It is None until a fill states a gross.
        self._disputed: set[str] | None = None
        self._point_value: Fixed | Fraction | None = None
        # This counts each execution at its largest, so that a bust never lowers it.
        self.received: Fixed = 0

        # Since the block was last published, has any fill changed what stands? Has a correction or a bust?
        self.has_moved = False
        self.was_amended = False
        self.listener: ExecutionListener | None = None

        # An amended execution is found by the id of its trade, and of each fill that leads to that trade.
        self._versions: dict[str, _Versions] = {}
        # A correction or a bust waits here, under the id that it refers to, until that fill comes.
        self._waiting: dict[str, list[FillEvent]] = {}
        # This is the version that stood before the last correction or bust.
        self._displaced: FillEvent | None = None
        for fill in fills:
            self.add(fill)

    def add(self, fill: FillEvent) -> None:
        """Takes a fill whose id is new."""
        if fill.ref_exec_id is not None:
            self._add_amendment(fill, fill.ref_exec_id)
            return
        # A trade is counted here and not by `_count`, since a restore spends most of its time on this path.
        exec_id, quantity, price = fill.exec_id, fill.quantity, fill.price
        self.fills[exec_id] = self.standing[exec_id] = fill
        self.prices.add(price)
        self.has_moved = True
        self.received += quantity
        self.executed += quantity
        self.levels[price] = self.levels.get(price, 0) + quantity
        if fill.currency or fill.charges or fill.accrued is not None or fill.stated_gross is not None:
            self._count_money(fill, 1)
        if self.listener:
            self.listener.add(fill)
        if self.first and rank(fill) < rank(self.first):
            self.first = fill
        if exec_id in self._waiting:
            self._attach(self._waiting.pop(exec_id))

    def adds_a_price(self, fill: FillEvent) -> bool:
        return fill.kind != "BUST" and fill.price not in self.prices

    def types_of_charge_with(self, fill: FillEvent) -> int:
        return len(self.charge_counts.keys() | {name for name, _ in fill.charges})

    def quantities(self) -> Counter[str]:
        """Gives the quantity of each execution that stands."""
        return Counter({exec_id: fill.quantity for exec_id, fill in self.standing.items()})

    def charges(self) -> dict[str, Fixed]:
        """Gives the total of each type of charge that a standing execution states."""
        return {name: self._charge_amounts[name] for name, count in self.charge_counts.items() if count}

    def accrued(self) -> Fixed | None:
        """Gives the total accrued interest, or None if no standing execution states any."""
        return self._accrued if self._accrued_count else None

    def disputed(self, settings: Settings) -> Collection[str]:
        """Names the standing executions that state another gross than these settings give them."""
        if self._disputed is None:
            return ()
        if (point_value := settings.point_value) != self._point_value:
            self._disputed = {name for name, fill in self.standing.items() if disputes(fill, point_value)}
            self._point_value = point_value
        return self._disputed

    def awaits_trade(self) -> bool:
        """Says whether a correction has come whose trade has not."""
        return any(fill.kind == "CORRECT" for fills in self._waiting.values() for fill in fills)

    def first_trade(self) -> str:
        """Gives the id of the earliest trade, even if it has been bust since."""
        if self.first is None:
            trades = (fill for fill in self.fills.values() if fill.kind == "TRADE")
            self.first = min(trades, key=rank, default=None)
        return self.first.exec_id if self.first else ""

    def before_the_last_fill(self) -> list[FillEvent]:
        """Gives the executions that stood until the last fill came. One fill changes one of them at most."""
        last = next(reversed(self.fills.values()), None)
        if last is None or not self.is_attached(last.exec_id):
            return list(self.standing.values())
        changed = self.successor(last.exec_id)
        fills = [fill for fill in self.standing.values() if fill is not changed]
        if last.ref_exec_id and self._displaced:
            fills.append(self._displaced)
        return fills

    def trade_of(self, fill: FillEvent) -> FillEvent:
        versions = self._versions.get(fill.exec_id)
        return versions.trade if versions else fill

    def successor(self, exec_id: str) -> FillEvent | None:
        """Gives the version that stands of the execution that had this id, or None if it is bust."""
        versions = self._versions.get(exec_id)
        return versions.standing if versions else self.fills[exec_id]

    def _add_amendment(self, fill: FillEvent, ref_exec_id: str) -> None:
        if self.standing is self.fills:
            self.standing = dict(self.fills)
        self.fills[fill.exec_id] = fill
        if fill.kind != "BUST":
            self.prices.add(fill.price)
        for name, _ in fill.charges:
            self.charge_counts.setdefault(name, 0)
        if self.is_attached(ref_exec_id):
            self._displaced = self.successor(ref_exec_id)
            self._attach([fill])
        else:
            self._waiting.setdefault(ref_exec_id, []).append(fill)

    def is_attached(self, exec_id: str) -> bool:
        """Says whether this fill is a trade, or leads to one that has come."""
        return exec_id in self._versions or (exec_id in self.fills and self.fills[exec_id].kind == "TRADE")

    def _attach(self, ready: list[FillEvent]) -> None:
        # This is a loop, since a chain of corrections may be longer than the stack is deep.
        while ready:
            fill = ready.pop()
            assert fill.ref_exec_id is not None
            target = self.fills[fill.ref_exec_id]
            versions = self._versions.setdefault(target.exec_id, _Versions(target, [target], target.quantity))
            self._versions[fill.exec_id] = versions
            self._amend(versions, target, fill)
            ready += self._waiting.pop(fill.exec_id, ())

    def _amend(self, versions: _Versions, target: FillEvent, fill: FillEvent) -> None:
        before = versions.standing
        if fill.kind == "BUST":
            versions.is_bust = True
        else:
            self.received += max(0, fill.quantity - versions.largest)
            versions.largest = max(versions.largest, fill.quantity)
            place = bisect_left(versions.heads, rank(target), key=rank)
            if place < len(versions.heads) and versions.heads[place] == target:
                del versions.heads[place]
            insort(versions.heads, fill, key=rank)
        if before and before is not versions.standing:
            self._replace(before, versions.standing)

    def _replace(self, before: FillEvent, after: FillEvent | None) -> None:
        self.has_moved = self.was_amended = True
        del self.standing[before.exec_id]
        self._count(before, -1)
        if self.listener:
            self.listener.remove(before)
        if after:
            self.standing[after.exec_id] = after
            self._count(after, 1)
            if self.listener:
                self.listener.add(after)

    def _count(self, fill: FillEvent, sign: int) -> None:
        self._count_money(fill, sign)
        self.executed += sign * fill.quantity
        if level := self.levels.get(fill.price, 0) + sign * fill.quantity:
            self.levels[fill.price] = level
        else:
            del self.levels[fill.price]

    def _count_money(self, fill: FillEvent, sign: int) -> None:
        if fill.currency:
            self.currency_counts[fill.currency] += sign
            if not self.currency_counts[fill.currency]:
                del self.currency_counts[fill.currency]
        for name, amount in fill.charges:
            self.charge_counts[name] += sign
            self._charge_amounts[name] += sign * amount
        if fill.accrued is not None:
            self._accrued_count += sign
            self._accrued += sign * fill.accrued
        if fill.stated_gross is not None:
            self._count_gross(fill, sign)

    def _count_gross(self, fill: FillEvent, sign: int) -> None:
        if self._disputed is None:
            self._disputed = set()
        if sign < 0:
            self._disputed.discard(fill.exec_id)
        elif self._point_value and disputes(fill, self._point_value):
            self._disputed.add(fill.exec_id)
