"""A layout is the flags that settle what a pair of sheets leaves open. A TOML file can keep them."""

import re
import tomllib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from fairfill.files.encodings import TextFile, check_encoding
from fairfill.files.messages import Failure
from fairfill.files.sheets.columns import FILLS, IGNORE, ORDERS, REPEATABLE, word
from fairfill.files.sheets.fix_log import fix_setting
from fairfill.schemas.errors import quoted

DECIMAL_MARKS = ("point", "comma")
DATE_ORDERS = ("dmy", "mdy")
PRICE_FORMATS = ("decimal", "32nds", "64ths", "eighths", "cash")

_CHOICES = {"decimal_mark": DECIMAL_MARKS, "date_order": DATE_ORDERS, "price_format": PRICE_FORMATS}
_FIELDS = {word(field): field for field in (*ORDERS, *FILLS, IGNORE)}
_ROLE = re.compile(r"\s*(?:(orders|fills):)?(.*)", re.IGNORECASE | re.DOTALL)
_LONGEST_FILE = 1 << 16


class ColumnChoice(NamedTuple):
    role: str  # This is "orders" or "fills", or is empty for whichever sheet has the header.
    field: str
    header: str


class Condition(NamedTuple):
    role: str
    header: str
    value: str
    equal: bool


class SheetChoice(NamedTuple):
    role: str
    name: str


class Layout(NamedTuple):
    """Each field is named for its flag."""

    encoding: str | None = None
    decimal_mark: str | None = None
    date_order: str | None = None
    price_format: str | None = None
    currency: str | None = None
    section: str | None = None
    sheet: tuple[SheetChoice, ...] = ()
    column: tuple[ColumnChoice, ...] = ()
    where: tuple[Condition, ...] = ()
    fix: tuple[tuple[str, Any], ...] = ()

    def worksheet(self, role: str) -> str | None:
        names = dict(self.sheet)
        return names.get(role, names.get(""))


def layout_of(path: str | None, flags: Mapping[str, Any]) -> Layout:
    """Merges the flags with the layout file, if there is one.

    A flag overrides the file. A repeatable flag replaces only what the file says of its field or column.
    """
    given = _parsed(flags, "--")
    if path is None:
        return Layout(**given)
    kept = _parsed(_document(path), f"{path}: ")
    fields = {choice.field for choice in given.get("column", ())} - {IGNORE, *REPEATABLE}
    headers = {word(condition.header) for condition in given.get("where", ())}
    left = {
        "sheet": kept.get("sheet", ()),
        "fix": kept.get("fix", ()),
        "column": [choice for choice in kept.get("column", ()) if choice.field not in fields],
        "where": [condition for condition in kept.get("where", ()) if word(condition.header) not in headers],
    }
    lists: dict[str, Any] = {name: (*items, *given.get(name, ())) for name, items in left.items()}
    return Layout(**kept | given | lists)


def _document(path: str) -> dict[str, Any]:
    text = ""
    for piece in TextFile(path).pieces():
        if len(text := text + piece) > _LONGEST_FILE:
            raise Failure(f"{path} is longer than a layout may be, {_LONGEST_FILE:,} characters")
    try:
        document = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as fault:
        raise Failure(f"{path} is not TOML: {fault}") from None
    names = {word(name): name for name in Layout._fields}
    found: dict[str, Any] = {}
    for key, value in document.items():
        if (name := names.get(word(key))) is None:
            known = ", ".join(names.values()).replace("_", "-")
            raise Failure(f"{path}: {quoted(key)} is not one of {known}")
        if name in found:
            raise Failure(f"{path}: {key} is set twice")
        values = value if isinstance(value, list) and name in _ITEMS else [value]
        if not all(isinstance(one, str) for one in values):
            expected = "text in quotes, or a list of such" if name in _ITEMS else "text in quotes"
            raise Failure(f"{path}: {key} takes {expected}")
        found[name] = values if name in _ITEMS else value
    return found


def _parsed(stated: Mapping[str, Any], origin: str) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name, value in stated.items():
        try:
            if value is not None:
                found[name] = _items(name, value) if name in _ITEMS else _single(name, value)
        except ValueError as fault:
            raise Failure(f"{origin}{name.replace('_', '-')}: {fault}") from None
    return found


def _single(name: str, text: str) -> str:
    if name == "encoding":
        check_encoding(text)
    elif name == "currency":
        if not re.fullmatch("[A-Za-z]{3,5}", text):
            raise ValueError(f"{quoted(text)} is not a code like USD")
        return currency_code(text)
    elif name in _CHOICES:
        if text.lower() not in _CHOICES[name]:
            raise ValueError(f"{quoted(text)} is not one of {', '.join(_CHOICES[name])}")
        return text.lower()
    return text


def currency_code(text: str) -> str:
    """Puts a code in upper case, except where case matters: GBp is pence, and ZAc is South African cents."""
    return {"GBp": "GBX", "ZAc": "ZAC", "ILa": "ILA"}.get(text, text.upper())


def _items(name: str, texts: Sequence[str]) -> tuple[object, ...]:
    parts = (found.groups("") for text in texts if (found := _ROLE.fullmatch(text)))
    return tuple(_ITEMS[name](role.lower(), rest.strip()) for role, rest in parts)


def _column(role: str, text: str) -> ColumnChoice:
    name, _, header = text.partition("=")
    if word(name) not in _FIELDS or not header.strip():
        raise ValueError(f"write FIELD=HEADER, where FIELD is one of {', '.join(_FIELDS.values())}")
    field = _FIELDS[word(name)]
    if role and field not in (IGNORE, *(ORDERS if role == "orders" else FILLS)):
        raise ValueError(f"{role} have no {field}")
    return ColumnChoice(role, field, header.strip())


def _condition(role: str, text: str) -> Condition:
    header, equals, value = text.partition("=")
    if not (equals and header.removesuffix("!").strip()):
        raise ValueError("write COLUMN=VALUE or COLUMN!=VALUE")
    return Condition(role, header.removesuffix("!").strip(), value.strip(), not header.endswith("!"))


_ITEMS: dict[str, Any] = {"sheet": SheetChoice, "column": _column, "where": _condition, "fix": fix_setting}
