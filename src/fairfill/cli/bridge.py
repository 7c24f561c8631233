"""`fairfill fix bridge`."""

import logging
import socket
from dataclasses import replace

import click

from fairfill.cli.cluster import cluster_options, fix_topic
from fairfill.cli.fix_options import dialect_options, reading_options
from fairfill.cli.process import VERSIONS, hosting, process_options, telemetry
from fairfill.cli.setting_table import BRIDGE
from fairfill.cli.settings import config_option, setting_options
from fairfill.fix.bridge.loop import Bridge
from fairfill.fix.bridge.route import Route, prepare_topics
from fairfill.fix.dialect import Dialect
from fairfill.fix.profiles import DropCopySettings
from fairfill.kafka.topics import Cluster

log = logging.getLogger("fairfill")


@click.command()
@reading_options
@dialect_options
@setting_options(BRIDGE)
@process_options(metrics_port=9466)
@cluster_options
@config_option
def bridge(
    reading: DropCopySettings,
    dialect: Dialect | None,
    fix_from_date: str | None,
    fix_only_clients: str,
    fix_in_topic: str | None,
    fix_out_topic: str | None,
    instance_id: str | None,
    metrics_host: str,
    metrics_port: int,
    log_level: str,
    cluster: Cluster,
) -> None:
    """Carry FIX to and from the service on Kafka, exactly once.

    With --client, raw execution reports on PREFIXfix-in become fills. With --sender and --target, bookings
    become raw 35=J on PREFIXfix-out. Start more instances to share the partitions.

    \b
    Example:
      fairfill fix bridge --client northwind --sender NORTHWIND --target BROKER
    """
    if reading.client is None and dialect is None:
        raise click.UsageError(
            "Give --client to read fills, --sender and --target to send bookings, or both."
        )
    if dialect:
        dialect = replace(dialect, exec_id_prefix=reading.exec_id_prefix.text)
    topics = fix_topic("in", fix_in_topic), fix_topic("out", fix_out_topic)
    clients = frozenset(filter(None, map(str.strip, fix_only_clients.split("|"))))
    route = Route(cluster, *topics, reading, dialect, fix_from_date, clients)
    with hosting("bridge", log_level, cluster.connection.secrets()) as (stack, stop):
        admin = cluster.connection.admin()
        prepare_topics(route, admin)
        metrics, health, port = stack.enter_context(telemetry(metrics_host, metrics_port))
        instance_id = instance_id or f"{socket.gethostname()}-{port}"
        about = {"instance_id": instance_id, "group_id": route.group_id, "metrics_port": port}
        log.info("started", extra=about | VERSIONS | {"reads": list(route.inputs)})
        Bridge(route, instance_id, admin, metrics, health, stop.is_set).run()
