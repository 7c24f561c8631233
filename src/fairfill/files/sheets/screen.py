"""Watches the columns that are not read, for a value that changes what its row means.

Nothing here rests on a header alone. A row that is plainly no trade is left out with a warning. Where a
row may or may not belong in its block, reading stops, and the message offers a flag for each answer.
"""

from dataclasses import dataclass, field
from itertools import accumulate
from operator import mul

from fairfill.engine.decimals import Fixed, to_text
from fairfill.files.messages import Failure
from fairfill.files.sheets.blotter import Blotter, Group, cells_at
from fairfill.files.sheets.columns import IGNORE, OF_AN_ORDER, word
from fairfill.files.sheets.differences import NOT_OF_THE_FILL, Differences, stands
from fairfill.files.sheets.rows import Row
from fairfill.files.sheets.words import (
    FLAG_WORDS,
    Meaning,
    meaning_of,
    side_of,
    tells_of_undoing,
)
from fairfill.schemas.errors import quoted
from fairfill.schemas.events import FillEvent
from fairfill.schemas.stated import NO_AMENDMENTS

# Columns of yes and no, and the answer that undoes a row.
_UNDONE_IF = {
    **dict.fromkeys(
        ("cancelled", "canceled", "iscancelled", "iscanceled", "busted", "bust", "void", "voided"), True
    ),
    **dict.fromkeys(("deleted", "reversed", "reversal", "rejected", "storno", "cxl"), True),
    **dict.fromkeys(("active", "isactive", "valid"), False),
}
_MOST_COMBINATIONS = 8
_MOST_KINS = 1 << 16
# How many times over two prices must differ for a column that tells their rows apart to be questioned.
_APART_WITH_PRODUCT, _APART_WITHOUT = (3, 1), (11, 10)


@dataclass(slots=True)
class Kin:
    """Rows of one block that are alike in every watched column but the varied ones."""

    row: Row  # the first
    price: Fixed | None
    words: list[set[str]]  # what they have had in each varied column
    fills: list[FillEvent] = field(default_factory=list)


class Screen:
    def __init__(self, blotter: Blotter) -> None:
        self._blotter = blotter
        self._sheet = sheet = blotter.sheet
        self._differences = differences = Differences(
            sheet, [at for at, cell in enumerate(sheet.header.cells) if word(cell) in _UNDONE_IF]
        )
        self._is_state, self._telling = differences.is_state, differences.telling
        self._judged = [at for at in differences.worded if at not in sheet.wanted]
        self._side_at = sheet.columns.get("side")
        self.varied = self._most_varied()
        # Rows that are alike in these, and have no new word in a varied column, are judged alike.
        self.columns = [at for at in differences.columns if at not in self.varied]
        self._watched = cells_at(self.columns)
        self._kins: dict[tuple[Group, object], Kin] = {}
        self._kins_of: dict[Group, list[Kin]] = {}
        self._first: dict[tuple[int, Meaning], Row] = {}  # by column
        self._is_cumulative = sheet.role == "fills" and sheet.rank("quantity") in OF_AN_ORDER

    def why_no_fill(self, row: Row, *, is_priced: bool) -> str | None:
        """None if the row is a fill, for all that its words say."""
        said = self._said(row)
        has_side = self._side_at is not None and bool(side_of(row.cells[self._side_at]))
        for at, meaning in said:
            shown = f"{quoted(row.cells[at])} in column {self._sheet.title(at)}"
            if meaning is Meaning.CASH and not has_side and at in (*self._telling, self._side_at):
                return f"{shown} is no trade, and is left out"
            is_open = meaning in (Meaning.UNDONE, Meaning.PERHAPS_UNFILLED) and self._is_state(at)
            if not is_priced and (is_open or meaning is Meaning.UNFILLED):
                return f"{shown}, with no price, is no fill and is left out"
        if not is_priced:
            return None
        for at, meaning in said:
            self._first.setdefault((at, meaning), row)
            # What an order had filled before it was cancelled still stands.
            is_settled = self._is_cumulative and self._is_state(at)
            if meaning is Meaning.UNDONE and at == self._side_at:
                raise self._sheet.failure(
                    row.number, at, f"{quoted(row.cells[at])} is no plain trade; {NO_AMENDMENTS}"
                )
            if meaning is Meaning.UNDONE and not is_settled:
                raise self._doubt(row, at, "may mean that this row does not stand, or that it undoes another")
            if meaning is Meaning.UNFILLED and not is_settled:
                raise self._doubt(row, at, "may mean that this row is no fill")
            if meaning is Meaning.CASH and "type" in word(self._sheet.header.cells[at]):
                raise self._doubt(row, at, "may mean that this row is no trade")
        return None

    def refuse_undone(self, row: Row) -> None:
        """For an order."""
        for at, meaning in self._said(row):
            if meaning is Meaning.UNDONE:
                raise self._doubt(row, at, "may mean that this order does not stand")

    def kin(self, row: Row, group: Group, price: Fixed | None = None) -> Kin:
        """Refuses a row that is of another instrument than the first of its block."""
        alike = (group, self._watched(row.cells))
        columns: list[int] = []
        if (kin := self._kins.get(alike)) is None:
            if len(self._kins) >= _MOST_KINS:
                self._kins.clear()
            kin = self._kins[alike] = Kin(row, price, [set() for _ in self.varied])
            kins = self._kins_of.setdefault(group, [])
            if len(kins) < 100:
                kins.append(kin)
            columns = self.columns
        for at, words in zip(self.varied, kin.words, strict=True):
            if row.cells[at] not in words:
                words.add(row.cells[at])
                columns = [*columns, at]
        self._compare(self._kins_of[group][0], Kin(row, price, []), columns)
        return kin

    def finish(self) -> None:
        """Some words tell only beside others, once every row has been seen."""
        sheet = self._sheet
        for (at, meaning), row in self._first.items():
            filled = self._first.get((at, Meaning.FILLED)) or self._first.get((at, Meaning.PARTLY_FILLED))
            if (
                meaning is Meaning.PERHAPS_UNFILLED
                and filled
                and not (self._is_cumulative and self._is_state(at))
            ):
                beside = f"beside {quoted(filled.cells[at])} in row {filled.number}"
                raise self._doubt(row, at, f"{beside} may mean that this row is no fill", filled.cells[at])
            is_of_one_fill = "exec_id" in sheet.columns or sheet.rank("quantity") in (-1, 0, *OF_AN_ORDER)
            if meaning is Meaning.PARTLY_FILLED and not is_of_one_fill:
                quantity = sheet.title(sheet.columns["quantity"])
                self._blotter.note(
                    row, f"{quoted(row.cells[at])}, yet the whole of {quantity} is taken as filled"
                )
        for group, kins in self._kins_of.items():
            for at in self._telling if len(kins) > 1 and len(group.block.levels) > 1 else ():
                if at not in self.varied:
                    self._refuse_a_sum(kins, at)

    def _most_varied(self) -> list[int]:
        """Venue, trader, route and the like make so many combinations that each word is judged alone."""
        counts = sorted((len(set(self._sheet.values(at))), at) for at in self._differences.worded)
        combinations = accumulate((max(1, count) for count, _ in counts), mul)
        return [
            at
            for (count, at), so_far in zip(counts, combinations, strict=True)
            if count > 2 and so_far > _MOST_COMBINATIONS
        ]

    def _said(self, row: Row) -> list[tuple[int, Meaning]]:
        said = [(at, self._meaning(at, row.cells[at])) for at in self._judged if row.cells[at]]
        said = [one for one in said if not NOT_OF_THE_FILL.search(word(self._sheet.header.cells[one[0]]))]
        if self._side_at is not None and not side_of(row.cells[self._side_at]):
            said.insert(0, (self._side_at, meaning_of(row.cells[self._side_at], is_side=True)))
        return [(at, meaning) for at, meaning in said if meaning]

    def _meaning(self, column: int, cell: str) -> Meaning | None:
        name = word(self._sheet.header.cells[column])
        is_undone = (
            FLAG_WORDS.get(word(cell)) is _UNDONE_IF[name]
            if name in _UNDONE_IF
            else "code" in name and not {"Ca", "Co"}.isdisjoint(cell.split(";"))
        )
        if is_undone or (self._is_state(column) and tells_of_undoing(cell)):
            return Meaning.UNDONE
        return meaning_of(cell)

    def _compare(self, first: Kin, other: Kin, columns: list[int]) -> None:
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
            if (
                at in self._telling
                and first.price
                and other.price
                and self._are_apart(first.price, other.price)
            ):
                prices = f"{to_text(other.price)} and {to_text(first.price)}"
                fault = fault or f"and the prices, {prices}, are too far apart to be taken for one product's"
            if fault:
                kept = theirs if theirs and stands(theirs) and not stands(ours) else ours
                raise self._doubt(other.row, at, f"{beside}, {fault}", kept)

    def _are_apart(self, first: Fixed, second: Fixed) -> bool:
        high, low = _APART_WITH_PRODUCT if "product" in self._sheet.columns else _APART_WITHOUT
        return min(first, second) > 0 and max(first, second) * low > min(first, second) * high

    def _refuse_a_sum(self, kins: list[Kin], column: int) -> None:
        """A statement may give an order and then its fills, with only a word to tell them apart."""
        sides: dict[str, list[Kin]] = {}
        for kin in kins:
            sides.setdefault(kin.row.cells[column], []).append(kin)
        if len(sides) != 2:
            return
        sums, parts = sorted(
            ([fill for kin in side for fill in kin.fills] for side in sides.values()), key=len
        )
        quantity = sum(fill.quantity for fill in sums)
        if len(sums) < len(parts) and quantity == sum(fill.quantity for fill in parts):
            whole, summed = (sum(fill.quantity * fill.price for fill in fills) for fills in (sums, parts))
            if abs(whole - summed) * 20_000 <= abs(summed) and len({fill.price for fill in parts}) > 1:
                row = min(sides.values(), key=lambda side: sum(len(kin.fills) for kin in side))[0].row
                raise self._doubt(
                    row, column, "marks rows that have the quantity and the value of all the others"
                )

    def _doubt(self, row: Row, column: int, fault: str, kept: str | None = None) -> Failure:
        sheet, cell = self._sheet, row.cells[column]
        if kept is None:
            remedy = f"leave such rows out with {sheet.where_flag(column, cell)}"
        else:
            remedy = f"keep one kind with {sheet.where_flag(column, kept, equal=True)}"
        if column != self._side_at:
            remedy += f", or count them all with {sheet.column_flag(IGNORE, column)}"
        return sheet.failure(row.number, column, f"{quoted(cell)} {fault}; {remedy}")
