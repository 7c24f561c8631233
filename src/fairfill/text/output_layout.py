"""Reads the TOML file that describes a custodian's or a clearer's file."""

import difflib
import re
import tomllib
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from fairfill.engine.decimals import PLACES
from fairfill.engine.key import SIDES
from fairfill.files.encodings import TextFile
from fairfill.files.messages import Failure, file_name
from fairfill.fix.template import Template
from fairfill.schemas.errors import quoted

DATE_TOKENS = re.compile("YYYY|YY|MMM|MM|DD")
DECIMAL_MARKS = {"point": ".", "comma": ","}

_LONGEST_FILE = 1 << 16
_NUMBER = re.compile(r"(0{1,38})(?:\.(0*)(#*))?")
_LINE_ENDS = {"lf": "\n", "crlf": "\r\n"}
_ROWS = ("header", "block_header", "block_trailer", "trailer")
_KEYS = ("columns", "format", "separator", "line_end", "titles", "file_name", *_ROWS)
# This finds `columns` even in a file that is not sound TOML, so that the right reader reports the fault.
_COLUMNS_KEY = re.compile(r"""^[ \t]*\[*[ \t]*["']?columns["']?[ \t]*[].=]""", re.MULTILINE)


class NumberFormat(NamedTuple):
    digits: int = 1
    """Zeros are put in front until there are this many before the point."""
    least_places: int = 0
    most_places: int = PLACES


_EXACT = NumberFormat()


@dataclass(frozen=True)
class Formats:
    """Each field but the last is named for the kind of value that it writes."""

    side: Mapping[str, str] = field(default_factory=lambda: {name: name for name in SIDES})
    date: str = "YYYY-MM-DD"
    quantity: NumberFormat = _EXACT
    price: NumberFormat = _EXACT
    amount: NumberFormat = _EXACT
    count: NumberFormat = _EXACT
    decimal_mark: str = "."


class LayoutCell(NamedTuple):
    place: str
    """This says where the layout has the cell, for a message."""
    template: Template
    formats: Formats


LayoutRow: TypeAlias = list[LayoutCell]


class OutputLayout(NamedTuple):
    columns: dict[str, LayoutCell]
    separator: str
    line_end: str
    titles: bool
    file_name: LayoutCell | None
    header: list[LayoutRow]
    block_header: list[LayoutRow]
    block_trailer: list[LayoutRow]
    trailer: list[LayoutRow]


def is_output_layout(path: str) -> bool:
    """Tells this kind of layout from that of sheets. A pipe can be read only once, so it is not looked at."""
    if not Path(path).is_file():
        return False
    return bool(_COLUMNS_KEY.search(TextFile(path).glimpse().removeprefix("\ufeff")))


def read_layout(path: str) -> OutputLayout:
    name, text = file_name(path), ""
    for piece in TextFile(path).pieces():
        if len(text := text + piece) > _LONGEST_FILE:
            raise Failure(f"{name} is longer than a layout may be, {_LONGEST_FILE:,} characters")
    try:
        return _layout(tomllib.loads(text))
    except (tomllib.TOMLDecodeError, RecursionError) as fault:
        raise Failure(f"{name} is not TOML: {fault}") from None
    except ValueError as fault:
        raise Failure(f"{name}: {fault}") from None


def _layout(document: dict[str, Any]) -> OutputLayout:
    columns = document.get("columns")
    if not columns or not isinstance(columns, dict):
        raise ValueError('a layout of an output file needs [columns], with lines such as Qty = "{quantity}"')
    _check_keys(document, _KEYS)
    # TOML gives a key to the table above it, so a setting that comes too late would pass for a column.
    if misplaced := [title for title in columns if title in _KEYS]:
        raise ValueError(f"{misplaced[0]} must come before [columns], or it would be a column")
    if not isinstance(titles := document.get("titles", True), bool):
        raise ValueError("titles: it takes true or false")
    formats = _at("format", _formats, document.get("format", {}), Formats())
    rows = {name: _rows(name, document.get(name, []), formats) for name in _ROWS}
    named = document.get("file_name")
    return OutputLayout(
        columns={title: _column(title, stated, formats) for title, stated in columns.items()},
        separator=_at("separator", _separator, document.get("separator", ",")),
        line_end=_at("line_end", _choice, document.get("line_end", "lf"), _LINE_ENDS),
        titles=titles,
        file_name=None if named is None else _cell("file_name", named, formats),
        **rows,
    )


def _at(place: str, read: Callable[..., Any], *stated: object) -> Any:
    """Reads a value, and puts its place before any fault."""
    try:
        return read(*stated)
    except ValueError as fault:
        raise ValueError(f"{place}: {fault}") from None


def _check_keys(table: Mapping[str, Any], known: Collection[str]) -> None:
    for key in table:
        if key not in known:
            close = difflib.get_close_matches(key, known, n=1)
            hint = f"did you mean {close[0]}?" if close else f"there are {', '.join(known)}"
            raise ValueError(f"{quoted(key)} is not a setting here; {hint}")


def _rows(name: str, stated: object, formats: Formats) -> list[LayoutRow]:
    if not isinstance(stated, list):
        raise ValueError(f'{name}: it takes a list of cells, such as ["T", "{{rows}}"], or a list of such')
    rows = stated if all(isinstance(row, list) for row in stated) else [stated]
    return [[_cell(f"{name}, cell {at}", cell, formats) for at, cell in enumerate(row, 1)] for row in rows]


def _column(title: str, stated: object, formats: Formats) -> LayoutCell:
    place = f"column {quoted(title)}"
    _at(place, _text, title)
    return _cell(place, stated, formats)


def _cell(place: str, stated: object, formats: Formats) -> LayoutCell:
    if isinstance(stated, dict):
        if "value" not in stated:
            raise ValueError(f"{place}: it has no value; a title that has a dot goes in quotes")
        formats = _at(place, _formats, {key: own for key, own in stated.items() if key != "value"}, formats)
        stated = stated["value"]
    return LayoutCell(place, _at(place, lambda: Template(_text(stated))), formats)


def _formats(stated: object, inherited: Formats) -> Formats:
    if not isinstance(stated, dict):
        raise ValueError("it is a table, which starts with [format]")
    _check_keys(stated, list(vars(inherited)))
    readers: dict[str, Callable[[object], Any]] = {
        "side": _side_codes,
        "date": _date_format,
        "decimal_mark": lambda text: _choice(text, DECIMAL_MARKS),
    }
    return replace(
        inherited, **{key: _at(key, readers.get(key, _number_format), value) for key, value in stated.items()}
    )


def _side_codes(stated: object) -> dict[str, str]:
    if not isinstance(stated, dict):
        raise ValueError('write it as { BUY = "B", SELL = "S", SELL_SHORT = "SS" }')
    _check_keys(stated, SIDES)
    return {side: _text(code) for side, code in stated.items()}


def _date_format(stated: object) -> str:
    pattern = _text(stated).upper()
    letters = sorted(token[0] for token in DATE_TOKENS.findall(pattern))
    if letters != ["D", "M", "Y"] or re.search(r"[\w%]", DATE_TOKENS.sub("", pattern).replace("_", "")):
        raise ValueError(f"{quoted(stated)} is not a pattern such as YYYYMMDD, MM/DD/YY or DD-MMM-YYYY")
    return pattern


def _number_format(stated: object) -> NumberFormat:
    found = _NUMBER.fullmatch(stated) if isinstance(stated, str) else None
    if found is None:
        raise ValueError(f'{quoted(stated)} is not a pattern in quotes, such as "0.00", "0.00##" or "00000"')
    digits, least, optional = map(len, found.groups(""))
    if least + optional > PLACES:
        raise ValueError(f"a number has at most {PLACES} decimal places")
    return NumberFormat(digits, least, least + optional)


def _separator(stated: object) -> str:
    if stated == "\t":
        return "\t"
    separator = _text(stated)
    if len(separator) != 1 or separator == '"' or separator.isalnum():
        raise ValueError('it takes one character, such as "," or "|", or "\\t" for a tab')
    return separator


def _choice(stated: object, choices: Mapping[str, str]) -> str:
    if (word := _text(stated).lower()) not in choices:
        raise ValueError(f"{quoted(stated)} is not one of {', '.join(choices)}")
    return choices[word]


def _text(stated: object) -> str:
    if not isinstance(stated, str):
        raise ValueError("it takes text in quotes")
    if not stated.isprintable():
        raise ValueError(f"{quoted(stated)} has a character that cannot be printed")
    return stated
