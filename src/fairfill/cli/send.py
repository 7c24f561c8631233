"""`fairfill send`."""

from collections.abc import Iterable

import click

from fairfill.cli.cluster import cluster_options
from fairfill.cli.settings import config_option
from fairfill.cli.sheets import file_or_sheets_options
from fairfill.files.messages import Failure
from fairfill.files.sendable import sendable_inputs, sheet_events
from fairfill.files.sheets.layout import Layout
from fairfill.kafka.sending import Sender
from fairfill.kafka.topics import Cluster, require
from fairfill.schemas.events import Input


@click.command()
@file_or_sheets_options
@cluster_options
@config_option
def send(
    file: str | None,
    orders: str | None,
    fills: str | None,
    layout: Layout,
    order_version: int | None,
    cluster: Cluster,
    **key_parts: str | None,
) -> None:
    """Publish orders and fills from JSON Lines, or from sheets.

    A FILE or a sheet is checked whole before any of it is sent. Standard input (-) as FILE is sent as it
    comes, up to the first bad line. Sending an event twice is harmless.

    \b
    Examples:
      fairfill send examples/day.jsonl
      fairfill send --orders examples/orders.csv --fills examples/fills.csv
    """
    # No code page is assumed, since a misread id would be booked.
    layout = layout._replace(encoding=layout.encoding or "utf-8")
    connection, topics = cluster.connection, cluster.topics
    require(connection.admin(), (topics.orders, topics.fills))
    try:
        if file is None:
            events: Iterable[Input] = sheet_events(orders, fills, layout, key_parts, order_version or 1)
        else:
            events = sendable_inputs(file, layout.encoding)
    except Failure as failure:
        raise Failure(f"{failure} (nothing was sent)") from None
    sender = Sender(connection, topics, connection.wire())
    try:
        for event in events:
            sender.send(event)
    except Failure as failure:
        sender.finish()
        raise Failure(f"{failure} (events sent before it: {sender.delivered:,})") from None
    sender.finish()
    click.echo(f"Events sent: {sender.delivered:,}", err=True)
