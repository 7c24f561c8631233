"""Writes the findings of an audit, as text for people and as JSON for programs."""

import json
from collections.abc import Iterator, Mapping, Sequence

from fairfill.audit.evidence import RefusedInput
from fairfill.audit.favour import ANY_FALSE_ALARM, AccountHistory, Favour, Flag
from fairfill.audit.findings import Finding, Findings
from fairfill.audit.verdict import STATUSES
from fairfill.engine.decimals import Fixed, to_text
from fairfill.engine.task import ENGINE_VERSION
from fairfill.files.messages import block_title, plain
from fairfill.schemas import json_codec
from fairfill.schemas.acknowledgement import Acknowledgement
from fairfill.text.acts import act_fields, act_text, cash_text, gravest_first, late_order_fields, time_text
from fairfill.text.amounts import grouped
from fairfill.text.tables import table

_LISTED = 20
_LISTED_ACCOUNTS = 40
FLAGS: dict[Flag, tuple[str, str]] = {
    "price": ("FAVOURED", "beats both the average and what the fairest split gives its size, beyond chance"),
    "more": ("OVER SHARE", "gets more than its share of the quantity, beyond chance"),
    "less": ("UNDER SHARE", "gets less than its share of the quantity, beyond chance"),
    "late": ("LATE GAINS", "gains cash by acts of discretion, beyond chance"),
    "first_day": ("FIRST-DAY GAINS", "has a better first-day return than its client's others, beyond chance"),
    "loses": ("KEEPS LOSING", "loses cash to its client's other accounts, beyond chance"),
}
_HEADINGS = {
    "not_recomputed": "No difference, but not fully recomputed",
    "incomplete": "Not checked, for want of records",
    "pending": "Not checked, since the service has yet to take some inputs",
    "held": "Not final again, so the booking stands and what came since is not booked",
    "open": "Not final, so their fills are not booked",
}


def as_json(findings: Findings, result: str) -> str:
    return json.dumps(
        {
            "result": result,
            "engine_version": ENGINE_VERSION,
            "counts": {status: findings.count(status) for status in STATUSES},
            "methods": dict(sorted(findings.methods.items())),
            "blocks": list(map(_block_fields, findings.blocks)),
            "accounts": list(map(_account_fields, findings.favour.ranked())),
            "dead_letters": list(map(_letter_fields, findings.dead_letters)),
            "late_orders": [late_order_fields(act) for act in findings.acts if act.is_late_order],
            "remarks": [
                key._asdict() | {"kind": kind, "detail": detail} for key, kind, detail in findings.remarks
            ],
            "mixed_defaults": findings.mixed_defaults,
            "reservations": findings.reservations,
            "conflicts": [json.loads(json_codec.encode(event)) for event in findings.conflicts],
            "unreadable": [record._asdict() for record in findings.unreadable],
            "notes": findings.notes,
            "acts": list(map(act_fields, findings.acts)),
            "after_the_trade": [key._asdict() for key in findings.after_the_trade],
            "untimed_orders": [
                order.key._asdict() | {"order_id": order.order_id, "version": order.version}
                for order in findings.untimed_orders
            ],
            "not_tested": [gap._asdict() for gap in findings.not_tested],
        }
    )


def _block_fields(block: Finding) -> dict[str, object]:
    return {
        **block.key._asdict(),
        "status": block.status,
        "detail": block.detail,
        "booking_id": block.booking_id,
        "differences": [difference._asdict() for difference in block.differences],
    }


def _account_fields(record: AccountHistory) -> dict[str, object]:
    return {
        "client": record.client,
        "id": record.account,
        "blocks": record.blocks,
        "gain_bps": None if record.gain_bps is None else to_text(record.gain_bps),
        "gain_cash": None if record.gain is None else to_text(record.gain),
        "gain_cash_by_currency": _texts(record.cash),
        "gain_cash_by_product": _texts(record.gains),
        "late_cash_by_currency": _texts(record.late_cash),
        "lots": to_text(record.lots),
        "lots_due": to_text(record.lots_due),
        "p_value": record.p_value,
        "flagged": bool(record.flags),
        "flags": list(record.flags),
    }


def _letter_fields(letter: RefusedInput) -> dict[str, object]:
    return {
        "dead_letter_id": letter.dead_letter_id,
        "reason": letter.reason,
        "detail": letter.detail,
        "acknowledged": _author_fields(letter.acknowledgement) if letter.acknowledgement else None,
    }


def _texts(amounts: Mapping[str, Fixed]) -> dict[str, str]:
    return {name: to_text(amount) for name, amount in sorted(amounts.items())}


def _author_fields(said: Acknowledgement) -> dict[str, str | None]:
    return {"time": time_text(said.time_us), "entered_by": said.entered_by, "reason": said.reason}


def as_text(findings: Findings) -> str:
    return "\n\n".join(_paragraphs(findings))


def _paragraphs(findings: Findings) -> Iterator[str]:
    if findings.favour.records:
        yield _accounts(findings.favour)
    if findings.acts:
        yield _listed("Acts of discretion", list(map(act_text, gravest_first(findings.acts))))
    yield from (_listed(heading, entries) for heading, entries in other_lists(findings))
    if findings.not_tested:
        yield _listed("Not tested", [gap.detail for gap in findings.not_tested])
    yield from map(plain, findings.notes)
    for block in findings.blocks:
        if block.differences:
            yield _differences(block)
    yield _summary(findings)


def other_lists(findings: Findings) -> Iterator[tuple[str, list[str]]]:
    """Yields each list that has entries, with its heading, apart from accounts, acts and differences."""
    lists = {
        heading: [
            f"{block_title(block.key)}: {block.detail}" for block in findings.blocks if block.status == status
        ]
        for status, heading in _HEADINGS.items()
    }
    letters = sorted(findings.dead_letters, key=lambda letter: letter.acknowledgement is not None)
    lists |= {
        "Allocated after the trade, with no order before the first fill": list(
            map(block_title, findings.after_the_trade)
        ),
        "Orders with no time, which as-traded cannot place among the fills": [
            f"{block_title(order.key)}: order {order.order_id} version {order.version}"
            for order in findings.untimed_orders
        ],
        "Settings that no order asked for differ between blocks; name the service's default": [
            f"--{name.replace('_', '-')}: "
            + ", ".join(f"{value} in {count:,}" for value, count in blocks.items())
            for name, blocks in findings.mixed_defaults.items()
        ],
        "Remarks": [f"{block_title(key)}: {detail}" for key, _, detail in findings.remarks],
        "Dead letters, whose inputs count for nothing": list(map(_letter_text, letters)),
        "Inputs set aside, since their id is known with other content": list(
            map(json_codec.encode, findings.conflicts)
        ),
        "Unreadable": [f"{record.where}: {record.detail}" for record in findings.unreadable],
    }
    return ((heading, entries) for heading, entries in lists.items() if entries)


def _differences(block: Finding) -> str:
    heading = f"DIFFERS: {block_title(block.key)}"
    if block.booking_id:
        heading += f", booking {block.booking_id}"
    lines = [heading, *(f"  {difference.kind}: {difference.detail}" for difference in block.differences)]
    if block.detail:
        lines.append(f"  ({block.detail})")
    return "\n".join(map(plain, lines))


def _letter_text(letter: RefusedInput) -> str:
    text = f"{letter.dead_letter_id}: {letter.reason}: {letter.detail}"
    if letter.acknowledgement:
        text += f"; acknowledged {_author_text(letter.acknowledgement)}"
    return text


def _listed(heading: str, entries: Sequence[str]) -> str:
    lines = [f"{heading} ({len(entries):,}):", *(f"  {plain(entry)}" for entry in entries[:_LISTED])]
    if len(entries) > _LISTED:
        lines.append(f"  and {len(entries) - _LISTED:,} more; --json lists all")
    return "\n".join(lines)


def _author_text(said: Acknowledgement) -> str:
    time, name, reason = ((text or "").strip() for text in _author_fields(said).values())
    why = f'for "{reason}"' if reason else "with NO REASON"
    return f"by {name or 'nobody named'} at {time or 'no stated time'}, {why}"


def _quantity_text(quantity: Fixed) -> str:
    """Rounds a quantity to two places, unless it would then show as zero."""
    text = grouped(quantity, 2).rstrip("0").removesuffix(".")
    return to_text(quantity) if text == "0" else text


def _accounts(favour: Favour) -> str:
    records = list(favour.ranked())
    half = _LISTED_ACCOUNTS // 2
    shown = [
        record
        for place, record in enumerate(records)
        if record.flags or not half <= place < len(records) - half
    ]
    header = ["client", "account", "blocks", "lots", "due", "bps", "cash", "by discretion", ""]
    rows = [
        [
            record.client,
            record.account,
            f"{record.blocks:,}",
            *map(_quantity_text, (record.lots, record.lots_due)),
            "-" if record.gain_bps is None else grouped(record.gain_bps, 4, signed=True),
            cash_text(record.cash),
            cash_text(record.late_cash),
            ", ".join(f"{FLAGS[flag][0]} (p {max(p, 1e-99):.1g})" for flag, p in record.flags.items()),
        ]
        for record in shown
    ]
    if not any(record.late_cash for record in shown):
        for row in (header, *rows):
            del row[-2]
    lines = ["Lots against each account's exact share, and gain (+) or loss (-) against the average prices:"]
    lines.append(table(header, rows, "ll" + "r" * (len(header) - 3) + "l", "  "))
    if len(shown) < len(records):
        lines.append(f"  and {len(records) - len(shown):,} more between these; --json lists all")
    if any(len(record.gains) > 1 and "" in record.cash for record in records):
        lines.append(
            "Cash with no currency adds up products as if all were in one; --json has cash by product."
        )
    if flags := {flag for record in shown for flag in record.flags}:
        lines += [f"{name}: {meaning}." for flag, (name, meaning) in FLAGS.items() if flag in flags]
        lines.append(f"At a fair desk, the chance of any flag is at most {ANY_FALSE_ALARM:.0%}.")
    return "\n".join(lines)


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
