"""Decides which columns of the fills hold what was traded and what was paid, as opposed to what was asked."""

import re
from contextlib import suppress
from itertools import accumulate, pairwise
from operator import le, mul

from fairfill.engine.decimals import ONE, Fixed
from fairfill.files.messages import Failure
from fairfill.files.sheets import headers
from fairfill.files.sheets.column_map import Claims
from fairfill.files.sheets.headers import IGNORE, LAST_QUANTITY_RANK, is_cumulative, rank_of, spaced, word
from fairfill.files.sheets.numerals import any_number, number_readings, price_readings
from fairfill.files.sheets.rows import SheetRow

_ORDER_ID = re.compile(r"\w*ord(er)?(id|no|nr|number|ref)|order")
_HEADER_OF_ORDERS = re.compile(r"status|\btif\b|time.in.force|order.type|placed|total.q|remaining")
_REMAINING = re.compile("(qty|quantity)?(remaining|leaves|unfilled|left)(qty|quantity|shares|size)?")
_NOT_A_PART = re.compile(r"\b(id|no|nr|number|ref|seq\w*|line|row)\b|#")


def choose_price(claims: Claims) -> None:
    """Chooses between `Price` and an average price.

    Beside an average, `Price` is the limit in a list of orders, and the fill's own in a list of fills.
    """
    table, at = claims.table, claims.need("price")
    ranks = {one: rank_of(claims.header[one], "price") for one in claims.of("price")}
    average = next((one for one in ranks if ranks[one] == headers.AVERAGE_PRICE_RANK), at)
    is_market_price = word(claims.header[at]) == "lastprice" and not _is_one_fills_quantity(claims)
    may_not_be_paid = ranks[at] == headers.PLAIN_PRICE_RANK or is_market_price
    if claims.is_chosen("price") or average == at or not (may_not_be_paid and table.values(average)):
        return
    other = next((row for row in table.rows if row.cells[at] != row.cells[average]), None)
    groupings = (_orders(claims, ids) for ids in ([], _order_ids(claims)))
    if not other or (other in table.sample and any(_averages_fit(claims, one, average) for one in groupings)):
        claims.release([average])
    elif _lists_orders(claims):
        claims.adopt("price", average, f"since {table.title(at)} is not what was paid")
    else:
        fault = f"{table.title(at)} and {table.title(average)} differ, and either could be what was paid"
        choices = " or ".join(table.column_flag("price", one) for one in (at, average))
        raise table.failure(other.number, None, f"{fault}; choose with {choices}")


def choose_quantity(claims: Claims) -> None:
    """Asks about a quantity that may be an order's size or its running total, and not one fill's."""
    if claims.is_chosen("quantity") or claims.of("remaining"):
        return
    repeated = [rows for rows in _orders(claims, _order_ids(claims)) if len(rows) > 1]
    if is_filled := is_cumulative(claims.header[claims.need("quantity")]):
        _refuse_running_totals(claims, repeated)
    for at in claims.unclaimed():
        if is_cumulative(claims.header[at]):
            _refuse_less_filled(claims, at)
        elif is_filled or _is_one_fills_quantity(claims):
            continue
        elif _REMAINING.fullmatch(word(claims.header[at])):
            _refuse_remaining(claims, repeated, at)
        elif not _NOT_A_PART.search(spaced(claims.header[at])):
            _refuse_parts(claims, repeated[:20], at)


def _is_one_fills_quantity(claims: Claims) -> bool:
    return rank_of(claims.header[claims.need("quantity")], "quantity") == LAST_QUANTITY_RANK


def _order_ids(claims: Claims) -> list[int]:
    return [at for at in claims.unclaimed() if _ORDER_ID.fullmatch(word(claims.header[at]))][:1]


def _orders(claims: Claims, ids: list[int]) -> list[list[SheetRow]]:
    """Groups the first trades by their block, and by these columns."""
    keyed = [*ids, *(at for field in ("product", "side", "trade_date") for at in claims.of(field)[:1])]
    quantity_at, orders = claims.need("quantity"), dict[object, list[SheetRow]]()
    for row in claims.table.sample:
        if any_number(row.cells[quantity_at]) and all(row.cells[at] for at in ids):
            orders.setdefault(tuple(row.cells[at] for at in keyed), []).append(row)
    return list(orders.values())


def _lists_orders(claims: Claims) -> bool:
    if claims.of("exec_id") or _is_one_fills_quantity(claims):
        return False
    names = [spaced(cell) for cell in claims.header]
    return "filled" in names[claims.need("quantity")] or any(map(_HEADER_OF_ORDERS.search, names))


def _averages_fit(claims: Claims, orders: list[list[SheetRow]], average_at: int) -> bool:
    """Tells whether each order's fills average out to a figure that the column gives for that order."""
    orders = [[row for row in rows if re.search("[0-9]", row.cells[average_at])] for rows in orders]
    columns = claims.need("quantity"), claims.need("price"), average_at
    for rows in filter(None, orders):
        quantities, prices, averages = (_sizes(claims, rows, at) for at in columns)
        mean = sum(map(mul, quantities, prices)) // max(1, sum(quantities))
        rounding = min(ONE // 200, mean // 2000) if len(set(prices)) > 1 else 0
        if all(abs(mean - average) > rounding for average in (averages[0], averages[-1])):
            return False
    return any(orders)


def _refuse_running_totals(claims: Claims, orders: list[list[SheetRow]]) -> None:
    """Refuses a quantity that may be what an order has filled so far, since such rows must not be added."""
    table, (at, *others) = claims.table, claims.of("quantity")
    # The newest may come first.
    logs = [rows if (ends := _sizes(claims, rows, at))[0] <= ends[-1] else rows[::-1] for rows in orders]
    totals = [_sizes(claims, rows, at) for rows in logs]
    if not logs or any(first >= then for sizes in totals for first, then in pairwise(sizes)):
        return
    others += [one for one in claims.unclaimed() if re.match("(order|total)q", word(claims.header[one]))]
    sizes_in = {one: [_sizes(claims, rows, one) for rows in logs] for one in others}
    parts = [one for one in others if [[*accumulate(sizes)] for sizes in sizes_in[one]] == totals]
    pairs = [pair for one in others for pair in zip(sizes_in[one], totals, strict=True)]
    is_overfilled = any(len(set(asked)) == 1 and 0 < asked[0] < sum(filled) for asked, filled in pairs)
    is_averaged = word(claims.header[claims.need("price")]).startswith(("avg", "average"))
    if parts or (_order_ids(claims) and (is_overfilled or is_averaged)):
        remedy = f"give {table.column_flag('quantity', parts[0])}" if parts else "keep each order's last row"
        advice = f"if so, {remedy}, and if each row is a fill, give {table.column_flag('quantity', at)}"
        fault = f"may be a running total that includes row {logs[0][0].number}; {advice}"
        raise table.failure(logs[0][1].number, at, fault)


def _refuse_less_filled(claims: Claims, column: int) -> None:
    at = claims.need("quantity")
    for row in claims.table.rows:
        with suppress(ValueError):
            filled, asked = (map(abs, number_readings(row.cells[one]).values()) for one in (column, at))
            if max(filled) < min(asked):
                raise _ordered(claims, row, column, "is less than the quantity", "quantity")


def _refuse_parts(claims: Claims, orders: list[list[SheetRow]], column: int) -> None:
    """Refuses a quantity that repeats on each row of an order, while another column adds up to it."""
    sizes = [(set(_sizes(claims, rows, claims.need("quantity"))), rows) for rows in orders]
    over = [sum(_sizes(claims, rows, column)) - max(size) if len(size) == 1 else 1 for size, rows in sizes]
    if over and max(over) == 0:
        raise _ordered(claims, orders[over.index(0)][1], column, "adds up to the quantity", "quantity")


def _refuse_remaining(claims: Claims, orders: list[list[SheetRow]], column: int) -> None:
    """Asks whether what remains is to be taken from the quantity, as it is in a list of orders."""
    at = claims.need("quantity")
    rows = [row for row in claims.table.rows if any_number(row.cells[column]) and any_number(row.cells[at])]
    if claims.of("exec_id") or not rows:
        return
    # In a list of fills, more may remain than a row traded, and what remains falls by each fill.
    steps = [zip(_sizes(claims, own, at), _sizes(claims, own, column), strict=True) for own in orders]
    pairs = [pair for order in steps for pair in pairwise(order)]
    falls = [left - then in (size, -before) for (before, left), (size, then) in pairs]
    if not (falls and all(falls)) and all(map(le, _sizes(claims, rows, column), _sizes(claims, rows, at))):
        raise _ordered(claims, rows[0], column, "is not zero", "remaining")


def _ordered(claims: Claims, row: SheetRow, column: int, fault: str, field: str) -> Failure:
    table = claims.table
    fault += f", so {table.title(claims.need('quantity'))} may be what was ordered"
    advice = (
        f"if so, give {table.column_flag(field, column)}, and if not, {table.column_flag(IGNORE, column)}"
    )
    return table.failure(row.number, column, f"{fault}; {advice}")


def _sizes(claims: Claims, rows: list[SheetRow], column: int) -> list[Fixed]:
    """Reads a column well enough to compare it with another. A cell that is no number counts as 0."""
    sizes = dict.fromkeys((row.cells[column] for row in rows), 0)
    for cell in sizes:
        with suppress(ValueError):
            sizes[cell] = abs(next(iter(price_readings(cell, claims.table.layout.price_format).values())))
    return [sizes[row.cells[column]] for row in rows]
