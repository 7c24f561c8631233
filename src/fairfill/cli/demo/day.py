"""The demo's orders and fills. The products, clients, prices and rates are made up."""

import random
from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import count
from typing import NamedTuple

from fairfill.engine.decimals import ONE, from_text
from fairfill.engine.key import BlockKey
from fairfill.engine.money import ChargeRule
from fairfill.engine.task import OrderedAccount
from fairfill.schemas.events import FillEvent, Input, Instruction, Order


class Scene(NamedTuple):
    story: str
    events: Sequence[Input]


def scenes(today: str) -> list[Scene]:
    return [
        Scene(
            "Filled in full and booked; then the exchange corrects a price, and one account changes.",
            _corrected(BlockKey("ESZ6", "north", "BUY", today)),
        ),
        Scene(
            "An account joins after the price has risen, and gets no cheap fill. The desk closes the block.",
            _joined_late(BlockKey("BOLT", "north", "BUY", today)),
        ),
        Scene(
            "A fill is bust, and the order is done for the day before it is full.",
            _partly_filled(BlockKey("ACME", "south", "SELL", today), "price"),
        ),
        Scene(
            "The same orders and fills, under the default method.",
            _partly_filled(BlockKey("ACME", "west", "SELL", today), None),
        ),
    ]


def mishaps(today: str) -> tuple[list[Input], Input]:
    """The console needs trouble to show: these events leave three blocks stuck, and make a dead letter."""
    over, stray, short = (BlockKey(product, "east", "BUY", today) for product in ("ACME", "BOLT", "CRUX"))
    ordered = {"growth": 300, "income": 200}
    trades = _trades(over, "400@41.30 120@41.35")
    stuck: list[Input] = [
        _order(over, None, ordered),
        *trades,
        *_trades(stray, "250@20.15"),
        _order(short, None, ordered)._replace(status="COMPLETE", block_executed_quantity=450 * ONE),
        *_trades(short, "350@77.05"),
    ]
    return stuck, trades[0]._replace(price=from_text("41.03"))


def endless(today: str) -> Iterator[Input]:
    """Trades five random blocks at a time, for ever."""
    rng = random.Random(0)
    blocks = (_random_block(rng, today, number) for number in count(1))
    trading = [next(blocks) for _ in range(5)]
    while True:
        seat = rng.randrange(len(trading))
        if event := next(trading[seat], None):
            yield event
        else:
            trading[seat] = next(blocks)


def _order(key: BlockKey, method: str | None, ordered: dict[str, int]) -> Order:
    accounts = tuple(OrderedAccount(name, lots * ONE) for name, lots in ordered.items())
    commission = ChargeRule("commission", "quantity", from_text("0.015"))
    return Order(key, "o1", accounts, method=method, currency="USD", charges=(commission,))


def _trades(key: BlockKey, tape: str) -> list[FillEvent]:
    prints = (trade.split("@") for trade in tape.split())
    return [
        FillEvent(key, f"x{n}", from_text(lots), from_text(price), time_us=_minute(key, n))
        for n, (lots, price) in enumerate(prints, 1)
    ]


def _minute(key: BlockKey, number: int) -> int:
    return int(datetime.fromisoformat(f"{key.trade_date}T15:{number:02}Z").timestamp()) * 1_000_000


def _corrected(key: BlockKey) -> list[Input]:
    order = _order(key, None, {"growth": 24, "income": 17, "pension": 9})._replace(
        multiplier=50 * ONE, charges=(ChargeRule("commission", "quantity", from_text("2.25")),)
    )
    trades = _trades(key, "3@6010.25 6@6011.50 9@6010.75 1@6012 18@6011 13@6010.50")
    correction = trades[3]._replace(
        exec_id="c1", kind="CORRECT", ref_exec_id="x4", price=from_text("6011.75")
    )
    return [order, *trades, correction]


def _joined_late(key: BlockKey) -> list[Input]:
    trades = _trades(key, "300@20.10 200@20.14 250@21.60 150@21.65")
    late = _order(key, None, {"late": 500})._replace(
        order_id="o2", time_us=_minute(key, 2) + 1, entered_by="day-desk", reason="new subscription"
    )
    close = Instruction(key, "i1", "close", _minute(key, 59), "night-desk", "end of day")
    return [_order(key, None, {"growth": 600, "income": 400}), *trades[:2], late, *trades[2:], close]


def _partly_filled(key: BlockKey, method: str | None) -> list[Input]:
    order = _order(key, method, {"growth": 500, "income": 300, "pension": 100})
    trades = _trades(key, "7@41.20 25@41.32 100@41.90 60@41.27 135@41.41 205@41.18")
    bust = FillEvent(key, "b1", 0, 0, "BUST", "x3")
    received = sum(trade.quantity for trade in trades)
    done = order._replace(version=2, status="COMPLETE", block_executed_quantity=received)
    return [order, *trades[:4], bust, *trades[4:], done]


def _random_block(rng: random.Random, today: str, number: int) -> Iterator[Input]:
    product, client = rng.choice(("ACME", "BOLT", "CRUX")), rng.choice(("north", "south", "west"))
    key = BlockKey(product, client, rng.choice(("BUY", "SELL")), today, f"block-{number}")
    ordered = {f"fund-{n}": rng.randint(5, 200) for n in range(1, rng.randint(3, 9))}
    yield _order(key, rng.choice((None, None, "price", "value")), ordered)
    left, cents = sum(ordered.values()), rng.randint(2000, 9000)
    for serial in count(1):
        lots, cents = min(left, rng.randint(10, 120)), cents + rng.randint(-3, 3)
        trade = FillEvent(key, f"x{serial}", lots * ONE, cents * ONE // 100)
        yield trade
        left -= lots
        if not left:
            break
    if rng.random() < 0.2:
        yield trade._replace(
            exec_id="c1", kind="CORRECT", ref_exec_id=trade.exec_id, price=trade.price + ONE // 100
        )
