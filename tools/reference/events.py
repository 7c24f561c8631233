"""A table of fields for each event, from the current `.avsc` files."""

import json
from collections.abc import Iterator, Sequence
from importlib import resources
from typing import Any

from tools.reference.markdown import code, table

INPUTS = ("order", "fill", "instruction")
OUTPUTS = ("booking", "allocation", "dead_letter")
KEY_FIELDS = ("product", "client", "side", "trade_date", "block_ref")
# These records have a table of their own, so their fields are not listed under the field that holds them.
SEPARATE_RECORDS = {"Settings": "settings", "ChargeRule": "charge_rule"}


def tables() -> dict[str, str]:
    found = {}
    for event in (*INPUTS, *OUTPUTS):
        schema = _schema(event)
        named = {definition["name"]: definition for definition in _definitions(schema)}
        is_input = event in INPUTS
        key = [field for field in schema["fields"] if field["name"] in KEY_FIELDS]
        found.setdefault("key", _table(key, named, is_input))
        found[event] = _table([field for field in schema["fields"] if field not in key], named, is_input)
        for record, name in SEPARATE_RECORDS.items():
            if record in named:
                found.setdefault(name, _table(named[record]["fields"], named, is_input))
    return found


def output_table(name: str) -> str:
    """Lists every field of a flat record, with its block's key."""
    return _table(_schema(name)["fields"], named={}, is_input=False)


def _schema(name: str) -> Any:
    return json.loads((resources.files("fairfill.schemas") / f"{name}.avsc").read_text("utf-8"))


def _table(fields: Sequence[Any], named: dict[str, Any], is_input: bool) -> str:
    """Only an input shows defaults, since only a producer can leave a field out."""
    rows = []
    for depth, field in _nested_fields(fields, named):
        default = [_default(field)] if is_input else []
        name = f"{'↳' * depth} {code(field['name'])}"
        rows.append([name, _type_name(field["type"], named), *default, field["doc"]])
    titles = ["Field", "Type", "Default", "Meaning"] if is_input else ["Field", "Type", "Meaning"]
    return table(titles, rows)


def _definitions(avro_type: Any) -> Iterator[Any]:
    """Yields every named type that is defined within this one."""
    if isinstance(avro_type, list):
        for branch in avro_type:
            yield from _definitions(branch)
    elif isinstance(avro_type, dict):
        if "name" in avro_type:
            yield avro_type
        yield from _definitions(avro_type.get("items"))
        for field in avro_type.get("fields", ()):
            yield from _definitions(field["type"])


def _nested_fields(fields: Sequence[Any], named: dict[str, Any], depth: int = 0) -> Iterator[tuple[int, Any]]:
    for field in fields:
        yield depth, field
        inner = _definition(field["type"], named)
        if inner["type"] == "array":
            inner = _definition(inner["items"], named)
        if inner["type"] == "record" and inner["name"] not in SEPARATE_RECORDS:
            yield from _nested_fields(inner["fields"], named, depth + 1)


def _definition(avro_type: Any, named: dict[str, Any]) -> Any:
    """Returns the type as a JSON object, whether it was written as one, by name, or in a union with null."""
    if isinstance(avro_type, list):
        [avro_type] = [branch for branch in avro_type if branch != "null"]
    if isinstance(avro_type, str):
        return named.get(avro_type, {"type": avro_type})
    return avro_type


def _type_name(avro_type: Any, named: dict[str, Any]) -> str:
    definition = _definition(avro_type, named)
    if definition["type"] == "enum":
        name = f"enum of {code(*definition['symbols'])}"
    elif definition["type"] == "array":
        name = f"array of {_type_name(definition['items'], named)}"
    elif definition["type"] == "map":
        name = f"map of {_type_name(definition['values'], named)}"
    elif separate := SEPARATE_RECORDS.get(definition.get("name")):
        name = f"[{separate.replace('_', ' ')}](#{separate.replace('_', '-')})"
    else:
        name = definition.get("logicalType", definition["type"])
    return f"{name}?" if isinstance(avro_type, list) else name


def _default(field: Any) -> str:
    if "default" not in field:
        return "required"
    if field["default"] in ("", [], {}):
        return "empty"
    return code(json.dumps(field["default"]).strip('"'))
