"""Events from a JSON Lines file, as a stream. A JSON array or pretty-printed events will do as well."""

import json
import re
from collections.abc import Callable, Iterator
from itertools import chain
from typing import Generic, NamedTuple, TypeVar

from fairfill.files.encodings import MAX_LINE_CHARACTERS, Text, file_name, lines
from fairfill.files.json.stream import JsonStream
from fairfill.files.progress import Progress
from fairfill.schemas import json_codec
from fairfill.schemas.errors import Refusal, past_limit
from fairfill.schemas.events import Event, Input

__all__ = ["EventLine", "file_name", "read_events", "read_inputs"]

Kind = TypeVar("Kind", bound=Event, covariant=True)

# A list of objects, or an object that goes on in the next line. A first line that is merely bad is neither.
_LAID_OUT = re.compile(r'\[\s*[{\]]|\{(?:.*,)?[ \t]*\n\s*"|\{.*\[[ \t]*\n\s+\{')
_LAYOUT_SHOWS = re.compile(r".*\}[ \t]*\n|.*\n\s*\S")
_LAYOUT_WITHIN = 1 << 16
_BLANK = " \t\x1a\x1e\xa0"
_KEPT_OF_LONG_LINE = 1000


class EventLine(NamedTuple, Generic[Kind]):
    number: int
    text: str
    event: Kind | Refusal


def read_inputs(
    path: str, encoding: str | None = None, *, label: str = "Reading", progress: bool = True
) -> Iterator[EventLine[Input]]:
    """A bad line is a Refusal among the events. A file that cannot be read at all raises Failure."""
    return _read(Text(path, encoding), json_codec.read_input, label, progress)


def read_events(
    path: str, encoding: str | None = None, *, label: str = "Reading", progress: bool = True
) -> Iterator[EventLine[Event]]:
    """As `read_inputs`, with allocations, bookings and dead letters too."""
    return _read(Text(path, encoding), json_codec.read_event, label, progress)


def _read(text: Text, read: Callable[[object], Kind], label: str, shown: bool) -> Iterator[EventLine[Kind]]:
    with Progress(f"{label} {text.name}", text.size(), shown=shown) as progress:
        for number, source, record in _records(text):
            try:
                event = record if isinstance(record, Refusal) else read(record)
            except Refusal as refusal:
                event = refusal
            yield EventLine(number, source, event)
            progress.advance(done=text.bytes_read)


def _records(text: Text) -> Iterator[tuple[int, str, object]]:
    pieces, head = text.pieces(), ""
    for piece in pieces:
        head += piece
        if len(head) > _LAYOUT_WITHIN or _LAYOUT_SHOWS.match(head.lstrip()):
            break
    pieces = chain([head], pieces)
    if _LAID_OUT.match(head.lstrip()):
        # With no line ends to go by, nothing after bad syntax can be trusted, so that is a Failure.
        stream = JsonStream(text.name, pieces)
        for number in stream.records():
            record = stream.value()
            yield number, stream.source(), record
        return
    for number, line in enumerate(lines(pieces), 1):
        if len(line) > MAX_LINE_CHARACTERS:
            yield number, line[:_KEPT_OF_LONG_LINE], past_limit("line", MAX_LINE_CHARACTERS, "characters")
        elif line.strip(_BLANK):
            yield number, line, _parsed(line)


def _parsed(line: str) -> object:
    source = line.lstrip(_BLANK)
    try:
        return json_codec.parse(source.rstrip(_BLANK + ","))
    except json.JSONDecodeError as fault:
        column = fault.colno + len(line) - len(source)
        return Refusal("malformed", f"not JSON: {fault.msg.removesuffix(' at')} at column {column}")
    except Refusal as refusal:
        return refusal
