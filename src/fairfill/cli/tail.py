"""`fairfill tail`."""

from contextlib import suppress

import click

from fairfill.audit.selection import Selection
from fairfill.books.tail import KINDS, Tail, Unreadable
from fairfill.cli.cluster import cluster_options
from fairfill.cli.options import selection_options
from fairfill.cli.settings import config_option
from fairfill.files.encodings import warn
from fairfill.files.messages import plain
from fairfill.kafka.cluster import Cluster
from fairfill.kafka.dead_letter_reader import read_letters
from fairfill.schemas import json_codec
from fairfill.text.events import event_shown


@click.command()
@click.argument("name", metavar="NAME", type=click.Choice(tuple(KINDS)))
@click.argument("more", metavar="[NAME]...", nargs=-1, type=click.Choice(tuple(KINDS)))
@click.option("--json", "as_json", is_flag=True, help="Print each record as a line of JSON.")
@click.option("--from-start", is_flag=True, help="Print the earlier records first, then follow.")
@click.option("--exit-at-end", is_flag=True, help="Read from the start, and stop at the end.")
@selection_options
@cluster_options
@config_option
def tail(
    name: str,
    more: tuple[str, ...],
    as_json: bool,
    from_start: bool,
    exit_at_end: bool,
    selection: Selection,
    cluster: Cluster,
) -> None:
    """Print what the service was sent, or what it has committed.

    Each NAME is orders, fills, instructions, allocations, bookings or dead-letter. By default it prints new
    records until it is stopped. `replay` and `verify` read what --json prints.

    \b
    Examples:
      fairfill tail bookings --exit-at-end
      fairfill tail orders fills instructions --trade-date 2026-12-14 --json --exit-at-end > day.jsonl
    """
    failed: list[Unreadable] = []
    doubtful: list[Unreadable] = []

    def fail(record: Unreadable) -> None:
        failed.append(record)
        click.echo(plain(f"Error: cannot read {record.where}: {record.detail}"), err=True)

    def note(record: Unreadable) -> None:
        (doubtful.append if record.is_input and exit_at_end else fail)(record)

    reader = Tail(cluster, (name, *more), None if selection == Selection() else selection.admits, note)
    if not (exit_at_end or from_start):
        click.echo(f"Following {', '.join(reader.topics)}; --from-start shows earlier records too.", err=True)
    elif cut := reader.cut_inputs():
        warn(f"Kafka has deleted the oldest records of {', '.join(cut)}, so old blocks may not be whole")
    show = json_codec.encode if as_json else event_shown
    # Ctrl-C is how following ends; it is no way for a read to the end to succeed.
    with suppress(*(() if exit_at_end else (KeyboardInterrupt,))):
        for event in reader.to_the_end() if exit_at_end else reader.follow(from_start):
            print(show(event), flush=not exit_at_end)
    # An input that the service could not read either has shaped no booking, and must not fail every export.
    filed = read_letters(cluster, cluster.connection.wire()) if doubtful else ()
    refused = {(each.letter.dead_letter_id, each.letter.detail) for each in filed}
    for record in doubtful:
        if (record.where, record.detail) not in refused:
            fail(record)
    if left_out := sum((record.where, record.detail) in refused for record in doubtful):
        warn(f"unreadable records left out, which are dead letters too: {left_out:,}")
    if failed:
        raise SystemExit(2)
