"""A blotter is a sheet of orders or fills, with its rows grouped by as much of a block's key as it has."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any, NamedTuple, TypeAlias, TypeVar

from fairfill.engine.decimals import Fixed, to_text
from fairfill.engine.task import CHOICES
from fairfill.files.messages import Failure, and_more, warn
from fairfill.files.progress import Progress
from fairfill.files.sheets.columns import IGNORE, folded, has_total, is_total, word
from fairfill.files.sheets.layout import currency_code
from fairfill.files.sheets.notation import dates_of, numbers_of
from fairfill.files.sheets.numerals import CURRENCY_SIGNS, number_and_unit
from fairfill.files.sheets.rows import EMPTY_CELLS, SheetRow, StoredNumber
from fairfill.files.sheets.sheet import Sheet
from fairfill.files.sheets.words import is_currency, side_of
from fairfill.schemas.errors import Refusal, quoted
from fairfill.schemas.events import FillEvent
from fairfill.schemas.limits import check_id, check_quantity
from fairfill.schemas.stated import StatedBlock
from fairfill.schemas.values import undecodable

ChoiceT = TypeVar("ChoiceT")

OrderSpellings: TypeAlias = Mapping[tuple[str, str], str]
"""Maps a field and a folded id to the orders' spelling, for fills that write the id in another case."""

_SIZES = ("lot_size", "tick_size", "multiplier")
_CHOICES = {name: CHOICES[name] for name in ("method", "quantity_rule")}
_NUMERIC = ("quantity", "price", "minimum", "priority", *_SIZES)
_ROUNDED_ID = re.compile(r"[0-9](?:[.,][0-9]+)?E\+[0-9]{2}")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|(REF|VALUE|DIV/0|NUM|NULL)!|NAME\?|UNCALCULATED!|#+)")
_UNITS_OF_QUANTITY = re.compile("sh|shs|shares?|units?|contracts?|pcs|stk|stück", re.IGNORECASE)
_MULTIPLES = ("MM", "MN", "BN", "MIO")


class PartialKey(NamedTuple):
    """This is a block's key as one sheet gives it. A field is empty where the sheet does not say."""

    product: str
    client: str
    side: str
    trade_date: str
    block_ref: str


class PlacedFill(NamedTuple):
    """A file that is no table, such as a FIX log, gives each fill that stands in this form."""

    line: int
    fill: FillEvent  # Its key is its block's, and is empty in any part that the file does not state.
    stated: Mapping[str, Any] = {}  # These are its block's settings by name, such as `multiplier`.
    money_doubt: str = ""  # This says why its block's money must be withheld, if it must.


class StatedSetting(NamedTuple):
    value: Any
    place: str


class ValueScale(NamedTuple):
    """A block's stated values are `factor` times quantity × price, as the row at `place` shows."""

    factor: Fixed
    place: str


class SheetBlock(StatedBlock):
    def __init__(self) -> None:
        super().__init__()
        self.stated: dict[str, Any] = {}  # These settings came from a column, and not from a default.
        self.money_doubt = ""  # This says why its money cannot be worked out, though it has a currency.


@dataclass(slots=True, eq=False)
class RowGroup:
    """The rows of one sheet that have the same key are gathered here."""

    first_row: int
    negative: bool  # The sheet writes its quantities with a minus.
    block: SheetBlock = field(default_factory=SheetBlock)
    stated: dict[str, StatedSetting] = field(default_factory=dict)
    # Each currency sign or code that is written beside a price maps to its first place.
    units: dict[str, str] = field(default_factory=dict)
    # Each currency of a charge maps to its first place, and to the flag that leaves that charge out.
    charged_in: dict[str, tuple[str, str]] = field(default_factory=dict)
    charges_doubt: str = ""  # This says why its charges are not known.
    scale: ValueScale | None = None


class Blotter:
    def __init__(self, sheet: Sheet, amounts: Sequence[int], spellings: OrderSpellings | None = None) -> None:
        """Prepares to read a sheet, in which `amounts` are the columns that hold quantities."""
        self.sheet = sheet
        self.groups: dict[PartialKey, RowGroup] = {}
        columns = sheet.columns
        numeric = [*amounts, *(columns[name] for name in _NUMERIC if name in columns)]
        dated = [columns["trade_date"]] if "trade_date" in columns else []
        self.numeric_columns = numeric
        self.numbers = numbers_of(sheet, numeric)
        self.read = self.numbers.read  # This reads a number whatever unit it has.
        self._date = dates_of(sheet, dated).read
        self._spellings = spellings or {}
        self._amounts = amounts
        self._setting_columns = {
            name: columns[name] for name in (*_SIZES, *_CHOICES, "currency") if name in columns
        }
        keyed = [columns[name] for name in PartialKey._fields if name in columns]
        self.block_columns = [*keyed, *self._setting_columns.values()]
        self._block_cells = cells_at(self.block_columns)
        self._groups_by_cells: dict[tuple[object, ...], RowGroup] = {}
        self.totals = dict.fromkeys(amounts, 0)  # Each column of quantities has its sum so far.
        self._totalled = self.totals.copy()  # These were the sums at the last totals row.
        self._notes: dict[str, tuple[int, int]] = {}  # Each warning has its first row and its count.

    def rows(self) -> Iterator[SheetRow]:
        source = self.sheet.source
        with Progress(f"Reading {source.name}", source.size, "rows") as progress:
            for count, row in enumerate(self.sheet.rows(), 1):
                yield row
                if not count % 256:
                    progress.advance(256, source.done())

    def finish(self) -> None:
        """Checks the keys and prints the warnings. Call it once every row has been read."""
        self._check_keys()
        for what, (first, count) in self._notes.items():
            warn(f"{self.sheet.place(first)}{and_more(count - 1)}: {what}")

    def note(self, row: SheetRow, what: str) -> None:
        """Records a warning, which is printed once at the end however many rows earn it."""
        first, count = self._notes.get(what, (row.number, 0))
        self._notes[what] = first, count + 1

    def number(self, row: SheetRow, column: int) -> Fixed | None:
        """Reads a number that is not money. Its unit may follow it, as in `60 shares` or `0.5BTC`."""
        number, text = self.read(row, column), row.cells[column]
        if number is None or (type(text) is str and text.replace(".", "").isdigit()):
            return number
        self.note_hidden_digits(row, column)
        if (unit := number_and_unit(text)[1]) and not _UNITS_OF_QUANTITY.fullmatch(unit):
            product = row.cells[self.sheet.columns["product"]] if "product" in self.sheet.columns else ""
            if unit[-1] in CURRENCY_SIGNS and column not in self._amounts:
                return number
            if unit.upper() in _MULTIPLES or not product.upper().startswith(unit.upper()):
                if unit[-1] in CURRENCY_SIGNS or is_currency(unit):
                    fault = f"{quoted(text)} is a sum of money, not a quantity"
                    raise self.sheet.failure(row.number, column, fault)
                raise self.sheet.not_a_number(row, column)
        return number

    def note_hidden_digits(self, row: SheetRow, column: int) -> None:
        if isinstance(text := row.cells[column], StoredNumber) and text.hides_digits:
            self.note(
                row, f"column {self.sheet.title(column)} holds more decimals than it shows, and all are read"
            )

    def amount(self, row: SheetRow, column: int) -> Fixed | None:
        """Reads a quantity, and adds it to the sum that a totals row is checked against."""
        amount = self.number(row, column)
        self.totals[column] += amount or 0
        return amount

    def is_totals(self, row: SheetRow, sums: Sequence[int] = (), *, needs_label: bool = False) -> bool:
        """Tells whether a row that does not look like data is a totals row, and refuses a wrong total.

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
        # Once rows have been left out, a total that counts them is not wrong.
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

    def _sum(self, row: SheetRow, column: int) -> Fixed | None:
        cell = row.cells[column]
        return None if is_total(cell) or cell in ("-", "–") else self.number(row, column)

    def id(self, row: SheetRow, column: int) -> str:
        """Reads an id, which may be empty, and refuses one that a spreadsheet has spoilt."""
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

    def choice(
        self, row: SheetRow, column: int, words: Mapping[str, ChoiceT], expected: str
    ) -> ChoiceT | None:
        text = row.cells[column]
        if text and (word(text) not in words or text.startswith("-")):
            raise self.sheet.failure(row.number, column, f"{quoted(text)} is not {expected}")
        return words.get(word(text))

    def group(self, row: SheetRow, column: int, negative: bool, product: str = "") -> RowGroup:
        """Returns the group of the quantity in this column. `product` is given where a header names it."""
        cells = row.cells
        seen = (negative, product, self._block_cells(cells))
        if (group := self._groups_by_cells.get(seen)) is None:
            key = self._key(row, negative, product)
            group = self.groups.setdefault(key, RowGroup(row.number, negative))
            # Beside positive quantities of the same side, a negative one more likely undoes a trade.
            if (negative and key.side == "BUY") or group.negative != negative:
                fault = "a quantity may be negative only in a sell whose quantities all are"
                raise self.sheet.failure(row.number, column, fault)
            for name, at in self._setting_columns.items():
                if cells[at] and not (name == "currency" and cells[at] in EMPTY_CELLS):
                    self._state(row, group, name, at)
            self._groups_by_cells[seen] = group
        return group

    def failure(self, row: SheetRow, refusal: Refusal, **columns: int | None) -> Exception:
        column = (self.sheet.columns | columns).get(refusal.field or "")
        return self.sheet.failure(row.number, column, refusal.fault)

    def _key(self, row: SheetRow, negative: bool, product: str) -> PartialKey:
        key = dict.fromkeys(PartialKey._fields, "") | {"product": product, "side": "SELL" if negative else ""}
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
        return PartialKey(**key)

    def _state(self, row: SheetRow, group: RowGroup, name: str, column: int) -> None:
        try:
            record_setting(
                group, name, self._setting(row, name, column), self.sheet.place(row.number, column)
            )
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

    def _side(self, row: SheetRow, column: int) -> str | None:
        text = row.cells[column]
        if text and not side_of(text):
            fault = (
                f"{quoted(text)} is not Buy, Sell or Sell Short; "
                f"if it is no trade, leave such rows out with {self.sheet.where_flag(column, text)}"
            )
            raise self.sheet.failure(row.number, column, fault)
        return side_of(text)

    def _setting(self, row: SheetRow, name: str, column: int) -> object:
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
            self.groups = {key._replace(side=key.side or "BUY"): group for key, group in self.groups.items()}
            warn(f"{self.sheet.name} has no side column: negative quantities are sells, and the rest buys")
        for name in PartialKey._fields:
            blank = [group.first_row for key, group in self.groups.items() if not getattr(key, name)]
            if name != "block_ref" and 0 < len(blank) < len(self.groups):
                raise self.sheet.failure(blank[0], self.sheet.columns.get(name), "is empty")


def cells_at(columns: Sequence[int]) -> Callable[[list[str]], object]:
    """Returns a function that picks these cells from a row, as a key for a dict."""
    return itemgetter(*columns) if columns else lambda _: None


def record_setting(group: RowGroup, name: str, value: object, place: str) -> None:
    """Records a block's setting, and refuses a second value for it from any row of either sheet."""
    first = group.stated.setdefault(name, StatedSetting(value, place))
    if first.value != value:
        here, there = (to_text(one) if isinstance(one, int) else one for one in (value, first.value))
        raise Failure(f"{place}: the block's {name} is {here} here, but {there} at {first.place}")
