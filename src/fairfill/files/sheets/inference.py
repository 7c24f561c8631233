"""Decides what each column holds, by its header and by its cells. What stays in doubt is a question."""

import re
from collections.abc import Container

from fairfill.engine.decimals import ONE
from fairfill.files.messages import either
from fairfill.files.sheets import headers, words
from fairfill.files.sheets.column_map import GRID, GRID_TOTAL, Claims, ColumnMap
from fairfill.files.sheets.figures import choose_price, choose_quantity
from fairfill.files.sheets.headers import IGNORE, field_of, folded, is_incidental, is_status, spaced, word
from fairfill.files.sheets.layout import SETTING_WORDS
from fairfill.files.sheets.numerals import CURRENCY_SIGNS, any_number, dates_in
from fairfill.files.sheets.rows import EMPTY_CELLS
from fairfill.files.sheets.table import Table
from fairfill.files.sheets.words import RowMeaning, is_currency, meaning_of, spells_a_side
from fairfill.schemas.amending import AMENDING_FIELDS
from fairfill.schemas.errors import quoted

# These patterns are matched against a header's bare letters.
_OF_A_SIDE = re.compile("action|side|oper|dir|buy|sell")
_OF_A_KIND = re.compile(
    "(record|row|activity|event|trans|transaction|entry|update)?(type|kind|category|code)?"
)
_OF_A_PRODUCT = re.compile("security|symbol|instrument|ticker|isin|cusip|product|stock|asset|contract")
# These name someone or something, or say what became of a trade afterwards.
_OF_NO_CONSEQUENCE = re.compile(
    "name|broker|trader|venue|exch|lastmkt|account|fund|portfolio|strategy|order(id|no|num|ref)|clordid"
    "|settl|alloc|confirm|match|clear|effect|close|position|^book"
)
_OF_NO_SIDE = re.compile(
    "desk|route|market|liquid|maker|country|sector|currency|time|tif|status|user|algo|capacity|source|session"
    "|segment|series|class|channel|platform|^(text|codes?|header)$"
)
_OF_ANOTHER_SUM = re.compile(
    "fee|comm|tax|settl|base|account|result|total|charge|fund|report|conversion|value"
)
_OF_A_DAY = re.compile("dat|time|day|^td$|at$|stamp")
_OF_ANOTHER_DAY = re.compile(
    "settl|^sd$|exp|matur|value|placed|order(?!exec)|process|report|print|record|pay|issue|open|good"
)
# The first column of the fills whose header fits one of these has that field.
_PATTERNS = {
    "accrued": ".*accrued(?!.*(days|ccy|currency)).*",
    "account": "(sub|client)?(account|acct|fund|portfolio)(id|no|number|code|name)?",
    "version": "(trade|exec|fill)?(version|revision)(no|number)?",
    "original_id": "(orig|original|prev|previous|ref|corrected|cancell?ed|replaced)"
    "(trade|exec|execution|fill|deal)(id|ref|no)",
}
_FX_RATE = re.compile(r"\bfx\b|exchange rate|conversion rate|\bx ?rate\b")
_FEE_CURRENCY = re.compile(r"(?=.*\b(currency|ccy|cur|asset|coin)\b)(?=.*\b(comm\w*|fees?|tax\w*|duty)\b)")
_DIRECTION = re.compile(r"\b(buy|bought|purchase|long|debit|sell|sold|sale|short|credit)\b", re.IGNORECASE)
_VERSIONED_ID = re.compile(r".+\.[0-9]{2}\.[0-9]{2}")
_MOST_WORDS = 200  # A column of words may have this many distinct cells with digits in the sample.
_MOST_SIDES = 4  # A column of sides has no more distinct words than this.
_ONLY_IN_A_LIST = ("weight", "position", "block_quantity", "tag")


def map_orders(table: Table, fills: Table | None) -> ColumnMap:
    """Maps a sheet of orders, which is a list with a row for each account's order, or else a grid."""
    claims = Claims(table)
    fills_product = Claims(fills).best("product") if fills else None
    _release_foreign_price_types(claims)
    _release_names_in_a_grid(claims)
    if claims.best("account") is None or not (claims.of("quantity") or claims.of("weight")):
        _map_grid(claims, may_list_products=fills is None or fills_product is not None)
        return claims.frozen()
    if fills and fills_product is not None and not claims.of("product"):
        _find_product(claims, set(map(folded, fills.values(fills_product))), "the fills'")
    _find_side(claims)
    claims.settle()
    _refuse_money_as_quantity(claims)
    _watch(claims)
    return claims.frozen()


def map_fills(table: Table, ordered: set[tuple[str, str]]) -> ColumnMap:
    """Maps a sheet of fills. `ordered` has the side and the folded product of each order."""
    ordered_products = {product for _, product in ordered if product}
    claims = Claims(table)
    _release_foreign_price_types(claims)
    _find_product(claims, ordered_products, "the orders'")
    _find_side(claims)
    claims.need("quantity")
    choose_price(claims)
    choose_quantity(claims)
    claims.settle()
    _refuse_money_as_quantity(claims)
    _find_currencies(claims)
    _find_checks(claims)
    if not claims.of("product"):
        _refuse_unread_products(claims, ordered_products)
    if not claims.of("side"):
        _refuse_unread_sides(claims, expects_buys=all(side in ("", "BUY") for side, _ in ordered))
    _watch(claims)
    return claims.frozen()


def _map_grid(claims: Claims, *, may_list_products: bool) -> None:
    """Takes each column whose header names no field for an account, or for a product beside the accounts."""
    table, header = claims.table, claims.header
    claims.release(at for field in _ONLY_IN_A_LIST for at in claims.of(field))
    claims.settle()
    across = [at for at in claims.unclaimed() if _holds_orders(table, at)]
    if not claims.of("account"):
        if across and not (claims.of("product") or claims.of("quantity") or header[0]):
            claims.give("product", 0)  # A grid's corner is often blank.
        is_grid = bool(claims.of("product"))
        if is_grid:
            across += claims.of("house")
    else:
        # The headers can be products only if the fills have products to match them with.
        is_grid = may_list_products and not claims.of("product")
    totals = [at for at in across if headers.is_total(header[at], alone=True)]
    if not is_grid or len(totals) == len(across):
        claims.need("account")
        claims.need("quantity")
    for at in across:
        claims.give(GRID_TOTAL if at in totals else GRID, at)
    for at in claims.of("quantity"):
        claims.give(GRID_TOTAL, at)


def _release_names_in_a_grid(claims: Claims) -> None:
    """Frees a header like PAR where the sheet could be a grid, in which it is a fund or a stock."""
    if claims.is_chosen("quantity") or (claims.of("account") and claims.of("product")):
        return
    if not claims.of("account") or any(_holds_orders(claims.table, at) for at in claims.unclaimed()):
        claims.release(at for at in claims.of("quantity") if word(claims.header[at]) in headers.OF_A_BOND)


def _holds_orders(table: Table, column: int) -> bool:
    """Tells a column of a grid from one that is known for something else, or has remarks with no digit."""
    header = table.header.cells[column]
    written = "".join(cell for cell in table.values(column) if cell not in EMPTY_CELLS)
    is_remarks = bool(written) and not any(map(str.isdigit, written)) and not written.startswith("#")
    is_field = field_of(header, headers.FILLS) and word(header) not in headers.OF_A_BOND
    return bool(header) and not (is_field or is_incidental(header) or is_remarks)


def _release_foreign_price_types(claims: Claims) -> None:
    """Leaves a `Price Type` unread if it means something else, such as Limit and Market."""
    if not claims.is_chosen("price_type"):
        ours = SETTING_WORDS["price_type"].keys()
        claims.release(at for at in claims.of("price_type") if {*map(word, claims.table.values(at))} - ours)


def _find_product(claims: Claims, known: Container[str], whose: str) -> None:
    """Adopts the column that holds the other sheet's products, if the one that is so headed holds none."""
    if claims.is_chosen("product"):
        return
    table, named = claims.table, claims.of("product")
    # An option names its stock as the underlying, and is another product for all that.
    unnamed = [at for at in claims.unclaimed() if not (named and "underl" in word(claims.header[at]))]
    if not (named or claims.is_chosen("currency")):
        unnamed += claims.of("currency")  # A coin is a currency, and may be what was traded.
    hits = {at: sum(folded(cell) in known for cell in table.values(at)) for at in named}
    for at in unnamed:
        hits[at] = sum(folded(cell) in known for cell in table.values(at) if not cell.isdigit() or cell[3:])
    if named and hits[named[0]]:
        claims.release(at for at in named[1:] if not (hits[at] and claims.differ(at, named[0])))
    elif any(hits.values()):
        claims.adopt("product", max(hits, key=hits.__getitem__), f"which holds {whose} products")


def _refuse_unread_products(claims: Claims, known: Container[str]) -> None:
    """Refuses fills with no product, if some rows name an ordered product and others something else."""
    table, ignored = claims.table, claims.of(IGNORE)
    for at in claims.unclaimed() + ignored:
        # An ignored column counts only if it holds the products themselves, and another only in sentences.
        parts = {cell: re.split(r"[\s(),]+", cell) for cell in _priced_cells(claims, at) if cell}
        cells = [cell for cell in reversed(parts) if (len(parts[cell]) == 1) == (at in ignored)]
        named = {any(folded(part) in known for part in parts[cell]): cell for cell in cells}
        if len(named) == 2:
            advice = f"add a column of products, or if all are one, give {table.column_flag(IGNORE, at)}"
            if at in ignored:
                advice = f"read it with {table.column_flag('product', at)} in place of ignoring it"
            fault = f"{quoted(named[False])} names no ordered product, unlike {quoted(named[True])}"
            raise claims.failure(fault, advice, at)


def _find_side(claims: Claims) -> None:
    if claims.is_chosen("side"):
        return
    table, named = claims.table, claims.of("side")
    # `Long` and `Short` under Direction are of the position, if another column says Buy and Sell.
    if named and (_side_count(claims, named[0]) or all(map(table.side_of, table.values(named[0])))):
        return
    counts = {at: _side_count(claims, at) for at in (*named, *claims.unclaimed())}
    if any(counts.values()):
        # Where two columns tie, a bare word is surer than a description that starts with one.
        best = max(counts, key=lambda at: (counts[at], -sum(map(len, table.values(at)))))
        claims.adopt("side", best, "which holds sides")


def _priced_cells(claims: Claims, column: int) -> list[str]:
    """Returns a column's cells in those rows of the sample that have the figures of a trade."""
    figures = [at for field in ("quantity", "price") for at in claims.of(field)[:1]]
    rows = claims.table.sample
    return [row.cells[column] for row in rows if not any(row.cells[at] in EMPTY_CELLS for at in figures)]


def _side_count(claims: Claims, column: int) -> int:
    """Counts the cells of a column that are sides, or returns 0 if the column is not one of sides."""
    table, name = claims.table, word(claims.header[column])
    is_hinted = bool(_OF_A_SIDE.search(name) or re.search("type|kind|code|trans", name))
    cells = [cell for cell in _priced_cells(claims, column) if not cell[:1].isdigit() or cell in table.words]
    sides = [cell for cell in cells if table.side_of(cell)]
    is_spelt = any(map(spells_a_side, set(sides)))
    if (is_spelt and is_hinted) or any(folded(cell) in table.words for cell in sides):
        return len(sides)
    if not is_spelt and len({word(cell) for cell in sides} & {"b", "s"}) < (1 if is_hinted else 2):
        return 0
    others = sum(meaning_of(cell, is_side=True) is not RowMeaning.CASH for cell in cells) - len(sides)
    return len(sides) if len(sides) >= others else 0


def _refuse_unread_sides(claims: Claims, *, expects_buys: bool) -> None:
    """Refuses to take the side from the orders while a column that is not read could hold it."""
    table, quantity_at = claims.table, claims.need("quantity")
    if any(re.match(r"[-(−]\D*\d", cell) for cell in table.distinct(quantity_at)):
        return
    if expects_buys and any(_is_paid_out(claims, at) for at in range(len(claims.header))):
        return
    for at in claims.unclaimed():
        cells = list(dict.fromkeys(_priced_cells(claims, at)))
        if at not in table.selected and any(cells) and _could_be_sides(claims.header[at], cells):
            cell = next(filter(None, cells))
            answers = either([table.word_flag(cell, side) for side in ("buy", "sell")])
            advice = f"if so, give {answers}, and if not, {table.column_flag(IGNORE, at)}"
            fault = f"there is no column of sides, and {quoted(cell)} could be a side"
            raise claims.failure(fault, advice, at)


def _is_paid_out(claims: Claims, column: int) -> bool:
    """Tells whether a column has about minus quantity × price on every row, which shows that all are buys."""
    cells = (_priced_cells(claims, at) for at in (claims.need("quantity"), claims.need("price"), column))
    figures = ([any_number(cell) or 0 for cell in row] for row in zip(*cells, strict=True))
    return all(0 < size * price // 2 < -value * ONE < size * price * 2 for size, price, value in figures)


def _could_be_sides(header: str, cells: list[str]) -> bool:
    name = word(header)
    if header in cells or any(
        known.search(name) for known in (_OF_NO_SIDE, _OF_NO_CONSEQUENCE, _OF_A_PRODUCT)
    ):
        return False
    unknown = [cell for cell in cells if cell and (words.side_of(cell) or not words.is_known_kind(cell))]
    if all(map(is_currency, unknown)) or is_incidental(header) or headers.is_instrument_detail(header):
        return False
    if any(map(_DIRECTION.search, cells)):
        return True
    are_words = all(re.fullmatch(r"\D{1,30}", cell) and word(cell) not in words.FLAG_WORDS for cell in cells)
    return len(cells) <= _MOST_SIDES and (are_words or bool(_OF_A_SIDE.search(name)))


def _refuse_money_as_quantity(claims: Claims) -> None:
    table, at = claims.table, claims.best("quantity")
    if at is None or claims.is_chosen("quantity"):
        return
    code = headers.unit_in(claims.header[at])
    # EURUSD is bought in euros.
    products = [cell for column in claims.of("product") for cell in table.values(column)]
    if code and products and all(product.upper().startswith(code) for product in products):
        return
    if code or any(sign in claims.header[at] for sign in CURRENCY_SIGNS):
        advice = f"if that money is what was traded, say so with {table.column_flag('quantity', at)}"
        raise claims.failure("holds money, not a quantity", advice, at)


def _find_currencies(claims: Claims) -> None:
    """Finds whose currency each further column of codes is. One with no header belongs to the one before."""
    table, header = claims.table, claims.header
    charges = [at for field in headers.CHARGES for at in claims.of(field)]
    for at in claims.unclaimed():
        codes = set(table.values(at))
        are_codes = bool(codes) and all(is_currency(code) or is_currency(code.upper()) for code in codes)
        if _FEE_CURRENCY.match(spaced(header[at])) or (are_codes and not header[at] and at - 1 in charges):
            claims.give("fee_currency", at)
        elif not are_codes:
            if _FX_RATE.search(spaced(header[at])):
                claims.give("fx_rate", at)
        elif not header[at] and at - 1 == claims.best("price") and not claims.of("currency"):
            claims.adopt("currency", at, "which follows the price")
        else:
            is_of_a_sum = _OF_ANOTHER_SUM.search(word(header[at] or header[at - 1]))
            claims.give("other_currency" if is_of_a_sum else "instrument", at)


def _find_checks(claims: Claims) -> None:
    """Finds the columns of the fills that are known by a pattern, or by the dates or the ids in them."""
    table, names = claims.table, [word(cell) for cell in claims.header]
    found = {
        field: [at for at in claims.unclaimed() if re.fullmatch(pattern, names[at])]
        for field, pattern in _PATTERNS.items()
    }
    if not claims.of("trade_date"):
        dated = [at for at in claims.unclaimed() if _OF_A_DAY.search(names[at])]
        dated = [at for at in dated if any(map(dates_in, table.values(at)[:20]))]
        dated.sort(key=lambda at: not re.search("trad|exec|fill|transact|^td$", names[at]))
        found["time"] = [at for at in dated if not _OF_ANOTHER_DAY.search(names[at])]
    for field, columns in found.items():
        if columns and not claims.of(field):
            claims.give(field, columns[0])
    for at in claims.unclaimed():
        is_of_the_fill = not re.search("ord|account|client|con|security|parent", names[at])
        is_id = is_of_the_fill and names[at].endswith(("id", "ref", "reference"))
        if is_id and any(map(_VERSIONED_ID.fullmatch, table.values(at))):
            claims.give("id", at)


def _watch(claims: Claims) -> None:
    """Picks the remaining columns that could show a row to be no trade, or of another instrument."""
    has_product = bool(claims.of("product"))
    for at in claims.unclaimed():
        header, name = claims.header[at], word(claims.header[at])
        cells = {row.cells[at] for row in claims.table.sample}
        is_product = not has_product and any(map(_OF_A_PRODUCT.fullmatch, re.split(r"\W+", spaced(header))))
        if is_product or headers.is_instrument_detail(header) or name in ("isin", "cusip"):
            claims.give("instrument", at)
        elif name in words.UNDONE_IF or name in AMENDING_FIELDS:
            claims.give("kind", at)
        elif not _OF_NO_CONSEQUENCE.search(name) and _holds_words(header, cells):
            has_trades = any(meaning_of(cell) is RowMeaning.FILLED or spells_a_side(cell) for cell in cells)
            holds_kinds = name and _OF_A_KIND.fullmatch(name) and has_trades
            claims.give("kind" if holds_kinds or is_status(header) else "remark", at)
        elif any(words.contract_in(cell) for cell in cells if " " in cell or cell[-8:].isdigit()):
            claims.give("remark", at)


def _holds_words(header: str, cells: set[str]) -> bool:
    """Tells whether a column holds words. Times, ids and sums have a digit in every cell."""
    figures = sum(bool(re.search("[0-9]", cell)) for cell in cells)
    if len(cells) > _MOST_WORDS and not any(" " in cell or meaning_of(cell) for cell in cells):
        return False  # These are ids that are written in letters.
    is_coded = is_status(header) and not re.search("time|date|id$", word(header))
    return figures <= _MOST_WORDS and (is_coded or not 0 < figures == len(cells - {""}))
