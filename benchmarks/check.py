"""Holds a run's bookings against the events that it was given, with none of the service's own logic."""

from collections import Counter, defaultdict
from collections.abc import Iterable

from fairfill.engine.decimals import ONE
from fairfill.engine.key import BlockKey
from fairfill.schemas.events import BookedAccount, Booking, FillEvent, Input, Order


class BenchmarkError(Exception):
    """A run went wrong, so its figure would mean nothing."""


def check_bookings(events: Iterable[Input], bookings: Iterable[Booking]) -> None:
    """For generated blocks: each has one order, trades alone, and lots of one."""
    orders: dict[BlockKey, Order] = {}
    fills: dict[BlockKey, list[FillEvent]] = defaultdict(list)
    for event in events:
        if isinstance(event, FillEvent):
            fills[event.key].append(event)
        else:
            orders[event.key] = event
    booked: dict[BlockKey, list[Booking]] = defaultdict(list)
    for booking in bookings:
        booked[booking.key].append(booking)
    for key in booked.keys() - orders.keys():
        raise BenchmarkError(f"block {key} is booked, and was never ordered")
    for key, order in orders.items():
        if fault := _fault(order, fills[key], booked[key]):
            raise BenchmarkError(f"block {key} {fault}")


def _fault(order: Order, fills: list[FillEvent], parts: list[Booking]) -> str | None:
    if not parts:
        return "is not booked"
    whole = [(parts[0].booking_id, "NEW", number + 1) for number in range(parts[0].parts)]
    if [(part.booking_id, part.action, part.part) for part in parts] != whole:
        return "does not have exactly one NEW booking"

    # An account with many executions may go on in the next part.
    accounts: dict[str, BookedAccount] = {}
    for row in (row for part in parts for row in part.accounts):
        earlier = accounts[row.id].executions if row.id in accounts else ()
        accounts[row.id] = row._replace(executions=[*earlier, *row.executions])
    taken: Counter[tuple[str, int]] = Counter()
    for name, quantity, average_price, _, executions, *_ in accounts.values():
        for exec_id, size, price in executions:
            if size <= 0 or size % ONE:
                return f"gives {name} a piece that is not whole lots"
            taken[exec_id, price] += size
        if quantity != sum(size for _, size, _ in executions):
            return f"gives {name} a quantity that its executions do not add up to"
        if 2 * abs(average_price * quantity - sum(size * price for _, size, price in executions)) > quantity:
            return f"gives {name} a wrong average price"
    if dict(taken) != {(fill.exec_id, fill.price): fill.quantity for fill in fills}:
        return "does not book each fill once, at its price"

    asked = {account.id: account.ordered for account in order.accounts}
    executed, ordered = sum(taken.values()), sum(asked.values())
    for name in asked.keys() | accounts.keys():
        quantity = accounts[name].quantity if name in accounts else 0
        if abs(quantity * ordered - asked.get(name, 0) * executed) >= ONE * ordered:
            return f"leaves {name} a lot or more from its share"
    return None
