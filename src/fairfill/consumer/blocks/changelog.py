"""The changelog's records, to and from bytes. docs/architecture.md sets out the format."""

import hashlib
import json
import zlib
from collections.abc import Iterable, Iterator
from functools import lru_cache
from operator import attrgetter
from typing import NamedTuple, TypeAlias

from fairfill.consumer.blocks.block import Block, Standing
from fairfill.engine.task import OrderedAccount, Settings, Split
from fairfill.schemas import json_codec
from fairfill.schemas.catalog import SPLIT
from fairfill.schemas.events import (
    CACHED_BLOCKS,
    FILL_KINDS,
    BlockKey,
    BookedAccount,
    FillEvent,
    Order,
    Trigger,
)
from fairfill.schemas.fields import Fields
from fairfill.schemas.parts import PART_BYTES

FORMAT_VERSION = 1

ADDED_PARTITIONS = "see 'Partitions were added by mistake' in docs/operations.md"
LOST_CHANGELOG = "see 'A lost changelog' in docs/operations.md"

Entry: TypeAlias = tuple[bytes, bytes | None]
"""A key and a value; None deletes the key."""

# A key is the block's canonical name, which holds no tab, then one of these, then what tells it apart.
FILL, ORDER, BOOKING, HEAD, PARTITION = b"fill", b"order", b"booking", b"head", b"partition"
PARTITION_KEY = b"\t%b\t" % PARTITION

# What format 1 stores and hashes. These lists never change, so a field that an event gains moves no digest.
_ORDER = (
    *("order_id", "accounts", "version", "status", "lot_size", "block_executed_quantity"),
    *("method", "start", "quantity_rule", "tick_size", "multiplier"),
)
_DEFAULTS = ("method", "start", "quantity_rule", "epsilon", "max_swaps", "error_account")
_ordered = attrgetter("id", "ordered", "priority", "house", "minimum")
_booked = attrgetter("id", "quantity", "average_price", "residual", "executions")
_settings = attrgetter(*_DEFAULTS[:5], "lot_size", "tick_size", "multiplier", "error_account", "effort")

_KINDS = {kind.encode(): kind for kind in FILL_KINDS}
_json = json.JSONEncoder(separators=(",", ":"), ensure_ascii=False).encode
_number = lru_cache(maxsize=1 << 15)(int)  # so that the fills share one object for each price and quantity
block_name = lru_cache(maxsize=CACHED_BLOCKS)(BlockKey.canonical)


class ChangelogError(Exception):
    """The stored state cannot be used. The message names the fix."""


class Inventory(NamedTuple):
    """What a block's other records should amount to. Its head says so, and a restore checks."""

    fills: int
    orders: int
    booking_id: str | None


def stamp(partitions: int) -> bytes:
    """Every value starts with this, so that any one record tells a starting program whether it may go on."""
    return b"%d %d " % (FORMAT_VERSION, partitions)


def check_stamp(value: bytes, partitions: int) -> None:
    try:
        version, stored = map(int, value.split(b" ", 2)[:2])
    except ValueError:
        version = stored = 0
    if version < 1:
        raise ChangelogError(
            "the changelog has a record that fairfill did not write; point --changelog-topic at an unused one"
        )
    if version > FORMAT_VERSION:
        raise ChangelogError(
            f"the changelog has format {version} and this program knows {FORMAT_VERSION}; upgrade fairfill"
        )
    if stored != partitions:
        raise ChangelogError(
            f"the state was stored over {stored} partitions and the topics now have {partitions}, so "
            f"blocks would be booked twice; {ADDED_PARTITIONS}"
        )


@lru_cache(maxsize=CACHED_BLOCKS)
def block_key(name: bytes) -> BlockKey:
    return BlockKey(*json.loads(name))


def fill_key(fill: FillEvent) -> bytes:
    return b"%b\tfill\t%b" % (block_name(fill.key), fill.exec_id.encode())


def fill_payload(fill: FillEvent) -> bytes:
    _, _, quantity, price, kind, ref_exec_id, time_us = fill
    return f"{kind} {quantity} {price} {'' if time_us is None else time_us} {ref_exec_id or ''}".encode()


def read_fill(key: BlockKey, exec_id: bytes, stamped: bytes) -> FillEvent:
    _, _, kind, quantity, price, time_us, ref = stamped.split(b" ", 6)
    moment = int(time_us) if time_us else None
    ref_exec_id = ref.decode() if ref else None
    fields = key, exec_id.decode(), _number(quantity), _number(price), _KINDS[kind], ref_exec_id, moment
    return tuple.__new__(FillEvent, fields)  # a restore is mostly this, and Fill() costs twice as much


def head_key(key: BlockKey) -> bytes:
    return b"%b\thead\t" % block_name(key)


def head_payload(block: Block) -> bytes:
    head = [block.revision, block.published, block.last_event_s, block.trigger, inventory(block)]
    return _json(head).encode()


def read_head(block: Block, payload: bytes) -> Inventory:
    block.revision, block.published, block.last_event_s, trigger, stored = json.loads(payload)
    block.trigger = Trigger(*trigger)
    return Inventory(*stored)


def inventory(block: Block) -> Inventory:
    booking_id = block.standing.booking_id if block.standing else None
    return Inventory(len(block.executions.fills), len(block.orders.latest), booking_id)


def order_payload(order: Order) -> bytes:
    fields = {name: getattr(order, name) for name in _ORDER}
    return _json(fields | {"accounts": list(map(_ordered, order.accounts))}).encode()


def read_order(key: BlockKey, payload: bytes) -> Order:
    fields = json.loads(payload)
    return Order(key, **fields | {"accounts": tuple(OrderedAccount(*row) for row in fields["accounts"])})


def standing_payload(standing: Standing) -> bytes:
    defaults = {name: getattr(standing.defaults, name) for name in _DEFAULTS}
    head = [standing.booking_id, defaults, standing.task_digest, standing.accounts_digest]
    return b"%b\n%b" % (_json(head).encode(), standing.split_json)


def read_standing(payload: bytes) -> Standing:
    head, split_json = payload.split(b"\n", 1)
    booking_id, defaults, task_digest, accounts_digest = json.loads(head)
    return Standing(booking_id, Settings(**defaults), task_digest, accounts_digest, split_json)


def split_payload(split: Split) -> bytes:
    return json.dumps(json_codec.writer(SPLIT)(split), separators=(",", ":")).encode()


def read_split(standing: Standing) -> Split:
    split: Split = Fields(json.loads(standing.split_json), exact=True).read(SPLIT)
    return split


def task_digest(block: Block, settings: Settings) -> str:
    """Of all that the engine is given."""
    if not block.to_error_account(settings):
        settings = settings._replace(error_account=None)
    accounts, levels = block.orders.demand.accounts, block.executions.levels
    return _digest([list(map(_ordered, accounts)), sorted(levels.items()), _settings(settings)])


def accounts_digest(accounts: Iterable[BookedAccount]) -> str:
    return _digest(list(map(_booked, accounts)))


def _digest(content: object) -> str:
    return hashlib.sha256(json.dumps(content, separators=(",", ":")).encode()).hexdigest()[:32]


def piece_key(key: BlockKey, kind: bytes, name: str, number: int) -> bytes:
    return b"%b\t%b\t%d %b" % (block_name(key), kind, number, name.encode())


def pieces(payload: bytes) -> Iterator[bytes]:
    """An order or a split may outgrow a record. The checksum tells one version's pieces from another's."""
    checksum = zlib.crc32(payload)
    for start in range(0, len(payload), PART_BYTES):
        yield b"%d %d %b" % (len(payload), checksum, payload[start : start + PART_BYTES])


def whole(gathered: list[bytes]) -> bytes | None:
    """The payload, once these are all of its pieces. Compaction can leave odd pieces of an older one."""
    size, checksum, _ = gathered[-1].split(b" ", 2)
    label = b"%b %b " % (size, checksum)
    if not all(piece.startswith(label) for piece in gathered):
        return None
    # By their own lengths, so that pieces cut to another size still open.
    if sum(len(piece) - len(label) for piece in gathered) < int(size):
        return None
    payload = b"".join(piece[len(label) :] for piece in gathered)
    if zlib.crc32(payload) != int(checksum):
        raise ValueError("its checksum does not match")
    return payload
