"""The fills in logs of a drop copy, with an account of every message that gave none."""

import marshal
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing

from fairfill.files.encodings import Text, warn
from fairfill.files.fix.shelf import Shelf
from fairfill.files.messages import Failure
from fairfill.files.progress import Progress
from fairfill.fix.amendments import filed, name_of
from fairfill.fix.codec import Message
from fairfill.fix.log import Damaged, Log
from fairfill.fix.reports import Early, NoQuantity, Reader, Reading
from fairfill.schemas.errors import Refusal, quoted
from fairfill.schemas.events import FillEvent

_MOST_WARNINGS = 20
_MOST_EARLY = 1000
_TAKEN = {"TRADE": "fills", "CORRECT": "corrections", "BUST": "busts"}


class DropCopy:
    """A message that cannot be read is warned of and counted, and the rest go on."""

    def __init__(self, reading: Reading, warn: Callable[[str], None] = warn) -> None:
        self.taken: Counter[str] = Counter()
        self.passed_over: Counter[str] = Counter()
        self.refused = 0  # messages that may have held a fill
        self.place = "", 0  # the file and line of the message in hand
        self._first_refusal = ""
        self._warnings, self._print_warning = 0, warn
        self._shelf = Shelf()
        self._reader = Reader(reading, self._find, self._warn)
        # Corrections and busts by the id that they refer to. After a gap, a trade is logged behind its bust.
        self._early: dict[str, list[tuple[tuple[str, int], Message]]] = {}
        self._early_count = 0

    def fills(
        self, logs: Iterable[tuple[Text, Iterable[str]]], *, progress: bool = False
    ) -> Iterator[FillEvent]:
        """Once only. Each log is a file and its text."""
        with closing(self._shelf):
            for text, pieces in logs:
                log, line = Log(pieces), 0
                with Progress(f"Reading {text.name}", text.size(), "messages", shown=progress) as shown:
                    for line, message in log:
                        self.place = text.name, line
                        if isinstance(message, Damaged):
                            self._note_damage(message)
                        elif fill := self._take(message, may_wait=self._early_count < _MOST_EARLY):
                            yield fill
                            if fill.exec_id in self._early:
                                yield from self._release(fill.exec_id)
                        if progress:
                            shown.advance(done=text.bytes_read)
                if log.other_lines and not line:
                    raise Failure(f"{text.name} holds no FIX message; one starts like 8=FIX.4.4|9=")
                if not line:
                    self._print_warning(f"{text.name} is empty")
                self.passed_over += Counter({"lines of other text": log.other_lines})
            while self._early:
                yield from self._release(next(iter(self._early)), may_wait=False)

    def summary(self) -> str:
        taken = ", ".join(f"{name} {self.taken[kind]:,}" for kind, name in _TAKEN.items())
        passed = "".join(f"\n{count:>9,}  {what}" for what, count in self.passed_over.most_common())
        return f"Read: {taken}." + f" Passed over:{passed}" * bool(passed)

    def check_whole(self) -> None:
        if self.refused:
            raise Failure(
                f"fills may be missing. Messages that could not be read: {self.refused:,}. "
                f"The first: {self._first_refusal}"
            )

    def _take(self, message: Message, *, may_wait: bool) -> FillEvent | None:
        try:
            fill = self._reader.read(message, may_wait=may_wait)
        except Early as missing:
            self._warn(f"the fill {quoted(missing.args[0])} that this refers to has not come; waiting for it")
            self._early.setdefault(missing.args[0], []).append((self.place, message))
            self._early_count += 1
            return None
        except Refusal as refusal:
            self._refuse(refusal)
            return None
        if isinstance(fill, str):
            self.passed_over[fill] += 1
            return None
        self.taken[fill.kind] += 1
        self._shelf.put(*filed(fill), marshal.dumps((fill.key.trade_date, fill[1:7])))
        return fill

    def _release(self, exec_id: str, *, may_wait: bool = True) -> Iterator[FillEvent]:
        ready = [exec_id]
        while ready:
            for place, message in self._early.pop(ready.pop(), ()):
                self.place = place
                self._early_count -= 1
                if fill := self._take(message, may_wait=may_wait):
                    yield fill
                    ready.append(fill.exec_id)

    def _find(self, like: FillEvent, exec_id: str) -> FillEvent | None:
        if (found := self._shelf.latest(name_of(like, exec_id), like.key.trade_date)) is None:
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
        return f"{self.place[0]}, line {self.place[1]}: {message}"
