"""Keeps an outline of what a day holds: enough to tell a repeat, to find a gap and to give the statement.

It reads lines as plain JSON, which is several times faster than making events of them.
"""

import hashlib
import json
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from operator import attrgetter, itemgetter
from typing import Any, TypeAlias

from fairfill.engine.key import BlockKey
from fairfill.files.archive import ArchivedDay
from fairfill.files.archive_lines import event_of
from fairfill.files.json.events import RECEIVED_AT
from fairfill.files.messages import block_title
from fairfill.schemas.errors import Refusal, quoted
from fairfill.schemas.events import Booking, FillEvent, Input, Order
from fairfill.schemas.ledger import Ledger
from fairfill.schemas.revisions import events_in, first_revision_under

_InputName: TypeAlias = str | tuple[str, int]

_TIME_OF_RECEIPT = f', "{RECEIVED_AT}": "'.encode()
_KEY_FIELDS = itemgetter(*BlockKey._fields)


@dataclass(slots=True)
class _BlockOutline:
    inputs: set[_InputName] = field(default_factory=set)
    input_count: int = 0
    booked_exec_ids: set[str] = field(default_factory=set)
    bookings: dict[str, Booking] = field(default_factory=dict)  # Each is without its accounts.


class DayContents:
    """Each `new_` method passes on the lines that the day lacks, and notes them."""

    def __init__(self, archived: ArchivedDay) -> None:
        self.blocks: dict[BlockKey, _BlockOutline] = defaultdict(_BlockOutline)
        self.ledger = Ledger()  # Its bookings are without their executions.
        self.added_bookings: set[str] = set()
        self.conflicts: list[str] = []
        self._archived_lines: set[bytes] = set()
        self._archived_inputs: set[bytes] = set()
        self._added_inputs: set[bytes] = set()
        self._parts: set[tuple[str, int]] = set()
        for _, _, line in archived.lines("inputs"):
            self._archived_lines.add(_digest(line))
            self._archived_inputs.add(_content_digest(line))
            self._note_input(line)
        for _, _, line in archived.lines("bookings"):
            self._note_booking(line)
        self._archived_lines.update(_digest(line) for _, _, line in archived.lines("dead-letters"))

    def new_inputs(self, lines: Iterable[bytes], *, may_be_resent: bool = False) -> Iterator[bytes]:
        """An input that was received again is kept again, since the audit counts receipts against refusals.

        It is not if it has no time of receipt, or `may_be_resent` by a recovery, and an earlier run has it.
        """
        for line in lines:
            content = _content_digest(line)
            if content in self._archived_inputs:
                whole = _digest(line)
                if may_be_resent or whole == content or whole in self._archived_lines:
                    continue
            self._added_inputs.add(content)
            self._note_input(line)
            yield line

    def new_copies(self, lines: Iterable[bytes]) -> Iterator[bytes]:
        """A rerouted copy of an input is kept only where the input itself is lacking."""
        return self.new_inputs(line for line in lines if _content_digest(line) not in self._added_inputs)

    def new_bookings(self, lines: Iterable[bytes]) -> Iterator[bytes]:
        for line in lines:
            if booking := self._note_booking(line):
                self.added_bookings.add(booking.booking_id)
                yield line

    def new_letters(self, lines: Iterable[bytes]) -> Iterator[bytes]:
        return (line for line in lines if _digest(line) not in self._archived_lines)

    def has_input(self, event: Input) -> bool:
        name: _InputName
        if isinstance(event, FillEvent):
            name = event.exec_id
        else:
            name = (event.order_id, event.version) if isinstance(event, Order) else (event.instruction_id, 0)
        return name in self.blocks[event.key].inputs

    def gaps(self) -> Iterator[str]:
        """Yields what the day's own records show to be missing."""
        yield from self.conflicts
        for part in self.ledger.incomplete():
            yield f"booking {part.booking_id} of {block_title(part.key)} lacks a part"
        for key, block in sorted(self.blocks.items()):
            for gap in _gaps_in(block):
                yield f"{block_title(key)} {gap}"

    def _note_input(self, line: bytes) -> None:
        record = json.loads(line.decode())
        # A plain tuple finds the block, and costs much less to make than a key.
        block = self.blocks.get(fields := _KEY_FIELDS(record)) or self.blocks[BlockKey(*fields)]
        block.input_count += 1
        if record["type"] == "fill":
            block.inputs.add(record["exec_id"])
        elif record["type"] == "order":
            block.inputs.add((record["order_id"], record["version"]))
        else:
            block.inputs.add((record["instruction_id"], 0))

    def _note_booking(self, line: bytes) -> Booking | None:
        """Gives None for a booking, or a part of one, that the day has already."""
        record = json.loads(line.decode())
        exec_ids = _take_exec_ids(record)
        booking = event_of(record)
        assert isinstance(booking, Booking)
        is_repeat = (booking.booking_id, booking.part) in self._parts
        try:
            self.ledger.add(booking)
        except Refusal as refusal:
            self.conflicts.append(refusal.detail)
            is_repeat = _digest(line) in self._archived_lines
            self._archived_lines.add(_digest(line))
        if is_repeat:
            return None
        self._parts.add((booking.booking_id, booking.part))
        block = self.blocks[booking.key]
        block.bookings[booking.booking_id] = booking._replace(accounts=())
        block.booked_exec_ids |= exec_ids
        return booking


def _take_exec_ids(record: dict[str, Any]) -> set[str]:
    """Takes the executions out of a booking's JSON, since they are most of the cost of reading it."""
    exec_ids: set[str] = set()
    for account in record["accounts"]:
        exec_ids.update(map(itemgetter("exec_id"), account["executions"]))
        account["executions"] = []
    return exec_ids


def _gaps_in(block: _BlockOutline) -> Iterator[str]:
    chain = sorted(block.bookings.values(), key=attrgetter("revision"))
    for booking in chain:
        if booking.replaces is not None and booking.replaces not in block.bookings:
            yield f"lacks booking {booking.replaces}, which {booking.booking_id} ends"
    for before, booking in pairwise(chain):
        # A recovered deployment's first booking ends whatever stands, which it may never have seen.
        is_same_deployment = first_revision_under(before.revision) == first_revision_under(booking.revision)
        if booking.action == "NEW" and before.action != "CANCEL" and is_same_deployment:
            yield f"lacks the booking that ended {before.booking_id}"
    if lacking := block.booked_exec_ids - block.inputs:
        yield f"lacks {len(lacking):,} of its booked executions, such as {quoted(min(lacking))}"
    elif (counted := max((events_in(each.revision) for each in chain), default=0)) > block.input_count:
        yield f"has {block.input_count:,} of the {counted:,} inputs that its bookings count"


def _digest(data: bytes) -> bytes:
    return hashlib.blake2b(data, digest_size=16).digest()


def _content_digest(line: bytes) -> bytes:
    """Gives the digest that an input's line would have with no time of receipt."""
    content, found, time = line.rpartition(_TIME_OF_RECEIPT)
    # A tag may have the field's name, but then more than one brace follows it.
    return _digest(content + b"}\n" if found and time.count(b"}") == 1 else line)
