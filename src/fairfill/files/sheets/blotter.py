"""One sheet of orders or of fills, with its rows grouped by as much of a block's key as it has."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any, TypeAlias, TypeVar

from fairfill.engine.decimals import Fixed, to_text
from fairfill.engine.key import BlockKey
from fairfill.engine.task import METHODS, QUANTITY_RULES
from fairfill.files.encodings import warn
from fairfill.files.messages import Failure
from fairfill.files.progress import Progress
from fairfill.files.sheets.columns import IGNORE, folded, has_total, is_total, word
from fairfill.files.sheets.layout import currency_code
from fairfill.files.sheets.notation import dates_of, numbers_of
from fairfill.files.sheets.numerals import SIGNS, number_and_unit
from fairfill.files.sheets.rows import NOTHING, Row, Stored
from fairfill.files.sheets.sheet import Sheet
from fairfill.files.sheets.words import is_currency, side_of
from fairfill.schemas.bounds import check_id, check_quantity
from fairfill.schemas.errors import Refusal, quoted
from fairfill.schemas.stated import StatedBlock
from fairfill.schemas.values import undecodable

Value = TypeVar("Value")
Key: TypeAlias = tuple[str, ...]
"""A BlockKey's fields, each empty where the sheet does not say."""

Spelt: TypeAlias = Mapping[tuple[str, str], str]
"""The orders' ids by (field, folded id), for fills that write them in another case."""

_SIZES = ("lot_size", "tick_size", "multiplier")
_CHOICES = {"method": METHODS, "quantity_rule": QUANTITY_RULES}
_NUMERIC = ("quantity", "price", "minimum", "priority", *_SIZES)
_ROUNDED_ID = re.compile(r"[0-9](?:[.,][0-9]+)?E\+[0-9]{2}")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|(REF|VALUE|DIV/0|NUM|NULL)!|NAME\?|UNCALCULATED!|#+)")
_UNITS_OF_QUANTITY = re.compile("sh|shs|shares?|units?|contracts?|pcs|stk|stück", re.IGNORECASE)
_MULTIPLES = ("MM", "MN", "BN", "MIO")
SIDE = BlockKey._fields.index("side")


class SheetBlock(StatedBlock):
    def __init__(self) -> None:
        super().__init__()
        self.stated: dict[str, Any] = {}  # the settings that came from a column, and not from a default
        self.doubt = ""  # why its money cannot be worked out, though it has a currency


@dataclass(slots=True, eq=False)
class Group:
    row: int  # its first
    negative: bool
    block: SheetBlock = field(default_factory=SheetBlock)
    stated: dict[str, tuple[Any, str]] = field(default_factory=dict)  # setting -> (value, place)
    units: dict[str, str] = field(default_factory=dict)  # the signs and codes beside its prices, and where
    charged_in: dict[str, tuple[str, str]] = field(default_factory=dict)  # those of its charges, and a remedy
    doubt: str = ""  # why its charges are not known
    scale: tuple[Fixed, str] | None = None  # of its values to quantity × price if not 1, and where that shows


class Blotter:
    def __init__(self, sheet: Sheet, amounts: Sequence[int], spellings: Spelt | None = None) -> None:
        """`amounts` are the columns that hold quantities."""
        self.sheet = sheet
        self.groups: dict[Key, Group] = {}
        columns = sheet.columns
        numeric = [*amounts, *(columns[name] for name in _NUMERIC if name in columns)]
        dated = [columns["trade_date"]] if "trade_date" in columns else []
        self.numeric_columns = numeric
        self.numbers = numbers_of(sheet, numeric)
        self.read = self.numbers.read  # whatever unit the number has
        self._date = dates_of(sheet, dated).read
        self._spellings = spellings or {}
        self._amounts = amounts
        self._setting_columns = {
            name: columns[name] for name in (*_SIZES, *_CHOICES, "currency") if name in columns
        }
        keyed = [columns[name] for name in BlockKey._fields if name in columns]
        self.block_columns = [*keyed, *self._setting_columns.values()]
        self._block_cells = cells_at(self.block_columns)
        self._groups_by_cells: dict[tuple[object, ...], Group] = {}
        self.totals = dict.fromkeys(amounts, 0)  # by column, of every row so far
        self._totalled = self.totals.copy()  # what they were at the last totals row
        self._notes: dict[str, tuple[int, int]] = {}  # what -> (first row, rows)

    def rows(self) -> Iterator[Row]:
        source = self.sheet.source
        with Progress(f"Reading {source.name}", source.size, "rows") as progress:
            for count, row in enumerate(self.sheet.rows(), 1):
                yield row
                if not count % 256:
                    progress.advance(256, source.done())

    def finish(self) -> None:
        """Once every row is read."""
        self._check_keys()
        for what, (first, count) in self._notes.items():
            warn(f"{self.sheet.place(first)}{f' and {count - 1:,} more' * (count > 1)}: {what}")

    def note(self, row: Row, what: str) -> None:
        """A warning, given once at the end however many rows earn it."""
        first, count = self._notes.get(what, (row.number, 0))
        self._notes[what] = first, count + 1

    def number(self, row: Row, column: int) -> Fixed | None:
        """One that is not money. It may be followed by its unit, as in `60 shares` or `0.5BTC`."""
        number, text = self.read(row, column), row.cells[column]
        if number is None or (type(text) is str and text.replace(".", "").isdigit()):
            return number
        self.note_hidden_digits(row, column)
        if (unit := number_and_unit(text)[1]) and not _UNITS_OF_QUANTITY.fullmatch(unit):
            product = row.cells[self.sheet.columns["product"]] if "product" in self.sheet.columns else ""
            if unit[-1] in SIGNS and column not in self._amounts:
                return number
            if unit.upper() in _MULTIPLES or not product.upper().startswith(unit.upper()):
                is_money = unit[-1] in SIGNS or is_currency(unit)
                fault = "is a sum of money, not a quantity" if is_money else "is not a number"
                raise self.sheet.failure(row.number, column, f"{quoted(text)} {fault}")
        return number

    def note_hidden_digits(self, row: Row, column: int) -> None:
        if isinstance(text := row.cells[column], Stored) and text.hides_digits:
            self.note(
                row, f"column {self.sheet.title(column)} holds more decimals than it shows, and all are read"
            )

    def amount(self, row: Row, column: int) -> Fixed | None:
        """A quantity, which counts towards a totals row."""
        amount = self.number(row, column)
        self.totals[column] += amount or 0
        return amount

    def is_totals(self, row: Row, sums: Sequence[int] = (), *, needs_label: bool = False) -> bool:
        """Ask only of a row that does not look like data. If it is a totals row, its sums must be right.

        `sums` are other columns in which a totals row with no label may have figures.
        """
        labelled = has_total(row.cells)
        bare = not needs_label and not any(
            cell for at, cell in enumerate(row.cells) if at not in self._amounts and at not in sums
        )
        if not (labelled or bare):
            return False
        stated = {at: amount for at in self._amounts if row.cells[at] and (amount := self._sum(row, at))}
        wrong = [
            at
            for at, amount in stated.items()
            if amount not in (self.totals[at], self.totals[at] - self._totalled[at])
        ]
        # It may count rows that were left out.
        if labelled and wrong and not self.sheet.left_out:
            at = wrong[0]
            total, added = to_text(stated[at]), to_text(self.totals[at])
            fault = f"this total is {total}, but the rows above add up to {added}"
            raise self.sheet.failure(row.number, at, fault)
        if labelled or (stated and not wrong):
            self._totalled = self.totals.copy()
            self.note(row, "a totals row, which is left out")
            return True
        return False

    def _sum(self, row: Row, column: int) -> Fixed | None:
        cell = row.cells[column]
        return None if is_total(cell) or cell in ("-", "–") else self.number(row, column)

    def id(self, row: Row, column: int) -> str:
        """It may be empty."""
        text, fault = row.cells[column], None
        if not text.isascii() and (fault := undecodable(text)):
            raise self.sheet.failure(row.number, column, fault)
        if "E+" in text and _ROUNDED_ID.fullmatch(text):
            fault = (
                "is a long id that a spreadsheet has rounded; format the column as text and export it again"
            )
        elif text.startswith("#") and _SPREADSHEET_ERROR.fullmatch(text):
            fault = "is a spreadsheet's error, not an id"
        if fault:
            raise self.sheet.failure(row.number, column, f"{quoted(text)} {fault}")
        return text

    def choice(self, row: Row, column: int, words: Mapping[str, Value], expected: str) -> Value | None:
        text = row.cells[column]
        if text and (word(text) not in words or text.startswith("-")):
            raise self.sheet.failure(row.number, column, f"{quoted(text)} is not {expected}")
        return words.get(word(text))

    def group(self, row: Row, column: int, negative: bool, product: str = "") -> Group:
        """For the quantity in this column. `product` is given where a column's header is the product."""
        cells = row.cells
        seen = (negative, product, self._block_cells(cells))
        if (group := self._groups_by_cells.get(seen)) is None:
            key = self._key(row, negative, product)
            group = self.groups.setdefault(key, Group(row.number, negative))
            # Beside positive quantities of the same side, a negative one more likely undoes a trade.
            if (negative and key[SIDE] == "BUY") or group.negative != negative:
                fault = "a quantity may be negative only in a sell whose quantities all are"
                raise self.sheet.failure(row.number, column, fault)
            for name, at in self._setting_columns.items():
                if cells[at] and not (name == "currency" and cells[at] in NOTHING):
                    self._state(row, group, name, at)
            self._groups_by_cells[seen] = group
        return group

    def failure(self, row: Row, refusal: Refusal, **columns: int | None) -> Exception:
        column = (self.sheet.columns | columns).get(refusal.field or "")
        return self.sheet.failure(row.number, column, refusal.fault)

    def _key(self, row: Row, negative: bool, product: str) -> Key:
        key = dict.fromkeys(BlockKey._fields, "") | {"product": product, "side": "SELL" * negative}
        for name, at in self.sheet.columns.items():
            if name == "side":
                key[name] = self._side(row, at) or key[name]
            elif name == "trade_date":
                key[name] = self._date(row, at) or ""
            elif name in key:
                text = self.id(row, at)
                key[name] = self._spellings.get((name, folded(text)), text)
                if key[name] != text:
                    self.note(row, f"the {name} {quoted(text)} is read as the orders' {quoted(key[name])}")
        key["side"] = self._spellings.get((key["side"], folded(key["product"])), key["side"])
        try:
            for name, text in key.items():
                check_id(name, text, may_be_empty=True)
        except Refusal as refusal:
            raise self.failure(row, refusal) from None
        return tuple(key.values())

    def _state(self, row: Row, group: Group, name: str, column: int) -> None:
        try:
            state(group, name, self._setting(row, name, column), self.sheet.place(row.number, column))
        except Failure as failure:
            if name != "currency":
                raise
            where, ignore = (
                self.sheet.where_flag(column, row.cells[column]),
                self.sheet.column_flag(IGNORE, column),
            )
            raise Failure(
                f"{failure}; leave one out with {where}, "
                f"or if the prices are all in one currency, give {ignore}"
            ) from None

    def _side(self, row: Row, column: int) -> str | None:
        text = row.cells[column]
        if text and not side_of(text):
            fault = (
                f"{quoted(text)} is not Buy, Sell or Sell Short; "
                f"if it is no trade, leave such rows out with {self.sheet.where_flag(column, text)}"
            )
            raise self.sheet.failure(row.number, column, fault)
        return side_of(text)

    def _setting(self, row: Row, name: str, column: int) -> object:
        if name == "currency":
            return currency_code(row.cells[column])
        if choices := _CHOICES.get(name):
            return self.choice(
                row, column, {word(one): one for one in choices}, f"one of {', '.join(choices)}"
            )
        size = self.number(row, column)
        try:
            check_quantity(name, size)
        except Refusal as refusal:
            raise self.failure(row, refusal) from None
        return size

    def _check_keys(self) -> None:
        if "side" not in self.sheet.columns and any(group.negative for group in self.groups.values()):
            self.groups = {
                (*key[:SIDE], key[SIDE] or "BUY", *key[SIDE + 1 :]): group
                for key, group in self.groups.items()
            }
            warn(f"{self.sheet.name} has no side column: negative quantities are sells, and the rest buys")
        for at, name in enumerate(BlockKey._fields):
            blank = [group.row for key, group in self.groups.items() if not key[at]]
            if name != "block_ref" and 0 < len(blank) < len(self.groups):
                raise self.sheet.failure(blank[0], self.sheet.columns.get(name), "is empty")


def cells_at(columns: Sequence[int]) -> Callable[[list[str]], object]:
    """Picks those cells from a row, as a key for a dict."""
    return itemgetter(*columns) if columns else lambda _: None


def state(group: Group, name: str, value: object, place: str) -> None:
    """A block has one value for each setting, whichever rows and sheets state it."""
    first, first_place = group.stated.setdefault(name, (value, place))
    if first != value:
        shown = [to_text(one) if isinstance(one, int) else one for one in (value, first)]
        raise Failure(f"{place}: the block's {name} is {shown[0]} here, but {shown[1]} at {first_place}")
