"""`fairfill redrive` sends the originals of dead letters back to their topics."""

from collections.abc import Collection

import click

from fairfill.cli.cluster import cluster_options, fix_topic
from fairfill.cli.setting_table import FIX_IN_TOPIC
from fairfill.cli.settings import config_option, setting_options
from fairfill.files.messages import Failure
from fairfill.kafka.dead_letters import DeadLetterRecord, read_letters
from fairfill.kafka.sending import Sender
from fairfill.kafka.topics import Cluster, require
from fairfill.schemas.errors import REASONS
from fairfill.text.outputs import output_text


@click.command()
@click.option("--id", "ids", multiple=True, metavar="ID", help="The dead letter with this id; repeatable.")
@click.option(
    "--reason",
    "reasons",
    multiple=True,
    type=click.Choice(REASONS),
    help="Those with this reason; repeatable.",
)
@click.option("--all", "everything", is_flag=True, help="Every dead letter.")
@click.option("--dry-run", is_flag=True, help="List them, and send nothing.")
@setting_options([FIX_IN_TOPIC])
@cluster_options
@config_option
def redrive(
    ids: tuple[str, ...],
    reasons: tuple[str, ...],
    everything: bool,
    dry_run: bool,
    fix_in_topic: str | None,
    cluster: Cluster,
) -> None:
    """Send dead letters back once their cause is fixed.

    The original bytes and headers go to the topic that they came from. One that is still bad becomes a
    new dead letter; one that has been taken since is a repeat, and changes nothing. An acknowledged letter
    goes only if --id names it.

    \b
    Example:
      fairfill redrive --reason unknown_schema --dry-run
    """
    if everything == bool(ids or reasons):
        raise click.UsageError("choose dead letters with --id or --reason, or else with --all")
    connection, topics = cluster.connection, cluster.topics
    require(connection.admin(), topics.inputs)
    wire = connection.wire()
    letters = read_letters(cluster, wire)
    chosen = _chosen(letters, ids, reasons)
    chosen = _sendable(chosen, ids, topics.bookings)
    # A record that was redriven in vain has a letter for each try, and sending them all would double them.
    distinct = {(each.letter.source.topic, each.framed_original()): each for each in chosen}.values()
    for each in distinct:
        if each.letter.source.topic not in (*topics.inputs, fix_topic("in", fix_in_topic)):
            raise Failure(
                f"{each.letter.dead_letter_id} is from none of these input topics (nothing was sent)"
            )
    sender = Sender(connection, topics, wire)
    for each in distinct:
        click.echo(output_text(each.letter))
        if not dry_run:
            # A wrong key may be why the record was set aside, so the value decides it where it can.
            source, block = each.letter.source, each.block_key(wire)
            key = block.record_key() if block else source.key
            sender.send_bytes(source.topic, key, source.value, each.headers)
    sender.finish()
    click.echo(f"{'To send' if dry_run else 'Sent'} back: {len(distinct):,}", err=True)


def _chosen(
    letters: list[DeadLetterRecord], ids: Collection[str], reasons: Collection[str]
) -> list[DeadLetterRecord]:
    """With neither ids nor reasons, every letter that has not been acknowledged is chosen."""
    if missing := set(ids) - {each.letter.dead_letter_id for each in letters}:
        raise Failure(f"there is no dead letter {', '.join(sorted(missing))} (nothing was sent)")
    everything = not ids and not reasons

    def is_chosen(record: DeadLetterRecord) -> bool:
        if record.letter.dead_letter_id in ids:
            return True
        if record.acknowledgement:
            return False
        return everything or record.letter.reason in reasons

    return [each for each in letters if is_chosen(each)]


def _sendable(letters: list[DeadLetterRecord], ids: Collection[str], bookings: str) -> list[DeadLetterRecord]:
    """A booking must never be published twice, and a broker's rejection would only come back."""
    staying = {
        each.letter.dead_letter_id
        for each in letters
        if each.letter.reason == "rejected" or each.letter.source.topic == bookings
    }
    if named := staying.intersection(ids):
        raise Failure(f"{min(named)} is a booking or a rejection, and cannot be sent back (nothing was sent)")
    if staying:
        click.echo(f"Left alone, as bookings or rejections: {len(staying):,}", err=True)
    return [each for each in letters if each.letter.dead_letter_id not in staying]
