"""The code that decides an allocation touches nothing outside. `lint-imports` holds the layers."""

import ast
from pathlib import Path

import pytest

import fairfill

ROOT = Path(fairfill.__file__).parent

# These modules of the standard library do no I/O, and have no clock or chance unless asked by name.
PURE = {
    "__future__",
    "abc",
    "array",
    "bisect",
    "collections",
    "contextlib",
    "copy",
    "dataclasses",
    "datetime",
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
    "re",
    "reprlib",
    "types",
    "typing",
}
IMPURE_NAMES = {"open", "print", "input", "__import__"}
CLOCK_CALLS = {"now", "utcnow", "today"}


def imported(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module.partition(".")[0]


@pytest.mark.parametrize("package", ["engine", "consumer/blocks"])
def test_the_engine_and_the_blocks_do_no_io_and_read_no_clock(package):
    paths = sorted((ROOT / package).rglob("*.py"))
    assert paths
    for path in paths:
        tree = ast.parse(path.read_bytes())
        assert set(imported(tree)) - PURE - {"fairfill"} == set(), path
        called = [node.func for node in ast.walk(tree) if isinstance(node, ast.Call)]
        assert {each.id for each in called if isinstance(each, ast.Name)}.isdisjoint(IMPURE_NAMES), path
        assert {each.attr for each in called if isinstance(each, ast.Attribute)}.isdisjoint(CLOCK_CALLS), path
