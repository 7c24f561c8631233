"""Decoders for schemas other than today's own: ours with a field added, dropped, moved or rescaled."""

import json
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import fastavro

from fairfill.schemas import decimals
from fairfill.schemas.avro import codec
from fairfill.schemas.avro.codec import Decoder, read_record, rewritten
from fairfill.schemas.errors import Refusal, quoted
from fairfill.schemas.events import TYPE_NAMES, Event, FillEvent, Order
from fairfill.schemas.fields import Fields
from fairfill.schemas.inputs import read_fill, read_order
from fairfill.schemas.records import Reading, output_from

MAX_TYPES = 10_000
MAX_DEPTH = 32

_KINDS = {kind.__name__.removesuffix("Event"): kind for kind in TYPE_NAMES}
_PRIMITIVES = ("null", "boolean", "int", "long", "float", "double", "bytes", "string")
_TIMES = ("date", "timestamp-millis", "timestamp-micros")
_DECIMAL_BITS = 1024
_READING = Reading(decimals.from_decimal, str, bytes)


def decoder_for(text: str, references: Sequence[str] = ()) -> Decoder:
    """`references` define the types that `text` only names, each ahead of those that use it."""
    try:
        schema = json.loads(text)
        named: dict[str, Any] = {}
        for reference in references:
            fastavro.parse_schema(json.loads(reference), named)
        parsed: Any = fastavro.parse_schema(schema, named)
        if not isinstance(parsed, dict) or parsed["type"] != "record":
            raise Refusal("unknown_schema", "the schema is not of an Avro record")
        kind = _KINDS.get(parsed["name"].rpartition(".")[2])
        if kind is None:
            raise Refusal(
                "unknown_schema", f"the schema is named {quoted(parsed['name'])}, not {', '.join(_KINDS)}"
            )
        ours = json.loads(codec.SCHEMAS[kind])
        if _layout(schema) == _layout(ours):
            return codec.decoder(kind)
        guarded = fastavro.parse_schema(_Guard(named, _field_names(ours)).rewrite(parsed))
    except Refusal:
        raise
    except Exception as fault:  # fastavro raises whatever a bad schema leads to
        raise Refusal("unknown_schema", f"the schema is not valid Avro: {fault!r:.200}") from None

    def decode(body: bytes) -> Event:
        record = read_record(body, guarded)
        if kind is FillEvent or kind is Order:
            fields = Fields(record, exact_names=True)
            return read_fill(fields) if kind is FillEvent else read_order(fields)
        try:
            return output_from(kind, record, _READING)
        except (AttributeError, KeyError, TypeError, ValueError) as fault:
            raise Refusal("unknown_schema", f"the schema is not one that fairfill wrote: {fault}") from None

    return decode


def _layout(schema: Any) -> Any:
    """All that decides how bytes are read. Avro's canonical form would drop a decimal's scale."""
    kept = ("type", "name", "fields", "items", "symbols", "logicalType", "scale")

    def plain(node: dict[str, Any]) -> Any:
        node = {name: value for name, value in node.items() if name in kept}
        return node["type"] if len(node) == 1 else node

    return rewritten(schema, plain)


def _field_names(schema: Any) -> set[str]:
    names: set[str] = set()

    def note(node: dict[str, Any]) -> Any:
        names.update(field["name"] for field in node.get("fields", ()))
        return node

    rewritten(schema, note)
    return names


class _Guard:
    """Rewrites a schema into one that takes the same bytes, and is safe to read damaged ones with.

    Work stays in step with a record's length, since whatever takes no bytes is left out. Fields that are
    not ours are read raw, so nothing in them can fail a conversion.
    """

    def __init__(self, named: dict[str, Any], our_fields: set[str]) -> None:
        self._named = named
        self._our_fields = our_fields
        self._types = 0

    def rewrite(self, node: Any, ours: bool = True, depth: int = 0) -> Any:
        self._types += 1
        if self._types > MAX_TYPES:
            raise Refusal("unknown_schema", f"the schema has more than {MAX_TYPES:,} types, written out")
        if depth > MAX_DEPTH:
            raise Refusal("unknown_schema", f"the schema contains itself, or nests over {MAX_DEPTH} deep")
        if isinstance(node, list):
            return [self.rewrite(branch, ours, depth + 1) for branch in node]
        if isinstance(node, str):
            return node if node in _PRIMITIVES else self.rewrite(self._named[node], ours, depth)

        kind, name = node["type"], f"t{self._types}"
        if kind == "record":
            return self._record(node, name, ours, depth)
        if kind == "map":
            return {"type": "map", "values": self.rewrite(node["values"], False, depth + 1)}
        if kind == "array":
            if (items := self.rewrite(node["items"], ours, depth + 1)) == "null":
                raise Refusal("unknown_schema", "the schema has an array whose items take no bytes")
            return {"type": "array", "items": items}
        if kind == "enum":
            return {"type": "int", "logicalType": "fairfill-enum", "of": node["symbols"]} if ours else "int"

        plain = {"type": kind}
        if kind == "fixed":
            if node["size"] < 1:
                return "null"
            plain |= {"name": name, "size": node["size"]}
        logical = node.get("logicalType") if ours else None
        if logical == "decimal":
            return plain | {"logicalType": "fairfill-decimal", "places": node.get("scale", 0)}
        if logical in _TIMES:
            return plain | {"logicalType": logical}
        return plain if kind == "fixed" else kind

    def _record(self, node: dict[str, Any], name: str, ours: bool, depth: int) -> Any:
        fields = []
        for field in node["fields"]:
            kind = self.rewrite(field["type"], ours and field["name"] in self._our_fields, depth + 1)
            if kind != "null":
                fields.append({"name": field["name"], "type": kind})
        if len({field["name"] for field in node["fields"]}) < len(node["fields"]):
            raise Refusal("unknown_schema", f"the schema's {quoted(node['name'])} has a field twice")
        return {"type": "record", "name": name, "fields": fields} if fields else "null"


def _read_symbol(index: int, schema: Any, _: Any) -> Any:
    # fastavro would read a damaged index of -1 as the last symbol: a buy as a short sale.
    if index < 0:
        raise IndexError(index)
    return schema["of"][index]


def _read_decimal(data: bytes, schema: Any, _: Any) -> Decimal:
    # fastavro would read no bytes as 0, round to the stated precision, and spend minutes on a megabyte.
    unscaled = decimals.from_bytes(data)
    if unscaled.bit_length() > _DECIMAL_BITS:
        raise OverflowError
    return Decimal(f"{unscaled}E{-schema['places']}")


fastavro.read.LOGICAL_READERS.update(
    {
        "int-fairfill-enum": _read_symbol,
        "bytes-fairfill-decimal": _read_decimal,
        "fixed-fairfill-decimal": _read_decimal,
    }
)
