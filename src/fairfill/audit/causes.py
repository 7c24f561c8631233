"""Checks that something caused each CANCEL and each REPLACE, and that a CANCEL says nothing of its own."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice, product
from operator import attrgetter

from fairfill.audit.arithmetic import booked_quantities
from fairfill.audit.checks import settings_differences, usable_settings
from fairfill.audit.difference import Difference, value_text
from fairfill.audit.facts import Facts, facts_of
from fairfill.audit.money import BOOKED_TERMS, is_v1_booking
from fairfill.audit.past import MAX_TRIES, cannot_be_held, orders_of_its_time
from fairfill.audit.plan import plan_of, why_disputed
from fairfill.audit.trail import Trail
from fairfill.engine.task import ENGINE_VERSION, SECOND_ENGINE, Rebook, rules_matter
from fairfill.schemas.events import Booking, FillEvent, Input

# Every other field that has a default must keep it in a CANCEL, so a new field cannot pass unchecked.
_STATED_BY_A_CANCEL = ("part", "parts", "order_ids", "order_versions", "booked_at_us", *BOOKED_TERMS)
_BLANK = {name: blank for name, blank in Booking._field_defaults.items() if name not in _STATED_BY_A_CANCEL}

_terms = attrgetter(*BOOKED_TERMS)
_quantity = attrgetter("quantity")


def idle_replacement(booking: Booking, before: Booking) -> Iterator[Difference]:
    """Release 0.1.0 stored no tickets, so only one of its bookings may be replaced by the same."""
    if not is_v1_booking(before) and _substance(booking) == _substance(before):
        yield Difference("no_cause", f"the booking changes nothing of {before.booking_id}")


def _substance(booking: Booking) -> object:
    rows = [row._replace(executions=tuple(row.executions), changed=True) for row in booking.accounts]
    return rows, _terms(booking), booking.settings._replace(error_account=None)


def cancel_differences(cancel: Booking, before: Booking | None) -> Iterator[Difference]:
    """A CANCEL repeats the terms of the booking that it ends, and books nothing."""
    if cancel.accounts:
        yield Difference("total", "the CANCEL has accounts")
    for name, blank in _BLANK.items():
        if getattr(cancel, name) != blank:
            yield Difference("total", f"the CANCEL states {name}, which only a NEW or a REPLACE has")
    if before is None:
        return
    for name in BOOKED_TERMS:
        if (has := getattr(cancel, name)) != (due := getattr(before, name)):
            detail = (
                f"the CANCEL has {name} {value_text(has)}, and the booking that it ends {value_text(due)}"
            )
            yield Difference("terms", detail)


def cause_differences(
    cancel: Booking,
    before: Booking,
    after: Booking | None,
    facts: Facts,
    trail: Trail,
    came: Sequence[Input] | None,
) -> list[Difference] | None:
    """Seeks a state of the block that calls for the CANCEL. Returns None if there are too many to try.

    `after` is the block's next booking, and `came` has the inputs of the CANCEL's time if they are known.
    """
    states = iter([facts_of(came)]) if came is not None else _states(cancel, before, after, facts, trail)
    found = [Difference("no_cause", f"no input called for the CANCEL of {before.booking_id}")]
    settings = usable_settings(cancel.settings)[0]
    engines = [ENGINE_VERSION]
    if rules_matter(settings):
        engines.append(SECOND_ENGINE)
    for state in islice(states, MAX_TRIES):
        for rules in engines:
            plan = plan_of(cancel.key, state, settings, rules, before)
            is_held = _is_held(cancel, before, state) and not cannot_be_held(before, state, rules)
            if _is_bust(before, state) or (plan.waiting and not is_held):
                # The allocation of an open block may be made with less effort than a booking is.
                found = list(settings_differences(cancel, plan.settings._replace(effort=settings.effort)))
                if not found:
                    return []
    return found if next(states, None) is None else None


def _is_bust(booking: Booking, state: Facts) -> bool:
    return not any(map(state.successor, booked_quantities(booking)))


def _is_held(cancel: Booking, before: Booking, state: Facts) -> bool:
    """Withdrawn orders take their settings with them. A booking of release 0.1.0 may be past holding."""
    rebook = (cancel if state.orders else before).settings.rebook
    return rebook == Rebook.LEAST_CHANGE and not is_v1_booking(before)


def _states(
    cancel: Booking, before: Booking, after: Booking | None, facts: Facts, trail: Trail
) -> Iterator[Facts]:
    """Yields what the block may have been between two bookings, trying first the extremes of its fills."""
    booked = booked_quantities(before)
    standing = {facts.trades[name].exec_id: facts.fills[name] for name in booked if name in facts.trades}
    versions, bust = _possible_fills(standing, after, facts)
    bust &= standing.keys()
    extremes = [
        list(standing.values()),
        [min(versions[name], key=_quantity) for name in standing if name not in bust],
        [max(own, key=_quantity) for own in versions.values()],
        [max(own, key=_quantity) for name, own in versions.items() if name not in bust],
        [
            max(
                own,
                key=lambda fill: (
                    fill.currency not in (None, before.currency),
                    bool(fill.charges or fill.accrued),
                ),
            )
            for own in versions.values()
        ],
        [max(own, key=lambda fill: bool(why_disputed([fill], cancel.settings))) for own in versions.values()],
    ]
    choices: list[Sequence[FillEvent | None]] = [
        own if name in standing and name not in bust else [*own, None] for name, own in versions.items()
    ]

    def state(fills: Iterable[FillEvent | None], events: Sequence[Input]) -> Facts:
        executions = {fill.exec_id: fill for fill in fills if fill}
        return replace(facts, executions=executions, received=booked.total()).with_orders(events)

    for events in orders_of_its_time(cancel, facts, trail):
        yield from (state(fills, events) for fills in dict.fromkeys(map(tuple, extremes)))
    for events in orders_of_its_time(cancel, facts, trail):
        yield from (state(fills, events) for fills in product(*choices))


def _possible_fills(
    standing: dict[str, FillEvent], after: Booking | None, facts: Facts
) -> tuple[dict[str, list[FillEvent]], set[str]]:
    """Gives the versions that each trade may have had before `after`, and the trades that may be bust."""
    later = booked_quantities(after).keys() & facts.trades.keys() if after else set()
    still_booked = {facts.trades[name].exec_id for name in later}
    overtaken = {fill.ref_exec_id for fill in standing.values()}
    versions = defaultdict(list, {name: [fill] for name, fill in standing.items()})
    bust = set()
    for name, trade in facts.trades.items():
        fill = facts.fills[name]
        # The next booking would have had a trade that had come, unless it was bust.
        came_later = after and trade.exec_id not in still_booked and trade.exec_id in facts.successors
        if came_later or name in overtaken or fill.ref_exec_id in later:
            continue
        if fill.kind == "BUST" and trade.exec_id not in still_booked:
            bust.add(trade.exec_id)
        elif fill.kind != "BUST" and fill != standing.get(trade.exec_id):
            versions[trade.exec_id].append(fill)
    return versions, bust
