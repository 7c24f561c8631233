"""A layout is the flags that settle what a pair of sheets leaves open. A TOML file can keep them."""

import json
import re
import tomllib
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from fairfill.engine.decimals import ONE, Fixed, from_text
from fairfill.engine.money import ChargeRule
from fairfill.engine.task import CHOICES
from fairfill.files.encodings import TextFile, check_encoding
from fairfill.files.fix.standing import fix_setting
from fairfill.files.messages import Failure
from fairfill.files.sheets.headers import FILLS, IGNORE, ORDERS, REPEATABLE, folded, word
from fairfill.files.sheets.rows import cleaned
from fairfill.files.sheets.words import RowMeaning, currency_code, side_of
from fairfill.schemas.catalog import SHAPES
from fairfill.schemas.errors import Refusal, quoted
from fairfill.schemas.events import Order
from fairfill.schemas.fields import Fields
from fairfill.schemas.limits import check_id, check_places, check_quantity
from fairfill.schemas.money import NO_TERMS, checked_terms

DECIMAL_MARKS = ("point", "comma")
DATE_ORDERS = ("dmy", "mdy")
PRICE_FORMATS = ("decimal", "32nds", "64ths", "eighths", "cash")

# A block takes these settings from a column, or else from --default.
SETTING_NUMBERS = ("lot_size", "tick_size", "multiplier", "minimum_piece", "price_places")
SETTING_WORDS = {
    name: {word(choice): choice for choice in CHOICES[name]}
    for name in ("method", "quantity_rule", "price_type", "price_rounding", "amount_rounding")
}

_CHOICES = {"decimal_mark": DECIMAL_MARKS, "date_order": DATE_ORDERS, "price_format": PRICE_FORMATS}
_FIELDS = {word(field): field for field in (*ORDERS, *FILLS, IGNORE)}
_DEFAULTS = {word(name): name for name in (*SETTING_NUMBERS, *SETTING_WORDS, "broker")}
_MEANINGS = {"trade": RowMeaning.TRADE, "skip": RowMeaning.SKIP, "reversal": RowMeaning.REVERSAL}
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


class Layout(NamedTuple):
    """Each field is named for its flag. Of two items for one thing, the later holds."""

    encoding: str | None = None
    decimal_mark: str | None = None
    date_order: str | None = None
    price_format: str | None = None
    currency: str | None = None
    section: str | None = None
    sheet: tuple[tuple[str, str], ...] = ()  # Each is a role and a worksheet's name.
    column: tuple[ColumnChoice, ...] = ()
    where: tuple[Condition, ...] = ()
    word: tuple[tuple[str, str | RowMeaning], ...] = ()  # Each is a folded cell, and its side or meaning.
    default: tuple[tuple[str, str, Any], ...] = ()  # Each is a folded product, a setting and its value.
    charge: tuple[ChargeRule, ...] = ()
    fix: tuple[tuple[str, Any], ...] = ()

    def worksheet(self, role: str) -> str | None:
        names = dict(self.sheet)
        return names.get(role, names.get(""))

    def defaults_for(self, product: str) -> dict[str, Any]:
        """Returns the settings that --default gives a product. Its own outrank those for every product."""
        meant = ("", folded(product))
        return {name: value for one in meant for of, name, value in self.default if of == one}


def layout_of(flags: Mapping[str, Any]) -> Layout:
    return Layout(**_parsed(flags, "--"))


def merged_flags(path: str | None, flags: Mapping[str, Any]) -> dict[str, Any]:
    """Merges the flags with the layout file, if there is one, and returns them as text.

    A flag overrides the file. A repeatable flag replaces only what the file says of the same thing.
    """
    given = _parsed(flags, "--")
    texts = {} if path is None else _document(path)
    kept = _parsed(texts, f"{path}: ")
    for name, value in flags.items():
        if name in _ITEMS:
            replaced = {_subject(item) for item in given.get(name, ())} - {None}
            pairs = zip(texts.get(name, ()), kept.get(name, ()), strict=True)
            texts[name] = [*(text for text, item in pairs if _subject(item) not in replaced), *value]
        elif value is not None:
            texts[name] = value
    return texts


def _subject(item: object) -> str | None:
    """Says what an item is about, if a flag about the same thing is to take it out of the file."""
    if isinstance(item, ColumnChoice):
        return None if item.field in (IGNORE, *REPEATABLE) else item.field
    if isinstance(item, ChargeRule):
        return item.type
    return word(item.header) if isinstance(item, Condition) else None


def layout_text(flags: Mapping[str, Any], remarks: Iterable[str] = ()) -> str:
    """Writes flags as a layout file, with the remarks as comments at its end."""
    lines = []
    for name, value in flags.items():
        key = name.replace("_", "-")
        if isinstance(value, str):
            lines.append(f"{key} = {_in_quotes(value)}")
        elif value:
            lines += [f"{key} = [", *(f"  {_in_quotes(item)}," for item in value), "]"]
    return "\n".join([*lines, *(f"# {remark}" for remark in remarks)])


def _in_quotes(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def checked_number(name: str, number: Fixed) -> int:
    """Returns the value of a setting that is a number, or raises Refusal."""
    if name != "price_places":
        check_quantity(name, number)
        return number
    check_places(name, -1 if number % ONE else number // ONE)
    return number // ONE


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
        except (ValueError, Refusal) as fault:
            detail = fault.detail if isinstance(fault, Refusal) else fault
            raise Failure(f"{origin}{name.replace('_', '-')}: {detail}") from None
    return found


def _single(name: str, text: str) -> str:
    if name == "encoding":
        check_encoding(text)
    elif name == "currency":
        if not re.fullmatch("[A-Za-z]{3,5}", text):
            raise ValueError(f"{quoted(text)} is not a code like USD")
        return currency_code(text)
    elif name in _CHOICES:
        return _one_of({choice: choice for choice in _CHOICES[name]}, text)
    return text


def _one_of(choices: Mapping[str, str], text: str) -> str:
    if word(text) not in choices:
        raise ValueError(f"{quoted(text)} is not one of {', '.join(choices.values())}")
    return choices[word(text)]


def _items(name: str, texts: Sequence[str]) -> tuple[object, ...]:
    parts = (found.groups("") for text in texts if (found := _ROLE.fullmatch(text)))
    items = tuple(_ITEMS[name](role.lower(), rest.strip()) for role, rest in parts)
    return checked_terms(NO_TERMS._replace(charges=items)).charges if name == "charge" else items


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


def _word(role: str, text: str) -> tuple[str, str | RowMeaning]:
    cell, _, name = text.rpartition("=")
    meaning = _MEANINGS.get(word(name)) or side_of(name)
    if role or meaning is None or not cell.strip():
        raise ValueError(
            f"write WORD=MEANING, where MEANING is buy, sell, sell-short, {', '.join(_MEANINGS)}"
        )
    return folded(cleaned(cell)), meaning


def _default(role: str, text: str) -> tuple[str, str, Any]:
    subject, _, value = (part.strip() for part in text.partition("="))
    product, _, stated = subject.rpartition(":")
    if role or not value or (name := _DEFAULTS.get(word(stated))) is None:
        raise ValueError(
            f"write [PRODUCT:]FIELD=VALUE, where FIELD is one of {', '.join(_DEFAULTS.values())}"
        )
    if name in SETTING_WORDS:
        return folded(product), name, _one_of(SETTING_WORDS[name], value)
    if name in SETTING_NUMBERS:
        return folded(product), name, checked_number(name, from_text(value))
    check_id(name, value)
    return folded(product), name, value


def _charge(role: str, text: str) -> ChargeRule:
    pairs = [part.partition("=") for part in text.split()]
    record = {name: value for name, _, value in pairs}
    are_known = all(name in ChargeRule._fields and record[name] for name in record)
    if role or len(record) < len(pairs) or not are_known:
        raise ValueError(f"write NAME=VALUE for each of {', '.join(ChargeRule._fields)} that the rule has")
    rule: ChargeRule = Fields(record).read(SHAPES[Order].fields["charges"].stated.inner[0])
    return rule


_ITEMS: dict[str, Callable[[str, str], Any]] = {
    "sheet": lambda role, name: (role, name),
    "column": _column,
    "where": _condition,
    "word": _word,
    "default": _default,
    "charge": _charge,
    "fix": fix_setting,
}
