"""A seeded day of equity trading, as the orders and fills that the service reads, in the order of time.

It holds no repeat, correction or bust, and every block ends with one booking.
"""

from bisect import bisect
from collections.abc import Callable, Iterator
from datetime import UTC, date, datetime, timedelta
from itertools import accumulate
from operator import itemgetter

from benchmarks.blocks import Dice
from fairfill.engine.decimals import ONE
from fairfill.engine.key import BlockKey
from fairfill.engine.money import Charge, ChargeRule
from fairfill.engine.task import OrderedAccount
from fairfill.schemas.events import FillEvent, Input, Order

BLOCKS, FILLS = 2_000, 200_000
TRADE_DATE = "2026-01-02"
WIDE_ACCOUNTS, _WIDE_EVERY = 500, 400

_PENNY = ONE // 100
_COMMISSION = ChargeRule("commission", "quantity", _PENNY)
_OPEN_US, _SESSION_US = 14_500 * 3_600_000, 6_500 * 3_600_000
# The nth busiest product-client gets 1/n^1.5 of the busiest one's blocks, so the first five have 70%.
_POPULARITY = list(accumulate(int(10**6 / rank**1.5) for rank in range(1, 201)))


def trading_day(blocks: int = BLOCKS, fills: int = FILLS, *, seed: int = 0) -> list[Input]:
    """Blocks have 2 to 20 accounts, except that one in 400 has 500, and three times the usual fills."""
    dice = Dice(f"day {seed}")
    wide = [number % _WIDE_EVERY == _WIDE_EVERY // 2 for number in range(blocks)]
    weights = [dice.weight(8) * (3 if is_wide else 1) for is_wide in wide]
    timed = []
    for number, count in enumerate(_cut(fills, weights)):
        rank = bisect(_POPULARITY, dice.between(0, _POPULARITY[-1] - 1))
        side = "BUY" if dice.between(0, 1) else "SELL"
        key = BlockKey(f"EQ{rank:04}", f"client-{rank % 23:02}", side, TRADE_DATE, f"B{number:06}")
        accounts = WIDE_ACCOUNTS if wide[number] else min(dice.between(2, 20), dice.between(2, 20))
        timed += _timed_block(dice, key, accounts, count)
    return [event for _, event in sorted(timed, key=itemgetter(0))]


def one_block(key: BlockKey, accounts: int, fills: int, *, seed: int = 0) -> list[Input]:
    """A block like the day's, of a given size."""
    return [event for _, event in _timed_block(Dice(f"{key} {seed}"), key, accounts, fills)]


def with_money(day: list[Input]) -> list[Input]:
    """As a desk sends it: orders have a time, a currency and a commission, and fills a currency and a fee."""
    midnight_us = _midnight_us(day[0].key)

    def priced(event: Input) -> Input:
        if isinstance(event, FillEvent):
            return event._replace(currency="USD", charges=(Charge("exchange", event.quantity * 3 // 1000),))
        assert isinstance(event, Order)
        time_us = midnight_us + _OPEN_US + (_SESSION_US if event.status == "COMPLETE" else 0)
        return event._replace(currency="USD", charges=(_COMMISSION,), time_us=time_us)

    return list(map(priced, day))


def rekeyed(day: list[Input], changed: Callable[[BlockKey], BlockKey]) -> list[Input]:
    keys = {key: changed(key) for key in {event.key for event in day}}
    return [event._replace(key=keys[event.key]) for event in day]


def days_later(day: list[Input], days: int) -> list[Input]:
    later = str(date.fromisoformat(TRADE_DATE) + timedelta(days))
    return rekeyed(day, lambda key: key._replace(trade_date=later))


def _midnight_us(key: BlockKey) -> int:
    return int(datetime.fromisoformat(key.trade_date).replace(tzinfo=UTC).timestamp()) * 10**6


def _timed_block(dice: Dice, key: BlockKey, accounts: int, fills: int) -> Iterator[tuple[int, Input]]:
    """Three in four are filled in full. The rest are closed part filled, by a second version of the order."""
    # Worked for five minutes to five hours, the longer the more fills it takes.
    span_us = min(5 * 3600, 300 + fills * dice.between(5, 40)) * 10**6
    start_us = _midnight_us(key) + _OPEN_US + dice.between(0, _SESSION_US - span_us)
    times_us = sorted(start_us + dice.between(1, span_us - 1) for _ in range(fills))
    sizes = [_shares(dice) for _ in range(fills)]
    sizes[0] += max(0, accounts - sum(sizes))
    executed = sum(sizes)
    ordered = executed * dice.between(110, 200) // 100 + 1 if dice.between(1, 4) == 1 else executed
    parts = _cut(ordered, [dice.weight(6) for _ in range(accounts)])
    claims = tuple(OrderedAccount(f"{key.client}-{j:04}", part * ONE) for j, part in enumerate(parts))
    order = Order(key, f"O-{key.block_ref}", claims)

    yield start_us, order
    pennies = Dice(key.product).between(2_000, 40_000) + dice.between(-50, 50)
    for number, (time_us, size) in enumerate(zip(times_us, sizes, strict=True)):
        # Half of all fills print at the price of the one before.
        pennies += (-2, -1, -1, 0, 0, 0, 0, 0, 0, 1, 1, 2)[dice.between(0, 11)]
        exec_id = f"X-{key.block_ref}-{number:06}"
        yield time_us, FillEvent(key, exec_id, size * ONE, pennies * _PENNY, time_us=time_us)
    if ordered > executed:
        closing = order._replace(version=2, status="COMPLETE", block_executed_quantity=executed * ONE)
        yield start_us + span_us, closing


def _shares(dice: Dice) -> int:
    """Four fills in ten are odd lots, four are one round lot, and two are larger."""
    kind = dice.between(1, 10)
    return dice.between(1, 99) if kind <= 4 else 100 if kind <= 8 else 100 * dice.between(2, 10)


def _cut(whole: int, weights: list[int]) -> list[int]:
    """Parts of one or more that add up to the whole, in about the proportions of the weights."""
    spare, total = whole - len(weights), sum(weights)
    if spare < 0:
        raise ValueError(f"{whole} cannot be cut into {len(weights)} parts")
    edges = [0, *(spare * reached // total for reached in accumulate(weights))]
    return [1 + edges[place + 1] - edges[place] for place in range(len(weights))]
