"""`fairfill close`, `reopen` and `override`."""

import time
from dataclasses import replace
from typing import Any

import click

from fairfill.audit.selection import Selection
from fairfill.books.instruction_plan import OperatorRequest, carry_out, plan_instructions
from fairfill.books.overview import BlockSummary
from fairfill.cli.blocks import no_block, selected, timeout_option, wait_for_input
from fairfill.cli.cluster import cluster_options, fix_topic
from fairfill.cli.confirm import act_options, agreed
from fairfill.cli.defaults import defaults_options
from fairfill.cli.options import selection_options
from fairfill.cli.setting_table import FIX_IN_TOPIC
from fairfill.cli.settings import Command, config_option, setting_options, with_options
from fairfill.engine.decimals import Fixed, from_text
from fairfill.engine.task import Settings
from fairfill.files.messages import Failure
from fairfill.kafka.topics import Cluster
from fairfill.schemas.errors import quoted
from fairfill.text import blocks as block_text

_timeout_option = timeout_option(
    "How long to wait for the service and any FIX bridge, before sending and again after."
)


def _options(command: Command) -> Command:
    shared = (selection_options, _timeout_option, defaults_options, cluster_options, config_option)
    return with_options(command, (act_options, setting_options([FIX_IN_TOPIC]), *shared))


def _account_quantity(text: str) -> tuple[str, Fixed]:
    name, equals, quantity = text.rpartition("=")
    if not equals:
        raise ValueError(f"{quoted(text)} is not ID=QUANTITY")
    try:
        return name, from_text(quantity)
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
    type=_account_quantity,
    metavar="ID=QUANTITY",
    help="Give this account exactly this quantity. Repeat it for each account.",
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
    accounts: tuple[tuple[str, Fixed], ...],
    *,
    entered_by: str,
    reason: str,
    yes: bool,
    dry_run: bool,
    timeout: int,
    fix_in_topic: str | None,
    selection: Selection,
    defaults: Settings,
    cluster: Cluster,
) -> None:
    request = OperatorRequest(action, entered_by, reason, accounts)
    wait_for_input(replace(cluster, fix_in=fix_topic("in", fix_in_topic)), timeout, "nothing was sent")
    reader, rows = selected(cluster, defaults, selection)
    _check_choice(request, rows, selection)
    plan, is_override = plan_instructions(request, rows, reader), action == "override"
    if plan.instructions:
        click.echo(f"What will change:\n{block_text.changes_table(plan.before, plan.expected, is_override)}")
        if not agreed(f"Send {action} to these blocks ({len(plan.instructions):,})?", yes, dry_run):
            return
        changes = block_text.changes_table(
            plan.before, carry_out(plan, cluster, reader, timeout), is_override
        )
        click.echo(f"\nTaken, as {plan.instruction_id}:\n{changes}")
    else:
        click.echo(f"No block has anything to {'lift' if is_override else action}.")
    rows = [now for row in rows if (now := reader.overview.row(row.key))]
    if action == "close" and (others := plan.left_waiting(rows)):
        click.echo(f"\nA close does not help these:\n{block_text.blocks_table(others, time.time())}")
    click.echo(block_text.counts_text(rows), err=True)


def _check_choice(request: OperatorRequest, rows: list[BlockSummary], selection: Selection) -> None:
    if not rows:
        raise Failure(no_block(selection))
    if request.accounts and len(rows) > 1:
        click.echo(block_text.blocks_table(rows, time.time()))
        raise Failure(
            f"an override is for one block, and these {len(rows):,} match; add options to choose one"
        )
