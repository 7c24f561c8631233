"""Walks JSON of any size and layout, holding only the value in hand and knowing its line."""

import json
import re
from collections.abc import Iterator
from decimal import Decimal, InvalidOperation
from typing import Any

from fairfill.engine.decimals import TOO_LARGE
from fairfill.files.encodings import MAX_LINE_CHARACTERS
from fairfill.files.messages import Failure
from fairfill.schemas.errors import Refusal, quoted
from fairfill.schemas.json_codec import without_repeats

_DECODER = json.JSONDecoder(parse_float=Decimal, parse_constant=Decimal, object_pairs_hook=without_repeats)
_NOT_BLANK = re.compile(r"[^\s\x1a\x1e]")  # DOS ends a file with 1A, and JSON sequences use 1E.
_NUMBER_GOES_ON = re.compile(r"[-+.eE0-9]*\Z")
# Only a string is longer. Any other error that is further from the end is not caused by a cut.
_LONGEST_TOKEN = 16
_SMALL = 1 << 16


class JsonStream:
    def __init__(self, name: str, pieces: Iterator[str]) -> None:
        self._name = name
        self._pieces = pieces
        self._text = ""
        self._at = 0
        self._start = 0  # The last value started at this offset.
        self._line, self._counted = 1, 0  # `_line` is the line at the offset `_counted`.
        self._item = 0  # This is the index of the item in hand, among those decoded together.
        self._dropped = 0  # This many characters came before `_text`.
        self._column = 0  # This many of them were on the first line of `_text`.

    def line(self) -> int:
        """Returns the line of whatever comes next."""
        self.peek()
        return self._line_at(self._at)

    def failure(self, line: int, detail: str) -> Failure:
        return Failure(f"{self._name}, line {line}: {detail}")

    def peek(self) -> str:
        """Returns the next character that is not blank, or an empty string at the end."""
        while not (found := _NOT_BLANK.search(self._text, self._at)):
            self._at = len(self._text)
            if not self._read_more():
                return ""
        self._at = found.start()
        return found[0]

    def value(self) -> Any:
        self.peek()
        while True:
            try:
                value, end = _DECODER.raw_decode(self._text, self._at)
            except json.JSONDecodeError as fault:
                cut = fault.msg.startswith("Unterminated") or len(self._text) - fault.pos < _LONGEST_TOKEN
                offset = fault.pos - self._at
                if cut and self._read_more():
                    continue
                raise self._not_json(self._at + offset, fault.msg.removesuffix(" at")) from None
            except Refusal as refusal:
                raise self.failure(self.line(), refusal.detail) from None
            except RecursionError:
                raise self.failure(self.line(), "the JSON is nested too deeply") from None
            except (ValueError, InvalidOperation):
                raise self.failure(self.line(), f"a number {TOO_LARGE}") from None
            may_go_on = isinstance(value, int | Decimal) and _NUMBER_GOES_ON.match(self._text, end)
            if not (may_go_on and self._read_more()):
                self._start, self._at = self._at, end
                return value

    def glimpse(self) -> str:
        """Quotes the start of whatever comes next, for a message."""
        return quoted(self._text[self._at : self._at + 30].partition("\n")[0])

    def source(self) -> str:
        """Returns the value just read, as it was written."""
        return self._text[self._start : self._at]

    def records(self) -> Iterator[int]:
        """Stops at each top-level value, or each item of a top-level list, and gives its line."""
        while letter := self.peek():
            if letter == "[":
                yield from self.items()
            else:
                yield self.line()
            self._take(",")

    def items(self) -> Iterator[int]:
        """Stops at each item of the list that comes next, for the caller to read, and gives its line."""
        self._need("[")
        while not self._take("]"):
            yield self._line_at(self._at)
            if not self._take(","):
                return self._need("]", "',' or ']'")

    def objects(self) -> Iterator[Any]:
        """Yields the items of the next list, decoded many at a time. `item_line` gives each one's line."""
        slow_until = 0
        for _ in self.items():
            self._item = 0
            if self._dropped + self._at >= slow_until:
                end = self._text.rfind("}", self._at, self._at + _SMALL) + 1
                # Cut anywhere but after an item of this list, the text is not a list.
                try:
                    batch = _DECODER.decode(f"[{self._text[self._at : end]}]")
                except (ValueError, ArithmeticError, RecursionError, Refusal):
                    batch = None
                if batch:
                    self._start, self._at = self._at, end
                    for self._item, item in enumerate(batch):
                        yield item
                    continue
                slow_until = self._dropped + end
            yield self.value()

    def item_line(self) -> int:
        at = self._start
        for _ in range(self._item):
            at = self._text.index(",", _DECODER.raw_decode(self._text, at)[1]) + 1
            while self._text[at].isspace():
                at += 1
        return self._line + self._text.count("\n", self._counted, at)

    def members(self) -> Iterator[tuple[str, int]]:
        """Stops at each value of the object that comes next, and gives its name and line."""
        self._need("{")
        while not self._take("}"):
            if self.peek() != '"':
                raise self._not_json(self._at, "Expecting a name in double quotes")
            line, name = self.line(), self.value()
            self._need(":")
            yield name, line
            if not self._take(","):
                return self._need("}", "',' or '}'")

    def _take(self, letter: str) -> bool:
        if self._text.startswith(letter, self._at) or self.peek() == letter:
            self._at += 1
            return True
        return False

    def _need(self, letter: str, expected: str = "") -> None:
        if not self._take(letter):
            raise self._not_json(self._at, f"Expecting {expected or repr(letter)}")

    def _not_json(self, at: int, fault: str) -> Failure:
        line_start = self._text.rfind("\n", 0, at) + 1
        column = at - line_start + 1 + (0 if line_start else self._column)
        rest = self._text[at : at + 20].partition("\n")[0]
        place = f"at column {column} ({quoted(rest)})" if at < len(self._text) else "where the file ends"
        return self.failure(self._line_at(at), f"not JSON: {fault} {place}")

    def _line_at(self, at: int) -> int:
        self._line += self._text.count("\n", self._counted, at)
        self._counted = at
        return self._line

    def _read_more(self) -> bool:
        pending = len(self._text) - self._at
        if pending > MAX_LINE_CHARACTERS:
            raise self.failure(self.line(), f"a value is longer than {MAX_LINE_CHARACTERS:,} characters")
        pieces, length = [], 0
        for piece in self._pieces:
            pieces.append(piece)
            length += len(piece)
            # Doubling keeps a long value from being parsed again for every piece.
            if pending < _SMALL or length >= pending:
                break
        if not pieces:
            return False
        self._line_at(self._at)
        line_start = self._text.rfind("\n", 0, self._at) + 1
        self._column = self._at - line_start + (0 if line_start else self._column)
        self._text = "".join([self._text[self._at :], *pieces])
        self._dropped += self._at
        self._at = self._counted = 0
        return True
