"""Solves or amends a block again with the engine, and compares the result with its booking."""

from collections import Counter
from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import TypeAlias

from fairfill.audit.arithmetic import average_of, lines_of, tickets_of
from fairfill.audit.difference import Difference, account_title
from fairfill.audit.periods import Pool, sizes_over
from fairfill.audit.plan import Plan
from fairfill.engine.amendment import amend
from fairfill.engine.decimals import ONE, Fixed, to_text
from fairfill.engine.solver import solve
from fairfill.engine.task import Method, Split
from fairfill.schemas.errors import quoted
from fairfill.schemas.events import Booking

Holdings: TypeAlias = dict[str, dict[Fixed, Fixed]]
"""Each account's id leads to its quantity at each price, in one pool."""


def size_differences(booking: Booking, plan: Plan) -> list[Difference]:
    """Compares the accounts' quantities alone, which needs no search for prices."""
    booked, due = Counter({row.id: row.quantity for row in booking.accounts}), sizes_over(plan.pools)
    return [
        Difference(
            "allocation",
            f"{account_title(name)} is booked {to_text(booked[name])}; "
            f"{plan.settings.quantity_rule} gives it {to_text(due[name])}",
            name,
        )
        for name in sorted(booked.keys() | due.keys())
        if booked[name] != due[name]
    ]


def against_fresh(booking: Booking, plan: Plan) -> tuple[list[Difference], list[Split]]:
    """Returns how the booking differs from a fresh split of every pool, and those splits."""
    splits = [solve(pool.task) for pool in plan.pools]
    booked = {account.id: lines_of(account) for account in booking.accounts}
    due: dict[str, Counter[Fixed]] = {}
    for split in splits:
        for name, lines in holdings_of(split).items():
            due.setdefault(name, Counter()).update(lines)
    found = []
    for name in sorted(booked.keys() | due.keys()):
        if (has := booked.get(name, {})) != (should := dict(due.get(name, {}))):
            detail = f"{account_title(name)} has {_unlike(has, should)}; {plan.settings.method} gives it "
            found.append(Difference("allocation", detail + _unlike(should, has), name))
    return found, splits


def against_amendment(booking: Booking, plan: Plan, before: Booking) -> tuple[list[Difference], list[Split]]:
    """Returns how the booking differs from the least change to the one before, and each pool's split.

    A correction keeps the tickets of its trade, and a bust takes them with it.
    """
    standing: dict[str, Counter[str]] = {}
    for name, tickets in tickets_of(before).items():
        successors = ((plan.facts.successor(exec_id), lots) for exec_id, lots in tickets.items())
        standing[name] = Counter({fill.exec_id: lots for fill, lots in successors if fill and lots > 0})
    due: dict[str, Counter[str]] = {}
    splits = []
    for pool in plan.pools:
        executions = {fill.exec_id: (fill.quantity, fill.price) for fill in pool.fills}
        # An execution may straddle two periods, and the earlier has then used part of its tickets.
        left = {}
        for name in standing.keys() & {account.id for account in pool.task.accounts}:
            used, own = due.get(name, Counter()), standing[name]
            left[name] = +Counter({each: own[each] - used[each] for each in own.keys() & executions.keys()})
        split, amended = amend(pool.task, executions, left)
        splits.append(split)
        for name, pieces in amended.items():
            due.setdefault(name, Counter()).update(pieces)

    booked = tickets_of(booking)
    found = list(_too_far(booking, plan.pools[0])) if len(plan.pools) == 1 else []
    for name in sorted(booked.keys() | due.keys()):
        has, should = booked.get(name, Counter()), due.get(name, Counter())
        if unlike := sorted(each for each in has.keys() | should.keys() if has[each] != should[each]):
            first = unlike[0]
            detail = (
                f"{account_title(name)} has {to_text(has[first])} of execution {quoted(first)}; "
                f"the least change to {before.booking_id} gives it {to_text(should[first])}"
            )
            found.append(Difference("amendment", detail, name, first))
    return found, splits


def _too_far(booking: Booking, pool: Pool) -> Iterator[Difference]:
    """No account may be further from the average than the worst of a fresh split, plus the tolerance."""
    settings, average = pool.task.settings, average_of(pool.task.levels)
    limit = abs(average) * Fraction(settings.rebook_tolerance_bps, 10_000 * ONE)
    distances = {row.id: abs(average_of(lines_of(row)) - average) for row in booking.accounts}
    if settings.method == Method.AVERAGE_PRICE or max(distances.values()) <= limit:
        return
    limit += max(abs(average_of(lines) - average) for lines in holdings_of(solve(pool.task)).values())
    for name, distance in distances.items():
        if distance > limit:
            detail = (
                f"{account_title(name)} is {to_text(round(distance))} from the average; "
                f"a fresh split and the tolerance allow {to_text(round(limit))}"
            )
            yield Difference("tolerance", detail, name)


def holdings_of(split: Split) -> Holdings:
    return {share.id: dict(share.lines) for share in split.accounts if share.lines}


def _unlike(lines: Mapping[Fixed, Fixed], other: Mapping[Fixed, Fixed]) -> str:
    prices = sorted(price for price in lines.keys() | other.keys() if lines.get(price) != other.get(price))
    listed = ", ".join(f"{to_text(lines.get(price, 0))} at {to_text(price)}" for price in prices[:3])
    return listed + (", ..." if len(prices) > 3 else "")
