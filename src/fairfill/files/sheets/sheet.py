"""A sheet is a table with its column map. It reads the cells and the keys that orders and fills both have."""

import re
from collections.abc import Mapping, Sequence
from typing import TypeVar

from fairfill.engine.decimals import Fixed, to_text
from fairfill.files.messages import Failure, either, warn
from fairfill.files.sheets.blotter import Blotter, OrderSpellings, PartialKey, RowGroup, StatedSetting
from fairfill.files.sheets.column_map import GRID, GRID_TOTAL, ColumnMap
from fairfill.files.sheets.headers import IGNORE, TERMS, folded, has_total, is_total, side_in, word
from fairfill.files.sheets.layout import SETTING_NUMBERS, SETTING_WORDS, checked_number
from fairfill.files.sheets.notation import dates_of, numbers_of
from fairfill.files.sheets.numerals import CURRENCY_SIGNS, number_and_unit
from fairfill.files.sheets.rows import EMPTY_CELLS, SheetRow, StoredNumber, cells_at
from fairfill.files.sheets.table import Table
from fairfill.files.sheets.words import currency_code, is_currency, is_unstated
from fairfill.schemas.errors import Refusal, quoted
from fairfill.schemas.limits import check_id
from fairfill.schemas.values import undecodable

ChoiceT = TypeVar("ChoiceT")

_NUMBERS = (*SETTING_NUMBERS, "block_quantity")
_NUMERIC = ("quantity", "remaining", "price", "minimum", "priority", "weight", "position", *_NUMBERS)
_ROUNDED_ID = re.compile(r"[0-9](?:[.,][0-9]+)?E\+[0-9]{2}")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|(REF|VALUE|DIV/0|NUM|NULL)!|NAME\?|UNCALCULATED!|#+)")
_UNITS_OF_QUANTITY = re.compile("sh|shs|shares?|units?|contracts?|pcs|stk|stück", re.IGNORECASE)
_MULTIPLES = ("MM", "MN", "BN", "MIO")


class Sheet:
    def __init__(self, table: Table, columns: ColumnMap, spellings: OrderSpellings | None = None) -> None:
        self.table, self.columns = table, columns
        self.groups: dict[PartialKey, RowGroup] = {}
        self.numeric_columns = columns.all_of(GRID, GRID_TOTAL, *_NUMERIC)
        self.numbers = numbers_of(table, self.numeric_columns, columns.get("price"))
        self._trade_date = dates_of(table, columns.all_of("trade_date")).read
        self._settlement_date = dates_of(table, columns.all_of("trade_date", "settlement_date")).read
        self._spellings = spellings or {}
        self._settings = columns.all_of(*_NUMBERS, *SETTING_WORDS, "currency", *TERMS)
        # Rows that are alike in these cells are of one group, and state the same of it.
        self.block_cells = cells_at([*columns.all_of(*PartialKey._fields), *self._settings])
        self._groups_by_cells: dict[tuple[object, ...], RowGroup] = {}
        # Each column of quantities has its sum over the rows that the last totals row covered.
        self._sums, self._summed_rows = dict.fromkeys(columns.all_of("quantity", GRID, GRID_TOTAL), 0), 0

    def blotter(self) -> Blotter:
        """Checks the keys, once every row has its group."""
        table, columns, groups = self.table, self.columns, self.groups
        if "side" not in columns and any(group.negative for group in groups.values()):
            groups = {key._replace(side=key.side or "BUY"): group for key, group in groups.items()}
            warn(f"{table.name} has no side column: negative quantities are sells, and the rest buys")
        for name in PartialKey._fields:
            blank = [group.first_row for key, group in groups.items() if not getattr(key, name)]
            if name != "block_ref" and 0 < len(blank) < len(groups):
                raise table.failure(blank[0], columns.get(name), "is empty")
        flags = {
            columns.fields[at]: table.column_flag(IGNORE, at) for at in columns.all_of(*PartialKey._fields)
        }
        is_unsided = "quantity" in columns and "side" not in columns
        side = side_in(table.header.cells[columns["quantity"]]) if is_unsided else None
        return Blotter(table.name, groups, lambda row, name: table.place(row, columns.get(name)), flags, side)

    def cell(self, row: SheetRow, field: str) -> str:
        return row.cells[self.columns[field]] if field in self.columns else ""

    def number(self, row: SheetRow, column: int) -> Fixed | None:
        """Reads a number that is not money. Its unit may follow it, as in `60 shares` or `0.5BTC`."""
        number, text = self.numbers.read(row, column), row.cells[column]
        if number is None or (type(text) is str and text.replace(".", "").isdigit()):
            return number
        self.note_hidden_digits(row, column)
        unit = number_and_unit(text)[1]
        if not unit or _UNITS_OF_QUANTITY.fullmatch(unit):
            return number
        if unit[-1] in CURRENCY_SIGNS and column not in self._sums:
            return number
        if unit.upper() not in _MULTIPLES and self.cell(row, "product").upper().startswith(unit.upper()):
            return number
        if unit[-1] in CURRENCY_SIGNS or is_currency(unit):
            raise self.table.failure(row.number, column, f"{quoted(text)} is a sum of money, not a quantity")
        raise self.table.not_a_number(row, column)

    def note_hidden_digits(self, row: SheetRow, column: int) -> None:
        if isinstance(text := row.cells[column], StoredNumber) and text.hides_digits:
            title = self.table.title(column)
            self.table.note(row.number, f"column {title} holds more decimals than it shows, and all are read")

    def is_totals(self, row: SheetRow, above: list[SheetRow], others: Sequence[int] = ()) -> bool:
        """Tells whether a row that does not look like data totals those above, and refuses a wrong total.

        `others` are further columns in which a totals row with no label may have figures.
        """
        table, sums, is_labelled = self.table, self._sums, has_total(row.cells)
        if not is_labelled and any(row.cells[at] for at in {*range(len(row.cells))} - {*sums, *others}):
            return False
        stated = {at: amount for at in sums if (amount := self._amount(row, at))}
        if not (is_labelled or stated):
            return False
        since = {at: sum(self._amount(one, at) for one in above[self._summed_rows :]) for at in sums}
        self._sums, self._summed_rows = {at: sums[at] + since[at] for at in sums}, len(above)
        wrong = [at for at in stated if stated[at] not in (self._sums[at], since[at])]
        # Once rows have been left out, a total that counts them is not wrong.
        if is_labelled and wrong and not table.has_left_out:
            total, added = to_text(stated[wrong[0]]), to_text(self._sums[wrong[0]])
            fault = f"this total is {total}, but the rows above add up to {added}"
            raise table.failure(row.number, wrong[0], fault)
        if is_labelled or not wrong:
            table.note(row.number, "a totals row, which is left out")
        return is_labelled or not wrong

    def _amount(self, row: SheetRow, column: int) -> Fixed:
        cell = row.cells[column]
        return 0 if is_unstated(cell) or is_total(cell) else self.number(row, column) or 0

    def id(self, row: SheetRow, column: int) -> str:
        """Reads an id, which may be empty, and refuses one that a spreadsheet has spoilt."""
        text, fault = row.cells[column], None
        if not text.isascii() and (fault := undecodable(text)):
            raise self.table.failure(row.number, column, fault)
        if "E+" in text and _ROUNDED_ID.fullmatch(text):
            fault = "is a long id that a spreadsheet has rounded; export the column again as text"
        elif text.startswith("#") and _SPREADSHEET_ERROR.fullmatch(text):
            fault = "is a spreadsheet's error, not an id"
        if fault:
            raise self.table.failure(row.number, column, f"{quoted(text)} {fault}")
        return text

    def choice(
        self, row: SheetRow, column: int, words: Mapping[str, ChoiceT], expected: str
    ) -> ChoiceT | None:
        text = row.cells[column]
        if text and (word(text) not in words or text.startswith("-")):
            raise self.table.failure(row.number, column, f"{quoted(text)} is not {expected}")
        return words.get(word(text))

    def failure(self, row: SheetRow, refusal: Refusal, **columns: int | None) -> Failure:
        field = refusal.field or ""
        return self.table.failure(row.number, columns.get(field, self.columns.get(field)), refusal.fault)

    def group(self, row: SheetRow, column: int, negative: bool, product: str = "") -> RowGroup:
        """Returns the group of the quantity in this column. `product` is given where a header names it."""
        seen = (negative, product, self.block_cells(row.cells))
        if (group := self._groups_by_cells.get(seen)) is None:
            key = self._key(row, negative, product)
            group = self.groups.setdefault(key, RowGroup(row.number, negative))
            # Beside positive quantities of the same side, a negative one more likely undoes a trade.
            if (negative and key.side == "BUY") or group.negative != negative:
                fault = "a quantity may be negative only in a sell whose quantities all are"
                raise self.table.failure(row.number, column, fault)
            for at in self._settings:
                if self.columns.fields[at] in TERMS:
                    self._state_term(row, group, at)
                elif row.cells[at]:
                    self._state_setting(row, group, at)
            self._groups_by_cells[seen] = group
        return group

    def _key(self, row: SheetRow, negative: bool, product: str) -> PartialKey:
        key = dict.fromkeys(PartialKey._fields, "") | {"product": product, "side": "SELL" if negative else ""}
        try:
            for name in PartialKey._fields:
                if (at := self.columns.get(name)) is not None:
                    key[name] = self._key_part(row, name, at) or key[name]
                check_id(name, key[name], may_be_empty=True)
        except Refusal as refusal:
            raise self.failure(row, refusal) from None
        key["side"] = self._spellings.get((key["side"], folded(key["product"])), key["side"])
        return PartialKey(**key)

    def _key_part(self, row: SheetRow, name: str, column: int) -> str | None:
        table, text = self.table, row.cells[column]
        if name == "trade_date":
            return self._trade_date(row, column)
        if name == "side":
            if text and not table.side_of(text):
                answers = either([table.word_flag(text, one) for one in ("buy", "sell", "skip")])
                raise table.failure(row.number, column, f"{quoted(text)} is not a known side; give {answers}")
            return table.side_of(text)
        if (ordered := self._spellings.get((name, folded(self.id(row, column))), text)) != text:
            table.note(row.number, f"the {name} {quoted(text)} is read as the orders' {quoted(ordered)}")
        return ordered

    def _state_setting(self, row: SheetRow, group: RowGroup, column: int) -> None:
        table, name, text = self.table, self.columns.fields[column], row.cells[column]
        value: object = currency_code(text)
        if choices := SETTING_WORDS.get(name):
            value = self.choice(row, column, choices, f"one of {', '.join(choices.values())}")
        elif name != "currency":
            try:
                value = checked_number(name, self.number(row, column) or 0)
            except Refusal as refusal:
                raise self.failure(row, refusal) from None
        elif text in EMPTY_CELLS:
            return
        advice = f"; leave one out with {table.where_flag(column, text)}" if name == "currency" else ""
        group.state(name, value, table.place(row.number, column), advice)

    def _state_term(self, row: SheetRow, group: RowGroup, column: int) -> None:
        name, value = self.columns.fields[column], None
        if is_unstated(row.cells[column]):
            return
        try:
            value = self.id(row, column) if name == "broker" else self._settlement_date(row, column)
            check_id(name, value or "")
        except (Failure, Refusal):
            value = None
        first = group.stated.setdefault(name, StatedSetting(value, ""))
        if value is None or first.value != value:
            group.stated[name] = StatedSetting(None, "")
            hint = "; --date-order may settle it" if value is None and name != "broker" else ""
            self.table.note(row.number, f"the block's rows give it no one {name}, so none is read{hint}")
