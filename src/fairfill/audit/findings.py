"""Audits every block of an archive."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from fairfill.audit.archive import Archive, Letter, Unreadable
from fairfill.audit.chain import bookings_in
from fairfill.audit.defaults import Defaults
from fairfill.audit.difference import Difference
from fairfill.audit.favour import Favour
from fairfill.audit.late import Lateness, LateOrder
from fairfill.audit.remarks import Remark, remarks_on
from fairfill.audit.trail import InputId, Trail, input_id
from fairfill.audit.verdict import Status, Verdict, verdict_on
from fairfill.engine.key import BlockKey
from fairfill.engine.task import Method
from fairfill.files.progress import counted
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
    unreadable: list[Unreadable]
    blocks: list[Finding] = field(default_factory=list)
    methods: Counter[str] = field(default_factory=Counter)  # of the standing bookings
    dead_letters: list[Letter] = field(default_factory=list)  # those whose input was never taken
    conflicts: list[Input] = field(default_factory=list)  # set aside here, with no dead letter at hand
    favour: Favour = field(default_factory=Favour)
    late_orders: list[LateOrder] = field(default_factory=list)
    remarks: list[Remark] = field(default_factory=list)
    mixed_defaults: dict[str, dict[str, int]] = field(default_factory=dict)

    def count(self, *statuses: Status) -> int:
        return sum(block.status in statuses for block in self.blocks)

    @property
    def flagged(self) -> int:
        return sum(map(self.favour.is_flagged, self.favour.records.values()))

    @property
    def reservations(self) -> dict[str, int]:
        """What is no difference, and yet keeps the audit from vouching for everything."""
        letters = sum(not letter.acknowledgement for letter in self.dead_letters)
        counts = {
            "blocks not fully checked": self.count("not_recomputed", "incomplete", "pending"),
            "blocks with unbooked fills": self.count("open", "held"),
            "inputs set aside": letters + len(self.conflicts),
            "late orders with no reason": sum(not late.has_reason for late in self.late_orders),
            "settings with mixed defaults": len(self.mixed_defaults),
            "remarks": len(self.remarks),
            "accounts flagged": self.flagged,
        }
        return {name: count for name, count in counts.items() if count}


def audit(archive: Archive, told: Mapping[str, Any]) -> Findings:
    """`told` has those of the service's defaults that are known."""
    findings, defaults = Findings(archive.notes, archive.unreadable), Defaults(told)
    lettered = {letter.event for letter in archive.letters}
    taken: set[Input] = set()
    for key in counted(sorted(archive.trails), "Checking", len(archive.trails), "blocks"):
        trail = archive.trails[key]
        verdict = verdict_on(trail, archive, told.get("error_account"), told)
        status, detail, differences, booking, facts, inputs, *_ = verdict
        # An order that asked for a setting may be among those that were deleted.
        if (
            status != "incomplete"
            and facts.versions
            and (found := defaults.differences(bookings_in(trail), facts))
        ):
            status, differences = "differs", [*differences, *found]
        findings.blocks.append(
            Finding(key, status, detail, booking.booking_id if booking else None, differences)
        )
        lateness = Lateness(verdict, trail)
        findings.late_orders += lateness.orders
        if booking:
            _weigh(findings, booking, verdict)
            findings.favour.add_late_gains(booking, lateness.gains)
        if lettered:
            taken.update(event for event in inputs.values() if event in lettered)
        if trail.rivals and status != "pending":
            findings.conflicts += [event for event in _losers(trail, inputs) if event not in lettered]
    findings.dead_letters = [letter for letter in archive.letters if letter.event not in taken]
    findings.mixed_defaults = defaults.mixed
    findings.remarks += _strays(archive)
    return findings


def _weigh(findings: Findings, booking: Booking, verdict: Verdict) -> None:
    plan, is_sound = verdict.plan, bool(verdict.splits)
    findings.methods[booking.method] += 1
    is_amended = plan.amends and (booking.action == "REPLACE" or booking.revision < len(verdict.inputs))
    is_fairest = is_sound and booking.method == Method.BEST_FIT and not is_amended
    findings.favour.add(booking, is_fairest=is_fairest, pools=verdict.splits)
    if not plan.waiting and verdict.status not in ("pending", "incomplete"):
        findings.favour.add_quantities(booking, [pool.task for pool in plan.periods or plan.pools])
        findings.remarks += remarks_on(booking, plan)


def _strays(archive: Archive) -> Iterator[Remark]:
    """Those in a chosen block, and those that were meant for one."""
    for remark, home in archive.strays.found():
        trail = archive.trails.get(remark.key)
        may_be_deleted = trail and remark.kind == "stray" and trail.may_lack_inputs and not home
        if (trail or home in archive.trails) and not may_be_deleted:
            yield remark


def _losers(trail: Trail, taken: Mapping[InputId, Input]) -> Iterator[Input]:
    """Those that lost a conflict, but for versions of an order that a later one has overtaken anyway."""
    latest = dict(sorted(name for name in taken if isinstance(name, tuple)))
    for event in (*trail.inputs.values(), *trail.rivals):
        overtaken = isinstance(event, Order) and event.version < latest.get(event.order_id, 0)
        if taken.get(input_id(event)) != event and not overtaken:
            yield event
