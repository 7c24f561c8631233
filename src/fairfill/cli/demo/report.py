"""Writes the tables that the demo prints."""

from collections.abc import Sequence
from typing import NamedTuple

from prometheus_client.samples import Sample

from fairfill.engine.decimals import Fixed, to_text
from fairfill.schemas.events import AllocationEvent, Booking, Input, Instruction, Order
from fairfill.text.amounts import ungrouped
from fairfill.text.outputs import booking_table, terms_text
from fairfill.text.tables import table


class PlayedEvent(NamedTuple):
    """The service answered this event with this allocation, and perhaps with a booking."""

    event: Input
    allocation: AllocationEvent
    booking: Booking | None


def revisions(beats: Sequence[PlayedEvent]) -> str:
    """Returns a table of what every account has after each event."""
    accounts = beats[-1].allocation.split.accounts
    header = ("event", *(f"{row.id} ({to_text(row.ordered)})" for row in accounts), "block", "spread", "")
    rows = []
    for event, allocation, booking in beats:
        split = allocation.split
        holdings = {row.id: _holding(row.quantity, row.average_price) for row in split.accounts}
        waiting = f"waits for {allocation.waiting_for}" if allocation.waiting_for else ""
        rows.append(
            (
                _event(event),
                *(holdings.get(row.id, "") for row in accounts),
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
            ", ".join(f"{to_text(ticket.quantity)} of {ticket.exec_id}" for ticket in row.executions),
        )
        for row in booking.accounts
    ]
    total = ("(total)", _holding(booking.quantity or 0, booking.average_price), "")
    body = booking_table(booking, ("account", "booked", "tickets"), rows, total, "lrl", "    ")
    return f"  {booking.action} {booking.booking_id}, {terms_text(booking)}\n{body}"


def convergence(samples: Sequence[Sample]) -> str:
    """Returns a table of how well each method did, from the service's metrics."""
    rows = [_method_row(samples, method) for method in _label_values(samples, "method")]
    header = ("method", "solves", "proven least", "swaps", "mean objective", "mean gap to bound", "stopped")
    return table(header, rows, "lrrrrrl", "  ")


def _method_row(samples: Sequence[Sample], method: str) -> tuple[str, ...]:
    own = [sample for sample in samples if sample.labels.get("method") == method]
    solves = _total(own, "solves_total")
    before = _total(own, "solve_objective_ratio_sum", stage="before") / solves
    after = _total(own, "solve_objective_ratio_sum", stage="after") / solves
    stops = (
        f"{reason} {_total(own, 'solves_total', stop_reason=reason):.0f}"
        for reason in _label_values(own, "stop_reason")
    )
    return (
        method,
        f"{solves:.0f}",
        f"{_total(own, 'optimal_solves_total'):.0f}",
        f"{_total(own, 'swaps_total'):.0f}",
        f"{before:.1e} -> {after:.1e}",
        f"{_total(own, 'solve_gap_ratio_sum') / solves:.1e}",
        ", ".join(stops),
    )


def _label_values(samples: Sequence[Sample], label: str) -> list[str]:
    """Returns the values that the label has on the count of solves."""
    return sorted({sample.labels[label] for sample in samples if sample.name == "fairfill_solves_total"})


def _total(samples: Sequence[Sample], name: str, **labels: str) -> float:
    named = (sample for sample in samples if sample.name == f"fairfill_{name}")
    return sum(sample.value for sample in named if labels.items() <= sample.labels.items())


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
    return "-" if price is None else ungrouped(price, 4)
