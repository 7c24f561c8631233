"""Takes the fills of a FIX log, which come typed and in their blocks, in place of those of a sheet."""

import re

from fairfill.engine.money import Charge
from fairfill.files.encodings import TextFile
from fairfill.files.fix.standing import LoggedBlock, logged_blocks
from fairfill.files.messages import Failure
from fairfill.files.sheets.blotter import Blotter, OrderSpellings, PartialKey, RowGroup, SheetBlock
from fairfill.files.sheets.headers import FILLS, IGNORE, field_of, folded, word
from fairfill.files.sheets.layout import Condition, Layout
from fairfill.files.sheets.scales import doubt_scale, scale_shown_by
from fairfill.files.sheets.words import currency_code
from fairfill.fix.charges import COMMISSION
from fairfill.fix.log import is_log
from fairfill.schemas.errors import Refusal
from fairfill.schemas.events import FillEvent

# --where and --column ignore know these of a log, as they would know a sheet's headers.
LOG_HEADERS = [*PartialKey._fields, "exec_id", "currency", COMMISSION, "fee"]


def is_fix_log(text: TextFile) -> bool:
    """Tells a FIX log from a sheet, which may also have each fill's message in a column."""
    if text.is_zip() or not is_log(head := text.glimpse()):
        return False
    first_line = head.partition("\n")[0]
    known = [cell for cell in re.split("[,;\t]", first_line) if field_of(cell, FILLS)]
    return is_log(first_line) or len(known) < 2


class LoggedFills:
    def __init__(self, text: TextFile, layout: Layout, spellings: OrderSpellings) -> None:
        choices = [one for one in layout.column if one.role != "orders"]
        self._ignored = {word(one.header) for one in choices if one.field == IGNORE}
        conditions = [one for one in layout.where if one.role != "orders"]
        self._logged: dict[RowGroup, list[LoggedBlock]] = {}
        ignoring = {name: f"--column fills:ignore={name}" for name in PartialKey._fields}
        self.blotter = Blotter(text.name, {}, lambda line, _: f"{text.name}, line {line}", ignoring)
        for logged in logged_blocks(text, dict(layout.fix)):
            if not (fills := [(line, fill) for line, fill in logged.fills if _is_kept(fill, conditions)]):
                continue
            parts = [(name, getattr(logged.key, name)) for name in PartialKey._fields]
            parts = [(name, "" if word(name) in self._ignored else part) for name, part in parts]
            key = PartialKey._make(spellings.get((name, folded(part)), part) for name, part in parts)
            group = self.blotter.groups.setdefault(key, RowGroup(fills[0][0]))
            self._logged.setdefault(group, []).append(logged._replace(fills=fills))
            for line, fill in fills:
                if fill.currency and "currency" not in self._ignored:
                    group.state("currency", currency_code(fill.currency), self.blotter.place(line, ""))

    def load(self, group: RowGroup, block: SheetBlock) -> None:
        place, shown = self.blotter.place(group.first_row, ""), dict[int, str]()
        for logged in self._logged[group]:
            block.money_doubt = block.money_doubt or logged.money_doubt
            if logged.multiplier:
                shown[logged.multiplier] = place
                if "price_type" not in block.stated:
                    block.stated.setdefault("multiplier", logged.multiplier)
            elif logged.needs_multiplier:
                block.hints["contract"] = place
            for line, fill in logged.fills:
                try:
                    block.add_fill(self._plain(fill))
                except Refusal as refusal:
                    raise Failure(f"{self.blotter.place(line, '')}: {refusal.detail}") from None
                if scale := scale_shown_by(fill, block):
                    shown.setdefault(scale, self.blotter.place(line, ""))
        doubt_scale(block, shown)

    def finish(self, *, has_money: bool) -> None:
        """A log has given its warnings as it was read."""

    def _plain(self, fill: FillEvent) -> FillEvent:
        """Makes a trade like one from a sheet, in which every charge but the commission is one fee."""
        commission = dict(fill.charges).get(COMMISSION, 0)
        sums = {COMMISSION: commission, "fee": sum(charge.amount for charge in fill.charges) - commission}
        charges = tuple(Charge(name, sums[name]) for name in sums if sums[name] and name not in self._ignored)
        exec_id = "" if "execid" in self._ignored else fill.exec_id
        return FillEvent(fill.key, exec_id, fill.quantity, fill.price, charges=charges, accrued=fill.accrued)


def _is_kept(fill: FillEvent, conditions: list[Condition]) -> bool:
    """Applies --where. Its wanted values for one field are alternatives."""
    for name, cell in zip(LOG_HEADERS, (*fill.key, fill.exec_id, fill.currency or ""), strict=False):
        own = [one for one in conditions if word(one.header) == word(name)]
        matched = [one.equal for one in own if folded(one.value) == folded(cell)]
        if False in matched or (not matched and any(one.equal for one in own)):
            return False
    return True
