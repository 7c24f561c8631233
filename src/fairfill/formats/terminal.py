"""Text for a terminal, where an id must not move the cursor or pass for another row."""

import unicodedata
from collections.abc import Sequence


def plain(text: str) -> str:
    if text.isprintable():
        return text
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def clipped(text: str, columns: int) -> str:
    text = text[:columns]
    while _width(text) > columns:
        text = text[:-1]
    return text


def table(header: Sequence[str], rows: Sequence[Sequence[str]], align: str, indent: str = "") -> str:
    """`align` has a letter for each column: l to the left, r to the right, or d on the decimal point."""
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
    widths = list(map(_width, cells))
    widest = max(widths)
    return [
        cell + " " * (widest - width) if side == "l" else " " * (widest - width) + cell
        for cell, width in zip(cells, widths, strict=True)
    ]


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum(
        0 if unicodedata.combining(letter) else 1 + (unicodedata.east_asian_width(letter) in "WF")
        for letter in text
    )
