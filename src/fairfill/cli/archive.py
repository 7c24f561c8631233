"""Defines `fairfill archive`."""

import gc
from pathlib import Path

import click
from prometheus_client import CollectorRegistry, Gauge, write_to_textfile

from fairfill.books.archive.run import add_to_archive
from fairfill.cli.cluster import cluster_options
from fairfill.cli.defaults import defaults_options
from fairfill.cli.setting_table import SERVICE
from fairfill.cli.settings import config_option, setting_options
from fairfill.engine.task import Settings
from fairfill.files.archive import Manifest, in_short
from fairfill.files.archive_writer import writing
from fairfill.files.messages import Failure, plain, warn
from fairfill.kafka.group_offsets import unread_after
from fairfill.kafka.topics import Cluster

_CATCH_UP_S = 5


@click.command()
@click.argument("folder", metavar="DIR", type=click.Path(file_okay=False, path_type=Path))
@click.option(
    "--acknowledge",
    "acknowledged",
    multiple=True,
    metavar="DAY",
    help="Stop failing for what this day lacks now. Its manifest still says so.",
)
@setting_options(row for row in SERVICE if row.name == "retention_days")
@defaults_options
@cluster_options
@config_option
def archive(
    folder: Path, acknowledged: tuple[str, ...], retention_days: int, defaults: Settings, cluster: Cluster
) -> None:
    """Keep each trade date's inputs, bookings and dead letters in a folder of DIR.

    Run it every night, with the service's --config. It adds what is new and never takes anything away.
    `verify`, `explain`, `bookings`, `statement` and `recover` take DIR.

    Exits 2, and names the day, if a day is not whole. It has then still kept all that it could.

    \b
    Example:
      fairfill archive /var/lib/fairfill/archive --config recommended
    """
    # A day is many objects with no cycles, which the stock thresholds would scan again and again.
    gc.set_threshold(100_000, 50, 1000)
    with writing(folder) as writer:
        if unread := unread_after(cluster, _CATCH_UP_S, lambda _: None):
            warn(f"{unread.detail}, so the blocks of that input count as waiting")
        report = add_to_archive(writer, cluster, defaults, retention_days, acknowledged)
        if not report.faults:
            _note_success(folder)
    if writer.is_new:
        click.echo(plain(f"Started a new archive in {folder}."))
    for manifest in report.written:
        click.echo(_summary(manifest))
    if not report.written:
        click.echo("No day has changed.")
    click.echo(f"The archive's digest is {writer.index.digest}.")
    if report.faults:
        raise Failure(
            f"the archive is not whole for {', '.join(report.faults)}",
            *(f"  {day}: {in_short(faults)}" for day, faults in report.faults.items()),
            "Mend what can be mended, and run it again. To accept the rest, add --acknowledge DAY.",
        )


def _note_success(folder: Path) -> None:
    """Leaves the time where the textfile collector of Prometheus's node exporter can read it."""
    registry = CollectorRegistry()
    meaning = "When `fairfill archive` last ended with no day that lacks records and is not acknowledged."
    Gauge("fairfill_archive_success_timestamp_seconds", meaning, registry=registry).set_to_current_time()
    write_to_textfile(str(folder / "archive.prom"), registry)


def _summary(manifest: Manifest) -> str:
    counts = {"inputs": 0, "bookings": 0, "dead-letters": 0}
    for file in manifest.files:
        counts[file.name.rpartition("-")[0]] += file.records
    held = ", ".join(f"{kind.replace('-', ' ')} {count:,}" for kind, count in counts.items())
    waiting = sum(line["waiting"] for line in manifest.statement)
    return f"Wrote {manifest.day}: {held}, waiting blocks {waiting:,}."
