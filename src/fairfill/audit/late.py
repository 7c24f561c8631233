"""Finds the orders that changed a block's accounts once its prices were known, and the cash that they moved.

Such an order changes each account's part of the fills that were already made. What it moves is valued at the
average price of the fills that followed, or at the last price if none did: that is what the account would
have had to pay otherwise. Parts are exact shares, before any rounding to lots.
"""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from itertools import accumulate
from typing import NamedTuple

from fairfill.audit.arithmetic import booked_quantities
from fairfill.audit.chain import bookings_in
from fairfill.audit.periods import LATEST, in_effect, traded_at
from fairfill.audit.trail import Trail, chain_order, input_id
from fairfill.audit.verdict import Verdict
from fairfill.engine.decimals import ONE, Fixed
from fairfill.engine.key import BlockKey
from fairfill.schemas.events import FillEvent, Order

_GUARD = 10**40


class AccountChange(NamedTuple):
    id: str
    ordered_before: Fixed
    ordered: Fixed
    quantity: Fixed  # of the fills already made, what it takes (+) or gives up (-)
    cash: Fixed


class LateOrder(NamedTuple):
    key: BlockKey
    order: Order
    after: str  # "booking", or else "fill"
    currency: str | None
    changes: Sequence[AccountChange]

    @property
    def has_reason(self) -> bool:
        return bool((self.order.reason or "").strip())


class _FillTotals(NamedTuple):
    """This is the sum of some of a block's fills."""

    quantity: Fixed = 0
    value: int = 0

    def less(self, other: "_FillTotals") -> "_FillTotals":
        return _FillTotals(self.quantity - other.quantity, self.value - other.value)


def _added_up(fills: Iterable[FillEvent]) -> _FillTotals:
    return _FillTotals(
        *map(sum, zip(*((fill.quantity, fill.quantity * fill.price) for fill in fills), strict=True))
    )


class _RunningTotals:
    def __init__(self, timed: Iterable[tuple[int, FillEvent]]) -> None:
        ordered = sorted(timed, key=lambda pair: pair[0])
        self._times = [time for time, _ in ordered]
        self._quantities = [0, *accumulate(fill.quantity for _, fill in ordered)]
        self._values = [0, *accumulate(fill.quantity * fill.price for _, fill in ordered)]

    def before(self, time: int) -> _FillTotals:
        count = bisect_left(self._times, time)
        return _FillTotals(self._quantities[count], self._values[count])


class _OrderVersion(NamedTuple):
    """This is a version of an order, with what had been filled by then. Versions sort as they were sent."""

    made: _FillTotals
    after_booking: bool
    since_us: int
    arrival: int
    order_id: str
    version: int
    order: Order
    by_time: _FillTotals  # the fills that traded before it took effect


class Lateness:
    """Finds one block's late orders. `gains` has every account's cash from them, whoever's order it was."""

    def __init__(self, verdict: Verdict, trail: Trail) -> None:
        self.orders: list[LateOrder] = []
        self.gains: Counter[str] = Counter()
        self._verdict, self._trail, self._facts, self._plan = verdict, trail, verdict.facts, verdict.plan
        facts, plan = self._facts, self._plan
        if not facts.executions or (len(facts.versions) == 1 and facts.versions[0].time_us is None):
            return
        fills = list(facts.executions.values())
        self._whole = _added_up(fills)
        self._last_price = max(fills, key=lambda fill: self._moment(fill)).price
        self._periods = {} if plan.task.overrides else {pool.start_us: pool for pool in plan.periods}
        self._is_as_traded = bool(self._periods)
        self._latest: dict[str, Order] = {}
        self._ordered_by: Counter[tuple[str, bool]] = Counter()  # by account, and whether it is the house's
        self._totals = [0, 0]  # of the clients and of the house
        # The cash so far for each unit ordered, and its level when each listing last changed. With these an
        # order costs only its own accounts, however many the block has.
        self._per_unit = [0, 0]
        self._settled_at: dict[tuple[str, bool], int] = {}
        self._owed: Counter[str] = Counter()
        for version in sorted(self._versions()):
            self._take(version)
        for listing in self._ordered_by:
            self._settle(listing)
        self.gains.update(
            {name: cash for name, owed in self._owed.items() if (cash := round(Fraction(owed, _GUARD)))}
        )

    def _moment(self, fill: FillEvent) -> tuple[int, int, str]:
        time_us, name = traded_at(self._facts, fill)
        return time_us, self._trail.arrivals.get(name, 0), name

    def _versions(self) -> Iterator[_OrderVersion]:
        facts, arrivals = self._facts, self._trail.arrivals
        moments = [(traded_at(facts, fill), fill) for fill in facts.executions.values()]
        traded = _RunningTotals((time_us, fill) for (time_us, _), fill in moments)
        arrived = _RunningTotals((arrivals[name], fill) for (_, name), fill in moments if name in arrivals)
        lacks_times = any(time_us == LATEST for (time_us, _), _ in moments)
        first = min(self._trail.links.values(), key=chain_order, default=None)
        # Where arrivals are not known, the bookings tell which versions they were made without.
        booked = [
            (_added_up(filter(None, map(facts.successor, booked_quantities(booking)))), versions)
            for booking in reversed(bookings_in(self._trail))
            if (versions := self._verdict.made_from.get(booking.booking_id))
        ]

        # A version was sent no later than any that follows it, whenever it came.
        sent: dict[tuple[str, int], int] = {}
        soonest: dict[str, int] = {}
        for order in reversed(facts.versions):
            if (came := arrivals.get(input_id(order))) is not None:
                soonest[order.order_id] = sent[order.order_id, order.version] = min(
                    came, soonest.get(order.order_id, came)
                )
        previous = None
        for since_us, order in in_effect(facts.versions):
            came = sent.get((order.order_id, order.version))
            made = by_time = traded.before(since_us)
            if came is None:
                without = (fills for fills, then in booked if then.get(order.order_id, 0) < order.version)
                fills = next(without, None)
                made, after = max(made, fills or made), fills is not None
            else:
                after = first is not None and came > first.arrival
                if after or order.time_us is None or lacks_times:
                    made = max(made, arrived.before(came))
            place = made, after, since_us, came or 0
            if previous and previous.order_id == order.order_id:
                place = max(place, previous[:4])
            yield (previous := _OrderVersion(*place, order.order_id, order.version, order, by_time))

    def _take(self, version: _OrderVersion) -> None:
        order, is_first = version.order, not self._latest
        moved = _listed(order)
        moved.subtract(_listed(self._latest.get(order.order_id)))
        self._latest[order.order_id] = order
        names = sorted({name for (name, _), lots in moved.items() if lots})
        before = {name: self._ordered(name) for name in names}
        # Fills often come before their block's first order, so only its own time can make that one late.
        made = version.by_time if is_first else version.made
        # Under as-traded it reaches only fills that traded after its time, and those that had no room.
        reached = made.less(version.by_time) if self._is_as_traded else made
        worth = self._worth(reached, made)

        old = self._parts(reached)
        for (_, house), lots in moved.items():
            self._totals[house] += lots
        new = self._parts(reached)
        taken: Counter[str] = Counter()
        for house in (False, True):
            self._per_unit[house] += round((new[house] - old[house]) * worth * _GUARD)
        for (name, house), lots in moved.items():
            self._settle((name, house))
            self._owed[name] += round(lots * new[house] * worth * _GUARD)
            taken[name] += round(
                (self._ordered_by[name, house] + lots) * new[house]
                - self._ordered_by[name, house] * old[house]
            )
            self._ordered_by[name, house] += lots
        cash = Counter({name: round(lots * worth) for name, lots in taken.items()})
        if names:
            for name, lots, gain in self._carried_over(version):
                taken[name] += lots
                cash[name] += gain
                self._owed[name] += gain * _GUARD

        changes = [
            AccountChange(name, before[name], now, taken[name], cash[name])
            for name in names
            if (now := self._ordered(name)) != before[name]
        ]
        if changes and (made.quantity or (version.after_booking and not is_first)):
            after = "booking" if version.after_booking else "fill"
            self.orders.append(LateOrder(order.key, order, after, self._plan.terms.currency, changes))

    def _ordered(self, name: str) -> Fixed:
        return self._ordered_by[name, False] + self._ordered_by[name, True]

    def _settle(self, listing: tuple[str, bool]) -> None:
        level = self._per_unit[listing[1]]
        self._owed[listing[0]] += self._ordered_by[listing] * (level - self._settled_at.get(listing, 0))
        self._settled_at[listing] = level

    def _parts(self, fills: _FillTotals) -> tuple[Fraction, Fraction]:
        """Says how much of these fills goes to each unit ordered, of the clients and of the house."""
        clients, house = self._totals
        pooled = max(fills.quantity, min(self._whole.quantity, clients + house))
        part = Fraction(fills.quantity, pooled or 1)
        return (
            part * Fraction(min(clients, pooled), clients or 1),
            part * Fraction(min(house, max(0, pooled - clients)), house or 1),
        )

    def _worth(self, fills: _FillTotals, made: _FillTotals) -> Fraction:
        """Gives the cash value of having one unit of these fills, once those that are `made` are known."""
        if fills.quantity <= 0:
            return Fraction()
        rest = self._whole.less(made)
        market = Fraction(rest.value, rest.quantity) if rest.quantity else self._last_price
        saving = (market - Fraction(fills.value, fills.quantity)) * (1 if self._trail.key.is_buy else -1)
        return saving * self._plan.settings.multiplier / ONE**2

    def _carried_over(self, version: _OrderVersion) -> Iterator[tuple[str, Fixed, Fixed]]:
        """Yields each account's quantity and cash from earlier fills that waited for this period."""
        if pool := self._periods.pop(version.since_us, None):
            waited = _added_up(
                fill for fill in pool.fills if traded_at(self._facts, fill)[0] < version.since_us
            )
            worth, quantity = self._worth(waited, version.by_time), sum(pool.sizes.values())
            for name, size in pool.sizes.items():
                lots = Fraction(size * waited.quantity, quantity)
                yield name, round(lots), round(lots * worth)


def _listed(order: Order | None) -> Counter[tuple[str, bool]]:
    accounts = order.accounts if order and order.status != "WITHDRAWN" else ()
    return Counter({(account.id, account.house): account.ordered for account in accounts})
