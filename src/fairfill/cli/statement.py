"""`fairfill statement`."""

import json
from collections.abc import Sequence
from dataclasses import replace

import click

from fairfill.audit.selection import Selection
from fairfill.books import publishing
from fairfill.books.reconciling import read_ids, reconciled
from fairfill.books.recorded import RecordedBooks
from fairfill.books.standing import Books, books_in_state
from fairfill.books.statement import statements
from fairfill.cli.blocks import read_state, timeout_option, wait_for_input
from fairfill.cli.bookings import check_remembered
from fairfill.cli.cluster import cluster_options, fix_topic, optional_topic
from fairfill.cli.defaults import defaults_options
from fairfill.cli.options import encoding_option
from fairfill.cli.parsers import iso_date
from fairfill.cli.setting_table import FIX_IN_TOPIC, STATEMENTS_TOPIC
from fairfill.cli.settings import config_option, setting_options
from fairfill.engine.task import Settings
from fairfill.files.messages import Failure, plain, warn
from fairfill.kafka.topics import STATEMENTS, Cluster
from fairfill.schemas.statement import Statement
from fairfill.text.statements import difference_lines, statement_text


@click.command()
@click.argument("sources", metavar="[SOURCE]...", nargs=-1)
@click.option("--trade-date", type=iso_date, required=True, metavar="YYYY-MM-DD", help="The day to total.")
@click.option("--client", metavar="ID", help="Take only this client.")
@click.option("--json", "as_json", is_flag=True, help="Print each client's statement as a line of JSON.")
@click.option(
    "--against",
    metavar="FILE",
    help="Compare with a subscriber's booking ids of that day: one a line, or a CSV's column booking_id.",
)
@click.option("--publish", is_flag=True, help="Also write each statement to the statements topic, in Avro.")
@timeout_option("How long to wait for the service and any FIX bridge to read their input.")
@encoding_option
@setting_options([STATEMENTS_TOPIC, FIX_IN_TOPIC])
@defaults_options
@cluster_options
@config_option
def statement(
    sources: tuple[str, ...],
    trade_date: str,
    client: str | None,
    as_json: bool,
    against: str | None,
    publish: bool,
    timeout: int,
    encoding: str | None,
    statements_topic: str | None,
    fix_in_topic: str | None,
    defaults: Settings,
    cluster: Cluster,
) -> None:
    """Give each client's control totals for a day, or check a subscriber's books.

    With no SOURCE it waits until the service has read all its input, and then reads the service's state. Give
    it the service's --config. A SOURCE is an archive, a file of JSON Lines, or - for standard input.

    With --against it names the bookings that the subscriber lacks and those that do not stand, and exits 1 if
    there are any.

    \b
    Examples:
      fairfill statement --trade-date 2026-12-14
      fairfill statement --trade-date 2026-12-14 --against our-ids.txt
    """
    if publish and sources:
        raise click.UsageError("--publish takes no SOURCE, since only the service's state is up to date.")
    if against == "-" and "-" in sources:
        raise click.UsageError("Standard input cannot be both a SOURCE and --against.")
    topic = optional_topic(cluster, STATEMENTS, statements_topic) if publish else None
    own_ids = None if against is None else read_ids(against, encoding)
    selection = Selection(client=client, trade_date=trade_date)
    recorded = RecordedBooks(selection.admits, defaults)
    if sources:
        books = recorded.read(sources, encoding, trade_date)
    else:
        cluster = replace(cluster, fix_in=fix_topic("in", fix_in_topic))
        wait_for_input(cluster, timeout, "there is no statement")
        overview = read_state(cluster, defaults, selection).overview
        check_remembered(overview, trade_date)
        books = books_in_state(overview, selection.admits, tickets=False)
    found = statements(books.latest, books.waits)
    if recorded.broken_days:
        found = [each._replace(complete=False) for each in found]
    if found:
        _print(found, as_json)
    else:
        _say_no_block(selection, bool(sources))
    if recorded.broken_days:
        raise Failure(f"{trade_date} is not whole in the archive, so these totals may lack a booking")
    if topic and found:
        created = " (created now)" if publishing.publish(found, cluster, topic) else ""
        click.echo(f"Statements published to {topic}{created}: {len(found):,}.", err=True)
    if own_ids is not None:
        _compare(books, own_ids, as_json)


def _say_no_block(selection: Selection, has_sources: bool) -> None:
    """The service has seen every day, so one with no block had no trade. A file may be another day's."""
    whose = "" if selection.client is None else f" for {selection.client}"
    if has_sources:
        raise Failure(f"the sources have no block of {selection.trade_date}{whose}")
    click.echo(plain(f"The service has no block of {selection.trade_date}{whose}."), err=True)


def _print(found: Sequence[Statement], as_json: bool) -> None:
    if as_json:
        click.echo("\n".join(json.dumps(each.as_record()) for each in found))
    else:
        click.echo("\n\n".join(map(statement_text, found)))
    if any(each.waiting is None for each in found):
        warn("bookings cannot tell what waits; give the day's orders, fills and instructions too")


def _compare(books: Books, own_ids: set[str], as_json: bool) -> None:
    found = reconciled(books, own_ids)
    if not (found.missing or found.not_standing):
        click.echo(f"The books agree. Bookings that stand: {len(own_ids):,}.", err=True)
        return
    if as_json:
        click.echo(json.dumps({"missing": list(found.missing), "not_standing": list(found.not_standing)}))
    else:
        click.echo("\n".join(["", *difference_lines(found)]))
    counts = f"Missing: {len(found.missing):,}. Not standing: {len(found.not_standing):,}."
    click.echo(f"The books differ. {counts}", err=True)
    raise SystemExit(1)
