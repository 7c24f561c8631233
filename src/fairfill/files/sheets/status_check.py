"""Watches the columns that are not read, for a value that changes what its row means.

Nothing here rests on a header alone. A row that is plainly no trade is left out with a warning. Where a
row may or may not belong in its block, reading stops, and the message offers a flag for each answer.
"""

from dataclasses import dataclass, field
from itertools import accumulate
from operator import mul

from fairfill.engine.decimals import Fixed, to_text
from fairfill.files.messages import Failure
from fairfill.files.sheets.blotter import Blotter, RowGroup, cells_at
from fairfill.files.sheets.columns import CUMULATIVE_QUANTITY_RANKS, IGNORE, LAST_QUANTITY_RANK, word
from fairfill.files.sheets.differences import NOT_OF_THE_FILL, DifferenceCheck, is_known_status
from fairfill.files.sheets.rows import SheetRow
from fairfill.files.sheets.sheet import CHOSEN
from fairfill.files.sheets.words import (
    FLAG_WORDS,
    RowMeaning,
    meaning_of,
    side_of,
    tells_of_undoing,
)
from fairfill.schemas.errors import quoted
from fairfill.schemas.events import FillEvent
from fairfill.schemas.stated import NO_AMENDMENTS

# These are the headers of columns of yes and no, each with the answer that undoes a row.
_UNDONE_IF = {
    **dict.fromkeys(
        ("cancelled", "canceled", "iscancelled", "iscanceled", "busted", "bust", "void", "voided"), True
    ),
    **dict.fromkeys(("deleted", "reversed", "reversal", "rejected", "storno", "cxl"), True),
    **dict.fromkeys(("active", "isactive", "valid"), False),
}
_MOST_COMBINATIONS = 8
_MOST_ROW_SETS = 1 << 16
# A column that tells two rows apart is questioned if one price is more than this percentage of the other.
_APART_PERCENT_WITH_PRODUCT, _APART_PERCENT_WITHOUT = 300, 110


@dataclass(slots=True)
class SimilarRows:
    """These rows of one block are alike in every watched column but the varied ones."""

    row: SheetRow  # This is the first of them.
    price: Fixed | None
    words: list[set[str]]  # They have had these words in each varied column.
    fills: list[FillEvent] = field(default_factory=list)


class StatusCheck:
    def __init__(self, blotter: Blotter) -> None:
        self._blotter = blotter
        self._sheet = sheet = blotter.sheet
        self._differences = differences = DifferenceCheck(
            sheet, [at for at, cell in enumerate(sheet.header.cells) if word(cell) in _UNDONE_IF]
        )
        self._is_status, self._descriptive = differences.is_status, differences.descriptive
        self._checked_columns = [at for at in differences.word_columns if at not in sheet.wanted]
        self._side_at = sheet.columns.get("side")
        self.varied = self._most_varied()
        # Rows that are alike in these, and have no new word in a varied column, are judged alike.
        self.columns = [at for at in differences.columns if at not in self.varied]
        self._watched = cells_at(self.columns)
        self._similar: dict[tuple[RowGroup, object], SimilarRows] = {}
        self._row_sets_of: dict[RowGroup, list[SimilarRows]] = {}
        self._first: dict[
            tuple[int, RowMeaning], SheetRow
        ] = {}  # Each meaning has its first row in each column.
        self._is_cumulative = sheet.role == "fills" and sheet.rank("quantity") in CUMULATIVE_QUANTITY_RANKS

    def why_no_fill(self, row: SheetRow, *, is_priced: bool) -> str | None:
        """Says why a row's words make it no fill, or returns None. It refuses a row that is in doubt."""
        meanings = self._meanings_in(row)
        has_side = self._side_at is not None and bool(side_of(row.cells[self._side_at]))
        for at, meaning in meanings:
            shown = f"{quoted(row.cells[at])} in column {self._sheet.title(at)}"
            if meaning is RowMeaning.CASH and not has_side and at in (*self._descriptive, self._side_at):
                return f"{shown} is no trade, and is left out"
            is_open = meaning in (RowMeaning.UNDONE, RowMeaning.PERHAPS_UNFILLED) and self._is_status(at)
            if not is_priced and (is_open or meaning is RowMeaning.UNFILLED):
                return f"{shown}, with no price, is no fill and is left out"
        if is_priced:
            self._refuse_doubtful_words(row, meanings)
        return None

    def _refuse_doubtful_words(self, row: SheetRow, meanings: list[tuple[int, RowMeaning]]) -> None:
        for at, meaning in meanings:
            self._first.setdefault((at, meaning), row)
            # What an order had filled before it was cancelled still stands.
            still_stands = self._is_cumulative and self._is_status(at)
            if meaning is RowMeaning.UNDONE and at == self._side_at:
                raise self._sheet.failure(
                    row.number, at, f"{quoted(row.cells[at])} is no plain trade; {NO_AMENDMENTS}"
                )
            if meaning is RowMeaning.UNDONE and not still_stands:
                raise self._doubt(row, at, "may mean that this row does not stand, or that it undoes another")
            if meaning is RowMeaning.UNFILLED and not still_stands:
                raise self._doubt(row, at, "may mean that this row is no fill")
            if meaning is RowMeaning.CASH and "type" in word(self._sheet.header.cells[at]):
                raise self._doubt(row, at, "may mean that this row is no trade")

    def refuse_undone(self, row: SheetRow) -> None:
        """Refuses an order whose row says that it was cancelled or otherwise undone."""
        for at, meaning in self._meanings_in(row):
            if meaning is RowMeaning.UNDONE:
                raise self._doubt(row, at, "may mean that this order does not stand")

    def similar(self, row: SheetRow, group: RowGroup, price: Fixed | None = None) -> SimilarRows:
        """Returns the rows that this one is like, and refuses it if it may not belong in its block."""
        alike = (group, self._watched(row.cells))
        columns: list[int] = []
        if (similar := self._similar.get(alike)) is None:
            if len(self._similar) >= _MOST_ROW_SETS:
                self._similar.clear()
            similar = self._similar[alike] = SimilarRows(row, price, [set() for _ in self.varied])
            row_sets = self._row_sets_of.setdefault(group, [])
            if len(row_sets) < 100:
                row_sets.append(similar)
            columns = self.columns
        for at, words in zip(self.varied, similar.words, strict=True):
            if row.cells[at] not in words:
                words.add(row.cells[at])
                columns = [*columns, at]
        self._compare(self._row_sets_of[group][0], SimilarRows(row, price, []), columns)
        return similar

    def finish(self) -> None:
        """Checks the words that mean something only beside others. Call it once every row has been seen."""
        sheet = self._sheet
        for (at, meaning), row in self._first.items():
            filled = self._first.get((at, RowMeaning.FILLED)) or self._first.get(
                (at, RowMeaning.PARTLY_FILLED)
            )
            still_stands = self._is_cumulative and self._is_status(at)
            if meaning is RowMeaning.PERHAPS_UNFILLED and filled and not still_stands:
                beside = f"beside {quoted(filled.cells[at])} in row {filled.number}"
                raise self._doubt(row, at, f"{beside} may mean that this row is no fill", filled.cells[at])
            filled_ranks = (CHOSEN, LAST_QUANTITY_RANK, *CUMULATIVE_QUANTITY_RANKS)
            is_filled_quantity = "exec_id" in sheet.columns or sheet.rank("quantity") in filled_ranks
            if meaning is RowMeaning.PARTLY_FILLED and not is_filled_quantity:
                quantity = sheet.title(sheet.columns["quantity"])
                self._blotter.note(
                    row, f"{quoted(row.cells[at])}, yet the whole of {quantity} is taken as filled"
                )
        for group, row_sets in self._row_sets_of.items():
            if len(row_sets) < 2 or len(group.block.levels) < 2:
                continue
            for at in self._descriptive:
                if at not in self.varied:
                    self._refuse_a_sum(row_sets, at)

    def _most_varied(self) -> list[int]:
        """Picks the columns whose words are checked one by one.

        Venue, trader, route and the like make too many combinations for each to be checked as a whole.
        """
        counts = sorted((len(set(self._sheet.values(at))), at) for at in self._differences.word_columns)
        combinations = accumulate((max(1, count) for count, _ in counts), mul)
        return [
            at
            for (count, at), so_far in zip(counts, combinations, strict=True)
            if count > 2 and so_far > _MOST_COMBINATIONS
        ]

    def _meanings_in(self, row: SheetRow) -> list[tuple[int, RowMeaning]]:
        meanings = [(at, self._meaning(at, row.cells[at])) for at in self._checked_columns if row.cells[at]]
        header = self._sheet.header.cells
        meanings = [(at, meaning) for at, meaning in meanings if not NOT_OF_THE_FILL.search(word(header[at]))]
        if self._side_at is not None and not side_of(row.cells[self._side_at]):
            meanings.insert(0, (self._side_at, meaning_of(row.cells[self._side_at], is_side=True)))
        return [(at, meaning) for at, meaning in meanings if meaning]

    def _meaning(self, column: int, cell: str) -> RowMeaning | None:
        name = word(self._sheet.header.cells[column])
        if name in _UNDONE_IF:
            is_undone = FLAG_WORDS.get(word(cell)) is _UNDONE_IF[name]
        else:
            is_undone = "code" in name and not {"Ca", "Co"}.isdisjoint(cell.split(";"))
        if is_undone or (self._is_status(column) and tells_of_undoing(cell)):
            return RowMeaning.UNDONE
        return meaning_of(cell)

    def _compare(self, first: SimilarRows, other: SimilarRows, columns: list[int]) -> None:
        for at in columns:
            ours, theirs = first.row.cells[at], other.row.cells[at]
            if ours.casefold() == theirs.casefold():
                continue
            beside = f"is not {quoted(ours)} as in row {first.row.number} of the same block"
            if at in self._differences.versions:
                raise self._sheet.failure(
                    other.row.number,
                    at,
                    f"{quoted(theirs)} {beside}, so one row may correct another; list only the latest "
                    f"version of each fill, and then give {self._sheet.column_flag(IGNORE, at)}",
                )
            fault = self._differences.fault(at, ours, theirs, is_cumulative=self._is_cumulative)
            if not fault and at in self._descriptive:
                fault = self._price_fault(first.price or 0, other.price or 0)
            if fault:
                kept = theirs if theirs and is_known_status(theirs) and not is_known_status(ours) else ours
                raise self._doubt(other.row, at, f"{beside}, {fault}", kept)

    def _price_fault(self, first: Fixed, second: Fixed) -> str | None:
        percent = _APART_PERCENT_WITH_PRODUCT if "product" in self._sheet.columns else _APART_PERCENT_WITHOUT
        low, high = sorted((first, second))
        if low <= 0 or high * 100 <= low * percent:
            return None
        prices = f"{to_text(second)} and {to_text(first)}"
        return f"and the prices, {prices}, are too far apart to be taken for one product's"

    def _refuse_a_sum(self, row_sets: list[SimilarRows], column: int) -> None:
        """Refuses rows that add up the others, as where a statement gives an order and then its fills."""
        first_rows: dict[str, SheetRow] = {}
        fills: dict[str, list[FillEvent]] = {}
        for similar in row_sets:
            cell = similar.row.cells[column]
            first_rows.setdefault(cell, similar.row)
            fills.setdefault(cell, []).extend(similar.fills)
        if len(fills) != 2:
            return
        fewer, more = sorted(fills, key=lambda cell: len(fills[cell]))
        if _are_sums_of(fills[fewer], fills[more]):
            fault = "marks rows that have the quantity and the value of all the others"
            raise self._doubt(first_rows[fewer], column, fault)

    def _doubt(self, row: SheetRow, column: int, fault: str, kept: str | None = None) -> Failure:
        sheet, cell = self._sheet, row.cells[column]
        if kept is None:
            remedy = f"leave such rows out with {sheet.where_flag(column, cell)}"
        else:
            remedy = f"keep one kind with {sheet.where_flag(column, kept, equal=True)}"
        if column != self._side_at:
            remedy += f", or count them all with {sheet.column_flag(IGNORE, column)}"
        return sheet.failure(row.number, column, f"{quoted(cell)} {fault}; {remedy}")


def _are_sums_of(sums: list[FillEvent], parts: list[FillEvent]) -> bool:
    """Tells whether fewer rows have the parts' quantity, and their value to within half a basis point."""
    if len(sums) >= len(parts) or len({fill.price for fill in parts}) == 1:
        return False
    if sum(fill.quantity for fill in sums) != sum(fill.quantity for fill in parts):
        return False
    stated = sum(fill.quantity * fill.price for fill in sums)
    added = sum(fill.quantity * fill.price for fill in parts)
    return abs(stated - added) * 20_000 <= abs(added)
