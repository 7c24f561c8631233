"""The Avro form of the events, without framing."""

import json
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from importlib import resources
from io import BytesIO
from typing import Any, TypeAlias, TypeVar

import fastavro
from fastavro.schema import fingerprint, to_parsing_canonical_form

from fairfill.schemas import decimals, times
from fairfill.schemas.avro.reader import TradeReader, shared_decimal
from fairfill.schemas.avro.writer import allocation_bytes, booking_bytes
from fairfill.schemas.checks import checked_fill, checked_key, checked_order
from fairfill.schemas.errors import Refusal, invalid
from fairfill.schemas.events import (
    ALLOCATION_STATUSES,
    BOOKING_ACTIONS,
    CACHED_BLOCKS,
    FILL_KINDS,
    ORDER_STATUSES,
    SIDES,
    TYPE_NAMES,
    AllocationEvent,
    BlockKey,
    Booking,
    Event,
    FillEvent,
    Order,
    OrderedAccount,
)
from fairfill.schemas.records import Reading, Record, Writing, output_from, to_record

Decoder: TypeAlias = Callable[[bytes], Event]
Symbol = TypeVar("Symbol")

WRITING = Writing(decimals.to_bytes, times.date_to_days, int, bytes)
READING = Reading(decimals.from_bytes_within_precision, times.days_to_date, bytes)

SCHEMAS: dict[type[Event], str] = {
    kind: resources.files("fairfill.schemas").joinpath(f"{name}.avsc").read_text(encoding="utf-8")
    for kind, name in TYPE_NAMES.items()
}


def schema_fingerprint(text: str) -> bytes:
    """CRC-64-AVRO, little-endian, as single-object encoding has it."""
    return bytes.fromhex(fingerprint(to_parsing_canonical_form(json.loads(text)), "CRC-64-AVRO"))


def rewritten(schema: Any, change: Callable[[dict[str, Any]], Any]) -> Any:
    """The schema with `change` applied to each of its JSON objects, innermost first."""
    if isinstance(schema, list):
        return [rewritten(branch, change) for branch in schema]
    if not isinstance(schema, dict):
        return schema
    nested = {
        name: rewritten(schema[name], change)
        for name in ("type", "fields", "items", "values")
        if name in schema
    }
    return change(schema | nested)


def _without_logical_type(node: dict[str, Any]) -> Any:
    # The same bytes, at a third of the cost of fastavro's own Decimal conversion.
    return node["type"] if "logicalType" in node else node


def _enum_as_index(node: dict[str, Any]) -> Any:
    # The same bytes again. fastavro would read a damaged index of -1 as the last symbol.
    node.pop("default", None)
    return "int" if node["type"] == "enum" else _without_logical_type(node)


def _parsed(kind: type[Event], change: Callable[[dict[str, Any]], Any]) -> Any:
    return fastavro.parse_schema(rewritten(json.loads(SCHEMAS[kind]), change))


_WRITER_SCHEMAS = {kind: _parsed(kind, _without_logical_type) for kind in SCHEMAS}


def encode(event: Event, header: bytes = b"") -> bytes:
    if isinstance(event, AllocationEvent):
        return header + allocation_bytes(event)
    if isinstance(event, Booking):
        return header + booking_bytes(event)
    return encode_by_fastavro(event, header)


def encode_by_fastavro(event: Event, header: bytes = b"") -> bytes:
    buffer = BytesIO()
    buffer.write(header)
    fastavro.schemaless_writer(buffer, _WRITER_SCHEMAS[type(event)], to_record(event, WRITING))
    return buffer.getvalue()


def read_record(body: bytes, schema: Any) -> Record:
    """Work is bounded by the body: a read takes no more than is left, and every array item takes a byte."""
    buffer = BytesIO(body)
    try:
        record: Any = fastavro.schemaless_reader(buffer, schema, None)
    except EOFError:
        raise Refusal("malformed", "the record is cut short, or a length in it is damaged") from None
    except Exception as fault:  # fastavro raises whatever damage leads to
        raise Refusal("malformed", f"the bytes do not fit their schema ({type(fault).__name__})") from None
    if buffer.tell() != len(body):
        raise Refusal("malformed", f"{len(body) - buffer.tell()} bytes follow the end of the record")
    return record  # type: ignore[no-any-return]


def decoder(kind: type[Event]) -> Decoder:
    """Reads bodies written with this program's own schema."""
    decode = decoder_by_fastavro(kind)
    if kind is not FillEvent:
        return decode
    trades = TradeReader()

    def decode_fill(body: bytes) -> Event:
        if trade := trades.read(body):
            return trade
        fill = decode(body)
        assert isinstance(fill, FillEvent)
        trades.learn(fill.key)
        return fill

    return decode_fill


def decoder_by_fastavro(kind: type[Event]) -> Decoder:
    schema = _parsed(kind, _enum_as_index)
    build = _fill_from if kind is FillEvent else _order_from if kind is Order else partial(_output_from, kind)

    def decode(body: bytes) -> Event:
        try:
            return build(read_record(body, schema))
        except (ValueError, OverflowError) as fault:
            raise Refusal("malformed", str(fault)) from None

    return decode


def _symbol(field: str, symbols: Sequence[Symbol], index: int) -> Symbol:
    if not 0 <= index < len(symbols):
        raise Refusal("malformed", f"{field}: there is no symbol {index}")
    return symbols[index]


@lru_cache(maxsize=CACHED_BLOCKS)
def _key(product: str, client: str, side: int, days: int, block_ref: str) -> BlockKey:
    try:
        trade_date = times.days_to_date(days)
    except (ValueError, OverflowError):
        raise invalid("trade_date", "is outside the years 1 to 9999") from None
    return checked_key(BlockKey(product, client, _symbol("side", SIDES, side), trade_date, block_ref))


def _optional(data: bytes | None) -> decimals.Fixed | None:
    return None if data is None else decimals.from_bytes(data)


def _output_from(kind: type[Event], record: Record) -> Event:
    for field, symbols in (("side", SIDES), ("status", ALLOCATION_STATUSES), ("action", BOOKING_ACTIONS)):
        if field in record:
            record[field] = _symbol(field, symbols, record[field])
    return output_from(kind, record, READING)


def _fill_from(record: Record) -> Event:
    product, client, side, days, block_ref, exec_id, kind, ref, quantity, price, time_us = record.values()
    kind = _symbol("kind", FILL_KINDS, kind)
    if kind == "BUST":
        quantity = price = 0
    elif quantity is None or price is None:
        raise invalid("quantity" if quantity is None else "price", "is required")
    else:
        read = shared_decimal if len(quantity) + len(price) <= 32 else decimals.from_bytes
        quantity, price = read(quantity), read(price)
    key = _key(product, client, side, days, block_ref)
    return checked_fill(FillEvent(key, exec_id, quantity, price, kind, ref or None, time_us))


def _order_from(record: Record) -> Event:
    accounts = tuple(
        OrderedAccount(
            row["id"],
            decimals.from_bytes(row["ordered"]),
            row["priority"],
            row["house"],
            _optional(row["minimum"]),
        )
        for row in record["accounts"]
    )
    order = Order(
        key=_key(*(record[name] for name in BlockKey._fields)),
        order_id=record["order_id"],
        accounts=accounts,
        version=record["version"],
        status=_symbol("status", ORDER_STATUSES, record["status"]),
        lot_size=decimals.ONE if record["lot_size"] is None else decimals.from_bytes(record["lot_size"]),
        block_executed_quantity=_optional(record["block_executed_quantity"]),
        method=record["method"] or None,
        start=record["start"] or None,
        quantity_rule=record["quantity_rule"] or None,
        tick_size=_optional(record["tick_size"]),
        multiplier=_optional(record["multiplier"]),
    )
    return checked_order(order)
