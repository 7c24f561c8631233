"""Audits every block of the evidence."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from fairfill.audit.defaults import Defaults, DefaultsCheck
from fairfill.audit.difference import Difference, Remark, account_title
from fairfill.audit.discretion import Act, discretion_in, is_amended
from fairfill.audit.evidence import Evidence, RefusedInput, UnreadableRecord
from fairfill.audit.favour import Favour, holdings_of
from fairfill.audit.marks import Marks, StatedMarks, positions_of
from fairfill.audit.money import BOOKED_TERMS, is_v1_booking
from fairfill.audit.patterns import Patterns
from fairfill.audit.plan import Plan
from fairfill.audit.receipts import GRACE_S, Receipts
from fairfill.audit.scope import Scope
from fairfill.audit.trail import InputId, Trail, input_id
from fairfill.audit.untested import Gap, gaps_in
from fairfill.audit.verdict import Status, Verdict, verdict_on
from fairfill.engine.decimals import to_text
from fairfill.engine.key import BlockKey
from fairfill.engine.task import Method, Sharing
from fairfill.files.progress import counted
from fairfill.schemas.errors import quoted
from fairfill.schemas.events import Booking, Input, Order


class Finding(NamedTuple):
    key: BlockKey
    status: Status
    detail: str
    booking_id: str | None
    differences: Sequence[Difference]


@dataclass
class Findings:
    notes: list[str]
    unreadable: list[UnreadableRecord]
    blocks: list[Finding] = field(default_factory=list)
    methods: Counter[str] = field(default_factory=Counter)  # of the standing bookings
    dead_letters: list[RefusedInput] = field(default_factory=list)  # those whose input was never taken
    conflicts: list[Input] = field(default_factory=list)  # set aside here, with no dead letter at hand
    favour: Favour = field(default_factory=Favour)
    acts: list[Act] = field(default_factory=list)
    after_the_trade: list[BlockKey] = field(default_factory=list)  # No order came before the first fill.
    untimed_orders: list[Order] = field(default_factory=list)  # under as-traded
    not_tested: list[Gap] = field(default_factory=list)
    remarks: list[Remark] = field(default_factory=list)
    mixed_defaults: dict[str, dict[str, int]] = field(default_factory=dict)

    def count(self, *statuses: Status) -> int:
        return sum(block.status in statuses for block in self.blocks)

    @property
    def flagged(self) -> int:
        return sum(bool(record.flags) for record in self.favour.records.values())

    @property
    def reservations(self) -> dict[str, int]:
        """Counts what is no difference, and yet keeps the audit from vouching for everything."""
        letters = sum(not letter.acknowledgement for letter in self.dead_letters)
        unexplained = Counter(act.is_late_order for act in self.acts if act.lacks_reason)
        counts = {
            "blocks not fully checked": self.count("not_recomputed", "incomplete", "pending"),
            "blocks with unbooked fills": self.count("open", "held"),
            "inputs set aside": letters + len(self.conflicts),
            "late orders with no reason": unexplained[True],
            "other acts with no reason": unexplained[False],
            "as-traded orders with no time": len(self.untimed_orders),
            "settings with mixed defaults": len(self.mixed_defaults),
            "remarks": len(self.remarks),
            "accounts flagged": self.flagged,
        }
        return {name: count for name, count in counts.items() if count}


class Audit:
    """Takes the evidence whole, or an archive's a day at a time. Favour is weighed over all of it."""

    def __init__(self, scope: Scope, marks: StatedMarks, grace_s: int = GRACE_S) -> None:
        self._scope = scope
        self._findings = Findings([], [])
        self._cash = _CashAudit(self._findings, scope, marks, grace_s)

    def add(self, evidence: Evidence, all_defaults: Sequence[Defaults]) -> None:
        """Gives a verdict on every block. `all_defaults` has each set of the service's, the oldest first."""
        findings, service_defaults, start = self._findings, all_defaults[-1], len(self._findings.blocks)
        findings.notes += evidence.notes
        findings.unreadable += evidence.unreadable
        self._scope.add(evidence)
        defaults = DefaultsCheck(all_defaults, from_topics=evidence.from_topics)
        self._cash.begin(evidence, service_defaults)
        refused = {letter.event for letter in evidence.letters}
        taken: set[Input] = set()  # Each has a dead letter, and yet counted.
        for key in counted(sorted(evidence.trails), "Checking", len(evidence.trails), "blocks"):
            trail = evidence.trails[key]
            verdict = verdict_on(trail, evidence, service_defaults.get("error_account"), service_defaults)
            booking_id = verdict.booking.booking_id if verdict.booking else None
            findings.blocks.append(
                Finding(key, verdict.status, verdict.detail, booking_id, verdict.differences)
            )
            in_force = service_defaults
            # An order that asked for a setting may be among those that were deleted.
            if verdict.status != "incomplete" and verdict.facts.versions:
                in_force = defaults.add(trail, verdict.facts)
            findings.remarks += verdict.remarks
            self._cash.add(trail, verdict, in_force, evidence.refusals)
            if verdict.booking:
                _add_standing_booking(findings, verdict.booking, verdict)
            if refused:
                taken.update(event for event in verdict.inputs.values() if event in refused)
            if trail.rivals and verdict.status != "pending":
                findings.conflicts += [
                    event for event in _losers(trail, verdict.inputs) if event not in refused
                ]
        findings.dead_letters += [letter for letter in evidence.letters if letter.event not in taken]
        _add_defaults(findings, defaults, start)
        findings.remarks += _strays(evidence)

    def finish(self) -> Findings:
        self._cash.finish()
        self._findings.favour.weigh()
        return self._findings


class _CashAudit:
    """Measures the discretion in each block, and then scores the cash of them all."""

    def __init__(self, findings: Findings, scope: Scope, stated: StatedMarks, grace_s: int) -> None:
        self._findings, self._scope, self._grace_s = findings, scope, grace_s
        self._marks = Marks(stated)
        self._patterns = Patterns()
        self._unmeasured = 0
        self._knows_defaults = False

    def begin(self, evidence: Evidence, service_defaults: Defaults) -> None:
        self._marks.note_last_fills(evidence)
        self._knows_defaults |= bool(service_defaults)

    def add(self, trail: Trail, verdict: Verdict, in_force: Defaults, refusals: Counter[Input]) -> None:
        facts, settings = verdict.facts, verdict.plan.settings
        if not facts.executions:
            return
        valuation = self._marks.valuation(trail.key, facts, settings.point_value)
        if verdict.status in ("pending", "incomplete"):
            self._unmeasured += 1
            return
        receipts = Receipts(trail, verdict, refusals, self._grace_s)
        if settings.sharing == Sharing.AS_TRADED:
            self._findings.untimed_orders += [each for each in facts.versions if receipts.time(each) is None]
        discretion = discretion_in(verdict, receipts, valuation, in_force)
        self._findings.acts += discretion.acts
        if discretion.is_after_the_trade:
            self._findings.after_the_trade.append(trail.key)
        if not verdict.booking:
            return
        for move in (move for act in discretion.acts for move in act.moves):
            self._findings.favour.add_cash(trail.key.client, move.id, valuation.currency, move.cash)
        if positions := positions_of(verdict.splits or [holdings_of(verdict.booking)], at_average=True):
            self._patterns.add(valuation, positions, discretion)

    def finish(self) -> None:
        findings = self._findings
        for scores in self._patterns.daily_scores():
            findings.favour.add_scores(scores)
        findings.not_tested = list(
            gaps_in(
                self._scope,
                self._marks,
                unmeasured=self._unmeasured,
                days=self._patterns.days_by_client(),
                accounts=Counter(client for client, _ in findings.favour.records),
                knows_defaults=self._knows_defaults,
            )
        )


def _add_defaults(findings: Findings, defaults: DefaultsCheck, start: int) -> None:
    """The defaults are checked last, since it takes every block to tell when they changed."""
    defaults.finish()
    for at, block in enumerate(findings.blocks[start:], start):
        if found := defaults.differences.get(block.key):
            findings.blocks[at] = block._replace(status="differs", differences=[*block.differences, *found])
    findings.mixed_defaults |= defaults.mixed
    findings.remarks += defaults.remarks
    findings.notes += defaults.notes


def _add_standing_booking(findings: Findings, booking: Booking, verdict: Verdict) -> None:
    """Counts a standing booking towards the methods, the tests of favour and the remarks."""
    plan, is_sound = verdict.plan, bool(verdict.splits)
    findings.methods[booking.method] += 1
    is_fairest = is_sound and booking.method == Method.BEST_FIT and not is_amended(verdict)
    findings.favour.add(booking, is_fairest=is_fairest, pools=verdict.splits)
    if not plan.waiting and verdict.status not in ("pending", "incomplete"):
        findings.favour.add_quantities(booking, [pool.task for pool in plan.periods or plan.pools])
        findings.remarks += _remarks(booking, plan)
    elif made := verdict.held_plan:
        findings.favour.add_quantities(booking, [pool.task for pool in made.periods or made.pools])


def _remarks(booking: Booking, plan: Plan) -> Iterator[Remark]:
    """Yields what needs attention in the booking of a final block, although it follows the rules."""
    key, asked = booking.key, plan.accounts
    for row in booking.accounts:
        account = asked.get(row.id)
        if account and account.minimum and row.quantity < min(account.minimum, account.ordered):
            start = f"{account_title(row.id)} is booked {to_text(row.quantity)}"
            yield Remark(key, "minimum", f"{start}, below its minimum of {to_text(account.minimum)}")
    yield from _unused_fields(plan)
    if not is_v1_booking(booking):
        return
    named, ordered = booking.settings.multiplier, plan.settings.multiplier
    if named != ordered:
        detail = f"the booking has multiplier {to_text(named)}, and the orders now state {to_text(ordered)}"
        yield Remark(key, "multiplier", detail)
    if currency := plan.terms.currency:
        detail = f"the block is in {quoted(currency)}, and its booking has no money, as under release 0.1.0"
        yield Remark(key, "no_money", detail)
    elif any(getattr(plan.terms, name) for name in BOOKED_TERMS) or any(each.tags for each in asked.values()):
        yield Remark(key, "no_terms", "its booking lacks the orders' terms or tags, as under release 0.1.0")


def _unused_fields(plan: Plan) -> Iterator[Remark]:
    key, settings, fills = plan.task.key, plan.settings, plan.facts.executions
    silent = [name for name, fill in fills.items() if fill.accrued is None]
    if 0 < len(silent) < len(fills):
        detail = f"execution {quoted(min(silent))} states no accrued interest, though others do"
        yield Remark(key, "accrued", detail)
    if settings.price_places is not None and not settings.rounds_as_custodian:
        detail = f"price_places rounds nothing, since the method is {settings.method} and not average-price"
        yield Remark(key, "price_places", detail)


def _strays(evidence: Evidence) -> Iterator[Remark]:
    """Yields the stray corrections and busts that are in a chosen block, or were meant for one."""
    for remark, home in evidence.strays.found():
        trail = evidence.trails.get(remark.key)
        may_be_deleted = trail and remark.kind == "stray" and trail.may_lack_inputs and not home
        if (trail or home in evidence.trails) and not may_be_deleted:
            yield remark


def _losers(trail: Trail, taken: Mapping[InputId, Input]) -> Iterator[Input]:
    """Yields the inputs that lost a conflict, except versions of an order that a later one has overtaken."""
    latest = dict(sorted(name for name in taken if isinstance(name, tuple)))
    for event in (*trail.inputs.values(), *trail.rivals):
        overtaken = isinstance(event, Order) and event.version < latest.get(event.order_id, 0)
        if taken.get(input_id(event)) != event and not overtaken:
            yield event
