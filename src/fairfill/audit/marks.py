"""Values what an account holds of a block at the product's mark for the day."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple, TypeAlias

from fairfill.audit.evidence import Evidence
from fairfill.audit.facts import Facts, facts_of
from fairfill.audit.periods import traded_at
from fairfill.audit.recompute import Holdings
from fairfill.engine.decimals import ONE, Fixed
from fairfill.engine.key import BlockKey

_FAR = 5  # A mark that is so many times the last fill, or so small a part of it, may be in another unit.


StatedMarks: TypeAlias = Mapping[tuple[str, str, str], Fixed]
"""Each has the fields of a `MarkKey`. A mark with no currency serves a block in any."""


class MarkKey(NamedTuple):
    product: str
    trade_date: str
    currency: str


def quotient(numerator: int, denominator: int) -> int:
    """Rounds to the nearest integer. The denominator is positive."""
    return (2 * numerator + denominator) // (2 * denominator)


class Position(NamedTuple):
    quantity: Fixed = 0
    cost: int = 0  # This is the sum of quantity times price, so it has twice the places of either.

    def plus(self, other: "Position") -> "Position":
        return Position(self.quantity + other.quantity, self.cost + other.cost)

    def less(self, other: "Position") -> "Position":
        return Position(self.quantity - other.quantity, self.cost - other.cost)

    def part(self, quantity: Fixed, whole: Fixed) -> "Position":
        return Position(quotient(self.quantity * quantity, whole), quotient(self.cost * quantity, whole))


def total_of(positions: Mapping[str, Position]) -> Position:
    held = positions.values()
    return Position(sum(each.quantity for each in held), sum(each.cost for each in held))


def positions_of(pools: Sequence[Holdings], *, at_average: bool) -> dict[str, Position]:
    """Adds up each account's part of the pools, at its own prices or else at each pool's average."""
    positions: dict[str, Position] = {}
    for pool in pools:
        own = {
            name: Position(sum(lines.values()), sum(price * size for price, size in lines.items()))
            for name, lines in pool.items()
        }
        whole = total_of(own)
        for name, position in own.items():
            paid = whole.part(position.quantity, whole.quantity) if at_average else position
            positions[name] = positions.get(name, Position()).plus(paid)
    return positions


class Valuation(NamedTuple):
    """This turns the positions in one block into cash."""

    key: BlockKey
    currency: str  # It is empty where the block has none.
    multiplier: Fixed | Fraction
    mark: Fixed

    def cash(self, value: int) -> Fixed:
        return quotient(value * self.multiplier.numerator, ONE**2 * self.multiplier.denominator)

    def gain(self, position: Position) -> Fixed:
        gain = self.cash(position.quantity * self.mark - position.cost)
        return gain if self.key.is_buy else -gain


class Marks:
    """Gives each product's mark from the sheet, or else the price of its last fill of the day."""

    def __init__(self, stated: StatedMarks) -> None:
        self.lacking: set[MarkKey] = set()
        self.doubtful: set[MarkKey] = set()
        self._sheet = stated
        self._last_fills: dict[MarkKey, tuple[tuple[int, str], Fixed]] = {}

    def note_last_fills(self, evidence: Evidence) -> None:
        for key, trail in evidence.trails.items():
            events = list(trail.inputs.values())
            if evidence.refusals:
                events = [event for event in events if evidence.refusals[event] <= trail.repeats[event]]
            facts = facts_of(events)
            if facts.executions:
                name, last = _mark_key(key, facts), _last_fill(facts)
                self._last_fills[name] = max(last, self._last_fills.get(name, last))

    def valuation(self, key: BlockKey, facts: Facts, multiplier: Fixed | Fraction) -> Valuation:
        """The block must have an execution that stands."""
        name = _mark_key(key, facts)
        _, last = self._last_fills.get(name) or _last_fill(facts)
        mark = self._sheet.get(name, self._sheet.get(name._replace(currency="")))
        if mark is None:
            self.lacking.add(name)
            return Valuation(key, name.currency, multiplier, last)
        if abs(mark) > _FAR * abs(last) or abs(last) > _FAR * abs(mark):
            self.doubtful.add(name)
        return Valuation(key, name.currency, multiplier, mark)


def _last_fill(facts: Facts) -> tuple[tuple[int, str], Fixed]:
    return max((traded_at(facts, fill), fill.price) for fill in facts.executions.values())


def _mark_key(key: BlockKey, facts: Facts) -> MarkKey:
    stated = {order.currency for order in facts.orders} | {
        fill.currency for fill in facts.executions.values()
    }
    return MarkKey(key.product, key.trade_date, min(filter(None, stated), default=""))
