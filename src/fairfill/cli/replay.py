"""Defines `fairfill replay`."""

import sys
from collections.abc import Callable

import click

from fairfill.cli.defaults import defaults_options
from fairfill.cli.settings import config_option
from fairfill.cli.sheets import file_or_sheets_options
from fairfill.engine.task import Settings
from fairfill.files import progress
from fairfill.files.json.events import read_inputs
from fairfill.files.messages import erase_progress, file_name, warn
from fairfill.files.sendable import sheet_events
from fairfill.files.sheets.layout import Layout
from fairfill.schemas import json_codec
from fairfill.schemas.events import Output
from fairfill.schemas.parts import in_parts
from fairfill.text.outputs import output_text
from fairfill.text.replayed import FileReplay, outputs_of_sheets, unbooked_warning


@click.command()
@file_or_sheets_options
@click.option("--json", "as_json", is_flag=True, help="Print every event as a line of JSON.")
@defaults_options
@config_option
def replay(
    file: str | None,
    orders: str | None,
    fills: str | None,
    layout: Layout,
    order_version: int | None,
    as_json: bool,
    defaults: Settings,
    **key_parts: str | None,
) -> None:
    """Run events or sheets through the service's logic, with no broker.

    FILE, or - for standard input, holds orders and fills as JSON Lines. As in the service, an event that
    cannot be taken becomes a dead letter, and the rest go on.

    Sheets are read as `send` reads them, and each block is shown once. With --json their orders and fills
    are printed too, so that the one output serves `verify` as well as `bookings` and `fix write`.

    \b
    Examples:
      fairfill replay examples/day.jsonl
      fairfill replay --orders examples/orders.csv --fills examples/fills.csv
    """
    show: Callable[[Output], str] = json_codec.encode if as_json else output_text
    if file is not None:
        _replay_file(file, layout.encoding, defaults, show)
        return
    # No code page is assumed, since a misread id would be booked.
    layout = layout._replace(encoding=layout.encoding or "utf-8")
    events = sheet_events(orders, fills, layout, key_parts, order_version or 1)
    outputs = outputs_of_sheets(events, defaults)
    if as_json:
        for event in events:
            print(json_codec.encode(event))
    for output in outputs:
        for part in in_parts(output):
            print(show(part))
    sys.stdout.flush()
    if warning := unbooked_warning(outputs):
        warn(warning)


def _replay_file(file: str, encoding: str | None, defaults: Settings, show: Callable[[Output], str]) -> None:
    replayed = FileReplay(file_name(file), defaults)
    on_terminal = sys.stdout.isatty()
    for line in read_inputs(file, encoding, label="Replaying", progress=not progress.output_is_piped()):
        for output in replayed.outputs_of(line):
            if on_terminal:
                erase_progress()
            for part in in_parts(output):
                print(show(part), flush=file == "-")
    sys.stdout.flush()
    for warning in replayed.warnings():
        warn(warning)
    if summary := replayed.dead_letter_summary():
        click.echo(summary, err=True)
