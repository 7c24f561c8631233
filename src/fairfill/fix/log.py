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
    Message,
    malformed,
    reach,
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
    type: str | None  # its tag 35, if that much can be read
    refusal: Refusal


def is_log(head: str) -> bool:
    return bool(_START.search(head))


class Log:
    def __init__(self, pieces: Iterable[str]) -> None:
        self.other_lines = 0  # those with no message
        self._pieces = pieces

    def __iter__(self) -> Iterator[tuple[int, Message | Damaged]]:
        """Each with its line."""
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
        for number, other in enumerate(gap.split("\n")[1:-1], line + 1):
            if "35=8" in other and all(tag.search(other) for tag in _REPORT_TAGS):
                yield (
                    number,
                    Damaged("8", malformed("an execution report lacks its start, such as 8=FIX.4.4")),
                )
            else:
                self.other_lines += bool(other.strip())


def _plain(text: str, start: re.Match[str]) -> tuple[Message, int] | None:
    """Most messages, and where each ends."""
    begin, delimiter = start.start(), start[1]
    if (limit := text.find("8=FIX", begin + 1, begin + MAX_MESSAGE_BYTES)) < 0:
        limit = begin + MAX_MESSAGE_BYTES
    if (end := text.find(delimiter + "10=", begin, limit)) < 0:
        return None
    message = split_plain(text[begin:end].replace(delimiter, SOH))
    return message and (message, end)


def _unusual(text: str, start: re.Match[str], *, is_last: bool) -> tuple[Message | Damaged, int] | None:
    """None until enough has been read to tell."""
    begin, delimiter = start.start(), start[1]
    longest = begin + MAX_MESSAGE_BYTES
    # Looking no further than a few more starts keeps a log that is full of them from being read many times.
    others = list(islice(_START.finditer(text, start.end(), longest), _MOST_QUOTED + 1))
    limit = others[-1].start() if len(others) > _MOST_QUOTED else longest
    is_all = is_last or limit < longest or len(text) >= longest + _LONGEST_START
    if start[2]:
        body = text[start.end() : min(limit, start.end() + (int(start[2]) + 3) * len(delimiter))]
        body = body.replace(delimiter, SOH)
        if (end := reach(body, 0, start[2], "10=")) and body[end - 1] == SOH:
            # The length may have led by chance to the end of a later message.
            with suppress(Refusal):
                message = split(start[0].replace(delimiter, SOH) + body[: end - 1], delimiter)
                return message, start.end() + len(body[: end - 1].replace(SOH, delimiter))
        elif len(body) < int(start[2]) + 3 and not is_all:
            return None
    # A start that has another delimiter, on the same line, is being quoted.
    rivals = (each for each in others if each[1] == delimiter or text.find("\n", begin, each.start()) >= 0)
    limit = next((rival.start() for rival in rivals), limit)
    if (end := text.find(delimiter + "10=", begin, limit)) >= 0:
        try:
            return split(text[begin:end].replace(delimiter, SOH), delimiter), end
        except Refusal as fault:
            refusal = fault
    elif limit == longest and not is_all:
        return None
    elif limit == longest <= len(text):
        refusal = past_limit("message", MAX_MESSAGE_BYTES, "bytes")
    else:
        refusal = malformed("the message is cut short, before its checksum (10)")
    kind = _TYPE.search(text[begin : min(begin + _TYPE_WITHIN, limit)].replace(delimiter, SOH))
    return Damaged(kind and kind[1], refusal), start.end()
