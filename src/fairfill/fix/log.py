"""Finds the messages in an engine's log, as a stream.

A message may have text before it, share its line, and have anything in place of SOH. It runs from its tag 8
to its tag 10. Lengths and checksums are often wrong in logs, so neither is enforced. A right length is still
believed, since it alone can tell a message that is quoted inside another from one that follows it.
"""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice
from typing import NamedTuple

from fairfill.fix.codec import (
    MAX_MESSAGE_BYTES,
    SOH,
    VERSION,
    FixMessage,
    end_of_bytes,
    malformed,
    split,
    split_plain,
)
from fairfill.schemas.errors import Refusal, past_limit

_START = re.compile(
    VERSION + r"(\\x01|\\u0001|\\001|#001|<0x01>|[^0-9=\n]{1,8}?)(?:9=([0-9]{1,9})\1|35=)",
)
_LONGEST_START, _TYPE_WITHIN, _MOST_QUOTED = 48, 200, 8
_TYPE = re.compile(r"\x0135=(\w{1,4})\x01")
_REPORT_TAGS = re.compile(r"(?<![0-9])35=8\b"), re.compile(r"(?<![0-9])(?:17|32)=")
_KEPT_OF_A_LINE = 4096


class Damaged(NamedTuple):
    type: str | None  # This is its tag 35, if that much can be read.
    refusal: Refusal


def is_log(head: str) -> bool:
    return bool(_START.search(head))


class LogScanner:
    def __init__(self, pieces: Iterable[str]) -> None:
        self.other_lines = 0  # This counts the lines that have no message.
        self._pieces = pieces

    def __iter__(self) -> Iterator[tuple[int, FixMessage | Damaged]]:
        """Yields each message with the number of its line."""
        text, line = "\n", 0
        for piece in chain(self._pieces, [None]):
            text += "\n" if piece is None else piece
            at = 0
            while start := _START.search(text, at):
                begin = start.start()
                if (ends := text.count("\n", at, begin)) > 1:
                    yield from self._between(text[at:begin], line)
                line += ends
                if not (found := _plain(text, start) or _unusual(text, start, is_last=piece is None)):
                    at = begin
                    break
                message, at = found
                if message is not None:
                    yield line, message
                line += text.count("\n", begin, at)
            else:
                # The last line may yet turn out to hold a message, and is kept with the line end before it.
                if (last := text.rfind("\n", at)) > at:
                    yield from self._between(text[at : last + 1], line)
                    line += text.count("\n", at, last)
                    at = last
                if len(text) - at > _KEPT_OF_A_LINE:
                    text, at = text[at] + text[-_LONGEST_START:], 0
            text = text[at:]

    def _between(self, gap: str, line: int) -> Iterator[tuple[int, Damaged]]:
        """Counts the lines between two messages, and yields any that looks like a report with no start."""
        for number, other in enumerate(gap.split("\n")[1:-1], line + 1):
            if "35=8" in other and all(tag.search(other) for tag in _REPORT_TAGS):
                yield (
                    number,
                    Damaged("8", malformed("an execution report lacks its start, such as 8=FIX.4.4")),
                )
            elif other.strip():
                self.other_lines += 1


def _is_envelope(head: str) -> bool:
    """Tells whether the text before a message's start is a 35=n that has reached its XmlData (213)."""
    fields, _, last = head.rpartition(SOH)
    return last.startswith("213=") and "\x0135=n\x01" in fields + SOH and "\x0110=" not in fields


def _plain(text: str, start: re.Match[str]) -> tuple[FixMessage, int] | None:
    """Returns a usual message and the offset of its end, or None if the message is unusual."""
    begin, delimiter = start.start(), start[1]
    if (limit := text.find("8=FIX", begin + 1, begin + MAX_MESSAGE_BYTES)) < 0:
        limit = begin + MAX_MESSAGE_BYTES
    if (end := text.find(delimiter + "10=", begin, limit)) < 0:
        return None
    message = split_plain(text[begin:end].replace(delimiter, SOH))
    return message and (message, end)


def _unusual(
    text: str, start: re.Match[str], *, is_last: bool
) -> tuple[FixMessage | Damaged | None, int] | None:
    """Returns any message, or its damage, with the offset to go on from. It returns None if more text is
    needed. An envelope gives no message, and the scan goes on at the one inside it.
    """
    begin, delimiter, body_length = start.start(), start[1], start[2]
    longest = begin + MAX_MESSAGE_BYTES
    # Looking no further than a few more starts keeps a log that is full of them from being read many times.
    others = list(islice(_START.finditer(text, start.end(), longest), _MOST_QUOTED + 1))
    limit = others[-1].start() if len(others) > _MOST_QUOTED else longest
    if others and _is_envelope(text[begin : others[0].start()].replace(delimiter, SOH)):
        return None, others[0].start()
    is_all_read = is_last or limit < longest or len(text) >= longest + _LONGEST_START
    if body_length:
        body = text[start.end() : min(limit, start.end() + (int(body_length) + 3) * len(delimiter))]
        body = body.replace(delimiter, SOH)
        if (end := end_of_bytes(body, 0, body_length, "10=")) and body[end - 1] == SOH:
            # The length may have led by chance to the end of a later message.
            with suppress(Refusal):
                message = split(start[0].replace(delimiter, SOH) + body[: end - 1], delimiter)
                return message, start.end() + len(body[: end - 1].replace(SOH, delimiter))
        elif len(body) < int(body_length) + 3 and not is_all_read:
            return None
    # A start that has another delimiter, on the same line, is being quoted.
    later = (each for each in others if each[1] == delimiter or text.find("\n", begin, each.start()) >= 0)
    limit = next((each.start() for each in later), limit)
    if (end := text.find(delimiter + "10=", begin, limit)) >= 0:
        try:
            return split(text[begin:end].replace(delimiter, SOH), delimiter), end
        except Refusal as fault:
            refusal = fault
    elif limit == longest and not is_all_read:
        return None
    elif limit == longest <= len(text):
        refusal = past_limit("message", MAX_MESSAGE_BYTES, "bytes")
    else:
        refusal = malformed("the message is cut short, before its checksum (10)")
    kind = _TYPE.search(text[begin : min(begin + _TYPE_WITHIN, limit)].replace(delimiter, SOH))
    return Damaged(kind and kind[1], refusal), start.end()
