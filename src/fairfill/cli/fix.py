"""`fairfill fix`."""

import functools
import sys
from collections.abc import Iterator
from dataclasses import fields
from typing import Any

import click

from fairfill.cli.options import encoding_option
from fairfill.cli.settings import Command, config_option, setting, with_options
from fairfill.files import progress
from fairfill.files.encodings import Text, file_name
from fairfill.files.fix.bookings import instructions_for
from fairfill.files.fix.drop_copy import DropCopy
from fairfill.files.json.events import read_events
from fairfill.fix.dialect import SHORTEST_ID, VERSIONS, Dialect, comp_id, read_tags
from fairfill.fix.reports import DEFAULT_PRODUCT, Reading, tag_template, zone_template
from fairfill.schemas import json_codec

_setting = functools.partial(setting, prefix="fix_")
_text = functools.partial(_setting, type=tag_template, metavar="TEXT")
_READING = (
    _text("--client", help="Whose fills they are: a name, or a tag in braces, as in '{1}' or '{party 3}'."),
    _text("--product", default=DEFAULT_PRODUCT, help="What names the product, as in '{48}' or '{55}-{200}'."),
    _text("--block-ref", default="", help="What tells apart blocks of one product, side and day."),
    _text("--exec-id-prefix", default="", help="Keeps several brokers' ids apart, as in '{49}:'."),
    _text("--time-zone", type=zone_template, default="UTC", help="Gives the trade date where 75 is absent."),
    _setting("--legs/--no-legs", default=False, help="Take the legs of a spread, and not the whole."),
    _setting("--charges/--no-charges", default=True, help="Take each fill's commission and fees."),
)
_tags = functools.partial(_setting, type=read_tags, default="", metavar="'TAG=TEXT|...'")
_DIALECT = (
    setting("--fix-version", type=click.Choice(VERSIONS), default="4.4", help="Of the instructions."),
    _setting("--sender", type=comp_id, metavar="ID", help="SenderCompID (49)."),
    _setting("--target", type=comp_id, metavar="ID", help="TargetCompID (56), such as BROKER or '{broker}'."),
    _tags("--tags", help="Tags to add or set, as in '22=4|48={isin}'. '381=' leaves one out."),
    _tags("--account-tags", help="The same for each account's entries, as in '81=0|79={custodian}'."),
    _setting(
        "--id-length",
        type=click.IntRange(SHORTEST_ID),
        metavar="N",
        help="The longest AllocID (70) that the receiver takes. A longer one is hashed.",
    ),
)


def reading_options(command: Command) -> Command:
    """Gives the command its `reading`."""

    @functools.wraps(command)
    def with_reading(**given: Any) -> None:
        command(reading=Reading(*[given.pop(f"fix_{each.name}") for each in fields(Reading)]), **given)

    return with_options(with_reading, _READING)


def dialect_options(command: Command) -> Command:
    """Gives the command its `dialect`, which is None if neither party is named."""

    @functools.wraps(command)
    def with_dialect(**given: Any) -> None:
        dialect = Dialect(*[given.pop(f"fix_{each.name}") for each in fields(Dialect)])
        if bool(dialect.sender) != bool(dialect.target):
            raise click.UsageError("--sender and --target go together.")
        command(dialect=dialect if dialect.sender else None, **given)

    return with_options(with_dialect, _DIALECT)


class _Commands(click.Group):
    """Only the bridge loads Kafka's client."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return ["read", "write", "bridge"]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name != "bridge":
            return super().get_command(ctx, cmd_name)
        from fairfill.cli.bridge import bridge

        return bridge


@click.group(cls=_Commands)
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
def read(logs: tuple[str, ...], reading: Reading, encoding: str | None) -> None:
    """Print the fills, corrections and busts of a FIX log as JSON Lines.

    Give several logs oldest first, or - for standard input. It ends with a count of what it passed over, and
    exits 2 if an execution report could not be read.

    \b
    Example:
      fairfill fix read examples/drop-copy.log --client northwind | fairfill send -
    """
    if reading.client is None:
        raise click.UsageError("No FIX tag holds the client. Give --client NAME, or a tag: --client '{1}'.")
    drop_copy, texts = DropCopy(reading), (Text(path, encoding) for path in logs)
    shown = not (progress.output_is_piped() or sys.stdout.isatty())
    for fill in drop_copy.fills(((text, _flushing(text)) for text in texts), progress=shown):
        sys.stdout.write(f"{json_codec.encode(fill)}\n")
    sys.stdout.flush()
    click.echo(drop_copy.summary(), err=True)
    drop_copy.check_whole()


def _flushing(text: Text) -> Iterator[str]:
    """What has been printed goes out before each wait for more, so that a live log is never held up."""
    for piece in text.pieces():
        yield piece
        sys.stdout.flush()


@fix.command()
@click.argument("file")
@dialect_options
@config_option
def write(file: str, dialect: Dialect | None) -> None:
    """Print bookings as AllocationInstructions (35=J), one a line.

    FILE, or - for standard input, is what `replay --json` or `tail bookings --json` prints.

    \b
    Example:
      fairfill replay examples/day.jsonl --json | fairfill fix write - --sender NORTH --target BROKER
    """
    if dialect is None:
        raise click.UsageError("Give --sender and --target.")
    for message in instructions_for(file_name(file), read_events(file, progress=False), dialect):
        sys.stdout.buffer.write(message + b"\n")
        sys.stdout.buffer.flush()
