"""`fairfill acknowledge` records that dead letters have been dealt with."""

import time

import click

from fairfill.cli.cluster import cluster_options
from fairfill.cli.confirm import act_options, agreed
from fairfill.cli.settings import config_option
from fairfill.files.messages import Failure
from fairfill.kafka.dead_letters import read_letters, send_acknowledgements
from fairfill.kafka.topics import Cluster
from fairfill.text.outputs import output_text


@click.command()
@click.option("--id", "ids", multiple=True, metavar="ID", help="The dead letter with this id; repeatable.")
@click.option("--all", "everything", is_flag=True, help="Every dead letter that is not acknowledged yet.")
@act_options
@cluster_options
@config_option
def acknowledge(
    ids: tuple[str, ...],
    everything: bool,
    entered_by: str,
    reason: str,
    yes: bool,
    dry_run: bool,
    cluster: Cluster,
) -> None:
    """Record that dead letters have been dealt with.

    `verify` then lists them with who and why, and no longer fails for them. It cannot be undone.

    \b
    Example:
      fairfill acknowledge --id fairfill.fills:3:1842 --entered-by desk-1 --reason 'the broker sent it again'
    """
    if everything == bool(ids):
        raise click.UsageError("choose dead letters with --id, or else with --all")
    wire, wanted = cluster.connection.wire(), set(ids)
    letters = read_letters(cluster, wire)
    if missing := wanted - {each.letter.dead_letter_id for each in letters}:
        raise Failure(f"there is no dead letter {', '.join(sorted(missing))} (nothing was sent)")
    chosen = [each for each in letters if each.acknowledgement is None]
    if not everything:
        chosen = [each for each in chosen if each.letter.dead_letter_id in wanted]
    for each in chosen:
        click.echo(output_text(each.letter))
    if not chosen:
        click.echo("No dead letter is left to acknowledge.", err=True)
    elif agreed(f"Acknowledge these dead letters ({len(chosen):,})?", yes, dry_run):
        send_acknowledgements(chosen, cluster, wire, time.time_ns() // 1000, entered_by, reason)
        click.echo(f"Acknowledged: {len(chosen):,}", err=True)
