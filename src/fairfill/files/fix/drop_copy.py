"""Reads the fills in logs of a drop copy, and accounts for every message that gave none."""

import marshal
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from operator import attrgetter

from fairfill.files.encodings import TextFile
from fairfill.files.fix.disk_index import DiskIndex
from fairfill.files.messages import Failure, warn
from fairfill.files.progress import Progress
from fairfill.fix.amendments import lookup_key, lookup_name
from fairfill.fix.codec import FixMessage
from fairfill.fix.log import Damaged, LogScanner
from fairfill.fix.reports import DropCopySettings, NoQuantity, ReportReader, TradeNotSeen
from fairfill.schemas.errors import Refusal, quoted
from fairfill.schemas.events import FillEvent

_MOST_WARNINGS = 20
_MOST_EARLY = 1000
_TAKEN = {"TRADE": "fills", "CORRECT": "corrections", "BUST": "busts"}
# A correction or a bust needs this much of its trade. These are the fields that follow a fill's key.
_STORED_FIELDS = attrgetter("exec_id", "quantity", "price", "kind", "ref_exec_id", "time_us")


class DropCopy:
    """Turns logs into fills. A message that cannot be read is warned of and counted, and the rest go on."""

    def __init__(self, reading: DropCopySettings, warn: Callable[[str], None] = warn) -> None:
        self.taken: Counter[str] = Counter()
        self.passed_over: Counter[str] = Counter()
        self.refused = 0  # This counts unreadable messages that may have been fills.
        self.place = "", 0  # These are the file and the line of the message in hand.
        self._first_refusal = ""
        self._warnings, self._print_warning = 0, warn
        self._seen = DiskIndex()
        self._reader = ReportReader(reading, self._find, self._warn)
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
                elif fill := self._take(message, may_wait=self._early_count < _MOST_EARLY):
                    yield fill
                    if fill.exec_id in self._early:
                        yield from self._release(fill.exec_id)
                if show_progress:
                    progress.advance(done=text.bytes_read)
        if log.other_lines and not line:
            raise Failure(f"{text.name} holds no FIX message; one starts like 8=FIX.4.4|9=")
        if not line:
            self._print_warning(f"{text.name} is empty")
        self.passed_over += Counter({"lines of other text": log.other_lines})

    def _take(self, message: FixMessage, *, may_wait: bool) -> FillEvent | None:
        try:
            fill = self._reader.read(message, may_wait=may_wait)
        except TradeNotSeen as missing:
            self._warn(f"the fill {quoted(missing.exec_id)} that this refers to has not come; waiting for it")
            self._early.setdefault(missing.exec_id, []).append((self.place, message))
            self._early_count += 1
            return None
        except Refusal as refusal:
            self._refuse(refusal)
            return None
        if isinstance(fill, str):
            self.passed_over[fill] += 1
            return None
        self.taken[fill.kind] += 1
        self._seen.put(*lookup_key(fill), marshal.dumps((fill.key.trade_date, _STORED_FIELDS(fill))))
        return fill

    def _release(self, exec_id: str, *, may_wait: bool = True) -> Iterator[FillEvent]:
        """Reads again the messages that waited for this fill, and then those that waited for them."""
        ready = [exec_id]
        while ready:
            for place, message in self._early.pop(ready.pop(), ()):
                self.place = place
                self._early_count -= 1
                if fill := self._take(message, may_wait=may_wait):
                    yield fill
                    ready.append(fill.exec_id)

    def _find(self, like: FillEvent, exec_id: str) -> FillEvent | None:
        if (found := self._seen.latest(lookup_name(like, exec_id), like.key.trade_date)) is None:
            return None
        trade_date, terms = marshal.loads(found)
        return FillEvent(like.key._replace(trade_date=trade_date), *terms)

    def _note_damage(self, damaged: Damaged) -> None:
        if damaged.type in (None, "8", "n"):
            self._refuse(damaged.refusal)
        else:
            self.passed_over["damaged messages that are not execution reports"] += 1

    def _refuse(self, refusal: Refusal) -> None:
        self._warn(refusal.detail)
        if isinstance(refusal, NoQuantity):
            self.passed_over["trades of no quantity"] += 1
        elif refusal.reason == "rejected":
            self.passed_over["rejections of allocations"] += 1
        else:
            self.passed_over["messages that could not be read"] += 1
            self.refused += 1
            self._first_refusal = self._first_refusal or self._placed(refusal.detail)

    def _warn(self, message: str) -> None:
        self._warnings += 1
        if self._warnings <= _MOST_WARNINGS:
            self._print_warning(self._placed(message))
        elif self._warnings == _MOST_WARNINGS + 1:
            self._print_warning("there are more warnings, which are not shown")

    def _placed(self, message: str) -> str:
        name, line = self.place
        return f"{name}, line {line}: {message}"
