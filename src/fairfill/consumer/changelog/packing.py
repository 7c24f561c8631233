"""A block as its changelog records: read into a `Block`, or kept packed.

A booked block is seldom touched again, so it is kept as its records, compressed, and read only when an event
comes for it. A restore packs the records as they come. It counts them against the block's head, which proves
the block whole without reading any fact.

A producer in doubt may send a whole day again. So a packed block can give any one of its facts, at a cost
that does not grow with the block, and a repeat never unpacks it.
"""

import marshal
import zlib
from collections.abc import Iterator, Mapping
from typing import NamedTuple, TypeAlias

from fairfill.consumer.blocks.block import Block
from fairfill.consumer.changelog import payloads
from fairfill.consumer.changelog.payloads import Inventory
from fairfill.consumer.changelog.records import (
    BOOKING,
    BOOKING_SUBJECT,
    FILL,
    HEAD,
    INSTRUCTION,
    ORDER,
    VERSION,
    Subject,
    block_key,
    joined,
    piece_name,
    pieces,
    unstamped,
)
from fairfill.engine.key import BlockKey
from fairfill.engine.task import Sharing
from fairfill.schemas.events import FillEvent, Input, Instruction, Order

# Zstandard packs in a third of the time that zlib takes, and smaller.
try:
    from compression import zstd
except ImportError:  # Python has it from 3.14 on.
    from backports import zstd

Records: TypeAlias = dict[bytes, bytes | None]
"""The latest value of each of a block's keys, by what follows the block's name in the key."""

HEAD_RECORD = HEAD + b"\t"
BOOKING_RECORD = piece_name(BOOKING_SUBJECT, 1)
_FILL_PREFIX = FILL + b"\t"
_FILL_PREFIX_BYTES = len(_FILL_PREFIX)
# A bundle of this size opens in some tens of microseconds, and still compresses well.
_BUNDLE_BYTES = 8192


class PackedBlock(NamedTuple):
    trade_date: str
    last_event_s: int
    fills: int
    bundles: tuple[bytes, ...]
    """The records are in one bundle, until `for_lookups` spreads them over many by their keys' checksums."""

    def records(self) -> Records:
        records: Records = {}
        for bundle in self.bundles:
            records |= _opened(bundle)
        return records

    def for_lookups(self) -> "PackedBlock":
        """Packs the block again in small bundles, unless it is so already."""
        if len(self.bundles) > 1:
            return self
        records = self.records()
        count = 1 + sum(len(key) + len(value or b"") for key, value in records.items()) // _BUNDLE_BYTES
        if count == 1:
            return self
        bundles: list[Records] = [{} for _ in range(count)]
        for key, value in records.items():
            bundles[zlib.crc32(key) % count][key] = value
        return self._replace(bundles=tuple(_compressed(_marshalled(bundle)) for bundle in bundles))

    def fact_like(self, event: Input) -> Input | None:
        """Gives the block's fact that has this event's id, and for an order its version too."""
        if isinstance(event, FillEvent):
            exec_id = event.exec_id.encode()
            value = self._record(_FILL_PREFIX + exec_id)
            return payloads.read_fill(event.key, exec_id, value) if value else None
        if isinstance(event, Instruction):
            return self._fact(event.key, Subject(INSTRUCTION, event.instruction_id))
        latest = self._fact(event.key, Subject(ORDER, event.order_id))
        if isinstance(latest, Order) and latest.version == event.version:
            return latest
        return self._fact(event.key, _earlier_version(event))

    def head(self, key: BlockKey) -> tuple[Block, Inventory]:
        """Gives a block that has only what its head says, and what the head counts."""
        block = Block(key)
        return block, payloads.read_head(block, unstamped(self._record(HEAD_RECORD) or b""))

    def _fact(self, key: BlockKey, subject: Subject) -> Input | None:
        numbered: dict[int, bytes] = {}
        while value := self._record(piece_name(subject, len(numbered) + 1)):
            numbered[len(numbered) + 1] = unstamped(value)
        payload = joined(numbered)
        return payloads.read_order_or_instruction(key, payload) if payload else None

    def _record(self, key: bytes) -> bytes | None:
        return _opened(self.bundles[zlib.crc32(key) % len(self.bundles)]).get(key)


class _Joined(NamedTuple):
    subject: Subject
    last_piece: int
    payload: bytes | None
    """It is None if compaction has taken a piece."""


def subject_of(block: Block, event: Order | Instruction) -> Subject:
    if isinstance(event, Instruction):
        return Subject(INSTRUCTION, event.instruction_id)
    if (event.order_id, event.version) in block.earlier:
        return _earlier_version(event)
    return Subject(ORDER, event.order_id)


def _earlier_version(order: Order) -> Subject:
    return Subject(VERSION, f"{order.version} {order.order_id}")


def packed(block: Block, stamps: Mapping[int, bytes]) -> PackedBlock:
    """Packs a block that is settled."""
    assert block.standing is not None
    version, payload = payloads.head_payload(block)
    records: Records = {HEAD_RECORD: stamps[version] + payload}
    for exec_id, fill in block.executions.fills.items():
        version, payload = payloads.event_payload(fill)
        records[_FILL_PREFIX + exec_id.encode()] = stamps[version] + payload
    others = {subject_of(block, fact): payloads.event_payload(fact) for fact in block.facts_besides_fills()}
    others[BOOKING_SUBJECT] = payloads.standing_payload(block.standing)
    for subject, (version, payload) in others.items():
        for number, piece in enumerate(pieces(payload), 1):
            records[piece_name(subject, number)] = stamps[version] + piece
    bundle = _compressed(_marshalled(records))
    return PackedBlock(block.key.trade_date, block.last_event_s, len(block.executions.fills), (bundle,))


def packed_unread(name: bytes, records: Records) -> PackedBlock | None:
    """Packs the records only if they are all that their head counts, and are those of a settled block."""
    head = records.get(HEAD_RECORD)
    if not (head and records.get(BOOKING_RECORD)):
        return None
    block = Block(block_key(name))
    stated = payloads.read_head(block, unstamped(head))
    not_fills = {
        key: value
        for key, value in records.items()
        if key[:_FILL_PREFIX_BYTES] != _FILL_PREFIX or value is None
    }
    others = {each.subject: each.payload for each in _joined_subjects(not_fills)}
    booking = others.pop(BOOKING_SUBJECT, None)
    if not booking or not all(others.values()):
        return None
    booking_id, is_held = payloads.glance_at_standing(booking)
    found = Inventory(len(records) - len(not_fills), len(others), booking_id)
    if found != stated or is_held or not block.is_published:
        return None
    data = _marshalled(records)
    # Only reading the fills can tell whether a correction has found its trade.
    if b" CORRECT " in data:
        return None
    return PackedBlock(block.key.trade_date, block.last_event_s, found.fills, (_compressed(data),))


def read_into(block: Block, records: Records) -> tuple[Inventory | None, dict[Subject, int]]:
    """Gives what the head counts, if it is among the records, and the pieces of each subject with several."""
    piece_counts = {}
    for subject, last_piece, payload in _joined_subjects(_read_fills(block, records)):
        if last_piece > 1:
            piece_counts[subject] = last_piece
        if payload:
            _put(block, subject.kind, payload)
    if BOOKING_RECORD in records and records[BOOKING_RECORD] is None:
        block.standing = None
    head = records.get(HEAD_RECORD)
    stated = payloads.read_head(block, unstamped(head)) if head else None
    return stated, piece_counts


def _read_fills(block: Block, records: Records) -> Records:
    """Adds the fills to the block, and gives back the other records."""
    others: Records = {}
    executions = block.executions
    for key, value in records.items():
        if key[:_FILL_PREFIX_BYTES] != _FILL_PREFIX:
            others[key] = value
        elif value is not None:
            fill = payloads.read_fill(block.key, key[_FILL_PREFIX_BYTES:], value)
            if fill.exec_id not in executions.fills:
                executions.add(fill)
    return others


def _joined_subjects(records: Records) -> Iterator[_Joined]:
    subjects: dict[Subject, dict[int, bytes]] = {}
    for key, value in records.items():
        if key == HEAD_RECORD or value is None:
            continue
        kind, _, rest = key.partition(b"\t")
        if kind not in (ORDER, BOOKING, VERSION, INSTRUCTION):
            raise ValueError(f"{key!r} is of no known kind")
        number, name = rest.split(b" ", 1)
        subjects.setdefault(Subject(kind, name.decode()), {})[int(number)] = unstamped(value)
    for subject, numbered in subjects.items():
        yield _Joined(subject, max(numbered), joined(numbered))


def _put(block: Block, kind: bytes, payload: bytes) -> None:
    if kind == BOOKING:
        block.standing = payloads.read_standing(payload)
        return
    event = payloads.read_order_or_instruction(block.key, payload)
    if isinstance(event, Instruction):
        block.instructions[event.instruction_id] = event
        return
    if event.sharing == Sharing.AS_TRADED:
        block.as_traded = True
    block.drop_caches()
    if kind == ORDER:
        block.orders.put(event)
    else:
        block.earlier[event.order_id, event.version] = event


def _marshalled(records: Records) -> bytes:
    # These bytes never leave the process, so marshal's format may change from one Python to the next.
    return marshal.dumps(records, 2)


def _compressed(data: bytes) -> bytes:
    bundle: bytes = zstd.compress(data, 1)
    return bundle


def _opened(bundle: bytes) -> Records:
    records: Records = marshal.loads(zstd.decompress(bundle))
    return records
