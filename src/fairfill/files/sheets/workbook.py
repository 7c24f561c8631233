"""Reads the rows of an Excel workbook. Its library is slow to import, so import this only when needed."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date, datetime, time
from decimal import Decimal
from itertools import chain, islice
from typing import Any

import openpyxl

from fairfill.files.encodings import TextFile
from fairfill.files.messages import Failure, either, shell_flag, warn
from fairfill.files.sheets.columns import word
from fairfill.files.sheets.rows import (
    HEADER_WITHIN_LINES,
    HeaderScorer,
    RowSource,
    SheetRow,
    StoredNumber,
    cleaned,
    likeliest_header,
)
from fairfill.schemas.errors import quoted

MAX_UNPACKED_BYTES = 1 << 28
MAX_ROWS = 1 << 20  # This is Excel's own limit.
# A cell far to the right costs a few bytes in the file, and a whole row of empty cells to read.
MAX_CELLS = 50_000_000
UNCALCULATED = "#UNCALCULATED!"

_LITERAL = re.compile(r'"[^"]*"|\\.|\[[^\]]*\]|[_*].')
_ESCAPE = re.compile("_x(00[01][0-9A-F]|005F)_")


def read_workbook(
    text: TextFile, role: str, chosen: str | None, score: HeaderScorer, suits: Callable[[list[str]], bool]
) -> RowSource:
    """Reads the worksheet that was chosen, or else the only one that could be meant.

    `suits` says whether a header has what a sheet of this role needs.
    """
    data = text.whole(MAX_UNPACKED_BYTES)
    with _reading(text.name):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            # The zip module stops at the size that an entry declares, so the declared sizes can be trusted.
            if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise Failure(f"{text.name} unpacks to more than the limit of {MAX_UNPACKED_BYTES:,} bytes")
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
    sources: dict[str, RowSource] = {}
    for sheet in book.worksheets:
        is_wanted = (
            sheet.sheet_state == "visible" if chosen is None else sheet.title.lower() == chosen.lower()
        )
        if is_wanted:
            name = f"{text.name}, sheet {quoted(sheet.title)}" if len(book.worksheets) > 1 else text.name
            rows = _rows(name, sheet, data)
            head = list(islice(rows, HEADER_WITHIN_LINES))
            if header := likeliest_header(head, score):
                sources[sheet.title] = RowSource(name, chain(head, rows), header)
    suitable = [title for title, source in sources.items() if suits(source.likeliest_header.cells)]
    for titles in (list(sources), [title for title in sources if word(title) == role], suitable):
        if len(titles) == 1:
            if len(sources) > 1 and word(titles[0]) != role:
                warn(f"{text.name}: the {role} are read from the sheet {quoted(titles[0])}, and no other")
            return sources[titles[0]]
    if chosen is None and not sources:
        raise Failure(f"{text.name} holds no table")
    fault = "has several sheets" if chosen is None else f"has no sheet {quoted(chosen)} with a table"
    choices = [shell_flag("--sheet", f"{role}:{title}") for title in suitable or sources or book.sheetnames]
    raise Failure(f"{text.name} {fault}; choose with {either(choices)}")


@contextmanager
def _reading(name: str) -> Iterator[None]:
    """Turns whatever the library raises into a Failure, and hides its warnings.

    The library has no error of its own for a damaged file, and warns of styles that mean nothing here.
    """
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except Failure:
        raise
    except Exception as fault:
        raise Failure(
            f"{name} is damaged, or is no .xlsx workbook ({quoted(fault)}); save the sheet as CSV or .xlsx"
        ) from None


def _cells(name: str, sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # Some programs declare fewer rows than they write.
    rows = sheet.iter_rows()
    while True:
        with _reading(name):
            batch = list(islice(rows, HEADER_WITHIN_LINES))
        if not batch:
            return
        yield from batch


def _rows(name: str, sheet: Any, data: bytes) -> Iterator[SheetRow]:
    formulas: Iterator[tuple[int, tuple[Any, ...]]] | None = None
    count = 0
    for number, cells in enumerate(_cells(name, sheet), 1):
        count += len(cells)
        if number > MAX_ROWS or count > MAX_CELLS:
            raise Failure(f"{name} has more than the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells")
        try:
            texts = ["" if cell.value is None else _shown(cell) for cell in cells]
        except LookupError:
            raise Failure(f"{name}, row {number}: a cell's format is damaged") from None
        # A formula that was never calculated looks like an empty cell, until the file is read again.
        if blank := [at for at, cell in enumerate(cells) if not texts[at] and _may_be_formula(cell)]:
            if formulas is None:
                with _reading(name):
                    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, keep_links=False)
                formulas = enumerate(_cells(name, book[sheet.title]), 1)
            written = next(row for at, row in formulas if at == number)
            for at in blank:
                if written[at].data_type == "f":
                    texts[at] = UNCALCULATED
        while texts and not texts[-1]:
            texts.pop()
        yield SheetRow(number, texts)


def _may_be_formula(cell: Any) -> bool:
    return hasattr(cell, "row") and cell.data_type == "n"


def _shown(cell: Any) -> str:
    value = cell.value
    if isinstance(value, str):
        return cleaned(_ESCAPE.sub(lambda found: chr(int(found[1], 16)), value) if "_x" in value else value)
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, datetime):
        return value.date().isoformat() if value.time() == time() else value.isoformat(" ")
    if isinstance(value, date | time):
        return value.isoformat()
    return _number(value, cell.number_format or "") if isinstance(value, int | float) else str(value)


def _number(value: float, number_format: str) -> str:
    """Writes a number to the 15 digits that Excel keeps, with the zeros and currency sign of its format."""
    exact = Decimal(f"{value:.15g}")
    if not exact.is_finite():
        return "#NUM!"
    if exact.adjusted() >= 15:
        return f"{exact:E}"  # An id of this length has lost digits, and is refused in this form.
    text = f"{exact:f}"
    if number_format == "General":
        return StoredNumber(text)
    positive = number_format.partition(";")[0]
    digits = _LITERAL.sub("", positive)
    if "%" in digits:
        return f"{exact.scaleb(2):f}%"
    if re.fullmatch("0+(-0+)*", digits := digits.strip()) and text.isdigit():
        figures = iter(text.zfill(digits.count("0")))
        if "-" not in digits or len(text) > digits.count("0"):
            return StoredNumber("".join(figures))
        return "".join(next(figures) if place == "0" else place for place in digits)
    unit = re.search(r'\[\$([^-\]]+)|(?<!\[)([$€£¥₹])|"\s*([A-Z]{3})\s*"', positive)
    stored = StoredNumber(f"{text} {unit[unit.lastindex or 0]}" if unit else text)
    if places := re.search(r"[0#](?:\.([0#?]*))?[^0#?/E]*$", digits):
        stored.hides_digits = "/" not in digits and len(text.partition(".")[2]) > len(places[1] or "")
    return stored
