"""Allocations as an Excel workbook, in which every id is text and no cell is a formula."""

import io
from collections.abc import Sequence
from datetime import date
from typing import Any

import openpyxl
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from fairfill.engine.decimals import to_text
from fairfill.files.messages import Failure, plain
from fairfill.files.sheets.workbook import MAX_ROWS
from fairfill.text.allocated import Allocated
from fairfill.text.csv_out import Cell, table_of

_WIDEST_COLUMN = 40


def as_workbook(blocks: Sequence[Allocated]) -> bytes:
    """One sheet has a row for each account, and another a row for each of its lines."""
    tables = {"accounts": table_of(blocks, by_line=False), "lines": table_of(blocks, by_line=True)}
    if any(len(rows) > MAX_ROWS for rows in tables.values()):
        raise Failure(f"a sheet holds at most {MAX_ROWS:,} rows; use --csv")
    book = openpyxl.Workbook(write_only=True)
    for title, rows in tables.items():
        sheet = book.create_sheet(title)
        sheet.freeze_panes = "A2"
        for at, column in enumerate(zip(*rows[:1000], strict=True), 1):
            width = max(len(_text(value)) for value in column) + 2
            sheet.column_dimensions[get_column_letter(at)].width = min(width, _WIDEST_COLUMN)
        header = [_cell(sheet, name) for name in rows[0]]
        for cell in header:
            cell.font = Font(bold=True)
        sheet.append(header)
        for row in rows[1:]:
            sheet.append([_cell(sheet, value) for value in row])
    written = io.BytesIO()
    book.save(written)
    return written.getvalue()


def _text(value: Cell) -> str:
    return "" if value is None else to_text(value) if isinstance(value, int) else plain(str(value))


def _cell(sheet: Any, value: Cell) -> Any:
    if value is None or value == "" or isinstance(value, date):
        return value or None
    # The type is set afterwards, since the library would make a formula of `=1+1` and a float of a number.
    cell = WriteOnlyCell(sheet, _text(value).replace("_x", "_x005F_x"))
    cell.data_type = "n" if isinstance(value, int) else "s"
    if isinstance(value, str):
        cell.number_format = "@"  # so that it stays text when it is edited
    return cell
