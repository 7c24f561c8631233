"""Replays a file of events, and words what its reader should know once it has ended."""

import sys

from fairfill.audit.strays import Strays, bust_quantity_in
from fairfill.consumer.replay import Replay
from fairfill.engine.task import Settings
from fairfill.files.json.events import EventLine
from fairfill.files.messages import block_title, plain
from fairfill.schemas.errors import Refusal
from fairfill.schemas.events import DeadLetter, FillEvent, Input, Output, Source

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
        outputs: list[Output] = []
        for revision in revisions:
            outputs.append(revision.allocation)
            if revision.booking:
                outputs.append(revision.booking)
        return outputs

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


def _print_traceback(fault: Exception) -> None:
    sys.excepthook(type(fault), fault, fault.__traceback__)
