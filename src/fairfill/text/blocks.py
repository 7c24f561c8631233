"""Where blocks stand, and what an instruction does to them, as tables and as JSON."""

import json
from collections import Counter
from collections.abc import Iterable, Sequence

from fairfill.books.overview import BlockSummary
from fairfill.books.preview import BlockSnapshot
from fairfill.engine.decimals import to_text
from fairfill.schemas.times import us_to_text
from fairfill.text.tables import table

_HEADER = ("trade date", "product", "client", "side", "ref", "ordered", "filled")
_REF = _HEADER.index("ref")


def in_order(rows: Iterable[BlockSummary]) -> list[BlockSummary]:
    return sorted(rows, key=lambda row: (row.key.trade_date, row.key))


def row_as_json(row: BlockSummary, now_s: float) -> str:
    return json.dumps(
        row.key._asdict()
        | {
            "state": row.state,
            "waiting_for": row.waiting_for,
            "ordered_quantity": to_text(row.ordered),
            "executed_quantity": to_text(row.filled),
            "last_event": us_to_text(row.last_event_s * 1_000_000),
            "age_seconds": _age_s(row, now_s),
            "booking_id": row.booking_id,
            "closed": row.closed,
            "overridden": row.overridden,
        }
    )


def rows_shown(rows: Sequence[BlockSummary], now_s: float) -> str:
    cells = [(_duration(_age_s(row, now_s)), row.waiting_for or "-", _notes(row)) for row in rows]
    return _table(rows, ("age", "waiting for", "notes"), cells, "rll")


def tally(rows: Sequence[BlockSummary]) -> str:
    states = Counter(row.state for row in rows)
    causes = Counter(row.waiting_for for row in rows if row.waiting_for)
    why = ", ".join(f"{count:,} for {cause}" for cause, count in causes.most_common())
    empty = f" Nothing to book: {states['empty']:,}." if states["empty"] else ""
    return f"Waiting: {states['waiting']:,}{why and f' ({why})'}. Booked: {states['booked']:,}.{empty}"


def changes_shown(old: Sequence[BlockSnapshot], new: Sequence[BlockSnapshot], with_accounts: bool) -> str:
    changes = list(zip(old, new, strict=True))
    cells = [(_booking(before.row, after.row), after.row.waiting_for or "-") for before, after in changes]
    tables = [_table([after.row for _, after in changes], ("booking", "waiting for"), cells, "ll")]
    for before, after in changes if with_accounts else ():
        accounts = [
            (name, to_text(before.booked.get(name, 0)), to_text(after.booked.get(name, 0)))
            for name in sorted(before.booked | after.booked)
        ]
        if accounts:
            tables.append(table(("account", "booked before", "after"), accounts, "ldd", "  "))
    return "\n".join(tables)


def _booking(before: BlockSummary, after: BlockSummary) -> str:
    if before.booking_id == after.booking_id:
        return "stands" if after.booking_id else "none"
    return "NEW" if before.booking_id is None else "REPLACE" if after.booking_id else "CANCEL"


def _table(
    rows: Sequence[BlockSummary], titles: Sequence[str], cells: Sequence[Sequence[str]], align: str
) -> str:
    lines = [[*_HEADER, *titles]]
    for row, own in zip(rows, cells, strict=True):
        product, client, side, trade_date, ref = row.key
        lines.append(
            [trade_date, product, client, side, ref, to_text(row.ordered), to_text(row.filled), *own]
        )
    sides = [*"llllldd", *align]
    if not any(row.key.block_ref for row in rows):
        for line in (*lines, sides):
            del line[_REF]
    return table(lines[0], lines[1:], "".join(sides))


def _notes(row: BlockSummary) -> str:
    notes = {
        "closed": row.closed,
        "overridden": row.overridden,
        "nothing to book": row.state == "empty",
        f"booked as {row.booking_id}": row.booking_id,
    }
    return ", ".join(note for note, holds in notes.items() if holds)


def _age_s(row: BlockSummary, now_s: float) -> int:
    return max(0, int(now_s) - row.last_event_s)


def _duration(seconds: int) -> str:
    for unit, size in ("d", 86_400), ("h", 3600), ("min", 60):
        if seconds >= 2 * size:
            return f"{seconds // size} {unit}"
    return f"{seconds} s"
