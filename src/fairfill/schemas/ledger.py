"""Folds a stream of bookings into those that stand.

The rule is that a booking with a higher revision ends whatever stands for its block. It needs neither
`action` nor `replaces`, so records may come in any order, more than once, and from sources that overlap.
"""

import hashlib
from collections.abc import Iterable, Iterator
from typing import NamedTuple, TypeAlias

from fairfill.engine.key import BlockKey
from fairfill.schemas.errors import Refusal, invalid, quoted
from fairfill.schemas.events import INFORMATIVE_FIELDS, BookedAccount, Booking
from fairfill.schemas.parts import whole_booking

_Content: TypeAlias = dict[str, bytes]
"""A digest of each group of fields that a record states, under the words that a message uses for it."""


class _Group(NamedTuple):
    """A schema has all of a group's fields or none, so a record leaves them all unset or states them all."""

    of_booking: tuple[str, ...]
    of_account: tuple[str, ...] = ()


_GROUPS = {
    "block or revision": _Group(("key", "revision")),
    "accounts": _Group((), ("id", "quantity", "average_price", "residual", "executions")),
    "replaces": _Group(("replaces",)),
    "terms": _Group(("currency", "settlement_date", "broker", "tags"), ("tags",)),
    "amounts": _Group(
        ("quantity", "average_price", "gross", "residual", "charges", "net"), ("gross", "charges", "net")
    ),
}
# These say how and when a booking was made or sent, and not what it books. A replay and the service's state
# do not know them all.
_PROVENANCE = _Group(
    (
        "booking_id",
        "action",
        "method",
        "settings",
        "engine_version",
        "part",
        "parts",
        "order_ids",
        "instruction_ids",
        "booked_at_us",
        *INFORMATIVE_FIELDS,
    ),
    ("changed",),
)


def _ungrouped_fields() -> _Group:
    """A field that a later schema adds is compared with no edit here."""
    groups = [*_GROUPS.values(), _PROVENANCE]
    of_booking = {"accounts", *(name for group in groups for name in group.of_booking)}
    of_account = {name for group in groups for name in group.of_account}
    return _Group(
        tuple(name for name in Booking._fields if name not in of_booking),
        tuple(name for name in BookedAccount._fields if name not in of_account),
    )


_GROUPS["further amounts"] = _ungrouped_fields()


class Ledger:
    """It keeps each block's latest booking whole, and only digests of the bookings that have ended."""

    def __init__(self, bookings: Iterable[Booking] = ()) -> None:
        self._latest: dict[BlockKey, Booking] = {}
        self._ended: dict[BlockKey, dict[str, _Content]] = {}
        self._blocks_by_id: dict[str, BlockKey] = {}
        # Two schemas may cut one booking into different numbers of parts, so the number is in the key.
        self._parts: dict[tuple[str, int], dict[int, Booking]] = {}
        for booking in bookings:
            self.add(booking)

    def add(self, record: Booking) -> Booking | None:
        """Takes a booking or a part of one, and returns the whole booking if it is now its block's latest.

        It returns None for a repeat, for a booking that a later one has already ended, and until the last
        part has come. It raises Refusal for a record that contradicts an earlier one.
        """
        booking = record if record.part == record.parts == 1 else self._with_part(record)
        if booking is None:
            return None
        if booking.booking_id in self._blocks_by_id:
            self._check_repeat(booking)
            return None
        key, before = booking.key, self._latest.get(booking.key)
        if before and before.revision == booking.revision:
            ids = f"{quoted(before.booking_id)} and {quoted(booking.booking_id)}"
            raise Refusal("conflict", f"bookings {ids} have the same block and revision")
        self._blocks_by_id[booking.booking_id] = key
        if before and before.revision > booking.revision:
            self._end(booking)
            return None
        if before:
            self._end(before)
        self._latest[key] = booking
        return booking

    def latest(self, key: BlockKey) -> Booking | None:
        """Gives the block's booking with the highest revision, even if that is a CANCEL."""
        return self._latest.get(key)

    def all_latest(self) -> Iterable[Booking]:
        """Gives each block's booking with the highest revision, even if that is a CANCEL."""
        return self._latest.values()

    def standing(self) -> list[Booking]:
        """Gives the bookings that stand, in the order of their blocks' keys."""
        return [booking for _, booking in sorted(self._latest.items()) if booking.action != "CANCEL"]

    def incomplete(self) -> Iterator[Booking]:
        """Yields one part of each booking that has never come whole."""
        for (booking_id, _), parts in self._parts.items():
            if booking_id not in self._blocks_by_id:
                yield parts[min(parts)]

    def check_whole(self) -> None:
        """Raises Refusal if a booking lacks a part, unless a later booking has ended it anyway."""
        for part in self.incomplete():
            latest = self._latest.get(part.key)
            if latest is None or latest.revision <= part.revision:
                present = self._parts[part.booking_id, part.parts]
                absent = next(number for number in range(1, part.parts + 1) if number not in present)
                raise Refusal(
                    "malformed", f"booking {quoted(part.booking_id)} lacks part {absent} of {part.parts}"
                )

    def forget(self, key: BlockKey) -> None:
        """Drops a block, so that a reader that never stops need not keep every day."""
        ids = [*self._ended.pop(key, ())]
        if latest := self._latest.pop(key, None):
            ids.append(latest.booking_id)
        for booking_id in ids:
            del self._blocks_by_id[booking_id]
        self._parts = {
            name: parts for name, parts in self._parts.items() if next(iter(parts.values())).key != key
        }

    def _with_part(self, part: Booking) -> Booking | None:
        if not 1 <= part.part <= part.parts:
            raise invalid("part", f"there is no part {part.part} of {part.parts}")
        name = part.booking_id, part.parts
        parts = self._parts.setdefault(name, {})
        if known := parts.get(part.part):
            _merged(part.booking_id, _content(known), _content(part))
        elif known := next(iter(parts.values()), None):
            _merged(part.booking_id, *(_content(each._replace(accounts=())) for each in (known, part)))
        parts[part.part] = part
        if len(parts) < part.parts:
            return None
        del self._parts[name]
        return whole_booking([parts[number] for number in sorted(parts)])

    def _end(self, booking: Booking) -> None:
        self._ended.setdefault(booking.key, {})[booking.booking_id] = _content(booking)

    def _check_repeat(self, booking: Booking) -> None:
        booking_id, key = booking.booking_id, self._blocks_by_id[booking.booking_id]
        latest = self._latest[key]
        if latest.booking_id != booking_id:
            ended = self._ended[key]
            ended[booking_id] = _merged(booking_id, ended[booking_id], _content(booking))
        elif latest != booking:
            known, repeated = _content(latest), _content(booking)
            _merged(booking_id, known, repeated)
            if len(repeated) > len(known):
                # The first copy was read under an older schema, which has less of the booking.
                self._latest[key] = booking


def _merged(booking_id: str, known: _Content, repeated: _Content) -> _Content:
    """Gives all that two records of one booking state, or raises Refusal where both state it and differ."""
    for name, digest in repeated.items():
        if known.get(name, digest) != digest:
            raise Refusal("conflict", f"booking {quoted(booking_id)} came before, and differs in its {name}")
    return known | repeated


def _content(booking: Booking) -> _Content:
    stated: dict[str, object] = {"action": booking.action == "CANCEL", "accounts": []}
    for name, group in _GROUPS.items():
        of_booking = _stated(booking, group.of_booking)
        of_accounts = [
            (row.id, values) for row in booking.accounts if (values := _stated(row, group.of_account))
        ]
        if of_booking or of_accounts:
            stated[name] = of_booking, of_accounts
    if booking.quantity is not None:
        # Only a schema that has the terms has the quantity, so here their absence is stated too.
        stated.setdefault("terms", None)
    return {name: hashlib.sha256(repr(values).encode()).digest()[:16] for name, values in stated.items()}


def _stated(record: Booking | BookedAccount, names: tuple[str, ...]) -> list[tuple[str, object]]:
    """Gives the fields that are set, in one form whether they came from Avro, JSON or the service."""
    stated: list[tuple[str, object]] = []
    for name in names:
        value = getattr(record, name)
        if name in ("executions", "charges", "tags"):
            value = sorted(map(tuple, value)) or None
        if value is not None:
            stated.append((name, value))
    return stated
