"""A program trade: a sheet of orders and a sheet of fills, matched into blocks."""

from collections.abc import Iterator, Sequence
from typing import TypeAlias

from fairfill.engine.key import BlockKey
from fairfill.files.encodings import warn
from fairfill.files.messages import Failure, block_title
from fairfill.files.sheets.blotter import Blotter, Group, Key, SheetBlock, state
from fairfill.files.sheets.columns import IGNORE, folded, places_of
from fairfill.files.sheets.currency import currency_of, doubt_of
from fairfill.files.sheets.fills import read_fills
from fairfill.files.sheets.layout import Layout
from fairfill.files.sheets.orders import read_orders
from fairfill.files.sheets.sheet import Sheet
from fairfill.schemas.errors import quoted
from fairfill.schemas.stated import UNNAMED, StatedBlock

Keyed: TypeAlias = tuple[Key, Group]

_FIELDS = BlockKey._fields
_IDS = [(_FIELDS.index(name), name) for name in ("product", "client", "block_ref")]
_MOST_NAMED = 5


def read_program(orders_path: str | None, fills_path: str | None, layout: Layout) -> list[SheetBlock]:
    """Every block that either sheet has, by key. Bad input raises Failure, naming file, row and column."""
    blocks = blocks_of(*read_blotters(orders_path, fills_path, layout), layout)
    if doubted := [block for block in blocks if block.doubt and block.accounts]:
        more = f" and {len(doubted) - 1:,} more" * (len(doubted) > 1)
        warn(f"no money is shown for {block_title(doubted[0].key)}{more}: {doubted[0].doubt}")
    return blocks


def read_blotters(
    orders_path: str | None, fills_path: str | None, layout: Layout, *, name_fills: bool = False
) -> tuple[Blotter | None, Blotter | None]:
    """With `name_fills`, a fill that has no exec_id is given one."""
    if orders_path == fills_path == "-":
        raise Failure("only one of --orders and --fills can be standard input")
    order_sheet = None if orders_path is None else Sheet(orders_path, "orders", layout)
    fill_sheet = None if fills_path is None else Sheet(fills_path, "fills", layout)
    _apply_choices([sheet for sheet in (order_sheet, fill_sheet) if sheet], layout)
    orders = None if order_sheet is None else read_orders(order_sheet, fill_sheet)
    if orders and not orders.groups:
        raise Failure(f"{orders.sheet.name} holds no orders")
    if fill_sheet is None:
        return orders, None
    spellings = _spellings(orders) if orders else {}
    spelt = {like: next(iter(ids)) for like, ids in spellings.items() if len(ids) == 1}
    fills = read_fills(fill_sheet, orders, spelt, name_fills=name_fills)
    if orders:
        _refuse_doubtful_case(orders, spellings, _spellings(fills))
    return orders, fills


def _apply_choices(sheets: Sequence[Sheet], layout: Layout) -> None:
    named = [(f"--column {one.field}", one.role, one.header) for one in layout.column]
    for flag, role, header in (*named, *(("--where", one.role, one.header) for one in layout.where)):
        meant = [sheet for sheet in sheets if role in ("", sheet.role)]
        # A layout is for a pair of sheets, and `send` may be given just one.
        is_checked = bool(meant) and (
            len(sheets) == 2 or bool(role) or (flag == "--where" and meant[0].role == "fills")
        )
        if is_checked and not any(places_of(header, sheet.header.cells) for sheet in meant):
            lack = "neither file has a" if len(meant) == 2 else f"the {meant[0].role} have no"
            found = "; ".join(f"{sheet.name} has {sheet.headers()}" for sheet in meant)
            raise Failure(f"{flag}: {lack} column {quoted(header)}; {found}")
    for choice in layout.column:
        # Where both sheets have the header, the one that cannot do without it was not meant.
        having = [sheet for sheet in sheets if places_of(choice.header, sheet.header.cells)]
        if choice.field == IGNORE and not choice.role and len(having) == 2:
            for sheet in having:
                if sheet.lacks_without(choice):
                    sheet.choices.remove(choice)
                    break
    for sheet in sheets:
        sheet.assign_columns()


def blocks_of(orders: Blotter | None, fills: Blotter | None, layout: Layout) -> list[SheetBlock]:
    """A block whose money is in doubt has no currency, and says why."""
    blocks = [_block(*pair, layout.currency) for pair in _pairs(orders, fills)]
    blocks.sort(key=lambda block: block.key)
    if orders and fills:
        _warn_of("fills with no order are unallocated", [one for one in blocks if not one.accounts])
        _warn_of("orders with no fills get nothing", [one for one in blocks if not one.fills])
        _warn_of("fills beyond the orders are unallocated", list(filter(_is_overfilled, blocks)))
    if fills and fills.sheet.costs_are_negative and any(block.terms.currency for block in blocks):
        warn(f"{fills.sheet.name}: its charges are negative on the whole, so those are read as costs")
    return blocks


def _spellings(blotter: Blotter) -> dict[tuple[str, str], dict[str, int]]:
    """For each (field, folded id), the ways it is written, each with its first row."""
    found: dict[tuple[str, str], dict[str, int]] = {}
    for key, group in blotter.groups.items():
        for at, name in _IDS:
            if key[at]:
                found.setdefault((name, folded(key[at])), {}).setdefault(key[at], group.row)
    return found


def _refuse_doubtful_case(
    orders: Blotter,
    ordered: dict[tuple[str, str], dict[str, int]],
    filled: dict[tuple[str, str], dict[str, int]],
) -> None:
    """Some symbols do differ only in case. They pass when the fills tell them apart too."""
    for like, ids in ordered.items():
        if len(ids) > 1 and ids.keys() != filled.get(like, {}).keys():
            (first, first_row), (second, row), *_ = ids.items()
            fault = f"{quoted(second)} is nearly {quoted(first)} in row {first_row}"
            raise orders.sheet.failure(row, orders.sheet.columns.get(like[0]), f"{fault}; write them alike")


def _pairs(orders: Blotter | None, fills: Blotter | None) -> Iterator[tuple[Keyed | None, Keyed | None]]:
    """Each block's group of orders and its group of fills."""
    if orders is None or fills is None:
        yield from ((one, None) for one in (orders.groups.items() if orders else ()))
        yield from ((None, one) for one in (fills.groups.items() if fills else ()))
        return
    shared = [
        at
        for at in range(len(_FIELDS))
        if all(any(key[at] for key in blotter.groups) for blotter in (orders, fills))
    ]
    pairs: dict[Key, tuple[list[Key], list[Key]]] = {}
    for which, blotter in enumerate((orders, fills)):
        for key in blotter.groups:
            pairs.setdefault(tuple(key[at] for at in shared), ([], []))[which].append(key)
    for order_keys, fill_keys in pairs.values():
        if order_keys and fill_keys:
            _refuse_doubt(orders, order_keys, fills)
            _refuse_doubt(fills, fill_keys, orders)
            yield (order_keys[0], orders.groups[order_keys[0]]), (fill_keys[0], fills.groups[fill_keys[0]])
        else:
            yield from (((key, orders.groups[key]), None) for key in order_keys)
            yield from ((None, (key, fills.groups[key])) for key in fill_keys)


def _refuse_doubt(blotter: Blotter, keys: Sequence[Key], other: Blotter) -> None:
    """A part of the key that only one sheet has will do, as long as it splits no block of the other's."""
    if len(keys) > 1:
        name, first, second = next(
            parts for parts in zip(_FIELDS, *keys[:2], strict=True) if parts[1] != parts[2]
        )
        sheet, row = blotter.sheet, blotter.groups[keys[1]].row
        pooling = ""
        if name not in ("product", "side") and name in sheet.columns:
            pooling = f", or make them one block with {sheet.column_flag(IGNORE, sheet.columns[name])}"
        raise sheet.failure(
            row,
            sheet.columns.get(name),
            f"the {name} is {quoted(second)} here and {quoted(first)} in row {blotter.groups[keys[0]].row}, "
            f"but {other.sheet.name} has no {name} to tell the two blocks apart; "
            f"add that column, or name it with --column {name}=HEADER{pooling}",
        )


def _block(of_orders: Keyed | None, of_fills: Keyed | None, default_currency: str | None) -> SheetBlock:
    (order_key, ordered), (fill_key, filled) = of_orders or ((), None), of_fills or ((), None)
    first = ordered or filled
    assert first is not None
    block = filled.block if filled else first.block
    if ordered:
        block.accounts = ordered.block.accounts
    if filled:
        for name, (value, place) in filled.stated.items():
            state(first, name, value, place)
    parts = zip(*filter(None, (order_key, fill_key)), UNNAMED, strict=True)
    block.key = BlockKey._make(next(filter(None, stated), "") for stated in parts)
    stated = first.stated.pop("currency", None) or (default_currency and (default_currency, "--currency"))
    currency = currency_of(stated or None, filled)
    block.stated = {name: value for name, (value, _) in first.stated.items()}
    block.state(**block.stated)
    block.doubt = doubt_of(currency, block.stated.get("multiplier"), filled) if currency else ""
    block.state_terms(currency=None if block.doubt else currency)
    return block


def _is_overfilled(problem: StatedBlock) -> bool:
    return 0 < sum(account.ordered for account in problem.accounts.values()) < sum(problem.levels.values())


def _warn_of(what: str, problems: Sequence[StatedBlock]) -> None:
    if problems:
        more = f"; and {len(problems) - _MOST_NAMED:,} more" * (len(problems) > _MOST_NAMED)
        warn(f"{what}: {'; '.join(block_title(one.key) for one in problems[:_MOST_NAMED])}{more}")
