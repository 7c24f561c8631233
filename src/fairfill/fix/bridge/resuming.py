"""Decides where the bridge resumes each partition, whenever it is assigned.

The group's offsets can expire, and an operator can move them. So an offset on the bookings topic is believed
only if it bears the bridge's stamp, and fix-out has no instruction for a booking past it. Otherwise the
bridge resumes after the last booking that has an instruction there. Kafka may have deleted the instructions
of later ones. Those go out as possible resends, and the stamp tells the partition's next owner how far they
reach.
"""

import logging
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from confluent_kafka import TopicPartition, murmur2
from confluent_kafka.admin import AdminClient

from fairfill.consumer.telemetry.metrics import Metrics
from fairfill.consumer.telemetry.reports import report_input_gap
from fairfill.fix.bridge.index import ReadRanges
from fairfill.fix.bridge.lookups import BOOKING_HEADER
from fairfill.fix.bridge.route import Route
from fairfill.kafka.connection import SetupError
from fairfill.kafka.headers import headers_of
from fairfill.kafka.offsets import Edge, OffsetQuery, Place, Ranges, committed_ranges, place_of
from fairfill.kafka.topics import require
from fairfill.schemas.avro.wire import Wire
from fairfill.schemas.errors import Refusal
from fairfill.schemas.events import Booking

log = logging.getLogger("fairfill")

_STAMP = re.compile(r"bridge at ([0-9]+), resends until ([0-9]+)")
# So many offsets of fix-out are read, over all its partitions. What lies before them counts as deleted.
_OFFSETS_TO_CONFIRM, _OFFSETS_TO_DECIDE = 5000, 2_000_000
_FIRST_STEP, _STEP_GROWTH = 2000, 8


class Resumption(NamedTuple):
    offset: int
    resends_until: int = 0  # A booking below this offset may have been sent before.
    is_committed: bool = False


def offset_to_commit(place: Place, offset: int, resends_until: int) -> TopicPartition:
    return TopicPartition(*place, offset, f"bridge at {offset}, resends until {resends_until}")


def _stamped(committed: TopicPartition) -> Resumption | None:
    stamp = _STAMP.fullmatch(committed.metadata or "")
    if stamp is None or int(stamp[1]) != committed.offset:
        return None
    return Resumption(committed.offset, int(stamp[2]), is_committed=True)


@dataclass
class _Sent:
    """This is what the end of fix-out holds."""

    ranges: Ranges
    # Each booking's id gives the partition of its instruction, or None if that was a possible resend.
    outlets: dict[str, int | None]

    @property
    def is_whole(self) -> bool:
        return all(start == 0 for start, _ in self.ranges.values())

    @property
    def was_written(self) -> bool:
        return any(end for _, end in self.ranges.values())


class _Unsent(NamedTuple):
    offset: int
    booking_id: str
    outlet: int  # Its instruction goes to this partition of fix-out.


@dataclass
class _Comparison:
    """This is how the end of a partition of bookings compares with fix-out."""

    after_last_sent: int | None = None
    unsent: list[_Unsent] = field(default_factory=list)
    # Kafka deletes the oldest records first, so these partitions of fix-out have lost no later instruction.
    sure_outlets: set[int | None] = field(default_factory=set)


class Resumer:
    def __init__(
        self, route: Route, admin: AdminClient, wire: Wire, read: ReadRanges, metrics: Metrics
    ) -> None:
        self._route = route
        self._admin = admin
        self._wire = wire
        self._read = read
        self._metrics = metrics

    def resumptions(self, committed: Mapping[Place, TopicPartition]) -> dict[Place, Resumption]:
        partitions = [TopicPartition(*place) for place in committed]
        firsts = OffsetQuery(self._admin, partitions, "first").result()
        ends = OffsetQuery(self._admin, partitions, "written").result()
        found, bookings = {}, {}
        for place, at in committed.items():
            if at.topic == self._route.fix_in:
                found[place] = self._on_fix_in(place, at.offset, firsts[place], ends[place])
            elif at.offset > ends[place]:
                raise SetupError(
                    f"partition {at.partition} of {at.topic} ends before the offset of the group "
                    f"{self._route.group_id}; if the topic was made again, delete that group "
                    "and set --from-date"
                )
            else:
                bookings[place] = at
        if bookings:
            # The bridge reads only what is committed, so it has sent nothing past these ends.
            ends = OffsetQuery(self._admin, partitions, "committed").result()
            found |= self._on_bookings(bookings, {place: (firsts[place], ends[place]) for place in bookings})
        return found

    def _on_fix_in(self, place: Place, committed: int, first: int, end: int) -> Resumption:
        """A report that is read again gives a fill that the service knows for a repeat."""
        if first <= committed <= end:
            return Resumption(committed, is_committed=True)
        if committed >= 0:
            report_input_gap(self._metrics, *place, committed, first)
        elif end > 0:
            about = {"topic": place[0], "partition": place[1], "first": first}
            log.warning("the group has no offset, so reports are read from the first", extra=about)
        return Resumption(first)

    def _on_bookings(
        self, committed: Mapping[Place, TopicPartition], ranges: Ranges
    ) -> dict[Place, Resumption]:
        found = self._confirmed(committed, ranges)
        if doubted := [place for place in committed if place not in found]:
            # This waits out open transactions, whose instructions may yet be committed.
            sent = self._sent(_OFFSETS_TO_DECIDE, "written")
            found |= {place: self._decide(place, committed[place], *ranges[place], sent) for place in doubted}
        return found

    def _confirmed(
        self, committed: Mapping[Place, TopicPartition], ranges: Ranges
    ) -> dict[Place, Resumption]:
        """Picks the offsets that can be believed. A stamp is not enough, as an old one can be put back."""
        found, pending = {}, {}
        for place, (first, end) in ranges.items():
            stamped = _stamped(committed[place])
            if stamped and stamped.offset >= first:
                found[place] = stamped
                pending[place] = stamped.offset, end
        if any(start < end for start, end in pending.values()):
            sent = self._sent(_OFFSETS_TO_CONFIRM, "committed")
            for place, _, booking in self._bookings(pending):
                if booking.booking_id in sent.outlets:
                    found.pop(place, None)
        return found

    def _decide(
        self, place: Place, committed: TopicPartition, first: int, end: int, sent: _Sent
    ) -> Resumption:
        seen = self._compare(place, first, end, sent)
        offset = seen.after_last_sent
        if offset is None:
            # An offset with no stamp may be an earlier release's, whose instructions have all been deleted.
            offset = max(first, committed.offset)
            if committed.offset < first and first > 0 and (committed.offset >= 0 or sent.was_written):
                report_input_gap(self._metrics, *place, committed.offset, first)
        stamped = _stamped(committed)
        resends_until = stamped.resends_until if stamped else 0
        for each in seen.unsent:
            may_be_deleted = not sent.is_whole and each.outlet not in seen.sure_outlets
            # One that the group had passed may have been a dead letter, and since been sent by hand.
            if each.offset >= offset and (may_be_deleted or each.offset < committed.offset):
                resends_until = max(resends_until, each.offset + 1)
        resumption = Resumption(offset, resends_until)
        _report(place, committed.offset, resumption, seen)
        return resumption

    def _compare(self, place: Place, first: int, end: int, sent: _Sent) -> _Comparison:
        """Looks further and further back from the end, until it meets a booking that was sent."""
        depth = _FIRST_STEP
        while True:
            seen, start = _Comparison(), max(first, end - depth)
            for _, offset, booking in self._bookings({place: (start, end)}):
                if booking.booking_id in sent.outlets:
                    seen.after_last_sent = offset + 1
                    seen.sure_outlets.add(sent.outlets[booking.booking_id])
                elif booking.part == 1 and self._route.sends(booking.key):
                    outlet = murmur2(booking.key.record_key(), len(sent.ranges))
                    seen.unsent.append(_Unsent(offset, booking.booking_id, outlet))
            if seen.after_last_sent is not None or start == first:
                return seen
            depth *= _STEP_GROWTH

    def _sent(self, offsets: int, edge: Edge) -> _Sent:
        whole = committed_ranges(self._admin, require(self._admin, [self._route.fix_out]), edge)
        depth = offsets // len(whole) + 1
        sent = _Sent({place: (max(start, end - depth), end) for place, (start, end) in whole.items()}, {})
        for record in self._read(sent.ranges):
            if booking_id := dict(headers_of(record)).get(BOOKING_HEADER):
                # A possible resend says nothing of the bookings after it, which may have been sent before it.
                is_resend = b"\x0197=Y\x01" in (record.value() or b"")
                sent.outlets[booking_id.decode(errors="replace")] = None if is_resend else record.partition()
        return sent

    def _bookings(self, ranges: Ranges) -> Iterator[tuple[Place, int, Booking]]:
        for record in self._read(ranges):
            try:
                event = self._wire.decode(record.value(), headers_of(record))
            except Refusal:
                continue
            if isinstance(event, Booking):
                yield place_of(record), record.offset() or 0, event


def _report(place: Place, committed: int, resumption: Resumption, seen: _Comparison) -> None:
    topic, number = place
    about = {"topic": topic, "partition": number, "offset": resumption.offset}
    log.info(
        "resuming by what fix-out holds", extra=about | {"committed": committed if committed >= 0 else None}
    )
    passed = [each.booking_id for each in seen.unsent if each.offset < resumption.offset]
    if passed:
        which = {"bookings": len(passed), "first": passed[0], "last": passed[-1]}
        log.warning(
            "bookings that were passed have no instruction on fix-out, and are not sent", extra=about | which
        )
    if resumption.resends_until > resumption.offset:
        until = {"until": resumption.resends_until}
        log.warning("bookings may have been sent before, and go out with 97=Y", extra=about | until)
