"""Runs `allocate` and `replay` in this process, on files written for the test."""

import json
from pathlib import Path

from click.testing import CliRunner

from fairfill.cli.main import main

EXAMPLES = Path(__file__).parents[2] / "examples"


def run(*arguments, stdin=None):
    return CliRunner().invoke(main, list(map(str, arguments)), input=stdin, catch_exceptions=False)


def saved(folder, name, content):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def program(folder, orders, fills, *flags):
    paths = saved(folder, "orders.csv", orders), saved(folder, "fills.csv", fills)
    return run("allocate", "--orders", paths[0], "--fills", paths[1], *flags)


def records(result):
    assert result.exit_code == 0, result.stderr
    return [json.loads(line) for line in result.stdout.splitlines()]


def refusal(result):
    assert result.exit_code == 2, result.output
    return result.stderr.splitlines()[-1]
