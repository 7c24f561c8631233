"""Writes allocations as an Excel workbook, in which every id is text and no cell is a formula.

The library is slow to import, so it is imported only once a workbook is asked for.
"""

import io
from collections.abc import Iterable, Sequence
from datetime import date
from pathlib import Path
from typing import Any

from fairfill.files.messages import Failure, plain
from fairfill.text.allocated import AllocatedBlock
from fairfill.text.allocation_rows import Cell, account_rows, line_rows
from fairfill.text.amounts import ungrouped

_WIDEST_COLUMN = 40
_MEASURED_ROWS = 1000


def save_workbook(blocks: Iterable[AllocatedBlock], path: str, inputs: Iterable[str | None]) -> None:
    """Writes the workbook once every block is solved, and never over one of the inputs."""
    target = Path(path)
    if target.suffix.lower() != ".xlsx":
        raise Failure(f"--xlsx takes the name of a file that ends in .xlsx, not {path}")
    try:
        sources = [Path(name) for name in inputs if name]
        if target.exists() and any(source.exists() and target.samefile(source) for source in sources):
            raise Failure(f"{path} is an input; choose another --xlsx")
        target.write_bytes(as_workbook(list(blocks)))
    except OSError as fault:
        raise Failure(f"cannot write {path}: {fault.strerror}") from None


def as_workbook(blocks: Sequence[AllocatedBlock]) -> bytes:
    """Returns a workbook with one sheet of accounts and another of their lines."""
    import openpyxl

    from fairfill.files.sheets.workbook import MAX_ROWS

    tables = {"accounts": account_rows(blocks), "lines": line_rows(blocks)}
    if any(len(rows) > MAX_ROWS for rows in tables.values()):
        raise Failure(f"a sheet holds at most {MAX_ROWS:,} rows; use --csv")
    book = openpyxl.Workbook(write_only=True)
    for title, rows in tables.items():
        _write_sheet(book.create_sheet(title), rows)
    written = io.BytesIO()
    book.save(written)
    return written.getvalue()


def _write_sheet(sheet: Any, rows: Sequence[Sequence[Cell]]) -> None:
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    sheet.freeze_panes = "A2"
    for number, column in enumerate(zip(*rows[:_MEASURED_ROWS], strict=True), 1):
        width = max(len(_text(value)) for value in column) + 2
        sheet.column_dimensions[get_column_letter(number)].width = min(width, _WIDEST_COLUMN)
    header = [_cell(sheet, name) for name in rows[0]]
    for cell in header:
        cell.font = Font(bold=True)
    sheet.append(header)
    for row in rows[1:]:
        sheet.append([_cell(sheet, value) for value in row])


def _text(value: Cell) -> str:
    if value is None:
        return ""
    return ungrouped(value) if isinstance(value, int) else plain(str(value))


def _cell(sheet: Any, value: Cell) -> Any:
    from openpyxl.cell import WriteOnlyCell

    if value is None or value == "":
        return None
    if isinstance(value, date):
        return value
    # Excel reads `_x0041_` as an escape, so the underscore that would start one is escaped itself.
    cell = WriteOnlyCell(sheet, _text(value).replace("_x", "_x005F_x"))
    # The type is set afterwards, since the library would make a formula of `=1+1` and a float of a number.
    cell.data_type = "n" if isinstance(value, int) else "s"
    if isinstance(value, str):
        cell.number_format = "@"  # This keeps it text when it is edited.
    return cell
