"""Reads typed records out of a JSON object that somebody else wrote, and names the field at fault."""

import difflib
from collections.abc import Iterable, Mapping
from decimal import Decimal
from functools import lru_cache
from typing import Any

from fairfill.schemas.catalog import ADDED, REQUIRED, SHAPES, VERSIONS, added, constructor, slots
from fairfill.schemas.errors import Refusal, invalid, quoted, warn_once
from fairfill.schemas.events import INFORMATIVE_FIELDS, AllocationEvent, Booking, FillEvent, Order
from fairfill.schemas.shapes import Shape, parse
from fairfill.schemas.values import CONVERTERS, Converter, choice, converted, items, plain_name, tags, text

NEWEST = {
    field
    for kind in (Order, FillEvent, AllocationEvent, Booking)
    for field in added(SHAPES[kind], parse(VERSIONS[kind][1]))
    if field[1] not in INFORMATIVE_FIELDS
}
"""The record and the name of each field that release 0.2.0 lacks, and that only some blocks use."""
MAY_BE_FOREIGN = {field for field in NEWEST if field[0] in ("Order", "OrderedAccount", "ChargeRule", "Fill")}
"""These are the inputs'. A value that cannot be read is left to `foreign.py`, as its Refusal."""

_JSON_TYPES: dict[str, type | tuple[type, ...]] = {
    "array": list,
    "map": dict,
    "int": (str, int),
    "decimal": (str, int, Decimal),
}


@lru_cache(maxsize=1024)
def _resembles(name: str, candidates: tuple[str, ...]) -> str | None:
    close = difflib.get_close_matches(name.lower()[:64], candidates, n=1, cutoff=0.82)
    return close[0] if close else None


class Fields:
    """A name may be in any case, with any separators, and a field that is null or blank is absent.

    With `exact`, for what fairfill wrote itself, names are as the schema has them and a blank is a value.
    """

    def __init__(self, record: object, path: str = "", *, exact: bool = False) -> None:
        if not isinstance(record, Mapping):
            raise invalid(path.rstrip(".") or "the value", "must be an object")
        self._path = path
        self._exact = exact
        self._spelling = str if exact else plain_name
        self._absent: list[str] = []
        self._absent_added: list[str] = []
        self._unread: dict[str, tuple[str, object]] = {}
        for name, value in record.items():
            if self._spelling(name) in self._unread:
                raise invalid(path + quoted(name), "is given twice")
            self._unread[self._spelling(name)] = name, value

    def get(self, name: str, convert: Converter) -> Any:
        """A field that is absent gives None."""
        found = self._unread.pop(self._spelling(name), None)
        if found is None:
            self._absent.append(name)
            return None
        if self._exact and found[1] == "" and convert in (CONVERTERS["string"], CONVERTERS["bytes"]):
            return convert("")
        return converted(self._path + name, found[1], convert)

    def need(self, name: str, convert: Converter) -> Any:
        value = self.get(name, convert)
        if value is None:
            self.refuse_misspellings()
            raise invalid(self._path + name, "is required")
        return value

    def stated(self, record: Shape, names: Iterable[str]) -> dict[str, Any]:
        """Reads the named fields, and leaves out those that are absent."""
        found = {name: self.get(name, self._converter(record.fields[name].stated, name)) for name in names}
        return {name: value for name, value in found.items() if value is not None}

    def read(self, record: Shape, **given: object) -> Any:
        """Reads the typed record. A field in `given` takes that value, whatever the object holds."""
        values = []
        for name, shape, _, default in slots(record).values():
            if name in given:
                values.append(given[name])
            elif (record.name, name) in MAY_BE_FOREIGN:
                values.append(self._value_or_refusal(name, shape.stated))
            elif name == "ordered" and self._has_weight():
                values.append(self.get(name, CONVERTERS["decimal"]) or 0)
            elif (record.name, name) in ADDED and not self._has_added(name, shape.stated):
                values.append(default)
            elif default is REQUIRED:
                values.append(self.need(name, self._converter(shape.stated, name)))
            else:
                value = self.get(name, self._converter(shape.stated, name))
                values.append(default if value is None else value)
        self.refuse_misspellings()
        return constructor(record)(*values)

    def refuse_misspellings(self) -> None:
        """Other fields are harmless, but a misspelt `lot_size` would silently change the split."""
        if self._exact:
            return
        for name, value in self._unread.values():
            if meant := _resembles(name, tuple(self._absent)):
                raise invalid(self._path + quoted(name), f"is not a field; did you mean {meant}?")
            if value is not None and (meant := _resembles(name, tuple(self._absent_added))):
                warn_once(f"{quoted(name)} is not a field, and is ignored; did you mean {meant}?")

    def _has_weight(self) -> bool:
        return "weight" in self._unread and self._unread["weight"][1] not in (None, "")

    def _value_or_refusal(self, name: str, shape: Shape) -> Any:
        found = self._unread.pop(self._spelling(name), None)
        if found is None:
            self._absent_added.append(name)
            return None
        try:
            return converted(name, found[1], CONVERTERS[shape.kind])
        except Refusal as refusal:
            return refusal

    def _has_added(self, name: str, shape: Shape) -> bool:
        """A file from before fairfill had this field must still read, whatever it meant by the name."""
        _, value = self._unread.get(self._spelling(name), (name, None))
        if value is None:
            self._absent_added.append(name)
            return False
        if not isinstance(value, _JSON_TYPES.get(shape.kind, str)) and value != "":
            warn_once(f"{name} is not of the type that fairfill reads, and is ignored")
            del self._unread[self._spelling(name)]
            return False
        return True

    def _converter(self, shape: Shape, name: str) -> Converter:
        if convert := CONVERTERS.get(shape.kind):
            return convert
        if shape.type == "enum":
            return choice(shape.symbols)
        if shape.type == "record":
            return lambda value: self._inner(value, name).read(shape)
        if shape.type == "map":
            return tags
        if shape.inner[0].type == "string":
            return lambda rows: tuple(map(text, items(rows)))
        return lambda rows: tuple(
            self._inner(row, f"{name}[{n}]").read(shape.inner[0]) for n, row in enumerate(items(rows))
        )

    def _inner(self, record: object, name: str) -> "Fields":
        return Fields(record, f"{self._path}{name}.", exact=self._exact)
