"""Defines `fairfill replay`."""

import sys
from collections.abc import Callable

import click

from fairfill.cli.defaults import defaults_options
from fairfill.cli.options import encoding_option
from fairfill.cli.settings import config_option
from fairfill.engine.task import Settings
from fairfill.files import progress
from fairfill.files.json.events import read_inputs
from fairfill.files.messages import erase_progress, file_name, warn
from fairfill.schemas import json_codec
from fairfill.schemas.events import Output
from fairfill.schemas.parts import in_parts
from fairfill.text.outputs import output_text
from fairfill.text.replayed import FileReplay


@click.command()
@click.argument("file")
@click.option("--json", "as_json", is_flag=True, help="Print every output event as a line of JSON.")
@encoding_option
@defaults_options
@config_option
def replay(file: str, as_json: bool, encoding: str | None, defaults: Settings) -> None:
    """Run events through the service's logic, with no broker.

    FILE, or - for standard input, holds orders and fills as JSON Lines. As in the service, an event that
    cannot be taken becomes a dead letter, and the rest go on.

    \b
    Example:
      fairfill replay examples/day.jsonl
    """
    show: Callable[[Output], str] = json_codec.encode if as_json else output_text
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
