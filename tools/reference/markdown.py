"""The little Markdown that the generated tables need."""

from collections.abc import Iterable, Sequence


def table(titles: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "".join(_line(row) for row in (titles, ["---"] * len(titles), *rows))


def code(*words: str) -> str:
    return ", ".join(f"`{word}`" for word in words)


def _line(cells: Sequence[str]) -> str:
    escaped = (" ".join(cell.replace("|", r"\|").split()) for cell in cells)
    return f"| {' | '.join(escaped)} |\n"
