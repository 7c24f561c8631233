"""A block's events, its head and its standing booking, to and from the bytes that the changelog stores.

Each record has a format of its own, which is the oldest that holds it. Format 1 has only what release 0.1.0
knew, but it is smaller and quicker to read. In format 2 an event is its Avro. Format 3 is laid out in the
same way, and marks a record that release 0.2.0 would misread, so that that release refuses it.
"""

import json
from collections.abc import Callable
from fractions import Fraction
from functools import cache, lru_cache
from operator import attrgetter
from typing import Any, NamedTuple, TypeAlias

from fairfill.consumer.blocks.block import Block
from fairfill.consumer.blocks.digests import V1_ACCOUNT_FIELDS
from fairfill.consumer.blocks.standing import StandingBooking
from fairfill.engine.key import BlockKey
from fairfill.engine.money import ChargeRule
from fairfill.engine.task import DEFAULTED, SECOND_ENGINE, OrderedAccount, QuantityRule, Settings, Split
from fairfill.schemas import json_codec
from fairfill.schemas.avro import codec
from fairfill.schemas.catalog import FIRST_SPLIT, REQUIRED, SPLIT, constructor, slots
from fairfill.schemas.events import (
    FILL_KINDS,
    TYPE_NAMES,
    Booking,
    FillEvent,
    Input,
    Instruction,
    Order,
    Trigger,
)
from fairfill.schemas.money import NO_TERMS, Terms
from fairfill.schemas.shapes import Shape
from fairfill.schemas.values import CONVERTERS

Payload: TypeAlias = tuple[int, bytes]
"""The number of a format, and the bytes in that format."""

# These are the fields that format 1 stores, so the lists never change.
_V1_ORDER_FIELDS = (
    "order_id",
    "accounts",
    "version",
    "status",
    "lot_size",
    "block_executed_quantity",
    "method",
    "start",
    "quantity_rule",
    "tick_size",
    "multiplier",
)
_V1_DEFAULTS = ("method", "start", "quantity_rule", "epsilon", "max_swaps", "error_account")

_is_v1_fill = codec.RELEASED[FillEvent][0].holds
_is_v1_order = codec.RELEASED[Order][0].holds
# A fill of format 1 ends at its time, and every later field has its default.
_LATER_FILL_VALUES = tuple(
    FillEvent._field_defaults[name] for name in FillEvent._fields[FillEvent._fields.index("time_us") + 1 :]
)
_V2_FRAMES = tuple(codec.versions_for(kind, latest=True)[0].frame for kind in TYPE_NAMES)
_KINDS = {kind.encode(): kind for kind in FILL_KINDS}
_json = json.JSONEncoder(separators=(",", ":"), ensure_ascii=False).encode
# The cache lets a block's fills share one object for each price and each quantity.
_number = lru_cache(maxsize=1 << 15)(int)


class Inventory(NamedTuple):
    """What a block's other records should amount to. Its head says so, and a restore checks."""

    fills: int
    others: int
    """How many orders, earlier versions and instructions it has."""
    booking_id: str | None


def event_payload(event: Input) -> Payload:
    if isinstance(event, FillEvent):
        if not _is_v1_fill(event):
            data = codec.packed(event)
            return _format_of(data), b"%b %b" % (event.kind.encode(), data)
        time_us = "" if event.time_us is None else event.time_us
        return 1, f"{event.kind} {event.quantity} {event.price} {time_us} {event.ref_exec_id or ''}".encode()
    if isinstance(event, Order) and _is_v1_order(event) and event.quantity_rule != QuantityRule.LOTTERY:
        fields = {name: getattr(event, name) for name in _V1_ORDER_FIELDS}
        fields["accounts"] = list(map(attrgetter(*V1_ACCOUNT_FIELDS), event.accounts))
        return 1, _json(fields).encode()
    data = codec.packed(event)
    return _format_of(data), data


def _format_of(packed: bytes) -> int:
    return 2 if packed.startswith(_V2_FRAMES) else 3


def read_fill(key: BlockKey, exec_id: bytes, stamped: bytes) -> FillEvent:
    if not stamped.startswith(b"1 "):
        fill: FillEvent = codec.unpacked(stamped.split(b" ", 3)[3])
        return fill
    _, _, kind, quantity, price, time_us, ref = stamped.split(b" ", 6)
    moment = int(time_us) if time_us else None
    ref_exec_id = ref.decode() if ref else None
    values = key, exec_id.decode(), _number(quantity), _number(price), _KINDS[kind], ref_exec_id, moment
    # Reading a block is mostly this, and the named tuple's own constructor costs twice as much.
    return tuple.__new__(FillEvent, values + _LATER_FILL_VALUES)


def read_order_or_instruction(key: BlockKey, payload: bytes) -> Order | Instruction:
    if payload.startswith(codec.SINGLE_OBJECT):
        event: Order | Instruction = codec.unpacked(payload)
        return event
    fields = json.loads(payload)
    fields["accounts"] = tuple(OrderedAccount(*row) for row in fields["accounts"])
    return Order(key, **fields)


def head_payload(block: Block) -> Payload:
    head = [block.revision, block.published, block.last_event_s, block.trigger, inventory_of(block)]
    if block.events_before:
        return 3, _json([*head, block.events_before]).encode()
    return 1, _json(head).encode()


def read_head(block: Block, payload: bytes) -> Inventory:
    """Gives the block its revision, trigger and time, and returns what the head says that it should have."""
    block.revision, block.published, block.last_event_s, trigger, inventory, *more = json.loads(payload)
    (block.events_before,) = more or (0,)
    block.trigger = Trigger(*trigger)
    stated = Inventory(*inventory)
    if block.is_published and stated.fills == len(block.executions.fills):
        # The release that published these corrections has acted on them, and a later one must not act again.
        block.executions.was_amended = False
    return stated


def inventory_of(block: Block) -> Inventory:
    return Inventory(
        fills=len(block.executions.fills),
        others=len(block.orders.latest) + len(block.earlier) + len(block.instructions),
        booking_id=block.standing.booking_id if block.standing else None,
    )


@cache
def _reader(shape: Shape) -> Callable[[Any], Any]:
    """Reads JSON that the service wrote. `Fields` names each fault for a person, and is too slow."""
    if shape.type == "array":
        item = _reader(shape.item)
        return lambda rows: tuple(map(item, rows))
    if shape.type != "record":
        return CONVERTERS[shape.kind]
    make = constructor(shape)
    fields = [(slot.name, _reader(slot.shape.stated), slot.default) for slot in slots(shape).values()]
    return lambda record: make(
        *[
            read(record[name]) if default is REQUIRED or record.get(name) is not None else default
            for name, read, default in fields
        ]
    )


class _StoredSplit(NamedTuple):
    data: bytes
    values: tuple[tuple[str, str], ...]
    """Each account's exact value as a fraction, where its average price cannot give it."""

    def get(self) -> Split:
        split: Split = _reader(SPLIT)(json.loads(self.data))
        if not self.values:
            return split
        values = {name: Fraction(value) for name, value in self.values}
        return split._replace(accounts=[row._replace(value=values.get(row.id)) for row in split.accounts])


class _StoredBooking(NamedTuple):
    data: bytes

    def get(self) -> Booking:
        booking: Booking = codec.unpacked(self.data)
        return booking


def as_stored(standing: StandingBooking) -> StandingBooking:
    """Gives the standing booking as a restore would, with its split and its booking kept as their bytes.

    They are far smaller so, and a block then acts in the same way whether or not it has been restored.
    """
    return standing._replace(lazy_split=_stored_split(standing), lazy_booking=_stored_booking(standing))


def standing_payload(standing: StandingBooking) -> Payload:
    split, booking = _stored_split(standing), _stored_booking(standing)
    names = _V1_DEFAULTS if booking is None else DEFAULTED
    defaults = {name: getattr(standing.defaults, name) for name in names}
    head = [standing.booking_id, defaults, standing.task_digest, standing.accounts_digest]
    if booking is None:
        return 1, b"\n".join((_json(head).encode(), split.data))
    rules = [
        {name: value for name, value in rule._asdict().items() if name != "above" or value is not None}
        for rule in standing.terms.charges
    ]
    terms = standing.terms._asdict() | {"charges": rules}
    more = {"terms": terms, "values": split.values, "held": standing.is_held}
    if standing.rules != SECOND_ENGINE:
        more["rules"] = standing.rules  # Release 0.2.0 passes over this.
    if standing.is_adopted:
        more["adopted"] = True
    head.append(more)
    version = 3 if standing.is_adopted or any("above" in rule for rule in rules) else _format_of(booking.data)
    return version, b"\n".join((_json(head).encode(), split.data, booking.data))


def read_standing(payload: bytes) -> StandingBooking:
    head, _, rest = payload.partition(b"\n")
    split, _, booking = rest.partition(b"\n")
    booking_id, defaults, task_digest, accounts_digest, *format_2 = json.loads(head)
    standing = StandingBooking(
        booking_id=booking_id,
        defaults=Settings(**defaults),
        terms=NO_TERMS,
        task_digest=task_digest,
        accounts_digest=accounts_digest,
        lazy_split=_StoredSplit(split, ()),
        lazy_booking=None,
    )
    if not split or bool(format_2) != bool(booking):
        raise ValueError("its booking lacks a part")
    if not format_2:
        return standing
    (more,) = format_2
    return standing._replace(
        terms=_read_terms(more["terms"]),
        lazy_split=_StoredSplit(split, tuple(map(tuple, more["values"]))),
        lazy_booking=_StoredBooking(booking),
        is_held=more["held"],
        rules=more.get("rules", SECOND_ENGINE),
        is_adopted=more.get("adopted", False),
    )


def glance_at_standing(payload: bytes) -> tuple[str, bool]:
    """Gives the booking's id and says whether it is held, for much less than it costs to read it."""
    booking_id, _, _, _, *format_2 = json.loads(payload[: payload.index(b"\n")])
    return booking_id, bool(format_2 and format_2[0]["held"])


def _read_terms(fields: dict[str, Any]) -> Terms:
    charges = tuple(ChargeRule(**rule) for rule in fields["charges"])
    return Terms(**fields)._replace(charges=charges, tags=tuple(map(tuple, fields["tags"])))


def _stored_split(standing: StandingBooking) -> _StoredSplit:
    if isinstance(standing.lazy_split, _StoredSplit):
        return standing.lazy_split
    split = standing.split
    record = json_codec.writer(FIRST_SPLIT if standing.lazy_booking is None else SPLIT)(split)
    values = tuple((row.id, str(row.value)) for row in split.accounts if row.value is not None)
    return _StoredSplit(json.dumps(record, separators=(",", ":")).encode(), values)


def _stored_booking(standing: StandingBooking) -> _StoredBooking | None:
    booking = standing.lazy_booking
    if booking is None or isinstance(booking, _StoredBooking):
        return booking
    return _StoredBooking(codec.packed(booking.get()))
