"""A block's trades, corrections and busts, and the executions that stand, in whatever order they came."""

from bisect import bisect_left, insort
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from fairfill.engine.decimals import Fixed
from fairfill.schemas.events import FillEvent, rank


@dataclass(slots=True)
class _Versions:
    """One execution that has been corrected or bust."""

    trade: FillEvent
    heads: list[FillEvent]  # the versions that no other refers to, by rank
    largest: Fixed
    bust: bool = False

    @property
    def standing(self) -> FillEvent | None:
        return None if self.bust else self.heads[-1]


class Executions:
    __slots__ = (
        *("_displaced", "_versions", "_waiting", "amended", "charged", "charges", "currencies", "executed"),
        *("fills", "first", "levels", "moved", "prices", "received", "standing", "watcher"),
    )

    def __init__(self, fills: Iterable[FillEvent] = ()) -> None:
        self.fills: dict[str, FillEvent] = {}
        self.prices: set[Fixed] = set()  # of every version, standing or not
        # The version that stands of each execution, by its own id. Most blocks hold only trades, and there
        # one dict does for both.
        self.standing = self.fills
        self.moved = False  # whether `standing` has changed since the block was last published
        self.amended = False  # whether a correction or a bust has changed it since then
        self.currencies: Counter[str] = Counter()  # how many standing executions state each
        self.charged: Counter[str] = Counter()  # how many state each type of charge; a type is never dropped
        self.charges: Counter[str] = Counter()  # type -> standing amount
        self.watcher: Callable[[FillEvent, int], None] | None = None  # told of each change, as 1 or -1
        self.first: FillEvent | None = None  # the earliest trade, once it has been asked for
        self.levels: dict[Fixed, Fixed] = {}  # price -> standing quantity
        self.executed: Fixed = 0
        self.received: Fixed = 0  # each execution at its largest, so that a bust never lowers it
        self._versions: dict[str, _Versions] = {}  # by the id of the trade and of each fill that leads to it
        self._waiting: dict[str, list[FillEvent]] = {}  # by the id that they refer to
        self._displaced: FillEvent | None = None  # what stood before the last correction or bust
        for fill in fills:
            self.add(fill)

    def add(self, fill: FillEvent) -> None:
        """Takes a fill whose id is new."""
        _, exec_id, quantity, price, kind, ref_exec_id, _, currency, charges = fill
        if ref_exec_id is not None and self.standing is self.fills:
            self.standing = dict(self.fills)
        self.fills[exec_id] = fill
        if kind != "BUST":
            self.prices.add(price)
        for name, _ in charges:
            self.charged[name] += 0
        if ref_exec_id is None:
            self.received += quantity
            self.standing[exec_id] = fill
            # As `_count` does, without the call: a restore is mostly this branch.
            self.moved = True
            self.executed += quantity
            self.levels[price] = self.levels.get(price, 0) + quantity
            if currency or charges or self.watcher:
                self._count_terms(fill, 1)
            if self.first and rank(fill) < rank(self.first):
                self.first = fill
            if exec_id in self._waiting:
                self._attach(self._waiting.pop(exec_id))
        elif self._is_attached(ref_exec_id):
            self._displaced = self.successor(ref_exec_id)
            self._attach([fill])
        else:
            self._waiting.setdefault(ref_exec_id, []).append(fill)

    def awaits_trade(self) -> bool:
        """Whether a correction has come whose trade has not."""
        return any(fill.kind == "CORRECT" for fills in self._waiting.values() for fill in fills)

    def first_trade(self) -> str:
        """The id of the earliest, even if it has been bust since. Few blocks ask for it."""
        if self.first is None:
            self.first = min(
                (fill for fill in self.fills.values() if fill.kind == "TRADE"), key=rank, default=None
            )
        return self.first.exec_id if self.first else ""

    def before_the_last(self) -> list[FillEvent]:
        """What stood until the last fill came. One fill changes one execution at most."""
        last = next(reversed(self.fills.values()), None)
        if last is None or not self._is_attached(last.exec_id):
            return list(self.standing.values())
        now = self.successor(last.exec_id)
        others = [fill for fill in self.standing.values() if fill is not now]
        return [*others, self._displaced] if last.ref_exec_id and self._displaced else others

    def trade_of(self, fill: FillEvent) -> FillEvent:
        versions = self._versions.get(fill.exec_id)
        return versions.trade if versions else fill

    def successor(self, exec_id: str) -> FillEvent | None:
        """The version that now stands of an execution that once stood under this id. None if it is bust."""
        versions = self._versions.get(exec_id)
        return versions.standing if versions else self.fills[exec_id]

    def _is_attached(self, exec_id: str) -> bool:
        return exec_id in self._versions or (exec_id in self.fills and self.fills[exec_id].kind == "TRADE")

    def _attach(self, ready: list[FillEvent]) -> None:
        # A loop, since a chain of corrections may be longer than the stack is deep.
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
            versions.bust = True
        else:
            self.received += max(0, fill.quantity - versions.largest)
            versions.largest = max(versions.largest, fill.quantity)
            place = bisect_left(versions.heads, rank(target), key=rank)
            if versions.heads[place : place + 1] == [target]:
                del versions.heads[place]
            insort(versions.heads, fill, key=rank)
        after = versions.standing
        if before and before is not after:
            del self.standing[before.exec_id]
            self._count(before, -1)
            if after:
                self.standing[after.exec_id] = after
                self._count(after, 1)

    def _count(self, fill: FillEvent, sign: int) -> None:
        price, quantity = fill.price, sign * fill.quantity
        self.moved = self.amended = True
        self._count_terms(fill, sign)
        self.executed += quantity
        if level := self.levels.get(price, 0) + quantity:
            self.levels[price] = level
        else:
            del self.levels[price]

    def _count_terms(self, fill: FillEvent, sign: int) -> None:
        if fill.currency:
            self.currencies[fill.currency] += sign
            if not self.currencies[fill.currency]:
                del self.currencies[fill.currency]
        for name, amount in fill.charges:
            self.charged[name] += sign
            self.charges[name] += sign * amount
        if self.watcher:
            self.watcher(fill, sign)
