"""Writes statements, and how a subscriber's books differ from them, for people."""

from collections.abc import Iterator

from fairfill.books.reconciling import Reconciliation
from fairfill.files.messages import block_title, plain
from fairfill.schemas.statement import Statement, StatementTotal
from fairfill.text.amounts import grouped, minor_unit_places, money_places
from fairfill.text.tables import table

_USUAL_AMOUNTS = ("gross", "charges", "net")
_AMOUNTS = ("gross", "charges", "accrued", "net", "rounding_difference")


def statement_text(statement: Statement) -> str:
    if statement.waiting is None:
        state = "unknown whether any block waits"
    else:
        state = "complete" if statement.complete else f"{statement.waiting:,} waiting, not complete"
    lines = [plain(f"{statement.client}, {statement.trade_date}: {statement.booked:,} booked, {state}")]
    if statement.totals:
        stated = {name for total in statement.totals for name in _AMOUNTS if getattr(total, name) is not None}
        names = [name for name in _AMOUNTS if name in _USUAL_AMOUNTS or name in stated]
        header = ("currency", "side", "quantity", *(name.replace("_", " ") for name in names))
        rows = [_total_cells(total, names) for total in statement.totals]
        lines.append(table(header, rows, "lld" + "d" * len(names), "  "))
    return "\n".join([*lines, f"  digest {statement.digest}"])


def _total_cells(total: StatementTotal, names: list[str]) -> list[str]:
    amounts = [getattr(total, name) for name in names]
    places = money_places(filter(None, amounts), minor_unit_places(total.currency or ""))
    money = ["-" if amount is None else grouped(amount, places) for amount in amounts]
    return [total.currency or "(none)", total.side, grouped(total.quantity), *money]


def difference_lines(found: Reconciliation) -> Iterator[str]:
    for booking_id, key in found.missing.items():
        yield plain(f"missing: {booking_id}, of {block_title(key)}")
    for booking_id, block in found.not_standing.items():
        whose = "no block in this statement" if block is None else block_title(block)
        yield plain(f"does not stand: {booking_id}, of {whose}")
