"""Derives from one of our schemas the function that writes an event's Avro body."""

from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import chain, groupby
from typing import Any

from fairfill.engine.decimals import Fixed, to_bytes
from fairfill.engine.task import Tags
from fairfill.schemas.catalog import slots
from fairfill.schemas.events import CACHED_BLOCKS, INFORMATIVE_FIELDS
from fairfill.schemas.generated import Program
from fairfill.schemas.shapes import Shape
from fairfill.schemas.times import date_to_days

_CACHED_VALUES = 1 << 15
# The bytes of most values are cached. These seldom come twice, and would only push the others out.
_SELDOM_REPEATED = (
    "_id",
    "average_price",
    "residual",
    "spread",
    "lower_bound",
    "_before",
    "_after",
    "detail",
    "gross",
    "net",
    "amount",
)


@lru_cache(maxsize=1 << 12)
def _long(number: int) -> bytes:
    """Avro writes a number in zigzag form, seven bits to a byte."""
    rest, digits = 2 * number if number >= 0 else -2 * number - 1, []
    while rest > 0x7F:
        digits.append(rest & 0x7F | 0x80)
        rest >>= 7
    return bytes([*digits, rest])


def _time(number: int) -> bytes:
    """Writes a long, with no loop for the eight bytes that this century's microseconds take."""
    if not 1 << 48 <= number < 1 << 55:
        return _long(number)
    # Add the sign, and open the bits up into groups of 28, then 14, then seven.
    bits = number << 1 & 0x0FFFFFFF | number >> 27 << 32
    bits = bits & 0x00003FFF00003FFF | (bits & 0x0FFFC0000FFFC000) << 2
    bits = bits & 0x007F007F007F007F | (bits & 0x3F803F803F803F80) << 1
    return (bits | 0x0080808080808080).to_bytes(8, "little")


def _string(text: str) -> bytes:
    data = text.encode()
    return _long(len(data)) + data


def _decimal(value: Fixed) -> bytes:
    size = value.bit_length() // 8 + 1
    if value >= 0 and size < 16:
        # The length and the digits are written in one step, since every average price comes this way.
        return (size << 8 * size + 1 | value).to_bytes(size + 1)
    data = to_bytes(value)
    return _long(len(data)) + data


def _map(pairs: Tags) -> bytes:
    if not pairs:
        return b"\0"
    return _long(len(pairs)) + b"".join(map(_string, chain(*pairs))) + b"\0"


class _Written(dict[Any, bytes]):
    """This cache is emptied when it is full. A hit costs a third of `lru_cache`'s."""

    def __init__(self, write: Callable[[Any], bytes]) -> None:
        self._write = write

    def __missing__(self, value: Any) -> bytes:
        if len(self) >= _CACHED_VALUES:
            self.clear()
        data = self[value] = self._write(value)
        return data


_WRITERS: dict[str, Callable[[Any], bytes]] = {
    "string": _string,
    "decimal": _decimal,
    "bytes": lambda data: _long(len(data)) + data,
    "boolean": lambda flag: b"\x01" if flag else b"\x00",
    "date": lambda day: _long(date_to_days(day)),
    **dict.fromkeys(("int", "long"), _long),
    "timestamp-micros": _time,
}
_DECIMALS = _Written(_decimal)
_CACHED = _WRITERS | {"decimal": _DECIMALS.__getitem__, "string": _Written(_string).__getitem__}


def writer(record: Shape) -> Callable[[Any], bytes]:
    program = Program(join=b"".join, long=_long, flat=chain.from_iterable)
    return program.compiled("event", [f"return {_record(program, record, 'event')}"])


def fit_test(earlier: Shape, record: Shape) -> Callable[[Any], bool]:
    """Derives the test of whether an event is whole under an earlier schema.

    It is, if each field that the schema lacks is at its default or is only informative.
    """
    program = Program()

    def tests(earlier: Shape, record: Shape, source: str) -> Iterator[str]:
        for name, shape, path, default in slots(record).values():
            if record.name == "Booking" and name in INFORMATIVE_FIELDS:
                continue
            if name not in earlier.fields:
                yield f"{source}{path} == {program.constant(default)}"
            elif shape.type == "record":
                yield from tests(earlier.fields[name], shape, source + path)
            elif shape.item.type == "record":
                item = program.variable()
                if inner := " and ".join(tests(earlier.fields[name].item, shape.item, item)):
                    yield f"all([{inner} for {item} in {source}{path}])"

    return program.compiled("event", [f"return {' and '.join(tests(earlier, record, 'event')) or True}"])


def _record(program: Program, record: Shape, source: str) -> str:
    pieces = []
    fields = (slots(record)[name] for name in record.fields)
    for in_key, run in groupby(fields, lambda slot: slot.path.startswith(".key.")):
        if in_key:
            key = [_value(program, slot.shape, slot.path[1:], slot.name) for slot in run]
            pieces.append(_cached(program, "key", f"join(({', '.join(key)}))", f"{source}.key"))
        else:
            pieces += [_value(program, slot.shape, source + slot.path, slot.name) for slot in run]
    return f"join(({', '.join(pieces)},))"


def _cached(program: Program, parameter: str, expression: str, source: str) -> str:
    function = lru_cache(maxsize=CACHED_BLOCKS)(program.compiled(parameter, [f"return {expression}"]))
    return f"{program.constant(function)}({source})"


def _value(program: Program, shape: Shape, source: str, name: str) -> str:
    if shape.type == "union":
        return f"(b'\\0' if {source} is None else b'\\2' + {_value(program, shape.stated, source, name)})"
    if shape.type == "enum":
        indexes = {symbol: _long(index) for index, symbol in enumerate(shape.symbols)}
        return f"{program.constant(indexes)}[{source}]"
    if shape.name == "Settings":
        return _cached(program, "settings", _record(program, shape, "settings"), source)
    if shape.type == "record":
        return _record(program, shape, source)
    if shape.type == "map":
        return f"{program.constant(_map)}({source})"
    if shape.type == "array":
        item = program.variable()
        items = f"[{_value(program, shape.inner[0], item, name)} for {item} in {source}]"
        if shape.inner[0].name == "Line":
            # Lines are most of an allocation, and this writes them with no step in Python.
            items = f"map({program.constant(_DECIMALS.__getitem__)}, flat({source}))"
        return f"(long(len({source})) + join({items}) + b'\\0' if {source} else b'\\0')"
    writers = _WRITERS if name.endswith(_SELDOM_REPEATED) else _CACHED
    return f"{program.constant(writers[shape.kind])}({source})"
