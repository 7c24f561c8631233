"""Checks a booking against the block as it was when the booking was made.

A booking names its executions, but need not name the versions of its orders, and the records need not be in
order. So whatever it leaves open is tried in turn, the likeliest first. It is wrong only if all has been
tried and nothing gives it.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, groupby, islice, product
from typing import NamedTuple

from fairfill.audit.arithmetic import booked_quantities
from fairfill.audit.checks import CheckResult, check_booking, settings_differences, usable_settings
from fairfill.audit.difference import Difference
from fairfill.audit.facts import Facts, time_order
from fairfill.audit.money import BOOKED_TERMS, REPEATED_FIELDS, is_v1_booking
from fairfill.audit.periods import Pool, booked_tickets
from fairfill.audit.plan import Plan, plan_of, why_disputed, why_not_in_pieces
from fairfill.audit.sources import inputs_until, named_versions
from fairfill.audit.trail import Trail, input_id
from fairfill.engine.decimals import INPUT_BOUND
from fairfill.engine.task import OrderedAccount, QuantityRule, Rebook, Sharing
from fairfill.schemas.errors import quoted
from fairfill.schemas.events import BookedAccount, Booking, FillEvent, Input, Instruction
from fairfill.schemas.money import Terms
from fairfill.schemas.revisions import events_in

MAX_TRIES = 500


class BestMatch(NamedTuple):
    result: CheckResult
    plan: Plan  # the one that gives the booking, or comes nearest
    exhausted: bool  # There is nothing else that it could have been made from.


def match_past_inputs(
    booking: Booking, before: Booking | None, facts: Facts, trail: Trail, rules: str
) -> BestMatch:
    """Seeks the past inputs that give the booking. `facts` are the block's at the end of its records."""
    best: BestMatch | None = None
    tries = _tries(booking, before, facts, trail, rules)
    for plan, faults in islice(tries, MAX_TRIES):
        result = CheckResult(faults) if faults else check_booking(booking, plan, before)
        if not result.differences:
            return BestMatch(result, plan, True)
        if best is None or _nearness(result) > _nearness(best.result):
            best = BestMatch(result, plan, True)
    assert best is not None
    return best._replace(exhausted=next(tries, None) is None)


def may_be_held(booking: Booking, facts: Facts) -> bool:
    """Says whether `least-change` may have been in force since the booking was made.

    An order that asked for `fresh` hides the service's default, which applies again once it stops asking.
    """
    return (
        booking.settings.rebook == Rebook.LEAST_CHANGE
        or any(order.rebook == Rebook.LEAST_CHANGE for order in facts.versions)
        or len({order.rebook for order in facts.versions}) > 1
    )


def missed_amendments(booking: Booking, facts: Facts) -> Iterator[Difference]:
    """A correction or a bust amends a held booking at once, unless one is in another currency."""
    now = {name: facts.successor(name) for name in booked_quantities(booking)}
    if all(fill.currency in (None, booking.currency) for fill in now.values() if fill):
        for name, fill in now.items():
            if name in facts.trades and (fill is None or fill.exec_id != name):
                detail = f"execution {quoted(name)} is {'corrected' if fill else 'bust'}, and still booked"
                yield Difference("unknown_execution", detail, None, name)


def cannot_be_held(booking: Booking, state: Facts, rules: str) -> bool:
    """Says whether corrections and busts leave of a booking what cannot be booked on its settings."""
    left = {fill.exec_id: fill for name in booked_quantities(booking) if (fill := state.successor(name))}
    part = _booked_part(booking, replace(state, executions=left))
    if part is None:
        return False
    if why_disputed(left.values(), booking.settings):
        return True
    return any(map(why_not_in_pieces, _held_plans(booking, booking, part, rules)))


def _nearness(result: CheckResult) -> tuple[int, int]:
    return result.stage, -len(result.differences)


def _tries(
    booking: Booking, before: Booking | None, facts: Facts, trail: Trail, rules: str
) -> Iterator[tuple[Plan, list[Difference]]]:
    """Yields each plan that the booking may follow, with any differences that show without solving it."""
    settings = usable_settings(booking.settings)[0]
    executions = _executions(booking, before, facts)
    # Busts count towards the quantity that the orders state, and which had come is not known.
    then = replace(facts, executions=executions, received=INPUT_BOUND)
    part = _booked_part(before, then) if before and may_be_held(before, facts) else None
    draws = _first_trades(then) if settings.quantity_rule == QuantityRule.LOTTERY else [""]
    held = _HeldPlans()
    for events in orders_of_its_time(booking, facts, trail):
        for draw in draws:
            plan = plan_of(
                booking.key, replace(then.with_orders(events), first_trade=draw), settings, rules, before
            )
            faults = list(settings_differences(booking, plan.settings))
            faults += _instruction_faults(booking, plan)
            if plan.waiting:
                faults.append(Difference("not_final", f"the block was booked, but not final: {plan.waiting}"))
            yield plan, faults
            if before and part:
                plans = _held_plans(
                    booking, before, replace(part.with_orders(events), first_trade=draw), rules
                )
                plans = (each for each in plans if not why_not_in_pieces(each))
                for each in held.untried(plans, plan.terms._replace(currency=booking.currency)):
                    yield each, _held_faults(booking, before, part)
    if before and part and named_versions(booking, facts):
        for events in _possible_orders(booking, facts, trail):
            terms = plan_of(booking.key, then.with_orders(events), settings, rules, before).terms
            for each in held.untried([], terms._replace(currency=booking.currency)):
                yield each, _held_faults(booking, before, part)


def _instruction_faults(booking: Booking, plan: Plan) -> list[Difference]:
    """Whether a close made a difference depends on which busts had come, so it may be named in any case."""
    needed = {each.instruction_id for each in plan.instructions}
    close = plan.facts.last_instruction("close")
    if set(booking.instruction_ids) in (needed, needed | {close.instruction_id if close else ""}):
        return []
    return [Difference("source", "the booking names other instructions than those that it follows")]


class _HeldPlans:
    """Pairs every plan for a held booking with every set of terms, and each pair only once.

    A held booking keeps the terms that were booked, which may be from other versions than its accounts are.
    """

    def __init__(self) -> None:
        self._plans: list[Plan] = []
        self._terms: dict[Terms, None] = {}

    def untried(self, plans: Iterable[Plan], terms: Terms) -> Iterator[Plan]:
        new = [plan for plan in plans if not any(_alike(plan, other) for other in self._plans)]
        if terms not in self._terms:
            self._terms[terms] = None
            for plan in self._plans:
                yield plan._replace(terms=terms)
        self._plans += new
        for plan, each in product(new, self._terms):
            yield plan._replace(terms=each)


def _executions(booking: Booking, before: Booking | None, facts: Facts) -> dict[str, FillEvent]:
    """Finds the executions of the time: those booked, and those of the booking before that are not bust."""
    earlier = [facts.successor(name) for name in booked_quantities(before)] if before else []
    named = (facts.fills[name] for name in booked_quantities(booking) if name in facts.trades)
    by_trade = {
        facts.trades[fill.exec_id].exec_id: fill
        for fill in chain(earlier, named)
        if fill and fill.kind != "BUST"
    }
    return {fill.exec_id: fill for fill in by_trade.values()}


def _first_trades(then: Facts) -> list[str]:
    """Lists what may have seeded the lottery: the earliest booked trade, or one before it."""
    booked = [then.trades[name] for name in then.executions]
    if not booked:
        return [""]
    first = min(booked, key=time_order)
    earlier = {trade for trade in then.trades.values() if time_order(trade) < time_order(first)}
    return [first.exec_id, *(trade.exec_id for trade in sorted(earlier, key=time_order))]


def _booked_part(before: Booking, then: Facts) -> Facts | None:
    """Returns what corrections and busts leave of the booking before, or None if more has changed."""
    booked = booked_quantities(before)
    left: dict[str, FillEvent] = {}
    for name, lots in booked.items():
        if lots > 0 and (fill := then.successor(name)):
            left[fill.exec_id] = fill._replace(
                quantity=min(lots, fill.quantity), time_us=then.trades[name].time_us
            )
    if not left or left.keys() == booked.keys() or left.keys() != then.executions.keys():
        return None
    return replace(
        then,
        executions=left,
        trades={name: left.get(_standing_id(then, name), trade) for name, trade in then.trades.items()},
    )


def _standing_id(facts: Facts, exec_id: str) -> str:
    fill = facts.successor(exec_id)
    return fill.exec_id if fill else ""


def _held_plans(booking: Booking, before: Booking, part: Facts, rules: str) -> Iterator[Plan]:
    """The part goes to the orders, or, if they have changed, to the accounts by what they were booked."""
    settings = usable_settings(booking.settings)[0]
    plan = plan_of(booking.key, part, settings, rules, before)._replace(amends=True, waiting=None)
    room = sum(account.ordered for account in plan.task.accounts if account.id not in plan.task.overrides)
    if plan.settings == settings and room + sum(plan.task.overrides.values()) >= part.executed:
        yield plan
    holders = {row.id: _as_ordered(row) for row in before.accounts if row.quantity > 0}
    if sum(account.ordered for account in holders.values()) >= part.executed:
        task = plan.task._replace(
            accounts=list(holders.values()), settings=settings, overrides={}, quantity=None
        )
        task = task._replace(booked=booked_tickets(before, part, task).totals())
        yield plan._replace(
            task=task,
            pools=[Pool(task, list(part.executions.values()))],
            periods=(),
            excess=0,
            has_ends=False,
        )


def _as_ordered(row: BookedAccount) -> OrderedAccount:
    """Treats a booked account as if it had ordered exactly what it was booked."""
    return OrderedAccount(row.id, row.quantity, **{name: getattr(row, name) for name in REPEATED_FIELDS})


def _alike(one: Plan, other: Plan) -> bool:
    return (one.task, one.pools) == (other.task, other.pools)


def _held_faults(booking: Booking, before: Booking, part: Facts) -> list[Difference]:
    """A held booking keeps the settings and the terms of the booking that it amends.

    If that one had no currency, it takes the one that a correction states.
    """
    if reason := why_disputed((part.fills[name] for name in part.executions), booking.settings):
        return [Difference("not_final", reason)]
    if is_v1_booking(before):
        return []
    stated = {fill.currency for fill in part.executions.values() if fill.currency}
    if before.currency is None and len(stated) == 1:
        before = before._replace(currency=stated.pop())
    faults = list(settings_differences(booking, before.settings))
    for name in BOOKED_TERMS:
        if getattr(booking, name) != getattr(before, name):
            faults.append(Difference("terms", f"its {name} changed while the block was not final"))
    return faults


def orders_of_its_time(booking: Booking, facts: Facts, trail: Trail) -> Iterator[Sequence[Input]]:
    """Yields the versions that the booking names with each choice of instructions, or else seeks both."""
    named = named_versions(booking, facts)
    if named is None:
        yield from _possible_orders(booking, facts, trail)
        return
    every: list[Input] = [*facts.versions, *facts.instructions, *facts.fills.values()]
    came = inputs_until(booking, {input_id(event): event for event in every}, trail)
    if came is not None:
        yield [*named, *(event for event in came if isinstance(event, Instruction))]
        return
    yield [*named, *(each for each in facts.instructions if each.instruction_id in booking.instruction_ids)]
    if facts.instructions:
        for instructions in _combinations(booking, replace(facts, versions=())):
            yield [*named, *instructions]


def _possible_orders(booking: Booking, facts: Facts, trail: Trail) -> Iterator[Sequence[Input]]:
    """Yields each set of orders and instructions that may have come before the booking was made."""
    every: list[Input] = [*facts.versions, *facts.instructions]
    taken = {input_id(event): event for event in every}
    names = [name for name in trail.inputs if name in taken]
    came = {name: at for name, at in trail.arrivals.items() if at <= trail.links[booking.booking_id].arrival}
    if came and len(came) == max(came.values()) == booking.revision:
        # The allocations name what triggered every revision. A held booking's terms are from an earlier one.
        names = sorted(taken.keys() & came.keys(), key=came.__getitem__)
        yield from ([taken[name] for name in names[:size]] for size in range(len(names), -1, -1))
        return
    count = len(taken.keys() & came.keys()) or events_in(booking.revision) - len(booked_quantities(booking))
    sizes = [len(names), *sorted(range(1, len(names)), key=lambda size: (abs(size - count), -size))]
    firsts = ([taken[name] for name in names[:size]] for size in sizes)
    # An input that came twice may have been refused the first time.
    if trail.is_in_order and not any(trail.repeats[event] for event in every):
        yield from firsts
        return

    seen = set()
    for events in chain(firsts, _combinations(booking, facts)):
        if (ids := frozenset(map(input_id, events))) not in seen:
            seen.add(ids)
            yield events


def _combinations(booking: Booking, facts: Facts) -> Iterator[list[Input]]:
    """Yields every choice of orders and instructions that could make a difference, whatever their order.

    Of the closes, of the overrides and of an order's versions only the last counts, so at most one of each is
    chosen. Under as-traded every version counts.
    """
    rivals: list[Sequence[Input]]
    if booking.settings.sharing == Sharing.AS_TRADED:
        rivals = [[order] for order in facts.versions]
    else:
        rivals = [list(own) for _, own in groupby(facts.versions, lambda order: order.order_id)]
    for action in ("close", "override"):
        rivals.append([each for each in facts.instructions if each.action == action])
    for choice in product(*([*reversed(own), None] for own in rivals)):
        yield [event for event in choice if event]
