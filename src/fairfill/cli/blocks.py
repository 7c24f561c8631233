"""`fairfill blocks`."""

import gc
import time
from dataclasses import replace

import click

from fairfill.audit.selection import Selection
from fairfill.books.backlog import Backlog, find_backlog
from fairfill.books.changelog_reader import ChangelogReader
from fairfill.books.overview import BlockSummary
from fairfill.cli.cluster import cluster_options, fix_topic
from fairfill.cli.defaults import defaults_options
from fairfill.cli.options import selection_options
from fairfill.cli.setting_table import FIX_IN_TOPIC
from fairfill.cli.settings import Decorator, config_option, setting_options
from fairfill.engine.key import BlockKey
from fairfill.engine.task import Settings
from fairfill.files.messages import Failure, warn
from fairfill.files.progress import counted
from fairfill.kafka.group_offsets import Unread, unread_after
from fairfill.kafka.topics import Cluster
from fairfill.text import blocks as block_text
from fairfill.text.surplus import surplus_text

_MOST_OWNERS = 20


@click.command()
@click.option("--all", "everything", is_flag=True, help="List the blocks that need nothing too.")
@click.option("--json", "as_json", is_flag=True, help="Print each block as a line of JSON.")
@click.option("--unread", is_flag=True, help="List the input that the service has not read, and no blocks.")
@setting_options([FIX_IN_TOPIC])
@selection_options
@defaults_options
@cluster_options
@config_option
def blocks(
    everything: bool,
    as_json: bool,
    unread: bool,
    fix_in_topic: str | None,
    selection: Selection,
    defaults: Settings,
    cluster: Cluster,
) -> None:
    """List the blocks that are not booked, and what each waits for.

    A block's age is the time since the service took its last event. Give this command the service's
    --config, since settings such as the error account decide what a block waits for. If there is
    input that the service has not read, it says where, since when and whose.

    A block in which an account has more than it now orders is listed even if it is booked, with the
    `override` commands that settle it.

    \b
    Example:
      fairfill blocks --trade-date 2026-12-14
    """
    backlog = find_backlog(replace(cluster, fix_in=fix_topic("in", fix_in_topic)))
    if backlog is not None:
        warn(f"{backlog.reader} has not read all its input, so blocks may be missing here, or out of date")
    _, rows = selected(cluster, defaults, selection)
    now_s = time.time()
    if unread:
        _list_unread(backlog, rows, selection, as_json, now_s)
        return
    listed = [row for row in rows if everything or row.waiting_for or row.surplus]
    if as_json:
        for row in listed:
            print(block_text.row_as_json(row, now_s, backlog))
    elif listed:
        click.echo(block_text.blocks_table(listed, now_s, backlog))
        if offers := surplus_text(listed):
            click.echo(f"\n{offers}\n")
    click.echo(block_text.counts_text(rows) if rows else no_block(selection).capitalize() + ".", err=True)
    if backlog is not None:
        click.echo(f"\n{block_text.backlog_text(backlog, rows, selection, now_s, _MOST_OWNERS)}", err=True)


def _list_unread(
    backlog: Backlog | None, rows: list[BlockSummary], selection: Selection, as_json: bool, now_s: float
) -> None:
    if backlog is None:
        click.echo("The service has read all its input.", err=True)
    elif not backlog.unread:
        raise Failure(block_text.NOT_PLACED)
    elif as_json:
        for line in block_text.backlog_as_json(backlog, rows, selection):
            print(line)
    else:
        click.echo(block_text.backlog_text(backlog, rows, selection, now_s))


def selected(
    cluster: Cluster, defaults: Settings, selection: Selection
) -> tuple[ChangelogReader, list[BlockSummary]]:
    """Reads the service's state, and returns the reader with the chosen blocks in the order shown."""
    reader = read_state(cluster, defaults, selection)
    overview = reader.overview
    rows = (overview.row(key) for key in overview.blocks if selection.admits(key))
    return reader, block_text.in_order(filter(None, rows))


def read_state(cluster: Cluster, defaults: Settings, selection: Selection) -> ChangelogReader:
    """Reads at least the part of the service's state that has the chosen blocks."""
    # The state is many objects with no cycles, which the stock thresholds would scan again and again.
    gc.set_threshold(100_000, 50, 1000)
    product, client = selection.product, selection.client
    # A record's key holds only the product and the client, so those two name the one partition to read.
    record_key = BlockKey(product, client, "BUY", "").record_key() if product and client else None
    reader = ChangelogReader(cluster, defaults, record_key)
    reader.catch_up(lambda records, total: counted(records, "Reading blocks", total, "records"))
    return reader


def timeout_option(help: str) -> Decorator:
    return click.option(
        "--timeout",
        type=click.IntRange(1, 86_400),
        default=60,
        show_default=True,
        metavar="SECONDS",
        help=help,
    )


def wait_for_input(cluster: Cluster, timeout: int, consequence: str) -> None:
    """With fills still unread, a block would be shown wrongly, and could be booked without them."""
    if unread := unread_after(cluster, timeout, _say_waiting):
        raise Failure(
            f"after {timeout} s {unread.reader} has not read all its input, so {consequence} "
            f"({unread.detail}); check that it runs, and --group-id, or raise --timeout"
        )


def _say_waiting(unread: Unread) -> None:
    click.echo(f"Waiting for {unread.reader}: {unread.detail}.", err=True)


def no_block(selection: Selection) -> str:
    return "the service holds no block" if selection == Selection() else "no block matches the options"
