"""Weighs the checks of one block against what its records can prove."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import pairwise, zip_longest
from typing import Any, Literal, NamedTuple, TypeAlias, get_args

from fairfill.audit.arithmetic import arithmetic_differences
from fairfill.audit.causes import cancel_differences, cause_differences, idle_replacement
from fairfill.audit.chain import bookings_in, chain_differences, joined_booking
from fairfill.audit.checks import (
    KNOWN_ENGINES,
    CheckResult,
    check_booking,
    label_differences,
    settings_differences,
    source_differences,
    usable_settings,
)
from fairfill.audit.difference import Difference, Remark, account_title
from fairfill.audit.evidence import Evidence
from fairfill.audit.facts import Facts, facts_of
from fairfill.audit.money import changed_differences, is_v1_booking
from fairfill.audit.past import match_past_inputs, may_be_held, missed_amendments
from fairfill.audit.plan import Plan, plan_of
from fairfill.audit.recompute import Holdings
from fairfill.audit.sources import (
    counted_twice,
    history_differences,
    inputs_until,
    revision_differences,
    skipped_versions,
)
from fairfill.audit.trail import InputId, Trail, input_id
from fairfill.engine.decimals import to_text
from fairfill.engine.key import BlockKey
from fairfill.engine.task import (
    EARLIER_ENGINES,
    ENGINE_VERSION,
    SECOND_ENGINE,
    Settings,
    Sharing,
    keeps_quantities,
    rules_matter,
)
from fairfill.schemas.errors import quoted
from fairfill.schemas.events import Booking, Input
from fairfill.schemas.revisions import events_in

Status: TypeAlias = Literal[
    "verified", "differs", "not_recomputed", "incomplete", "pending", "held", "open", "empty"
]
STATUSES: tuple[Status, ...] = get_args(Status)

# A deleted order or fill gives a sound block one of these differences, whatever others it causes.
_SIGNS_OF_LOSS = {"not_final", "unbooked", "unknown_execution", "unknown_account", "over_order", "source"}
# These differences stand whichever orders the booking was made from.
_UNDER_ANY_ORDERS = {"account_quantity", "execution_price", "unknown_execution"}


class Verdict(NamedTuple):
    status: Status
    detail: str
    differences: Sequence[Difference]
    booking: Booking | None  # the one that stands
    facts: Facts
    inputs: dict[InputId, Input]  # those that the facts are of
    plan: Plan  # of those facts
    splits: Sequence[Holdings] = ()  # the standing booking, pool by pool, if it is as recomputed
    # For each booking whose past inputs were sought and found, this has the version of each order.
    made_from: Mapping[str, Mapping[str, int]] = {}
    remarks: Sequence[Remark] = ()
    held_plan: Plan | None = None  # the one that a held booking was made from, or that comes nearest


def verdict_on(
    trail: Trail,
    evidence: Evidence,
    error_account: str | None,
    service_defaults: Mapping[str, Any] = {},
) -> Verdict:
    """Audits one block. The service's error account and defaults apply where its records name none."""
    last = joined_booking(trail.last_link)
    booking = last if last and last.action != "CANCEL" else None
    revision = trail.last_revision
    named = (booking and booking.settings.error_account) or (revision and revision.settings.error_account)
    source = last or revision
    defaults = usable_settings(source.settings)[0] if source else Settings(**service_defaults)
    defaults = defaults._replace(error_account=named or error_account)
    knows_sharing = source is not None or "sharing" in service_defaults

    # Where an id has two contents, only a dead letter tells which the service took.
    is_certain = all(
        evidence.refusals[event] or evidence.refusals[trail.inputs[input_id(event)]] for event in trail.rivals
    )
    tried = []
    for inputs in _readings(trail, evidence.refusals):
        facts = facts_of(inputs.values())
        plan = _plan(trail.key, facts, defaults, knows_sharing=knows_sharing)
        verdict = Verdict(
            status="differs",
            detail="",
            differences=[],
            booking=booking,
            facts=facts,
            inputs=inputs,
            plan=plan,
        )
        if trail.uncommitted:
            detail = f"inputs not yet committed by the service: {trail.uncommitted:,}"
            verdict = verdict._replace(status="pending", detail=detail)
        elif last or not trail.last_link:  # Otherwise the last booking lacks parts, which the chain reports.
            verdict = _BlockAudit(verdict, trail, defaults, is_certain).run()
        tried.append(verdict)
        if not verdict.differences and verdict.status != "not_recomputed":
            break
    best = min(tried, key=lambda each: (bool(each.differences), each.status == "not_recomputed"))
    return _with_chain_checked(_allowing_for_losses(best, trail), trail, once_only=evidence.from_topics)


def _plan(key: BlockKey, facts: Facts, defaults: Settings, *, knows_sharing: bool) -> Plan:
    """Where nothing says how the service shares, a block that would wait under as-traded may do so."""
    plan = plan_of(key, facts, defaults)
    if plan.waiting or knows_sharing:
        return plan
    as_traded = plan_of(key, facts, defaults._replace(sharing=Sharing.AS_TRADED.value))
    if as_traded.waiting:
        return as_traded._replace(waiting=f"under as-traded, {as_traded.waiting}")
    return plan


def _with_chain_checked(verdict: Verdict, trail: Trail, *, once_only: bool) -> Verdict:
    """Adds the breaks in the chain of bookings, except those that a deletion from the topic explains."""
    broken = list(chain_differences(trail, once_only=once_only))
    if trail.may_lack_bookings:
        explained = {"missing_booking"}
        # The deletion may have ended within the first booking that is left, but within no later one.
        first = min((link.revision for link in trail.links.values()), default=0)
        if all(len(link.content) == link.parts for link in trail.links.values() if link.revision != first):
            explained.add("missing_parts")
        broken = [difference for difference in broken if difference.kind not in explained]
        if verdict.status == "differs" and not verdict.differences:
            verdict = verdict._replace(status="incomplete", detail="part of its booking has been deleted")
    if broken:
        return verdict._replace(status="differs", differences=[*broken, *verdict.differences])
    return verdict


class _BlockAudit:
    """Checks a block's bookings against one reading of its inputs."""

    def __init__(self, verdict: Verdict, trail: Trail, defaults: Settings, is_certain: bool) -> None:
        self._defaults = defaults
        self._verdict, self._trail, self._facts, self._plan = verdict, trail, verdict.facts, verdict.plan
        self._chain = bookings_in(trail)
        self._previous = {later.booking_id: earlier for earlier, later in pairwise(self._chain)}
        self._doubts: list[str] = []
        self._input_count = len(verdict.inputs) + counted_twice(trail)
        shortfall = events_in(trail.last_link.revision if trail.last_link else 0) - self._input_count
        lacks_versions = 0 < shortfall <= skipped_versions(self._facts)
        if lacks_versions and not trail.may_lack_inputs:
            self._doubts.append("its revisions count order versions that are not in the records")
        self._may_lack_inputs = lacks_versions or trail.may_lack_inputs
        self._has_every_input = is_certain and not self._may_lack_inputs
        self._remarks: list[Remark] = []
        self._made_from: dict[str, dict[str, int]] = {}

    def run(self) -> Verdict:
        booking = self._verdict.booking
        verdict = self._by_its_rules(booking, self._standing) if booking else self._unbooked()
        found = list(verdict.differences)
        input_count = None if self._may_lack_inputs else self._input_count
        found += revision_differences(self._chain, self._facts, input_count)
        for each, after in zip_longest(self._chain, self._chain[1:]):
            if each.action == "CANCEL":
                found += self._in_the_past(each, self._cancel(each, after))
            elif not booking or each.booking_id != booking.booking_id:
                past = self._by_its_rules(each, self._past).differences
                found += self._in_the_past(each, [*past, *self._own_differences(each)])
        status = verdict.status
        if found:
            status = "differs"
        elif self._doubts and status in ("verified", "empty"):
            status = "not_recomputed"
        detail = "; ".join(filter(None, (verdict.detail, *self._doubts[:1])))
        return verdict._replace(
            status=status,
            detail=detail,
            differences=found,
            made_from=self._made_from,
            remarks=[*self._remarks, *_surpluses(verdict.plan)],
        )

    def _by_its_rules(self, booking: Booking, check: Callable[[Booking, str], Verdict]) -> Verdict:
        """Checks a booking by today's rules, and failing that by those of the earlier engine that it names.

        Anyone can write an earlier engine's name on a booking, so one that needs its rules gets a remark.
        """
        doubts = list(self._doubts)
        today = check(booking, ENGINE_VERSION)
        is_sound = not today.differences and self._doubts == doubts
        may_differ = rules_matter(booking.settings) or rules_matter(self._plan.settings)
        if is_sound or not may_differ or not self._may_keep_earlier_rules(booking):
            return today
        todays_doubts, self._doubts = self._doubts, doubts
        earlier = check(booking, SECOND_ENGINE)
        kinds = {difference.kind for difference in today.differences}
        if earlier.differences and kinds <= {"engine"}:
            self._doubts = todays_doubts
            return today
        if not earlier.differences and kinds != {"engine"} and (kinds or self._doubts != todays_doubts):
            self._remark_on_rules(f"{booking.booking_id} is right")
        return earlier

    def _may_keep_earlier_rules(self, booking: Booking) -> bool:
        """A booked block keeps its rules, though a REPLACE may name a later engine for its money."""
        first = booking
        while first.engine_version not in EARLIER_ENGINES:
            before = self._before(first)
            if before is None or before.revision >= first.revision:
                return self._lacks_before(first)
            first = before
        return True

    def _remark_on_rules(self, claim: str) -> None:
        detail = f"{claim} only by the rules of release 0.2.0; confirm that the block dates from that release"
        self._remarks.append(Remark(self._trail.key, "earlier_rules", detail))

    def _plan_after(self, before: Booking | None, rules: str) -> Plan:
        """Gives what the block's facts call for, where that booking stands."""
        if rules == ENGINE_VERSION and not (before and keeps_quantities(self._plan.settings)):
            return self._plan
        return plan_of(self._trail.key, self._facts, self._defaults, rules, before)

    def _unbooked(self) -> Verdict:
        """A block with no standing booking is sound only if it is empty or still waits."""
        verdict, facts = self._verdict, self._facts
        if not facts.executed and facts.orphans:
            detail = f"corrections or busts that wait for their trade: {facts.orphans:,}"
            return verdict._replace(status="open", detail=detail)
        if not facts.executed:
            return verdict._replace(status="empty", detail="no execution stands")
        if self._plan.waiting:
            return verdict._replace(status="open", detail=self._plan.waiting)
        if self._plan.periods and (earlier := self._plan_after(None, SECOND_ENGINE)).waiting:
            self._remark_on_rules("the block is open")
            return verdict._replace(status="open", detail=earlier.waiting, plan=earlier)
        detail = f"the block is final with {to_text(facts.executed)} filled, and no booking stands"
        return verdict._replace(differences=[Difference("unbooked", detail)])

    def _standing(self, booking: Booking, rules: str) -> Verdict:
        """A booking may stand only if its block is final, or if it is held."""
        # The service weighed any later input with this booking standing, and not the one before it.
        plan = self._plan_after(self._amended(booking) if self._is_latest(booking) else booking, rules)
        verdict = self._verdict._replace(status="verified", plan=plan)
        found = self._own_differences(booking)
        if not plan.waiting:
            result = self._final(booking, plan)
        elif may_be_held(booking, self._facts) and self._facts.versions:
            result, made = self._as_made(booking, rules)
            verdict = verdict._replace(status="held", detail=plan.waiting, held_plan=made)
            found += missed_amendments(booking, self._facts)
        else:
            detail = f"the block is booked, but not final: {plan.waiting}"
            faults = [Difference("currency" if len(plan.currencies) > 1 else "not_final", detail)]
            if not (self._facts.orders or self._facts.executions):
                return verdict._replace(differences=faults)
            result = CheckResult([*faults, *arithmetic_differences(booking, plan)])
        return verdict._replace(differences=[*result.differences, *found], splits=result.splits)

    def _final(self, booking: Booking, plan: Plan) -> CheckResult:
        """Checks the standing booking of a final block against what the inputs call for now."""
        rules, is_latest, before = plan.task.rules, self._is_latest(booking), self._amended(booking)
        amending = self._plan_after(before, rules) if plan.task.booked and not is_latest else plan
        result = None
        if not amending.waiting:
            result = check_booking(booking, amending, before if plan.amends else self._before(booking))
        if result is None or (result.differences and not is_latest and before is not booking):
            # Later inputs may have called for no change to it, though they would give another booking afresh.
            still = check_booking(booking, plan, booking)
            if not still.differences:
                still = still._replace(differences=self._past(booking, rules).differences)
            if result is None or not still.differences:
                result = still
        found = list(result.differences)
        # Release 0.1.0 left a booking alone when a change of settings moved nothing.
        if (found or not is_v1_booking(booking)) and booking.engine_version in KNOWN_ENGINES:
            found += settings_differences(booking, plan.settings)
        if is_latest and not found:
            found += source_differences(booking, plan)
        return result._replace(differences=found)

    def _cancel(self, cancel: Booking, after: Booking | None) -> list[Difference]:
        before = joined_booking(self._trail.links.get(cancel.replaces or ""))
        found = [*self._own_differences(cancel), *cancel_differences(cancel, before)]
        if before is None:
            return found
        causes = cause_differences(cancel, before, after, self._facts, self._trail, self._came(cancel))
        if causes is None:
            self._doubts.append(f"the records do not tell what caused {cancel.booking_id}")
        return [*found, *(causes or ())]

    def _came(self, booking: Booking) -> list[Input] | None:
        return None if self._may_lack_inputs else inputs_until(booking, self._verdict.inputs, self._trail)

    def _in_the_past(self, booking: Booking, found: Sequence[Difference]) -> list[Difference]:
        """Names the booking in the differences of one that does not stand, unless lost inputs may be why."""
        if found and not self._has_every_input:
            self._doubts.append(
                f"{booking.booking_id} may have been made from inputs that are not in the records"
            )
            return []
        name = booking.booking_id
        return [each._replace(detail=f"in {name}, {each.detail}", booking_id=name) for each in found]

    def _past(self, booking: Booking, rules: str) -> Verdict:
        result, _ = self._as_made(booking, rules)
        return self._verdict._replace(differences=result.differences)

    def _as_made(self, booking: Booking, rules: str) -> tuple[CheckResult, Plan]:
        """Checks a booking against the inputs of its own time."""
        before = self._amended(booking)
        result, plan, exhausted = match_past_inputs(booking, before, self._facts, self._trail, rules)
        if not result.differences:
            self._made_from[booking.booking_id] = {
                order.order_id: order.version for order in plan.facts.versions
            }
        elif not exhausted or (self._lacks_before(booking) and plan.amends):
            self._doubts.append(f"the records do not tell what {booking.booking_id} was made from")
            result = CheckResult([each for each in result.differences if each.kind in _UNDER_ANY_ORDERS])
        return result, plan

    def _own_differences(self, booking: Booking) -> list[Difference]:
        """Finds the differences that do not depend on which inputs had come, and notes any doubt."""
        name, found = booking.booking_id, list(label_differences(booking, self._facts))
        found += history_differences(booking, self._previous.get(name), self._facts, self._came(booking))
        if before := self._before(booking):
            found += idle_replacement(booking, before)
        if booking.engine_version not in KNOWN_ENGINES:
            engines = f"engine {quoted(booking.engine_version)} made it, and this is {quoted(ENGINE_VERSION)}"
            self._doubts.append(f"{name} could not be recomputed: {engines}")
        if not self._lacks_before(booking):
            found += changed_differences(booking, self._before(booking))
        elif may_be_held(booking, self._facts):
            self._doubts.append(f"the booking that {name} amends is not in the records")
        return found

    def _before(self, booking: Booking) -> Booking | None:
        return (
            joined_booking(self._trail.links.get(booking.replaces or ""))
            if booking.action == "REPLACE"
            else None
        )

    def _amended(self, booking: Booking) -> Booking | None:
        """Where the booking before is lost, one that amends itself must come out unchanged."""
        return booking if self._lacks_before(booking) else self._before(booking)

    def _is_latest(self, booking: Booking) -> bool:
        return events_in(booking.revision) >= len(self._verdict.inputs)

    def _lacks_before(self, booking: Booking) -> bool:
        return booking.action == "REPLACE" and self._before(booking) is None


def _surpluses(plan: Plan) -> Iterator[Remark]:
    for name, surplus in plan.surplus.items():
        start = f"{account_title(name)} has {to_text(surplus)} more than it now orders"
        yield Remark(plan.task.key, "surplus", f"{start}, and no override settles that")


def _readings(trail: Trail, refusals: Counter[Input]) -> Iterator[dict[InputId, Input]]:
    """Yields each set of inputs that the service may have taken, the likeliest first. Usually it is one."""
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
    """A block is incomplete, and does not differ, where records deleted from the topics may be to blame."""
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
