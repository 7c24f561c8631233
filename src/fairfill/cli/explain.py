"""Defines `fairfill explain`."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import click

from fairfill.audit.selection import Selection
from fairfill.cli.cluster import cluster_options
from fairfill.cli.defaults import method_options
from fairfill.cli.options import selection_options
from fairfill.cli.setting_table import ERROR_ACCOUNT
from fairfill.cli.settings import config_option, setting_options
from fairfill.cli.sheets import sheet_options
from fairfill.files.json.blocks import read_problems
from fairfill.files.messages import Failure, plain, warn
from fairfill.files.sheets.layout import Layout
from fairfill.files.sheets.program import read_program
from fairfill.kafka.topics import Cluster
from fairfill.schemas.stated import StatedBlock
from fairfill.web.explain.document import page_of, private_page_of
from fairfill.web.explain.explained import block_of_events, block_of_problem
from fairfill.web.explain.sources import chosen_archive, chosen_problem, holds_problems, rereadable_input

_ERROR_ACCOUNT_HELP = "The service's error account, for a block whose records name none."


@click.command()
@click.argument("files", nargs=-1, metavar="[FILE]...")
@click.option(
    "-o", "--output", default="explain.html", show_default=True, metavar="FILE", help="The page; - prints it."
)
@click.option(
    "--account", metavar="ID", help="Answer for this account. [default: the one with the worst price]"
)
@click.option("--hide-others", is_flag=True, help="Show only --account, for a page to send to its owner.")
@selection_options
@method_options
@sheet_options
@setting_options([ERROR_ACCOUNT], error_account={"type": None, "help": _ERROR_ACCOUNT_HELP})
@cluster_options
@config_option
def explain(
    files: tuple[str, ...],
    output: str,
    account: str | None,
    hide_others: bool,
    selection: Selection,
    orders: str | None,
    fills: str | None,
    layout: Layout,
    error_account: str | None,
    cluster: Cluster,
    **flags: Any,
) -> None:
    """Write a page that shows how one block was split, and why.

    FILE, or - for standard input, holds problems as `allocate` reads them, or events as `verify` does.
    Sheets come as --orders and --fills. With none of these it reads the topics. If several blocks match,
    they are listed.

    \b
    Example:
      fairfill explain examples/block.json --output block.html
    """
    if hide_others and account is None:
        raise Failure("--hide-others needs --account, to say whose page it is")
    if (orders is None) != (fills is None) or (files and orders):
        raise click.UsageError("Give FILEs, or both --orders and --fills.")
    inputs = [Path(file).resolve() for file in (*files, orders, fills) if file]
    if output != "-" and Path(output).resolve() in inputs:
        raise Failure(f"{output} is an input; choose another --output")
    with rereadable_input(files):
        problems = _problems(files, orders, fills, layout)
        if problems is not None:
            block = block_of_problem(chosen_problem(problems, selection).state(**flags))
        elif layout.currency:
            raise click.UsageError("--currency goes with problems and sheets; events state their own.")
        else:
            evidence = chosen_archive(files, layout.encoding, selection, cluster)
            block = block_of_events(evidence, flags, error_account)
    page = private_page_of(block, account) if hide_others and account is not None else page_of(block, account)
    if block.history and block.history.verdict.differences:
        warn("the bookings differ from what the orders and fills give, and the page says so")
    _write(page.encode(), output)


def _problems(
    files: Sequence[str], orders: str | None, fills: str | None, layout: Layout
) -> Iterable[StatedBlock] | None:
    """Returns the blocks that the sheets or the one file state, or None if the input is events."""
    if orders:
        return read_program(orders, fills, layout)
    if len(files) == 1 and holds_problems(files[0]):
        return read_problems(files[0], layout.encoding, layout.currency)
    return None


def _write(page: bytes, output: str) -> None:
    if output == "-":
        click.echo(page, nl=False)
        return
    try:
        Path(output).write_bytes(page)
    except OSError as fault:
        raise Failure(f"cannot write {output}: {fault.strerror}") from None
    click.echo(plain(f"Wrote {output}"), err=True)
