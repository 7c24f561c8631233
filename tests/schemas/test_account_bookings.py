"""A booking's flat rows, their keys and their Avro."""

import json
from datetime import date
from decimal import Decimal
from io import BytesIO
from urllib.parse import unquote

import fastavro
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fairfill.consumer.replay import Replay
from fairfill.engine.key import BlockKey
from fairfill.engine.task import Settings
from fairfill.schemas.account_bookings import (
    AccountBooking,
    key_prefix,
    prefix_of,
    row_key,
    rows_of,
    trade_date_in,
)
from fairfill.schemas.avro.codec import schema_fingerprint
from fairfill.schemas.avro.wire import Wire
from fairfill.schemas.catalog import VIEW_SCHEMAS
from fairfill.schemas.errors import Refusal
from fairfill.schemas.json_codec import read_input
from tests.events import fill, order

TEXT = VIEW_SCHEMAS[AccountBooking]
DAY = {"trade_date": "2026-03-02"}
AWKWARD = st.text("a|%7C\0\n é", max_size=5)


def booking_of(*events):
    replay = Replay(Settings())
    for event in events:
        replay.add(read_input(event | DAY))
    [revision] = replay.publish()
    return revision.booking


def as_others_read(row):
    value = Wire().encode_view(row)
    assert value[:10] == b"\xc3\x01" + schema_fingerprint(TEXT)
    return fastavro.schemaless_reader(BytesIO(value[10:]), json.loads(TEXT))


def test_a_row_has_its_accounts_money_and_the_blocks_terms():
    accounts = [{"id": "A", "ordered": "30", "tags": {"custodian": 'Zü"rich'}}, {"id": "B", "ordered": "10"}]
    booking = booking_of(
        order(
            {},
            accounts=accounts,
            currency="USD",
            broker="GS",
            settlement_date="2026-03-03",
            tags={"isin": "US1"},
            charges=[{"type": "commission", "basis": "quantity", "rate": "0.1"}],
        ),
        fill("x", 40, "2.5", charges=[{"type": "fee", "amount": "2"}]),
    )
    first, second = map(as_others_read, rows_of(booking))
    assert first == {
        "product": "ESZ6",
        "client": "north",
        "side": "BUY",
        "trade_date": date(2026, 3, 2),
        "block_ref": "",
        "account": "A",
        "booking_id": booking.booking_id,
        "revision": 2,
        "quantity": 30,
        "average_price": Decimal("2.5"),
        "currency": "USD",
        "gross": 75,
        "residual": None,
        "charges": Decimal("4.5"),
        "accrued": None,
        "net": Decimal("79.5"),
        "settlement_date": date(2026, 3, 3),
        "broker": "GS",
        "charges_by_type": '{"commission":"3","fee":"1.5"}',
        "tags": '{"isin":"US1"}',
        "account_tags": '{"custodian":"Zü\\"rich"}',
    }
    assert (second["account"], second["net"], second["account_tags"]) == ("B", Decimal("26.5"), None)


@pytest.mark.parametrize(("terms", "charges"), [({}, None), ({"currency": "USD"}, 0)])
def test_charges_are_zero_only_where_there_is_money(terms, charges):
    [row] = rows_of(booking_of(order({"A": 1}, **terms), fill("x", 1, 5)))
    assert as_others_read(row)["charges"] == charges


def test_a_bonds_rows_share_its_accrued_interest():
    bond = order({"A": 3000, "B": 1000}, currency="USD", price_type="percent")
    rows = map(as_others_read, rows_of(booking_of(bond, fill("x", 4000, 99, accrued="10"))))
    assert [(row["gross"], row["accrued"], row["net"]) for row in rows] == [
        (2970, Decimal("7.5"), Decimal("2977.5")),
        (990, Decimal("2.5"), Decimal("992.5")),
    ]


def test_one_part_of_a_booking_gives_no_rows():
    with pytest.raises(ValueError, match="only part 1 of booking B-"):
        rows_of(booking_of(order({"A": 1}), fill("x", 1, 5))._replace(parts=2))


def test_the_schema_is_flat():
    for field in json.loads(TEXT)["fields"]:
        stated = field["type"][-1] if isinstance(field["type"], list) else field["type"]
        assert (stated if isinstance(stated, str) else stated["type"]) in ("string", "int", "long", "bytes")
        assert field["doc"]


def test_a_row_that_is_sent_as_input_is_refused():
    [row] = rows_of(booking_of(order({"A": 1}), fill("x", 1, 5)))
    with pytest.raises(Refusal, match="no fairfill schema has the fingerprint"):
        Wire().decode_input(Wire().encode_view(row))


def test_a_key_reads_as_its_block_and_its_account():
    prefix = key_prefix(BlockKey("ESZ6", "north", "BUY", "2026-03-02"))
    assert row_key(prefix, "50% é|\n") == "ESZ6|north|BUY|2026-03-02||50%25 é%7C%0A".encode()


@given(AWKWARD, AWKWARD, AWKWARD, AWKWARD)
def test_a_key_gives_back_any_text_that_it_was_made_of(product, client, block_ref, account):
    block = BlockKey(product, client, "SELL", "2026-03-02", block_ref)
    key = row_key(key_prefix(block), account)
    assert key.decode().isprintable()
    assert [unquote(field) for field in key.decode().split("|")] == [*block, account]
    assert prefix_of(key) == key_prefix(block)
    assert trade_date_in(prefix_of(key)) == b"2026-03-02"
