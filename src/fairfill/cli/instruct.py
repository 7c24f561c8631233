"""`fairfill close`, `reopen` and `override`."""

import time
import uuid
from collections.abc import Iterable
from typing import Any

import click

from fairfill.audit.selection import Selection
from fairfill.books.instructing import give
from fairfill.books.preview import addressed, needs, snapshot_after, snapshot_of
from fairfill.cli.blocks import no_block, selected
from fairfill.cli.cluster import cluster_options
from fairfill.cli.confirm import act_options, agreed
from fairfill.cli.defaults import defaults_options
from fairfill.cli.options import selection_options
from fairfill.cli.settings import Command, config_option, with_options
from fairfill.engine.decimals import Fixed, from_text
from fairfill.engine.task import Settings
from fairfill.files.messages import Failure, block_title
from fairfill.kafka.cluster import Cluster
from fairfill.kafka.group_offsets import is_read_within
from fairfill.schemas.errors import Refusal, quoted
from fairfill.schemas.events import Instruction
from fairfill.text import blocks as waiting

_timeout_option = click.option(
    "--timeout",
    type=click.IntRange(1, 86_400),
    default=60,
    show_default=True,
    metavar="SECONDS",
    help="How long to wait for the service, before sending and again after.",
)


def _options(command: Command) -> Command:
    shared = (selection_options, _timeout_option, defaults_options, cluster_options, config_option)
    return with_options(command, (act_options, *shared))


def _quota(text: str) -> tuple[str, Fixed]:
    name, equals, quantity = text.rpartition("=")
    if not equals:
        raise ValueError(f"{quoted(text)} is not ID=QUANTITY")
    try:
        return name.strip(), from_text(quantity)
    except ValueError as fault:
        raise ValueError(f"{quoted(quantity)} {fault}") from None


@click.command()
@_options
def close(**given: Any) -> None:
    """Book the waiting blocks with the fills that they have.

    It shows what will change, asks, and reports what was booked and what still waits. It exits 0 once the
    service has taken the instructions, even if a block still waits, as an overfilled one does.

    \b
    Example:
      fairfill close --trade-date 2026-12-14 --entered-by night-desk --reason 'end of day'
    """
    _instruct("close", (), **given)


@click.command()
@_options
def reopen(**given: Any) -> None:
    """Undo a close, so that the blocks wait for more fills again.

    It shows what will change, and asks. Under --rebook fresh, a booking that the close made is cancelled.

    \b
    Example:
      fairfill reopen --product ESZ6 --trade-date 2026-12-14 --entered-by desk-1 --reason 'still working'
    """
    _instruct("reopen", (), **given)


@click.command()
@click.option(
    "--account",
    "accounts",
    multiple=True,
    type=_quota,
    metavar="ID=QUANTITY",
    help="This account gets exactly this; repeatable.",
)
@click.option("--lift", is_flag=True, help="End the override that stands.")
@_options
def override(accounts: tuple[tuple[str, Fixed], ...], lift: bool, **given: Any) -> None:
    """Give accounts of one block exact quantities.

    The other accounts share the rest, and prices still follow the block's method. It takes the place of
    any earlier override. It shows what will change, and asks.

    \b
    Example:
      fairfill override --product ESZ6 --account fund-a=300 --entered-by desk-1 --reason 'cash limit'
    """
    if lift == bool(accounts):
        raise click.UsageError("give --account ID=QUANTITY, or else --lift")
    _instruct("override", accounts, **given)


def _instruct(
    action: str,
    accounts: Iterable[tuple[str, Fixed]],
    *,
    entered_by: str,
    reason: str,
    yes: bool,
    dry_run: bool,
    timeout: int,
    selection: Selection,
    defaults: Settings,
    cluster: Cluster,
) -> None:
    # With fills still unread, a block would be shown wrongly, and could be booked without them.
    if not is_read_within(cluster, timeout):
        raise Failure(
            f"after {timeout} s the service has not read all its input, so nothing was sent; "
            "check that it runs, and --group-id, or raise --timeout"
        )
    reader, rows = selected(cluster, defaults, selection)
    if not rows:
        raise Failure(no_block(selection))
    if accounts and len(rows) > 1:
        click.echo(waiting.rows_shown(rows, time.time()))
        raise Failure(
            f"an override is for one block, and these {len(rows):,} match; add options to choose one"
        )
    blocks = [reader.overview.blocks[row.key] for row in rows if needs(row, action, not accounts)]

    name, now_us = f"{action}-{uuid.uuid4().hex[:12]}", time.time_ns() // 1000
    instructions, before, expected = [], [], []
    for block in blocks:
        draft = Instruction(block.key, name, action, now_us, entered_by, reason, tuple(accounts))
        try:
            instructions.append(addressed(draft, block, defaults))
            expected.append(snapshot_after(instructions[-1], block, defaults))
        except Refusal as refusal:
            raise Failure(f"{block_title(block.key)}: {refusal.detail} (nothing was sent)") from None
        before.append(snapshot_of(block, defaults))

    if instructions:
        click.echo(f"What will change:\n{waiting.changes_shown(before, expected, action == 'override')}")
        if not agreed(f"Send {action} to these blocks ({len(blocks):,})?", yes, dry_run):
            return
        # A person may have taken long to answer, and the record must say when the act was.
        now_us = time.time_ns() // 1000
        give(
            [one._replace(time_us=max(one.time_us, now_us)) for one in instructions],
            cluster,
            reader,
            timeout,
        )
        after = [snapshot_of(reader.overview.blocks[block.key], defaults) for block in blocks]
        click.echo(f"\nTaken, as {name}:\n{waiting.changes_shown(before, after, action == 'override')}")
    else:
        click.echo(f"No block has anything to {'lift' if action == 'override' else action}.")
    sent = {block.key for block in blocks}
    rows = [now for row in rows if (now := reader.overview.row(row.key))]
    if action == "close" and (others := [row for row in rows if row.waiting_for and row.key not in sent]):
        click.echo(f"\nA close does not help these:\n{waiting.rows_shown(others, time.time())}")
    click.echo(waiting.tally(rows), err=True)
