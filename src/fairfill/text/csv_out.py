"""Allocations as CSV that a spreadsheet opens with every id still text and every number a number."""

import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from functools import lru_cache
from pathlib import Path
from typing import TypeAlias

from fairfill.engine.decimals import Fixed, to_text
from fairfill.engine.key import BlockKey
from fairfill.engine.rounding import divide
from fairfill.engine.task import Share, Split
from fairfill.files.messages import Failure, plain
from fairfill.text.allocated import Allocated

Cell: TypeAlias = str | Fixed | date | None

_ACCOUNT_COLUMNS = ("ordered", "quantity", "average_price", "residual", "block_average_price")
_MONEY_COLUMNS = ("currency", "gross", "charges", "net")
_LINE_COLUMNS = ("quantity", "price")

_FORMULA_STARTS = tuple("=+-@＝＋－＠")
# What starts with a letter and is still taken for a value, in the commoner languages: TRUE, MAR1, USD 5.
_VALUE_LIKE = re.compile(
    r"(true|false|wahr|falsch|vrai|faux|verdadero|falso|vero|waar|onwaar|inf|infinity|nan)\s*$"
    r"|(jan|ene|gen|f[eé][bv]|m[aä]r|mrz|mrt|a[pbv]r|ma[iyg]|mei|jui?[nl]|giu|lug|a[uo][gû]|ago|se[pt]|o[ck]t"
    r"|ott|out|nov|d[eéi][cz]|mon|tue|wed|thu|fri|sat|sun)[^\W\d]*\W*\d"
    r"|(r|rs|kr|fr|chf|usd|eur|gbp|jpy|zł)\W*\d[\d\W]*$",
    re.IGNORECASE,
)
_LONGEST_LITERAL = 120  # Excel takes 255 UTF-16 units in a formula's string


def text_cell(text: str) -> str:
    """Quotes alone do not stop a spreadsheet from dropping zeros or running a formula."""
    text = plain(text)
    if text.lstrip().startswith(_FORMULA_STARTS):
        return f"'{text}"
    if not text or (text[0].isalpha() and not _VALUE_LIKE.match(text)):
        return text
    pieces = (text[at : at + _LONGEST_LITERAL] for at in range(0, len(text), _LONGEST_LITERAL))
    return "=" + "&".join(map(_in_quotes, pieces))


def table_of(blocks: Sequence[Allocated], *, by_line: bool) -> list[Sequence[Cell]]:
    """A header, and a row for each account or for each of its lines. What is unallocated has no account."""
    has_money = not by_line and any(block.currency for block in blocks)
    types = sorted(
        {charge.type for block in blocks for cash in block.cash.values() for charge in cash.charges}
    )
    header = [*BlockKey._fields, "account", *(_LINE_COLUMNS if by_line else _ACCOUNT_COLUMNS)]
    header += [*_MONEY_COLUMNS, *(f"charges.{name}" for name in types)] * has_money
    rows: list[Sequence[Cell]] = [header]
    for block in blocks:
        key = block.key
        day = date.fromisoformat(key.trade_date) if key.trade_date else None
        for account, numbers in _rows(block.split, by_line):
            money = _money(block, account, types) if has_money else ()
            rows.append((key.product, key.client, key.side, day, key.block_ref, account, *numbers, *money))
    return rows


def _money(block: Allocated, account: str, types: Sequence[str]) -> Sequence[Cell]:
    if not (block.currency and account):
        return block.currency, None, None, None, *[None] * len(types)
    gross, _, charges, net = block.cash.get(account, (0, None, (), 0))
    by_type = dict(charges)
    return block.currency, gross, sum(by_type.values()), net, *(by_type.get(name, 0) for name in types)


def as_csv(blocks: Sequence[Allocated], *, by_line: bool, decimal_comma: bool) -> str:
    separator, mark = (";", ",") if decimal_comma else (",", ".")

    def written(cell: Cell) -> str:
        if isinstance(cell, int):
            return to_text(cell).replace(".", mark)
        return _field(cell) if isinstance(cell, str) else str(cell or "")

    return "".join(separator.join(map(written, row)) + "\n" for row in table_of(blocks, by_line=by_line))


def save_workbook(blocks: Iterable[Allocated], path: str, inputs: Iterable[str | None]) -> None:
    """Nothing is written unless every block is solved."""
    from fairfill.text.xlsx_out import as_workbook

    target = Path(path)
    try:
        if target.suffix.lower() != ".xlsx":
            raise Failure(f"--xlsx takes the name of a file that ends in .xlsx, not {path}")
        if target.exists() and any(one and Path(one).exists() and target.samefile(one) for one in inputs):
            raise Failure(f"{path} is an input; choose another --xlsx")
        target.write_bytes(as_workbook(list(blocks)))
    except OSError as fault:
        raise Failure(f"cannot write {path}: {fault.strerror}") from None


def _rows(split: Split, by_line: bool) -> Iterator[tuple[str, Sequence[Fixed | None]]]:
    accounts = list(split.accounts)
    if lines := split.unallocated_lines:
        average = divide(sum(price * quantity for price, quantity in lines), split.unallocated_quantity)
        accounts.append(Share("", 0, split.unallocated_quantity, average, None, lines))
    for one in accounts:
        if by_line:
            yield from ((one.id, (quantity, price)) for price, quantity in one.lines)
        else:
            yield one.id, (one.ordered, one.quantity, one.average_price, one.residual, split.average_price)


@lru_cache(maxsize=1 << 12)
def _field(text: str) -> str:
    """Quoted for either separator, since an import may split at both; the csv module knows only one."""
    cell = text_cell(text)
    return _in_quotes(cell) if re.search('[",;]', cell) else cell


def _in_quotes(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'
