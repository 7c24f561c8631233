"""Reads and writes FIX's tag=value encoding.

A message is a run of fields, each ended by SOH. Tag 9 counts the bytes of its body, and tag 10 sums them. A
value may hold `=`. Only a data field, whose length the field before it gives, may hold SOH.
"""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple, TypeAlias

from fairfill.schemas.errors import Refusal, invalid, past_limit, quoted

SOH = "\x01"
MAX_MESSAGE_BYTES = 1 << 18
VERSION = r"8=FIXT?\.[0-9]\.[0-9](?:SP[0-9])?"

Field: TypeAlias = tuple[int, str]

# This maps the tag of a length to the tag of its data field. It covers headers, trailers, execution reports
# and acknowledgements.
_DATA = {
    str(length): str(length + 1) for length in (90, 95, 212, *range(348, 366, 2), 445, 618, 621, 1184, 2651)
} | {"93": "89"}
DATA_TAGS = frozenset(map(int, (*_DATA, *_DATA.values())))
_TEXT = "58"
_TAG = re.compile(r"([1-9][0-9]{0,8})=")
_HEAD = re.compile(VERSION.encode() + rb"\x019=([0-9]{1,9})\x01")
_TRAILER = re.compile(rb"\x0110=([0-9]{3})\x01?\r?\n?\Z")
_TRAILER_BYTES = 10
_NOT_STRUCTURE = bytes(set(range(256)) - set(b"=\x01\n"))
_UNWRITABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")


class FixMessage(NamedTuple):
    values: dict[str, str]  # A tag that repeats has its last value here.
    flat: list[str]  # Each tag is followed by its value, in order, up to the checksum.
    repeated: frozenset[str]  # These tags come more than once.

    def fields(self) -> Iterable[tuple[str, str]]:
        return zip(self.flat[::2], self.flat[1::2], strict=True)

    def group(self, name: str, count_tag: str, tags: tuple[str, ...]) -> list[dict[str, str]]:
        """Gives those of a repeating group's fields that have these tags. The first tag starts an entry."""
        if count_tag not in self.values and tags[0] not in self.values:
            return []
        entries: list[dict[str, str]] = []
        for tag, value in self.fields():
            if tag == tags[0]:
                entries.append({tag: value})
            elif tag in tags:
                if not entries or tag in entries[-1]:
                    raise invalid(name, f"an entry does not start with tag {tags[0]}")
                entries[-1][tag] = value
        if (stated := self.values.get(count_tag, "")).lstrip("0") != str(len(entries) or ""):
            raise invalid(name, f"is {quoted(stated)}, and {len(entries)} follow")
        return entries


def malformed(detail: str) -> Refusal:
    return Refusal("malformed", detail)


def decode(data: bytes) -> FixMessage:
    """Reads one whole message as it was on the wire, so its length and its checksum must be right."""
    if len(data) > MAX_MESSAGE_BYTES:
        raise past_limit("message", MAX_MESSAGE_BYTES, "bytes")
    if not (head := _HEAD.match(data)):
        start = quoted(data[:20].decode("latin-1"))
        raise malformed(f"a FIX message starts with tags 8 and 9, each ended by SOH, and this with {start}")
    if not (trailer := _TRAILER.search(data, len(data) - _TRAILER_BYTES)):
        raise malformed("the message does not end with a checksum (10)")
    end = trailer.start()
    if (length := end + 1 - head.end()) != int(head[1]):
        raise malformed(f"BodyLength (9) is {int(head[1])}, and the body has {length} bytes")
    if (checksum := sum(data[: end + 1]) % 256) != int(trailer[1]):
        raise malformed(f"CheckSum (10) is {trailer[1].decode()}, and the bytes give {checksum:03}")
    try:
        text = data[:end].decode()
    except UnicodeDecodeError:
        text = data[:end].decode("latin-1")  # This is FIX's own default.
    return split_plain(text) or split(text, SOH)


def split_plain(text: str) -> FixMessage | None:
    """Splits a usual message quickly. It returns None unless every field has one `=` and none is data."""
    flat = text.replace("=", SOH).split(SOH)
    structure = text.encode(errors="replace").translate(None, _NOT_STRUCTURE)
    tags = tuple(flat[::2])
    if structure + b"\x01" != b"=\x01" * len(tags) or len(tags) > 500:
        return None
    if (repeated := _repeated_if_plain(tags)) is None:
        return None
    return tuple.__new__(FixMessage, (dict(zip(tags, flat[1::2])), flat, repeated))  # noqa: B905


def split(text: str, delimiter: str) -> FixMessage:
    """Splits any message into its fields.

    `delimiter` is what a log had in place of SOH. A value may itself have contained that, and gets it back.
    """
    tags: list[str] = []
    values: list[list[str]] = []
    at = 0
    while at <= len(text):
        if found := _TAG.match(text, at):
            tag, at = found[1], found.end()
            is_data = bool(tags) and _DATA.get(tags[-1]) == tag
            end = end_of_bytes(text, at, values[-1][0], SOH) if is_data else None
            end = _field_end(text, at) if end is None else end
            tags.append(tag)
            values.append([text[at:end]])
        elif tags and (delimiter != SOH or _DATA.get("".join(tags[-2:-1])) == tags[-1]):
            end = _field_end(text, at)
            values[-1].append(text[at:end])
        else:
            raise malformed(f"{quoted(text[at : _field_end(text, at)])} is not a field")
        if "\n" in values[-1][-1] and tags[-1] != _TEXT and int(tags[-1]) not in DATA_TAGS:
            raise malformed(f"a line ends inside the message, in tag {tags[-1]}")
        at = end + 1
    pairs = [(tag, delimiter.join(value)) for tag, value in zip(tags, values, strict=True)]
    repeated = _repeated(tags)
    if fault := _frame_fault(tags, repeated):
        raise malformed(fault)
    return FixMessage(dict(pairs), [each for pair in pairs for each in pair], repeated)


def end_of_bytes(text: str, at: int, length: str, then: str) -> int | None:
    """Returns the offset that is `length` bytes after `at`, provided that `then` follows it.

    The text may have been decoded from UTF-8 or from one byte a letter, so both counts are tried.
    """
    if not (length.isascii() and length.isdigit() and len(length) < 10):
        return None
    size = int(length)
    if at + size > len(text) and text.isascii():
        return None
    as_utf8 = text[at : at + size].encode(errors="replace")[:size].decode(errors="ignore")
    for end in (at + len(as_utf8), at + size):
        if text.startswith(then, end) or (end == len(text) and then == SOH):
            return end
    return None


def _field_end(text: str, at: int) -> int:
    return end if (end := text.find(SOH, at)) >= 0 else len(text)


@lru_cache(maxsize=256)
def _repeated_if_plain(tags: tuple[str, ...]) -> frozenset[str] | None:
    """Returns the tags that repeat, or None if these are not the tags of a plain message.

    An engine writes few different sequences of tags, so each is judged once.
    """
    repeated = _repeated(tags)
    is_plain = all(_TAG.fullmatch(f"{tag}=") and tag not in _DATA for tag in tags)
    return repeated if is_plain and not _frame_fault(tags, repeated) else None


def _repeated(tags: Iterable[str]) -> frozenset[str]:
    seen: set[str] = set()
    repeated = set()
    for tag in tags:
        if tag in seen:
            repeated.add(tag)
        seen.add(tag)
    return frozenset(repeated)


def _frame_fault(tags: Iterable[str], repeated: frozenset[str]) -> str | None:
    if "10" in tags or not repeated.isdisjoint(("8", "9", "35")):
        return "two messages run together"
    return None if "35" in tags else "there is no MsgType (35)"


def encode(version: str, fields: Iterable[Field]) -> bytes:
    """Writes a message with its length and checksum, and refuses a value that could end its field or line."""
    written = []
    for tag, value in fields:
        if not value or _UNWRITABLE.search(value):
            raise invalid(f"tag {tag}", f"{quoted(value)} is empty or holds a control character")
        written.append(f"{tag}={value}{SOH}")
    body = "".join(written).encode()
    message = b"8=FIX.%b\x019=%d\x01%b" % (version.encode(), len(body), body)
    return b"%b10=%03d\x01" % (message, sum(message) % 256)
