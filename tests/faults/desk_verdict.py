"""The soak's verdict on a day. Each fault is a line that starts with `lost`, `doubled` or `wrong`.

Under least-change and the lottery, an account's tickets and quantity depend on the order of arrival. So this
checks what does not: the revisions, each block's executions and money, the chain of its bookings, and their
instructions. `fairfill verify` checks the splits.
"""

import json
from collections import Counter, defaultdict
from fractions import Fraction
from typing import NamedTuple

from fairfill.schemas import json_codec
from fairfill.schemas.avro.wire import Wire
from fairfill.schemas.events import AllocationEvent, Booking, DeadLetter, Instruction
from tests.fix import broker
from tests.simulation.desk_days import check_chain, check_money
from tests.simulation.facts import accepted, block_of, fact_of, view_of

_ACTIONS = {"NEW": "0", "REPLACE": "1", "CANCEL": "2"}


class Evidence(NamedTuple):
    events: list  # These were sent, in their JSON form.
    late_date: str  # The cut-off of this date has passed.
    is_conflated: bool
    outputs: list  # These three have the values of records.
    orders: list
    instructions: list
    reports: int  # These two count the records of fix-in, and of the fills topic.
    fills: int
    verify: tuple  # This has the command's exit code and its last words.


def day_faults(evidence):
    """Returns the faults, and counts of what was checked."""
    wire, faults = Wire(), []
    sent, allocations, bookings = defaultdict(list), defaultdict(list), defaultdict(list)
    for event in evidence.events:
        sent[block_of(event)].append(fact_of(event))
    for output in map(wire.decode, evidence.outputs):
        if isinstance(output, DeadLetter):
            faults.append(f"wrong: dead letter: {output.detail}")
        elif isinstance(output, AllocationEvent):
            allocations[tuple(output.key)].append((output.revision, output.trigger))
        elif isinstance(output, Booking):
            bookings[tuple(output.key)].append(json.loads(json_codec.encode(output)))
    closed = {tuple(each.key) for each in map(wire.decode, evidence.orders) if isinstance(each, Instruction)}

    faults += [f"wrong: {key}: published, and never sent" for key in {*allocations, *bookings} - sent.keys()]
    for key, repeated in sent.items():
        facts, _ = accepted(repeated)
        is_late = facts[0]["trade_date"] == evidence.late_date
        found = [("wrong", "closed before its cut-off")] if key in closed and not is_late else []
        found += _revision_faults(allocations[key], len(facts) + (key in closed), evidence.is_conflated)
        found += _chain_faults(bookings[key])
        found += _ending_faults(facts, bookings[key], is_late)
        faults += [f"{kind}: {key}: {what}" for kind, what in found]
    faults += _bridge_faults(evidence, [each for own in bookings.values() for each in own])
    if evidence.verify[0] != 0:
        faults.append("wrong: verify exits {}: {}".format(*evidence.verify))
    counts = {
        "events audited": len(evidence.events),
        "revisions": sum(map(len, allocations.values())),
        "bookings": sum(map(len, bookings.values())),
        "instructions": len(evidence.instructions),
        "closed at the cut-off": len(closed),
    }
    return faults, Counter(counts)


def _revision_faults(allocations, facts, is_conflated):
    numbers = [number for number, _ in allocations]
    for seen in numbers, [trigger for _, trigger in allocations]:
        yield from (("doubled", name) for name, count in Counter(seen).items() if count > 1)
    if numbers != sorted(numbers):
        yield "wrong", f"the revisions came as {numbers}"
    last = max(numbers, default=0)
    if last != facts:
        yield "lost" if last < facts else "doubled", f"{last} revisions for {facts} facts"
    if not is_conflated:
        yield from (("lost", f"revision {number}") for number in set(range(1, last)) - set(numbers))


def _chain_faults(bookings):
    names = Counter(each["booking_id"] for each in bookings)
    yield from (("doubled", name) for name, count in names.items() if count > 1)
    yield from (("lost", each["replaces"]) for each in bookings if each["replaces"] not in (None, *names))
    try:
        check_chain(bookings)
    except AssertionError:
        yield "wrong", "a booking does not follow from the one before"
    for booking in bookings:
        try:
            check_money(booking)
        except AssertionError:
            yield "wrong", f"the money of {booking['booking_id']} does not add up"


def _ending_faults(facts, bookings, is_late):
    view = view_of(facts)
    if not is_late and not view.is_final(None):
        if bookings:
            yield "wrong", "booked, though it was never final"
        return
    if not bookings or bookings[-1]["action"] == "CANCEL":
        yield "lost", "no booking stands"
        return
    standing, booked = bookings[-1], Counter()
    for account in standing["accounts"]:
        if Fraction(account["quantity"]) > view.ordered.get(account["id"], 0):
            yield "wrong", f"{account['id']} has more than it ordered"
        for ticket in account["executions"]:
            booked[ticket["exec_id"], Fraction(ticket["price"])] += Fraction(ticket["quantity"])
    if booked != {(name, price): quantity for name, (quantity, price) in view.executions.items()}:
        yield "lost", "the standing booking is not of the standing executions"
    charged = (
        charge for fact in facts if fact.get("exec_id") in view.executions for charge in fact["charges"]
    )
    if _commission(standing["charges"]) != _commission(charged):
        yield "wrong", "the commission is not that of the standing executions"


def _commission(charges):
    return sum(Fraction(each["amount"]) for each in charges if each["type"] == "commission")


def _bridge_faults(evidence, bookings):
    if evidence.fills != evidence.reports:
        kind = "lost" if evidence.fills < evidence.reports else "doubled"
        yield f"{kind}: {evidence.reports} reports gave {evidence.fills} fills"
    due, seen = {each["booking_id"]: each for each in bookings}, set()
    for instruction in map(broker.Instruction, evidence.instructions):
        name = instruction[70]
        if name in seen:
            yield f"doubled: the instruction for {name}"
        elif name not in due or not _says(instruction, due[name]):
            yield f"wrong: the instruction for {name} is not its booking"
        elif instruction[72] and instruction[72] not in seen:
            yield f"wrong: the instruction for {name} came before the one that it ends"
        seen.add(name)
    yield from (f"lost: the instruction for {name}" for name in due.keys() - seen)


def _says(instruction, booking):
    if (instruction[71], instruction[72], instruction[97]) != (
        _ACTIONS[booking["action"]],
        booking["replaces"],
        None,
    ):
        return False
    if booking["action"] == "CANCEL":
        return bool(instruction.all(79))
    totals = instruction[53], instruction.total(80), instruction[118], instruction.total(154)
    due = booking["quantity"], booking["quantity"], booking["net"], booking["net"]
    return list(map(Fraction, totals)) == list(map(Fraction, due))
