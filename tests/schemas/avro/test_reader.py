from random import Random

from hypothesis import given
from hypothesis import strategies as st

from fairfill.schemas.avro import codec
from fairfill.schemas.avro.reader import TradeReader
from fairfill.schemas.errors import Refusal
from fairfill.schemas.events import FillEvent
from tests.schemas.strategies import FILL, between, fills, prices, quantities

BY_FASTAVRO = codec.decoder_by_fastavro(FillEvent)


def reader_that_knows(key):
    reader = TradeReader()
    reader.learn(key)
    return reader


@given(quantities, prices, st.none() | between(2**48, 2**55 - 1))
def test_a_usual_trade_is_read_directly_once_its_key_is_known(quantity, price, time_us):
    trade = FillEvent(FILL.key, "Ærø-1", quantity, price, time_us=time_us)
    body = codec.encode(trade)
    assert (TradeReader().read(body), reader_that_knows(trade.key).read(body)) == (None, trade)


@given(fills)
def test_any_fill_is_read_rightly_or_not_at_all(fill):
    assert reader_that_knows(fill.key).read(codec.encode(fill)) in (None, fill)


def test_whatever_is_read_from_damaged_bytes_is_what_fastavro_reads():
    def by_fastavro(body):
        try:
            return BY_FASTAVRO(body)
        except Refusal as refusal:
            return refusal

    rng, reader, bodies = Random(1), reader_that_knows(FILL.key), []
    for time_us in (None, 1_767_364_200_123_456):
        good = codec.encode(FillEvent(FILL.key, "x", 10**12, -5 * 10**11, time_us=time_us))
        for at in range(len(good) + 1):
            bodies += [good[:at], good[:at] + good[at + 1 :]]
            bodies += [
                good[:at] + bytes([byte]) + good[at + skip :] for byte in range(256) for skip in (0, 1)
            ]
            bodies += [good[:at] + rng.randbytes(2) + good[at + 2 :] for _ in range(100)]
    read = {body: fill for body in bodies if (fill := reader.read(body))}

    assert len(read) > 1000
    assert read == {body: by_fastavro(body) for body in read}
