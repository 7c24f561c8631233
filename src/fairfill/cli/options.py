"""The flags that several commands share, and that are not settings of the service."""

import functools
from typing import Any

import click

from fairfill.audit.selection import Selection
from fairfill.cli.parsers import iso_date
from fairfill.cli.settings import Command, with_options
from fairfill.engine.key import SIDES
from fairfill.files.encodings import check_encoding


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


_SELECTION = (
    click.option("--product", metavar="ID", help="Take only blocks of this product."),
    click.option("--client", metavar="ID", help="Take only blocks of this client."),
    click.option(
        "--side", type=click.Choice(SIDES, case_sensitive=False), help="Take only blocks of this side."
    ),
    click.option("--trade-date", type=iso_date, metavar="YYYY-MM-DD", help="Take only blocks of this day."),
    click.option(
        "--block-ref", metavar="ID", help="Take only blocks with this reference; '' takes those with none."
    ),
)


def selection_options(command: Command) -> Command:
    """Gives the command its `selection`."""

    @functools.wraps(command)
    def with_selection(**given: Any) -> None:
        selection = Selection(**{name: given.pop(name) for name in Selection._fields})
        command(selection=selection, **given)

    return with_options(with_selection, _SELECTION)
