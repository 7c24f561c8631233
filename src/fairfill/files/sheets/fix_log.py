"""Reads a FIX log as a sheet of the executions that stand once its corrections and busts are applied."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

from fairfill.engine.decimals import to_text
from fairfill.engine.key import BlockKey
from fairfill.engine.task import Settings
from fairfill.files.encodings import TextFile
from fairfill.files.fix.drop_copy import DropCopy
from fairfill.files.messages import Failure
from fairfill.files.sheets.rows import RowSource, SheetRow, StoredNumber
from fairfill.fix.charges import COMMISSION
from fairfill.fix.reports import DropCopySettings, tag_template, zone_template
from fairfill.fix.template import Template
from fairfill.schemas.errors import Refusal, quoted
from fairfill.schemas.events import FillEvent

_HEADER = (*BlockKey._fields, "exec_id", "quantity", "price", "currency", "commission", "fee")
_REQUIRED_COLUMNS = ("product", "side", "quantity", "price")
# A fill must have a client, so this stands in where no setting says which tag holds it.
_NO_CLIENT = "?"


def _boolean(text: str) -> bool:
    if text.lower() not in ("true", "false"):
        raise ValueError(f"{quoted(text)} is not true or false")
    return text.lower() == "true"


_SETTINGS: dict[str, Callable[[str], Any]] = {
    "client": tag_template,
    "product": tag_template,
    "block_ref": tag_template,
    "exec_id_prefix": tag_template,
    "time_zone": zone_template,
    "legs": _boolean,
    "charges": _boolean,
}


def fix_setting(_: str, text: str) -> tuple[str, Any]:
    """Parses a setting such as `product={48}` into its name and its value. Raises ValueError."""
    name, equals, value = text.partition("=")
    name = name.strip().replace("-", "_")
    if not equals or name not in _SETTINGS:
        raise ValueError(f"write NAME=VALUE, where NAME is one of {', '.join(_SETTINGS).replace('_', '-')}")
    return name, _SETTINGS[name](value.strip())


def read_fix_log(text: TextFile, settings: dict[str, Any]) -> RowSource:
    """Returns a row for each execution, numbered by its line. A column that no fill has is left out."""
    reading = DropCopySettings(**{"client": Template(_NO_CLIENT), **settings})
    rows = sorted(SheetRow(line, _cells(fill)) for line, fill in _standing_fills(text, reading))

    def is_kept(at: int, name: str) -> bool:
        if name == "client" and name not in settings:
            return False
        return name in _REQUIRED_COLUMNS or any(row.cells[at] for row in rows)

    kept = [at for at, name in enumerate(_HEADER) if is_kept(at, name)]
    header = SheetRow(0, [_HEADER[at] for at in kept])
    rows = [header, *(SheetRow(line, [cells[at] for at in kept]) for line, cells in rows)]
    return RowSource(text.name, iter(rows), header, is_fix_log=True)


def _standing_fills(text: TextFile, reading: DropCopySettings) -> Iterator[tuple[int, FillEvent]]:
    """Yields each execution that stands, with the line on which it first came."""
    # The service's rules take long to import, and of all the sheets only a FIX log needs them.
    from fairfill.consumer.replay import Replay

    drop_copy, replay = DropCopy(reading), Replay(Settings())
    first_lines: dict[BlockKey, dict[str, int]] = defaultdict(dict)
    for fill in drop_copy.fills([(text, text.pieces())], progress=True):
        _, line = drop_copy.place
        try:
            replay.add(fill)
        except Refusal as refusal:
            raise Failure(f"{text.name}, line {line}: {refusal.detail}") from None
        first_lines[fill.key].setdefault(fill.exec_id, line)
    drop_copy.check_whole()
    for key, lines in first_lines.items():
        for exec_id, fill in replay.block(key).executions.standing.items():
            yield lines[exec_id], fill


def _cells(fill: FillEvent) -> list[str]:
    commission = dict(fill.charges).get(COMMISSION, 0)
    fees = sum(charge.amount for charge in fill.charges) - commission
    quantity, price = StoredNumber(to_text(fill.quantity)), StoredNumber(to_text(fill.price))
    charges = [StoredNumber(to_text(amount)) if amount else "" for amount in (commission, fees)]
    return [*fill.key, fill.exec_id, quantity, price, fill.currency or "", *charges]
