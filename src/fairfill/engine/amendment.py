"""Amends a standing booking with as few tickets undone as will do.

A ticket is one account's piece of one execution, and it is undone if it shrinks. The amendment starts from
the tickets that stand, less any part that only an odd lot since gone called for. It takes four steps, each
only as far as it must.

1. An execution that has shrunk takes its lots back.
2. An account that now has too much gives up lots, from one ticket if one is large enough.
3. An account that has too little takes the lots that are free, at the prices that suit it best.
4. While an account is too far from the average, it swaps lots with another. Lots that moved in the earlier
   steps are swapped first, since that undoes nothing more.

Finding the very fewest is as hard as subset sum, so the steps are greedy. If the swaps get stuck, the
accounts take the prices of a fresh split, and keep what tickets they can at those prices.
"""

from bisect import bisect_left
from collections.abc import Iterator, Mapping
from fractions import Fraction
from functools import cached_property
from heapq import nlargest
from itertools import starmap
from math import gcd
from operator import mul
from typing import TypeAlias

from fairfill.engine.decimals import ONE, Fixed
from fairfill.engine.grid import Grid, grid_of, unit_of
from fairfill.engine.solver import described, needs_latest_engine, quantities_of, solve
from fairfill.engine.task import SECOND_ENGINE, Method, Split, Task

TicketQuantities: TypeAlias = Mapping[str, Mapping[str, Fixed]]
"""Each account's id leads to its positive quantity of each execution."""

_SWAP_STEPS = 3_000_000
_OFFERED = 3  # how many of its worst tickets an account tries to swap


def amend(
    task: Task, executions: Mapping[str, tuple[Fixed, Fixed]], booked: TicketQuantities
) -> tuple[Split, TicketQuantities]:
    """Returns the amended split and its tickets.

    `executions` has the quantity and the price of each, and the task's accounts must have room for all.
    """
    sizes, is_latest = quantities_of(task), needs_latest_engine(task)
    if task.rules != SECOND_ENGINE:
        unit = gcd(unit_of(task), *(quantity for quantity, _ in executions.values()))
        if any(lots % unit for tickets in booked.values() for lots in tickets.values()):
            booked, is_latest = _rounded_down(booked, unit), True
    amendment = _Amendment(executions, booked, sizes)
    amendment.take_back()
    amendment.give_up()
    amendment.hand_out()

    swaps: int | None = 0
    tolerance = abs(amendment.average) * task.settings.rebook_tolerance_bps / (10_000 * ONE)
    has_own_prices = task.settings.method != Method.AVERAGE_PRICE
    grid = grid_of(task) if has_own_prices and amendment.too_far(tolerance) else None
    if grid and amendment.too_far(_nearest(grid, sizes) + tolerance):
        fresh = solve(task)
        worst = max(
            abs(Fraction(sum(price * lots for price, lots in row.lines), row.quantity) - amendment.average)
            for row in fresh.accounts
            if row.quantity
        )
        swaps = amendment.swap_until_within(worst + tolerance, grid.lot)
        if swaps is None:
            amendment = _Amendment(executions, booked, sizes)
            amendment.take_prices_of(fresh)
    return described(task, amendment.lines(), swaps or 0, is_latest), amendment.tickets


def _rounded_down(booked: TicketQuantities, unit: Fixed) -> TicketQuantities:
    return {
        account: {name: lots - lots % unit for name, lots in tickets.items()}
        for account, tickets in booked.items()
    }


def _nearest(grid: Grid, sizes: Mapping[str, Fixed]) -> Fraction:
    """No split gets its worst account nearer than this, so most amendments need no fresh one to judge by."""
    misses = [
        (min(rest := lots * grid.value % grid.lots, grid.lots - rest), lots)
        for lots in {size // grid.lot for size in sizes.values() if size}
    ]
    # So many bits tell any two of these ratios apart.
    miss, lots = max(misses, key=lambda each: (each[0] << 2 * grid.lots.bit_length()) // each[1])
    return Fraction(miss * grid.tick, lots * grid.lots)


class _Amendment:
    """Keeps the tickets while they are amended, with the lots that are free and those that accounts lack."""

    def __init__(
        self,
        executions: Mapping[str, tuple[Fixed, Fixed]],
        booked: TicketQuantities,
        sizes: Mapping[str, Fixed],
    ) -> None:
        self._sizes = dict(sorted(sizes.items()))
        self._price = {name: price for name, (_, price) in executions.items()}
        self._free = {name: executions[name][0] for name in sorted(executions)}  # below 0 if it has shrunk
        self._quantity = sum(self._free.values())
        self._value = sum(starmap(mul, executions.values()))
        self.average = Fraction(self._value, self._quantity)
        self._booked = {account: booked.get(account, {}) for account in self._sizes}
        self.tickets: dict[str, dict[str, Fixed]] = {account: {} for account in self._sizes}
        self._lacks = dict(self._sizes)
        # An account's gap is its value above its quantity's cost at the average, times the block's quantity.
        self._gap = dict.fromkeys(self._sizes, 0)
        free, prices = self._free, self._price
        for account, tickets in self._booked.items():
            own, value = self.tickets[account], 0
            for name in sorted(tickets):
                if name in free and (lots := tickets[name]):
                    own[name] = lots
                    free[name] -= lots
                    value += lots * prices[name]
            quantity = sum(own.values())
            self._lacks[account] -= quantity
            self._gap[account] = value * self._quantity - quantity * self._value

    @cached_property
    def _gap_of(self) -> dict[str, int]:
        """Gives the gap of one unit of each execution. It is lazy, since most corrections move no lot."""
        return {name: price * self._quantity - self._value for name, price in self._price.items()}

    def lines(self) -> dict[str, dict[Fixed, Fixed]]:
        lines: dict[str, dict[Fixed, Fixed]] = {account: {} for account in self.tickets}
        for own, tickets in zip(lines.values(), self.tickets.values(), strict=True):
            for name, quantity in tickets.items():
                price = self._price[name]
                own[price] = own.get(price, 0) + quantity
        return lines

    def take_back(self) -> None:
        holders: dict[str, list[str]] = {name: [] for name, free in self._free.items() if free < 0}
        for account, tickets in self.tickets.items():
            for name in tickets.keys() & holders.keys():
                holders[name].append(account)
        for name, accounts in holders.items():
            accounts.sort(key=lambda account: -self.tickets[account][name])
            # Accounts that have too much must lose lots anyway.
            for from_anyone in (False, True):
                for account in accounts:
                    spare = self._quantity if from_anyone else -self._lacks[account]
                    if (lots := min(-self._free[name], self.tickets[account].get(name, 0), spare)) > 0:
                        self._give(account, name, -lots)

    def give_up(self) -> None:
        for account, tickets in self.tickets.items():
            if self._lacks[account] >= 0:
                continue
            queue = sorted(tickets, key=lambda name: (self._spare(account, name) == 0, -tickets[name]))
            for at, name in enumerate(queue):
                excess = -self._lacks[account]
                if tickets[name] < excess:
                    self._give(account, name, -tickets[name])
                    continue
                _, _, best = min(
                    (
                        self._undoes(account, other, excess),
                        abs(self._gap[account] - excess * self._gap_of[other]),
                        other,
                    )
                    for other in queue[at:]
                    if tickets[other] >= excess
                )
                self._give(account, best, -excess)
                break

    def hand_out(self) -> None:
        free = sorted((self._gap_of[name], name) for name, lots in self._free.items() if lots)
        for account in sorted(self._lacks, key=self._lacks.__getitem__):
            while lacks := self._lacks[account]:
                wanted = -self._gap[account] // lacks
                at = bisect_left(free, (wanted, ""))
                if at == len(free) or (at and wanted - free[at - 1][0] < free[at][0] - wanted):
                    at -= 1
                name = free[at][1]
                self._give(account, name, min(lacks, self._free[name]))
                if not self._free[name]:
                    del free[at]
        assert not free, "the accounts have no room for all that was filled"

    def too_far(self, limit: Fraction) -> bool:
        return any(abs(self._gap[account]) > cap for account, cap in self._caps(limit).items())

    def swap_until_within(self, limit: Fraction, lot: Fixed) -> int | None:
        """Swaps until every account is within the limit. Returns how many it took, or None if it fails."""
        caps, steps, swaps = self._caps(limit), _SWAP_STEPS, 0
        while far := [account for account, cap in caps.items() if abs(self._gap[account]) > cap]:
            far.sort(key=lambda account: caps[account] - abs(self._gap[account]))
            for account in far:
                steps -= 2 * _OFFERED * sum(map(len, self.tickets.values()))
                if steps < 0:
                    return None
                if best := max(self._swaps(account, caps, lot), default=None):
                    _, other, mine, theirs, lots = best
                    for giver, taker, name in ((account, other, mine), (other, account, theirs)):
                        self._give(giver, name, -lots)
                        self._give(taker, name, lots)
                    swaps += 1
                    break
            else:
                return None
        return swaps

    def take_prices_of(self, fresh: Split) -> None:
        """Each account keeps its tickets as far as its fresh lines go, and takes the rest at those prices."""
        wanted = {(row.id, price): lots for row in fresh.accounts for price, lots in row.lines}
        self.take_back()
        for account, tickets in self.tickets.items():
            for name, lots in sorted(tickets.items(), key=lambda ticket: ticket[1]):
                line = account, self._price[name]
                kept = min(lots, wanted.get(line, 0))
                wanted[line] = wanted.get(line, 0) - kept
                self._give(account, name, kept - lots)
        free: dict[Fixed, list[str]] = {}
        for name in (name for name, lots in self._free.items() if lots):
            free.setdefault(self._price[name], []).append(name)
        for (account, price), lots in wanted.items():
            while lots:
                name = free[price][-1]
                self._give(account, name, taken := min(lots, self._free[name]))
                lots -= taken
                if not self._free[name]:
                    free[price].pop()

    def _swaps(
        self, account: str, caps: Mapping[str, int], lot: Fixed
    ) -> Iterator[tuple[int, str, str, str, Fixed]]:
        """Yields each swap that helps the account and puts no other too far, with its gain for its cost."""
        sign, own = 1 if self._gap[account] > 0 else -1, self.tickets[account]
        need = abs(self._gap[account]) - caps[account]

        def worst(names: Iterator[str]) -> list[str]:
            whole = (name for name in names if own[name] >= lot)
            return nlargest(_OFFERED, whole, key=lambda name: (sign * self._gap_of[name], own[name]))

        offered = {*worst(iter(own)), *worst(name for name in own if self._spare(account, name))}
        for other, tickets in self.tickets.items():
            gap = sign * self._gap[other]
            room, other_need = min(caps[other] - gap, need + 2 * caps[account]), max(0, -gap - caps[other])
            if room <= 0 or other == account:
                continue
            for mine in offered:
                for theirs, quantity in tickets.items():
                    if (each := sign * (self._gap_of[mine] - self._gap_of[theirs]) * lot) <= 0:
                        continue
                    count = min(
                        own[mine] // lot, quantity // lot, room // each, -(-max(need, other_need) // each)
                    )
                    if count:
                        gain, lots = min(need, count * each) + min(other_need, count * each), count * lot
                        undone = self._undoes(account, mine, lots) + self._undoes(other, theirs, lots)
                        # A swap that undoes nothing counts as a quarter of a ticket.
                        yield gain // (4 * undone or 1), other, mine, theirs, lots

    def _caps(self, limit: Fraction) -> dict[str, int]:
        top, bottom = limit.numerator * self._quantity, limit.denominator
        return {account: size * top // bottom for account, size in self._sizes.items()}

    def _spare(self, account: str, name: str) -> Fixed:
        """Says how much of a ticket can go without undoing one more."""
        now, booked = self.tickets[account][name], self._booked[account].get(name, 0)
        return now if now < booked else now - booked

    def _undoes(self, account: str, name: str, lots: Fixed) -> bool:
        return lots > self._spare(account, name)

    def _give(self, account: str, name: str, lots: Fixed) -> None:
        tickets = self.tickets[account]
        tickets[name] = tickets.get(name, 0) + lots
        if not tickets[name]:
            del tickets[name]
        self._free[name] -= lots
        self._lacks[account] -= lots
        self._gap[account] += lots * self._gap_of[name]
