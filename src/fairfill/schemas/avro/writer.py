"""Allocations and bookings straight to Avro's bytes, field by field as their `.avsc` files have them.

Every fill yields an allocation, and building its dicts for fastavro cost as much as solving it.
A test holds these bytes equal to fastavro's.
"""

from functools import lru_cache
from itertools import chain

from fairfill.schemas.decimals import Fixed, to_bytes
from fairfill.schemas.events import (
    ALLOCATION_STATUSES,
    BOOKING_ACTIONS,
    CACHED_BLOCKS,
    SIDES,
    AllocationEvent,
    BlockKey,
    Booking,
    Lines,
    Settings,
)
from fairfill.schemas.times import date_to_days

_NULL, _PRESENT = b"\x00", b"\x02"  # the two branches of an optional field
_END = b"\x00"  # of an array
_joined = b"".join


def allocation_bytes(allocation: AllocationEvent) -> bytes:
    key, event_id, revision, status, trigger, split, part, parts = allocation
    accounts = [
        b"%b%b%b%b%b%b"
        % (
            _name(account_id),
            _amount(ordered),
            _amount(quantity),
            _NULL if average_price is None else _PRESENT + _decimal(average_price),
            _NULL if residual is None else _PRESENT + _decimal(residual),
            _lines(lines),
        )
        for account_id, ordered, quantity, average_price, residual, lines in split.accounts
    ]
    fields = (
        key_bytes(key),
        _string(event_id),
        _long(revision),
        _long(ALLOCATION_STATUSES.index(status)),
        _name(trigger.type),
        _string(trigger.id),
        _NULL if trigger.version is None else _PRESENT + _long(trigger.version),
        _amount(split.ordered_quantity),
        _name(split.method),
        _settings(split.settings),
        _name(split.engine_version),
        _amount(split.executed_quantity),
        _amount(split.unallocated_quantity),
        _optional_decimal(split.average_price),
        _array(accounts),
        _lines(split.unallocated_lines),
        _decimal(split.spread),
        _decimal(split.lower_bound),
        b"\x01" if split.optimal else b"\x00",
        _long(split.swaps),
        _name(split.stop_reason),
        _decimal(split.objective_before),
        _decimal(split.objective_after),
        _long(part),
        _long(parts),
    )
    return _joined(fields)


def booking_bytes(booking: Booking) -> bytes:
    accounts = [
        _name(account_id)
        + _amount(quantity)
        + _decimal(average_price)
        + _optional_decimal(residual)
        + _array([_string(exec_id) + _amount(size) + _amount(price) for exec_id, size, price in executions])
        for account_id, quantity, average_price, residual, executions in booking.accounts
    ]
    fields = (
        key_bytes(booking.key),
        _string(booking.booking_id),
        _long(BOOKING_ACTIONS.index(booking.action)),
        _optional_string(booking.replaces),
        _long(booking.revision),
        _name(booking.method),
        _settings(booking.settings),
        _name(booking.engine_version),
        _array(accounts),
        _long(booking.part),
        _long(booking.parts),
    )
    return _joined(fields)


@lru_cache(maxsize=1 << 12)
def _long(number: int) -> bytes:
    """Zigzag, then seven bits to a byte."""
    rest, digits = 2 * number if number >= 0 else -2 * number - 1, []
    while rest > 0x7F:
        digits.append(rest & 0x7F | 0x80)
        rest >>= 7
    return bytes([*digits, rest])


def _string(text: str) -> bytes:
    data = text.encode()
    return _long(len(data)) + data


def _decimal(value: Fixed) -> bytes:
    data = to_bytes(value)
    return _long(len(data)) + data


# For values that come again and again. Averages and event ids would only push those out.
_name = lru_cache(maxsize=1 << 15)(_string)
_amount = lru_cache(maxsize=1 << 15)(_decimal)


def _optional_string(text: str | None) -> bytes:
    return _NULL if text is None else _PRESENT + _string(text)


def _optional_decimal(value: Fixed | None) -> bytes:
    return _NULL if value is None else _PRESENT + _decimal(value)


def _array(items: list[bytes]) -> bytes:
    return _long(len(items)) + _joined(items) + _END if items else _END


def _lines(lines: Lines) -> bytes:
    return _long(len(lines)) + _joined(map(_amount, chain.from_iterable(lines))) + _END if lines else _END


@lru_cache(maxsize=CACHED_BLOCKS)
def key_bytes(key: BlockKey) -> bytes:
    side, days = _long(SIDES.index(key.side)), _long(date_to_days(key.trade_date))
    return _string(key.product) + _string(key.client) + side + days + _string(key.block_ref)


@lru_cache(maxsize=256)
def _settings(settings: Settings) -> bytes:
    fields = (
        *map(_string, (settings.method, settings.start, settings.quantity_rule, settings.epsilon)),
        _long(settings.max_swaps),
        _decimal(settings.lot_size),
        _optional_decimal(settings.tick_size),
        _decimal(settings.multiplier),
        _optional_string(settings.error_account),
        _string(settings.effort),
    )
    return _joined(fields)
