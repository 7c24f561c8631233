"""Reads a program trade: a sheet of orders and a file of fills. It maps each sheet, and then reads it."""

import gc
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from fairfill.files.encodings import TextFile
from fairfill.files.messages import Failure, and_more, block_title, listed, warn
from fairfill.files.sheets.blotter import Blotter, SheetBlock, blocks_of
from fairfill.files.sheets.column_map import GRID, GRID_TOTAL, UNREAD, ColumnMap
from fairfill.files.sheets.fills import SheetFills
from fairfill.files.sheets.headers import IGNORE, columns_named, folded
from fairfill.files.sheets.inference import map_fills, map_orders
from fairfill.files.sheets.layout import Layout, layout_of, layout_text
from fairfill.files.sheets.logged import LOG_HEADERS, LoggedFills, is_fix_log
from fairfill.files.sheets.orders import read_orders
from fairfill.files.sheets.table import Table
from fairfill.schemas.errors import quoted

_Fills: TypeAlias = Table | TextFile | None  # A FIX log is no table, and stays text.
_IdVariants: TypeAlias = dict[tuple[str, str], dict[str, int]]
"""Maps a field and a folded id to the ways in which a sheet writes that id, each with its first row."""


def read_program(orders_path: str | None, fills_path: str | None, layout: Layout) -> list[SheetBlock]:
    """Returns every block that either sheet has, sorted by key.

    Bad input raises Failure, which names the file, the row and the column.
    """
    blocks = read_blocks(orders_path, fills_path, layout)
    if doubted := [block for block in blocks if block.money_doubt and block.accounts]:
        first, more = doubted[0], and_more(len(doubted) - 1)
        warn(f"no money is shown for {block_title(first.key)}{more}: {first.money_doubt}")
    return blocks


def read_blocks(
    orders: str | None, fills: str | None, layout: Layout, *, to_send: bool = False
) -> list[SheetBlock]:
    """Reads the orders and then the fills. With `to_send`, a fill that has no exec_id is given one."""
    # Every row is kept, so a search for garbage among them finds none and takes a fifth of the time.
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        return _blocks(*_opened(orders, fills, layout), layout, to_send=to_send)
    finally:
        if was_collecting:
            gc.enable()


def _blocks(table: Table | None, source: _Fills, layout: Layout, *, to_send: bool) -> list[SheetBlock]:
    orders = read_orders(table, _mapped_orders(table, source)) if table else None
    if source is None:
        return blocks_of(orders, None, layout)
    variants = _id_variants(orders) if orders else {}
    spellings = {like: next(iter(ids)) for like, ids in variants.items() if len(ids) == 1}
    fills: SheetFills | LoggedFills
    if isinstance(source, Table):
        ordered = _ordered(orders)
        fills = SheetFills(source, map_fills(source, ordered), ordered, spellings, makes_ids=to_send)
    elif to_send:
        # Without its corrections, a fill that was sent before it was corrected would count twice.
        raise Failure(f"{source.name} is a FIX log; pipe `fairfill fix read` into `fairfill send -`")
    else:
        fills = LoggedFills(source, layout, spellings)
    if orders:
        _refuse_doubtful_case(orders, variants, _id_variants(fills.blotter))
    return blocks_of(orders, fills, layout)


def inferred_layout(orders_path: str | None, fills_path: str | None, flags: Mapping[str, Any]) -> str:
    """Returns a layout file with these flags, and with the field of every column that would be read."""
    layout = layout_of(flags)
    order_table, source = _opened(orders_path, fills_path, layout)
    maps: list[tuple[Table, ColumnMap]] = []
    if order_table:
        maps.append((order_table, _mapped_orders(order_table, source)))
    if isinstance(source, Table):
        orders = read_orders(*maps[0]) if maps else None
        maps.append((source, map_fills(source, _ordered(orders))))
    # What was said of a file that is not mapped here still holds.
    roles = {table.role for table, _ in maps}
    kept = zip(flags["column"], layout.column, strict=True)
    choices = [text for text, one in kept if len(roles) < 2 and one.role not in roles]
    remarks = []
    for table, columns in maps:
        named = [at for at, field in enumerate(columns.fields) if field not in (UNREAD, GRID, GRID_TOTAL)]
        choices += [table.choice_of(columns.fields[at], at) for at in named]
        for what, field in (("are not read", UNREAD), ("are a grid of quantities", GRID)):
            if titles := [table.title(at) for at in columns.all_of(field) if table.header.cells[at]]:
                remarks.append(f"These columns of the {table.role} {what}: {listed(titles)}")
    return layout_text({**flags, "column": choices}, remarks)


def _mapped_orders(table: Table, fills: _Fills) -> ColumnMap:
    return map_orders(table, fills if isinstance(fills, Table) else None)


def _ordered(orders: Blotter | None) -> set[tuple[str, str]]:
    """Returns the side and the folded product of each order."""
    return {(key.side, folded(key.product)) for key in orders.groups} if orders else set()


def _opened(orders_path: str | None, fills_path: str | None, layout: Layout) -> tuple[Table | None, _Fills]:
    """Opens each file that is given, and checks the flags against its headers."""
    if orders_path == fills_path == "-":
        raise Failure("only one of --orders and --fills can be standard input")
    orders = None if orders_path is None else Table(TextFile(orders_path, layout.encoding), "orders", layout)
    headers = {"orders": (orders.name, orders.header.cells)} if orders else {}
    fills: _Fills = None
    if fills_path is not None:
        fills = TextFile(fills_path, layout.encoding)
        if not is_fix_log(fills):
            if layout.fix:
                raise Failure(
                    f"--fix goes with a FIX log, and the start of {fills.name} holds no FIX message"
                )
            fills = Table(fills, "fills", layout)
        headers["fills"] = fills.name, fills.header.cells if isinstance(fills, Table) else LOG_HEADERS
    _need_named_columns(headers, layout)
    if orders and isinstance(fills, Table):
        _spare_needed_columns([orders, fills], layout)
    return orders, fills


def _need_named_columns(headers: Mapping[str, tuple[str, list[str]]], layout: Layout) -> None:
    """Refuses a flag for a column that is not there. `headers` has each file's name and header, by role."""
    named = [(f"--column {one.field}", one.role, one.header) for one in layout.column]
    for flag, role, header in (*named, *(("--where", one.role, one.header) for one in layout.where)):
        meant = {own: headers[own] for own in headers if role in ("", own)}
        # A layout is for a pair of sheets, and `send` may be given just one.
        must_exist = len(headers) == 2 or bool(role) or (flag == "--where" and "fills" in meant)
        if meant and must_exist and not any(columns_named(header, cells) for _, cells in meant.values()):
            lack = "neither file has a" if len(meant) == 2 else f"the {next(iter(meant))} have no"
            found = [
                f"{name} has {listed([quoted(one) for one in cells if one])}"
                for name, cells in meant.values()
            ]
            raise Failure(f"{flag}: {lack} column {quoted(header)}; {'; '.join(found)}")


def _spare_needed_columns(tables: Sequence[Table], layout: Layout) -> None:
    """Where both sheets have a header that is to be ignored, the one that needs it was not meant."""
    for choice in layout.column:
        is_in_both = all(columns_named(choice.header, table.header.cells) for table in tables)
        if choice.field != IGNORE or choice.role or not is_in_both:
            continue
        for table in tables:
            if not table.needed(table.header.cells):
                table.choices.remove(choice)
                if table.needed(table.header.cells):
                    break
                table.choices.append(choice)


def _id_variants(blotter: Blotter) -> _IdVariants:
    found: _IdVariants = {}
    for key, group in blotter.groups.items():
        for name in ("product", "client", "block_ref"):
            if written := getattr(key, name):
                found.setdefault((name, folded(written)), {}).setdefault(written, group.first_row)
    return found


def _refuse_doubtful_case(orders: Blotter, ordered: _IdVariants, filled: _IdVariants) -> None:
    """Refuses ordered ids that differ only in case, unless the fills tell them apart in the same way."""
    for (name, folded_id), ids in ordered.items():
        if len(ids) > 1 and ids.keys() != filled.get((name, folded_id), {}).keys():
            (first, first_row), (second, row), *_ = ids.items()
            fault = f"{quoted(second)} is nearly {quoted(first)} in row {first_row}"
            raise orders.failure(row, name, f"{fault}; write them alike")
