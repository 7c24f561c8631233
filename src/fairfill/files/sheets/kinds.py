"""Judges what a row is by its words: a trade, a row that is no trade, or one that undoes a trade.

In a column of kinds, a word that is not known is a question. In a column of remarks, only known words count.
"""

import re
from collections import defaultdict

from fairfill.files.messages import Failure
from fairfill.files.sheets import words
from fairfill.files.sheets.headers import AVERAGE_PRICE_RANK, folded, is_cumulative, is_status, rank_of, word
from fairfill.files.sheets.numerals import any_number
from fairfill.files.sheets.rows import SheetRow
from fairfill.files.sheets.sheet import Sheet
from fairfill.files.sheets.words import UNDONE_IF, RowMeaning, meaning_of
from fairfill.schemas.amending import AMENDING_FIELDS
from fairfill.schemas.errors import quoted
from fairfill.schemas.stated import NO_AMENDMENTS

_UNDOING = (RowMeaning.UNDONE, RowMeaning.REVERSAL)
_TRADES = (RowMeaning.FILLED, RowMeaning.PARTLY_FILLED, RowMeaning.TRADE)
_OPEN = (RowMeaning.UNDONE, RowMeaning.PERHAPS_UNFILLED)
_HARMLESS = (None, RowMeaning.PERHAPS_UNFILLED, *_TRADES)  # A priced row with these needs no look of its own.


class Kinds:
    def __init__(self, sheet: Sheet) -> None:
        self._sheet, self._table, self._columns = sheet, sheet.table, sheet.columns
        self._header = sheet.table.header.cells
        # Each column that may say what a row is has the meaning of each of its words.
        self._meanings = {
            at: {cell: self._meaning(at, cell) for cell in sheet.table.distinct(at)}
            for at in sheet.columns.all_of("side") + sheet.columns.all_of("kind", "remark", "ref_exec_id")
        }
        self._quantity = self._header[sheet.columns["quantity"]] if "quantity" in sheet.columns else ""
        # Such a quantity is what an order has filled, which stands whatever then became of the order.
        self._is_cumulative = is_cumulative(self._quantity) or "remaining" in sheet.columns

    def doubted_rows(self) -> set[int]:
        """Returns the numbers of the rows with a word that may make them something other than a trade."""
        doubted: set[int] = set()
        for at, meanings in self._meanings.items():
            odd = {cell for cell in meanings if meanings[cell] not in _HARMLESS}
            doubted |= self._table.rows_with(at, odd)
        return doubted

    def why_no_trade(self, row: SheetRow, *, is_priced: bool) -> str | None:
        """Says why a row's words make it no trade, or returns None."""
        has_side = bool(self._table.side_of(self._sheet.cell(row, "side")))
        for at, meaning in self._meanings_in(row):
            if meaning is RowMeaning.AMENDS:
                raise self._table.failure(row.number, at, self._amendment(at, row.cells[at]))
            if meaning is RowMeaning.SKIP or (meaning is RowMeaning.CASH and not has_side):
                return f"{self._shown(row, at)} is no trade, and is left out"
            is_open = meaning in _OPEN and is_status(self._header[at])
            if not is_priced and (is_open or meaning is RowMeaning.UNFILLED):
                return f"{self._shown(row, at)}, with no price, is no fill and is left out"
        return None

    def is_order(self, row: SheetRow) -> bool:
        for at, meaning in self._meanings_in(row):
            if meaning is RowMeaning.SKIP:
                self._table.note(row.number, f"{self._shown(row, at)} is no order, and is left out")
                self._table.has_left_out = True
                return False
            if meaning in _UNDOING:
                raise self._question(row, at, "may mean that this order does not stand")
        return True

    def standing(self, trades: list[SheetRow], doubted: set[int]) -> list[SheetRow]:
        """Takes out each reversal with the trade that it undoes, and asks about each word in doubt."""
        undoers = [(row, self._undoer(row)) for row in trades if row.number in doubted] if doubted else []
        undoing = {row.number: (row, at) for row, at in undoers if at is not None}
        left_out = [(row, at) for row, at in self._table.unselected if words.tells_of_undoing(row.cells[at])]
        if undoing or left_out:
            trades = [row for row in trades if row.number not in undoing]
            equals: defaultdict[object, list[SheetRow]] = defaultdict(list)
            for row in trades:
                equals[self._likeness(row)].append(row)
            for row, at in left_out:
                self._refuse_to_leave_out(row, at, equals[self._likeness(row)])
            undone = {self._undone_by(row, at, equals[self._likeness(row)]) for row, at in undoing.values()}
            trades = [row for row in trades if row.number not in undone]
        for at in self._columns.all_of("kind", "remark"):
            if at not in self._table.selected and not (self._is_cumulative and is_status(self._header[at])):
                self._judge_words(trades, at)
        return trades

    def _meaning(self, column: int, cell: str) -> RowMeaning | None:
        table, name, field = self._table, word(self._header[column]), self._columns.fields[column]
        if isinstance(given := table.words.get(folded(cell)), RowMeaning):
            return given
        if field == "side":
            return None if table.side_of(cell) else meaning_of(cell, is_side=True)
        harmless = AMENDING_FIELDS.get("execrefid" if field == "ref_exec_id" else name)
        if harmless and table.role == "fills":
            return None if word(cell) in harmless else RowMeaning.AMENDS
        if column in table.selected:
            return None
        if name in UNDONE_IF:
            is_undone = words.FLAG_WORDS.get(word(cell)) is UNDONE_IF[name]
        else:
            is_coded = bool(re.search("code|note", name)) and not {"Ca", "Co"}.isdisjoint(cell.split(";"))
            is_undone = is_coded or (field == "kind" and words.tells_of_undoing(cell))
        return RowMeaning.UNDONE if is_undone else meaning_of(cell)

    def _meanings_in(self, row: SheetRow) -> list[tuple[int, RowMeaning]]:
        return [(at, meaning) for at, known in self._meanings.items() if (meaning := known[row.cells[at]])]

    def _amendment(self, column: int, cell: str) -> str:
        fault = f"{quoted(cell)} is no plain trade; {NO_AMENDMENTS}"
        if word(self._header[column]) != "exectype" or re.search("^[gh]$|trade|bust|correct", word(cell)):
            return fault
        return (
            f"{fault}; a row that changes no fill can be left out with {self._table.where_flag(column, cell)}"
        )

    def _undoer(self, row: SheetRow) -> int | None:
        """Returns the column whose word undoes a row, if any, and asks about one that may be no trade."""
        meanings = {at: meaning for at, meaning in self._meanings_in(row) if not self._still_stands(row, at)}
        for undoing in (RowMeaning.REVERSAL, RowMeaning.UNDONE):
            if found := [at for at in meanings if meanings[at] is undoing]:
                return found[0]
        for at, meaning in meanings.items():
            is_cash = meaning is RowMeaning.CASH and "type" in word(self._header[at])
            if is_cash or meaning is RowMeaning.UNFILLED:
                raise self._question(row, at, "may mean that this row is no fill")
        return None

    def _ends_an_order(self, row: SheetRow, column: int) -> bool:
        """Tells whether a status only says that an order will fill no more."""
        cell = folded(row.cells[column])
        is_of_a_trade = cell in self._table.words or re.search("bust|revers|void|corr|storno|trade", cell)
        return is_status(self._header[column]) and not is_of_a_trade

    def _still_stands(self, row: SheetRow, column: int) -> bool:
        return self._is_cumulative and self._ends_an_order(row, column)

    def _shown(self, row: SheetRow, column: int) -> str:
        return f"{quoted(row.cells[column])} in column {self._table.title(column)}"

    def _question(self, row: SheetRow, column: int, fault: str) -> Failure:
        table, cell = self._table, row.cells[column]
        # A word holds for both sheets, and the fills of a cancelled order are not to go with it.
        skip = table.where_flag(column, cell) if table.role == "orders" else table.word_flag(cell, "skip")
        advice = f"if so, give {skip}, and if not, {table.word_flag(cell, 'trade')}"
        return table.failure(row.number, column, f"{quoted(cell)} {fault}; {advice}")

    def _judge_words(self, trades: list[SheetRow], column: int) -> None:
        """Judges the words of a column that mean something only beside its others."""
        table, name, meanings = self._table, word(self._header[column]), self._meanings[column]
        is_closed = self._columns.fields[column] == "kind" and name not in (*UNDONE_IF, *AMENDING_FIELDS)
        if all(meanings[cell] is RowMeaning.FILLED or not (is_closed or meanings[cell]) for cell in meanings):
            return
        firsts = {row.cells[column]: row for row in reversed(trades)}
        has_trades = any(meanings[cell] in _TRADES for cell in firsts)
        may_be_ordered = not self._is_cumulative and "exec_id" not in self._columns
        for row in sorted(firsts.values()):
            meaning = meanings[cell := row.cells[column]]
            if meaning is RowMeaning.PERHAPS_UNFILLED and has_trades:
                raise self._question(row, column, "may mean that this row is no fill, unlike others")
            if meaning is RowMeaning.PARTLY_FILLED and may_be_ordered:
                table.note(row.number, f"{quoted(cell)}, yet all of {quoted(self._quantity)} is counted")
            if is_closed and cell and not (meaning or words.is_known_kind(cell) or table.side_of(cell)):
                if any(folded(other) != folded(cell) for other in firsts):
                    raise self._unknown(row, column, trades)
                # A word that every row has tells no row from another.
                table.note(row.number, f"{self._shown(row, column)} is not known, but every row has it")

    def _unknown(self, row: SheetRow, column: int, trades: list[SheetRow]) -> Failure:
        cell, likeness = row.cells[column], self._likeness(row)
        question = self._question(row, column, "is not a known word, and may mean that this row is no trade")
        if any(other.cells[column] != cell and self._likeness(other) == likeness for other in trades):
            reversal = self._table.word_flag(cell, "reversal")
            return Failure(f"{question}; if it undoes an equal trade, give {reversal}")
        return question

    def _likeness(self, row: SheetRow) -> tuple[str, int | str, int | str]:
        """Returns the product, the quantity and the price that a reversal shares with its trade."""
        cells = (self._sheet.cell(row, name) for name in ("quantity", "price"))
        quantity, price = (cell if (number := any_number(cell)) is None else abs(number) for cell in cells)
        return folded(self._sheet.cell(row, "product")), quantity, price

    def _is_negative(self, row: SheetRow) -> bool:
        return (any_number(self._sheet.cell(row, "quantity")) or 0) < 0

    def _is_opposed(self, row: SheetRow, column: int, equals: list[SheetRow]) -> bool:
        """Tells whether a row can only be a reversal, as it is if it has the other sign from its trade."""
        if self._columns.fields[column] == "side":
            return True
        if equals:
            return self._is_negative(equals[-1]) != self._is_negative(row)
        return self._is_negative(row) and self._table.side_of(self._sheet.cell(row, "side")) in ("BUY", None)

    def _undone_by(self, row: SheetRow, column: int, equals: list[SheetRow]) -> int:
        """Returns the number of the row that a reversal undoes, and asks about a row that may be one."""
        cell, block_cells = row.cells[column], self._sheet.block_cells
        if self._meanings[column][cell] is not RowMeaning.REVERSAL:
            raise self._table.failure(row.number, column, self._advice(row, column, equals))
        if not equals or block_cells(equals[0].cells) != block_cells(equals[-1].cells):
            fault = f"is a reversal, but no one block has an equal trade; {NO_AMENDMENTS}"
            raise self._table.failure(row.number, column, f"{quoted(cell)} {fault}")
        self._table.note(row.number, "a reversal, which is left out with the trade that it undoes")
        return equals.pop().number

    def _advice(self, row: SheetRow, column: int, equals: list[SheetRow]) -> str:
        """Offers only those answers about a row that was cancelled or the like which could be right."""
        table, cell, is_opposed = self._table, row.cells[column], self._is_opposed(row, column, equals)
        if re.search(r"corr|\bco\b", cell.lower()) or (is_opposed and not equals):
            return f"{quoted(cell)} is no plain trade; {NO_AMENDMENTS}"
        parts = [f"{quoted(cell)} may mean that this row does not stand"]
        if equals:
            parts.append(f"if it undoes row {equals[-1].number}, give {table.word_flag(cell, 'reversal')}")
        if is_opposed:
            return "; ".join(parts)
        may_have_filled = self._ends_an_order(row, column)
        if may_have_filled and rank_of(self._quantity, "quantity") is None:
            parts.append(f"if its quantity is what it had filled, give {table.word_flag(cell, 'trade')}")
        elif may_have_filled:
            parts.append("if it had filled in part, name the column of that part as the quantity")
        is_average = rank_of(self._header[self._columns["price"]], "price") == AVERAGE_PRICE_RANK
        if not (may_have_filled and is_average and self._likeness(row)[2]):
            parts.append(f"if nothing of it stands, give {table.where_flag(column, cell)}")
        return "; ".join(parts)

    def _refuse_to_leave_out(self, row: SheetRow, column: int, equals: list[SheetRow]) -> None:
        """Refuses a --where that would keep a cancelled trade, or drop what a cancelled order did fill."""
        table, cell = self._table, row.cells[column]
        has_filled = all(any_number(self._sheet.cell(row, name)) for name in ("quantity", "price"))
        if equals and self._is_opposed(row, column, equals) and folded(cell) not in table.words:
            fault = f"but not the trade that it undoes; use {table.word_flag(cell, 'reversal')}"
        elif has_filled and is_cumulative(self._quantity) and self._ends_an_order(row, column):
            fault = f"though it had filled; if that is meant, add {table.word_flag(cell, 'skip')}"
        else:
            return
        raise table.failure(row.number, column, f"--where leaves out this row, {fault}")
