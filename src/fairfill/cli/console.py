"""`fairfill console`."""

from dataclasses import replace

import click
from click.core import ParameterSource

from fairfill.cli.cluster import cluster_options, fix_topic
from fairfill.cli.config_file import RECOMMENDED
from fairfill.cli.defaults import defaults_options, overdue_option
from fairfill.cli.parsers import name_text
from fairfill.cli.process import stop_signal
from fairfill.cli.setting_table import FIX_IN_TOPIC
from fairfill.cli.settings import config_option, setting_options
from fairfill.engine.task import Settings
from fairfill.kafka.topics import Cluster, Topics
from fairfill.text.surplus import pasteable_flag
from fairfill.web.console.server import LOOPBACK, console_at

_DEPLOYMENT = {"bootstrap_servers", "topic_prefix", "group_id", *(f"{role}_topic" for role in Topics._fields)}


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
@setting_options([FIX_IN_TOPIC])
@defaults_options
@cluster_options
@config_option
def console(
    port: int, host: str, overdue_minutes: int, fix_in_topic: str | None, defaults: Settings, cluster: Cluster
) -> None:
    """Serve a live, read-only page of the day's blocks.

    It shows the blocks that need attention and what to do, then bookings and dead letters. Give it the same
    settings as the service.

    \b
    Example:
      fairfill console --port 9465
    """
    cluster = replace(cluster, fix_in=fix_topic("in", fix_in_topic))
    served = console_at(
        host, port, cluster, defaults, overdue_minutes * 60, settings=_deployment_flags(), checks_service=True
    )
    with served as url, stop_signal() as stop:
        click.echo(f"The console is at {url}")
        stop.wait()


def _deployment_flags() -> str:
    """Repeats the flags that say which deployment this is. None of them can hold a secret."""
    context = click.get_current_context()
    flags = [
        pasteable_flag(f"--{name.replace('_', '-')}", value)
        for name, value in context.params.items()
        if name in _DEPLOYMENT and context.get_parameter_source(name) == ParameterSource.COMMANDLINE
    ]
    if context.get_parameter_source("config") == ParameterSource.COMMANDLINE:
        path = context.meta["config"]
        flags.append(
            pasteable_flag("--config", "recommended" if path is RECOMMENDED else str(path.absolute()))
        )
    return " ".join(flags)
