"""Writes allocations, bookings and dead letters for people."""

from collections.abc import Sequence
from itertools import chain

from fairfill.engine.decimals import Fixed, to_text
from fairfill.engine.task import Split
from fairfill.files.messages import block_title, plain
from fairfill.schemas.events import AllocationEvent, BookedAccount, Booking, Output
from fairfill.text.amounts import grouped, minor_unit_places, money_places
from fairfill.text.tables import table


def output_text(output: Output) -> str:
    part = f" (part {output.part} of {output.parts})" if output.parts > 1 else ""
    if isinstance(output, AllocationEvent):
        return _allocation(output, part)
    if isinstance(output, Booking):
        return _booking(output, part)
    return plain(f"dead letter {output.dead_letter_id}{part}: {output.reason}: {output.detail}")


def number_or_dash(value: Fixed | None) -> str:
    return "-" if value is None else to_text(value)


def fairness_text(split: Split) -> str:
    proof = "proven least" if split.optimal else f"lower bound {to_text(split.lower_bound)}"
    return (
        f"{split.method}: spread {to_text(split.spread)}, {proof}; swaps {split.swaps}, {split.stop_reason}"
    )


def filled_text(split: Split) -> str:
    filled = f"filled {to_text(split.executed_quantity)}"
    # Weights with no quantity take whatever is filled.
    if split.ordered_quantity or not split.accounts or split.unallocated_quantity:
        filled += f" of {to_text(split.ordered_quantity)}"
    if split.average_price is not None:
        filled += f" at {to_text(split.average_price)}"
    if split.unallocated_quantity:
        filled += f", {to_text(split.unallocated_quantity)} unallocated"
    return filled


def _allocation(allocation: AllocationEvent, part: str) -> str:
    split, trigger = allocation.split, allocation.trigger
    waiting = f" (waiting for {plain(allocation.waiting_for)})" if allocation.waiting_for else ""
    lines = [
        f"{block_title(allocation.key)}: revision {allocation.revision}{part}, {allocation.status}{waiting}, "
        f"after {trigger.type} {plain(trigger.id)}",
        f"  {filled_text(split)}; {fairness_text(split)}",
    ]
    rows = [
        (row.id, to_text(row.ordered), to_text(row.quantity), number_or_dash(row.average_price))
        for row in split.accounts
    ]
    if rows:
        lines.append(table(("account", "ordered", "quantity", "average price"), rows, "lddd", "  "))
    return "\n".join(lines)


def _booking(booking: Booking, part: str) -> str:
    ends = f", which ends {booking.replaces}" if booking.replaces else ""
    lines = [f"{block_title(booking.key)}: {booking.action} booking {booking.booking_id}{part}{ends}"]
    if terms := terms_text(booking):
        lines.append(f"  {terms}")
    if booking.accounts:
        rows = [
            (row.id, to_text(row.quantity), to_text(row.average_price), str(len(row.executions)))
            for row in booking.accounts
        ]
        total = ("(total)", number_or_dash(booking.quantity), number_or_dash(booking.average_price), "")
        header = ("account", "quantity", "average price", "executions")
        lines.append(booking_table(booking, header, rows, total, "lddr", "  "))
    if booking.rounding_difference is not None and booking.part == booking.parts:
        lines.append(f"  {rounding_text(booking.rounding_difference, booking.currency)}")
    return "\n".join(lines)


def rounding_text(difference: Fixed, currency: str | None) -> str:
    places = money_places([difference], minor_unit_places(currency or ""))
    return f"rounding difference {grouped(difference, places)}, which is the house's"


def terms_text(booking: Booking) -> str:
    terms = (
        ("in {}", booking.currency),
        ("settles {}", booking.settlement_date),
        ("broker {}", booking.broker),
        ("by instruction {}", " and ".join(booking.instruction_ids)),
    )
    return plain(", ".join(form.format(term) for form, term in terms if term))


def booking_table(
    booking: Booking,
    header: Sequence[str],
    rows: Sequence[Sequence[str]],
    total: Sequence[str],
    align: str,
    indent: str,
) -> str:
    """Returns a table of the rows, one for each account, with their money and the block's totals added.

    It marks the unchanged accounts and not the changed ones, since in 0.1.0's schema all count as changed.
    """
    cells = [list(row) for row in rows]
    titles: list[str] = []
    if booking.currency and booking.net is not None:
        titles = [title for title, _ in _amounts(booking)]
        owners: list[Booking | BookedAccount] = [*booking.accounts]
        if booking.part == booking.parts:
            owners.append(booking)
            cells.append(list(total))
        amounts = [[amount for _, amount in _amounts(owner)] for owner in owners]
        places = money_places(chain.from_iterable(amounts), minor_unit_places(booking.currency))
        for row, own in zip(cells, amounts, strict=True):
            row.extend(grouped(amount, places) for amount in own)
    notes = ("" if account.changed else "unchanged" for account in booking.accounts)
    for row in cells:
        row.append(next(notes, ""))  # The row of totals has no note.
    return table((*header, *titles, ""), cells, align + "r" * len(titles) + "l", indent)


def _amounts(owner: Booking | BookedAccount) -> list[tuple[str, Fixed]]:
    amounts = [("gross", owner.gross), ("residual", owner.residual), *owner.charges]
    amounts += [("accrued", owner.accrued), ("net", owner.net)]
    return [(title, amount) for title, amount in amounts if amount is not None]
