"""`fairfill topics` creates and checks the service's topics."""

import click

from fairfill.cli.cluster import cluster_options, with_account_bookings
from fairfill.cli.setting_table import ACCOUNT_BOOKINGS, NEW_TOPICS, PARTITIONS
from fairfill.cli.settings import config_option, setting_options
from fairfill.consumer.service.preflight import check_topics
from fairfill.files.messages import warn
from fairfill.kafka.topics import (
    DEFAULT_PARTITIONS,
    Cluster,
    advice_on_clocks,
    create_account_bookings,
    create_missing,
    partition_counts,
)
from fairfill.text.tables import table

_PARTITIONS_HELP = f"{PARTITIONS.help} [default: as the topics that exist, else {DEFAULT_PARTITIONS}]"


@click.command()
@setting_options(NEW_TOPICS, partitions={"help": _PARTITIONS_HELP})
@setting_options(ACCOUNT_BOOKINGS)
@cluster_options
@config_option
def topics(
    partitions: int | None,
    replication_factor: int | None,
    account_bookings: bool,
    account_bookings_topic: str | None,
    cluster: Cluster,
) -> None:
    """Create the topics that are missing, and check them all.

    \b
    Example:
      fairfill topics --partitions 12
    """
    cluster = with_account_bookings(cluster, account_bookings, account_bookings_topic)
    admin = cluster.connection.admin()
    created = create_missing(admin, cluster.topics, partitions, replication_factor)
    names = list(cluster.topics)
    if name := cluster.account_bookings:
        names.append(name)
        if create_account_bookings(admin, name, cluster.topics, replication_factor):
            created.append(name)
    check_topics(cluster, admin)
    rows = [
        (name, str(count), "created" if name in created else "checked")
        for name, count in partition_counts(admin, names).items()
    ]
    click.echo(table(("topic", "partitions", ""), rows, "lrl"))
    for advice in advice_on_clocks(admin, cluster.topics):
        warn(advice)
