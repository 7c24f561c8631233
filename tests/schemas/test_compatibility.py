"""Every release's schemas stay fully compatible with today's. Nothing under released/ is ever edited.

A release that changes a schema copies all the .avsc files to released/VERSION, with an events.jsonl that has
each type of event.
"""

import base64
import copy
import json
from datetime import date, datetime
from decimal import Decimal
from importlib import metadata
from io import BytesIO
from pathlib import Path

import fastavro
import pytest

from fairfill.schemas import json_codec
from fairfill.schemas.avro import codec
from fairfill.schemas.avro.codec import schema_fingerprint
from fairfill.schemas.avro.wire import Wire
from fairfill.schemas.catalog import SCHEMAS, VIEW_SCHEMAS
from fairfill.schemas.events import TYPE_NAMES
from tests.releases.history import COMMITS, schemas_of, unpack
from tests.schemas.nodes import nodes_of

RELEASED = Path(__file__).parent / "released"
CURRENT = {name: json.loads(SCHEMAS[kind]) for kind, name in TYPE_NAMES.items()}
each_released_schema = pytest.mark.parametrize(
    "path", sorted(RELEASED.glob("*/*.avsc")), ids=lambda path: f"{path.parent.name}-{path.stem}"
)


def written_out(schema):
    """With full names, and each named type in place of its name."""
    return fastavro.parse_schema(copy.deepcopy(schema), expand=True)


def shape(node):
    if isinstance(node, str):
        return {"type": node}
    return {
        name: node[name]
        for name in ("type", "name", "logicalType", "precision", "scale", "size")
        if name in node
    }


def breaks(reader, writer, path):
    """Avro's resolution rules, made stricter where they would let a value change its meaning."""
    if isinstance(reader, list) or isinstance(writer, list):
        offered = reader if isinstance(reader, list) else [reader]
        for branch in writer if isinstance(writer, list) else [writer]:
            match = next((other for other in offered if shape(other) == shape(branch)), None)
            yield from breaks(match, branch, path) if match else [f"{path}: cannot read {shape(branch)}"]
    elif shape(reader) != shape(writer):
        yield f"{path}: cannot read {shape(writer)}"
    elif shape(reader)["type"] == "record":
        written = {field["name"]: field for field in writer["fields"]}
        for field in reader["fields"]:
            where, other = f"{path}.{field['name']}", written.get(field["name"])
            if other is None:
                yield from [] if "default" in field else [f"{where}: is not written, and has no default"]
                continue
            if "default" in other and field.get("default", ...) != other["default"]:
                yield f"{where}: has another default"
            yield from breaks(field["type"], other["type"], where)
    elif shape(reader)["type"] == "enum":
        # Even with a default: an unknown action must never be booked as some other one.
        yield from (
            f"{path}: lacks {symbol}" for symbol in writer["symbols"] if symbol not in reader["symbols"]
        )
    elif shape(reader)["type"] in ("array", "map"):
        inner = "items" if reader["type"] == "array" else "values"
        yield from breaks(reader[inner], writer[inner], path)


def field_names(node, path):
    if isinstance(node, list):
        return {name for branch in node for name in field_names(branch, path)}
    if isinstance(node, str):
        return set()
    names = field_names(node.get("items", []), path)
    for field in node.get("fields", ()):
        names |= {f"{path}.{field['name']}", *field_names(field["type"], f"{path}.{field['name']}")}
    return names


def incompatibilities(released, current):
    name, released, current = released["name"], written_out(released), written_out(current)
    # Avro lets an optional field go, but code generated from the new schema would lose its getter.
    gone = sorted(field_names(released, name) - field_names(current, name))
    return [
        *breaks(current, released, name),
        *breaks(released, current, name),
        *(f"{at}: is gone" for at in gone),
    ]


def typed(node, value):
    """A JSON event's values as fastavro takes them."""
    if node == "bytes" and value is not None:
        return base64.b64decode(value)
    if value is None or isinstance(node, str):
        return value
    if isinstance(node, list):
        return typed(node[-1], value)
    if node["type"] == "map":
        return value
    if isinstance(value, dict):
        stated = {field["name"]: field["default"] for field in node["fields"] if "default" in field} | value
        return {field["name"]: typed(field["type"], stated[field["name"]]) for field in node["fields"]}
    if isinstance(value, list):
        return [typed(node["items"], item) for item in value]
    convert = {
        "decimal": Decimal,
        "date": date.fromisoformat,
        "timestamp-micros": datetime.fromisoformat,
        "bytes": base64.b64decode,
    }
    return convert.get(shape(node).get("logicalType", shape(node)["type"]), lambda same: same)(value)


def holds(found, expected):
    """Equal, but for fields added since."""
    if isinstance(expected, dict):
        return all(name in found and holds(found[name], value) for name, value in expected.items())
    if isinstance(expected, list):
        return len(found) == len(expected) and all(map(holds, found, expected))
    return found == expected


def samples(path):
    events = map(json.loads, path.with_name("events.jsonl").read_text(encoding="utf-8").splitlines())
    found = [event for event in events if event["type"] == path.stem]
    assert found, f"{path.parent.name}/events.jsonl has no {path.stem}"
    return found


def test_this_version_has_the_schemas_that_were_last_copied():
    folder = schemas_of(metadata.version("fairfill"))
    assert {path.stem: json.loads(path.read_bytes()) for path in folder.glob("*.avsc")} == CURRENT, (
        "a changed schema needs a new version, with a folder of its own under released/"
    )


@pytest.mark.parametrize("version", COMMITS)
def test_the_copies_are_the_files_that_the_release_shipped(version, tmp_path):
    """Otherwise a schema and its copy could be changed together."""
    unpack(version, tmp_path)
    shipped = (tmp_path / "src/fairfill/schemas").glob("*.avsc")
    assert {path.name: path.read_bytes() for path in schemas_of(version).glob("*.avsc")} == {
        path.name: path.read_bytes() for path in shipped if "-" not in path.stem
    }


@each_released_schema
def test_a_released_schema_and_the_current_one_read_each_other(path):
    assert incompatibilities(json.loads(path.read_bytes()), CURRENT[path.stem]) == []


@each_released_schema
def test_a_record_written_under_a_released_schema_is_still_decoded(path):
    """If this fails on the fingerprint, keep the released file in the package, as `fill-0.1.0.avsc`."""
    text = path.read_text(encoding="utf-8")
    for event in samples(path):
        body = BytesIO()
        fastavro.schemaless_writer(body, json.loads(text), typed(written_out(json.loads(text)), event))
        decoded = Wire().decode(b"\xc3\x01" + schema_fingerprint(text) + body.getvalue())
        assert holds(json.loads(json_codec.encode(decoded)), event)


@each_released_schema
def test_a_reader_with_a_released_schema_reads_what_is_written_today(path):
    released = json.loads(path.read_bytes())
    for event in samples(path):
        body = BytesIO(codec.encode(json_codec.read_event(event)))
        record = fastavro.schemaless_reader(body, CURRENT[path.stem], released)
        assert record == typed(written_out(released), event)


@pytest.mark.parametrize(
    "current", [*map(json.loads, VIEW_SCHEMAS.values())], ids=lambda schema: schema["name"]
)
def test_a_view_and_each_of_its_released_schemas_read_each_other(current):
    """fairfill only writes these, so they have no earlier files in the package, and no sample events."""
    copies = [json.loads(path.read_bytes()) for path in RELEASED.glob("*/views/*.avsc")]
    released = [schema for schema in copies if schema["name"] == current["name"]]
    assert current in released
    assert [fault for schema in released for fault in incompatibilities(schema, current)] == []


def test_a_type_that_several_files_define_is_the_same_in_all_and_every_field_is_documented():
    """Java generates one class for each name, from whichever file comes last."""
    defined = {}
    for node in (node for text in SCHEMAS.values() for node in nodes_of(text)):
        if node["type"] in ("record", "enum"):
            assert defined.setdefault(node["name"], node) == node
        assert all(field.get("doc") for field in node.get("fields", ()))
    assert {"Side", "Settings"} <= set(defined)


def changed(name, path, change):
    schema = node = copy.deepcopy(CURRENT[name])
    for step in path.split():
        if "fields" in node and step != "fields":
            node = next(field for field in node["fields"] if field["name"] == step)
        else:
            node = node[int(step) if step.isdigit() else step]
    change(node)
    return schema


BREAKING = {
    "a scale": ("fill", "price type 1", lambda node: node.update(scale=8)),
    "a nested scale": ("booking", "accounts type items quantity type", lambda node: node.update(scale=8)),
    "a precision": ("order", "tick_size type 1", lambda node: node.update(precision=20)),
    "a time's unit": ("fill", "time type 1", lambda node: node.update(logicalType="timestamp-millis")),
    "a new required field": ("fill", "fields", lambda node: node.append({"name": "venue", "type": "string"})),
    "a required field gone": ("fill", "fields", lambda node: node.pop(0)),
    "an optional field gone": ("fill", "fields", lambda node: node.pop()),
    "an optional field renamed": ("fill", "time", lambda node: node.update(name="when")),
    "a wider type": ("order", "version", lambda node: node.update(type="long")),
    "a field made nullable": ("fill", "exec_id", lambda node: node.update(type=["null", "string"])),
    "a new branch": ("fill", "price type", lambda node: node.append("double")),
    "a new symbol": ("booking", "action type symbols", lambda node: node.append("AMEND")),
    "a symbol gone": ("fill", "side type symbols", lambda node: node.pop()),
    "a default": ("order", "status", lambda node: node.update(default="COMPLETE")),
    "a record's name": ("booking", "settings type", lambda node: node.update(name="Terms")),
    "the namespace": ("fill", "", lambda node: node.update(namespace="fairfill.v2")),
}
VENUE = {"name": "venue", "type": ["null", "string"], "default": None}
HARMLESS = {
    "a new optional field": ("fill", "fields", lambda node: node.append(VENUE)),
    "a nested one": ("booking", "accounts type items fields", lambda node: node.insert(0, VENUE)),
    "the order of fields": ("fill", "fields", lambda node: node.reverse()),
    "a doc": ("fill", "price", lambda node: node.update(doc="Other words.")),
}


@pytest.mark.parametrize("case", BREAKING)
def test_the_check_fails_on_a_breaking_change(case):
    assert incompatibilities(CURRENT[BREAKING[case][0]], changed(*BREAKING[case]))


@pytest.mark.parametrize("case", HARMLESS)
def test_the_check_passes_a_harmless_change(case):
    assert incompatibilities(CURRENT[HARMLESS[case][0]], changed(*HARMLESS[case])) == []
