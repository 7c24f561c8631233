"""`replay` and `verify` in this process, on events in their JSON form."""

import json

from click.testing import CliRunner

from fairfill.cli.main import main
from tests.events import KEY, fill, order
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


def differing(records, *flags):
    """The kinds of difference, in records that must have some."""
    code, report = audited(records, *flags)
    assert code == 1
    return kinds(report)


def at(minute):
    return f"2026-12-14T{10 + minute // 60}:{minute % 60:02}:00Z"


def bust(exec_id, ref_exec_id, quantity=0, **fields):
    return fill(exec_id, quantity, 0, kind="BUST", ref_exec_id=ref_exec_id, **fields)


def instruction(action, minute, **given):
    who = {"time": at(minute), "entered_by": "desk-1", "reason": "end of day"}
    accounts = [{"id": name, "quantity": str(quantity)} for name, quantity in given.items()]
    return {
        "type": "instruction",
        **KEY,
        "instruction_id": f"i{minute}",
        "action": action,
        "accounts": accounts,
    } | who


def quantities(booking):
    return {account["id"]: int(account["quantity"]) for account in booking["accounts"]}


def relabelled(booking, honest):
    """What was booked under other settings or inputs, passed off as the honest booking."""
    labels = (
        "booking_id",
        "action",
        "replaces",
        "revision",
        "method",
        "settings",
        "order_ids",
        "order_versions",
        "instruction_ids",
    )
    return booking | {name: honest[name] for name in labels}


def bare(booking):
    """Without the totals that release 0.1.0 did not give."""
    return booking | {"quantity": None, "average_price": None, "residual": None, "order_ids": []}
