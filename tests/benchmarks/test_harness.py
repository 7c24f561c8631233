"""The benchmarks' own checks and arithmetic. Nothing here is timed."""

import json
import math
from collections import Counter

import pytest

from benchmarks import latency, run, throughput
from benchmarks.check import BenchmarkError, check_bookings
from benchmarks.day import one_block, trading_day
from benchmarks.figures import Bench
from benchmarks.stage import WIRE
from fairfill.engine.decimals import ONE
from fairfill.schemas import json_codec
from fairfill.schemas.events import FillEvent, Order
from tests.service import replayed

DAY = trading_day(4, 120)


@pytest.fixture(scope="module")
def bookings():
    outputs = replayed([json.loads(json_codec.encode(event)) for event in DAY])
    return [json_codec.read_event(output) for output in outputs if output["type"] == "booking"]


def with_first_account(booking, **changes):
    first, *others = booking.accounts
    return booking._replace(accounts=[first._replace(**changes), *others])


def test_the_day_has_a_few_wide_blocks_and_a_few_busy_product_clients():
    day = trading_day(800, 8_000)
    orders = [event for event in day if isinstance(event, Order) and event.version == 1]
    assert (len(orders), sum(isinstance(event, FillEvent) for event in day)) == (800, 8_000)
    assert [len(order.accounts) for order in orders if not 2 <= len(order.accounts) <= 20] == [500, 500]
    busiest = Counter(event.key.record_key() for event in day).most_common(5)
    assert sum(count for _, count in busiest) > len(day) / 2


@pytest.mark.parametrize(
    ("spoil", "fault"),
    [
        (lambda booking: [], "is not booked"),
        (lambda booking: [booking, booking], "exactly one NEW"),
        (lambda booking: [booking._replace(accounts=booking.accounts[1:])], "each fill once"),
        (lambda booking: [with_first_account(booking, quantity=10**9 * ONE)], "do not add up"),
        (lambda booking: [with_first_account(booking, average_price=ONE)], "wrong average"),
        (lambda booking: [with_first_account(booking, id="stranger")], "from its share"),
    ],
)
def test_the_check_passes_right_bookings_and_names_a_wrong_one(bookings, spoil, fault):
    check_bookings(DAY, bookings)
    with pytest.raises(BenchmarkError, match=fault):
        check_bookings(DAY, spoil(bookings[0]) + bookings[1:])


def test_a_fill_is_answered_by_the_first_record_of_its_own_or_of_a_later_fill():
    first, second, third = one_block(DAY[0].key, 2, 3)[1:4]
    schedule = [(10.0, first), (11.0, second), (12.0, third)]
    assert latency.delays(schedule, [(11.5, WIRE.encode(second))]) == [0.5, 1.5, math.inf]


def test_a_run_books_its_day_on_the_real_service(bootstrap_servers):
    drained, booked = throughput.fairfill(Bench(bootstrap_servers, 1), DAY)
    assert (drained.events, len(booked)) == (len(DAY) - 4, 4)


def test_every_row_can_be_loaded():
    assert all(map(callable, run.ROWS.values()))
