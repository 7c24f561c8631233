"""`fairfill tail` prints the records of the service's topics."""

from contextlib import suppress

import click

from fairfill.audit.selection import Selection
from fairfill.books.tail import KINDS, Tail, UndecodedRecord
from fairfill.cli.cluster import cluster_options
from fairfill.cli.options import selection_options
from fairfill.cli.settings import config_option
from fairfill.files.json.events import ReceivedEvent
from fairfill.files.messages import plain, warn
from fairfill.kafka.dead_letters import read_letters
from fairfill.kafka.topics import Cluster
from fairfill.text.events import event_text


@click.command()
@click.argument("name", metavar="NAME", type=click.Choice(tuple(KINDS)))
@click.argument("more", metavar="[NAME]...", nargs=-1, type=click.Choice(tuple(KINDS)))
@click.option("--json", "as_json", is_flag=True, help="Print each record as a line of JSON.")
@click.option("--from-start", is_flag=True, help="Print the earlier records first, then follow.")
@click.option("--exit-at-end", is_flag=True, help="Read from the start, and stop at the end.")
@selection_options
@cluster_options
@config_option
def tail(
    name: str,
    more: tuple[str, ...],
    as_json: bool,
    from_start: bool,
    exit_at_end: bool,
    selection: Selection,
    cluster: Cluster,
) -> None:
    """Print what the service was sent, or what it has committed.

    Each NAME is orders, fills, instructions, allocations, bookings or dead-letter. By default it prints new
    records until it is stopped. `replay` and `verify` read what --json prints, in which an input has the
    broker's time as received_at.

    \b
    Examples:
      fairfill tail bookings --exit-at-end
      fairfill tail orders fills instructions --trade-date 2026-12-14 --json --exit-at-end > day.jsonl
    """
    undecoded = _UndecodedRecords(defers_inputs=exit_at_end)
    admits = None if selection == Selection() else selection.admits
    reader = Tail(cluster, (name, *more), admits, undecoded.add)
    if not (exit_at_end or from_start):
        click.echo(f"Following {', '.join(reader.topics)}; --from-start shows earlier records too.", err=True)
    elif cut := reader.cut_inputs():
        warn(f"Kafka has deleted the oldest records of {', '.join(cut)}, so old blocks may not be whole")
    show = ReceivedEvent.as_json if as_json else lambda found: event_text(found.event)
    if exit_at_end:
        for event in reader.to_the_end():
            print(show(event))
        undecoded.settle_inputs(cluster)
    else:
        # Ctrl-C is how following ends.
        with suppress(KeyboardInterrupt):
            for event in reader.follow(from_start):
                print(show(event), flush=True)
    if as_json and reader.producer_timed:
        topics = ", ".join(sorted(reader.producer_timed))
        warn(f"records of {topics} have no received_at, since they were written without LogAppendTime")
    if undecoded.has_failed:
        raise SystemExit(2)


class _UndecodedRecords:
    """An input that the service could not read either has shaped no booking, and must not fail an export."""

    def __init__(self, *, defers_inputs: bool) -> None:
        self.has_failed = False
        self._defers_inputs = defers_inputs
        self._inputs: list[UndecodedRecord] = []

    def add(self, record: UndecodedRecord) -> None:
        if record.is_input and self._defers_inputs:
            self._inputs.append(record)
        else:
            self._fail(record)

    def settle_inputs(self, cluster: Cluster) -> None:
        if not self._inputs:
            return
        letters = read_letters(cluster, cluster.connection.wire())
        refused = {(each.letter.dead_letter_id, each.letter.detail) for each in letters}
        left_out = 0
        for record in self._inputs:
            if (record.where, record.detail) in refused:
                left_out += 1
            else:
                self._fail(record)
        if left_out:
            warn(f"unreadable records left out, which are dead letters too: {left_out:,}")

    def _fail(self, record: UndecodedRecord) -> None:
        self.has_failed = True
        click.echo(plain(f"Error: cannot read {record.where}: {record.detail}"), err=True)
