"""Runs the examples through every command that needs no broker. A recorded case holds its own inputs."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import openpyxl

PROBLEMS = {
    "block": "block.json",
    "sheets": "--orders orders.csv --fills fills.csv",
    "statement": "--orders orders.csv --fills statement.csv --layout broker.toml",
    "log": "--orders acme.csv --fills drop-copy.log --fix client=northwind",
}
FORMATS = {
    "text": "",
    "json": "--json",
    "csv": "--csv",
    "lines": "--csv --lines",
    "commas": "--csv --output-decimal-mark comma",
    "xlsx": "--xlsx out.xlsx",
}
RECOMMENDED = "--config recommended.toml"
PARTIES = "--sender NORTHWIND --target BROKER"


def cases():
    """Each has a name and a command. Later ones may read an earlier one's output, as NAME.out."""
    for example, source in PROBLEMS.items():
        for name, flags in FORMATS.items():
            yield f"allocate-{example}-{name}", f"allocate {source} {flags}"
        yield (
            f"explain-{example}",
            f"explain {source} --product {'ESZ6' if example == 'block' else 'ACME'} -o -",
        )
    yield "explain-block-private", "explain block.json --account growth --hide-others -o -"
    yield "explain-sheets-unchosen", f"explain {PROBLEMS['sheets']} -o -"
    yield "fix-read", "fix read drop-copy.log --client northwind"
    for example, events, product in ("day", "day.jsonl", "GLOBEX"), ("drop-copy", "drop-copy.jsonl", "ACME"):
        for name, settings in (example, ""), (f"{example}-recommended", RECOMMENDED):
            outputs = f"replay-{name}-json.out"
            yield f"replay-{name}-text", f"replay {events} {settings}"
            yield f"replay-{name}-json", f"replay {events} {settings} --json"
            yield f"verify-{name}-text", f"verify {events} {outputs} {settings}"
            yield f"verify-{name}-json", f"verify {events} {outputs} {settings} --json"
            yield f"explain-{name}", f"explain {events} {outputs} --product {product} -o -"
            yield f"fix-write-{name}", f"fix write {outputs} {PARTIES}"
        yield f"fix-write-{example}-4.2", f"fix write replay-{example}-json.out {PARTIES} --fix-version 4.2"
    yield "explain-day-amended", "explain day.jsonl replay-day-recommended-json.out --product ACME -o -"
    yield "verify-day-other-settings", f"verify day.jsonl replay-day-json.out {RECOMMENDED}"
    yield "verify-day-no-bookings", "verify day.jsonl"


def recorded(folder, release):
    """Every case, with what the release that is unpacked in the folder makes of its own examples."""
    shutil.copy(folder / "src/fairfill/recommended.toml", folder / "examples")
    files = {
        path.name: path.read_bytes().decode() for path in (folder / "examples").iterdir() if path.is_file()
    }
    orders = files["orders.csv"].splitlines(keepends=True)
    files["acme.csv"] = "".join([orders[0], *(row for row in orders if "ACME" in row)])
    found = {}
    for name, command in cases():
        arguments = command.split()
        case = {"arguments": arguments, "files": {it: files[it] for it in arguments if it in files}}
        found[name] = case | {"made": run(case, release)}
        files[f"{name}.out"] = found[name]["made"]["output"]
        if name == "fix-read":
            files["drop-copy.jsonl"] = files["drop-copy-order.jsonl"] + files["fix-read.out"]
    return found


def run(case, release=None):
    environment = {name: value for name, value in os.environ.items() if not name.startswith("FAIRFILL_")}
    environment |= {"PYTHONIOENCODING": "utf-8"} | (release or {})
    with tempfile.TemporaryDirectory() as folder:
        for name, text in case["files"].items():
            Path(folder, name).write_bytes(text.encode())
        command = [sys.executable, "-m", "fairfill", *case["arguments"]]
        done = subprocess.run(command, cwd=folder, env=environment, input=b"", stdout=subprocess.PIPE)
        made = {"exit_code": done.returncode, "output": _sent_at_midnight(done.stdout.decode())}
        if (workbook := Path(folder, "out.xlsx")).exists():
            made["workbook"] = _cells(workbook)
    return made


def _cells(path):
    """The file's bytes hold the time at which it was saved."""
    return {
        sheet.title: [[f"{cell.value!r} as {cell.number_format}" for cell in row] for row in sheet.rows]
        for sheet in openpyxl.load_workbook(path)
    }


def _sent_at_midnight(output):
    """Gives FIX messages one sending time. The checksum moves by as much, so a wrong one stays wrong."""

    def moved(found):
        body, sent, checksum = found.groups()
        masked = body.replace(sent, "20260101-00:00:00.000")
        checksum = (int(checksum) + sum(masked.encode()) - sum(body.encode())) % 256
        return f"{masked}10={checksum:03}"

    return re.sub(r"(?m)^(8=FIX.*\x0152=([^\x01]+).*\x01)10=(\d{3})", moved, output)
