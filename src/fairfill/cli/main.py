"""The entry point. A subcommand is imported only when it runs, so `allocate` never loads Kafka's client."""

import io
import logging
import sys

import click

from fairfill.cli.commands import LazyGroup

_MODULES = {
    "demo": "demo",
    "allocate": "allocate",
    "explain": "explain",
    "verify": "verify",
    "replay": "replay",
    "topics": "topics",
    "run": "run",
    "send": "send",
    "tail": "tail",
    "redrive": "redrive",
    "fix": "fix",
    "acknowledge": "acknowledge",
    "blocks": "blocks",
    "bookings": "bookings",
    "statement": "statement",
    "close": "instruct",
    "reopen": "instruct",
    "override": "instruct",
    "console": "console",
    "archive": "archive",
    "recover": "recover",
}


@click.group(
    cls=LazyGroup,
    modules=_MODULES,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
@click.version_option(package_name="fairfill", message="fairfill %(version)s")
def main() -> None:
    """Split block trades fairly over accounts, from files or on Kafka.

    Every command exits 0 on success and 2 on an error; `verify` and `statement --against` exit 1 when they
    find a difference.

    \b
    Example:
      fairfill demo
    """
    if logging.lastResort:
        logging.lastResort.setFormatter(logging.Formatter("Warning: %(message)s"))
    # An id that the terminal's encoding lacks must not end a run.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
