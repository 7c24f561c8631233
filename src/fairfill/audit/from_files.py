"""Fills the evidence from JSON Lines files."""

from collections.abc import Iterable

from fairfill.audit.evidence import Evidence
from fairfill.audit.strays import bust_quantity_in
from fairfill.files.json.events import read_received
from fairfill.files.messages import file_name
from fairfill.schemas.avro.wire import Wire
from fairfill.schemas.errors import Refusal
from fairfill.schemas.events import FillEvent, Input


def read_files(evidence: Evidence, paths: Iterable[str], encoding: str | None, wire: Wire) -> None:
    for path in dict.fromkeys(paths):
        for number, text, found in read_received(path, encoding):
            if isinstance(found, Refusal):
                detail = found.detail
            elif isinstance(event := found.event, Input) or 1 <= event.part <= event.parts:
                evidence.add(event, received_us=found.received_us)
                if isinstance(event, FillEvent):
                    evidence.note_fill(event, bust_quantity_in(text) if event.kind == "BUST" else 0)
                continue
            else:
                detail = f"part: there is no part {event.part} of {event.parts}"
            evidence.add_unreadable(
                f"{file_name(path)}, line {number}", detail, text.encode(errors="surrogateescape")
            )
    evidence.close(wire)
