"""Sorts a stream of records into a trail for each block."""

import hashlib
from collections import Counter
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

from fairfill.audit.selection import DateRange, Selection
from fairfill.audit.strays import Strays
from fairfill.audit.trail import Trail
from fairfill.engine.decimals import Fixed
from fairfill.engine.key import BlockKey
from fairfill.schemas import json_codec
from fairfill.schemas.acknowledgement import Acknowledgement, acknowledgement_in
from fairfill.schemas.avro.wire import Wire
from fairfill.schemas.errors import Refusal
from fairfill.schemas.events import (
    CACHED_BLOCKS,
    AllocationEvent,
    Booking,
    DeadLetter,
    Event,
    FillEvent,
    Input,
)
from fairfill.schemas.parts import joined
from fairfill.schemas.times import date_to_days


class RefusedInput(NamedTuple):
    """This is a dead letter, joined from its parts and with its input decoded."""

    dead_letter_id: str
    reason: str
    detail: str
    event: Input | None  # None where it cannot be read
    acknowledgement: Acknowledgement | None


class UnreadableRecord(NamedTuple):
    where: str
    detail: str


class Evidence:
    def __init__(
        self,
        selection: Selection,
        dates: DateRange | None = None,
        *,
        only_one: bool = False,
        booking_id: str | None = None,
    ) -> None:
        """With a `booking_id`, only the block that it belongs to is wanted."""
        self.trails: dict[BlockKey, Trail] = {}
        self.passed_over: set[BlockKey] = set()  # selected too, where `only_one` is kept
        self.letters: list[RefusedInput] = []
        self.refusals: Counter[Input] = Counter()
        self.notes: list[str] = []
        self.from_topics = False
        self.strays = Strays()
        self.selection = selection
        self.dates = dates or DateRange()
        self.producer_timed: set[str] = set()  # the input topics whose records lack the broker's clock
        self._only_one = only_one
        self.booking_id = booking_id
        self._letter_parts: dict[tuple[str, int, bytes], DeadLetter] = {}
        self._acknowledgements: dict[str, list[Acknowledgement]] = {}  # by the letter's id
        self._earlier_letters: set[str] = set()  # written before the selected day began
        self._unreadable: list[tuple[UnreadableRecord, bytes]] = []
        self._refused_bytes: set[bytes] = set()

    def trail(self, key: BlockKey) -> Trail | None:
        """Finds or starts a block's trail. Returns None for a block that is not wanted."""
        if known := self.trails.get(key):
            return known
        if not self._admits(key):
            return None
        if self._only_one and self.trails:
            self.passed_over.add(key)
            return None
        return self.trails.setdefault(key, Trail(key))

    def add(self, event: Event, written_ms: int | None = None, received_us: int | None = None) -> None:
        if isinstance(event, DeadLetter) and (acknowledgement := acknowledgement_in(event)):
            self._acknowledgements.setdefault(acknowledgement.dead_letter_id, []).append(acknowledgement)
        elif isinstance(event, DeadLetter):
            trade_date = self.selection.trade_date or self.dates.first
            if trade_date and written_ms is not None and written_ms < begins_ms(trade_date):
                self._earlier_letters.add(event.dead_letter_id)
            self._letter_parts[event.dead_letter_id, event.part, _digest(event.source.value)] = event
        elif trail := self.trail(event.key):
            if isinstance(event, Booking):
                trail.add_booking(event, written_ms)
            elif isinstance(event, AllocationEvent):
                trail.add_allocation(event)
            else:
                trail.add_input(event)
                if received_us is not None:
                    trail.add_receipt(event, received_us)

    def note_fill(self, fill: FillEvent, bust_quantity: Fixed) -> None:
        """Notes the fills of blocks near the chosen ones too, since a stray's trade is in another block."""
        if not self._only_one and self.selection.is_near(fill.key, self.dates):
            self.strays.add(fill, bust_quantity)

    def add_unreadable(self, where: str, detail: str, content: bytes | None) -> None:
        self._unreadable.append((UnreadableRecord(where, detail), _digest(content)))

    def close(self, wire: Wire) -> None:
        """Opens the dead letters, once every record is in."""
        for letter in joined(part for _, part in sorted(self._letter_parts.items())):
            assert isinstance(letter, DeadLetter)
            self._refused_bytes.add(_digest(letter.source.value))
            event = _original(letter.source.value, wire)
            if self._concerns_selection(letter, event):
                name = letter.dead_letter_id
                latest = max(
                    (each for each in self._acknowledgements.get(name, ()) if each.covers(letter)),
                    default=None,
                )
                self.letters.append(RefusedInput(name, letter.reason, letter.detail, event, latest))
            # A bug is no reason for an input not to count.
            if event and letter.reason != "internal_error":
                self.refusals[event] += 1
        self._letter_parts.clear()

    @property
    def unreadable(self) -> list[UnreadableRecord]:
        """Lists the unreadable records that no dead letter accounts for. Any may be a fill or a booking."""
        return [record for record, digest in self._unreadable if digest not in self._refused_bytes]

    def _admits(self, key: BlockKey) -> bool:
        if self.booking_id is not None and not self.booking_id.startswith(_start_of_ids(key)):
            return False
        return self.selection.admits(key) and self.dates.admits(key.trade_date)

    def _concerns_selection(self, letter: DeadLetter, event: Input | None) -> bool:
        if event:
            return self._admits(event.key)
        # One that cannot be read may be of any block that had begun.
        return letter.dead_letter_id not in self._earlier_letters


def begins_ms(trade_date: str) -> int:
    """Gives the earliest time at which a trade date can begin, which in UTC is on the day before."""
    return (date_to_days(trade_date) - 1) * 86_400_000


@lru_cache(maxsize=CACHED_BLOCKS)
def _start_of_ids(key: BlockKey) -> str:
    return f"B-{key.digest()}-"


def _digest(content: bytes | None) -> bytes:
    return hashlib.blake2b(content or b"", digest_size=16).digest()


def _original(value: bytes | None, wire: Wire) -> Input | None:
    """Decodes a dead letter's input, which is Avro from the service and a line of JSON from `replay`."""
    with suppress(Refusal):
        return wire.decode_input(value)
    with suppress(Refusal, ValueError):
        return json_codec.read_input(json_codec.parse((value or b"").decode()))
    return None
