"""A block's trades, corrections and busts, and the executions that stand, in whatever order they came."""

from bisect import bisect_left, insort
from collections.abc import Iterable
from dataclasses import dataclass

from fairfill.engine.decimals import Fixed
from fairfill.schemas.events import FillEvent
from fairfill.schemas.times import MIN_TIME_US


def rank(fill: FillEvent) -> tuple[int, str]:
    """Later time first, then the greater id; a fill with no time counts as the earliest."""
    return (MIN_TIME_US - 1 if fill.time_us is None else fill.time_us), fill.exec_id


@dataclass(slots=True)
class _Versions:
    """One execution that has been corrected or bust."""

    heads: list[FillEvent]  # the versions that no other refers to, by rank
    largest: Fixed
    bust: bool = False

    @property
    def standing(self) -> FillEvent | None:
        return None if self.bust else self.heads[-1]


class Executions:
    __slots__ = (
        "_versions",
        "_waiting",
        "executed",
        "fills",
        "levels",
        "moved",
        "prices",
        "received",
        "standing",
    )

    def __init__(self, fills: Iterable[FillEvent] = ()) -> None:
        self.fills: dict[str, FillEvent] = {}
        self.prices: set[Fixed] = set()  # of every version, standing or not
        # The version that stands of each execution, by its own id. Most blocks hold only trades, and there
        # one dict does for both.
        self.standing = self.fills
        self.moved = False  # whether `standing` has changed since the block was last published
        self.levels: dict[Fixed, Fixed] = {}  # price -> standing quantity
        self.executed: Fixed = 0
        self.received: Fixed = 0  # each execution at its largest, so that a bust never lowers it
        self._versions: dict[str, _Versions] = {}  # by the id of the trade and of each fill that leads to it
        self._waiting: dict[str, list[FillEvent]] = {}  # by the id that they refer to
        for fill in fills:
            self.add(fill)

    def add(self, fill: FillEvent) -> None:
        """Takes a fill whose id is new."""
        _, exec_id, quantity, price, kind, ref_exec_id, _ = fill
        if ref_exec_id is not None and self.standing is self.fills:
            self.standing = dict(self.fills)
        self.fills[exec_id] = fill
        if kind != "BUST":
            self.prices.add(price)
        if ref_exec_id is None:
            self.received += quantity
            self.standing[exec_id] = fill
            # As `_count` does, without the call: a restore is mostly this branch.
            self.moved = True
            self.executed += quantity
            self.levels[price] = self.levels.get(price, 0) + quantity
            if exec_id in self._waiting:
                self._attach(self._waiting.pop(exec_id))
        elif self._is_attached(ref_exec_id):
            self._attach([fill])
        else:
            self._waiting.setdefault(ref_exec_id, []).append(fill)

    def awaits_trade(self) -> bool:
        """Whether a correction has come whose trade has not."""
        return any(fill.kind == "CORRECT" for fills in self._waiting.values() for fill in fills)

    def _is_attached(self, exec_id: str) -> bool:
        return exec_id in self._versions or (exec_id in self.fills and self.fills[exec_id].kind == "TRADE")

    def _attach(self, ready: list[FillEvent]) -> None:
        # A loop, since a chain of corrections may be longer than the stack is deep.
        while ready:
            fill = ready.pop()
            assert fill.ref_exec_id is not None
            target = self.fills[fill.ref_exec_id]
            versions = self._versions.setdefault(target.exec_id, _Versions([target], target.quantity))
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
            self._count(before.price, -before.quantity)
            if after:
                self.standing[after.exec_id] = after
                self._count(after.price, after.quantity)

    def _count(self, price: Fixed, quantity: Fixed) -> None:
        self.moved = True
        self.executed += quantity
        if level := self.levels.get(price, 0) + quantity:
            self.levels[price] = level
        else:
            del self.levels[price]
