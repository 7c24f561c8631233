"""The JSON Lines form of the events: decimals as strings, bytes in base64."""

import base64
import json
from collections.abc import Callable
from decimal import Decimal, InvalidOperation
from functools import cache
from typing import Any

from fairfill.engine import decimals
from fairfill.schemas.amending import refuse_amending_fields
from fairfill.schemas.catalog import SHAPES, Slot, slots
from fairfill.schemas.checks import CHECKS
from fairfill.schemas.errors import Refusal, invalid, quoted
from fairfill.schemas.events import FILL_KINDS, TYPE_NAMES, Event, FillEvent, Input, as_written
from fairfill.schemas.fields import NEWEST, Fields
from fairfill.schemas.generated import Program
from fairfill.schemas.shapes import Shape
from fairfill.schemas.times import us_to_text
from fairfill.schemas.values import choice, decimal

_INPUTS = {TYPE_NAMES[kind]: kind for kind in CHECKS}
_OUTPUTS = {name: kind for kind, name in TYPE_NAMES.items() if kind not in CHECKS}
_SPELLINGS: dict[str, Callable[[Any], str]] = {
    "decimal": decimals.to_text,
    "timestamp-micros": us_to_text,
    "bytes": lambda data: base64.b64encode(data).decode(),
}


def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    record = dict(pairs)
    if len(record) < len(pairs):
        seen: set[str] = set()
        for name, _ in pairs:
            if name in seen:
                raise invalid(quoted(name), "is given twice")
            seen.add(name)
    return record


_DECODER = json.JSONDecoder(parse_float=Decimal, parse_constant=Decimal, object_pairs_hook=without_repeats)


def parse(text: str) -> Any:
    """Parses JSON, and reads no number through a float. Bad syntax raises `json.JSONDecodeError`."""
    try:
        return _DECODER.decode(text)
    except json.JSONDecodeError:
        raise
    except RecursionError:
        raise Refusal("malformed", "the JSON is nested too deeply") from None
    except (ValueError, InvalidOperation):
        raise Refusal("invalid", f"a number {decimals.TOO_LARGE}") from None


def encode(event: Event) -> str:
    kind = type(event)
    return json.dumps({"type": TYPE_NAMES[kind]} | writer(SHAPES[kind])(as_written(event)))


@cache
def writer(record: Shape) -> Callable[[Any], dict[str, Any]]:
    """Derives the function that gives a typed record as the dicts and lists of its JSON."""
    program = Program()

    def member(holder: Shape, slot: Slot, source: str) -> str:
        pair = f"{slot.name!r}: {spelt(slot.shape, source + slot.path)}"
        if (holder.name, slot.name) not in NEWEST:
            return pair
        # A block that uses none of the newest fields is written as release 0.2.0 wrote it.
        return f"**({{}} if {source}{slot.path} == {program.constant(slot.default)} else {{{pair}}})"

    def spelt(shape: Shape, source: str) -> str:
        if shape.type == "union":
            return f"(None if {source} is None else {spelt(shape.stated, source)})"
        if shape.type == "record":
            return f"{{{', '.join(member(shape, slot, source) for slot in slots(shape).values())}}}"
        if shape.type == "map":
            return f"dict({source})"
        if shape.type == "array":
            item = program.variable()
            return f"[{spelt(shape.inner[0], item)} for {item} in {source}]"
        return f"{program.constant(_SPELLINGS[shape.kind])}({source})" if shape.kind in _SPELLINGS else source

    return program.compiled("record", [f"return {spelt(record, 'record')}"])


def read_input(record: object) -> Input:
    fields = Fields(record)
    kind = _INPUTS[fields.need("type", choice(tuple(_INPUTS)))]
    given: dict[str, object] = {}
    if kind is FillEvent:
        given["kind"] = fields.get("kind", choice(FILL_KINDS)) or "TRADE"
        if given["kind"] == "BUST":
            # A bust's quantity and price mean nothing, whatever they hold.
            given |= {"quantity": 0, "price": 0, "charges": ()}
        elif given["kind"] == "TRADE":
            refuse_amending_fields(record, "a correction or a bust needs its kind and its ref_exec_id")
    return CHECKS[kind](fields.read(SHAPES[kind], **given))


def stated_quantity(record: object) -> decimals.Fixed:
    """Reads the quantity that a bust states, which `read_input` passes over. It is 0 where there is none."""
    return Fields(record).get("quantity", decimal) or 0


def read_event(record: object) -> Event:
    """Reads an input, or an output as `encode` writes it."""
    name = record.get("type") if isinstance(record, dict) else None
    if not isinstance(name, str) or name not in _OUTPUTS:
        return read_input(record)
    output: Event = Fields(record, exact=True).read(SHAPES[_OUTPUTS[name]])
    return output
