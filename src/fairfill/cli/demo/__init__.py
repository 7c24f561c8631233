"""`fairfill demo`."""

import logging
import threading
from datetime import date
from itertools import takewhile

import click

from fairfill.cli.cluster import as_failure
from fairfill.cli.config_file import RECOMMENDED
from fairfill.cli.defaults import stated_in
from fairfill.cli.demo import day, report
from fairfill.cli.demo.own_events import play_events
from fairfill.cli.demo.relay import relay_to
from fairfill.cli.demo.stage import Stage, staged
from fairfill.cli.process import stop_signal
from fairfill.cli.setting_table import BLOCK_DEFAULTS, SERVICE
from fairfill.consumer.pipeline import Policy
from fairfill.engine.task import Settings
from fairfill.files.messages import block_title
from fairfill.files.sendable import sendable_inputs
from fairfill.web.console.server import LOOPBACK, console_at

_PACE_S = 0.2


def _policy(ctx: click.Context, option: click.Parameter, given: str | None) -> Policy:
    """The demo reads no variable, since those that are exported are meant for a real deployment."""
    if ctx.params["events"] is None:
        if given is not None:
            raise click.UsageError("--config goes with --events.")
        given = str(RECOMMENDED)
    if given is None:
        return Policy()
    rows = [*BLOCK_DEFAULTS, *(row for row in SERVICE if row.name == "output_schema")]
    stated = stated_in(given, rows, option, ctx)
    schema = stated.pop("output_schema", "compatible")
    return Policy(Settings(**stated), latest=schema != "compatible", informative=schema == "0.3.0")


@click.command()
@click.option(
    "--events", metavar="FILE", is_eager=True, help="Play these JSON Lines in place of the demo's own day."
)
@click.option(
    "--config",
    "policy",
    metavar="FILE",
    callback=_policy,
    help="With --events: take the block defaults and output_schema from this file, or from 'recommended'.",
)
@click.option("--keep-running", is_flag=True, help="Serve the topics and the console until stopped.")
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
def demo(
    events: str | None, policy: Policy, keep_running: bool, console_port: int, metrics_port: int
) -> None:
    """Play a small trading day, or your own events, through the service.

    It runs on a Kafka cluster inside this process, so nothing else is needed. All that it shows is read
    back from the topics and from /metrics. With --keep-running, its own day goes on trading.

    With --events and --keep-running, a subscriber can be tested on the cluster. If FILE repeats an event, the
    demo also repeats that block's first booking, as a mirror might.

    \b
    Examples:
      fairfill demo --keep-running --metrics-port 9464
      fairfill demo --events examples/hard-day.jsonl --keep-running
    """
    own = None if events is None else sendable_inputs(events, "utf-8")
    with as_failure(()), stop_signal() as stop, staged(metrics_port, policy) as stage:
        if own is None:
            today = date.today().isoformat()
            _play_scenes(stage, today)
            if keep_running:
                _keep_trading(stage, today, policy, console_port, stop)
            return
        logging.getLogger("fairfill").setLevel(logging.ERROR)  # The dead letters are listed in any case.
        play_events(stage, takewhile(lambda _: not stop.is_set(), own), policy.defaults)
        if keep_running:
            _keep_serving(stage, policy, console_port, stop)


def _play_scenes(stage: Stage, today: str) -> None:
    click.echo(f"Starting the service on an embedded Kafka cluster, with the settings in {RECOMMENDED}")
    click.echo("Each row is one revision: every account's quantity and average price after an event.")
    click.echo("The spread is the sum of their distances from the block's average price.")
    for scene in day.scenes(today):
        _play(stage, scene)
    url = f"http://127.0.0.1:{stage.metrics_port}/metrics"
    click.secho(f"\nSwaps and convergence, from {url}", bold=True)
    click.echo(report.convergence(stage.samples()))


def _keep_serving(stage: Stage, policy: Policy, port: int, stop: threading.Event) -> None:
    stage.commit_if_all_taken()
    with (
        console_at(LOOPBACK, port, stage.cluster, policy.defaults, policy.overdue_s) as url,
        relay_to(stage.cluster.connection.bootstrap_servers) as address,
    ):
        click.secho(f"\nServing until Ctrl-C. The console is at {url}", bold=True)
        click.echo("To use the cluster from another terminal:")
        click.echo(f"  export FAIRFILL_BOOTSTRAP_SERVERS={address}")
        while stage.is_running() and not stop.wait(_PACE_S):
            stage.commit_if_all_taken()


def _play(stage: Stage, scene: day.Scene) -> None:
    beats = [report.PlayedEvent(event, *stage.play(event)) for event in scene.events]
    last = beats[-1].allocation
    click.secho(f"\n{block_title(last.key)}, by {last.split.method}", bold=True)
    click.echo(f"{scene.story}\n{report.revisions(beats)}\n")
    for beat in beats:
        if beat.booking:
            click.echo(report.booked(beat.booking))


def _keep_trading(stage: Stage, today: str, policy: Policy, port: int, stop: threading.Event) -> None:
    logging.getLogger("fairfill").setLevel(logging.ERROR)  # The service would warn of what is staged.
    stuck, refused = day.mishaps(today)
    for event in stuck:
        stage.play(event)
    stage.send(refused)
    with console_at(LOOPBACK, port, stage.cluster, policy.defaults, policy.overdue_s) as url:
        click.secho(f"\nTrading until Ctrl-C. The console is at {url}", bold=True)
        for event in day.endless(today):
            if stop.wait(_PACE_S):
                return
            _, booking = stage.play(event)
            if booking:
                click.echo(f"  {booking.action:7} {block_title(booking.key)}, by {booking.method}")
