"""Up to a limit everything fits Kafka's records; past it, the event is refused and the block untouched."""

import pytest

from fairfill.consumer.blocks import block
from fairfill.consumer.changelog.store import BlockStore
from fairfill.consumer.pipeline import Pipeline, Policy
from fairfill.engine.decimals import INPUT_BOUND, ONE
from fairfill.engine.key import BlockKey
from fairfill.engine.task import OrderedAccount
from fairfill.schemas.avro.wire import Wire
from fairfill.schemas.events import FillEvent, Order
from fairfill.schemas.limits import MAX_ACCOUNTS, MAX_ID_CHARACTERS, MAX_ORDERS, MAX_PRICES
from fairfill.schemas.parts import in_parts, joined
from tests.consumer.blocks.desk import Desk, bust, correct, fill, order
from tests.simulation.log import Log, Reader, contents

RECORD_BYTES = 1_000_000


def assert_refused(desk, event, words):
    before = contents(desk.store), desk.log.end, len(desk.allocations)
    assert desk.send(event) == ["refused"]
    assert desk.reasons[-1] == "limit_exceeded"
    assert words in desk.dead_letters[-1]["detail"]
    assert (contents(desk.store), desk.log.end, len(desk.allocations)) == before


def test_accounts_are_limited_over_all_standing_orders():
    desk = Desk(
        order(dict.fromkeys(map(str, range(MAX_ACCOUNTS - 1)), 1)),
        order({"a": 1, "0": 1}, "o2"),
        conflate=True,
    )
    assert_refused(desk, order({"b": 1}, "o3"), "10,000 accounts")
    assert_refused(desk, order({"a": 1, "b": 1}, "o2", version=2), "10,000 accounts")
    room = order({"b": 1}, "o2", version=2), order({"b": 1}, "o3"), order({"c": 1}, "o4", status="WITHDRAWN")
    assert desk.send(*room) == ["accepted"] * 3


def test_orders_are_limited_and_can_still_be_amended():
    desk = Desk(*(order({"a": 1}, f"o{number}") for number in range(MAX_ORDERS)), conflate=True)
    assert_refused(desk, order({"a": 1}, "another"), "10,000 orders")
    assert desk.send(order({"a": 2}, version=2), order({"a": 1}, "o2")) == ["accepted", "repeat"]


def test_prices_are_limited_and_a_known_one_is_still_taken():
    desk = Desk(*(fill(f"x{price}", 1, price) for price in range(1, MAX_PRICES + 1)), conflate=True)
    assert_refused(desk, fill("y", 1, 0), "20,000 distinct prices")
    assert_refused(desk, correct("c", "x1", 1, 0), "20,000 distinct prices")
    assert desk.send(fill("y", 1, 7), bust("b", "x2")) == ["accepted"] * 2


def test_fills_are_limited_and_a_repeat_is_still_a_repeat(monkeypatch):
    monkeypatch.setattr(block, "MAX_FILLS", 3)
    desk = Desk(fill("x", 1), fill("y", 1), correct("c", "x", 2))
    assert_refused(desk, fill("z", 1), "3 fills")
    assert desk.send(fill("x", 1)) == ["repeat"]


def longest(name):
    return str(name).rjust(MAX_ID_CHARACTERS, "💹")


KEY = BlockKey(longest("p"), longest("c"), "SELL_SHORT", "2026-01-05", longest("r"))
LARGE = INPUT_BOUND - 1


def most_accounts():
    accounts = tuple(OrderedAccount(longest(n), ONE, -(2**31), False, LARGE) for n in range(MAX_ACCOUNTS))
    return [
        Order(KEY, longest("o"), tuple(sorted(accounts))),
        FillEvent(KEY, "x", MAX_ACCOUNTS * ONE, -LARGE),
    ]


def most_prices():
    quantity = 10**13 * ONE
    fills = [FillEvent(KEY, f"{n:064}", quantity, LARGE - n) for n in range(MAX_PRICES)]
    return [Order(KEY, "o", (OrderedAccount(longest("a"), MAX_PRICES * quantity),)), *fills]


class Revisions(list):
    def publish(self, revision, seconds):
        self.append(revision)

    def report_bug(self, key, fault):
        raise fault


@pytest.mark.parametrize("events", [most_accounts, most_prices])
def test_at_the_limits_every_record_fits_and_the_parts_make_the_whole(events):
    revisions, store, log, wire = Revisions(), BlockStore(), Log(), Wire()
    pipeline = Pipeline(store, Policy(conflate=True), revisions, lambda: 0)
    for event in events():
        pipeline.handle(event, None)
    pipeline.flush()
    ((allocation, booking, *_),) = revisions

    assert len(in_parts(booking)) > 1
    for output in allocation, booking:
        records = [wire.encode(part) for part in in_parts(output)]
        assert max(map(len, records)) + len(KEY.record_key()) < RECORD_BYTES
        (whole,) = joined(map(wire.decode, records))
        assert wire.encode(whole) == wire.encode(output)

    log.append(store.take_entries())
    assert any(b"\tbooking\t2 " in key for _, key, _ in log.records)
    assert max(len(key) + len(value) for _, key, value in log.records) < RECORD_BYTES
    assert contents(log.read(Reader()).store) == contents(store)
