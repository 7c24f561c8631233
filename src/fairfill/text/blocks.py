"""Writes where blocks stand, what input they wait behind, and what an instruction does to them."""

import json
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from fairfill.audit.selection import Selection
from fairfill.books.backlog import Backlog, Owner, UnreadPartition
from fairfill.books.overview import BlockSummary
from fairfill.books.preview import BlockSnapshot
from fairfill.engine.decimals import to_text
from fairfill.files.messages import block_title, plain
from fairfill.schemas.times import us_to_text
from fairfill.text.surplus import settling_commands
from fairfill.text.tables import table

_HEADER = ("trade date", "product", "client", "side", "ref", "ordered", "filled")
_ALIGN = "llllldd"
_REF_COLUMN = _HEADER.index("ref")
_MOST_ADVICE = 10

NOT_PLACED = "Could not see which input is unread: Kafka did not say, or the service has just read it."


def in_order(rows: Iterable[BlockSummary]) -> list[BlockSummary]:
    return sorted(rows, key=lambda row: (row.key.trade_date, row.key))


def row_as_json(row: BlockSummary, now_s: float, backlog: Backlog | None) -> str:
    return json.dumps(
        row.key._asdict()
        | {
            "state": row.state,
            "waiting_for": row.waiting_for,
            "ordered_quantity": to_text(row.ordered),
            "executed_quantity": to_text(row.filled),
            "last_event": us_to_text(row.last_event_s * 1_000_000),
            "age_seconds": _age_s(row, now_s),
            "booking_id": row.booking_id,
            "closed": row.closed,
            "overridden": row.overridden,
            "unread_input": _unread_input(row, backlog),
            "surplus": {name: to_text(extra) for name, extra in row.surplus.accounts} if row.surplus else {},
            "settle_with": settling_commands(row),
            "advice": row.advice,
        }
    )


def blocks_table(rows: Sequence[BlockSummary], now_s: float, backlog: Backlog | None = None) -> str:
    cells = [(_duration(_age_s(row, now_s)), row.waiting_for or "-", _notes(row, backlog)) for row in rows]
    listing = _table(rows, ("age", "waiting for", "notes"), cells, "rll")
    advice = [plain(f"{block_title(row.key)}: {row.advice}") for row in rows if row.advice]
    if len(advice) > _MOST_ADVICE:
        advice[_MOST_ADVICE:] = [f"--json has the advice for {len(advice) - _MOST_ADVICE:,} more."]
    return "\n\n".join([listing, *advice])


def counts_text(rows: Sequence[BlockSummary]) -> str:
    states = Counter(row.state for row in rows)
    causes = Counter(row.waiting_for for row in rows if row.waiting_for)
    text = f"Waiting: {states['waiting']:,}"
    if causes:
        why = ", ".join(f"{count:,} for {cause}" for cause, count in causes.most_common())
        text += f" ({why})"
    text += f". Booked: {states['booked']:,}."
    if states["empty"]:
        text += f" Nothing to book: {states['empty']:,}."
    if with_surplus := sum(1 for row in rows if row.surplus):
        text += f" With a surplus: {with_surplus:,}."
    return text


def backlog_as_json(backlog: Backlog, rows: Sequence[BlockSummary], selection: Selection) -> Iterator[str]:
    blocks = Counter(map(_owner_of, rows))
    for unread in backlog.unread:
        owners = [
            owner._asdict() | {"records": records, "blocks": blocks[owner]}
            for owner, records in _chosen_owners(unread, selection)
        ]
        yield json.dumps(_partition_fields(unread) | {"owners": owners})


def backlog_text(
    backlog: Backlog,
    rows: Sequence[BlockSummary],
    selection: Selection,
    now_s: float,
    most_owners: int | None = None,
) -> str:
    """Returns a table of the partitions, one of the products and clients, and what could not be seen."""
    if not backlog.unread:
        return NOT_PLACED
    partitions = [_partition_cells(unread, now_s) for unread in backlog.unread]
    parts = [table(("unread input", "records", "since", "age", "open transaction"), partitions, "lrlrl")]
    with_blocks = set(map(_owner_of, rows))
    owners = [
        (*owner, str(records), _place(unread), "" if owner in with_blocks else "no block yet")
        for unread in backlog.unread
        for owner, records in _chosen_owners(unread, selection)
    ]
    if shown := owners[:most_owners]:
        parts += ["", table(("product", "client", "records", "unread in", "notes"), shown, "llrll")]
    if len(shown) < len(owners):
        parts.append(f"There are {len(owners) - len(shown):,} more, which --unread lists.")
    for topic in {unread.topic for unread in backlog.unread if unread.is_for_bridge}:
        parts.append(f"The records of {topic} wait for the FIX bridge, and may be fills of any block.")
    causes = {unread.unseen for unread in backlog.unread if unread.unseen and not unread.is_for_bridge}
    for cause in sorted(causes):
        parts.append(plain(f"Could not see whose all the unread records are: {cause}"))
    return "\n".join(parts)


def changes_table(old: Sequence[BlockSnapshot], new: Sequence[BlockSnapshot], with_accounts: bool) -> str:
    changes = list(zip(old, new, strict=True))
    cells = [(_action(before.row, after.row), after.row.waiting_for or "-") for before, after in changes]
    tables = [_table([after.row for after in new], ("booking", "waiting for"), cells, "ll")]
    if with_accounts:
        for before, after in changes:
            if before.booked or after.booked:
                tables.append(_accounts_table(before, after))
    return "\n".join(tables)


def _accounts_table(before: BlockSnapshot, after: BlockSnapshot) -> str:
    rows = [
        (name, to_text(before.booked.get(name, 0)), to_text(after.booked.get(name, 0)))
        for name in sorted(before.booked | after.booked)
    ]
    return table(("account", "booked before", "after"), rows, "ldd", "  ")


def _action(before: BlockSummary, after: BlockSummary) -> str:
    """Names what happened to the block's booking between the two summaries."""
    if before.booking_id == after.booking_id:
        return "stands" if after.booking_id else "none"
    if before.booking_id is None:
        return "NEW"
    return "REPLACE" if after.booking_id else "CANCEL"


def _table(
    rows: Sequence[BlockSummary], titles: Sequence[str], cells: Sequence[Sequence[str]], align: str
) -> str:
    """Returns a table of the blocks' keys and quantities, with the given columns to their right."""
    header, sides = [*_HEADER, *titles], list(_ALIGN + align)
    body = [[*_block_cells(row), *own] for row, own in zip(rows, cells, strict=True)]
    if not any(row.key.block_ref for row in rows):
        for line in (header, sides, *body):
            del line[_REF_COLUMN]
    return table(header, body, "".join(sides))


def _block_cells(row: BlockSummary) -> list[str]:
    key = row.key
    quantities = to_text(row.ordered), to_text(row.filled)
    return [key.trade_date, key.product, key.client, key.side, key.block_ref, *quantities]


def _notes(row: BlockSummary, backlog: Backlog | None) -> str:
    notes = {
        "surplus needs an override": row.surplus,
        "full but an order is still open": row.is_full_but_open,
        "closed": row.closed,
        "overridden": row.overridden,
        "nothing to book": row.state == "empty",
        f"booked as {row.booking_id}": row.booking_id,
    }
    if backlog is not None:
        for unread in backlog.ahead_of(row.key):
            verb = "waits" if _owner_of(row) in unread.owners else "may wait"
            where = "for the FIX bridge" if unread.is_for_bridge else f"in {_place(unread)}"
            notes[f"input {verb} {where}"] = True
    return ", ".join(note for note, holds in notes.items() if holds)


def _unread_input(row: BlockSummary, backlog: Backlog | None) -> list[dict[str, object]] | None:
    if backlog is None:
        return []
    if not backlog.unread:
        return None
    return [
        _partition_fields(unread) | {"own_records": unread.owners.get(_owner_of(row))}
        for unread in backlog.ahead_of(row.key)
    ]


def _partition_fields(unread: UnreadPartition) -> dict[str, object]:
    return {
        "topic": unread.topic,
        "partition": unread.partition,
        "records": unread.records,
        "since": us_to_text(unread.since_ms * 1000) if unread.since_ms else None,
        "open_transaction": unread.open_transaction,
        "unseen": unread.unseen,
    }


def _partition_cells(unread: UnreadPartition, now_s: float) -> list[str]:
    since = age = "unknown"
    if unread.since_ms:
        since_s = unread.since_ms // 1000
        since, age = us_to_text(since_s * 1_000_000), _duration(max(0, int(now_s) - since_s))
    return [_place(unread), str(unread.records), since, age, "yes" if unread.open_transaction else "no"]


def _place(unread: UnreadPartition) -> str:
    return f"{unread.topic}:{unread.partition}"


def _owner_of(row: BlockSummary) -> Owner:
    return Owner(row.key.product, row.key.client)


def _chosen_owners(unread: UnreadPartition, selection: Selection) -> list[tuple[Owner, int]]:
    return [
        (owner, records)
        for owner, records in unread.owners.most_common()
        if selection.product in (None, owner.product) and selection.client in (None, owner.client)
    ]


def _age_s(row: BlockSummary, now_s: float) -> int:
    return max(0, int(now_s) - row.last_event_s)


def _duration(seconds: int) -> str:
    for unit, size in ("d", 86_400), ("h", 3600), ("min", 60):
        if seconds >= 2 * size:
            return f"{seconds // size} {unit}"
    return f"{seconds} s"
