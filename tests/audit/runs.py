"""`replay` and `verify` in this process, on events in their JSON form."""

import json

from click.testing import CliRunner

from fairfill.cli.main import main
from tests.events import fill, order
from tests.service import json_lines

# Three accounts over three prices, filled exactly.
BLOCK = [order({"a": 3, "b": 4, "c": 5}), fill("x1", 4, "890"), fill("x2", 5, "890.5"), fill("x3", 3, "892")]


def run(command, records, *flags):
    text = records if isinstance(records, str | bytes) else json_lines(records)
    return CliRunner().invoke(main, [command, "-", *map(str, flags)], input=text, catch_exceptions=False)


def outputs_of(events, *flags):
    done = run("replay", events, "--json", *flags)
    assert done.exit_code == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def bookings_of(events, *flags):
    return [output for output in outputs_of(events, *flags) if output["type"] == "booking"]


def audited(records, *flags):
    """The exit code and the report."""
    done = run("verify", records, "--json", *flags)
    return done.exit_code, json.loads(done.stdout)


def kinds(report):
    return {difference["kind"] for block in report["blocks"] for difference in block["differences"]}


def bare(booking):
    """Without the totals that release 0.1.0 did not give."""
    return booking | {"quantity": None, "average_price": None, "residual": None, "order_ids": []}
