"""`fairfill recover` makes a new deployment from what is left of an old one."""

import gc
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import click

from fairfill.audit.selection import Selection
from fairfill.books.recovery.days import Days
from fairfill.books.recovery.plan import Plan, recovery_after
from fairfill.books.recovery.sources import Sources
from fairfill.books.recovery.target import Target
from fairfill.cli.cluster import cluster_options, with_account_bookings
from fairfill.cli.confirm import agreed, consent_options
from fairfill.cli.defaults import defaults_options
from fairfill.cli.options import encoding_option, selection_options
from fairfill.cli.setting_table import ACCOUNT_BOOKINGS, NEW_TOPICS, SERVICE
from fairfill.cli.settings import config_option, setting_options
from fairfill.engine.task import Settings
from fairfill.files.messages import Failure
from fairfill.kafka.topics import Cluster
from fairfill.text.recovery import plan_text


@click.command()
@click.argument("paths", metavar="SOURCE...", nargs=-1, required=True)
@setting_options(NEW_TOPICS)
@setting_options(ACCOUNT_BOOKINGS)
@consent_options
@selection_options
@encoding_option
@setting_options(row for row in SERVICE if row.name == "retention_days")
@defaults_options
@cluster_options
@config_option
def recover(
    paths: tuple[str, ...],
    partitions: int | None,
    replication_factor: int | None,
    account_bookings: bool,
    account_bookings_topic: str | None,
    yes: bool,
    dry_run: bool,
    selection: Selection,
    encoding: str | None,
    retention_days: int,
    defaults: Settings,
    cluster: Cluster,
) -> None:
    """Make a new deployment from an old one's inputs and bookings.

    A SOURCE is an archive, or JSON Lines of orders, fills, instructions and bookings. Sources may overlap,
    and each may end at another moment. Give the new deployment's settings, and start its instances
    afterwards. The bookings that stood are adopted, and not published again. After a crash, run it again.

    \b
    Example:
      fairfill recover archive/ mirror.jsonl --partitions 24 --config recommended
    """
    if "-" in paths and not (yes or dry_run):
        raise click.UsageError("Standard input cannot both be a SOURCE and answer the question; give --yes.")
    # A partition is millions of objects with no cycles, which the stock thresholds would scan too often.
    gc.set_threshold(100_000, 50, 1000)
    target = Target(with_account_bookings(cluster, account_bookings, account_bookings_topic))
    target.check_unused()
    partitions = _partition_count(partitions, target.partitions())
    days = Days(time.time(), retention_days, selection.trade_date, is_filtered=selection != Selection())
    if days.takes_some_live_blocks and next(target.bookings(), None):
        raise Failure(
            f"another deployment writes {cluster.topics.bookings}, and may still have these blocks; with a "
            f"filter, give a --trade-date up to {days.last_old}, or another --bookings-topic"
        )
    try:
        with TemporaryDirectory(prefix="fairfill-") as folder:
            sources = Sources(Path(folder, "sources"), partitions, selection.admits)
            sources.add_paths(paths, encoding, days.is_old)
            sources.add(cluster.topics.bookings, target.bookings())
            plan = Plan(Path(folder, "plan"), recovery_after(sources, defaults, time.time()))
            plan.add_sources(sources, days.is_old)
            click.echo(plan_text(plan, cluster, days.forgotten_through))
            if agreed("Write this deployment?", yes, dry_run):
                target.write(plan, days.forgotten_through, replication_factor)
                click.echo("Recovered. Start the instances, and have the producers send their events again.")
                click.echo("A FIX bridge needs the old instructions as its --fix-out-topic.")
    except BrokenPipeError:
        raise  # The reader of the output has gone, which is no fault of the disk.
    except OSError as fault:
        raise Failure(f"cannot keep the work on disk: {fault.strerror}; TMPDIR names the place") from None


def _partition_count(asked: int | None, existing: int) -> int:
    if not (asked or existing):
        raise click.UsageError("Give --partitions.")
    if asked and existing and asked != existing:
        raise Failure(
            f"the new deployment's topics exist with {existing} partitions; "
            "leave out --partitions, or name another --topic-prefix"
        )
    return asked or existing
