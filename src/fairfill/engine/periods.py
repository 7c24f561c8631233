"""Adds up the splits of a block's periods, each of which shared its own fills among its own orders."""

from collections.abc import Iterable
from fractions import Fraction
from typing import Any

from fairfill.engine.decimals import Fixed
from fairfill.engine.desk import booked_average
from fairfill.engine.money import values_of
from fairfill.engine.rounding import divide
from fairfill.engine.task import SECOND_ENGINE, Method, Settings, Share, Split

_SUMS = (
    "executed_quantity",
    "unallocated_quantity",
    "spread",
    "lower_bound",
    "swaps",
    "objective_before",
    "objective_after",
)


class _AccountTotal:
    """What one account has got in the periods so far."""

    __slots__ = ("_lines", "_share")

    def __init__(self, share: Share) -> None:
        self._share = share
        # The lines are added up only once a second period has given the account something.
        self._lines: dict[Fixed, Fixed] | None = None

    def add(self, share: Share) -> None:
        had = self._share
        if not had.quantity:
            self._share = share
        elif share.quantity:
            if self._lines is None:
                self._lines = dict(had.lines)
            for price, quantity in share.lines:
                self._lines[price] = self._lines.get(price, 0) + quantity
            residual = None if share.residual is None else share.residual + (had.residual or 0)
            self._share = Share(share.id, share.ordered, had.quantity + share.quantity, None, residual, ())

    def share(self, value: Fraction | None, settings: Settings) -> Share:
        """`value` is what the account is booked at in all, where that is not the sum of its lines."""
        share = self._share
        if self._lines is not None:
            exact = sum(price * lots for price, lots in self._lines.items()) if value is None else value
            average = booked_average(exact.numerator, exact.denominator * share.quantity, settings)
            share = share._replace(average_price=average, lines=sorted(self._lines.items()))
        return share if value is None else share._replace(value=value)


class SplitTotal:
    """Adds up the splits of periods as they come, in one pass over their lines, and keeps none of them.

    The spread and its bound add up too, since prices are evened out only within a period.
    """

    def __init__(self, splits: Iterable[Split] = ()) -> None:
        self._count = 0
        self._engine_version = SECOND_ENGINE  # The first engine had no periods.
        self._last: Split | None = None
        self._sums: dict[str, Any] = dict.fromkeys(_SUMS, 0)
        self._accounts: dict[str, _AccountTotal] = {}
        self._values: dict[str, Fraction] = {}
        # This says why the first period that is not proven least stopped its search.
        self._unproven_reason: str | None = None
        for split in splits:
            self.add(split)

    def add(self, split: Split) -> None:
        self._count += 1
        self._last = split
        self._engine_version = max(self._engine_version, split.engine_version)
        for name in _SUMS:
            self._sums[name] += getattr(split, name)
        if not split.optimal and self._unproven_reason is None:
            self._unproven_reason = split.stop_reason
        if split.method == Method.AVERAGE_PRICE:
            for name, value in values_of(split).items():
                self._values[name] = self._values.get(name, Fraction(0)) + value
        for share in split.accounts:
            if share.id in self._accounts:
                self._accounts[share.id].add(share)
            else:
                self._accounts[share.id] = _AccountTotal(share)

    def split(self) -> Split:
        last = self._last
        assert last is not None
        if self._count == 1:
            return last
        accounts = [
            self._accounts[name].share(self._values.get(name), last.settings)
            for name in sorted(self._accounts)
        ]
        traded = sum(price * lots for share in accounts for price, lots in share.lines)
        traded += sum(price * lots for price, lots in last.unallocated_lines)
        return last._replace(
            **self._sums,
            average_price=divide(traded, self._sums["executed_quantity"]),
            accounts=accounts,
            optimal=self._unproven_reason is None,
            stop_reason=self._unproven_reason or last.stop_reason,
            engine_version=self._engine_version,
        )
