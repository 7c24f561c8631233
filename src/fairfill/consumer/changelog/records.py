"""The changelog's records, to and from bytes. docs/architecture.md sets out the format.

Each record has a format of its own. It is 1 wherever release 0.1.0 could have written it, so that a
deployment that uses nothing newer can run both releases side by side. In format 2 an event is stored as its
Avro.
"""

import hashlib
import json
import zlib
from collections.abc import Iterable, Iterator, Mapping
from fractions import Fraction
from functools import lru_cache
from operator import attrgetter
from typing import Any, NamedTuple, TypeAlias

from fairfill.consumer.blocks.block import Block, StandingBooking
from fairfill.consumer.blocks.status import BlockStatus
from fairfill.engine.key import BlockKey
from fairfill.engine.money import ChargeRule
from fairfill.engine.task import DEFAULTED, OrderedAccount, QuantityRule, Rebook, Settings, Split
from fairfill.schemas import json_codec
from fairfill.schemas.avro import codec
from fairfill.schemas.catalog import FIRST_SPLIT, SPLIT
from fairfill.schemas.events import CACHED_BLOCKS, FILL_KINDS, BookedAccount, FillEvent, Input, Order, Trigger
from fairfill.schemas.fields import Fields
from fairfill.schemas.money import Terms
from fairfill.schemas.parts import PART_BYTES

FORMAT_VERSION = 2

ADDED_PARTITIONS = "see 'Partitions were added by mistake' in docs/operations.md"
LOST_CHANGELOG = "see 'A lost changelog' in docs/operations.md"

Entry: TypeAlias = tuple[bytes, bytes | None]
"""A key and a value; None deletes the key."""

# A key is the block's canonical name, which holds no tab, then one of these, then what tells it apart.
FILL, ORDER, BOOKING, HEAD, PARTITION = b"fill", b"order", b"booking", b"head", b"partition"
VERSION, INSTRUCTION = b"version", b"instruction"
PARTITION_KEY = b"\t%b\t" % PARTITION

# What format 1 stores and hashes. These lists never change, so a field that an event gains moves no digest.
_ORDER = (
    *("order_id", "accounts", "version", "status", "lot_size", "block_executed_quantity"),
    *("method", "start", "quantity_rule", "tick_size", "multiplier"),
)
_DEFAULTS = ("method", "start", "quantity_rule", "epsilon", "max_swaps", "error_account")
_ordered = attrgetter("id", "ordered", "priority", "house", "minimum")
_booked = attrgetter("id", "quantity", "average_price", "residual", "executions")
_SETTINGS = (*_DEFAULTS[:5], "lot_size", "tick_size", "multiplier", "error_account", "effort")
_settings = attrgetter(*_SETTINGS)
_fill_fits, _order_fits = (codec.RELEASED[kind][0].holds for kind in (FillEvent, Order))
_LATER_FILL_FIELDS = tuple(FillEvent._field_defaults.values())[3:]

_KINDS = {kind.encode(): kind for kind in FILL_KINDS}
_json = json.JSONEncoder(separators=(",", ":"), ensure_ascii=False).encode
_number = lru_cache(maxsize=1 << 15)(int)  # so that the fills share one object for each price and quantity
block_name = lru_cache(maxsize=CACHED_BLOCKS)(BlockKey.canonical)


class ChangelogError(Exception):
    """The stored state cannot be used. The message names the fix."""


class Inventory(NamedTuple):
    """What a block's other records should amount to. Its head says so, and a restore checks."""

    fills: int
    others: int  # orders, their earlier versions, and instructions
    booking_id: str | None


def stamp(version: int, partitions: int) -> bytes:
    """Every value starts with this, so that any one record tells a starting program whether it may go on."""
    return b"%d %d " % (version, partitions)


def unstamped(value: bytes) -> bytes:
    return value.split(b" ", 2)[2]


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


@lru_cache(maxsize=256)
def fits_format_1(settings: Settings) -> bool:
    known = Settings(**dict(zip(_SETTINGS, _settings(settings), strict=True)))
    return settings == known and settings.quantity_rule != QuantityRule.LOTTERY


def event_payload(event: Input) -> tuple[int, bytes]:
    """With its format."""
    if isinstance(event, FillEvent):
        if not _fill_fits(event):
            return 2, b"%b %b" % (event.kind.encode(), codec.packed(event))
        time_us = "" if event.time_us is None else event.time_us
        return 1, f"{event.kind} {event.quantity} {event.price} {time_us} {event.ref_exec_id or ''}".encode()
    if isinstance(event, Order) and _order_fits(event) and event.quantity_rule != QuantityRule.LOTTERY:
        fields = {name: getattr(event, name) for name in _ORDER}
        return 1, _json(fields | {"accounts": list(map(_ordered, event.accounts))}).encode()
    return 2, codec.packed(event)


def read_fill(key: BlockKey, exec_id: bytes, stamped: bytes) -> FillEvent:
    if not stamped.startswith(b"1 "):
        fill: FillEvent = codec.unpacked(stamped.split(b" ", 3)[3])
        return fill
    _, _, kind, quantity, price, time_us, ref = stamped.split(b" ", 6)
    moment = int(time_us) if time_us else None
    ref_exec_id = ref.decode() if ref else None
    fields = key, exec_id.decode(), _number(quantity), _number(price), _KINDS[kind], ref_exec_id, moment
    # Reading a block is mostly this, and the named tuple's own constructor costs twice as much.
    return tuple.__new__(FillEvent, fields + _LATER_FILL_FIELDS)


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
    others = len(block.orders.latest) + len(block.earlier) + len(block.instructions)
    return Inventory(len(block.executions.fills), others, booking_id)


def read_event(key: BlockKey, payload: bytes) -> Any:
    """An order or an instruction."""
    if payload.startswith(codec.SINGLE_OBJECT):
        return codec.unpacked(payload)
    fields = json.loads(payload)
    return Order(key, **fields | {"accounts": tuple(OrderedAccount(*row) for row in fields["accounts"])})


def standing_payload(standing: StandingBooking) -> tuple[int, bytes]:
    """With its format."""
    defaults = {
        name: getattr(standing.defaults, name) for name in (DEFAULTED if standing.booking_avro else _DEFAULTS)
    }
    head = [standing.booking_id, defaults, standing.task_digest, standing.accounts_digest]
    if not standing.booking_avro:
        return 1, b"%b\n%b" % (_json(head).encode(), standing.split_json)
    terms = standing.terms._asdict() | {"charges": [rule._asdict() for rule in standing.terms.charges]}
    more = {"terms": terms, "values": standing.values, "held": standing.held}
    return 2, b"\n".join((_json([*head, more]).encode(), standing.split_json, standing.booking_avro))


def read_standing(payload: bytes) -> StandingBooking:
    head, split_json, *booking_avro = payload.split(b"\n", 2)
    booking_id, defaults, task_digest, accounts_digest, *rest = json.loads(head)
    standing = StandingBooking(booking_id, Settings(**defaults), task_digest, accounts_digest, split_json)
    if not rest:
        return standing
    (more,) = rest
    rules, tags = (ChargeRule(**rule) for rule in more["terms"]["charges"]), map(tuple, more["terms"]["tags"])
    terms = Terms(**more["terms"] | {"charges": tuple(rules), "tags": tuple(tags)})
    return standing._replace(
        booking_avro=booking_avro[0], terms=terms, values=tuple(map(tuple, more["values"])), held=more["held"]
    )


def glance_at_standing(payload: bytes) -> tuple[str, bool]:
    """The booking's id, and whether it is held."""
    booking_id, _, _, _, *rest = json.loads(payload[: payload.index(b"\n")])
    return booking_id, bool(rest and rest[0]["held"])


def split_payload(split: Split, standing: StandingBooking) -> bytes:
    record = json_codec.writer(SPLIT if standing.booking_avro else FIRST_SPLIT)(split)
    return json.dumps(record, separators=(",", ":")).encode()


def read_split(standing: StandingBooking) -> Split:
    split: Split = Fields(json.loads(standing.split_json), exact=True).read(SPLIT)
    if values := {name: Fraction(value) for name, value in standing.values}:
        return split._replace(accounts=[row._replace(value=values.get(row.id)) for row in split.accounts])
    return split


def task_digest(status: BlockStatus) -> str:
    """Of all that the engine is given."""
    task, totals = status.task, status.totals
    settings = task.settings._replace(error_account=status.error_account)
    content = [list(map(_ordered, totals.accounts)), sorted(task.levels.items()), _settings(settings)]
    later = {
        "first_trade": task.first_trade,
        "overrides": sorted(task.overrides.items()),
        "periods": [(start_us, list(map(_ordered, accounts))) for start_us, accounts in status.periods],
        "tags": [(account.id, account.tags) for account in task.accounts if account.tags],
        "tolerance": settings.rebook == Rebook.LEAST_CHANGE and str(settings.rebook_tolerance_bps),
    }
    stated = {name: value for name, value in later.items() if value}
    return _digest([*content, stated] if stated else content)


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


def whole(pieces: Mapping[int, bytes]) -> bytes | None:
    """The payload, if these hold all of its pieces. Compaction can leave odd pieces of an older one."""
    if 1 not in pieces:
        return None
    size, checksum, _ = pieces[1].split(b" ", 2)
    label, parts, missing = b"%b %b " % (size, checksum), list[bytes](), int(size)
    # By their own lengths, so that pieces cut to another size still open.
    while missing > 0:
        piece = pieces.get(len(parts) + 1, b"")
        if not piece.startswith(label):
            return None
        parts.append(piece[len(label) :])
        missing -= len(parts[-1])
    payload = b"".join(parts)
    if zlib.crc32(payload) != int(checksum):
        raise ValueError("its checksum does not match")
    return payload
