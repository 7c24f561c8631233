"""Each layer imports only those below it, and the two that decide an allocation touch nothing outside."""

import ast
import sys
from functools import cache
from importlib.util import resolve_name
from pathlib import Path

import pytest

import fairfill

ROOT = Path(fairfill.__file__).parent
ENGINE, SCHEMAS, FORMATS, AUDIT, WEB, CLI = (
    f"fairfill.{name}" for name in ("engine", "schemas", "formats", "audit", "web", "cli")
)
BLOCKS, KAFKA, TELEMETRY = (f"fairfill.consumer.{name}" for name in ("blocks", "kafka", "telemetry"))
WEB_LIBRARIES = "flask", "jinja2", "markupsafe", "waitress", "werkzeug"

# Beside itself and the standard library.
MAY_IMPORT = {
    ENGINE: [],
    SCHEMAS: [ENGINE, "fastavro", "iso4217", "confluent_kafka.schema_registry"],
    BLOCKS: [ENGINE, SCHEMAS, "backports.zstd", "compression.zstd"],
    TELEMETRY: ["prometheus_client"],
    KAFKA: [ENGINE, BLOCKS, SCHEMAS, TELEMETRY, "confluent_kafka"],
    FORMATS: [ENGINE, SCHEMAS, BLOCKS, "openpyxl", "tqdm"],
    # Not the blocks: the audit works out what stands by arithmetic of its own.
    AUDIT: [ENGINE, SCHEMAS, KAFKA, FORMATS, "confluent_kafka"],
    "fairfill.bridge": [ENGINE, SCHEMAS, KAFKA, TELEMETRY, FORMATS, "confluent_kafka"],
    WEB: [ENGINE, SCHEMAS, BLOCKS, FORMATS, AUDIT, KAFKA, TELEMETRY, "confluent_kafka", *WEB_LIBRARIES],
    CLI: ["fairfill", "click", "confluent_kafka", "prometheus_client"],
}
# The modules of the standard library that do no I/O, and have no clock or chance unless asked by name.
PURE = [
    *("__future__", "abc", "array", "bisect", "collections", "contextlib", "copy", "dataclasses", "datetime"),
    *(
        "decimal",
        "enum",
        "fractions",
        "functools",
        "hashlib",
        "heapq",
        "itertools",
        "json",
        "math",
        "operator",
    ),
    *("marshal", "re", "reprlib", "struct", "types", "typing", "zlib"),
]
IMPURE_NAMES = {"open", "print", "input", "__import__"}
CLOCK_CALLS = {"now", "utcnow", "today"}


@cache
def modules(layer):
    paths = sorted(ROOT.parent.joinpath(*layer.split(".")).rglob("*.py"))
    assert paths
    return [(path.relative_to(ROOT.parent), ast.parse(path.read_bytes())) for path in paths]


def imports(path, tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), ".".join(path.parent.parts))
            yield from (f"{module}.{alias.name}" for alias in node.names)


def forbidden_imports(layer, allowed):
    prefixes = tuple(f"{name}." for name in (layer, *allowed))
    return [
        f"{path} imports {name}"
        for path, tree in modules(layer)
        for name in imports(path, tree)
        if not f"{name}.".startswith(prefixes)
    ]


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_a_layer_imports_only_what_it_may(layer):
    assert forbidden_imports(layer, [*MAY_IMPORT[layer], *sys.stdlib_module_names]) == []


def test_every_module_is_in_a_layer():
    placed = {ROOT.parent / path for layer in MAY_IMPORT for path, _ in modules(layer)}
    assert {path.name for path in ROOT.rglob("*.py") if path not in placed} <= {
        "__init__.py",
        "__main__.py",
        "api.py",
    }


@pytest.mark.parametrize("layer", [ENGINE, BLOCKS])
def test_the_engine_and_the_blocks_do_no_io_and_read_no_clock(layer):
    assert forbidden_imports(layer, [*MAY_IMPORT[layer], *PURE]) == []
    for path, tree in modules(layer):
        assert not any(name.startswith(f"{SCHEMAS}.avro.registry") for name in imports(path, tree)), path
        called = [node.func for node in ast.walk(tree) if isinstance(node, ast.Call)]
        assert {each.id for each in called if isinstance(each, ast.Name)}.isdisjoint(IMPURE_NAMES), path
        assert {each.attr for each in called if isinstance(each, ast.Attribute)}.isdisjoint(CLOCK_CALLS), path


def test_the_commands_are_a_thin_layer():
    lines = {
        layer: sum(tree.body[-1].end_lineno for _, tree in modules(layer) if tree.body)
        for layer in MAY_IMPORT
    }
    assert lines[CLI] <= 0.15 * sum(lines.values())
