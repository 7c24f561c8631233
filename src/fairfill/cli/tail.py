"""`fairfill tail`."""

from collections.abc import Callable
from contextlib import suppress

import click

from fairfill.cli.cluster import cluster_options
from fairfill.cli.settings import config_option
from fairfill.consumer.kafka.cluster import Cluster
from fairfill.consumer.kafka.reading import ENDLESS, committed_ranges, place_of, read_ranges
from fairfill.consumer.kafka.topics import require
from fairfill.formats.display import shown
from fairfill.formats.terminal import plain
from fairfill.schemas import json_codec
from fairfill.schemas.errors import Refusal
from fairfill.schemas.events import Output


@click.command()
@click.argument("name", metavar="NAME", type=click.Choice(("allocations", "bookings", "dead-letter")))
@click.option("--json", "as_json", is_flag=True, help="Print each record as a line of JSON.")
@click.option("--from-start", is_flag=True, help="Print the earlier records first, then follow.")
@click.option("--exit-at-end", is_flag=True, help="Read from the start, and stop at the end.")
@cluster_options
@config_option
def tail(name: str, as_json: bool, from_start: bool, exit_at_end: bool, cluster: Cluster) -> None:
    """Print what the service has committed.

    NAME is allocations, bookings or dead-letter. By default it prints new records until it is stopped.

    \b
    Example:
      fairfill tail bookings --exit-at-end
    """
    connection, topics, group_id = cluster
    topic = getattr(topics, name.replace("-", "_"))
    admin, wire = connection.admin(), connection.wire()
    ranges = committed_ranges(admin, require(admin, [topic]))
    if not exit_at_end:
        ranges = {place: (start if from_start else end, ENDLESS) for place, (start, end) in ranges.items()}
        if not from_start:
            click.echo(f"Following {topic}; --from-start shows earlier records too.", err=True)
    show: Callable[[Output], str] = json_codec.encode if as_json else shown
    unreadable = False
    # Ctrl-C is how following ends; it is no way for a read to the end to succeed.
    with suppress(*(() if exit_at_end else (KeyboardInterrupt,))):
        for record in read_ranges(connection, group_id, ranges):
            try:
                print(show(wire.decode_output(record.value())), flush=not exit_at_end)
            except Refusal as refusal:
                unreadable = True
                where = f"{topic}:{place_of(record)[1]}:{record.offset()}"
                click.echo(plain(f"Error: cannot read {where}: {refusal.detail}"), err=True)
    if unreadable:
        raise SystemExit(2)
