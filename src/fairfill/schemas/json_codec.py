"""The JSON Lines form of the events: decimals as strings, bytes in base64."""

import base64
import json
from decimal import Decimal, InvalidOperation
from typing import Any

from fairfill.schemas import decimals, times
from fairfill.schemas.avro import codec
from fairfill.schemas.errors import Refusal, invalid, quoted
from fairfill.schemas.events import TYPE_NAMES, Event, Input
from fairfill.schemas.fields import Fields
from fairfill.schemas.inputs import read_fill, read_order
from fairfill.schemas.records import Reading, Writing, output_from, to_record

WRITING = Writing(decimals.to_text, str, times.us_to_text, lambda data: base64.b64encode(data).decode())
READING = Reading(decimals.from_text, str, base64.b64decode)
_TYPES = {name: kind for kind, name in TYPE_NAMES.items()}
_OUTPUT_DECODERS = {name: codec.decoder(_TYPES[name]) for name in ("allocation", "booking", "dead_letter")}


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
    """JSON with no number read through a float. Bad syntax raises `json.JSONDecodeError`."""
    try:
        return _DECODER.decode(text)
    except json.JSONDecodeError:
        raise
    except RecursionError:
        raise Refusal("malformed", "the JSON is nested too deeply") from None
    except (ValueError, InvalidOperation):
        raise Refusal("invalid", f"a number {decimals.TOO_LARGE}") from None


def encode(event: Event) -> str:
    return json.dumps({"type": TYPE_NAMES[type(event)]} | to_record(event, WRITING))


def read_input(record: object) -> Input:
    fields = Fields(record)
    kind = fields.need("type", fields.choice("type", ("order", "fill")))
    return read_order(fields) if kind == "order" else read_fill(fields)


def read_event(record: object) -> Event:
    """Any of the five, as `encode` writes them."""
    name = record.get("type") if isinstance(record, dict) else None
    if not isinstance(name, str) or name not in _OUTPUT_DECODERS:
        return read_input(record)
    assert isinstance(record, dict)
    try:
        output = output_from(_TYPES[name], record, READING)
        encode(output)  # raises on a Decimal such as 1e999999, which fastavro would multiply out
        # By way of Avro, whose schema checks the type of every field.
        return _OUTPUT_DECODERS[name](codec.encode(output))
    except KeyError as missing:
        raise invalid(missing.args[0], f"is required in a {name}") from None
    except (AttributeError, OverflowError, TypeError, ValueError):
        raise Refusal("invalid", f"this {name} is not as fairfill writes it") from None
