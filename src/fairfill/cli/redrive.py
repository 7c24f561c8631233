"""`fairfill redrive`."""

import click

from fairfill.cli.cluster import cluster_options, fix_topic, fix_topic_option
from fairfill.cli.settings import config_option
from fairfill.files.messages import Failure
from fairfill.kafka.cluster import Cluster
from fairfill.kafka.dead_letter_reader import read_letters
from fairfill.kafka.headers import Headers
from fairfill.kafka.sending import Sender
from fairfill.kafka.topics import require
from fairfill.schemas.avro.wire import Wire, framed
from fairfill.schemas.errors import REASONS, Refusal, RegistryUnavailable
from fairfill.schemas.events import DeadLetter
from fairfill.text.outputs import shown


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
@fix_topic_option("in")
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
    connection, topics, _ = cluster
    require(connection.admin(), topics.inputs)
    wire = connection.wire()
    chosen = [
        (letter, headers)
        for letter, _, headers, acknowledged in read_letters(cluster, wire)
        if letter.dead_letter_id in ids or (not acknowledged and (everything or letter.reason in reasons))
    ]
    if missing := set(ids) - {letter.dead_letter_id for letter, _ in chosen}:
        raise Failure(f"there is no dead letter {', '.join(sorted(missing))} (nothing was sent)")
    # The bridge's letters. A booking must never be published twice, and a rejection would only come back.
    if lasting := {one.dead_letter_id for one, _ in chosen if _must_stay(one, topics.bookings)}:
        if named := lasting.intersection(ids):
            raise Failure(
                f"{min(named)} is a booking or a rejection, and cannot be sent back (nothing was sent)"
            )
        click.echo(f"Left alone, as bookings or rejections: {len(lasting):,}", err=True)
        chosen = [(letter, headers) for letter, headers in chosen if letter.dead_letter_id not in lasting]
    # A record that was redriven in vain has a letter for each try, and sending them all would double them.
    letters = {
        (letter.source.topic, framed(letter.source.value, headers)): (letter, headers)
        for letter, headers in chosen
    }.values()
    for letter, _ in letters:
        if letter.source.topic not in (*topics.inputs, fix_topic("in", fix_in_topic)):
            raise Failure(f"{letter.dead_letter_id} is from none of these input topics (nothing was sent)")
    sender = Sender(connection, topics, wire)
    for letter, headers in letters:
        click.echo(shown(letter))
        if not dry_run:
            sender.send_bytes(letter.source.topic, _key(letter, headers, wire), letter.source.value, headers)
    sender.finish()
    click.echo(f"{'To send' if dry_run else 'Sent'} back: {len(letters):,}", err=True)


def _must_stay(letter: DeadLetter, bookings: str) -> bool:
    return letter.reason == "rejected" or letter.source.topic == bookings


def _key(letter: DeadLetter, headers: Headers, wire: Wire) -> bytes | None:
    """The right one where the value can tell it, since a wrong key may be why the record was set aside."""
    try:
        return wire.decode_input(letter.source.value, headers).key.record_key()
    except (Refusal, RegistryUnavailable):
        return letter.source.key
