"""`fairfill bookings`."""

from collections.abc import Sequence
from dataclasses import replace

import click

from fairfill.audit.selection import Selection
from fairfill.books.overview import Overview
from fairfill.books.recorded import RecordedBooks
from fairfill.books.standing import Books, books_in_state
from fairfill.cli.blocks import read_state
from fairfill.cli.cluster import cluster_options, fix_topic
from fairfill.cli.defaults import defaults_options
from fairfill.cli.options import encoding_option, selection_options
from fairfill.cli.output import RowOutput, decimal_mark_option, file_options
from fairfill.cli.setting_table import FIX_IN_TOPIC
from fairfill.cli.settings import config_option, setting_options
from fairfill.engine.task import Settings
from fairfill.files.messages import Failure, warn
from fairfill.kafka.group_offsets import unread_after
from fairfill.kafka.topics import Cluster
from fairfill.schemas import json_codec
from fairfill.text.booking_rows import BookingRow, booking_rows, cell_table
from fairfill.text.csv_out import csv_text
from fairfill.text.outputs import output_text

_CATCH_UP_S = 2


@click.command()
@click.argument("sources", metavar="[SOURCE]...", nargs=-1)
@click.option("--json", "as_json", is_flag=True, help="Print each booking as a line of JSON.")
@click.option("--layout", metavar="FILE", help="Write the custodian's file that this TOML file describes.")
@file_options
@decimal_mark_option("point")
@selection_options
@encoding_option
@setting_options([FIX_IN_TOPIC])
@defaults_options
@cluster_options
@config_option
def bookings(
    sources: tuple[str, ...],
    as_json: bool,
    layout: str | None,
    as_table: bool,
    output_dir: str | None,
    split_by: str | None,
    output_decimal_mark: str | None,
    selection: Selection,
    encoding: str | None,
    fix_in_topic: str | None,
    defaults: Settings,
    cluster: Cluster,
) -> None:
    """Print the bookings that stand, or write a custodian's file of them.

    With no SOURCE it reads the service's state, so it works after the topic has dropped the records. A SOURCE
    is an archive, a file of JSON Lines such as `tail bookings --json` prints, or - for standard input.

    \b
    Examples:
      fairfill bookings --trade-date 2026-12-14 --csv
      fairfill replay examples/day.jsonl --json | fairfill bookings -
      fairfill bookings --trade-date 2026-12-14 --layout ours.toml --split-by custodian --output-dir out
    """
    if [as_json, as_table, layout is not None].count(True) > 1:
        raise click.UsageError("Give only one of --json, --csv and --layout.")
    if output_decimal_mark and not as_table:
        raise click.UsageError("--output-decimal-mark goes with --csv.")
    output, has_rows = RowOutput(as_table, layout, output_dir, split_by), as_table or layout is not None
    if sources:
        books = RecordedBooks(selection.admits, None).read(sources, encoding, selection.trade_date)
    else:
        cluster = replace(cluster, fix_in=fix_topic("in", fix_in_topic))
        books = _in_state(cluster, defaults, selection, tickets=not has_rows)
    standing = books.standing

    def as_csv(rows: Sequence[BookingRow]) -> str:
        return csv_text(cell_table(rows), decimal_comma=output_decimal_mark == "comma")

    if has_rows:
        output.write(booking_rows(standing), as_csv, [*sources, layout or ""])
    else:
        for booking in standing:
            print(json_codec.encode(booking) if as_json else output_text(booking))
    click.echo(_summary(books, bool(sources), selection), err=True)


def _in_state(cluster: Cluster, defaults: Settings, selection: Selection, *, tickets: bool) -> Books:
    if unread := unread_after(cluster, _CATCH_UP_S, lambda _: None):
        warn(f"{unread.reader} has not read all its input, so bookings may be missing here, or out of date")
    overview = read_state(cluster, defaults, selection).overview
    if selection.trade_date:
        check_remembered(overview, selection.trade_date)
    elif overview.forgotten_through:
        warn(f"the service has forgotten old blocks up to {overview.forgotten_through}; an archive has them")
    return books_in_state(overview, selection.admits, tickets=tickets)


def check_remembered(overview: Overview, trade_date: str) -> None:
    """The bookings of a forgotten block still stand, so what the state has left would pass for the day."""
    if trade_date <= overview.forgotten_through:
        raise Failure(
            f"the service has forgotten blocks up to {overview.forgotten_through}, so it no longer has all "
            f"of {trade_date}; give an archive or an export of that day"
        )


def _summary(books: Books, is_recorded: bool, selection: Selection) -> str:
    if books.latest or books.waits:
        waiting = sum(books.waits.values())
        waits = f" Blocks that wait: {waiting:,}; `fairfill blocks` lists them." if waiting else ""
        return f"Bookings that stand: {len(books.standing):,}.{waits}"
    if selection != Selection():
        return "No booking matches the options."
    if is_recorded:
        return "No booking was found; `replay --json` and `tail bookings --json` print them."
    return "The service holds no block."
