"""Defines `fairfill explain`."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import click

from fairfill.audit.evidence import Evidence
from fairfill.audit.selection import Selection
from fairfill.cli.cluster import cluster_options
from fairfill.cli.defaults import method_options
from fairfill.cli.options import selection_options
from fairfill.cli.setting_table import ERROR_ACCOUNT
from fairfill.cli.settings import config_option, setting_options
from fairfill.cli.sheets import sheet_options
from fairfill.engine.task import DEFAULTED, Settings
from fairfill.files.archive import refuse_as_output
from fairfill.files.json.blocks import read_problems
from fairfill.files.messages import Failure, plain, warn
from fairfill.files.sheets.layout import Layout
from fairfill.files.sheets.program import read_program
from fairfill.kafka.topics import Cluster
from fairfill.schemas.stated import StatedBlock
from fairfill.web.explain.document import page_of, private_page_of
from fairfill.web.explain.explained import ExplainedBlock, block_of_events, block_of_problem
from fairfill.web.explain.sources import (
    chosen_problem,
    go_back_to_booking,
    holds_problems,
    read_chosen_block,
    rereadable_input,
)

_ERROR_ACCOUNT_HELP = "The service's error account, for a block whose records name none."


@click.command()
@click.argument("files", nargs=-1, metavar="[FILE]... | DIR")
@click.option(
    "-o", "--output", default="explain.html", show_default=True, metavar="FILE", help="The page; - prints it."
)
@click.option(
    "--account", metavar="ID", help="Answer for this account. [default: the one with the worst price]"
)
@click.option("--hide-others", is_flag=True, help="Show only --account, for a page to send to its owner.")
@click.option("--booking-id", metavar="ID", help="Explain this booking, even if it no longer stands.")
@click.option(
    "--with-text",
    is_flag=True,
    help="With --hide-others, also show ids, names and reasons that others wrote.",
)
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
    booking_id: str | None,
    with_text: bool,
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
    DIR is an archive. Sheets come as --orders and --fills. With none of these it reads the topics. If
    several blocks match, they are listed.

    \b
    Example:
      fairfill explain examples/block.json --output block.html
    """
    if hide_others and account is None:
        raise Failure("--hide-others needs --account, to say whose page it is")
    if with_text and not hide_others:
        raise Failure("--with-text goes with --hide-others; the whole page has all the text")
    if (orders is None) != (fills is None) or (files and orders):
        raise click.UsageError("Give FILEs, or both --orders and --fills.")
    if output != "-":
        refuse_as_output(output, filter(None, (*files, orders, fills)))
    with rereadable_input(files):
        problems = _problems(files, orders, fills, layout, booking_id)
        if problems is not None:
            block = block_of_problem(chosen_problem(problems, selection).state(**flags))
        elif layout.currency:
            raise click.UsageError("--currency goes with problems and sheets; events state their own.")
        else:
            evidence = Evidence(selection, only_one=True, booking_id=booking_id)
            defaults = read_chosen_block(evidence, files, layout.encoding, cluster)
            block = _block_of(evidence, defaults, flags, error_account)
    if hide_others and account is not None:
        page = private_page_of(block, account, with_text=with_text)
    else:
        page = page_of(block, account)
    if block.history and block.history.verdict.differences:
        warn("the bookings differ from what the orders and fills give, and the page says so")
    _write(page.encode(), output)


def _problems(
    files: Sequence[str], orders: str | None, fills: str | None, layout: Layout, booking_id: str | None
) -> Iterable[StatedBlock] | None:
    """Returns the blocks that the sheets or the one file state, or None if the input is events."""
    if not orders and not (len(files) == 1 and holds_problems(files[0])):
        return None
    if booking_id is not None:
        raise click.UsageError("--booking-id goes with events; problems and sheets have no bookings.")
    if orders:
        return read_program(orders, fills, layout)
    return read_problems(files[0], layout.encoding, layout.currency)


def _block_of(
    evidence: Evidence, defaults: Settings | None, flags: Mapping[str, Any], error_account: str | None
) -> ExplainedBlock:
    """`defaults` are an archived day's own, which a block with no booking is worked out under."""
    if defaults is not None:
        error_account = defaults.error_account
        if not any(trail.links for trail in evidence.trails.values()):
            own = {name: getattr(defaults, name) for name in DEFAULTED if name != "error_account"}
            flags = own | {name: value for name, value in flags.items() if value is not None}
    if evidence.booking_id is not None:
        go_back_to_booking(evidence, evidence.booking_id, error_account)
    return block_of_events(evidence, flags, error_account)


def _write(page: bytes, output: str) -> None:
    if output == "-":
        click.echo(page, nl=False)
        return
    try:
        Path(output).write_bytes(page)
    except OSError as fault:
        raise Failure(f"cannot write {output}: {fault.strerror}") from None
    click.echo(plain(f"Wrote {output}"), err=True)
