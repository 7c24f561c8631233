"""`fairfill run`."""

import gc
import logging
import socket
import sys
from dataclasses import replace

import click

from fairfill.cli.cluster import cluster_options, fix_topic, with_account_bookings
from fairfill.cli.defaults import defaults_options
from fairfill.cli.process import VERSIONS, hosting, process_options, telemetry
from fairfill.cli.setting_table import ACCOUNT_BOOKINGS, FIX_IN_TOPIC, SERVICE
from fairfill.cli.settings import config_option, setting_options
from fairfill.consumer.blocks.cut_off import CutOff
from fairfill.consumer.pipeline import DAY_S, Policy
from fairfill.consumer.service.cut_off import check_may_close, read_cut_off
from fairfill.consumer.service.loop import Deployment, Service
from fairfill.consumer.service.preflight import check_topics
from fairfill.engine.decimals import to_text
from fairfill.engine.task import DEFAULTED, Settings
from fairfill.kafka.topics import Cluster

log = logging.getLogger("fairfill")


@click.command()
@setting_options(SERVICE, cut_off={"type": read_cut_off})
@setting_options([*ACCOUNT_BOOKINGS, FIX_IN_TOPIC])
@process_options(metrics_port=9464)
@defaults_options
@cluster_options
@config_option
def run(
    instance_id: str | None,
    conflate: bool,
    output_schema: str,
    metrics_host: str,
    metrics_port: int,
    retention_days: int,
    overdue_minutes: int,
    cut_off: CutOff | None,
    account_bookings: bool,
    account_bookings_topic: str | None,
    fix_in_topic: str | None,
    log_level: str,
    defaults: Settings,
    cluster: Cluster,
) -> None:
    """Run the service until SIGTERM or Ctrl-C.

    Every setting can also be a variable (FAIRFILL_METRICS_PORT) or a line of the --config file
    (metrics_port = 9464). Start more instances to share the partitions.

    \b
    Example:
      fairfill run --bootstrap-servers localhost:9092 --instance-id a
    """
    cluster = replace(cluster, fix_in=fix_topic("in", fix_in_topic))
    cluster = with_account_bookings(cluster, account_bookings, account_bookings_topic)
    connection, topics, group_id = cluster.connection, cluster.topics, cluster.group_id
    policy = Policy(
        defaults,
        conflate,
        retention_days * DAY_S,
        overdue_minutes * 60,
        latest=output_schema != "compatible",
        informative=output_schema == "0.3.0",
    )
    # The state is millions of objects with no cycles, which the stock thresholds would scan again and again.
    gc.set_threshold(100_000, 50, 1000)
    # A commit needs the interpreter back after each call to Kafka, and would wait 5 ms for it every time.
    sys.setswitchinterval(0.0005)
    with hosting("service", log_level, connection.secrets()) as (stack, stop):
        admin = connection.admin()
        partitions = check_topics(cluster, admin)
        if cut_off:
            check_may_close(admin, topics.orders)
        metrics, health, port = stack.enter_context(telemetry(metrics_host, metrics_port))
        metrics.input_partitions.set(partitions)
        instance_id = instance_id or f"{socket.gethostname()}-{port}"
        deployment = Deployment(cluster, partitions, instance_id, policy, cut_off)
        service = Service(deployment, admin, metrics, health, stop.is_set)
        about = {"instance_id": instance_id, "group_id": group_id, "metrics_port": port}
        choices = {name: getattr(defaults, name) for name in DEFAULTED}
        choices["rebook_tolerance_bps"] = to_text(defaults.rebook_tolerance_bps)
        choices |= {"output_schema": output_schema, "conflate": conflate, "retention_days": retention_days}
        if cut_off:
            choices["cut_off"] = str(cut_off)
        if cluster.account_bookings:
            choices["account_bookings"] = cluster.account_bookings
        log.info("started", extra=about | VERSIONS | choices)
        service.run()
