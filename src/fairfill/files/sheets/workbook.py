"""Reads the rows of an Excel workbook. Its library is slow to import, so import this only when needed."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date, datetime, time
from decimal import Decimal
from functools import partial
from itertools import chain, islice
from typing import Any

import openpyxl
from openpyxl.utils.cell import range_boundaries

from fairfill.files.encodings import TextFile
from fairfill.files.messages import Failure, either, shell_flag, warn
from fairfill.files.sheets.headers import word
from fairfill.files.sheets.rows import (
    HEADER_WITHIN_LINES,
    UNCALCULATED,
    HeaderScorer,
    RowSource,
    SheetRow,
    StoredNumber,
    cleaned,
)
from fairfill.schemas.errors import quoted

MAX_UNPACKED_BYTES = 1 << 28
MAX_ROWS = 1 << 20  # This is Excel's own limit.
# A cell far to the right costs a few bytes in the file, and a whole row of empty cells to read.
MAX_CELLS = 50_000_000

_LITERAL = re.compile(r'"[^"]*"|\\.|\[[^\]]*\]|[_*].')
_STRICT = b"http://purl.oclc.org/ooxml/spreadsheetml/main"
_CALCULATES_ON_OPENING = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")
_FORMULA = re.compile(rb"[<:]f[ >/]")
_MERGED = re.compile(rb"""mergeCell ref=["']([A-Z]{1,3}[0-9]{1,7}:[A-Z]{1,3}[0-9]{1,7})""")
_ESCAPE = re.compile("_x(00[01][0-9A-F]|005F)_")


def read_workbook(
    text: TextFile, role: str, chosen: str | None, score: HeaderScorer, suits: Callable[[list[str]], bool]
) -> RowSource:
    """Reads the worksheet that was chosen, or else the only one that could be meant.

    `suits` says whether a header has what a sheet of this role needs.
    """
    data = text.whole(MAX_UNPACKED_BYTES)
    with _reading(text.name):
        archive = zipfile.ZipFile(io.BytesIO(data))
        no_results = _check_archive(text.name, archive)
        book: Any = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
    sources: dict[str, RowSource] = {}
    for sheet in book.worksheets:
        is_wanted = (
            sheet.sheet_state == "visible" if chosen is None else sheet.title.lower() == chosen.lower()
        )
        if is_wanted:
            name = f"{text.name}, sheet {quoted(sheet.title)}" if len(book.worksheets) > 1 else text.name
            with _reading(name):
                xml = archive.read(sheet._worksheet_path)
            rows = _rows(name, sheet, data, no_results if _FORMULA.search(xml) else ())
            head = list(islice(rows, HEADER_WITHIN_LINES))
            if written := [row for row in head if any(row.cells)]:
                header = max(written, key=lambda row: score(row.cells))
                merged = partial(_merged, [area.decode() for area in _MERGED.findall(xml)])
                sources[sheet.title] = RowSource(name, chain(head, rows), header, merged=merged)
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


def _check_archive(name: str, archive: zipfile.ZipFile) -> tuple[str, ...]:
    """Refuses a workbook that cannot be read, and returns what a formula shows in it if it has no result.

    A program that cannot calculate leaves the result out, or writes 0 and asks for it to be done on opening.
    """
    # The zip module stops at the size that an entry declares, so the declared sizes can be trusted.
    if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_BYTES:
        raise Failure(f"{name} unpacks to more than the limit of {MAX_UNPACKED_BYTES:,} bytes")
    xml = archive.read("xl/workbook.xml") if "xl/workbook.xml" in archive.namelist() else b""
    if _STRICT in xml:
        raise Failure(
            f"{name} is a Strict Open XML workbook; save it as an ordinary Excel workbook, or as CSV"
        )
    return ("", "0") if _CALCULATES_ON_OPENING.search(xml) else ("",)


def _merged(areas: list[str], row: int, column: int) -> str:
    for area in areas:
        left, top, right, bottom = (edge or 0 for edge in range_boundaries(area))
        if top <= row <= bottom and left <= column + 1 <= right:
            return area
    return ""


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


def _rows(name: str, sheet: Any, data: bytes, no_results: tuple[str, ...]) -> Iterator[SheetRow]:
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
        # A formula that was never calculated looks like any other cell, until the file is read again.
        if no_results and (blank := [at for at, cell in enumerate(cells) if _saved(cell) in no_results]):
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


def _saved(cell: Any) -> str | None:
    """Returns the number that the file holds for a cell, which is empty if it holds the cell with none."""
    if not hasattr(cell, "row") or cell.data_type != "n":
        return None
    return "" if cell.value is None else f"{cell.value:g}"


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
