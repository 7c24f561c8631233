"""`fairfill verify` audits the bookings, from files or from the topics."""

import hashlib
import time
from collections.abc import Mapping, Sequence
from itertools import groupby
from operator import attrgetter
from pathlib import Path
from typing import Any

import click

from fairfill.audit.evidence import Evidence
from fairfill.audit.findings import Audit, Findings
from fairfill.audit.from_archive import (
    are_archives,
    days_in,
    defaults_of,
    look_for_strays,
    read_day,
    warn_of_other_defaults,
)
from fairfill.audit.from_files import read_files
from fairfill.audit.receipts import GRACE_S
from fairfill.audit.scope import Scope
from fairfill.audit.selection import DateRange, Selection
from fairfill.cli.cluster import cluster_options
from fairfill.cli.defaults import earlier_defaults_option, service_defaults_options
from fairfill.cli.options import encoding_option, selection_options
from fairfill.cli.parsers import iso_date
from fairfill.cli.settings import config_option
from fairfill.files.archive import UNDATED, ArchivedDay, checked, fingerprint_of, is_archive, refuse_as_output
from fairfill.files.messages import Failure, file_name, listed, plain
from fairfill.files.sheets.layout import DATE_ORDERS, DECIMAL_MARKS, Layout
from fairfill.files.sheets.marks import read_marks
from fairfill.kafka.topics import Cluster
from fairfill.text import audit_report
from fairfill.web.explain.sources import read_deployment


@click.command()
@click.argument("files", nargs=-1, metavar="[FILE]... | DIR")
@click.option("--json", "as_json", is_flag=True, help="Print the whole report as one line of JSON.")
@click.option(
    "--strict",
    is_flag=True,
    help="Exit 1 also for a reservation, such as a flagged account or an act with no reason.",
)
@click.option(
    "-o", "--output", metavar="FILE", help="Also write the review as one HTML page, to sign and file."
)
@click.option("--marks", metavar="SHEET", help="Value cash at these prices: product, trade_date and price.")
@click.option(
    "--decimal-mark",
    type=click.Choice(DECIMAL_MARKS, case_sensitive=False),
    help="For marks where 1,250 reads two ways.",
)
@click.option(
    "--date-order",
    type=click.Choice(DATE_ORDERS, case_sensitive=False),
    help="For marks where 01/02/2026 reads two ways.",
)
@click.option(
    "--grace-seconds",
    type=click.IntRange(min=0),
    default=GRACE_S,
    show_default=True,
    metavar="N",
    help="An order that is received within this time of its block's first fill is not late.",
)
@click.option("--from", "first", type=iso_date, metavar="YYYY-MM-DD", help="Take no block before this day.")
@click.option("--to", "last", type=iso_date, metavar="YYYY-MM-DD", help="Take no block after this day.")
@selection_options
@encoding_option
@service_defaults_options
@earlier_defaults_option
@cluster_options
@config_option
def verify(
    files: tuple[str, ...],
    as_json: bool,
    strict: bool,
    output: str | None,
    marks: str | None,
    decimal_mark: str | None,
    date_order: str | None,
    grace_seconds: int,
    first: str | None,
    last: str | None,
    selection: Selection,
    encoding: str | None,
    service_defaults: Mapping[str, Any],
    earlier_configs: Sequence[tuple[str, Mapping[str, Any]]],
    cluster: Cluster,
) -> None:
    """Audit the bookings against the orders, fills and instructions.

    Each FILE, or - for standard input, holds JSON Lines in any mix and order: orders and fills, and the
    output of `tail --json` or `replay --json`. With no FILE it reads the topics. An archive's DIR is checked
    against its manifests, and each day is audited under the settings that it was booked with.

    Otherwise give it the service's settings, with --config or flags such as --method. A booking with another
    setting, that no order asked for, is then a difference. If they changed, add --earlier-config.

    Exits 0 if bookings were checked and none differs, 1 on a difference, and 2 if a record is unreadable or
    there is nothing to check. A reservation changes the exit code only under --strict.

    \b
    Examples:
      fairfill replay examples/day.jsonl --json | fairfill verify examples/day.jsonl -
      fairfill verify q4/*.jsonl --from 2026-10-01 --to 2026-12-31 --marks closes.csv --output review.html
      fairfill verify /var/lib/fairfill/archive --trade-date 2026-12-14
    """
    if first and last and first > last:
        raise Failure(f"--from {first} is after --to {last}")
    paths = list(dict.fromkeys(files))
    if marks is not None:
        paths.append(marks)
    paths += (name for name, _ in earlier_configs)
    _refuse_clashes(paths, output)
    layout = Layout(encoding=encoding, decimal_mark=decimal_mark, date_order=date_order)
    prices = {} if marks is None else read_marks(marks, layout)
    scope = Scope(selection, DateRange(first, last), with_digest=output is not None)
    audit = Audit(scope, prices, grace_seconds)
    all_defaults = [*(defaults for _, defaults in earlier_configs), service_defaults]
    days: list[ArchivedDay] = []
    if are_archives(files):
        days = _audit_archives(audit, scope, files, cluster)
        warn_of_other_defaults(days, all_defaults)
        all_defaults = [*defaults_of(days)] or [{}]
    else:
        audit.add(_evidence(scope, files, encoding, cluster), all_defaults)
    findings = audit.finish()

    fault = _fault(findings) or _fault_of_days(findings, days)
    result = "error" if fault else _result(findings)
    click.echo(audit_report.as_json(findings, result) if as_json else audit_report.as_text(findings))
    if output is not None:
        # Only a review pays for loading the templates.
        from fairfill.web.review import EvidenceSource, Review, review_page

        sources = [EvidenceSource(file_name(path), _digest(path)) for path in paths]
        if not files:
            topics = *cluster.topics.inputs, cluster.topics.bookings, cluster.topics.dead_letter
            sources.insert(0, EvidenceSource(f"the topics {', '.join(topics)}"))
        review = Review(
            findings=findings,
            result=result,
            evidence=scope,
            sources=sources,
            service_defaults=all_defaults[-1],
            earlier_defaults=all_defaults[:-1],
            grace_s=grace_seconds,
            made_s=int(time.time()),
        )
        _write(review_page(review), output)
    if fault:
        raise Failure(fault)
    if result == "differs" or (strict and result == "reservations"):
        raise SystemExit(1)


def _evidence(scope: Scope, files: Sequence[str], encoding: str | None, cluster: Cluster) -> Evidence:
    evidence = Evidence(scope.selection, scope.dates)
    if files:
        read_files(evidence, files, encoding, cluster.connection.wire())
    else:
        read_deployment(evidence, cluster)
    _refuse_one_sided(evidence)
    return evidence


def _audit_archives(audit: Audit, scope: Scope, paths: Sequence[str], cluster: Cluster) -> list[ArchivedDay]:
    """Audits each day under its own settings, and gives the days."""

    def admits(trade_date: str) -> bool:
        return scope.selection.trade_date in (None, trade_date) and scope.dates.admits(trade_date)

    days = checked(days_in(paths, admits))
    for name, alike in groupby(days, attrgetter("manifest.day")):
        copies = list(alike)
        evidence = Evidence(scope.selection, scope.dates)
        for day in copies:
            read_day(evidence, day)
        if name != UNDATED:
            look_for_strays(evidence, name, days)
        evidence.close(cluster.connection.wire())
        audit.add(evidence, defaults_of(copies) or [{}])
    if not scope.blocks:
        raise Failure(f"nothing to check: {_no_block(scope.selection, scope.dates)}")
    return days


def _refuse_clashes(paths: Sequence[str], output: str | None) -> None:
    if paths.count("-") > 1:
        raise Failure("standard input can be the records or the marks, but not both")
    if output in ("-", ""):
        raise Failure("--output needs a file's name, since the report goes to standard output")
    if output:
        refuse_as_output(output, paths)


def _digest(path: str) -> str | None:
    """A pipe cannot be read again, and so has no digest of its own."""
    if is_archive(path):
        return fingerprint_of(path)
    if path == "-" or not Path(path).is_file():
        return None
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _write(page: str, output: str) -> None:
    try:
        Path(output).write_text(page, encoding="utf-8")
    except OSError as fault:
        raise Failure(f"cannot write {output}: {fault.strerror}") from None
    click.echo(plain(f"Wrote {output}"), err=True)


def _refuse_one_sided(evidence: Evidence) -> None:
    """A forgotten file would otherwise show as a difference in every block."""
    trails = evidence.trails.values()
    if not trails:
        lack = _no_block(evidence.selection, evidence.dates)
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


def _no_block(selection: Selection, dates: DateRange) -> str:
    takes_all = selection == Selection() and dates == DateRange()
    return "no block was found" if takes_all else "no block matches the options"


def _fault_of_days(findings: Findings, days: Sequence[ArchivedDay]) -> str | None:
    """A day that lacks records is never passed, though what it has may agree."""
    names = [day.manifest.day for day in days if day.trade_date and day.manifest.faults]
    if not names or findings.count("differs"):
        return None
    return f"the audit is not whole, since the archive lacks records of {listed(names)}"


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
