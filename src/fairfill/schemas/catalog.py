"""fairfill's own schemas, and where the typed events hold each of their fields.

The `.avsc` files are the one source of every format. Each codec is derived from the slots given here, so a
field that is added to a schema and to its named tuple is read and written everywhere.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import cache
from importlib import resources
from typing import Any, NamedTuple

from fairfill.engine.key import BlockKey
from fairfill.engine.money import Charge, ChargeRule
from fairfill.engine.task import OrderedAccount, Settings, Share, Split
from fairfill.schemas import events
from fairfill.schemas.account_bookings import AccountBooking
from fairfill.schemas.checks import CHECKS, checked_key
from fairfill.schemas.events import TYPE_NAMES
from fairfill.schemas.generated import Program
from fairfill.schemas.shapes import Shape, parse
from fairfill.schemas.statement import Statement, StatementTotal

_FILES = {
    file.name.removesuffix(".avsc"): file.read_text(encoding="utf-8")
    for file in resources.files(__package__).iterdir()
    if file.name.endswith(".avsc")
}
SCHEMAS = {kind: _FILES[name] for kind, name in TYPE_NAMES.items()}
# A view is derived from bookings for other programs. It is no event, and fairfill never reads one.
VIEW_SCHEMAS: dict[type, str] = {AccountBooking: _FILES["account_booking"], Statement: _FILES["statement"]}


def _versions(name: str) -> list[str]:
    """A release that changes a schema keeps the earlier one beside it, as `fill-0.1.0.avsc`."""
    earlier = {
        tuple(map(int, file.removeprefix(f"{name}-").split("."))): text
        for file, text in _FILES.items()
        if file.startswith(f"{name}-")
    }
    return [*(earlier[release] for release in sorted(earlier)), _FILES[name]]


# Each kind of event has all of its schemas here, the oldest first.
VERSIONS = {kind: _versions(name) for kind, name in TYPE_NAMES.items()}
SHAPES = {kind: parse(text) for kind, text in SCHEMAS.items()}
FIRST_SHAPES = {kind: parse(texts[0]) for kind, texts in VERSIONS.items()}
# These are the fields of an allocation that the engine gives. `allocate` prints them, and they are stored.
FIRST_SPLIT, SPLIT = (
    Shape(
        "record",
        name="Split",
        fields={name: it for name, it in whole.fields.items() if name in Split._fields},
    )
    for whole in (FIRST_SHAPES[events.AllocationEvent], SHAPES[events.AllocationEvent])
)

# This gives the type for each Avro record's name. One that is not listed is a plain tuple of its fields.
MODELS: dict[str, Any] = {
    **{shape.name: kind for kind, shape in SHAPES.items()},
    **{kind.__name__: kind for kind in VIEW_SCHEMAS},
    **{
        kind.__name__: kind
        for kind in (
            OrderedAccount,
            Settings,
            Split,
            events.Trigger,
            events.BookedAccount,
            events.OrderVersion,
            Charge,
            ChargeRule,
            StatementTotal,
        )
    },
    "AllocatedAccount": Share,
    "BookedExecution": events.Ticket,
}
REQUIRED = object()


class Slot(NamedTuple):
    """One field of an Avro record."""

    name: str
    shape: Shape
    path: str
    """It leads from the typed record to the value, as `.key.product` does."""
    default: Any
    """It stands for a value that is null or absent, and may be REQUIRED."""


@cache
def slots(record: Shape) -> dict[str, Slot]:
    """Gives the record's slots by name, in the order of the named tuple, which is the order in JSON."""
    if (model := MODELS.get(record.name)) is None:
        members = [(name, f"[{index}]", REQUIRED) for index, name in enumerate(record.fields)]
    else:
        derived = [name for name in record.fields if isinstance(getattr(model, name, None), property)]
        members = [*((name, f".{name}", None) for name in derived), *_attributes(model, record)]
    found = {}
    for name, path, default in members:
        if shape := record.fields.get(name):
            found[name] = Slot(
                name, shape, path, None if default is REQUIRED and shape.type == "union" else default
            )
    assert found.keys() == record.fields.keys(), f"{record.name} and its named tuple differ"
    return found


def added(record: Shape, earlier: Shape) -> Iterator[tuple[str, str]]:
    """Gives the record and the name of each field that the earlier schema lacks, at any depth."""
    for name, shape in record.fields.items():
        if name not in earlier.fields:
            yield record.name, name
        else:
            yield from added(shape.item, earlier.fields[name].item)


# Producers may have had fields of their own by these names, before fairfill gave the names a meaning.
ADDED = {field for kind in CHECKS for field in added(SHAPES[kind], FIRST_SHAPES[kind])}


def construction(program: Program, record: Shape, values: Mapping[str, str]) -> str:
    """Writes the expression that makes the typed record, from an expression for each of its fields."""

    def made(model: Any) -> str:
        arguments = [
            made(nested) if nested else values.get(name) or program.constant(model._field_defaults[attribute])
            for attribute, name, nested in _members(model, record)
        ]
        if model is BlockKey:
            return f"{program.constant(checked_key)}({', '.join(arguments)})"
        # The named tuple's own constructor costs twice as much.
        return f"{program.constant(tuple.__new__)}({program.constant(model)}, ({', '.join(arguments)},))"

    if record.name in MODELS:
        return made(MODELS[record.name])
    return f"({', '.join(values[name] for name in record.fields)},)"


@cache
def constructor(record: Shape) -> Callable[..., Any]:
    """Makes the function that builds the typed record from a value for each slot, in their order."""
    program = Program()
    values = {name: program.variable() for name in slots(record)}
    return program.compiled(", ".join(values.values()), [f"return {construction(program, record, values)}"])


def _members(model: Any, record: Shape) -> Iterator[tuple[str, str, Any]]:
    """Gives each attribute, its name in the schema, and its type if that is spread over several fields."""
    for attribute, kind in model.__annotations__.items():
        name = attribute.removesuffix("_us")
        if model is events.Source:
            name = f"original_{name}" if name in ("key", "value") else f"source_{name}"
        yield attribute, name, kind if hasattr(kind, "_fields") and name not in record.fields else None


def _attributes(model: Any, record: Shape, path: str = "") -> Iterator[tuple[str, str, Any]]:
    for attribute, name, nested in _members(model, record):
        if nested:
            yield from _attributes(nested, record, f"{path}.{attribute}")
        else:
            yield name, f"{path}.{attribute}", model._field_defaults.get(attribute, REQUIRED)
