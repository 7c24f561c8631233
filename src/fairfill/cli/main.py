"""The entry point. A subcommand is imported only when it runs, so `allocate` never loads Kafka's client."""

import io
import logging
import sys
from importlib import import_module

import click

from fairfill.files import progress
from fairfill.files.messages import Failure

_COMMANDS = (
    "demo",
    "allocate",
    "explain",
    "verify",
    "replay",
    "topics",
    "run",
    "send",
    "tail",
    "redrive",
    "fix",
    "acknowledge",
    "blocks",
    "close",
    "reopen",
    "override",
    "console",
)
_MODULES = dict.fromkeys(("close", "reopen", "override"), "instruct")  # The others have one each.


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> None:
        try:
            super().invoke(ctx)
        except Failure as failure:
            progress.erase()
            click.echo(f"Error: {failure}", err=True)
            ctx.exit(2)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        module = import_module(f"{__package__}.{_MODULES.get(cmd_name, cmd_name)}")
        command: click.Command = getattr(module, cmd_name)
        return command


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110}
)
@click.version_option(package_name="fairfill", message="fairfill %(version)s")
def main() -> None:
    """Split block trades fairly over accounts, from files or on Kafka.

    Every command exits 0 on success and 2 on an error; `verify` exits 1 when it finds a difference.

    \b
    Example:
      fairfill demo
    """
    if logging.lastResort:
        logging.lastResort.setFormatter(logging.Formatter("Warning: %(message)s"))
    # An id that the terminal's encoding lacks must not end a run.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
