"""Derives from any writer's schema the function that reads its Avro bodies as our events.

The function steps through the writer's fields in their order. One that we do not have is passed over unread.
One that we have is taken as it is where the types agree, or where Avro's rules of resolution say so.
Otherwise it is converted as a value in JSON would be, so a price may be a string or have another scale.
"""

import struct
from collections.abc import Callable, Sequence
from functools import partial

from fairfill.engine.decimals import PLACES, from_bytes, from_bytes_within_precision
from fairfill.schemas import values
from fairfill.schemas.avro import binary
from fairfill.schemas.catalog import ADDED, MODELS, REQUIRED, SHAPES, Slot, construction, slots
from fairfill.schemas.checks import CHECKS
from fairfill.schemas.errors import Refusal, invalid, quoted, warn_once
from fairfill.schemas.events import Event
from fairfill.schemas.fields import MAY_BE_FOREIGN
from fairfill.schemas.generated import Program, indented
from fairfill.schemas.shapes import Shape, parse
from fairfill.schemas.times import days_to_date

Decoder = Callable[[bytes], Event]

_WIDTHS = {"null": 0, "boolean": 1, "float": 4, "double": 8}
# These turn a time into microseconds. One with no logical type is in our own unit, as Avro says.
_TIME_UNITS = {"": "", "timestamp-micros": "", "timestamp-millis": " * 1000", "timestamp-nanos": " // 1000"}


def decoder_for(text: str, references: Sequence[str] = (), *, checked: bool = True) -> Decoder:
    """`references` define the types that `text` only names. Every fault, now or later, is a Refusal."""
    theirs = parse(text, references)
    if theirs.type != "record":
        raise Refusal("unknown_schema", "the schema is not of an Avro record")
    if (kind := MODELS.get(theirs.name)) not in SHAPES:
        known = ", ".join(shape.name for shape in SHAPES.values())
        raise Refusal("unknown_schema", f"the schema is named {quoted(theirs.name)}, not {known}")
    source = _ReaderProgram(is_input=kind in CHECKS)
    reading, making = source.record(theirs, SHAPES[kind], "event", "")
    result = f"{source.constant(CHECKS[kind])}(event)" if checked and kind in CHECKS else "event"
    body = ["at = 0", *reading, "if at != len(data): raise misfit(at, data)", *making]
    guard = ["except (IndexError, ValueError, struct_error) as fault:", "    raise damage(fault) from None"]
    return source.compiled("data", ["try:", *indented(body), *guard, f"return {result}"])


class _ReaderProgram(Program):
    """Each method gives the lines that read a value at `data[at]`, and that move `at` past it."""

    def __init__(self, is_input: bool) -> None:
        super().__init__(**vars(binary), misfit=_misfit, damage=_damage, struct_error=struct.error)
        # An input's numbers are checked later, with a message that names the field.
        self._decimal = self.constant(from_bytes if is_input else from_bytes_within_precision)

    def record(self, theirs: Shape, ours: Shape, into: str, path: str) -> tuple[list[str], list[str]]:
        """The lines that read a record come apart from those that make it, which wait until it is whole."""
        reading, given = self._their_fields(theirs, ours, path)
        making = []
        for name, slot in slots(ours).items():
            if name not in given:
                given[name] = self.variable()
                reading.append(f"{given[name]} = None")
            elif theirs.fields[name].type == slot.shape.type != "union":
                continue
            making += self._when_null(slot, given[name], path + name)
        return reading, [*making, f"{into} = {construction(self, ours, given)}"]

    def _their_fields(self, theirs: Shape, ours: Shape, path: str) -> tuple[list[str], dict[str, str]]:
        """Returns the lines that step through the writer's fields, and the variable of each that we take."""
        reading, given = [], {}
        for name, shape in theirs.fields.items():
            slot = slots(ours).get(name)
            if slot and (ours.name, name) in MAY_BE_FOREIGN:
                given[name] = self.variable()
                reading += self._value_or_refusal(shape, slot.shape.stated, given[name], path + name)
                continue
            if slot and (ours.name, name) in ADDED and not _is_alike(shape, slot.shape.stated):
                warn_once(f"a producer's {path}{name} is not of the type that fairfill reads, and is ignored")
                slot = None
            if slot:
                given[name] = self.variable()
                reading += self.value(shape, slot.shape.stated, given[name], path + slot.name)
            else:
                reading += self.skip(shape)
        return reading, given

    def _value_or_refusal(self, theirs: Shape, ours: Shape, into: str, field: str) -> list[str]:
        """Whether a bad value matters depends on the rest of the event, so the checks are left to say."""
        if theirs.type == "union":
            return self._union([self._value_or_refusal(each, ours, into, field) for each in theirs.inner])
        if theirs.type != "null" and not _is_alike(theirs, ours):
            refusal = invalid(field, f"is of type {theirs.kind}, not {ours.kind}")
            return [*self.skip(theirs), f"{into} = {self.constant(refusal)}"]
        keeping = [f"except {self.constant(Refusal)} as refusal:", f"    {into} = refusal"]
        return ["try:", *indented(self.value(theirs, ours, into, field)), *keeping]

    def _when_null(self, slot: Slot, variable: str, field: str) -> list[str]:
        """A null or absent field is refused or takes its default. Blank optional text counts as null."""
        if slot.default is REQUIRED:
            refuse = self.constant(partial(invalid, field, "is required"))
            return [f"if {variable} is None: raise {refuse}()"]
        if slot.default is not None:
            return [f"if {variable} is None: {variable} = {self.constant(slot.default)}"]
        if slot.shape.stated.type == "string":
            return [f"{variable} = {variable} or None"]
        return []

    def value(self, theirs: Shape, ours: Shape, into: str, field: str) -> list[str]:
        if theirs.type == "union":
            return self._union([self.value(branch, ours, into, field) for branch in theirs.inner])
        if theirs.type == "null":
            return [f"{into} = None"]
        if theirs.type == ours.type == "record":
            reading, making = self.record(theirs, ours, into, f"{field}.")
            return reading + making
        if theirs.type == ours.type == "array":
            return self._items(self.value(theirs.inner[0], ours.inner[0], "item", field), into)
        if theirs.type == ours.type == "map":
            text, key = Shape("string"), self.variable()
            pair = [*self.value(text, text, key, field), *self.value(theirs.inner[0], text, "item", field)]
            return [*self._items([*pair, f"item = {key}, item"], into), f"{into} = tuple(sorted({into}))"]
        if theirs.fields or theirs.inner or ours.fields or ours.inner:
            refuse = self.constant(partial(invalid, field, f"is of type {theirs.type}, not {ours.kind}"))
            return [f"raise {refuse}()"]
        read, raw = self._raw(theirs)
        return [*read, f"{into} = {self._resolved(theirs, ours, raw, field)}"]

    def skip(self, shape: Shape) -> list[str]:
        if shape.type == "union":
            return self._union(list(map(self.skip, shape.inner)))
        if shape.type == "record":
            return [line for field in shape.fields.values() for line in self.skip(field)]
        if shape.inner:
            key = self.skip(Shape("string")) if shape.type == "map" else []
            return self._items([*key, *self.skip(shape.inner[0]), "item = None"], "_")
        return self._raw(shape)[0]

    def _resolved(self, theirs: Shape, ours: Shape, raw: str, field: str) -> str:
        """Turns the expression for the writer's raw value into the expression for ours."""
        if theirs.type == "enum":
            symbol = f"{self.constant(theirs.symbols)}[{raw}]"
            return (
                symbol if set(theirs.symbols) <= set(ours.symbols) else self._converted(ours, symbol, field)
            )
        if theirs.logical == "decimal" and theirs.type in ("bytes", "fixed"):
            if ours.kind == "decimal" and theirs.scale == PLACES:
                return f"shared_decimal({raw}) if n < 16 else {self._decimal}({raw})"
            return self._converted(ours, f"scaled_decimal({raw}, {self.constant(theirs.scale)})", field)
        if theirs.type == "string" or (theirs.type == "bytes" and ours.type in ("string", "enum")):
            text = f"{raw}.decode()"
            return text if ours.type == "string" else self._converted(ours, text, field)
        if theirs.type in ("int", "long"):
            return self._resolved_integer(theirs, ours, raw, field)
        return raw if theirs.kind == ours.kind else self._converted(ours, raw, field)

    def _resolved_integer(self, theirs: Shape, ours: Shape, raw: str, field: str) -> str:
        if ours.kind == "date" and theirs.kind in ("int", "date"):
            return f"{self.constant(_date)}({raw}, {self.constant(field)})"
        if ours.kind == "timestamp-micros" and theirs.logical in _TIME_UNITS:
            if not theirs.logical:
                warn_once(f"a producer's {field} has no unit, and is read as microseconds since 1970")
            return raw + _TIME_UNITS[theirs.logical]
        if theirs.kind == ours.kind:
            return raw
        if ours.kind == "decimal" and "quantity" not in field and "ordered" not in field:
            warn_once(f"a producer's {field} is a plain integer, and is read as whole units; is it scaled?")
        return self._converted(ours, raw, field)

    def _converted(self, ours: Shape, raw: str, field: str) -> str:
        """A value of another type than ours is converted as one in JSON would be."""
        convert = values.choice(ours.symbols) if ours.symbols else values.CONVERTERS[ours.kind]
        return f"{self.constant(partial(values.converted, field, convert=convert))}({raw})"

    def _raw(self, shape: Shape) -> tuple[list[str], str]:
        """Returns the lines that step over a simple value, and the expression that then gives it."""
        if shape.type in ("string", "bytes"):
            return [*self._size(), "at += n"], "data[at - n : at]"
        if shape.type == "enum":
            return self._size(), "n"
        if shape.type in ("int", "long"):
            return [
                f"n, at = {'read_time' if shape.logical == 'timestamp-micros' else 'read_long'}(data, at)"
            ], "n"
        width = self.constant(_WIDTHS.get(shape.type, shape.size))
        raw = {"boolean": "data[at - 1] != 0", "fixed": "data[at - n : at]"}.get(shape.type)
        unpack = self.constant(struct.Struct("<f" if shape.type == "float" else "<d").unpack)
        return [f"n = {width}", "at += n"], raw or f"{unpack}(data[at - n : at])[0]"

    def _size(self) -> list[str]:
        # Most sizes take one byte, and are not negative.
        return ["if (n := data[at]) & 0x81: n, at = read_size(data, at)", "else: n >>= 1; at += 1"]

    def _union(self, branches: list[list[str]]) -> list[str]:
        cases = [
            line for index, lines in enumerate(branches) for line in (f"case {index}:", *indented(lines))
        ]
        return [*self._size(), "match n:", *indented([*cases, "case _: raise IndexError"])]

    def _items(self, lines: list[str], into: str) -> list[str]:
        read = self.constant(self.compiled("data, at", [*lines, "return item, at"]))
        return [f"if data[at]: {into}, at = read_items(data, at, {read})", f"else: {into} = (); at += 1"]


def _is_alike(theirs: Shape, ours: Shape) -> bool:
    """A producer's field has our type even if its scale or its unit differs, or it may be null."""
    if theirs.type == "union":
        return all(branch.type == "null" or _is_alike(branch, ours) for branch in theirs.inner)
    if theirs.type == ours.type == "record":
        return all(
            _is_alike(theirs.fields[name], shape.stated) if name in theirs.fields else default is not REQUIRED
            for name, shape, _, default in slots(ours).values()
            if (ours.name, name) not in MAY_BE_FOREIGN
        )
    if theirs.type == ours.type and ours.inner:
        return theirs.inner[0].type != "union" and _is_alike(theirs.inner[0], ours.inner[0])
    if ours.kind == "timestamp-micros":
        return theirs.logical.startswith("timestamp-")
    return ours.kind in (theirs.kind, {"long": "int", "uuid": "string"}.get(theirs.kind))


def _date(days: int, field: str) -> str:
    try:
        return days_to_date(days)
    except (ValueError, OverflowError):
        raise invalid(field, "is outside the years 1 to 9999") from None


def _misfit(at: int, data: bytes) -> Exception:
    return (
        IndexError() if at > len(data) else ValueError(f"{len(data) - at} bytes follow the end of the record")
    )


def _damage(fault: Exception) -> Refusal:
    if isinstance(fault, UnicodeError):
        return Refusal("malformed", "the bytes do not fit their schema (text that is not UTF-8)")
    cut = "the record is cut short, or a length or an index in it is damaged"
    return Refusal("malformed", str(fault) if isinstance(fault, ValueError) else cut)
