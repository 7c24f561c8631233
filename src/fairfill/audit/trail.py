"""All that the records say of one block. They may come in any order, and any number of times."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from fairfill.engine.decimals import Fixed
from fairfill.engine.key import BlockKey
from fairfill.engine.task import Settings
from fairfill.schemas.events import AllocationEvent, Booking, FillEvent, Input, Instruction, Trigger

InputId: TypeAlias = str | tuple[str, int]
"""A fill is known by its exec_id, and an order by its id and version. An instruction has version 0."""

FIRST_REVISIONS, LAST_REVISIONS = 10, 20


@dataclass(slots=True)
class Link:
    """A link is one booking of a block's chain, with those of its parts that have come."""

    revision: int
    booking_id: str
    action: str
    replaces: str | None
    parts: int
    arrival: int  # comparable with those of the inputs
    content: dict[int, Booking] = field(default_factory=dict)  # by part
    repeated: bool = False
    contradicted: bool = False


class RevisionSummary(NamedTuple):
    """This is what the audit keeps of an allocation: its totals, without its accounts."""

    number: int
    status: str
    trigger: Trigger
    executed: Fixed
    average_price: Fixed | None
    spread: Fixed
    settings: Settings


@dataclass(slots=True)
class Trail:
    key: BlockKey
    inputs: dict[InputId, Input] = field(default_factory=dict)  # as each first came
    rivals: dict[Input, None] = field(default_factory=dict)  # a known id with other content
    repeats: Counter[Input] = field(default_factory=Counter)
    links: dict[str, Link] = field(default_factory=dict)
    last_link: Link | None = None
    ended_by: Link | None = None  # the next booking, where the trail has been cut back to an earlier one
    revisions: dict[int, RevisionSummary] = field(default_factory=dict)  # the first few and the last few
    # When each input came: its record's time on the topics, and in files the revision that it triggered.
    arrivals: dict[InputId, int] = field(default_factory=dict)

    # Each time at which an input was received, in microseconds, where the records tell.
    receipts: dict[Input, list[int]] = field(default_factory=dict)

    # Only the topics can tell the rest.
    is_in_order: bool = False  # Its orders and instructions are listed as the service read them.
    uncommitted: int = 0
    first_input_ms: int | None = None
    may_lack_inputs: bool = False
    may_lack_bookings: bool = False

    def add_input(self, event: Input) -> None:
        name = input_id(event)
        if name not in self.inputs:
            self.inputs[name] = event
        elif self.has(event):
            self.repeats[event] += 1
        else:
            self.rivals[event] = None

    def add_receipt(self, event: Input, received_us: int) -> None:
        self.receipts.setdefault(event, []).append(received_us)

    def has(self, event: Input) -> bool:
        return self.inputs.get(input_id(event)) == event or event in self.rivals

    def add_booking(self, booking: Booking, written_ms: int | None = None) -> None:
        head = booking.revision, booking.booking_id, booking.action, booking.replaces, booking.parts
        link = self.links.setdefault(booking.booking_id, Link(*head, written_ms or booking.revision))
        if known := link.content.get(booking.part):
            link.repeated |= known == booking
            link.contradicted |= known != booking
            return
        link.contradicted |= head != (link.revision, link.booking_id, link.action, link.replaces, link.parts)
        link.content[booking.part] = booking
        if self.last_link is None or chain_order(link) > chain_order(self.last_link):
            self.last_link = link

    def add_allocation(self, allocation: AllocationEvent) -> None:
        kind, name, version = allocation.trigger
        self.arrivals.setdefault(name if kind == "fill" else (name, version or 0), allocation.revision)
        split = allocation.split
        self.revisions[allocation.revision] = RevisionSummary(
            number=allocation.revision,
            status=allocation.status,
            trigger=allocation.trigger,
            executed=split.executed_quantity,
            average_price=split.average_price,
            spread=split.spread,
            settings=split.settings,
        )
        if len(self.revisions) > FIRST_REVISIONS + LAST_REVISIONS:
            del self.revisions[sorted(self.revisions)[FIRST_REVISIONS]]

    @property
    def last_revision(self) -> RevisionSummary | None:
        return self.revisions[max(self.revisions)] if self.revisions else None


def input_id(event: Input) -> InputId:
    if isinstance(event, Instruction):
        return event.instruction_id, 0
    return event.exec_id if isinstance(event, FillEvent) else (event.order_id, event.version)


def chain_order(link: Link) -> tuple[int, str]:
    return link.revision, link.booking_id
