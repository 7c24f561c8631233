"""Finds out what a dead letter is about, from whatever can still be read of it."""

import ast
import json
import re
from contextlib import suppress
from typing import NamedTuple

from fairfill.engine.decimals import Fixed
from fairfill.engine.key import BlockKey
from fairfill.kafka.dead_letters import DeadLetterRecord
from fairfill.schemas.avro.wire import Wire
from fairfill.schemas.errors import Refusal, RegistryUnavailable
from fairfill.schemas.events import Booking, Event, FillEvent, Instruction, Order

_FILL_KINDS = {"CORRECT": "correction", "BUST": "bust"}
_JSON_IDS = {"fill": "exec_id", "order": "order_id", "instruction": "instruction_id"}
# The FIX bridge starts a rejection's detail in this way, where it knows the booking.
_REJECTED = re.compile(r"""block ('(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"), booking (\S+): """)
_LONGEST_TEXT = 256


class LetterSubject(NamedTuple):
    """Whatever could not be read is empty or None."""

    kind: str = "record"  # It may also be fill, correction, bust, order, instruction, booking or FIX message.
    id: str = ""
    product: str = ""
    client: str = ""
    key: BlockKey | None = None
    trade: tuple[Fixed, Fixed] | None = None  # These are a fill's quantity and price.


def subject_of(record: DeadLetterRecord, wire: Wire) -> LetterSubject:
    letter, value = record.letter, record.letter.source.value or b""
    if letter.reason == "rejected":
        subject = _rejected_booking(letter.detail)
    elif value.startswith(b"8=FIX"):
        subject = LetterSubject("FIX message", _fix_tag(value, 17), _fix_tag(value, 55))
    elif letter.reason == "not_avro":
        subject = _in_json(value)
    elif letter.reason == "unknown_schema":
        subject = LetterSubject()  # To try each of a flood of these would be a flood for the registry.
    else:
        subject = _in_avro(record, wire)
    if subject.product or (letter.source.key or b"").count(b"|") != 1:
        return subject
    product, client = (letter.source.key or b"").decode(errors="replace").split("|")
    return subject._replace(product=_text(product), client=_text(client))


def _rejected_booking(detail: str) -> LetterSubject:
    if found := _REJECTED.match(detail):
        with suppress(ValueError, SyntaxError, TypeError):
            key = BlockKey(*ast.literal_eval(found[1]).split("|", 4))
            return LetterSubject("booking", found[2], key.product, key.client, key)
    return LetterSubject("booking")


def _fix_tag(message: bytes, tag: int) -> str:
    """The message is not parsed, since damage to it may be why it was set aside."""
    found = re.search(rb"\x01%d=([^\x01]*)" % tag, message)
    return _text(found[1].decode(errors="replace")) if found else ""


def _in_json(value: bytes) -> LetterSubject:
    try:
        fields = json.loads(value)
    except (ValueError, RecursionError):
        return LetterSubject()
    if not isinstance(fields, dict):
        return LetterSubject()
    product, client = _text(fields.get("product")), _text(fields.get("client"))
    for kind, name in _JSON_IDS.items():
        if name in fields:
            return LetterSubject(kind, _text(fields[name]), product, client)
    return LetterSubject(product=product, client=client)


def _in_avro(record: DeadLetterRecord, wire: Wire) -> LetterSubject:
    value, headers = record.letter.source.value, record.headers
    with suppress(Refusal, RegistryUnavailable):
        return _of_event(wire.decode(value, headers), is_checked=True)
    with suppress(Refusal):
        return _of_event(wire.unchecked(value, headers), is_checked=False)
    return LetterSubject()


def _of_event(event: Event, *, is_checked: bool) -> LetterSubject:
    trade = None
    if isinstance(event, FillEvent):
        kind, name = _FILL_KINDS.get(event.kind, "fill"), event.exec_id
        if is_checked and event.kind != "BUST":
            trade = event.quantity, event.price
    elif isinstance(event, Order):
        kind, name = "order", event.order_id
    elif isinstance(event, Instruction):
        kind, name = "instruction", event.instruction_id
    elif isinstance(event, Booking):
        kind, name = "booking", event.booking_id
    else:
        return LetterSubject()
    key = event.key
    return LetterSubject(kind, _text(name), _text(key.product), _text(key.client), key, trade)


def _text(value: object) -> str:
    return value[:_LONGEST_TEXT] if isinstance(value, str) else ""
