"""Writes an audit as one page, for a compliance officer to sign and file."""

from collections import Counter
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from typing import Any, NamedTuple

from fairfill.audit.favour import ANY_FALSE_ALARM
from fairfill.audit.findings import Findings
from fairfill.audit.scope import Scope
from fairfill.audit.verdict import STATUSES
from fairfill.engine.decimals import to_text
from fairfill.engine.task import DEFAULTED, ENGINE_VERSION
from fairfill.files.messages import block_title
from fairfill.text import acts, audit_report
from fairfill.web.figures import MoneyFormat
from fairfill.web.rendering import render

MOST_ROWS = 40


class EvidenceSource(NamedTuple):
    name: str
    digest: str | None = None  # Only a file that can be read again has one.


class Review(NamedTuple):
    findings: Findings
    result: str
    evidence: Scope
    sources: Sequence[EvidenceSource]
    service_defaults: Mapping[str, Any]
    earlier_defaults: Sequence[Mapping[str, Any]]
    grace_s: int
    made_s: int


def review_page(review: Review) -> str:
    findings, keys = review.findings, review.evidence.blocks
    dates = sorted({key.trade_date for key in keys})
    asked = review.evidence.dates
    return render(
        "review.html",
        **review._asdict(),
        most=MOST_ROWS,
        first=asked.first or dates[0],
        last=asked.last or dates[-1],
        dates=dates,
        clients=sorted({key.client for key in keys}),
        products=len({key.product for key in keys}),
        choices={
            name: value for name, value in review.evidence.selection._asdict().items() if value is not None
        },
        inputs=review.evidence.inputs,
        bookings=review.evidence.bookings,
        settings=_as_text(review.service_defaults),
        earlier_settings=list(map(_as_text, review.earlier_defaults)),
        unstated=[name for name in DEFAULTED if name not in review.service_defaults],
        counts={status: count for status in STATUSES if (count := findings.count(status))},
        differences=[(block.key, each) for block in findings.blocks for each in block.differences],
        accounts=list(findings.favour.ranked()),
        acts=acts.gravest_first(findings.acts),
        authors=Counter((act.entered_by or "").strip() for act in findings.acts).most_common(),
        lists=list(audit_report.other_lists(findings)),
        false_flags=f"{ANY_FALSE_ALARM:.0%}",
        release=version("fairfill"),
        engine=ENGINE_VERSION,
        flag_words=audit_report.FLAGS,
        block_title=block_title,
        act_title=acts.act_title,
        effects_of=acts.effects_of,
        money_in=MoneyFormat.of,
    )


def _as_text(defaults: Mapping[str, Any]) -> dict[str, str]:
    return {name: _setting_text(name, value) for name, value in defaults.items()}


def _setting_text(name: str, value: object) -> str:
    return to_text(value) if name == "rebook_tolerance_bps" and isinstance(value, int) else str(value)
