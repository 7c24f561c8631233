"""Reads a sheet of orders, which has a row for each account's order or is a grid of products by accounts."""

import difflib
from collections.abc import Iterable

from fairfill.engine.decimals import ONE, Fixed, to_text
from fairfill.engine.task import OrderedAccount
from fairfill.files.messages import Failure, listed, warn
from fairfill.files.sheets.blotter import Blotter, RowGroup
from fairfill.files.sheets.columns import FILLS, ORDERS, field_of, is_total, tag_name, word
from fairfill.files.sheets.infer_columns import infer_order_columns
from fairfill.files.sheets.numerals import date_readings
from fairfill.files.sheets.rows import SheetRow
from fairfill.files.sheets.sheet import NonNumericCell, Sheet
from fairfill.files.sheets.status_check import StatusCheck
from fairfill.files.sheets.words import FLAG_WORDS
from fairfill.schemas.errors import Refusal, quoted

_NO_ORDER = ("", "-", "–")


def read_orders(sheet: Sheet, fills: Sheet | None) -> Blotter:
    columns, header = sheet.columns, sheet.header.cells
    is_list = "account" in columns and "quantity" in columns
    if is_list:
        infer_order_columns(sheet, fills)
    sheet.settle()
    across = [] if is_list else _grid_columns(sheet)
    # The headers can be products only if the fills have products to match them with.
    is_like_a_list = bool(columns.keys() & {"product", "quantity"})
    may_list_products = not is_like_a_list and (fills is None or "product" in fills.columns)
    if across and "account" not in columns:
        if "product" not in columns and "quantity" not in columns and not header[0]:
            columns["product"] = 0  # A grid's corner is often blank.
        if "product" in columns:
            return _read_grid(sheet, across, "product")
    elif across and may_list_products:
        return _read_grid(sheet, across, "account")
    sheet.need("account", "quantity")
    _warn_of_misspellings(sheet)
    return _read_list(sheet)


def _warn_of_misspellings(sheet: Sheet) -> None:
    """Warns of an unread header that is nearly a field's.

    A column of lot sizes that is not read changes the split, and no value in it would show that.
    """
    absent = {word(field): field for field in ORDERS if field not in sheet.columns}
    for at in sheet.others[:100]:
        for meant in difflib.get_close_matches(word(sheet.header.cells[at]), absent, n=1, cutoff=0.8):
            remedy = sheet.column_flag(absent[meant], at)
            warn(f"{sheet.name}: column {sheet.title(at)} is not read; if it should be, give {remedy}")


def _warn_of_unread(sheet: Sheet, columns: Iterable[int]) -> None:
    """Names the columns of a grid that are not read, since any of them could have been an account."""
    if unread := [sheet.title(at) for at in columns if sheet.header.cells[at]]:
        warn(f"{sheet.name}: columns not read: {listed(unread, 8)}")


def _grid_columns(sheet: Sheet) -> list[int]:
    """Returns the columns whose header names no field, except remarks, which have words and no digit."""
    header, rows = sheet.header.cells, sheet.sample
    found = []
    for at in sheet.others:
        written = "".join(row.cells[at] for row in rows if row.cells[at] not in _NO_ORDER)
        is_remarks = bool(written) and not any(map(str.isdigit, written)) and not written.startswith("#")
        if header[at] and not field_of(header[at], FILLS) and not is_remarks:
            found.append(at)
    return found


def _read_list(sheet: Sheet) -> Blotter:
    account_at, quantity_at = sheet.columns["account"], sheet.columns["quantity"]
    product_at = sheet.columns.get("product")
    blotter = Blotter(sheet, [quantity_at])
    status_check = StatusCheck(blotter)
    terms: list[str] = [name for name in ("broker", "settlement_date") if name in sheet.columns]
    stated: dict[tuple[RowGroup, str], set[str]] = {}
    for row in blotter.rows():
        account = row.cells[account_at]
        # `US Total` may be a fund, unless the row lacks a product.
        lacking = not account or (product_at is not None and not row.cells[product_at])
        if (lacking or is_total(account, alone=True)) and blotter.is_totals(row):
            continue
        quantity = blotter.amount(row, quantity_at)
        if quantity is None:
            raise sheet.failure(row.number, quantity_at, "is empty")
        if quantity:
            status_check.refuse_undone(row)
            status_check.similar(row, blotter.group(row, quantity_at, quantity < 0))
            _add(blotter, row, quantity_at, quantity, blotter.id(row, account_at))
            for name in terms:
                if cell := row.cells[sheet.columns[name]]:
                    stated.setdefault((blotter.group(row, quantity_at, quantity < 0), name), set()).add(cell)
        else:
            blotter.note(row, "an order for nothing, which is left out")
    for (group, name), cells in stated.items():
        _state_term(sheet, group, name, cells)
    blotter.finish()
    return blotter


def _state_term(sheet: Sheet, group: RowGroup, name: str, cells: set[str]) -> None:
    """Gives a block its broker or its settlement date, unless the cells leave that in doubt."""
    values = cells
    if name == "settlement_date":
        try:
            readings = [date_readings(cell) for cell in cells]
        except ValueError:
            readings = []
        order = sheet.layout.date_order or ""
        values = {day for one in readings for day in ([one[order]] if order in one else one.values())}
    if len(values) == 1:
        group.block.state_terms(**{name: values.pop()})
    else:
        warn(f"{sheet.place(group.first_row, sheet.columns[name])}: the block has no one {name}")


def _read_grid(sheet: Sheet, across: list[int], down: str) -> Blotter:
    """Reads a grid in which the field `down` names each row, and the headers `across` name the other."""
    header, down_at = sheet.header, sheet.columns[down]
    _warn_of_unread(sheet, sorted({*sheet.others, *sheet.incidental} - {*across}))
    across, sums = _quantities_and_sums(sheet, across, down)
    unnamed = [at for at in sheet.others if not header.cells[at] and at != down_at]
    blotter = Blotter(sheet, across + sums)
    names = _grid_names(blotter, across)
    for row in blotter.rows():
        name = row.cells[down_at]
        if (not name or is_total(name, alone=True)) and blotter.is_totals(row):
            continue
        if stray := [at for at in unnamed if at > across[0] and row.cells[at]]:
            raise sheet.failure(row.number, stray[0], "has a value but no header")
        if not blotter.id(row, down_at):
            raise sheet.failure(row.number, down_at, "is empty")
        total = 0
        for at in across:
            if quantity := _grid_amount(blotter, row, at):
                total += quantity
                account, product = (name, names[at]) if down == "account" else (names[at], "")
                _add(blotter, row, at, quantity, account, product)
        _check_row_sums(blotter, row, sums, total)
    blotter.finish()
    return blotter


def _quantities_and_sums(sheet: Sheet, across: list[int], down: str) -> tuple[list[int], list[int]]:
    """Separates a grid's columns of ordered quantities from those that add up each row."""
    if down == "product" and "house" in sheet.columns:
        across = sorted([*across, sheet.columns.pop("house")])
        warn(f"{sheet.name}: in a grid, House is an account like any other; a list can mark it as house")
    sums = [at for at in across if is_total(sheet.header.cells[at], alone=True)]
    quantities = [at for at in across if at not in sums]
    if "quantity" in sheet.columns:
        sums.append(sheet.columns["quantity"])
    if not quantities:
        sheet.need("account", "quantity")
    return quantities, sums


def _grid_names(blotter: Blotter, across: list[int]) -> dict[int, str]:
    """Returns the account or the product that heads each column, and refuses one that is there twice."""
    header = blotter.sheet.header
    names = {at: blotter.id(header, at) for at in across}
    last = {name: at for at, name in names.items()}
    for at, name in names.items():
        if last[name] != at:
            raise blotter.sheet.failure(header.number, at, "is there twice")
    return names


def _check_row_sums(blotter: Blotter, row: SheetRow, sums: list[int], total: Fixed) -> None:
    for at in sums:
        stated = _grid_amount(blotter, row, at)
        if stated is not None and abs(stated) != abs(total):
            fault = f"is {to_text(stated)}, but the row adds up to {to_text(total)}"
            raise blotter.sheet.failure(row.number, at, fault + _grid_hint(blotter.sheet))


def _grid_amount(blotter: Blotter, row: SheetRow, column: int) -> Fixed | None:
    try:
        return None if row.cells[column] in _NO_ORDER else blotter.amount(row, column)
    except NonNumericCell as failure:
        raise Failure(f"{failure}{_grid_hint(blotter.sheet)}") from None


def _grid_hint(sheet: Sheet) -> str:
    lacking = "quantity" if "account" in sheet.columns else "account"
    return (
        f" (with no {lacking} column, the sheet is read as a grid; "
        f"see --column {lacking}=HEADER and --column ignore=HEADER)"
    )


def _add(
    blotter: Blotter, row: SheetRow, column: int, quantity: Fixed, account: str, product: str = ""
) -> None:
    block = blotter.group(row, column, quantity < 0, product).block
    ordered_account = _ordered_account(blotter, row, account, abs(quantity))
    if earlier := block.accounts.pop(account, None):
        for name in ("priority", "house", "minimum"):
            if getattr(earlier, name) != getattr(ordered_account, name):
                fault = f"{quoted(account)} is listed before in this block with another {name}"
                raise blotter.sheet.failure(row.number, blotter.sheet.columns[name], fault)
        ordered_account = ordered_account._replace(ordered=earlier.ordered + ordered_account.ordered)
        blotter.note(row, "an account that is listed before in its block; its orders are added up")
    try:
        block.add_account(ordered_account)
    except Refusal as refusal:
        account_at = blotter.sheet.columns.get("account", column)
        raise blotter.failure(row, refusal, id=account_at, ordered=column) from None


def _ordered_account(blotter: Blotter, row: SheetRow, account: str, ordered: Fixed) -> OrderedAccount:
    columns = blotter.sheet.columns
    priority, minimum = (
        blotter.number(row, columns[name]) if name in columns else None for name in ("priority", "minimum")
    )
    if priority is not None and priority % ONE:
        raise blotter.sheet.failure(
            row.number, columns["priority"], f"{to_text(priority)} is not a whole number"
        )
    house = "house" in columns and blotter.choice(row, columns["house"], FLAG_WORDS, "yes or no")
    header = blotter.sheet.header.cells
    tags = sorted(
        (tag_name(header[at]), blotter.id(row, at)) for at in blotter.sheet.all_of("tag") if row.cells[at]
    )
    return OrderedAccount(
        account, ordered, None if priority is None else priority // ONE, bool(house), minimum, tuple(tags)
    )
