"""Reads a FIX log as a sheet of the executions that stand once its corrections and busts are applied."""

from typing import Any

from fairfill.engine.decimals import to_text
from fairfill.engine.key import BlockKey
from fairfill.files.encodings import TextFile
from fairfill.files.fix.standing import fix_setting as fix_setting
from fairfill.files.fix.standing import logged_blocks
from fairfill.files.sheets.rows import RowSource, SheetRow, StoredNumber
from fairfill.fix.charges import COMMISSION
from fairfill.schemas.events import FillEvent

_HEADER = (*BlockKey._fields, "exec_id", "quantity", "price", "currency", "commission", "fee")
_REQUIRED_COLUMNS = ("product", "side", "quantity", "price")


def read_fix_log(text: TextFile, settings: dict[str, Any]) -> RowSource:
    """Returns a row for each execution, numbered by its line. A column that no fill has is left out."""
    blocks = logged_blocks(text, settings)
    rows = sorted(SheetRow(line, _cells(fill)) for block in blocks for line, fill in block.fills)

    def is_kept(at: int, name: str) -> bool:
        if name == "client" and name not in settings:
            return False
        return name in _REQUIRED_COLUMNS or any(row.cells[at] for row in rows)

    kept = [at for at, name in enumerate(_HEADER) if is_kept(at, name)]
    header = SheetRow(0, [_HEADER[at] for at in kept])
    rows = [header, *(SheetRow(line, [cells[at] for at in kept]) for line, cells in rows)]
    return RowSource(text.name, iter(rows), header, is_fix_log=True)


def _cells(fill: FillEvent) -> list[str]:
    commission = dict(fill.charges).get(COMMISSION, 0)
    fees = sum(charge.amount for charge in fill.charges) - commission
    quantity, price = StoredNumber(to_text(fill.quantity)), StoredNumber(to_text(fill.price))
    charges = [StoredNumber(to_text(amount)) if amount else "" for amount in (commission, fees)]
    return [*fill.key, fill.exec_id, quantity, price, fill.currency or "", *charges]
