"""`fairfill console`."""

import click

from fairfill.cli.cluster import cluster_options
from fairfill.cli.defaults import defaults_options, overdue_option
from fairfill.cli.parsers import name_text
from fairfill.cli.process import stop_signal
from fairfill.cli.settings import config_option
from fairfill.engine.task import Settings
from fairfill.kafka.topics import Cluster
from fairfill.web.console.server import LOOPBACK, console_at


@click.command()
@click.option(
    "--port",
    type=click.IntRange(0, 65_535),
    metavar="N",
    default=9465,
    show_default=True,
    help="The port of the page; 0 takes a free one.",
)
@click.option(
    "--host",
    type=name_text,
    metavar="ADDRESS",
    default=LOOPBACK,
    show_default=True,
    help="The address on which the page is served. It has no login.",
)
@overdue_option
@defaults_options
@cluster_options
@config_option
def console(port: int, host: str, overdue_minutes: int, defaults: Settings, cluster: Cluster) -> None:
    """Serve a live, read-only page of the day's blocks.

    It shows the blocks that need attention and why, then bookings and dead letters. Give it the same settings
    as the service.

    \b
    Example:
      fairfill console --port 9465
    """
    with console_at(host, port, cluster, defaults, overdue_minutes * 60) as url, stop_signal() as stop:
        click.echo(f"The console is at {url}")
        stop.wait()
