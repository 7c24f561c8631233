"""`fairfill fix`."""

import sys
from collections.abc import Iterator
from dataclasses import replace

import click

from fairfill.cli.commands import LazyGroup
from fairfill.cli.fix_options import dialect_options, prefix_option, reading_options
from fairfill.cli.options import encoding_option
from fairfill.cli.settings import config_option
from fairfill.files import progress
from fairfill.files.encodings import TextFile
from fairfill.files.fix.bookings import instructions_for
from fairfill.files.fix.drop_copy import DropCopy
from fairfill.files.json.events import read_events
from fairfill.files.messages import file_name
from fairfill.fix.dialect import Dialect
from fairfill.fix.profiles import DropCopySettings
from fairfill.fix.template import Template
from fairfill.schemas import json_codec


@click.group(cls=LazyGroup, modules={"bridge": "bridge"})
def fix() -> None:
    """Turn FIX drop copies into fills, and bookings into allocation instructions.

    \b
    Example:
      fairfill fix read examples/drop-copy.log --client northwind
    """


@fix.command()
@click.argument("logs", metavar="LOG...", nargs=-1, required=True)
@reading_options
@encoding_option
@config_option
def read(logs: tuple[str, ...], reading: DropCopySettings, encoding: str | None) -> None:
    """Print the fills, corrections and busts of a FIX log as JSON Lines.

    Give several logs oldest first, or - for standard input. It ends with a count of what it passed over, and
    exits 2 if an execution report could not be read.

    \b
    Example:
      fairfill fix read examples/drop-copy.log --client northwind | fairfill send -
    """
    if reading.client is None:
        raise click.UsageError("No FIX tag holds the client. Give --client NAME, or a tag: --client '{1}'.")
    drop_copy, texts = DropCopy(reading), (TextFile(path, encoding) for path in logs)
    shown = not (progress.output_is_piped() or sys.stdout.isatty())
    for fill in drop_copy.fills(((text, _flushing(text)) for text in texts), progress=shown):
        sys.stdout.write(f"{json_codec.encode(fill)}\n")
    sys.stdout.flush()
    click.echo(drop_copy.summary(), err=True)
    drop_copy.check_whole()


def _flushing(text: TextFile) -> Iterator[str]:
    """What has been printed goes out before each wait for more, so that a live log is never held up."""
    for piece in text.pieces():
        yield piece
        sys.stdout.flush()


@fix.command()
@click.argument("file")
@dialect_options
@prefix_option
@config_option
def write(file: str, dialect: Dialect | None, fix_exec_id_prefix: Template) -> None:
    """Print bookings as AllocationInstructions (35=J), one a line.

    FILE, or - for standard input, is what `replay --json` or `tail bookings --json` prints.

    \b
    Example:
      fairfill replay examples/day.jsonl --json | fairfill fix write - --sender NORTH --target BROKER
    """
    if dialect is None:
        raise click.UsageError("Give --sender and --target.")
    dialect = replace(dialect, exec_id_prefix=fix_exec_id_prefix.text)
    for message in instructions_for(file_name(file), read_events(file, progress=False), dialect):
        sys.stdout.buffer.write(message + b"\n")
        sys.stdout.buffer.flush()
