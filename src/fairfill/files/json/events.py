"""Streams the events of a JSON Lines file. A JSON array or pretty-printed events will do as well."""

import json
import re
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import chain
from typing import Generic, NamedTuple, TypeVar

from fairfill.files.encodings import MAX_LINE_CHARACTERS, TextFile, lines
from fairfill.files.json.stream import JsonStream
from fairfill.files.progress import Progress
from fairfill.schemas import json_codec
from fairfill.schemas.errors import Refusal, past_limit
from fairfill.schemas.events import Event, Input
from fairfill.schemas.fields import Fields
from fairfill.schemas.times import us_to_text
from fairfill.schemas.values import instant

EventT = TypeVar("EventT", covariant=True)

RECEIVED_AT = "received_at"

# This matches a list of objects, or an object that goes on in the next line. A first line that is merely bad
# is neither.
_MULTILINE_JSON = re.compile(r'\[\s*[{\]]|\{(?:.*,)?[ \t]*\n\s*"|\{.*\[[ \t]*\n\s+\{')
_ENOUGH_TO_TELL = re.compile(r".*\}[ \t]*\n|.*\n\s*\S")
_TELL_WITHIN_CHARACTERS = 1 << 16
_BLANK = " \t\x1a\x1e\xa0"
_KEPT_OF_LONG_LINE = 1000
# A broker gives all the records of a batch one time.
_receipt_text = lru_cache(maxsize=64)(us_to_text)


class EventLine(NamedTuple, Generic[EventT]):
    number: int
    text: str
    event: EventT | Refusal


class ReceivedEvent(NamedTuple):
    """This is an event with the time at which Kafka received it, which only an input may have."""

    event: Event
    received_us: int | None = None

    def as_json(self) -> str:
        text = json_codec.encode(self.event)
        if self.received_us is None:
            return text
        return f'{text.removesuffix("}")}, "{RECEIVED_AT}": "{_receipt_text(self.received_us)}"}}'


def read_inputs(
    path: str, encoding: str | None = None, *, label: str = "Reading", progress: bool = True
) -> Iterator[EventLine[Input]]:
    """Yields a file's inputs, with a Refusal for each bad line. A file that cannot be read raises Failure."""
    return _read(TextFile(path, encoding), json_codec.read_input, label, progress)


def read_events(
    path: str, encoding: str | None = None, *, label: str = "Reading", progress: bool = True
) -> Iterator[EventLine[Event]]:
    """Yields what `read_inputs` does, and also allocations, bookings and dead letters."""
    return _read(TextFile(path, encoding), json_codec.read_event, label, progress)


def read_received(path: str, encoding: str | None = None) -> Iterator[EventLine[ReceivedEvent]]:
    """Yields what `read_events` does, with each input's `received_at`."""
    return _read(TextFile(path, encoding), _received, "Reading", shown=True)


def _received(record: object) -> ReceivedEvent:
    event = json_codec.read_event(record)
    return ReceivedEvent(
        event, Fields(record).get(RECEIVED_AT, instant) if isinstance(event, Input) else None
    )


def _read(
    text: TextFile, read: Callable[[object], EventT], label: str, shown: bool
) -> Iterator[EventLine[EventT]]:
    with Progress(f"{label} {text.name}", text.size(), shown=shown) as progress:
        for number, source, record in _records(text):
            try:
                event = record if isinstance(record, Refusal) else read(record)
            except Refusal as refusal:
                event = refusal
            yield EventLine(number, source, event)
            progress.advance(done=text.bytes_read)


def _records(text: TextFile) -> Iterator[tuple[int, str, object]]:
    """Yields each record's line number, its text, and its parsed JSON or a Refusal."""
    pieces, head = text.pieces(), ""
    for piece in pieces:
        head += piece
        if len(head) > _TELL_WITHIN_CHARACTERS or _ENOUGH_TO_TELL.match(head.lstrip()):
            break
    pieces = chain([head], pieces)
    if _MULTILINE_JSON.match(head.lstrip()):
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
