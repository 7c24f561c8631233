"""A block as its changelog records: read into a `Block`, or kept packed.

A booked block is seldom touched again, so it is held as its records, compressed, and read only when an event
comes for it. A restore packs the records as they come. It counts them against the block's head, which proves
the block whole without reading any fact.
"""

import marshal
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

from fairfill.consumer.blocks.block import Block
from fairfill.consumer.changelog import records as changelog
from fairfill.consumer.changelog.records import BOOKING, FILL, HEAD, INSTRUCTION, ORDER, VERSION, Inventory
from fairfill.engine.task import Sharing
from fairfill.schemas.events import Instruction, Order

# Zstandard packs in a third of the time that zlib takes, and smaller.
try:
    from compression import zstd
except ImportError:  # Python has it from 3.14 on.
    from backports import zstd

Records: TypeAlias = dict[bytes, bytes | None]
"""The latest value of each of a block's keys, by what follows the block's name in the key."""
Slot: TypeAlias = tuple[bytes, str]
"""The kind and the name of something that is stored in pieces."""

HEAD_RECORD, BOOKING_RECORD, _FILL_RECORD = HEAD + b"\t", BOOKING + b"\t1 ", FILL + b"\t"


class Packed(NamedTuple):
    trade_date: str
    last_event_s: int
    fills: int
    data: bytes

    def records(self) -> Records:
        # These bytes never leave the process, so marshal's format may change from one Python to the next.
        records: Records = marshal.loads(zstd.decompress(self.data))
        return records


def is_settled(block: Block) -> bool:
    """Whether it is booked, and nothing of it waits."""
    is_booked = block.standing is not None and not block.standing.held
    return is_booked and block.published == block.revision and not block.executions.awaits_trade()


def slot_of(block: Block, event: Order | Instruction) -> Slot:
    if isinstance(event, Instruction):
        return INSTRUCTION, event.instruction_id
    if (event.order_id, event.version) in block.earlier:
        return VERSION, f"{event.version} {event.order_id}"
    return ORDER, event.order_id


def other_facts(block: Block) -> list[Order | Instruction]:
    return [*block.orders.latest.values(), *block.earlier.values(), *block.instructions.values()]


def packed(block: Block, stamps: tuple[bytes, ...]) -> Packed:
    """Of a settled block."""
    assert block.standing is not None
    records: Records = {HEAD_RECORD: stamps[0] + changelog.head_payload(block)}
    for exec_id, fill in block.executions.fills.items():
        version, payload = changelog.event_payload(fill)
        records[_FILL_RECORD + exec_id.encode()] = stamps[version - 1] + payload
    payloads = {slot_of(block, event): changelog.event_payload(event) for event in other_facts(block)}
    payloads[BOOKING, ""] = changelog.standing_payload(block.standing)
    for (kind, name), (version, payload) in payloads.items():
        for number, piece in enumerate(changelog.pieces(payload), 1):
            records[b"%b\t%d %b" % (kind, number, name.encode())] = stamps[version - 1] + piece
    data = zstd.compress(marshal.dumps(records, 2), 1)
    return Packed(block.key.trade_date, block.last_event_s, len(block.executions.fills), data)


def packed_unread(name: bytes, records: Records) -> Packed | None:
    """None unless the records are all that their head counts, and are those of a block that is settled."""
    if not (records.get(BOOKING_RECORD) and (head := records.get(HEAD_RECORD))):
        return None
    block = Block(changelog.block_key(name))
    stated = changelog.read_head(block, changelog.unstamped(head))
    others = {key: value for key, value in records.items() if key[:5] != _FILL_RECORD or value is None}
    payloads = {slot: payload for slot, _, payload in _wholes(others)}
    if not (booking := payloads.pop((BOOKING, ""), None)) or not all(payloads.values()):
        return None
    booking_id, is_held = changelog.glance_at_standing(booking)
    found = Inventory(len(records) - len(others), len(payloads), booking_id)
    if found != stated or is_held or block.published < block.revision:
        return None
    data = marshal.dumps(records, 2)
    # Only reading the fills can tell whether a correction has found its trade.
    if b" CORRECT " in data:
        return None
    return Packed(block.key.trade_date, block.last_event_s, found.fills, zstd.compress(data, 1))


def read_into(block: Block, records: Records) -> tuple[Inventory | None, dict[Slot, int]]:
    """Gives what the head counts, and how many pieces each thing has that has several."""
    others: Records = {}
    executions = block.executions
    for key, value in records.items():
        if key[:5] != _FILL_RECORD:
            others[key] = value
        elif value is not None:
            fill = changelog.read_fill(block.key, key[5:], value)
            if fill.exec_id not in executions.fills:
                executions.add(fill)
    counts = {}
    for slot, count, payload in _wholes(others):
        if count > 1:
            counts[slot] = count
        if payload:
            _put(block, slot[0], payload)
    if records.get(BOOKING_RECORD, b"") is None:
        block.standing = None
    head = records.get(HEAD_RECORD)
    return changelog.read_head(block, changelog.unstamped(head)) if head else None, counts


def _wholes(records: Records) -> Iterator[tuple[Slot, int, bytes | None]]:
    """Each thing in pieces, with its last piece's number. It has no payload if compaction took a piece."""
    slots: dict[Slot, dict[int, bytes]] = {}
    for key, value in records.items():
        if key == HEAD_RECORD or value is None:
            continue
        kind, _, rest = key.partition(b"\t")
        if kind not in (ORDER, BOOKING, VERSION, INSTRUCTION):
            raise ValueError(f"{key!r} is of no known kind")
        number, name = rest.split(b" ", 1)
        slots.setdefault((kind, name.decode()), {})[int(number)] = changelog.unstamped(value)
    for slot, pieces in slots.items():
        yield slot, max(pieces), changelog.whole(pieces)


def _put(block: Block, kind: bytes, payload: bytes) -> None:
    if kind == BOOKING:
        block.standing = changelog.read_standing(payload)
        return
    event = changelog.read_event(block.key, payload)
    if kind == INSTRUCTION:
        block.instructions[event.instruction_id] = event
        return
    block.as_traded |= event.sharing == Sharing.AS_TRADED
    block.drop_caches()
    if kind == ORDER:
        block.orders.put(event)
    else:
        block.earlier[event.order_id, event.version] = event
