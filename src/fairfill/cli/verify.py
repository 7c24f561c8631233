"""`fairfill verify` audits the bookings, from files or from the topics."""

from collections.abc import Mapping
from typing import Any

import click

from fairfill.audit.evidence import Evidence
from fairfill.audit.findings import Findings, audit
from fairfill.audit.from_files import read_files
from fairfill.audit.from_topics import read_topics
from fairfill.audit.selection import Selection
from fairfill.cli.cluster import cluster_options
from fairfill.cli.defaults import service_defaults_options
from fairfill.cli.options import encoding_option, selection_options
from fairfill.cli.settings import config_option
from fairfill.files.messages import Failure
from fairfill.kafka.topics import Cluster
from fairfill.text import audit_report


@click.command()
@click.argument("files", nargs=-1, metavar="[FILE]...")
@click.option("--json", "as_json", is_flag=True, help="Print the whole report as one line of JSON.")
@click.option(
    "--strict",
    is_flag=True,
    help="Exit 1 also for a reservation, such as a flagged account or a late order with no reason.",
)
@selection_options
@encoding_option
@service_defaults_options
@cluster_options
@config_option
def verify(
    files: tuple[str, ...],
    as_json: bool,
    strict: bool,
    selection: Selection,
    encoding: str | None,
    service_defaults: Mapping[str, Any],
    cluster: Cluster,
) -> None:
    """Audit the bookings against the orders, fills and instructions.

    Each FILE, or - for standard input, holds JSON Lines in any mix and order: orders and fills, and the
    output of `tail --json` or `replay --json`. With no FILE it reads the topics.

    Give it the service's settings, with --config or flags such as --method. A booking with another
    setting, that no order asked for, is then a difference.

    Exits 0 if bookings were checked and none differs, 1 on a difference, and 2 if a record is unreadable or
    there is nothing to check. A reservation changes the exit code only under --strict.

    \b
    Example:
      fairfill replay examples/day.jsonl --json | fairfill verify examples/day.jsonl -
    """
    evidence = Evidence(selection)
    if files:
        read_files(evidence, files, encoding, cluster.connection.wire())
    else:
        read_topics(evidence, cluster)
    _refuse_one_sided(evidence, selection)
    findings = audit(evidence, service_defaults)

    fault = _fault(findings)
    result = "error" if fault else _result(findings)
    click.echo(audit_report.as_json(findings, result) if as_json else audit_report.as_text(findings))
    if fault:
        raise Failure(fault)
    if result == "differs" or (strict and result == "reservations"):
        raise SystemExit(1)


def _refuse_one_sided(evidence: Evidence, selection: Selection) -> None:
    """A forgotten file would otherwise show as a difference in every block."""
    trails = evidence.trails.values()
    if not trails:
        lack = "no block was found" if selection == Selection() else "no block matches the options"
    elif evidence.from_topics:
        return
    elif not any(trail.inputs for trail in trails):
        lack = "there are no orders or fills; name their file too"
    elif not any(trail.links or trail.revisions for trail in trails):
        lack = "there are no bookings; add the output of `tail bookings --json` or `replay --json`"
    else:
        return
    if unreadable := evidence.unreadable:
        lack = f"{unreadable[0].where}: {unreadable[0].detail}"
    raise Failure(f"nothing to check: {lack}")


def _result(findings: Findings) -> str:
    if findings.count("differs"):
        return "differs"
    return "reservations" if findings.reservations else "ok"


def _fault(findings: Findings) -> str | None:
    """Says why the audit cannot give a result, if it cannot."""
    if findings.unreadable:
        first, count = findings.unreadable[0], len(findings.unreadable)
        return (
            f"the audit is not whole, with {count:,} unreadable; the first is {first.where}: {first.detail}"
        )
    if not findings.count("verified", "not_recomputed", "held", "differs"):
        return "nothing to check: no block has a standing booking that could be audited"
    return None
