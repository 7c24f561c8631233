"""Orders from a sheet: a row for each account's order, or a grid of products by accounts."""

from itertools import islice

from fairfill.engine.decimals import ONE, Fixed, to_text
from fairfill.engine.task import OrderedAccount
from fairfill.formats.failure import Failure
from fairfill.formats.sheets.blotter import Blotter, Reading
from fairfill.formats.sheets.columns import FILLS, FLAG_WORDS, field_of, is_total
from fairfill.formats.sheets.sheet import Row, Sheet
from fairfill.formats.text import warn
from fairfill.schemas.errors import Refusal, quoted

_SAMPLE_ROWS = 1000
_NO_ORDER = ("", "-", "–")


def read_orders(sheet: Sheet, reading: Reading, *, fills_name_products: bool) -> Blotter:
    columns, header = sheet.columns, sheet.header.cells
    listed = "account" in columns and "quantity" in columns
    across = [] if listed else _grid_columns(sheet)
    if across and "account" not in columns:
        if "product" not in columns and "quantity" not in columns and not header[0]:
            columns["product"] = 0  # a grid's corner is often blank
        if "product" in columns:
            return _read_grid(sheet, reading, across, "product")
    elif across and fills_name_products and not columns.keys() & {"product", "quantity"}:
        return _read_grid(sheet, reading, across, "account")
    sheet.need("account", "quantity")
    sheet.warn_of_unread(sheet.others)
    return _read_list(sheet, reading)


def _grid_columns(sheet: Sheet) -> list[int]:
    """Those with a header that names no field, but for remarks: words with never a digit among them."""
    header, rows = sheet.header.cells, list(islice(sheet.ahead(), _SAMPLE_ROWS))
    found = []
    for at in sheet.others:
        written = "".join(row.cells[at] for row in rows if row.cells[at] not in _NO_ORDER)
        if header[at] and not field_of(header[at], FILLS) and (not written or any(map(str.isdigit, written))):
            found.append(at)
    return found


def _read_list(sheet: Sheet, reading: Reading) -> Blotter:
    account_at, quantity_at = sheet.columns["account"], sheet.columns["quantity"]
    product_at = sheet.columns.get("product")
    blotter = Blotter(sheet, reading, [quantity_at])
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
            _add(blotter, row, quantity_at, quantity, blotter.id(row, account_at))
        else:
            blotter.note(row, "an order for nothing, which is left out")
    return blotter


def _read_grid(sheet: Sheet, reading: Reading, across: list[int], down: str) -> Blotter:
    """`down` is the field that names each row; the headers `across` name the other."""
    header, down_at = sheet.header, sheet.columns[down]
    sheet.warn_of_unread(sorted({*sheet.others, *sheet.asides} - {*across}))
    if down == "product" and "house" in sheet.columns:
        across = sorted([*across, sheet.columns.pop("house")])
        warn(f"{sheet.text.name}: in a grid, House is an account like any other; a list can mark it as house")
    sums = [at for at in across if is_total(header.cells[at], alone=True)]
    across = [at for at in across if at not in sums]
    sums += [sheet.columns["quantity"]] if "quantity" in sheet.columns else []
    if not across:
        sheet.need("account", "quantity")
    unnamed = [at for at in sheet.others if not header.cells[at] and at != down_at]
    blotter = Blotter(sheet, reading, across + sums)
    names = {at: blotter.id(header, at) for at in across}
    if len(set(names.values())) < len(names):
        last = {name: at for at, name in names.items()}
        raise sheet.failure(
            header.number, next(at for at in names if last[names[at]] != at), "is there twice"
        )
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
        for at in sums:
            if (stated := _grid_amount(blotter, row, at)) is not None and abs(stated) != abs(total):
                fault = f"is {to_text(stated)}, but the row adds up to {to_text(total)}"
                raise sheet.failure(row.number, at, fault + _grid_hint(sheet))
    return blotter


def _grid_amount(blotter: Blotter, row: Row, column: int) -> Fixed | None:
    try:
        return None if row.cells[column] in _NO_ORDER else blotter.amount(row, column)
    except Failure as failure:
        hint = _grid_hint(blotter.sheet) if str(failure).endswith("not a number") else ""
        raise Failure(f"{failure}{hint}") from None


def _grid_hint(sheet: Sheet) -> str:
    lacking = "quantity" if "account" in sheet.columns else "account"
    return (
        f" (with no {lacking} column, the sheet is read as a grid; "
        f"see --column {lacking}=HEADER and --column ignore=HEADER)"
    )


def _add(blotter: Blotter, row: Row, column: int, quantity: Fixed, account: str, product: str = "") -> None:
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


def _ordered_account(blotter: Blotter, row: Row, account: str, ordered: Fixed) -> OrderedAccount:
    columns = blotter.sheet.columns
    priority, minimum = (
        blotter.number(row, columns[name]) if name in columns else None for name in ("priority", "minimum")
    )
    if priority is not None and priority % ONE:
        raise blotter.sheet.failure(
            row.number, columns["priority"], f"{to_text(priority)} is not a whole number"
        )
    house = "house" in columns and blotter.choice(row, columns["house"], FLAG_WORDS, "yes or no")
    return OrderedAccount(
        account, ordered, None if priority is None else priority // ONE, bool(house), minimum
    )
