"""Writes the findings of an audit, as text for people and as JSON for programs."""

import json
from collections.abc import Iterator, Mapping, Sequence

from fairfill.audit.evidence import RefusedInput
from fairfill.audit.favour import FALSE_ALARM_RATE, AccountHistory, Favour, Flag
from fairfill.audit.findings import Finding, Findings
from fairfill.audit.late import AccountChange, LateOrder
from fairfill.audit.verdict import STATUSES
from fairfill.engine.decimals import Fixed, to_text
from fairfill.engine.task import ENGINE_VERSION
from fairfill.files.messages import block_title, plain
from fairfill.schemas import json_codec
from fairfill.schemas.acknowledgement import Acknowledgement
from fairfill.schemas.events import Order
from fairfill.schemas.times import us_to_text
from fairfill.text.amounts import grouped
from fairfill.text.tables import table

_LISTED = 20
_LISTED_ACCOUNTS = 40
_LISTED_CHANGES = 3
_FLAGS: dict[Flag, tuple[str, str]] = {
    "price": ("FAVOURED", "beats both the average and what the fairest split gives its size, beyond chance"),
    "more": ("OVER SHARE", "gets more than its share of the quantity, beyond chance"),
    "less": ("UNDER SHARE", "gets less than its share of the quantity, beyond chance"),
    "late": ("LATE GAINS", "gains by late orders more often than it loses, beyond chance"),
}
_HEADINGS = {
    "not_recomputed": "No difference, but not fully recomputed",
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
            "blocks": list(map(_block_fields, findings.blocks)),
            "accounts": [_account_fields(record, favour) for record in favour.ranked()],
            "dead_letters": list(map(_letter_fields, findings.dead_letters)),
            "late_orders": list(map(_late_fields, findings.late_orders)),
            "remarks": [
                key._asdict() | {"kind": kind, "detail": detail} for key, kind, detail in findings.remarks
            ],
            "mixed_defaults": findings.mixed_defaults,
            "reservations": findings.reservations,
            "conflicts": [json.loads(json_codec.encode(event)) for event in findings.conflicts],
            "unreadable": [record._asdict() for record in findings.unreadable],
            "notes": findings.notes,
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


def _account_fields(record: AccountHistory, favour: Favour) -> dict[str, object]:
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
        "p_value": favour.p_value(record),
        "flagged": favour.is_flagged(record),
        "flags": list(favour.flags(record)),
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


def _author_fields(act: Order | Acknowledgement) -> dict[str, str | None]:
    time = None if act.time_us is None else us_to_text(act.time_us)
    return {"time": time, "entered_by": act.entered_by, "reason": act.reason}


def _late_fields(late: LateOrder) -> dict[str, object]:
    changes = [
        {"id": name} | dict(zip(AccountChange._fields[1:], map(to_text, figures), strict=True))
        for name, *figures in late.changes
    ]
    order = {"order_id": late.order.order_id, "version": late.order.version} | _author_fields(late.order)
    return late.key._asdict() | order | {"after": late.after, "currency": late.currency, "accounts": changes}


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
    late = sorted(
        findings.late_orders,
        key=lambda late: (late.has_reason, -max(abs(each.cash) for each in late.changes)),
    )
    yield from _listed(
        "Orders that changed the accounts after a fill or a booking", list(map(_late_text, late))
    )
    yield from _listed(
        "Settings that no order asked for differ between blocks; name the service's default",
        [
            f"--{name.replace('_', '-')}: "
            + ", ".join(f"{value} in {count:,}" for value, count in blocks.items())
            for name, blocks in findings.mixed_defaults.items()
        ],
    )
    yield from _listed("Remarks", [f"{block_title(key)}: {detail}" for key, _, detail in findings.remarks])
    letters = sorted(findings.dead_letters, key=lambda letter: letter.acknowledgement is not None)
    yield from _listed("Dead letters, whose inputs count for nothing", list(map(_letter_text, letters)))
    yield from _listed(
        "Inputs set aside, since their id is known with other content",
        [json_codec.encode(event) for event in findings.conflicts],
    )
    yield from _listed("Unreadable", [f"{record.where}: {record.detail}" for record in findings.unreadable])
    yield from map(plain, findings.notes)
    for block in findings.blocks:
        if block.differences:
            yield _differences(block)
    yield _summary(findings)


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


def _listed(heading: str, entries: Sequence[str]) -> Iterator[str]:
    if entries:
        lines = [f"{heading} ({len(entries):,}):", *(f"  {plain(entry)}" for entry in entries[:_LISTED])]
        if len(entries) > _LISTED:
            lines.append(f"  and {len(entries) - _LISTED:,} more; --json lists all")
        yield "\n".join(lines)


def _author_text(act: Order | Acknowledgement) -> str:
    time, name, reason = ((text or "").strip() for text in _author_fields(act).values())
    why = f'for "{reason}"' if reason else "with NO REASON"
    return f"by {name or 'nobody named'} at {time or 'no stated time'}, {why}"


def _late_text(late: LateOrder) -> str:
    changes = sorted(late.changes, key=lambda change: -abs(change.cash))
    listed = [_change_text(change, late.currency) for change in changes[:_LISTED_CHANGES]]
    if len(changes) > _LISTED_CHANGES:
        listed.append(f"and {len(changes) - _LISTED_CHANGES:,} more")
    order, after = late.order, "its booking" if late.after == "booking" else "the first fill"
    return (
        f"{block_title(late.key)}: order {order.order_id} version {order.version}, after {after}, "
        f"{_author_text(order)}: {'; '.join(listed)}"
    )


def _change_text(change: AccountChange, currency: str | None) -> str:
    name, before, now, quantity, cash = change
    moved = "no cash"
    if quantity:
        verb = "takes" if quantity > 0 else "gives up"
        gain = _cash_text({currency or "": cash})
        moved = f"{verb} {_quantity_text(abs(quantity))} already filled, cash {gain}"
    return f"{name} from {to_text(before)} to {to_text(now)} ({moved})"


def _quantity_text(quantity: Fixed) -> str:
    """Rounds a quantity to two places, unless it would then show as zero."""
    text = grouped(quantity, 2).rstrip("0").removesuffix(".")
    return to_text(quantity) if text == "0" else text


def _cash_text(by_currency: Mapping[str, Fixed]) -> str:
    return (
        ", ".join(
            f"{grouped(cash, 2, signed=True)} {code}".rstrip() for code, cash in sorted(by_currency.items())
        )
        or "-"
    )


def _accounts(favour: Favour) -> str:
    records = list(favour.ranked())
    half = _LISTED_ACCOUNTS // 2
    shown = [
        record
        for place, record in enumerate(records)
        if favour.is_flagged(record) or not half <= place < len(records) - half
    ]
    header = ["client", "account", "blocks", "lots", "due", "bps", "cash", "by late orders", ""]
    rows = [
        [
            record.client,
            record.account,
            f"{record.blocks:,}",
            *map(_quantity_text, (record.lots, record.lots_due)),
            "-" if record.gain_bps is None else grouped(record.gain_bps, 4, signed=True),
            _cash_text(record.cash),
            _cash_text(record.late_cash),
            ", ".join(
                f"{_FLAGS[flag][0]} (p {max(p, 1e-99):.1g})" for flag, p in favour.flags(record).items()
            ),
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
    if flags := {flag for record in shown for flag in favour.flags(record)}:
        lines += [f"{name}: {meaning}." for flag, (name, meaning) in _FLAGS.items() if flag in flags]
        lines.append(f"Each test raises a false flag in at most {FALSE_ALARM_RATE:.0%} of audits.")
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
