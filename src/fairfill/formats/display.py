"""Allocations, bookings and dead letters, for people."""

from fairfill.engine.decimals import Fixed, to_text
from fairfill.engine.task import Lines, Split
from fairfill.formats.terminal import plain, table
from fairfill.schemas.events import AllocationEvent, BlockKey, Booking, Output


def shown(output: Output) -> str:
    part = f" (part {output.part} of {output.parts})" if output.parts > 1 else ""
    if isinstance(output, AllocationEvent):
        return _allocation(output, part)
    if isinstance(output, Booking):
        return _booking(output, part)
    return plain(f"dead letter {output.dead_letter_id}{part}: {output.reason}: {output.detail}")


def block_title(key: BlockKey) -> str:
    """A block from a file may lack any part of its key but the side."""
    forms = (" {}", " for {}", ", {}", " ({})")
    parts = zip(forms, (key.product, key.client, key.trade_date, key.block_ref), strict=True)
    return plain(key.side + "".join(form.format(part) for form, part in parts if part))


def price_text(price: Fixed | None) -> str:
    return "-" if price is None else to_text(price)


def fairness(split: Split) -> str:
    proof = "proven least" if split.optimal else f"lower bound {to_text(split.lower_bound)}"
    return (
        f"{split.method}: spread {to_text(split.spread)}, {proof}; swaps {split.swaps}, {split.stop_reason}"
    )


def split_shown(key: BlockKey, split: Split) -> str:
    """With every account's lines."""
    rows = [
        (
            row.id,
            to_text(row.ordered),
            to_text(row.quantity),
            price_text(row.average_price),
            price_text(row.residual),
            _lines(row.lines),
        )
        for row in split.accounts
    ]
    header, align = ("account", "ordered", "quantity", "average price", "residual", "lines"), "lddddl"
    kept = [0, 1, 2, 3, 4, 5] if any(row.residual is not None for row in split.accounts) else [0, 1, 2, 3, 5]
    lines = [f"{block_title(key)}: {_filled(split)}", f"  {fairness(split)}"]
    if rows:
        cells = [[row[at] for at in kept] for row in (header, *rows)]
        lines.append(table(cells[0], cells[1:], "".join(align[at] for at in kept), "  "))
    if split.unallocated_lines:
        lines.append(f"  unallocated: {_lines(split.unallocated_lines)}")
    return "\n".join(lines)


def _lines(lines: Lines) -> str:
    return ", ".join(f"{to_text(quantity)} @ {to_text(price)}" for price, quantity in lines)


def _filled(split: Split) -> str:
    filled = f"filled {to_text(split.executed_quantity)} of {to_text(split.ordered_quantity)}"
    if split.average_price is not None:
        filled += f" at {to_text(split.average_price)}"
    if split.unallocated_quantity:
        filled += f", {to_text(split.unallocated_quantity)} unallocated"
    return filled


def _allocation(allocation: AllocationEvent, part: str) -> str:
    split, trigger = allocation.split, allocation.trigger
    lines = [
        f"{block_title(allocation.key)}: revision {allocation.revision}{part}, {allocation.status}, "
        f"after {trigger.type} {plain(trigger.id)}",
        f"  {_filled(split)}; {fairness(split)}",
    ]
    rows = [
        (row.id, to_text(row.ordered), to_text(row.quantity), price_text(row.average_price))
        for row in split.accounts
    ]
    if rows:
        lines.append(table(("account", "ordered", "quantity", "average price"), rows, "lddd", "  "))
    return "\n".join(lines)


def _booking(booking: Booking, part: str) -> str:
    ends = f", which ends {booking.replaces}" if booking.replaces else ""
    lines = [f"{block_title(booking.key)}: {booking.action} booking {booking.booking_id}{part}{ends}"]
    rows = [
        (row.id, to_text(row.quantity), to_text(row.average_price), str(len(row.executions)))
        for row in booking.accounts
    ]
    if rows:
        lines.append(table(("account", "quantity", "average price", "executions"), rows, "lddr", "  "))
    return "\n".join(lines)
