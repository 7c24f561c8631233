"""The flags of an operator's act: who and why, and whether to ask first."""

import click

from fairfill.cli.settings import Command, with_options
from fairfill.files.messages import Failure
from fairfill.schemas.bounds import check_id
from fairfill.schemas.errors import Refusal
from fairfill.schemas.values import text


def _said(words: str) -> str:
    try:
        check_id("the text", words)
    except Refusal as refusal:
        raise ValueError(refusal.detail) from None
    return text(words.strip())


_OPTIONS = (
    click.option("--entered-by", required=True, type=_said, metavar="NAME", help="Who does this."),
    click.option("--reason", required=True, type=_said, metavar="TEXT", help="Why."),
    click.option("--yes", is_flag=True, help="Do not ask."),
    click.option("--dry-run", is_flag=True, help="Show what would change, and send nothing."),
)


def act_options(command: Command) -> Command:
    return with_options(command, _OPTIONS)


def agreed(question: str, yes: bool, dry_run: bool) -> bool:
    """False for a dry run. A no is a failure, so that a script that forgot --yes does not pass."""
    if dry_run:
        click.echo("This was a dry run: nothing was sent.", err=True)
        return False
    try:
        if yes or click.confirm(question, err=True):
            return True
    except click.Abort:
        click.echo(err=True)
        raise Failure("there was no answer, and nothing was sent; in a script, give --yes") from None
    raise Failure("nothing was sent")
