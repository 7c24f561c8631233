"""Says what a gap between a block's money and a value means, and which flags would close it."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from fairfill.engine.decimals import INPUT_BOUND, ONE, Fixed, to_text
from fairfill.files.messages import warn
from fairfill.files.sheets.blotter import SheetBlock
from fairfill.files.sheets.headers import IGNORE
from fairfill.files.sheets.rows import SheetRow
from fairfill.files.sheets.scales import HUNDREDTH, scale_flag, scale_of
from fairfill.files.sheets.sheet import Sheet
from fairfill.files.sheets.unread import POWERS, Closing, Trade, UnreadFigures, is_near

# A net may hold charges that have no column, up to the greater of these.
_HIDDEN_SUM, HIDDEN_PERCENT = 25 * ONE, 2
_ANY_CLOSING = "name what else it holds with --column fee=HEADER, accrued=HEADER or multiplier=HEADER"


class Gap(NamedTuple):
    """A value that is read is not met by its row's named charges."""

    trade: Trade
    column: int
    size: Fixed
    is_charged: bool  # The difference has been taken for a further charge.


class Gaps:
    def __init__(self, sheet: Sheet, is_converted: Callable[[SheetRow, int, Fixed, Fixed], bool]) -> None:
        self._table, self._columns, self._is_converted = sheet.table, sheet.columns, is_converted
        self._unread = UnreadFigures(sheet)
        self._values: list[int] | None = None  # These unread columns could be a gross or a net.
        self._differences: dict[int, str] = {}

    def advice(self, block: SheetBlock, trade: Trade, values: Iterable[tuple[int, Fixed]]) -> str:
        """Says how to read a row whose values, each given with its column, are far from its money."""
        scales = _scales(block, None)
        for at, size in values:
            if closing := self._unread.closing(trade, at, size, scales):
                return self._closed_by(block, closing)
            gap = trade.net(trade.notional * scales[0] // ONE) - size
            if "side" not in self._columns and gap * trade.direction > 0 and may_be_hidden(abs(gap), size):
                side = "sale" if trade.direction > 0 else "buy"
                return f"that fits a {side}, so add a column of sides, or else name the right price"
        return f"if one of those is the wrong column, name the right one, and if not, {_ANY_CLOSING}"

    def explain(self, block: SheetBlock, gap: Gap, scale: Fixed) -> None:
        """Names the unread columns that make up a small gap. Only a fee can stand as a nameless charge."""
        trade, column, size, is_charged = gap
        if not (closing := self._unread.closing(trade, column, size, [scale])) or not closing.fields:
            return
        advice = self._closed_by(block, closing)
        if block.money_doubt:
            block.money_doubt += f"; {advice}"
        elif is_charged and set(closing.fields.values()) == {"fee"}:
            self._table.note(trade.row.number, f"the net's further charges are in the sheet; {advice}")
        else:
            place = self._table.place(trade.row.number, column)
            block.money_doubt = f"{place} holds more than the columns that are read; {advice}"

    def has_values(self, block: SheetBlock) -> bool:
        if self._values is None:
            self._values = self._unread.values(scale_of(block))
        return bool(self._values)

    def doubt(self, block: SheetBlock, trade: Trade, shown: Fixed | None) -> str:
        """Says how a column that is not read denies a row's money, or returns an empty string."""
        row, scales = trade.row, _scales(block, shown)
        gross = trade.notional * scales[0] // ONE
        sizes = {at: size for at in self._values or () if (size := self._unread.size(row, at))}
        if any(is_near(size, gross) for size in sizes.values()):
            scales = scales[:1]
        for at, size in sizes.items():
            # A sheet may give its sums in whole units.
            unit = trade.unit if size % ONE else ONE
            is_tied = min(abs(size - gross), abs(size - trade.net(gross))) < unit
            if is_tied or self._is_converted(row, at, size, gross):
                continue
            stated = f"{self._table.place(row.number, at)} is {to_text(size)}"
            if advice := self._reading(block, trade, at, size, scales):
                return f"{stated}, but the columns that are read make {to_text(trade.net(gross))}; {advice}"
            if self._columns.fields[at] == IGNORE or is_near(size, gross):
                ours = f"the money that is shown for that row is {to_text(trade.net(gross))}"
                self._differences.setdefault(at, f"{stated}, but {ours}, and may be wrong; {_ANY_CLOSING}")
        return ""

    def warn_of_differences(self) -> None:
        for message in self._differences.values():
            warn(message)

    def _reading(self, block: SheetBlock, trade: Trade, at: int, size: Fixed, scales: Sequence[Fixed]) -> str:
        """Says how to read an unread column, if it is too like a gross or a net to be anything else."""
        if closing := self._unread.closing(trade, at, size, scales):
            return self._closed_by(block, closing, self._table.column_flag(closing.value_field, at))
        if self._columns.fields[at] == IGNORE:
            return ""
        # A whole number may be an id, which some scale would bring near by chance.
        for scale in scales if size % ONE else scales[:1]:
            gap = (size - trade.net(trade.notional * scale // ONE)) * trade.direction
            is_cost = gap > 0 or "side" not in block.stated_key
            if is_cost and may_be_hidden(abs(gap), size) and abs(gap) * 10 < size:
                flags = self._flags(block, Closing("net", scale, {}), self._table.column_flag("net", at))
                return f"if that is the net, give {flags}"
        return ""

    def _closed_by(self, block: SheetBlock, closing: Closing, *flags: str) -> str:
        advice = f"it ties with {self._flags(block, closing, *flags)}"
        if "fee" in closing.fields.values():
            advice += " (for interest or a factor, write accrued= or multiplier= in place of fee=)"
        return advice

    def _flags(self, block: SheetBlock, closing: Closing, *first: str) -> str:
        flags = [*first, *self._unread.flags(closing)]
        if closing.scale != scale_of(block):
            is_bond = closing.scale == HUNDREDTH and set(closing.fields.values()) - {"fee"}
            flags.append(scale_flag(block, closing.scale, ["bond"] if is_bond else block.hints))
        return " ".join(flags)


def may_be_hidden(charge: Fixed, net: Fixed) -> bool:
    return charge <= _HIDDEN_SUM or (charge * 100 <= net * HIDDEN_PERCENT and charge < INPUT_BOUND)


def _scales(block: SheetBlock, shown: Fixed | None) -> list[Fixed]:
    """Lists the scales that a block could have, starting with its own. Its orders may yet state one."""
    ours = shown or scale_of(block)
    is_open = block.accounts and ours == ONE and not (shown or "price_type" in block.stated)
    return [ours, *POWERS] if is_open else [ours]
