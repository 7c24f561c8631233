"""A program trade: a sheet of orders and a sheet of fills, matched into blocks."""

from collections.abc import Iterable, Sequence

from fairfill.formats.display import block_title
from fairfill.formats.failure import Failure
from fairfill.formats.sheets.blotter import Blotter, Key, Reading, state
from fairfill.formats.sheets.columns import FILLS, ORDERS, folded, word
from fairfill.formats.sheets.fills import read_fills
from fairfill.formats.sheets.orders import read_orders
from fairfill.formats.sheets.sheet import Sheet
from fairfill.formats.text import Text, warn
from fairfill.schemas.errors import quoted
from fairfill.schemas.events import BlockKey
from fairfill.schemas.stated import UNNAMED, StatedBlock

_FIELDS = BlockKey._fields
_IDS = [(_FIELDS.index(name), name) for name in ("product", "client", "block_ref")]
_MOST_NAMED = 5


def read_program(orders_path: str, fills_path: str, reading: Reading) -> list[StatedBlock]:
    """Every block that either sheet has, by key. Bad input raises Failure, naming file, row and column."""
    order_sheet = Sheet(Text(orders_path, reading.encoding), ORDERS, reading.columns)
    fill_sheet = Sheet(Text(fills_path, reading.encoding), FILLS, reading.columns)
    headers = {word(cell) for sheet in (order_sheet, fill_sheet) for cell in sheet.header.cells}
    for header, field in reading.columns.items():
        if header not in headers:
            raise Failure(f"--column {field}: neither file has a column {quoted(header)}")
    orders = read_orders(order_sheet, reading, fills_name_products="product" in fill_sheet.columns)
    if not orders.groups:
        raise Failure(f"{order_sheet.text.name} holds no orders")
    spellings = _spellings(orders)
    fills = read_fills(
        fill_sheet, reading, {like: next(iter(ids)) for like, ids in spellings.items() if len(ids) == 1}
    )
    _refuse_doubtful_case(orders, spellings, _spellings(fills))
    problems = sorted(_matched(orders, fills), key=lambda problem: problem.key)
    _warn_of("fills with no order are unallocated", [one for one in problems if not one.accounts])
    _warn_of("orders with no fills get nothing", [one for one in problems if not one.fills])
    _warn_of("fills beyond the orders are unallocated", list(filter(_is_overfilled, problems)))
    return problems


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


def _matched(orders: Blotter, fills: Blotter) -> Iterable[StatedBlock]:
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
            yield _problem(orders, order_keys[0], fills, fill_keys[0])
        else:
            yield from (_problem(orders, key, fills, None) for key in order_keys)
            yield from (_problem(orders, None, fills, key) for key in fill_keys)


def _refuse_doubt(blotter: Blotter, keys: Sequence[Key], other: Blotter) -> None:
    """A part of the key that only one sheet has will do, as long as it splits no block of the other's."""
    if len(keys) > 1:
        name, first, second = next(
            parts for parts in zip(_FIELDS, *keys[:2], strict=True) if parts[1] != parts[2]
        )
        raise blotter.sheet.failure(
            blotter.groups[keys[1]].row,
            blotter.sheet.columns.get(name),
            f"the {name} is {quoted(second)} here and {quoted(first)} in row {blotter.groups[keys[0]].row}, "
            f"but {other.sheet.text.name} has no {name} to tell the two blocks apart; "
            f"add that column, or name it with --column {name}=HEADER",
        )


def _problem(orders: Blotter, order_key: Key | None, fills: Blotter, fill_key: Key | None) -> StatedBlock:
    ordered, filled = orders.groups.get(order_key or ()), fills.groups.get(fill_key or ())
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
    return block.state(**{name: value for name, (value, _) in first.stated.items()})


def _is_overfilled(problem: StatedBlock) -> bool:
    return 0 < sum(account.ordered for account in problem.accounts.values()) < sum(problem.levels.values())


def _warn_of(what: str, problems: Sequence[StatedBlock]) -> None:
    if problems:
        more = f"; and {len(problems) - _MOST_NAMED:,} more" * (len(problems) > _MOST_NAMED)
        warn(f"{what}: {'; '.join(block_title(one.key) for one in problems[:_MOST_NAMED])}{more}")
