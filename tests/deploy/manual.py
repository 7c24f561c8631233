"""The manual's pages, read as data so that tests can hold them to the program."""

import os
import re
import subprocess
import sys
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


def scripts(text):
    return "".join(re.findall(r"```sh\n(.*?)```", text, re.S))


def followed(script, folder):
    """Runs a page's commands as a reader would, in a folder that has the examples."""
    (folder / "examples").symlink_to(ROOT / "examples")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    command = ["bash", "-eo", "pipefail", "-c", script]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


def _cells(table):
    return [
        [re.findall(r"`([^`]+)`", cell) for cell in re.split(r"(?<!\\)\|", line.strip("|"))]
        for line in table.splitlines()[2:]
    ]
