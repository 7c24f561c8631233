"""`fairfill demo`."""

import logging
import threading
from datetime import date

import click

from fairfill.cli.cluster import as_failure
from fairfill.cli.config_file import RECOMMENDED
from fairfill.cli.demo import day, report
from fairfill.cli.demo.stage import Stage, recommended, staged
from fairfill.cli.process import stop_signal
from fairfill.files.messages import block_title
from fairfill.web.console.server import LOOPBACK, console_at

_PACE_S = 0.2


@click.command()
@click.option("--keep-running", is_flag=True, help="Go on trading until stopped, and serve the console.")
@click.option(
    "--console-port",
    type=click.IntRange(0, 65_535),
    metavar="PORT",
    default=0,
    help="The port of the console. [default: a free one]",
)
@click.option(
    "--metrics-port",
    type=click.IntRange(0, 65_535),
    metavar="PORT",
    default=0,
    help="The port of /metrics. [default: a free one]",
)
def demo(keep_running: bool, console_port: int, metrics_port: int) -> None:
    """Play a small trading day through the service.

    It runs on a Kafka cluster inside this process, so nothing else is needed. All that it shows is read
    back from the topics and from /metrics.

    \b
    Example:
      fairfill demo --keep-running --metrics-port 9464
    """
    today = date.today().isoformat()
    with as_failure(()), stop_signal() as stop, staged(metrics_port) as stage:
        click.echo(f"Starting the service on an embedded Kafka cluster, with the settings in {RECOMMENDED}")
        click.echo("Each row is one revision: every account's quantity and average price after an event.")
        click.echo("The spread is the sum of their distances from the block's average price.")
        for scene in day.scenes(today):
            _play(stage, scene)
        url = f"http://127.0.0.1:{stage.metrics_port}/metrics"
        click.secho(f"\nSwaps and convergence, from {url}", bold=True)
        click.echo(report.convergence(stage.samples()))
        if keep_running:
            _keep_trading(stage, today, console_port, stop)


def _play(stage: Stage, scene: day.Scene) -> None:
    beats = [report.PlayedEvent(event, *stage.play(event)) for event in scene.events]
    last = beats[-1].allocation
    click.secho(f"\n{block_title(last.key)}, by {last.split.method}", bold=True)
    click.echo(f"{scene.story}\n{report.revisions(beats)}\n")
    for beat in beats:
        if beat.booking:
            click.echo(report.booked(beat.booking))


def _keep_trading(stage: Stage, today: str, port: int, stop: threading.Event) -> None:
    logging.getLogger("fairfill").setLevel(logging.ERROR)  # The service would warn of what is staged.
    stuck, refused = day.mishaps(today)
    for event in stuck:
        stage.play(event)
    stage.send(refused)
    policy = recommended()
    with console_at(LOOPBACK, port, stage.cluster, policy.defaults, policy.overdue_s) as url:
        click.secho(f"\nTrading until Ctrl-C. The console is at {url}", bold=True)
        for event in day.endless(today):
            if stop.wait(_PACE_S):
                return
            _, booking = stage.play(event)
            if booking:
                click.echo(f"  {booking.action:7} {block_title(booking.key)}, by {booking.method}")
