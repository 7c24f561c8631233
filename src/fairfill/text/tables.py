"""Lays out tables for a terminal, in which an id must not move the cursor or pass for another row."""

from collections.abc import Sequence

from fairfill.files.messages import plain, width_of


def table(header: Sequence[str], rows: Sequence[Sequence[str]], align: str, indent: str = "") -> str:
    """Aligns each column by its letter in `align`: l to the left, r to the right, d on the decimal point."""
    columns = [
        _column(title, [plain(row[index]) for row in rows], side)
        for index, (title, side) in enumerate(zip(header, align, strict=True))
    ]
    return "\n".join((indent + "  ".join(cells)).rstrip() for cells in zip(*columns, strict=True))


def _column(title: str, cells: list[str], side: str) -> list[str]:
    if side == "d":
        places = [len(cell) - cell.index(".") if "." in cell else 0 for cell in cells]
        most = max(places, default=0)
        cells = [cell + " " * (most - own) for cell, own in zip(cells, places, strict=True)]
    cells = [plain(title), *cells]
    widths = list(map(width_of, cells))
    widest = max(widths)
    return [
        cell + " " * (widest - width) if side == "l" else " " * (widest - width) + cell
        for cell, width in zip(cells, widths, strict=True)
    ]
