"""The findings, for people and for machines."""

import json
from collections.abc import Iterator, Sequence
from fractions import Fraction

from fairfill.audit.favour import FALSE_ALARM_RATE, Favour
from fairfill.audit.findings import Findings
from fairfill.audit.verdict import STATUSES
from fairfill.engine.decimals import ONE, Fixed, to_text
from fairfill.engine.task import ENGINE_VERSION
from fairfill.formats.display import block_title
from fairfill.formats.terminal import plain, table
from fairfill.schemas import json_codec

_LISTED, _LISTED_ACCOUNTS = 20, 40
_HEADINGS = {
    "not_recomputed": "The arithmetic holds, but not recomputed",
    "incomplete": "Not checked, for want of records",
    "pending": "Not checked, since the service has yet to take some inputs",
    "held": "Not final again, so the booking stands and what came since is not booked",
    "open": "Not final, so their fills are not booked",
}


def as_json(findings: Findings, result: str) -> str:
    favour = findings.favour
    return json.dumps(
        {
            "result": result,
            "engine_version": ENGINE_VERSION,
            "counts": {status: findings.count(status) for status in STATUSES},
            "methods": dict(sorted(findings.methods.items())),
            "blocks": [
                block.key._asdict()
                | {"status": block.status, "detail": block.detail, "booking_id": block.booking_id}
                | {"differences": [difference._asdict() for difference in block.differences]}
                for block in findings.blocks
            ],
            "accounts": [
                {
                    "client": record.client,
                    "id": record.account,
                    "blocks": record.blocks,
                    "gain_bps": None if record.gain_bps is None else to_text(record.gain_bps),
                    "gain_cash": to_text(record.gain),
                    "gain_cash_by_product": {name: to_text(cash) for name, cash in record.gains.items()},
                    "p_value": favour.p_value(record),
                    "flagged": favour.is_flagged(record),
                }
                for record in favour.ranked()
            ],
            "dead_letters": [
                {"dead_letter_id": letter.dead_letter_id, "reason": letter.reason, "detail": letter.detail}
                for letter in findings.dead_letters
            ],
            "conflicts": [json.loads(json_codec.encode(event)) for event in findings.conflicts],
            "unreadable": [record._asdict() for record in findings.unreadable],
            "notes": findings.notes,
        }
    )


def as_text(findings: Findings) -> str:
    return "\n\n".join(_paragraphs(findings))


def _paragraphs(findings: Findings) -> Iterator[str]:
    if findings.favour.records:
        yield _accounts(findings.favour)
    for status, heading in _HEADINGS.items():
        found = [
            f"{block_title(block.key)}: {block.detail}" for block in findings.blocks if block.status == status
        ]
        yield from _listed(heading, found)
    yield from _listed(
        "Dead letters, whose inputs count for nothing",
        [f"{letter.dead_letter_id}: {letter.reason}: {letter.detail}" for letter in findings.dead_letters],
    )
    yield from _listed(
        "Inputs set aside, since their id is known with other content",
        [json_codec.encode(event) for event in findings.conflicts],
    )
    yield from _listed("Unreadable", [f"{record.where}: {record.detail}" for record in findings.unreadable])
    yield from map(plain, findings.notes)
    for block in findings.blocks:
        if block.differences:
            lines = [
                f"DIFFERS: {block_title(block.key)}"
                + (f", booking {block.booking_id}" * bool(block.booking_id))
            ]
            lines += [f"  {difference.kind}: {difference.detail}" for difference in block.differences]
            lines += [f"  ({block.detail})"] * bool(block.detail)
            yield "\n".join(map(plain, lines))
    yield _summary(findings)


def _listed(heading: str, entries: Sequence[str]) -> Iterator[str]:
    if entries:
        lines = [f"{heading} ({len(entries):,}):", *(f"  {plain(entry)}" for entry in entries[:_LISTED])]
        if len(entries) > _LISTED:
            lines.append(f"  and {len(entries) - _LISTED:,} more; --json lists all")
        yield "\n".join(lines)


def _accounts(favour: Favour) -> str:
    records = list(favour.ranked())
    half = _LISTED_ACCOUNTS // 2
    shown = [
        record
        for place, record in enumerate(records)
        if favour.is_flagged(record) or not half <= place < len(records) - half
    ]
    rows = [
        (
            record.client,
            record.account,
            f"{record.blocks:,}",
            "-" if record.gain_bps is None else _signed(record.gain_bps, 4),
            _signed(record.gain, 2),
            f"FAVOURED (p {max(favour.p_value(record), 1e-99):.1g})" if favour.is_flagged(record) else "",
        )
        for record in shown
    ]
    lines = ["Gain (+) or loss (-) against the block averages:"]
    lines.append(table(("client", "account", "blocks", "bps", "cash", ""), rows, "llrrrl", "  "))
    if len(shown) < len(records):
        lines.append(f"  and {len(records) - len(shown):,} more between these; --json lists all")
    if any(len(record.gains) > 1 for record in records):
        lines.append(
            "Cash and bps add up products as if all were in one currency; --json has cash by product."
        )
    if any(map(favour.is_flagged, records)):
        lines.append(
            "FAVOURED: beats both the average and what the fairest split gives its size, beyond chance "
            f"(false alarms in at most {FALSE_ALARM_RATE:.0%} of audits)."
        )
    return "\n".join(lines)


def _signed(value: Fixed, places: int) -> str:
    whole, part = divmod(abs(round(Fraction(value * 10**places, ONE))), 10**places)
    sign = "" if not (whole or part) else "+" if value > 0 else "-"
    return f"{sign}{whole:,}.{part:0{places}}"


def _summary(findings: Findings) -> str:
    counts = [
        f"{count:,} {status.replace('_', ' ')}" for status in STATUSES if (count := findings.count(status))
    ]
    lines = [f"Blocks: {', '.join(counts) or 'none'}."]
    if findings.methods:
        methods = ", ".join(f"{count:,} by {method}" for method, count in findings.methods.most_common())
        lines.append(plain(f"Standing bookings: {methods}."))
    if differences := sum(len(block.differences) for block in findings.blocks):
        lines.append(f"Differences: {differences:,}.")
    elif findings.count("verified", "not_recomputed", "held") and not findings.unreadable:
        but = "; ".join(f"{name}: {count:,}" for name, count in findings.reservations.items())
        lines.append(f"No difference, but {but}." if but else "No difference, and no account is flagged.")
    return "\n".join(lines)
