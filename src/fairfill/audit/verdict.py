"""Weighs the checks of one block against what its records can prove."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple, TypeAlias, get_args

from fairfill.audit.archive import Archive
from fairfill.audit.arithmetic import arithmetic_differences
from fairfill.audit.chain import chain_differences, last_booking
from fairfill.audit.difference import Difference
from fairfill.audit.facts import Facts, facts_of
from fairfill.audit.recompute import recomputed_differences, settings_in_force
from fairfill.audit.trail import InputId, Trail, input_id
from fairfill.engine.decimals import to_text
from fairfill.engine.task import ENGINE_VERSION
from fairfill.schemas.errors import quoted
from fairfill.schemas.events import Booking, Input

Status: TypeAlias = Literal["verified", "differs", "not_recomputed", "incomplete", "pending", "open", "empty"]
STATUSES: tuple[Status, ...] = get_args(Status)

# What a deleted order or fill makes of a sound block. Whatever else it causes comes with one of these.
_SIGNS_OF_LOSS = {"not_final", "unbooked", "unknown_execution", "unknown_account", "over_order"}


class Verdict(NamedTuple):
    status: Status
    detail: str
    differences: Sequence[Difference]
    booking: Booking | None  # the one that stands
    facts: Facts
    inputs: dict[InputId, Input]  # those that the facts are of


def verdict_on(trail: Trail, archive: Archive, error_account: str | None) -> Verdict:
    """`error_account` is the service's, for a block whose own records name none."""
    last = last_booking(trail)
    booking = last if last and last.action != "CANCEL" else None
    revision = trail.last_revision
    named = (booking and booking.settings.error_account) or (revision and revision.settings.error_account)
    error_account = named or error_account

    tried = []
    for inputs in _readings(trail, archive.refusals):
        facts = facts_of(inputs.values())
        if trail.uncommitted:
            judged: _Judged = (
                "pending",
                f"inputs not yet committed by the service: {trail.uncommitted:,}",
                [],
            )
        elif trail.last_link and not last:
            judged = "differs", "", []  # the chain names the parts that it lacks
        else:
            judged = _judge(booking, facts, error_account)
        tried.append(Verdict(*judged, booking, facts, inputs))
        if not tried[-1].differences:
            break
    verdict = tried[0] if tried[-1].differences else tried[-1]
    verdict = _allowing_for_losses(verdict, trail)

    broken = list(chain_differences(trail, once_only=archive.from_topics))
    if trail.may_lack_bookings:
        first = min((link.revision for link in trail.links.values()), default=0)
        # The cut may fall within the first booking that is left.
        whole = all(
            len(link.digests) == link.parts or link.revision == first for link in trail.links.values()
        )
        lost = ("missing_booking", "missing_parts" if whole else "")
        broken = [difference for difference in broken if difference.kind not in lost]
        if verdict.status == "differs" and not verdict.differences:
            verdict = verdict._replace(status="incomplete", detail="part of its booking has been deleted")
    if broken:
        return verdict._replace(status="differs", differences=[*broken, *verdict.differences])
    return verdict


_Judged: TypeAlias = tuple[Status, str, list[Difference]]


def _judge(booking: Booking | None, facts: Facts, error_account: str | None) -> _Judged:
    why_not = facts.why_not_final(error_account)
    if booking is None:
        if not facts.executed:
            waiting = f"corrections or busts that wait for their trade: {facts.orphans:,}"
            return ("open", waiting, []) if facts.orphans else ("empty", "no execution stands", [])
        if why_not:
            return "open", why_not, []
        detail = f"the block is final with {to_text(facts.executed)} filled, and no booking stands"
        return "differs", "", [Difference("unbooked", detail)]

    found = [Difference("not_final", f"the block is booked, but not final: {why_not}")] if why_not else []
    if not (facts.orders or facts.executions):
        return "differs", "", found
    settings = settings_in_force(booking.settings, facts)._replace(error_account=error_account)
    found += arithmetic_differences(booking, facts, settings)
    if booking.engine_version != ENGINE_VERSION:
        engines = f"engine {quoted(booking.engine_version)} made it, and this is {quoted(ENGINE_VERSION)}"
        return "differs" if found else "not_recomputed", f"it could not be recomputed: {engines}", found
    if not why_not:
        found += recomputed_differences(booking, facts, settings)
    return "differs" if found else "verified", "", found


def _readings(trail: Trail, refusals: Counter[Input]) -> Iterator[dict[InputId, Input]]:
    """The inputs that the service may have taken, the likeliest first. Nearly always there is one set."""
    events = [*trail.inputs.values(), *trail.rivals]
    taken = [event for event in events if refusals[event] <= trail.repeats[event]] if refusals else events
    first = {input_id(event): event for event in reversed(taken)}
    yield first
    # Records do not always tell which of two contents came first.
    if len(first) < len(taken):
        yield {input_id(event): event for event in taken}
    # An input that is read again, once its block is forgotten, gets a dead letter though it was booked.
    if len(first) < len(trail.inputs):
        yield trail.inputs | first


def _allowing_for_losses(verdict: Verdict, trail: Trail) -> Verdict:
    kinds = {difference.kind for difference in verdict.differences}
    if trail.may_lack_inputs and kinds & _SIGNS_OF_LOSS and trail.last_link:
        lost = "orders or fills"
    elif trail.may_lack_bookings and kinds == {"unbooked"} and not trail.last_link:
        lost = "bookings"
    else:
        return verdict
    sign = next(found for found in verdict.differences if found.kind in _SIGNS_OF_LOSS)
    detail = f"its {lost} may have been deleted from the topics ({sign.detail})"
    return verdict._replace(status="incomplete", detail=detail, differences=[])
