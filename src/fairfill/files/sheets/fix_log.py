"""A FIX log as a sheet of the executions that stand once its corrections and busts are applied."""

from collections.abc import Callable, Iterator
from typing import Any

from fairfill.consumer.blocks.block import Block
from fairfill.engine.decimals import to_text
from fairfill.engine.key import BlockKey
from fairfill.files.encodings import Text
from fairfill.files.fix.drop_copy import DropCopy
from fairfill.files.messages import Failure
from fairfill.files.sheets.rows import Row, Source, Stored
from fairfill.fix.charges import COMMISSION
from fairfill.fix.reports import Reading, tag_template, zone_template
from fairfill.fix.template import Template
from fairfill.schemas.errors import Refusal, quoted
from fairfill.schemas.events import FillEvent

_HEADER = (*BlockKey._fields, "exec_id", "quantity", "price", "currency", "commission", "fee")
_ALWAYS = ("product", "side", "quantity", "price")
_NO_CLIENT = "?"


def _switch(text: str) -> bool:
    if text.lower() not in ("true", "false"):
        raise ValueError(f"{quoted(text)} is not true or false")
    return text.lower() == "true"


_SETTINGS: dict[str, Callable[[str], Any]] = {
    **dict.fromkeys(("client", "product", "block_ref", "exec_id_prefix"), tag_template),
    "time_zone": zone_template,
    **dict.fromkeys(("legs", "charges"), _switch),
}


def fix_setting(_: str, text: str) -> tuple[str, Any]:
    """From `product={48}`. Raises ValueError."""
    name, equals, value = text.partition("=")
    if not equals or (name := name.strip().replace("-", "_")) not in _SETTINGS:
        raise ValueError(f"write NAME=VALUE, where NAME is one of {', '.join(_SETTINGS).replace('_', '-')}")
    return name, _SETTINGS[name](value.strip())


def read_fix_log(text: Text, settings: dict[str, Any]) -> Source:
    """A row's number is the line of its message. A column that no fill has is left out."""
    reading = Reading(**{"client": Template(_NO_CLIENT), **settings})
    rows = sorted(Row(line, _cells(fill)) for line, fill in _standing(text, reading))
    kept = [
        at
        for at, name in enumerate(_HEADER)
        if name in _ALWAYS or (any(row.cells[at] for row in rows) and (name != "client" or name in settings))
    ]
    header = Row(0, [_HEADER[at] for at in kept])
    rows = [header, *(Row(line, [cells[at] for at in kept]) for line, cells in rows)]
    return Source(text.name, iter(rows), header, is_fix_log=True)


def _standing(text: Text, reading: Reading) -> Iterator[tuple[int, FillEvent]]:
    drop_copy = DropCopy(reading)
    blocks: dict[BlockKey, tuple[Block, dict[str, int]]] = {}
    for fill in drop_copy.fills([(text, text.pieces())], progress=True):
        block, lines = blocks.get(fill.key) or blocks.setdefault(fill.key, (Block(fill.key), {}))
        line = drop_copy.place[1]
        try:
            block.apply(fill)
        except Refusal as refusal:
            raise Failure(f"{text.name}, line {line}: {refusal.detail}") from None
        lines.setdefault(fill.exec_id, line)
    drop_copy.check_whole()
    for block, lines in blocks.values():
        yield from ((lines[exec_id], fill) for exec_id, fill in block.executions.standing.items())


def _cells(fill: FillEvent) -> list[str]:
    commission = dict(fill.charges).get(COMMISSION, 0)
    fees = sum(amount for _, amount in fill.charges) - commission
    quantity, price = Stored(to_text(fill.quantity)), Stored(to_text(fill.price))
    charges = [Stored(to_text(amount)) if amount else "" for amount in (commission, fees)]
    return [*fill.key, fill.exec_id, quantity, price, fill.currency or "", *charges]
