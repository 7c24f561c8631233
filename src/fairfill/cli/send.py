"""`fairfill send`."""

from collections.abc import Iterator
from pathlib import Path

import click

from fairfill.cli.cluster import cluster_options
from fairfill.cli.options import encoding_option
from fairfill.cli.settings import config_option
from fairfill.consumer.kafka.cluster import Cluster
from fairfill.consumer.kafka.sending import Sender
from fairfill.consumer.kafka.topics import require
from fairfill.formats.failure import Failure
from fairfill.formats.json.events import file_name, read_inputs
from fairfill.schemas.avro.wire import Wire
from fairfill.schemas.errors import Refusal
from fairfill.schemas.events import Input, Order
from fairfill.schemas.parts import PART_BYTES


@click.command()
@click.argument("file")
@encoding_option
@cluster_options
@config_option
def send(file: str, encoding: str | None, cluster: Cluster) -> None:
    """Publish orders and fills from JSON Lines.

    A FILE is checked whole before any of it is sent. Standard input (-) is sent as it comes, up to the
    first bad line. Sending an event twice is harmless.

    \b
    Example:
      fairfill send examples/day.jsonl
    """
    connection, topics, _ = cluster
    require(connection.admin(), (topics.orders, topics.fills))
    if file != "-" and Path(file).is_file():
        try:
            for _event in _events(file, encoding, "Checking"):
                pass
        except Failure as failure:
            raise Failure(f"{failure} (nothing was sent)") from None
    sender = Sender(connection, topics, connection.wire())
    try:
        for event in _events(file, encoding, "Sending"):
            sender.send(event)
    except Failure as failure:
        sender.finish()
        raise Failure(f"{failure} (events sent before it: {sender.delivered:,})") from None
    sender.finish()
    click.echo(f"Events sent: {sender.delivered:,}", err=True)


def _events(file: str, encoding: str | None, label: str) -> Iterator[Input]:
    wire = Wire()  # only to measure, which needs no registry
    # No code page is assumed, since a misread id would be booked.
    for number, _, event in read_inputs(file, encoding or "utf-8", label=label):
        place = f"{file_name(file)}, line {number}"
        if isinstance(event, Refusal):
            raise Failure(f"{place}: {event.detail}")
        # The limits on ids keep a fill far smaller.
        if isinstance(event, Order) and (size := len(wire.encode(event))) > PART_BYTES:
            raise Failure(
                f"{place}: the order takes {size:,} bytes, and one record holds {PART_BYTES:,}; "
                "share its accounts among several orders, each with its own order_id, which add up"
            )
        yield event
