"""A damaged record ends in a Refusal or a sound event, with work and memory bounded by its own size."""

import random
import tracemalloc

import pytest

from fairfill.engine.task import OrderedAccount
from fairfill.schemas import json_codec
from fairfill.schemas.avro import codec
from fairfill.schemas.avro.wire import Wire
from fairfill.schemas.errors import Refusal
from fairfill.schemas.events import BookedAccount
from tests.schemas.strategies import ALLOCATION, BOOKING, FILL, ORDER, SAMPLES

WIRE = Wire()
HEADER_BYTES = 10
every_kind = pytest.mark.parametrize("sample", SAMPLES, ids=lambda sample: type(sample).__name__)


def varint(number):
    rest, data = number * 2 if number >= 0 else -number * 2 - 1, bytearray()
    while rest > 127:
        rest, low = divmod(rest, 128)
        data.append(low + 128)
    return bytes([*data, rest])


def reason_for(value):
    """None where the damage happens to spell another event, which must then be one that can be written."""
    try:
        event = WIRE.decode(value)
    except Refusal as refusal:
        return refusal.reason
    assert WIRE.decode(WIRE.encode(event)) == event
    assert json_codec.encode(event)
    return None


@every_kind
def test_every_truncation_is_malformed(sample):
    value = WIRE.encode(sample)
    assert {reason_for(value[:size]) for size in range(2, len(value))} == {"malformed"}


@every_kind
def test_bytes_after_the_end_are_malformed(sample):
    assert reason_for(WIRE.encode(sample) + b"\x00") == "malformed"


@every_kind
def test_every_flipped_bit_is_refused_or_read(sample):
    value = WIRE.encode(sample)
    flipped = [
        value[:at] + bytes([byte ^ 1 << bit]) + value[at + 1 :]
        for at, byte in enumerate(value)
        for bit in range(8)
    ]
    assert "malformed" in set(map(reason_for, flipped))


@every_kind
def test_random_damage_is_refused_or_read(sample):
    rng, reasons = random.Random(0), set()
    for _ in range(1500):
        value = bytearray(WIRE.encode(sample))
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(HEADER_BYTES, len(value))
            value[at : at + rng.randint(0, 3)] = rng.randbytes(rng.randint(0, 3))
        reasons.add(reason_for(bytes(value)))
    assert "malformed" in reasons


@every_kind
def test_no_length_or_block_count_makes_the_decoder_allocate(sample):
    value = WIRE.encode(sample)
    numbers = [
        *map(varint, (-1, -3, 2**27, 2**31, -(2**31), 2**62, 2**63 - 1, -(2**63))),
        b"\xff" * 40 + b"\x01",
    ]
    numbers.append(varint(-(2**40)) + varint(2**40))  # a negative count, then the block's size in bytes
    peak = 0
    tracemalloc.start()
    try:
        for at in range(HEADER_BYTES, len(value)):
            for number in numbers:
                tracemalloc.reset_peak()
                held = tracemalloc.get_traced_memory()[0]
                reason_for(value[:at] + number + value[at + 1 :])
                peak = max(peak, tracemalloc.get_traced_memory()[1] - held)
    finally:
        tracemalloc.stop()
    assert peak < 4_000_000  # a cache may grow meanwhile


def test_a_count_without_end_stops_at_the_end_of_the_record():
    value = WIRE.encode(ORDER._replace(accounts=(OrderedAccount("marker", 1),)))
    start = value[: value.index(b"marker") - 2]
    assert reason_for(start + varint(2**62) + bytes(100_000)) == "malformed"


def replaced_at_first_difference(event, other, data):
    value = WIRE.encode(event)
    at = next(at for at, (a, b) in enumerate(zip(value, WIRE.encode(other), strict=True)) if a != b)
    return value[:at] + data + value[at + 1 :]


@pytest.mark.parametrize("index", [-1, 3])
@pytest.mark.parametrize(
    ("event", "change"),
    [
        (FILL, {"kind": "TRADE"}),
        (FILL, {"key": FILL.key._replace(side="BUY")}),
        (ORDER, {"status": "COMPLETE"}),
        (ALLOCATION, {"status": "PROVISIONAL"}),
        (BOOKING, {"action": "CANCEL"}),
        (BOOKING, {"key": FILL.key._replace(side="BUY")}),
    ],
)
def test_a_symbol_that_does_not_exist_is_never_taken_for_another(event, change, index):
    assert (
        reason_for(replaced_at_first_difference(event, event._replace(**change), varint(index)))
        == "malformed"
    )


@pytest.mark.parametrize(
    ("event", "reason"),
    [
        (FILL._replace(price=0x55), "invalid"),
        (BOOKING._replace(accounts=[BookedAccount("a", 0x55, 1, None, [])]), "malformed"),
    ],
)
def test_a_decimal_of_no_bytes_or_of_very_many_is_refused(event, reason):
    value = WIRE.encode(event)
    assert value.count(b"\x02\x55") == 1
    assert reason_for(value.replace(b"\x02\x55", b"\x00")) == "malformed"
    assert reason_for(value.replace(b"\x02\x55", varint(900_000) + b"\x55" * 900_000)) == reason


def test_text_that_is_not_utf_8_is_malformed():
    with pytest.raises(Refusal, match="do not fit their schema"):
        codec.decoder(type(FILL))(codec.encode(FILL).replace(b"ESZ6", b"ES\xff6"))
