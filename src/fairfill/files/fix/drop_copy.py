"""Reads the fills in logs of a drop copy, and accounts for every message that gave none."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing

from fairfill.files.encodings import TextFile
from fairfill.files.fix.seen import SeenFills
from fairfill.files.messages import Failure, warn
from fairfill.files.progress import Progress
from fairfill.fix.codec import FixMessage
from fairfill.fix.executions import NoQuantity
from fairfill.fix.ids import aliases
from fairfill.fix.log import Damaged, LogScanner
from fairfill.fix.profiles import DropCopySettings
from fairfill.fix.reports import OnlyCaptured, Remarks, ReportReader, TradeNotSeen
from fairfill.schemas.errors import Refusal, quoted
from fairfill.schemas.events import FillEvent

_MOST_WARNINGS = 20
_MOST_EARLY = 1000
_TAKEN = {"TRADE": "fills", "CORRECT": "corrections", "BUST": "busts"}


class DropCopy(Remarks):
    """Turns logs into fills. A message that cannot be read is warned of and counted, and the rest go on."""

    def __init__(self, reading: DropCopySettings, warn: Callable[[str], None] = warn) -> None:
        self.taken: Counter[str] = Counter()
        self.passed_over: Counter[str] = Counter()
        self.refused = 0  # This counts unreadable messages that may have been fills.
        self.place = "", 0  # These are the file and the line of the message in hand.
        self._first_refusal = ""
        self._warnings, self._print_warning = 0, warn
        self._seen = SeenFills()
        self._reader = ReportReader(reading, self._seen, self)
        # After a gap in a session, a trade is logged behind its bust. So a correction or a bust waits here,
        # under the id that it refers to.
        self._early: dict[str, list[tuple[tuple[str, int], FixMessage]]] = {}
        self._early_count = 0

    def fills(
        self, logs: Iterable[tuple[TextFile, Iterable[str]]], *, progress: bool = False
    ) -> Iterator[FillEvent]:
        """Yields the fills of the logs, each given as a file and its text. It can be called only once."""
        with closing(self._seen):
            for text, pieces in logs:
                yield from self._fills_of_log(text, LogScanner(pieces), progress)
            while self._early:
                yield from self._release(next(iter(self._early)), may_wait=False)
        for gap in self._reader.cum_qty.gaps():
            self.miss_trades(gap)
        for late_start in self._reader.cum_qty.late_starts():
            self._print_limited(late_start)

    def warn(self, message: str) -> None:
        self._print_limited(self.placed(message))

    def gap(self, message: str) -> None:
        """A resend may fill the gap, so only those that are left at the end are told."""

    def miss_trades(self, message: str) -> None:
        """The logs show that there are trades which they do not report."""
        self._print_limited(f"fills may be missing: {message}")

    def placed(self, message: str) -> str:
        name, line = self.place
        return f"{name}, line {line}: {message}"

    def summary(self) -> str:
        taken = ", ".join(f"{name} {self.taken[kind]:,}" for kind, name in _TAKEN.items())
        passed = "".join(f"\n{count:>9,}  {what}" for what, count in self.passed_over.most_common())
        return f"Read: {taken}. Passed over:{passed}" if passed else f"Read: {taken}."

    def check_whole(self) -> None:
        if self.refused:
            raise Failure(
                f"fills may be missing. Messages that could not be read: {self.refused:,}. "
                f"The first: {self._first_refusal}"
            )

    def _fills_of_log(self, text: TextFile, log: LogScanner, show_progress: bool) -> Iterator[FillEvent]:
        line = 0
        with Progress(f"Reading {text.name}", text.size(), "messages", shown=show_progress) as progress:
            for line, message in log:
                self.place = text.name, line
                if isinstance(message, Damaged):
                    self._note_damage(message)
                else:
                    for fill in self._take(message, may_wait=self._early_count < _MOST_EARLY):
                        yield fill
                        if self._early:
                            yield from self._release(fill.exec_id, *aliases(fill.exec_id))
                if show_progress:
                    progress.advance(done=text.bytes_read)
        if log.other_lines and not line:
            raise Failure(f"{text.name} holds no FIX message; one starts like 8=FIX.4.4|9=")
        if not line:
            self._print_warning(f"{text.name} is empty")
        self.passed_over += Counter({"lines of other text": log.other_lines})

    def _take(self, message: FixMessage, *, may_wait: bool) -> list[FillEvent]:
        try:
            fills = self._reader.read(message, may_wait=may_wait)
        except TradeNotSeen as missing:
            if message.values["35"] != "AE":
                self.warn(
                    f"the fill {quoted(missing.exec_id)} that this refers to has not come; waiting for it"
                )
            self._early.setdefault(missing.exec_id, []).append((self.place, message))
            self._early_count += 1
            return []
        except Refusal as refusal:
            self._refuse(refusal)
            return []
        if isinstance(fills, str):
            self.passed_over[fills] += 1
            return []
        for fill in fills:
            self.taken[fill.kind] += 1
            self._seen.remember(fill)
        return fills

    def _release(self, *exec_ids: str, may_wait: bool = True) -> Iterator[FillEvent]:
        """Reads again the messages that waited for these ids, and then those that waited for them."""
        ready, resumed_at = list(exec_ids), self.place
        while ready:
            for place, message in self._early.pop(ready.pop(), ()):
                self.place = place
                self._early_count -= 1
                for fill in self._take(message, may_wait=may_wait):
                    yield fill
                    ready += fill.exec_id, *aliases(fill.exec_id)
        self.place = resumed_at

    def _note_damage(self, damaged: Damaged) -> None:
        if damaged.type in (None, "8", "n", "AE"):
            self._refuse(damaged.refusal)
        else:
            self.passed_over["damaged messages that are not execution reports"] += 1

    def _refuse(self, refusal: Refusal) -> None:
        if isinstance(refusal, OnlyCaptured):
            self.passed_over["trades that come only as 35=AE or as FIXML"] += 1
            self.miss_trades(self.placed(refusal.detail))
            return
        self.warn(refusal.detail)
        if isinstance(refusal, NoQuantity):
            self.passed_over["trades of no quantity"] += 1
        elif refusal.reason == "rejected":
            self.passed_over["rejections of allocations"] += 1
        else:
            self.passed_over["messages that could not be read"] += 1
            self.refused += 1
            self._first_refusal = self._first_refusal or self.placed(refusal.detail)

    def _print_limited(self, message: str) -> None:
        self._warnings += 1
        if self._warnings <= _MOST_WARNINGS:
            self._print_warning(message)
        elif self._warnings == _MOST_WARNINGS + 1:
            self._print_warning("there are more warnings, which are not shown")
