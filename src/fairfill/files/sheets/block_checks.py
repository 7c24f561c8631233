"""Checks that the rows of a block belong together."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import date
from itertools import product
from operator import attrgetter
from typing import TypeAlias

from fairfill.engine.decimals import to_text
from fairfill.files.messages import Failure, either
from fairfill.files.sheets.blotter import SheetBlock
from fairfill.files.sheets.headers import (
    CONTRACT_TERM,
    IGNORE,
    OF_A_BOND,
    WATCHED,
    folded,
    is_instrument_detail,
    word,
)
from fairfill.files.sheets.numerals import dates_in
from fairfill.files.sheets.rows import SheetRow
from fairfill.files.sheets.sheet import Sheet
from fairfill.files.sheets.words import contract_in, is_unstated, kind_of_instrument, option_in
from fairfill.schemas.errors import quoted
from fairfill.schemas.events import FillEvent

_ByWord: TypeAlias = Mapping[str, Sequence[FillEvent]]

# Rows with different words are questioned if one price is more than this percentage of the other.
_APART_PERCENT_WITH_PRODUCT, _APART_PERCENT_WITHOUT = 300, 110
# `a.b.01.02` is the second version of `a.b.01.01`, and `x7-CORR` corrects `x7`.
# But `order.1` and `order.2` are two fills.
_COUNTED = re.compile(r"(.+\.[0-9]{2})\.[0-9]{2}")
_ENDING = re.compile(
    r"([-._/ ]((?P<bust>x|cxl|bust)|(?P<either>c|r|rev)|corr?|amend)[0-9]{0,2}|\.[0-9]{1,2})$", re.IGNORECASE
)
_IN_THOUSANDS = re.compile(r"\b[mk]\b|000|thousand", re.IGNORECASE)
_HOUR = re.compile(r"[ T;-]([0-9]{2}):[0-9]{2}(?!.*[AP]M)")
_UP_TO_THE_HOUR = len("2026-01-31 14")
# An overnight session, or a time in UTC, crosses midnight between these hours.
_EVENING, _MORNING = 17, 6


def contract_hints(sheet: Sheet, rows: list[SheetRow]) -> dict[str, str]:
    """Returns what shows a block to be of a bond, an option or a future, each with its place."""
    row, hints, header = rows[0], {}, sheet.table.header.cells
    for at in sheet.columns.all_of("product", *WATCHED):
        cell, name = row.cells[at], word(header[at])
        is_term = CONTRACT_TERM.fullmatch(name) or (name == "month" and "contract" in map(word, header))
        # There are funds whose symbol is BOND.
        if (kind := contract_in(cell)) and (at != sheet.columns.get("product") or not cell.isalpha()):
            hints[kind] = sheet.table.place(row.number, at)
        elif is_term and not is_unstated(cell) and cell.strip("0."):
            hints["contract"] = sheet.table.place(row.number, at)
    for at in sheet.columns.all_of("quantity"):
        if word(header[at]) in OF_A_BOND:
            hints["bond"] = sheet.table.place(row.number, at)
    return hints


def instrument_words(sheet: Sheet) -> list[tuple[int, dict[str, str]]]:
    """Lists the columns in which rows may name different instruments, with what each cell there names."""
    table, found = sheet.table, []
    for at in sheet.columns.all_of("kind", "remark"):
        cells = table.distinct(at) - {""}
        found.append((at, {cell: kind for cell in cells if (kind := kind_of_instrument(cell))}))
        found.append((at, {cell: " ".join(option_in(cell)) for cell in cells}))
    for at in sheet.columns.all_of("instrument", "version"):
        # A stock has no strike, but a row with no ISIN may be of any instrument.
        counts_blanks = at == sheet.columns.get("version") or is_instrument_detail(table.header.cells[at])
        found.append((at, {cell: cell.casefold() for cell in table.distinct(at) if cell or counts_blanks}))
    return [(at, names) for at, names in found if len(set(names.values())) > 1]


def refuse_two_instruments(
    sheet: Sheet, rows: list[SheetRow], words: list[tuple[int, dict[str, str]]]
) -> None:
    table = sheet.table
    for at, names in words:
        if len(firsts := {names[row.cells[at]]: row for row in reversed(rows) if row.cells[at] in names}) > 1:
            first, other, *_ = sorted(firsts.values())
            keep = either([table.where_flag(at, row.cells[at], equal=True) for row in (first, other)])
            fault = f"so one block would have two instruments; keep one with {keep}"
            if at == sheet.columns.get("version"):
                fault = f"so it may be a correction; keep the last, and give {table.column_flag(IGNORE, at)}"
            ours, theirs = quoted(first.cells[at]), quoted(other.cells[at])
            raise table.failure(other.number, at, f"{theirs} is not {ours} as in row {first.number}, {fault}")


def refuse_repeated_trades(sheet: Sheet, block: SheetBlock, rows: list[SheetRow]) -> None:
    """Refuses rows whose words mark them as a sum of the others, or whose prices are unlike the others'."""
    table = sheet.table
    for at in sheet.columns.all_of("kind", "remark", "account"):
        if len(table.distinct(at)) < 2:
            continue
        by_word: defaultdict[str, list[FillEvent]] = defaultdict(list)
        for row, fill in zip(rows, block.fills, strict=True):
            by_word[row.cells[at]].append(fill)
        if sheet.columns.fields[at] == "account":
            found = _master_account(by_word, block)
        else:
            found = _far_price(by_word, has_products="product" in sheet.columns) or _sum_of_others(by_word)
        if found:
            cell, fault = found
            remedy = table.where_flag(at, cell, equal=sheet.columns.fields[at] == "account")
            advice = f"if so, give {remedy}, and if all are fills, {table.column_flag(IGNORE, at)}"
            first = next(row for row in rows if row.cells[at] == cell)
            raise table.failure(first.number, at, f"{quoted(cell)} {fault}; {advice}")


def _far_price(by_word: _ByWord, *, has_products: bool) -> tuple[str, str] | None:
    percent = _APART_PERCENT_WITH_PRODUCT if has_products else _APART_PERCENT_WITHOUT
    (usual, (first, *_)), *others = by_word.items()
    for cell, fills in others:
        low, high = sorted((first.price, fills[0].price))
        # A sentence about one trade differs from the next whatever the instrument.
        is_another_word = cell.casefold() != usual.casefold() and not re.search(r" \S*\d", cell)
        if is_another_word and 0 < low * percent < high * 100:
            prices = f"{to_text(fills[0].price)}, far from the {to_text(first.price)} of {quoted(usual)}"
            return cell, f"has the price {prices}, and may mark another kind of row"
    return None


def _sum_of_others(by_word: _ByWord) -> tuple[str, str] | None:
    """Finds rows that add up the others, as where a statement gives an order and then its fills."""
    if len(by_word) == 2:
        (cell, sums), (_, parts) = sorted(by_word.items(), key=lambda item: len(item[1]))
        if len(sums) < len(parts) and _are_equal(sums, parts, 20_000) and _prices(parts) > 1:
            return cell, "may mark rows that repeat the others, since they have the same quantity and value"
    return None


def _master_account(by_word: _ByWord, block: SheetBlock) -> tuple[str, str] | None:
    """Finds a master account that has the block, where the others have it again as it was shared."""
    ordering, total = set(map(folded, block.accounts)), sum(block.levels.values())
    strangers = [name for name in by_word if folded(name) not in ordering]
    for name in strangers:
        if 2 * _quantity(by_word[name]) == total:
            rest = [fill for other in by_word if other != name for fill in by_word[other]]
            # Where the orders name these accounts otherwise, only the prices show which rows are the shares.
            is_averaged = _prices(rest) == 1 < _prices(by_word[name])
            if _are_equal(by_word[name], rest, 2000) and (len(strangers) == 1 or is_averaged):
                return name, "may be a master account, whose fills the others have again as their shares"
    return None


def _are_equal(first: Sequence[FillEvent], second: Sequence[FillEvent], parts: int) -> bool:
    """Tells whether two lists have one quantity, and one value to within one in this many parts."""
    if _quantity(first) != _quantity(second):
        return False
    ours, theirs = (sum(fill.quantity * fill.price for fill in fills) for fills in (first, second))
    return abs(ours - theirs) * parts <= abs(theirs)


def _quantity(fills: Sequence[FillEvent]) -> int:
    return sum(map(attrgetter("quantity"), fills))


def _prices(fills: Sequence[FillEvent]) -> int:
    return len({fill.price for fill in fills})


def refuse_thousands(sheet: Sheet, block: SheetBlock, row: SheetRow, filled: int) -> None:
    """Refuses a quantity that its orders show to be in thousands, which would pass for a multiplier."""
    at = sheet.columns["quantity"]
    ordered = block.stated.get("block_quantity") or sum(
        account.ordered for account in block.accounts.values()
    )
    is_headed = _IN_THOUSANDS.search(sheet.table.header.cells[at])
    if ordered == 1000 * filled or (is_headed and ordered > 1000 * filled):
        fault = "seems to be in thousands, by the row's value and by the orders; write both sheets in units"
        raise sheet.table.failure(row.number, at, fault)


def refuse_other_days(sheet: Sheet, block: SheetBlock, rows: list[SheetRow]) -> None:
    """Keeps other days' fills out of a block, where the fills have a time and no trade date."""
    table, at, day = sheet.table, sheet.columns["time"], block.key.trade_date
    hours = {row.cells[at][:_UP_TO_THE_HOUR]: row for row in reversed(rows)}
    dated = [row for row in sorted(hours.values()) if dates_in(row.cells[at])]
    days = {day} if day or not dated else dates_in(dated[0].cells[at])
    if (row := next((row for row in dated if not _is_on(row.cells[at], days)), None)) is None:
        return
    if day or block.is_weighted:
        apart, pooled = table.column_flag("trade_date", at), table.column_flag(IGNORE, at)
        whose = f"the orders, {day}" if day else f"row {dated[0].number}"
        fault = f"is not on the day of {whose}; give {apart}, or if all are that day's, {pooled}"
        raise table.failure(row.number, at, fault)
    table.note(row.number, f"{table.title(at)} is another day than in its block's first row")


def _is_on(time: str, days: set[str]) -> bool:
    pairs = product(dates_in(time), days)
    gaps = {(date.fromisoformat(one) - date.fromisoformat(day)).days for one, day in pairs}
    hour = int(found[1]) if (found := _HOUR.search(time)) else 12
    return 0 in gaps or (-1 in gaps and hour >= _EVENING) or (1 in gaps and hour < _MORNING)


def refuse_amending_ids(sheet: Sheet, rows: list[SheetRow]) -> None:
    """Refuses a fill whose id, or whose original id, shows that it amends another."""
    columns = sheet.columns
    if "exec_id" in columns and "original_id" in columns:
        at, original_at = columns["exec_id"], columns["original_id"]
        known = {row.cells[at] for row in rows} - {""}
        for row in rows:
            if row.cells[original_at] != row.cells[at] and row.cells[original_at] in known:
                raise _amendment(sheet, row, at, row.cells[original_at], "either", original_at)
    for at in columns.all_of("exec_id", "id"):
        names = [row.cells[at] for row in rows]
        # Plain ids have no versions, and ids that all end alike are all first versions.
        if not "".join(names).isalnum() and len({name[-3:] for name in names}) > 1:
            _refuse_versions(sheet, at, dict(zip(names, rows, strict=True)))


def _refuse_versions(sheet: Sheet, column: int, ids: Mapping[str, SheetRow]) -> None:
    versions: dict[str, str] = {}
    for name in ids:
        if ending := _ENDING.search(name, len(name) - 9):
            counted = _COUNTED.fullmatch(name)
            other = versions.setdefault(counted[1], name) if counted else name[: ending.start()]
            if other and other != name and other in ids:
                kind = next((kind for kind in ("bust", "either") if ending[kind]), "correction")
                raise _amendment(sheet, ids[max(name, other)], column, min(name, other), kind, column)


def _amendment(sheet: Sheet, row: SheetRow, id_at: int, earlier: str, kind: str, column: int) -> Failure:
    table, without = sheet.table, sheet.table.where_flag(id_at, earlier)
    answers = [f"if it corrects that fill, give {without}"] if kind != "bust" else []
    if kind != "correction":
        answers.append(f"if it cancels that fill, give {without} {table.where_flag(id_at, row.cells[id_at])}")
    advice = f"{'; '.join(answers)}; if both stand, give {table.column_flag(IGNORE, column)}"
    fault = f"{quoted(row.cells[id_at])} may amend {quoted(earlier)}"
    return table.failure(row.number, column, f"{fault}; {advice}")
