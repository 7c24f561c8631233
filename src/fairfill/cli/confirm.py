"""The flags of an operator's act: who and why, and whether to ask first."""

import click

from fairfill.cli.parsers import remark
from fairfill.cli.settings import Command, with_options
from fairfill.files.messages import Failure

_SIGNATURE = (
    click.option("--entered-by", required=True, type=remark, metavar="NAME", help="Record who does this."),
    click.option("--reason", required=True, type=remark, metavar="TEXT", help="Record why it is done."),
)
_CONSENT = (
    click.option("--yes", is_flag=True, help="Go ahead without asking."),
    click.option("--dry-run", is_flag=True, help="Show what would change, and send nothing."),
)


def act_options(command: Command) -> Command:
    return with_options(command, (*_SIGNATURE, *_CONSENT))


def consent_options(command: Command) -> Command:
    return with_options(command, _CONSENT)


def agreed(question: str, yes: bool, dry_run: bool) -> bool:
    """A dry run is never agreed. A no is a failure, so that a script that forgot --yes does not pass."""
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
