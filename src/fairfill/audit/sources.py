"""Checks what a booking says that it stands on: its revision, and the versions of its orders."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from fairfill.audit.arithmetic import booked_quantities
from fairfill.audit.difference import Difference
from fairfill.audit.facts import Facts, standing_orders
from fairfill.audit.money import is_v1_booking
from fairfill.audit.trail import InputId, Trail, input_id
from fairfill.engine.task import Sharing
from fairfill.schemas.errors import quoted
from fairfill.schemas.events import Booking, Input, Instruction, Order
from fairfill.schemas.revisions import events_in, first_revision_under


def inputs_until(booking: Booking, inputs: Mapping[InputId, Input], trail: Trail) -> list[Input] | None:
    """Gives the inputs that had come when the booking was made, or None if the records do not tell."""
    count, first = events_in(booking.revision), first_revision_under(booking.revision)
    if count == len(inputs) and not (trail.may_lack_inputs or counted_twice(trail)):
        return list(inputs.values())
    came = {name: at for name, at in trail.arrivals.items() if first < at <= booking.revision}
    if len(came) == count and came.keys() <= inputs.keys():
        return [inputs[name] for name in came]
    return None


def named_versions(booking: Booking, facts: Facts) -> list[Order] | None:
    """Finds the versions that a booking names. Returns None if it names none, or one that is not known."""
    named = set(booking.order_versions)
    found = [order for order in facts.versions if (order.order_id, order.version) in named]
    return found if named and len(found) == len(named) else None


def counted_twice(trail: Trail) -> int:
    """Says how many inputs the service may have counted twice.

    It can forget an overtaken version that has no time, and take it anew if it comes again.
    """
    again = {input_id(event) for event in (*trail.repeats, *trail.rivals) if isinstance(event, Order)}
    if not again:
        return 0
    orders = [event for event in (*trail.inputs.values(), *trail.rivals) if isinstance(event, Order)]
    latest = _latest((order.order_id, order.version) for order in orders)
    overtaken = (order for order in orders if order.version < latest[order.order_id])
    return len(again.intersection(input_id(order) for order in overtaken if order.time_us is None))


def skipped_versions(facts: Facts) -> int:
    """Counts the version numbers that the records' orders pass over. Each may be an input that they lack."""
    latest = _latest((order.order_id, order.version) for order in facts.versions)
    return max(0, sum(latest.values()) - len(facts.versions))


def revision_differences(
    chain: Sequence[Booking], facts: Facts, input_count: int | None
) -> Iterator[Difference]:
    """A revision counts the inputs that led to it. `input_count` is None where the records may lack some."""
    named: set[InputId] = set()
    first_revision = 0
    for booking in chain:
        # A recovered deployment counts afresh, and only the inputs that it was given.
        if first_revision_under(booking.revision) != first_revision:
            first_revision, named = first_revision_under(booking.revision), set()
        start = f"{booking.booking_id} has revision {booking.revision:,}"
        count = events_in(booking.revision)
        if input_count is not None and count > input_count:
            yield Difference("revision", f"{start}, but the records have only {input_count:,} of its inputs")
        named.update(booking.order_versions, ((name, 0) for name in booking.instruction_ids))
        for exec_id in booked_quantities(booking):
            # A correction counts only once all that it corrects has come.
            fill = facts.fills.get(exec_id)
            while fill and fill.exec_id not in named:
                named.add(fill.exec_id)
                fill = facts.fills.get(fill.ref_exec_id or "")
        if count < len(named):
            yield Difference("revision", f"{start}, but stands on {len(named):,} inputs")


def _early_instructions(booking: Booking, came: Sequence[Input]) -> Iterator[Difference]:
    known = {event.instruction_id for event in came if isinstance(event, Instruction)}
    if early := set(booking.instruction_ids) - known:
        yield Difference("source", f"the booking names instruction {quoted(min(early))}, which had not come")


def history_differences(
    booking: Booking, previous: Booking | None, facts: Facts, came: Sequence[Input] | None
) -> Iterator[Difference]:
    """Checks the instructions and the order versions that a booking names.

    `came` has the inputs of the booking's time, if they are known.
    """
    if came is not None:
        yield from _early_instructions(booking, came)
    if not booking.order_versions:
        return
    named = named_versions(booking, facts)
    fault = "one that is not in the records" if named is None else _fault_within(booking, named)
    if not fault and previous and previous.revision >= first_revision_under(booking.revision):
        fault = _step_back(booking, previous)
    if not fault and came is not None:
        fault = _unlike(booking, [event for event in came if isinstance(event, Order)])
    if fault:
        yield Difference("source", f"the booking's order versions have {fault}")


def _fault_within(booking: Booking, named: Sequence[Order]) -> str | None:
    if list(booking.order_versions) != sorted(set(booking.order_versions)):
        return "a repeat, or are not sorted"
    orders = {order.order_id for order in named}
    # A held booking keeps its own sharing, while an order may have changed that of its block.
    may_be_as_traded = booking.settings.sharing == Sharing.AS_TRADED or any(order.sharing for order in named)
    if len(orders) < len(named) and not may_be_as_traded:
        return "two versions of one order, which only as-traded has"
    standing = {order.order_id for order in standing_orders(named)}
    has_ids = booking.action == "CANCEL" or not is_v1_booking(booking)
    if has_ids and not standing <= set(booking.order_ids) <= orders:
        return "other orders than its order ids"
    return None


def _step_back(booking: Booking, previous: Booking) -> str | None:
    latest = _latest(booking.order_versions)
    for name, version in _latest(previous.order_versions).items():
        if latest.get(name, 0) < version:
            return f"no version of order {quoted(name)} as late as that of {previous.booking_id}"
    return None


def _unlike(booking: Booking, came: Sequence[Order]) -> str | None:
    named, known = set(booking.order_versions), {(order.order_id, order.version) for order in came}
    due: set[tuple[str, int]] = set(_latest(known).items())
    # A held booking stays as-traded even where its block has been told to share as a whole.
    may_be_whole = any(order.sharing == Sharing.WHOLE_BLOCK for order in came)
    if booking.settings.sharing == Sharing.AS_TRADED and not may_be_whole:
        # An overtaken version with no time is not kept while a block is not yet as-traded.
        due.update((order.order_id, order.version) for order in came if order.time_us is not None)
    if early := named - known:
        name, version = min(early)
        return f"version {version} of order {quoted(name)}, which had not come"
    if lacking := due - named:
        name, version = min(lacking)
        return f"no version {version} of order {quoted(name)}, which had come"
    return None


def _latest(versions: Iterable[tuple[str, int]]) -> dict[str, int]:
    return dict(sorted(versions))
