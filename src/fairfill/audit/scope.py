"""Sums up what an audit has read, so that an archive's records need not outlive their day."""

import hashlib

from fairfill.audit.evidence import Evidence
from fairfill.audit.selection import DateRange, Selection
from fairfill.audit.trail import Trail
from fairfill.engine.key import BlockKey
from fairfill.schemas import json_codec
from fairfill.schemas.events import FillEvent


class Scope:
    def __init__(self, selection: Selection, dates: DateRange, *, with_digest: bool = False) -> None:
        self.selection = selection
        self.dates = dates
        self.blocks: list[BlockKey] = []
        self.inputs = self.bookings = 0
        self.untimed = 0  # the orders and instructions that have no time of receipt
        self.producer_timed: set[str] = set()
        self._hash = hashlib.sha256()
        self._with_digest = with_digest

    def add(self, evidence: Evidence) -> None:
        self.producer_timed |= evidence.producer_timed
        for key, trail in sorted(evidence.trails.items()):
            self.blocks.append(key)
            self.inputs += len(trail.inputs)
            self.bookings += len(trail.links)
            self.untimed += sum(
                not isinstance(event, FillEvent) and event not in trail.receipts
                for event in trail.inputs.values()
            )
            if self._with_digest:
                self._add_to_digest(trail)

    def digest(self) -> str:
        """Gives a SHA-256 of the chosen blocks' inputs, receipts and bookings, whatever their order."""
        assert self._with_digest
        return self._hash.hexdigest()

    def _add_to_digest(self, trail: Trail) -> None:
        lines = [
            f"{json_codec.encode(event)} {sorted(set(trail.receipts.get(event, ())))}"
            for event in (*trail.inputs.values(), *trail.rivals)
        ]
        lines += [json_codec.encode(part) for link in trail.links.values() for part in link.content.values()]
        for line in sorted(lines):
            self._hash.update(f"{line}\n".encode())
