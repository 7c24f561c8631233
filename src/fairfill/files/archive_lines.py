"""Reads an archive's JSON as events, by a function that is derived from each schema.

These lines were written by fairfill, so they need none of the leniency that makes a user's file slow to read.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

from fairfill.schemas.catalog import REQUIRED, SHAPES, construction, slots
from fairfill.schemas.checks import CHECKS
from fairfill.schemas.events import TYPE_NAMES, Event
from fairfill.schemas.generated import Program
from fairfill.schemas.shapes import Shape
from fairfill.schemas.values import CONVERTERS, items, tags

_KINDS = {name: kind for kind, name in TYPE_NAMES.items()}


def event_of(record: Any) -> Event:
    """Raises Refusal, LookupError, TypeError or ValueError for JSON that `json_codec` did not write."""
    kind = _KINDS[record["type"]]
    event: Event = _reader(SHAPES[kind])(record)
    return CHECKS[kind](event) if kind in CHECKS else event


@cache
def _reader(record: Shape) -> Callable[[Any], Any]:
    """A field that is null, or that the writing release did not have, takes its default."""
    program = Program()
    body, values = ["get = dict.get"], {}
    for name, shape, _, default in slots(record).values():
        values[name] = value = program.variable()
        convert = program.constant(_converter(shape.stated))
        if default is REQUIRED:
            body.append(f"{value} = {convert}(record[{name!r}])")
        else:
            body.append(f"{value} = get(record, {name!r})")
            body.append(f"{value} = {program.constant(default)} if {value} is None else {convert}({value})")
    return program.compiled("record", [*body, f"return {construction(program, record, values)}"])


def _converter(shape: Shape) -> Callable[[Any], Any]:
    if shape.type == "enum":
        return {symbol: symbol for symbol in shape.symbols}.__getitem__
    if shape.type == "record":
        return _reader(shape)
    if shape.type == "array":
        return partial(_each, _converter(shape.item))
    return tags if shape.type == "map" else CONVERTERS[shape.kind]


def _each(convert: Callable[[Any], Any], rows: object) -> tuple[Any, ...]:
    return tuple(map(convert, items(rows)))
