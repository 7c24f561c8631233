"""An Avro schema as a tree of shapes, with every name resolved.

Only what decides how bytes are read is looked at. A default or a logical type that a strict parser would
refuse is no obstacle, since registries accept such schemas, and the records under them are sound.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from fairfill.schemas.errors import Refusal, quoted

MAX_TYPES = 10_000
MAX_DEPTH = 32

_PRIMITIVES = ("null", "boolean", "int", "long", "float", "double", "bytes", "string")


@dataclass(frozen=True, eq=False)
class Shape:
    type: str  # Avro's own, or "union"
    logical: str = ""
    name: str = ""  # without its namespace
    fields: Mapping[str, "Shape"] = field(default_factory=dict)
    inner: Sequence["Shape"] = ()  # a union's branches, or the one shape of an array's or a map's items
    symbols: tuple[str, ...] = ()
    size: int = 0  # of a fixed
    scale: int = 0  # of a decimal

    @property
    def kind(self) -> str:
        return self.logical or self.type

    @property
    def stated(self) -> "Shape":
        """Our own unions are all of null and one other type, and a stated value has that other shape."""
        return self.inner[-1] if self.type == "union" else self

    @property
    def item(self) -> "Shape":
        """An array gives the shape of its items, and anything else is its own item."""
        return self.inner[0] if self.type == "array" else self

    @property
    def takes_bytes(self) -> bool:
        if self.type == "record":
            return any(shape.takes_bytes for shape in self.fields.values())
        return self.size > 0 if self.type == "fixed" else self.type != "null"


def parse(text: str, references: Sequence[str] = ()) -> Shape:
    """`references` define the types that `text` only names, each ahead of those that use it."""
    parser = _Parser()
    try:
        return [parser.shape(json.loads(each), "", 0) for each in (*references, text)][-1]
    except (AttributeError, LookupError, RecursionError, TypeError, ValueError) as fault:
        raise Refusal("unknown_schema", f"the schema is not valid Avro: {fault!r:.200}") from None


class _Parser:
    """A named type is written out at each use, and the limits keep that, and all later work, small."""

    def __init__(self) -> None:
        self._named: dict[str, tuple[Any, str]] = {}
        self._types = 0

    def shape(self, node: Any, namespace: str, depth: int) -> Shape:
        self._types += 1
        if self._types > MAX_TYPES:
            raise Refusal("unknown_schema", f"the schema has more than {MAX_TYPES:,} types, written out")
        if depth > MAX_DEPTH:
            raise Refusal("unknown_schema", f"the schema contains itself, or nests over {MAX_DEPTH} deep")
        if isinstance(node, list):
            return Shape("union", inner=[self.shape(branch, namespace, depth + 1) for branch in node])
        if isinstance(node, str):
            if node in _PRIMITIVES:
                return Shape(node)
            node, namespace = self._named.get(f"{namespace}.{node}") or self._named[node]
        kind = node["type"]
        if kind in ("array", "map"):
            items = self.shape(node["items" if kind == "array" else "values"], namespace, depth + 1)
            if kind == "array" and not items.takes_bytes:
                raise Refusal("unknown_schema", "the schema has an array whose items take no bytes")
            return Shape(kind, inner=[items])
        named = kind in ("record", "enum", "fixed")
        shape = self._named_shape(node, namespace, depth) if named else self.shape(kind, namespace, depth)
        logical, scale = node.get("logicalType"), node.get("scale", 0)
        if isinstance(logical, str) and type(scale) is int and abs(scale) < 1000:
            return replace(shape, logical=logical, scale=scale)
        return shape

    def _named_shape(self, node: Any, namespace: str, depth: int) -> Shape:
        stated, _, name = node["name"].rpartition(".")
        namespace = stated or node.get("namespace", namespace) or ""
        self._named[f"{namespace}.{name}".removeprefix(".")] = node, namespace
        if node["type"] == "enum":
            return Shape("enum", name=name, symbols=tuple(map(str, node["symbols"])))
        if node["type"] == "fixed":
            return Shape("fixed", name=name, size=max(0, int(node["size"])))
        fields = {each["name"]: self.shape(each["type"], namespace, depth + 1) for each in node["fields"]}
        if len(fields) < len(node["fields"]):
            raise Refusal("unknown_schema", f"the schema's {quoted(name)} has a field twice")
        return Shape("record", name=name, fields=fields)
