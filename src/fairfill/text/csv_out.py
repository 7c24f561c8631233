"""Writes rows as CSV that a spreadsheet opens with every id still text and every number a number."""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache

from fairfill.files.messages import plain
from fairfill.text.allocated import AllocatedBlock
from fairfill.text.allocation_rows import Cell, account_rows, line_rows
from fairfill.text.amounts import ungrouped

_FORMULA_STARTS = tuple("=+-@＝＋－＠")
# A spreadsheet takes these for values in the commoner languages, though they start with a letter:
# TRUE, MAR1 and USD 5 are examples.
_VALUE_LIKE = re.compile(
    r"(true|false|wahr|falsch|vrai|faux|verdadero|falso|vero|waar|onwaar|inf|infinity|nan)\s*$"
    r"|(jan|ene|gen|f[eé][bv]|m[aä]r|mrz|mrt|a[pbv]r|ma[iyg]|mei|jui?[nl]|giu|lug|a[uo][gû]|ago|se[pt]|o[ck]t"
    r"|ott|out|nov|d[eéi][cz]|mon|tue|wed|thu|fri|sat|sun)[^\W\d]*\W*\d"
    r"|(r|rs|kr|fr|chf|usd|eur|gbp|jpy|zł)\W*\d[\d\W]*$",
    re.IGNORECASE,
)
_LONGEST_LITERAL = 120  # Excel takes at most 255 UTF-16 units in a formula's string.


def is_formula(text: str) -> bool:
    return text.lstrip().startswith(_FORMULA_STARTS)


def _text_cell(text: str) -> str:
    """Keeps text as text. Quotes alone do not stop a spreadsheet from dropping zeros or running a formula."""
    text = plain(text)
    if is_formula(text):
        return f"'{text}"
    if not text or (text[0].isalpha() and not _VALUE_LIKE.match(text)):
        return text
    pieces = (text[at : at + _LONGEST_LITERAL] for at in range(0, len(text), _LONGEST_LITERAL))
    return "=" + "&".join(map(in_quotes, pieces))


def as_csv(blocks: Sequence[AllocatedBlock], *, by_line: bool, decimal_comma: bool) -> str:
    return csv_text(line_rows(blocks) if by_line else account_rows(blocks), decimal_comma=decimal_comma)


def csv_text(rows: Iterable[Sequence[Cell]], *, decimal_comma: bool) -> str:
    separator, decimal_mark = (";", ",") if decimal_comma else (",", ".")

    def written(cell: Cell) -> str:
        if cell is None:
            return ""
        if isinstance(cell, int):
            return ungrouped(cell, decimal_mark=decimal_mark)
        return _field(cell) if isinstance(cell, str) else cell.isoformat()

    return "".join(separator.join(map(written, row)) + "\n" for row in rows)


@lru_cache(maxsize=1 << 12)
def _field(text: str) -> str:
    """Quotes text that has either separator, since an import may split at both. `csv` knows only one."""
    cell = _text_cell(text)
    return in_quotes(cell) if re.search('[",;]', cell) else cell


def in_quotes(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'
