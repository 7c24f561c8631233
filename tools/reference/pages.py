"""Puts each generated table between its two markers, and leaves the rest of the page as it was written."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path

from tools.reference import connect, events, metrics, settings

FOLDER = Path(__file__).parents[2] / "docs" / "reference"
TABLES: dict[str, Callable[[], Mapping[str, str]]] = {
    "connect.md": connect.tables,
    "events.md": events.tables,
    "metrics.md": metrics.tables,
    "settings.md": settings.tables,
}
_GENERATED = re.compile(r"(<!-- generated: ([\w-]+) -->\n).*?(<!-- end -->)", re.DOTALL)


def refreshed(page: str, tables: Mapping[str, str]) -> str:
    """Returns the page with these tables in it. The page must have exactly one place for each."""
    places = sorted(found[2] for found in _GENERATED.finditer(page))
    if places != sorted(tables):
        raise ValueError(f"the page has places for {places}, but the tables are {sorted(tables)}")
    return _GENERATED.sub(lambda found: f"{found[1]}\n{tables[found[2]]}\n{found[3]}", page)
