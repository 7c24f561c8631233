"""The operator's pages, read as data so that tests can hold them to the program."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def section(name, heading):
    """Up to the next heading of any level."""
    return re.search(rf"^#+ {re.escape(heading)}\n(.*?)(?=^#+ |\Z)", page(name), re.M | re.S)[1]


def rows(name, heading):
    """Of the section's first table. A cell is the list of its `quoted` words."""
    return _cells(re.search(r"(^\|.*\n)+", section(name, heading), re.M)[0])


def rows_titled(name, title):
    """Of every table on the page whose first column has this title."""
    tables = re.findall(rf"^\| {title} \|.*\n(?:\|.*\n)+", page(name), re.M)
    return [row for table in tables for row in _cells(table)]


def _cells(table):
    return [
        [re.findall(r"`([^`]+)`", cell) for cell in line.strip("|").split("|")]
        for line in table.splitlines()[2:]
    ]
