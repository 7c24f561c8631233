"""Replays a file of events or a pair of sheets, and words what its reader should know once it has ended."""

import sys
from collections.abc import Iterable, Sequence
from itertools import groupby

from fairfill.audit.strays import Strays, bust_quantity_in
from fairfill.consumer.blocks.revision import Revision
from fairfill.consumer.replay import Replay
from fairfill.engine.task import Settings
from fairfill.files.json.events import EventLine
from fairfill.files.messages import Failure, and_more, block_title, plain
from fairfill.schemas.errors import Refusal
from fairfill.schemas.events import AllocationEvent, Booking, DeadLetter, FillEvent, Input, Output, Source

_MOST_WARNINGS = 10


class FileReplay:
    """As in the service, a line that cannot be taken becomes a dead letter, and the rest go on."""

    def __init__(self, file_name: str, defaults: Settings) -> None:
        self._file_name = file_name
        self._replay = Replay(defaults, latest=True, on_bug=_print_traceback)
        self._strays = Strays()
        self._is_empty = True
        self._dead_letters = 0
        self._first_refusal = ""

    def outputs_of(self, line: EventLine[Input]) -> list[Output]:
        """Takes the file's next line, and returns what the service would write for it."""
        self._is_empty = False
        event = line.event
        if isinstance(event, Refusal):
            return [self._dead_letter(line, event)]
        try:
            if self._replay.add(event) == "accepted" and isinstance(event, FillEvent):
                self._strays.add(event, bust_quantity_in(line.text) if event.kind == "BUST" else 0)
            revisions = self._replay.publish()
        except Refusal as refusal:
            return [self._dead_letter(line, refusal)]
        return _outputs(revisions)

    def warnings(self) -> list[str]:
        """Says that the file was empty, or names the corrections and busts that look wrong."""
        if self._is_empty:
            return [f"{self._file_name} holds no events"]
        found = [f"{block_title(remark.key)}: {remark.detail}" for remark, _ in self._strays.found()]
        if len(found) <= _MOST_WARNINGS:
            return found
        more = f"and {len(found) - _MOST_WARNINGS:,} more such corrections and busts"
        return [*found[:_MOST_WARNINGS], f"{more}; `fairfill verify` lists all"]

    def dead_letter_summary(self) -> str | None:
        if not self._dead_letters:
            return None
        return plain(f"Dead letters: {self._dead_letters:,}. The first: {self._first_refusal}")

    def _dead_letter(self, line: EventLine[Input], refusal: Refusal) -> DeadLetter:
        if not self._dead_letters:
            self._first_refusal = f"{self._file_name}, line {line.number}: {refusal.detail}"
        self._dead_letters += 1
        source = Source(self._file_name, 0, line.number, None, line.text.encode(errors="surrogateescape"))
        return DeadLetter(refusal.reason, refusal.detail, source)


def outputs_of_sheets(events: Iterable[Input], defaults: Settings) -> list[Output]:
    """Solves each block once. A sheet is taken whole or not at all, so a refusal is no dead letter here."""
    replay = Replay(defaults, latest=True)
    outputs: list[Output] = []
    for key, of_block in groupby(events, key=lambda event: event.key):
        try:
            for event in of_block:
                replay.add(event)
            outputs += _outputs(replay.publish())
        except Refusal as refusal:
            raise Failure(f"{block_title(key)}: {refusal.detail}") from None
    return outputs


def unbooked_warning(outputs: Sequence[Output]) -> str | None:
    """Names the blocks that got no booking, which a file made from the bookings would lack with no sign."""
    booked = {output.key for output in outputs if isinstance(output, Booking)}
    unbooked = [
        f"{block_title(output.key)} waits for {output.waiting_for}"
        for output in outputs
        if isinstance(output, AllocationEvent) and output.waiting_for and output.key not in booked
    ]
    if not unbooked:
        return None
    more = and_more(len(unbooked) - _MOST_WARNINGS)
    return f"not every block is booked: {'; '.join(unbooked[:_MOST_WARNINGS])}{more}"


def _outputs(revisions: Iterable[Revision]) -> list[Output]:
    outputs: list[Output] = []
    for revision in revisions:
        outputs.append(revision.allocation)
        if revision.booking:
            outputs.append(revision.booking)
    return outputs


def _print_traceback(fault: Exception) -> None:
    sys.excepthook(type(fault), fault, fault.__traceback__)
