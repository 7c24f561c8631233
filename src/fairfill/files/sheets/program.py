"""Reads a program trade: a sheet of orders and a sheet of fills, matched into blocks."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

from fairfill.engine.decimals import ONE, Fixed, to_text
from fairfill.engine.key import BlockKey
from fairfill.files.messages import Failure, and_more, block_title, warn
from fairfill.files.sheets.blotter import (
    Blotter,
    PartialKey,
    RowGroup,
    SheetBlock,
    StatedSetting,
    record_setting,
)
from fairfill.files.sheets.columns import IGNORE, columns_named, folded
from fairfill.files.sheets.fills import read_fills
from fairfill.files.sheets.layout import Layout
from fairfill.files.sheets.orders import read_orders
from fairfill.files.sheets.sheet import Sheet
from fairfill.schemas.errors import quoted
from fairfill.schemas.stated import UNNAMED, StatedBlock

_IdVariants: TypeAlias = dict[tuple[str, str], dict[str, int]]
"""Maps a field and a folded id to the ways in which a sheet writes that id, each with its first row."""

_ID_FIELDS = ("product", "client", "block_ref")
_MOST_NAMED = 5
_CODES_OF_SIGNS = {"€": ("EUR",), "£": ("GBP",), "¥": ("JPY", "CNY", "CNH"), "₹": ("INR",)}
_NO_DOLLARS = frozenset(("GBX", "CHF", *(code for codes in _CODES_OF_SIGNS.values() for code in codes)))


class _Match(NamedTuple):
    """These are the groups of the two sheets that make one block. Either of them may be missing."""

    keys: list[PartialKey]
    ordered: RowGroup | None = None
    filled: RowGroup | None = None


def read_program(orders_path: str | None, fills_path: str | None, layout: Layout) -> list[SheetBlock]:
    """Returns every block that either sheet has, sorted by key.

    Bad input raises Failure, which names the file, the row and the column.
    """
    blocks = blocks_of(*read_blotters(orders_path, fills_path, layout), layout)
    if doubted := [block for block in blocks if block.money_doubt and block.accounts]:
        first, more = doubted[0], and_more(len(doubted) - 1)
        warn(f"no money is shown for {block_title(first.key)}{more}: {first.money_doubt}")
    return blocks


def read_blotters(
    orders_path: str | None, fills_path: str | None, layout: Layout, *, name_fills: bool = False
) -> tuple[Blotter | None, Blotter | None]:
    """Reads the orders and then the fills. With `name_fills`, a fill that has no exec_id is given one."""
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
    variants = _id_variants(orders) if orders else {}
    order_spellings = {like: next(iter(ids)) for like, ids in variants.items() if len(ids) == 1}
    fills = read_fills(fill_sheet, orders, order_spellings, name_fills=name_fills)
    if orders:
        _refuse_doubtful_case(orders, variants, _id_variants(fills))
    return orders, fills


def _need_named_columns(sheets: Sequence[Sheet], layout: Layout) -> None:
    named = [(f"--column {one.field}", one.role, one.header) for one in layout.column]
    for flag, role, header in (*named, *(("--where", one.role, one.header) for one in layout.where)):
        meant = [sheet for sheet in sheets if role in ("", sheet.role)]
        # A layout is for a pair of sheets, and `send` may be given just one.
        if not meant:
            continue
        must_exist = len(sheets) == 2 or bool(role) or (flag == "--where" and meant[0].role == "fills")
        if must_exist and not any(columns_named(header, sheet.header.cells) for sheet in meant):
            lack = "neither file has a" if len(meant) == 2 else f"the {meant[0].role} have no"
            found = "; ".join(f"{sheet.name} has {sheet.headers()}" for sheet in meant)
            raise Failure(f"{flag}: {lack} column {quoted(header)}; {found}")


def _apply_choices(sheets: Sequence[Sheet], layout: Layout) -> None:
    _need_named_columns(sheets, layout)
    for choice in layout.column:
        # Where both sheets have the header, the one that cannot do without it was not meant.
        having = [sheet for sheet in sheets if columns_named(choice.header, sheet.header.cells)]
        if choice.field == IGNORE and not choice.role and len(having) == 2:
            for sheet in having:
                if sheet.lacks_without(choice):
                    sheet.choices.remove(choice)
                    break
    for sheet in sheets:
        sheet.assign_columns()


def blocks_of(orders: Blotter | None, fills: Blotter | None, layout: Layout) -> list[SheetBlock]:
    """Matches the sheets into blocks. A block whose money is in doubt has no currency, and says why."""
    blocks = [_block(match, layout.currency) for match in _matches(orders, fills)]
    blocks.sort(key=lambda block: block.key)
    if orders and fills:
        _warn_of("fills with no order are unallocated", [one for one in blocks if not one.accounts])
        _warn_of("orders with no fills get nothing", [one for one in blocks if not one.fills])
        _warn_of("fills beyond the orders are unallocated", list(filter(_is_overfilled, blocks)))
    if fills and fills.sheet.costs_are_negative and any(block.terms.currency for block in blocks):
        warn(f"{fills.sheet.name}: its charges are negative on the whole, so those are read as costs")
    return blocks


def _id_variants(blotter: Blotter) -> _IdVariants:
    found: _IdVariants = {}
    for key, group in blotter.groups.items():
        for name in _ID_FIELDS:
            if written := getattr(key, name):
                found.setdefault((name, folded(written)), {}).setdefault(written, group.first_row)
    return found


def _refuse_doubtful_case(orders: Blotter, ordered: _IdVariants, filled: _IdVariants) -> None:
    """Refuses ordered ids that differ only in case, unless the fills tell them apart in the same way."""
    for (name, folded_id), ids in ordered.items():
        if len(ids) > 1 and ids.keys() != filled.get((name, folded_id), {}).keys():
            (first, first_row), (second, row), *_ = ids.items()
            fault = f"{quoted(second)} is nearly {quoted(first)} in row {first_row}"
            raise orders.sheet.failure(row, orders.sheet.columns.get(name), f"{fault}; write them alike")


def _matches(orders: Blotter | None, fills: Blotter | None) -> Iterator[_Match]:
    """Pairs each group of orders with the group of fills that agrees in the key's fields that both have."""
    ordered = orders.groups if orders else {}
    filled = fills.groups if fills else {}
    shared = list(PartialKey._fields)
    if orders and fills:
        shared = [name for name in shared if _has_field(orders, name) and _has_field(fills, name)]
    pairs: dict[tuple[str, ...], tuple[list[PartialKey], list[PartialKey]]] = {}
    for which, groups in enumerate((ordered, filled)):
        for key in groups:
            pairs.setdefault(tuple(getattr(key, name) for name in shared), ([], []))[which].append(key)
    for order_keys, fill_keys in pairs.values():
        if order_keys and fill_keys:
            assert orders is not None
            assert fills is not None
            order_key, fill_key = _only_key(orders, order_keys, fills), _only_key(fills, fill_keys, orders)
            yield _Match([order_key, fill_key], ordered[order_key], filled[fill_key])
        else:
            yield from (_Match([key], ordered=ordered[key]) for key in order_keys)
            yield from (_Match([key], filled=filled[key]) for key in fill_keys)


def _has_field(blotter: Blotter, name: str) -> bool:
    return any(getattr(key, name) for key in blotter.groups)


def _only_key(blotter: Blotter, keys: Sequence[PartialKey], other: Blotter) -> PartialKey:
    """Returns the one key that matches a block of the other sheet, and refuses several.

    A field of the key that only one sheet has will do, as long as it splits no block of the other's.
    """
    if len(keys) == 1:
        return keys[0]
    first, second, *_ = keys
    name = next(name for name in PartialKey._fields if getattr(first, name) != getattr(second, name))
    sheet = blotter.sheet
    pooling = ""
    if name not in ("product", "side") and name in sheet.columns:
        pooling = f", or make them one block with {sheet.column_flag(IGNORE, sheet.columns[name])}"
    raise sheet.failure(
        blotter.groups[second].first_row,
        sheet.columns.get(name),
        f"the {name} is {quoted(getattr(second, name))} here and {quoted(getattr(first, name))} "
        f"in row {blotter.groups[first].first_row}, "
        f"but {other.sheet.name} has no {name} to tell the two blocks apart; "
        f"add that column, or name it with --column {name}=HEADER{pooling}",
    )


def _block(match: _Match, default_currency: str | None) -> SheetBlock:
    ordered, filled = match.ordered, match.filled
    first = ordered or filled
    assert first is not None
    block = filled.block if filled else first.block
    if ordered:
        block.accounts, block.terms = ordered.block.accounts, ordered.block.terms
    if filled:
        for name, (value, place) in filled.stated.items():
            record_setting(first, name, value, place)
    # Each field of the key comes from the first sheet that has it.
    parts = zip(*match.keys, UNNAMED, strict=True)
    block.key = BlockKey._make(next(filter(None, stated), "") for stated in parts)
    stated = first.stated.pop("currency", None)
    if stated is None and default_currency:
        stated = StatedSetting(default_currency, "--currency")
    _refuse_two_currencies(stated, filled)
    currency = stated.value if stated else None
    block.stated = {name: setting.value for name, setting in first.stated.items()}
    block.state(**block.stated)
    block.money_doubt = _money_doubt(currency, block.stated.get("multiplier"), filled) if currency else ""
    block.state_terms(currency=None if block.money_doubt else currency)
    return block


def _refuse_two_currencies(stated: StatedSetting | None, filled: RowGroup | None) -> None:
    """Checks the signs and codes beside a block's prices against each other and its stated currency."""
    units = list(filled.units.items()) if filled else []
    if stated:
        units.insert(0, stated)
    for at, (unit, place) in enumerate(units[:8]):
        for other, other_place in units[:at]:
            if not _may_be_one_currency(unit, other):
                raise Failure(f"{place}: the block's currency is {unit} here, but {other} at {other_place}")


def _money_doubt(currency: str, multiplier: Fixed | None, filled: RowGroup | None) -> str:
    """Says why a block's money would be wrong, or returns an empty string if it would not."""
    if not re.fullmatch("[A-Z][A-Z0-9]{2,9}", currency):
        return f"its currency, {currency}, is not a code like USD"
    if filled is None:
        return ""
    for unit, (place, remedy) in filled.charged_in.items():
        if not _may_be_one_currency(unit, currency):
            return f"{place} is in {unit}, not {currency}; leave that charge out with {remedy}"
    if filled.scale and filled.scale.factor != (multiplier or ONE):
        factor, place = filled.scale
        return f"the value at {place} is {to_text(factor)} times quantity × price; add a column Multiplier"
    return filled.charges_doubt


def _may_be_one_currency(first: str, second: str) -> bool:
    """Compares two currencies, each of which is a code such as USD or a sign such as $."""
    if first.isalnum() == second.isalnum():
        return first == second
    sign, code = sorted((first, second), key=str.isalnum)
    return code in _CODES_OF_SIGNS[sign] if sign in _CODES_OF_SIGNS else code not in _NO_DOLLARS


def _is_overfilled(block: StatedBlock) -> bool:
    return 0 < sum(account.ordered for account in block.accounts.values()) < sum(block.levels.values())


def _warn_of(what: str, blocks: Sequence[StatedBlock]) -> None:
    if blocks:
        more = f";{and_more(len(blocks) - _MOST_NAMED)}" if len(blocks) > _MOST_NAMED else ""
        warn(f"{what}: {'; '.join(block_title(one.key) for one in blocks[:_MOST_NAMED])}{more}")
