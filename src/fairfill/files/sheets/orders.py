"""Reads a sheet of orders, which has a row for each account's order or is a grid of products by accounts."""

import re

from fairfill.engine.decimals import ONE, Fixed, to_text
from fairfill.engine.task import OrderedAccount
from fairfill.files.messages import Failure, listed, warn
from fairfill.files.sheets.block_checks import contract_hints, instrument_words, refuse_two_instruments
from fairfill.files.sheets.blotter import Blotter, RowGroup
from fairfill.files.sheets.column_map import GRID, GRID_TOTAL, UNREAD, ColumnMap
from fairfill.files.sheets.headers import WATCHED, is_total, spaced, word
from fairfill.files.sheets.kinds import Kinds
from fairfill.files.sheets.rows import SheetRow
from fairfill.files.sheets.sheet import Sheet
from fairfill.files.sheets.table import NonNumericCell, Table
from fairfill.files.sheets.words import FLAG_WORDS
from fairfill.schemas.errors import Refusal, quoted

_OF_WEIGHTS = ("weight", "position", "block_quantity")
_NO_ORDER = ("", "-", "–")


def read_orders(table: Table, columns: ColumnMap) -> Blotter:
    sheet = Sheet(table, columns)
    # A column of lot sizes that is not read changes the split, and no value in it would show that.
    if unread := [table.title(at) for at in columns.all_of(UNREAD, *WATCHED) if table.header.cells[at]]:
        warn(
            f"{table.name}: columns not read: {listed(unread)}; name one with --column FIELD=HEADER, "
            "keep it with --column tag=HEADER, or pass over it with --column ignore=HEADER"
        )
    if GRID in columns:
        _read_grid(sheet)
    else:
        _read_list(sheet)
    if not sheet.groups:
        raise Failure(f"{table.name} holds no orders")
    table.print_notes()
    return sheet.blotter()


def _read_list(sheet: Sheet) -> None:
    table, kinds = sheet.table, Kinds(sheet)
    doubted, orders = kinds.doubted_rows(), list[SheetRow]()
    in_percent: dict[RowGroup, bool] = {}
    for row in table.rows:
        if _is_footer(sheet, row, orders) or (row.number in doubted and not kinds.is_order(row)):
            continue
        is_percent = sheet.cell(row, "weight").endswith("%")
        at, quantity, account = _account_in_a_list(sheet, row)
        if not (quantity or account.weight or account.position):
            table.note(row.number, "an order for nothing, which is left out")
            continue
        group = sheet.group(row, at, quantity < 0)
        if account.weight and in_percent.setdefault(group, is_percent) != is_percent:
            fault = "is not written like its block's first weight; write them all with % or all without"
            raise table.failure(row.number, at, fault)
        group.rows.append(row)
        orders.append(row)
        _add(sheet, row, at, group, account)
    words = instrument_words(sheet)
    for group in sheet.groups.values():
        refuse_two_instruments(sheet, group.rows, words)
        group.hints = contract_hints(sheet, group.rows)


def _is_footer(sheet: Sheet, row: SheetRow, above: list[SheetRow]) -> bool:
    """Tells a total, or a line of text, from an order, and notes it."""
    account = sheet.cell(row, "account")
    # `US Total` may be a fund, unless the row lacks a product.
    is_lacking = not account or ("product" in sheet.columns and not sheet.cell(row, "product"))
    if (is_lacking or is_total(account, alone=True)) and sheet.is_totals(row, above):
        return True
    if any(row.cells[1:]) or len(row.cells[0].split()) < (2 if is_lacking else 4):
        return False
    sheet.table.note(row.number, "a line of text, which is left out")
    return True


def _account_in_a_list(sheet: Sheet, row: SheetRow) -> tuple[int, Fixed, OrderedAccount]:
    """Returns the column of a row's quantity or weight, its signed quantity, and its account."""
    table, columns = sheet.table, sheet.columns
    quantity = _number(sheet, row, "quantity")
    account = _account(sheet, row, sheet.id(row, columns["account"]), abs(quantity or 0))
    if not quantity and (text := sheet.cell(row, "weight")):
        row.cells[columns["weight"]] = type(text)(text.removesuffix("%").rstrip())
        weight, position = _number(sheet, row, "weight"), _number(sheet, row, "position")
        return columns["weight"], 0, account._replace(weight=weight, position=position)
    if quantity is None:
        raise table.failure(row.number, columns.all_of("quantity", "weight")[0], "is empty")
    if columns.has_any(*_OF_WEIGHTS) and any(sheet.cell(row, field) for field in _OF_WEIGHTS):
        table.note(row.number, "a row with a quantity, whose weight, position or block quantity is not read")
    return columns["quantity"], quantity, account


def _number(sheet: Sheet, row: SheetRow, field: str) -> Fixed | None:
    return sheet.number(row, sheet.columns[field]) if field in sheet.columns else None


def _read_grid(sheet: Sheet) -> None:
    """Reads a grid with a product on each row and an account over each column, or the other way round."""
    table, columns = sheet.table, sheet.columns
    down = "product" if "product" in columns else "account"
    across = _grid_names(sheet)
    unnamed = [at for at in columns.all_of(UNREAD) if not table.header.cells[at] and at > min(across)]
    totals, above = columns.all_of(GRID_TOTAL), list[SheetRow]()
    for row in table.rows:
        name = sheet.cell(row, down)
        if (not name or is_total(name, alone=True)) and sheet.is_totals(row, above):
            continue
        if stray := [at for at in unnamed if row.cells[at]]:
            raise table.failure(row.number, stray[0], "has a value but no header")
        if not sheet.id(row, columns[down]):
            raise table.failure(row.number, columns[down], "is empty")
        total = 0
        for at, header in across.items():
            if quantity := _grid_amount(sheet, row, at):
                total += quantity
                account, product = (name, header) if down == "account" else (header, "")
                group = sheet.group(row, at, quantity < 0, product)
                _add(sheet, row, at, group, _account(sheet, row, account, abs(quantity)))
        above.append(row)
        _check_row_total(sheet, row, totals, total)


def _grid_names(sheet: Sheet) -> dict[int, str]:
    """Returns the account or the product that heads each column, and refuses one that is there twice."""
    table = sheet.table
    names = {at: sheet.id(table.header, at) for at in sheet.columns.all_of(GRID)}
    last = {name: at for at, name in names.items()}
    for at, name in names.items():
        if last[name] != at:
            raise table.failure(table.header.number, at, "is there twice")
        if word(name) == "house":
            warn(f"{table.name}: in a grid, House is an account like any other; a list can mark it as house")
    return names


def _check_row_total(sheet: Sheet, row: SheetRow, columns: list[int], total: Fixed) -> None:
    for at in columns:
        stated = _grid_amount(sheet, row, at)
        if stated is not None and abs(stated) != abs(total):
            fault = f"is {to_text(stated)}, but the row adds up to {to_text(total)}"
            raise sheet.table.failure(row.number, at, fault + _grid_hint(sheet))


def _grid_amount(sheet: Sheet, row: SheetRow, column: int) -> Fixed | None:
    try:
        return None if row.cells[column] in _NO_ORDER else sheet.number(row, column)
    except NonNumericCell as failure:
        raise Failure(f"{failure}{_grid_hint(sheet)}") from None


def _grid_hint(sheet: Sheet) -> str:
    lacking = "quantity" if "account" in sheet.columns else "account"
    weight = ", --column weight=HEADER" if lacking == "quantity" else ""
    return (
        f" (with no {lacking} column, the sheet is read as a grid; "
        f"see --column {lacking}=HEADER{weight} and --column ignore=HEADER)"
    )


def _account(sheet: Sheet, row: SheetRow, name: str, ordered: Fixed) -> OrderedAccount:
    """Reads what a row says of an account, apart from its weight."""
    columns, header = sheet.columns, sheet.table.header.cells
    if not columns.has_any("priority", "house", "minimum", "tag"):
        return OrderedAccount(name, ordered)
    priority = _number(sheet, row, "priority")
    if priority is not None and priority % ONE:
        raise sheet.table.failure(
            row.number, columns["priority"], f"{to_text(priority)} is not a whole number"
        )
    tagged = columns.all_of("tag")
    return OrderedAccount(
        id=name,
        ordered=ordered,
        priority=None if priority is None else priority // ONE,
        house="house" in columns and bool(sheet.choice(row, columns["house"], FLAG_WORDS, "yes or no")),
        minimum=_number(sheet, row, "minimum"),
        tags=tuple(sorted((_tag_name(header[at]), sheet.id(row, at)) for at in tagged if row.cells[at])),
    )


def _tag_name(header: str) -> str:
    return "_".join(re.findall(r"\w+", spaced(header)))


def _add(sheet: Sheet, row: SheetRow, column: int, group: RowGroup, account: OrderedAccount) -> None:
    if earlier := group.block.accounts.pop(account.id, None):
        for name in ("priority", "house", "minimum", "weight"):
            if getattr(earlier, name) != getattr(account, name) or (name == "weight" and account.weight):
                what = "a weight" if name == "weight" else f"another {name}"
                fault = f"{quoted(account.id)} is listed before in this block with {what}"
                raise sheet.table.failure(row.number, sheet.columns[name], fault)
        if (tags := tuple(tag for tag in account.tags if tag in earlier.tags)) != max(
            account.tags, earlier.tags, key=len
        ):
            sheet.table.note(row.number, "an account whose rows differ in a tag, which is left out")
        account = account._replace(ordered=earlier.ordered + account.ordered, tags=tags)
        sheet.table.note(row.number, "an account that is listed before in its block; its orders are added up")
    try:
        group.block.add_account(account)
    except Refusal as refusal:
        account_at = sheet.columns.get("account") if "account" in sheet.columns else column
        raise sheet.failure(row, refusal, id=account_at, ordered=column) from None
