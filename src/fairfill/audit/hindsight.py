"""Cuts a block's trail back to the moment of one of its bookings, so that the booking can be explained."""

from collections.abc import Collection, Iterator
from dataclasses import replace

from fairfill.audit.arithmetic import booked_quantities
from fairfill.audit.chain import bookings_in
from fairfill.audit.evidence import Evidence
from fairfill.audit.sources import inputs_until
from fairfill.audit.trail import InputId, Link, Trail, chain_order, input_id
from fairfill.audit.verdict import Verdict, verdict_on
from fairfill.schemas.events import Booking, FillEvent, Order
from fairfill.schemas.revisions import events_in


def trail_until(trail: Trail, link: Link, evidence: Evidence, error_account: str | None) -> Trail | None:
    """Gives the trail with only the inputs and the outputs up to that booking.

    A booking does not name all that had come, so the likely choices are audited in turn. It gives None if the
    booking is sound and yet none of them gives it, since a page would then blame it wrongly.
    """
    verdict = verdict_on(trail, evidence, error_account)
    tried = []
    for names in _likely_inputs(trail, link, verdict):
        tried.append(_cut(trail, link, names))
        if not verdict_on(tried[-1], evidence, error_account).differences:
            return tried[-1]
    return tried[0] if verdict.differences else None


def _likely_inputs(trail: Trail, link: Link, verdict: Verdict) -> Iterator[Collection[InputId]]:
    count = events_in(link.revision)
    chain = [booking for booking in bookings_in(trail) if booking.revision <= link.revision]
    if chain and (came := inputs_until(chain[-1], verdict.inputs, trail)) is not None:
        yield set(map(input_id, came))
    arrived = _by_arrival(trail, verdict)
    if link.action != "CANCEL" and chain:
        named = _named_by(chain, verdict)
        yield named.union(_idle(arrived, named, verdict)[: max(0, count - len(named))])
    yield set(arrived[:count])


def _by_arrival(trail: Trail, verdict: Verdict) -> list[InputId]:
    """Files that do not tell when an input was received are taken to be in order."""
    taken = [name for name in trail.inputs if name in verdict.inputs]
    return sorted(taken, key=lambda name: min(trail.receipts.get(verdict.inputs[name], [0])))


def _named_by(chain: list[Booking], verdict: Verdict) -> set[InputId]:
    """Gives the inputs that the last of these bookings shows to have come."""
    booking, fills = chain[-1], verdict.facts.fills
    named: set[InputId] = set()
    for exec_id in (name for each in chain for name in booked_quantities(each)):
        while exec_id in fills and exec_id not in named:
            named.add(exec_id)
            exec_id = fills[exec_id].ref_exec_id or ""
    # A trade that was booked once, and is not now, had been bust.
    trades = verdict.facts.trades
    gone = {trades[name] for name in named if isinstance(name, str) and name in trades}
    gone -= {trades[name] for name in booked_quantities(booking) if name in trades}
    named.update(name for name, trade in trades.items() if trade in gone)
    versions = dict(sorted(booking.order_versions)) or verdict.made_from.get(booking.booking_id, {})
    named.update(
        input_id(order)
        for order in verdict.facts.versions
        if order.version <= versions.get(order.order_id, 0)
    )
    named.update((name, 0) for each in chain for name in each.instruction_ids)
    return named


def _idle(arrived: list[InputId], named: set[InputId], verdict: Verdict) -> list[InputId]:
    """Lists the inputs that may have come and left no mark: instructions, and trades that were bust."""
    facts = verdict.facts

    def is_idle(name: InputId) -> bool:
        event = verdict.inputs[name]
        if not isinstance(event, FillEvent):
            return not isinstance(event, Order)
        trade = facts.trades.get(event.exec_id)
        return trade is not None and trade.exec_id not in named and facts.successor(trade.exec_id) is None

    return [name for name in arrived if name not in named and is_idle(name)]


def _cut(trail: Trail, link: Link, names: Collection[InputId]) -> Trail:
    later = [each for each in trail.links.values() if chain_order(each) > chain_order(link)]
    return replace(
        trail,
        inputs={name: event for name, event in trail.inputs.items() if name in names},
        rivals={event: None for event in trail.rivals if input_id(event) in names},
        links={name: each for name, each in trail.links.items() if chain_order(each) <= chain_order(link)},
        last_link=link,
        ended_by=min(later, key=chain_order, default=None),
        revisions={number: each for number, each in trail.revisions.items() if number <= link.revision},
        arrivals={name: at for name, at in trail.arrivals.items() if name in names},
        uncommitted=0,
    )
