"""The flags that several commands share, and that are not settings of the service."""

import functools
from collections.abc import Callable
from datetime import date
from typing import Any

import click

from fairfill.audit.selection import Selection
from fairfill.cli.settings import Command, with_options
from fairfill.engine.key import SIDES
from fairfill.files.encodings import check_encoding
from fairfill.schemas.errors import quoted


def _encoding(_: click.Context, __: click.Parameter, name: str | None) -> str | None:
    try:
        if name is not None:
            check_encoding(name)
    except ValueError as fault:
        raise click.BadParameter(str(fault)) from None
    return name


encoding_option = click.option(
    "--encoding",
    metavar="NAME",
    callback=_encoding,
    help="The code page of a file that is not Unicode, such as cp1252 or shift-jis.",
)


def iso_date(text: str) -> str:
    try:
        return date.fromisoformat(text).isoformat()
    except ValueError:
        raise ValueError(f"{quoted(text)} is not a date; write it as 2026-01-31") from None


_OPTIONS: tuple[Callable[[Command], Command], ...] = (
    click.option("--product", metavar="ID", help="Only blocks of this product."),
    click.option("--client", metavar="ID", help="Only blocks of this client."),
    click.option("--side", type=click.Choice(SIDES, case_sensitive=False), help="Only blocks of this side."),
    click.option("--trade-date", type=iso_date, metavar="YYYY-MM-DD", help="Only blocks of this day."),
    click.option(
        "--block-ref", metavar="ID", help="Only blocks with this reference; '' for those with none."
    ),
)


def selection_options(command: Command) -> Command:
    """Gives the command its `selection`."""

    @functools.wraps(command)
    def with_selection(**given: Any) -> None:
        command(selection=Selection(*[given.pop(name) for name in Selection._fields]), **given)

    return with_options(with_selection, _OPTIONS)
