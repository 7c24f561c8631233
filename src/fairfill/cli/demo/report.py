"""What the demo prints."""

from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

from prometheus_client.samples import Sample

from fairfill.engine.decimals import Fixed, to_text
from fairfill.schemas.events import AllocationEvent, Booking, Input, Instruction, Order
from fairfill.text.outputs import terms_shown, with_money
from fairfill.text.tables import table


class Beat(NamedTuple):
    event: Input
    allocation: AllocationEvent
    booking: Booking | None


def revisions(beats: Sequence[Beat]) -> str:
    accounts = beats[-1].allocation.split.accounts
    header = ("event", *(f"{row.id} ({to_text(row.ordered)})" for row in accounts), "block", "spread", "")
    rows = []
    for event, allocation, booking in beats:
        split = allocation.split
        held = {row.id: _holding(row.quantity, row.average_price) for row in split.accounts}
        waiting = f"waits for {allocation.waiting_for}" if allocation.waiting_for else ""
        rows.append(
            (
                _event(event),
                *(held.get(row.id, "") for row in accounts),
                _rounded(split.average_price),
                _rounded(split.spread if split.executed_quantity else None),
                booking.action if booking else waiting,
            )
        )
    return table(header, rows, "l" + "r" * (len(accounts) + 2) + "l", "  ")


def booked(booking: Booking) -> str:
    rows = [
        (
            row.id,
            _holding(row.quantity, row.average_price),
            ", ".join(f"{to_text(quantity)} of {exec_id}" for exec_id, quantity, _ in row.executions),
        )
        for row in booking.accounts
    ]
    total = ("(total)", _holding(booking.quantity or 0, booking.average_price), "")
    body = with_money(booking, ("account", "booked", "tickets"), rows, total, "lrl", "    ")
    return f"  {booking.action} {booking.booking_id}, {terms_shown(booking)}\n{body}"


def convergence(samples: Sequence[Sample]) -> str:
    def total(name: str, **labels: str) -> float:
        chosen = (sample for sample in samples if sample.name == f"fairfill_{name}")
        return sum(sample.value for sample in chosen if labels.items() <= sample.labels.items())

    solves = [sample.labels for sample in samples if sample.name == "fairfill_solves_total"]
    rows = []
    for method in sorted({labels["method"] for labels in solves}):
        count = total("solves_total", method=method)
        before, after = (
            total("solve_objective_ratio_sum", method=method, stage=stage) / count
            for stage in ("before", "after")
        )
        reasons = sorted({labels["stop_reason"] for labels in solves if labels["method"] == method})
        stops = (f"{why} {total('solves_total', method=method, stop_reason=why):.0f}" for why in reasons)
        rows.append(
            (
                method,
                f"{count:.0f}",
                f"{total('optimal_solves_total', method=method):.0f}",
                f"{total('swaps_total', method=method):.0f}",
                f"{before:.1e} -> {after:.1e}",
                f"{total('solve_gap_ratio_sum', method=method) / count:.1e}",
                ", ".join(stops),
            )
        )
    header = ("method", "solves", "proven least", "swaps", "mean objective", "mean gap to bound", "stopped")
    return table(header, rows, "lrrrrrl", "  ")


def _event(event: Input) -> str:
    if isinstance(event, Order):
        return f"order {event.order_id if event.status == 'OPEN' else event.status}"
    if isinstance(event, Instruction):
        return event.action
    if event.kind == "BUST":
        return f"bust {event.ref_exec_id}"
    if event.kind == "CORRECT":
        return f"correct {event.ref_exec_id}: {to_text(event.price)}"
    return f"{event.exec_id}: {to_text(event.quantity)} @ {to_text(event.price)}"


def _holding(quantity: Fixed, price: Fixed | None) -> str:
    return f"{to_text(quantity)} @ {_rounded(price)}" if quantity else "-"


def _rounded(price: Fixed | None) -> str:
    return "-" if price is None else f"{Decimal(to_text(price)):.4f}"
