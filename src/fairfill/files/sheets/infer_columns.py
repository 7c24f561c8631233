"""Corrects what a sheet's headers suggest by what the first rows of its columns hold."""

import re
from collections.abc import Container, Iterable
from contextlib import suppress
from itertools import accumulate, pairwise
from operator import mul

from fairfill.engine.decimals import ONE, Fixed
from fairfill.files.sheets.columns import (
    AVERAGE_PRICE_RANK,
    CUMULATIVE_QUANTITY_RANKS,
    IGNORE,
    LAST_QUANTITY_RANK,
    PLAIN_PRICE_RANK,
    folded,
    spaced,
    unit_in,
    word,
)
from fairfill.files.sheets.numerals import CURRENCY_SIGNS, price_readings
from fairfill.files.sheets.rows import SheetRow
from fairfill.files.sheets.sheet import CHOSEN, Candidate, Sheet
from fairfill.files.sheets.words import RowMeaning, is_currency, meaning_of, side_of, spells_a_side
from fairfill.schemas.errors import quoted

_MAY_HOLD_SIDES = re.compile("type|code|trans|action|side|oper|dir|buy|sell")
_ORDER_ID = re.compile(r"\w*ord(er)?(id|no|number|ref)|order")
_HEADER_OF_ORDERS = re.compile(r"status|\btif\b|time.in.force|order.type|placed|total.q|remaining")


def infer_order_columns(sheet: Sheet, fills: Sheet | None) -> None:
    if fills and "product" in fills.columns and "product" not in sheet.columns:
        _find_product(sheet, set(map(folded, fills.values(fills.columns["product"]))), "the fills'")
    _find_side(sheet)
    _refuse_money_as_quantity(sheet)


def infer_fill_columns(sheet: Sheet, ordered_products: Container[str]) -> None:
    """Settles the columns of a sheet of fills. `ordered_products` has the folded product of each order."""
    _find_product(sheet, ordered_products, "the orders'")
    _find_side(sheet)
    sheet.need("quantity", "price")
    _choose_price(sheet)
    _find_currency(sheet)
    _refuse_running_totals(sheet)
    sheet.settle()
    _refuse_money_as_quantity(sheet)
    if "product" not in sheet.columns:
        _refuse_products_in_text(sheet, ordered_products)


def _unread(sheet: Sheet) -> list[int]:
    return [*sheet.others, *sheet.incidental]


def _find_product(sheet: Sheet, known: Container[str], whose: str) -> None:
    """Adopts the column that holds the other sheet's products, if the one that is so headed holds none."""
    if sheet.rank("product") == CHOSEN:
        return
    named = [at for _, at in sheet.candidates.get("product", ())]
    # An option names its stock as the underlying, and is another product for all that.
    unnamed = [at for at in _unread(sheet) if not (named and "underl" in word(sheet.header.cells[at]))]
    hits = {
        at: sum(
            folded(cell) in known
            for cell in sheet.values(at)
            if at in named or not cell.isdigit() or len(cell) > 3
        )
        for at in (*named, *unnamed)
    }
    if not any(hits.values()):
        return
    ranks = {at: rank for rank, at in sheet.candidates.get("product", ())}
    if named and hits[named[0]]:
        equals = [at for at in named if ranks[at] == ranks[named[0]] and hits[at]]
        if all(sheet.values(at) == sheet.values(named[0]) for at in equals):
            sheet.candidates["product"] = [Candidate(ranks[named[0]], named[0])]
        return
    sheet.adopt("product", max(hits, key=hits.__getitem__), f"which holds {whose} products")


def _refuse_products_in_text(sheet: Sheet, known: Container[str]) -> None:
    """Refuses a sheet whose descriptions name an ordered product in some rows and not in others."""
    priced = [row for row in sheet.sample if row.cells[sheet.columns["price"]]]
    for at in _unread(sheet):
        texts = {row.cells[at]: row for row in reversed(priced) if " " in row.cells[at]}
        named = {
            any(folded(part) in known for part in re.split(r"[\s(),]+", text)): row
            for text, row in texts.items()
        }
        if len(named) == 2:
            fault = (
                f"{quoted(named[False].cells[at])} names no ordered product, unlike row "
                f"{named[True].number}; add a column of products, "
                f"or count every row with {sheet.column_flag(IGNORE, at)}"
            )
            raise sheet.failure(named[False].number, at, fault)


def _find_side(sheet: Sheet) -> None:
    if sheet.rank("side") == CHOSEN:
        return
    named = [at for _, at in sheet.candidates.get("side", ())]
    # `Long` and `Short` under Direction are of the position, if another column says Buy and Sell.
    if named and (_side_count(sheet, named[0]) or all(map(side_of, sheet.values(named[0])))):
        return
    counts = {at: _side_count(sheet, at) for at in (*named, *_unread(sheet))}
    if any(counts.values()):
        # Where two columns tie, a bare word is surer than a description that starts with one.
        best = max(counts, key=lambda at: (counts[at], -sum(map(len, sheet.values(at)))))
        sheet.adopt("side", best, "which holds sides")


def _side_count(sheet: Sheet, column: int) -> int:
    """Counts the cells of a column that are sides, or returns 0 if more of its cells could be anything."""
    priced = [sheet.columns[name] for name in ("quantity", "price") if name in sheet.columns]
    cells = [row.cells[column] for row in sheet.sample if all(row.cells[at] for at in priced)]
    cells = [cell for cell in cells if not cell[:1].isdigit()]
    sides = [cell for cell in cells if side_of(cell)]
    letters = {word(cell) for cell in sides} & {"b", "s"}
    is_hinted = bool(letters and _MAY_HOLD_SIDES.search(word(sheet.header.cells[column])))
    if not (any(map(spells_a_side, set(sides))) or len(letters) == 2 or is_hinted):
        return 0
    others = sum(
        not side_of(cell) and meaning_of(cell, is_side=True) is not RowMeaning.CASH for cell in cells
    )
    return len(sides) if len(sides) >= others else 0


def _find_currency(sheet: Sheet) -> None:
    """Adopts a column of currency codes that follows the price under no header, as some exports have."""
    at = sheet.columns["price"] + 1
    if "currency" not in sheet.columns and at in sheet.others and not sheet.header.cells[at]:
        codes = set(sheet.values(at))
        if codes and all(map(is_currency, codes)):
            sheet.adopt("currency", at, "which follows the price")


def _refuse_money_as_quantity(sheet: Sheet) -> None:
    at = sheet.columns["quantity"]
    header = sheet.header.cells[at]
    code = unit_in(header)
    if sheet.rank("quantity") == CHOSEN or not (code or any(sign in header for sign in CURRENCY_SIGNS)):
        return
    # EURUSD is bought in euros.
    products = sheet.values(sheet.columns["product"]) if "product" in sheet.columns else []
    if not (code and products and all(product.upper().startswith(code) for product in products)):
        remedy = sheet.column_flag("quantity", at)
        fault = f"holds money, not a quantity; if that money is what was traded, say so with {remedy}"
        raise sheet.failure(sheet.header.number, at, fault)


def _choose_price(sheet: Sheet) -> None:
    """Chooses between `Price` and an average price.

    Beside an average, `Price` is the limit in a list of orders, and the fill's own in a list of fills.
    """
    (rank, at), *rest = sheet.candidates["price"]
    average = next((other for other_rank, other in rest if other_rank == AVERAGE_PRICE_RANK), None)
    is_market_price = (
        word(sheet.header.cells[at]) == "lastprice" and sheet.rank("quantity") != LAST_QUANTITY_RANK
    )
    may_not_be_paid = rank == PLAIN_PRICE_RANK or is_market_price
    if average is None or not may_not_be_paid or not sheet.values(average):
        return
    is_same = all(row.cells[at] == row.cells[average] for row in sheet.sample)
    if is_same or _is_average_of(sheet, at, average):
        sheet.candidates["price"] = [one for one in sheet.candidates["price"] if one.column != average]
        sheet.twin_price = average if is_same else None
    elif _lists_orders(sheet):
        sheet.adopt("price", average, f"since {sheet.title(at)} is not what was paid")
    else:
        raise sheet.failure(sheet.header.number, None, two_prices(sheet, average))


def two_prices(sheet: Sheet, other: int) -> str:
    at = sheet.columns["price"]
    return (
        f"columns {sheet.title(at)} and {sheet.title(other)} differ, and either could be what was paid; "
        f"choose with {sheet.column_flag('price', at)} or {sheet.column_flag('price', other)}"
    )


def _lists_orders(sheet: Sheet) -> bool:
    if "exec_id" in sheet.columns or sheet.rank("quantity") == LAST_QUANTITY_RANK:
        return False
    headers = [spaced(cell) for cell in sheet.header.cells]
    return "filled" in headers[sheet.columns["quantity"]] or any(map(_HEADER_OF_ORDERS.search, headers))


def _is_average_of(sheet: Sheet, price_at: int, average_at: int) -> bool:
    """Tells whether each order's fills average out to a figure that the column gives for that order."""
    keyed = [sheet.columns[name] for name in ("product", "side", "trade_date") if name in sheet.columns]
    ids = [at for at in sheet.incidental if word(sheet.header.cells[at]) in ("orderid", "clordid")]
    return any(_averages_fit(sheet, columns, price_at, average_at) for columns in (keyed, keyed + ids))


def _averages_fit(sheet: Sheet, keyed: Iterable[int], price_at: int, average_at: int) -> bool:
    orders: dict[tuple[str, ...], list[tuple[Fixed, Fixed, Fixed]]] = {}
    for row in sheet.sample:
        quantity, price, average = (
            _figure(sheet, row, at) for at in (sheet.columns["quantity"], price_at, average_at)
        )
        if quantity and average is not None:
            if price is None:
                return False
            orders.setdefault(tuple(row.cells[at] for at in keyed), []).append(
                (abs(quantity), price, average)
            )
    for fills in orders.values():
        quantities, prices, averages = zip(*fills, strict=True)
        mean = sum(map(mul, quantities, prices)) // sum(quantities)
        rounding = min(ONE // 200, abs(mean) // 2000) if len(set(prices)) > 1 else 0
        if all(abs(mean - average) > rounding for average in (averages[0], averages[-1])):
            return False
    return bool(orders)


def _refuse_running_totals(sheet: Sheet) -> None:
    """Refuses a quantity that may be what an order has filled so far, since such rows must not be added."""
    if sheet.rank("quantity") not in CUMULATIVE_QUANTITY_RANKS:
        return
    at, names = sheet.columns["quantity"], [word(cell) for cell in sheet.header.cells]
    ids = [one for one in _unread(sheet) if _ORDER_ID.fullmatch(names[one])][:1]
    keyed = [*ids, *(sheet.columns[name] for name in ("product", "side") if name in sheet.columns)]
    by_order: dict[tuple[str, ...], list[SheetRow]] = {}
    for row in sheet.sample:
        if _figure(sheet, row, at) and all(row.cells[one] for one in ids):
            by_order.setdefault(tuple(row.cells[one] for one in keyed), []).append(row)

    def sizes(rows: list[SheetRow], column: int) -> list[Fixed]:
        return [abs(_figure(sheet, row, column) or 0) for row in rows]

    # The newest may come first.
    logs = [rows for rows in by_order.values() if len(rows) > 1]
    logs = [rows if (ends := sizes(rows, at))[0] <= ends[-1] else rows[::-1] for rows in logs]
    if not logs or any(first >= then for rows in logs for first, then in pairwise(sizes(rows, at))):
        return
    others = [one for _, one in sheet.candidates["quantity"][1:]]
    others += [one for one in sheet.others if re.fullmatch("(order|total)(qty|quantity)", names[one])]
    parts = [
        one for one in others if all([*accumulate(sizes(rows, one))] == sizes(rows, at) for rows in logs)
    ]
    is_overfilled = any(
        len(asked := set(sizes(rows, one))) == 1 and 0 < max(asked) < sum(sizes(rows, at))
        for one in others
        for rows in logs
    )
    is_averaged = names[sheet.columns["price"]].startswith(("avg", "average"))
    if parts or (ids and (is_overfilled or is_averaged)):
        remedy = f"give {sheet.column_flag('quantity', parts[0])}" if parts else "keep each order's last row"
        first, second, *_ = logs[0]
        raise sheet.failure(
            second.number,
            at,
            f"may be a running total that includes row {first.number}; if so, {remedy}, "
            f"and if each row is a fill, give {sheet.column_flag('quantity', at)}",
        )


def _figure(sheet: Sheet, row: SheetRow, column: int) -> Fixed | None:
    """Reads a number well enough to compare columns by, before the decimal mark is settled."""
    with suppress(ValueError):
        return next(iter(price_readings(row.cells[column], sheet.layout.price_format).values()))
    return None
