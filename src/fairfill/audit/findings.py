"""Audits every block of an archive."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from fairfill.audit.archive import Archive, Letter, Unreadable
from fairfill.audit.difference import Difference
from fairfill.audit.favour import Favour
from fairfill.audit.trail import InputId, Trail, input_id
from fairfill.audit.verdict import Status, verdict_on
from fairfill.formats.progress import counted
from fairfill.schemas.events import BlockKey, Input, Order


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

    def count(self, *statuses: Status) -> int:
        return sum(block.status in statuses for block in self.blocks)

    @property
    def flagged(self) -> int:
        return sum(map(self.favour.is_flagged, self.favour.records.values()))

    @property
    def reservations(self) -> dict[str, int]:
        """What is no difference, and yet keeps the audit from vouching for everything."""
        counts = {
            "blocks not fully checked": self.count("not_recomputed", "incomplete", "pending"),
            "blocks with unbooked fills": self.count("open", "held"),
            "inputs set aside": sum(not letter.acknowledgement for letter in self.dead_letters)
            + len(self.conflicts),
            "accounts flagged": self.flagged,
        }
        return {name: count for name, count in counts.items() if count}


def audit(archive: Archive, error_account: str | None) -> Findings:
    findings = Findings(archive.notes, archive.unreadable)
    lettered = {letter.event for letter in archive.letters}
    taken: set[Input] = set()
    for key in counted(sorted(archive.trails), "Checking", len(archive.trails), "blocks"):
        trail = archive.trails[key]
        verdict = verdict_on(trail, archive, error_account)
        status, detail, differences, booking, _, inputs, *_ = verdict
        booking_id = booking.booking_id if booking else None
        findings.blocks.append(Finding(trail.key, status, detail, booking_id, differences))
        if booking:
            findings.methods[booking.method] += 1
            is_fairest = (
                status == "verified" and booking.method == "best-fit" and booking.settings.effort == "full"
            )
            findings.favour.add(booking, is_fairest=is_fairest)
        if lettered:
            taken.update(event for event in inputs.values() if event in lettered)
        if trail.rivals and status != "pending":
            findings.conflicts += [event for event in _losers(trail, inputs) if event not in lettered]
    findings.dead_letters = [letter for letter in archive.letters if letter.event not in taken]
    return findings


def _losers(trail: Trail, taken: Mapping[InputId, Input]) -> Iterator[Input]:
    """Those that lost a conflict, but for versions of an order that a later one has overtaken anyway."""
    latest = dict(sorted(name for name in taken if isinstance(name, tuple)))
    for event in (*trail.inputs.values(), *trail.rivals):
        overtaken = isinstance(event, Order) and event.version < latest.get(event.order_id, 0)
        if taken.get(input_id(event)) != event and not overtaken:
            yield event
