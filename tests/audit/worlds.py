"""Seeded runs of bookings, fair and unfair, for the tests of favour. As a program it measures them.

python -m tests.audit.worlds [AUDITS]
"""

import random
import sys
from functools import partial
from statistics import median

from fairfill.audit.facts import facts_of
from fairfill.audit.favour import Favour
from fairfill.audit.late import Lateness
from fairfill.audit.plan import plan_of
from fairfill.audit.trail import Trail
from fairfill.audit.verdict import Verdict
from fairfill.engine import task as engine
from fairfill.engine.decimals import ONE
from fairfill.engine.key import BlockKey
from fairfill.engine.solver import quantities_of, solve
from fairfill.engine.task import Settings
from fairfill.schemas.events import BookedAccount, Booking, FillEvent, Order, Ticket

# In the order of their ids, so that `high-to-low` gives a buy's lowest prices to the last.
MIXED = {"a": 20, "b": 8, "c": 8, "d": 1, "e": 1, "f": 3, "g": 3, "h": 12}
SMALL = {"a": 30, "b": 1, "c": 1, "d": 1, "e": 2}
SHARES = dict(zip("abcdefghij", (30, 20, 15, 11, 8, 6, 4, 3, 2, 1), strict=True))
PAIRS = {"a": 1, "b": 1, "c": 1, "d": 1}


def even_ticks(rng, lots):
    return [rng.randint(0, 4) for _ in range(lots)]


def leaning_ticks(rng, lots):
    """Most of the block trades at its lowest price, which is then the nearest to the average."""
    return [0 if rng.random() < 0.85 else rng.randint(2, 4) for _ in range(lots)]


def bookings(seed, orders, ticks, method="best-fit", *, side="BUY", first=None):
    """Endless; one in three is part filled. `random` deals lots by chance, and `first` wins all ties."""
    rng = random.Random(seed)
    asked = [
        engine.OrderedAccount(name, lots * ONE, 1 if name == first else None) for name, lots in orders.items()
    ]
    settings = Settings(
        method, "pro-rata", "largest-remainder", "1E-12", 100_000, ONE, None, ONE, None, "full"
    )
    total = sum(orders.values())
    for number in range(sys.maxsize):
        key = BlockKey("P", "client", side, "2026-01-02", f"{seed}-{number}")
        filled = rng.randint(total // 2, total) if number % 3 == 2 else total
        prices = [(100 + tick) * ONE for tick in ticks(rng, filled)]
        levels = {price: prices.count(price) * ONE for price in set(prices)}
        known = engine.Settings(engine.Method("high-to-low" if method == "random" else method))
        shares = [row for row in solve(engine.Task(key, asked, levels, known)).accounts if row.lines]
        if method == "random":
            shares = [
                row._replace(lines=[(prices.pop(), ONE) for _ in range(row.quantity // ONE)])
                for row in shares
            ]
        accounts = [
            BookedAccount(
                row.id, row.quantity, row.average_price, None, [Ticket("x", q, p) for p, q in row.lines]
            )
            for row in shares
        ]
        booking = Booking(key, f"B-{number}", "NEW", None, 1, method, settings, "2", accounts)
        yield partial(Favour.add, booking=booking, is_fairest=method == "best-fit")


def part_filled(seed, rule, orders=SHARES, lots=(3, 20)):
    """Endless blocks at one price, for the test of quantity."""
    rng = random.Random(seed)
    asked = [engine.OrderedAccount(name, size * ONE) for name, size in orders.items()]
    for number in range(sys.maxsize):
        key = BlockKey("P", "client", "BUY", "2026-01-02", f"{seed}-{number}")
        task = engine.Task(key, asked, {ONE: rng.randint(*lots) * ONE}, Settings(quantity_rule=rule), "x")
        accounts = [BookedAccount(name, size, ONE, None, []) for name, size in quantities_of(task).items()]
        booking = Booking(key, "B", "NEW", None, 1, "best-fit", task.settings, "2", accounts)
        yield partial(Favour.add_quantities, booking=booking, tasks=[task])


def joined_late(seed, foresight):
    """Endless blocks, whose price moves after the first fill. `joiner` sees the move with that chance."""
    rng, key = random.Random(seed), BlockKey("P", "client", "BUY", "2026-01-02")
    asked = tuple(
        engine.OrderedAccount(name, size * ONE) for name, size in (("a", 6), ("b", 4), ("joiner", 10))
    )
    booking = Booking(key, "B", "NEW", None, 1, "best-fit", Settings(), "2", [])
    while True:
        move = rng.randint(-3, 3)
        joins = move > 0 if rng.random() < foresight else rng.random() < 0.5
        events = [Order(key, "o", asked[:2], time_us=0), Order(key, "o", asked[: 2 + joins], 2, time_us=2)]
        events.append(FillEvent(key, "x", 5 * ONE, 100 * ONE, time_us=1))
        events.append(FillEvent(key, "y", 5 * ONE, (100 + move) * ONE, time_us=3))
        facts = facts_of(events)
        verdict = Verdict("verified", "", [], booking, facts, {}, plan_of(key, facts, Settings()))
        yield partial(Favour.add_late_gains, booking=booking, gains=Lateness(verdict, Trail(key)).gains)


def watch(run, blocks, until=None):
    """Audits after every block. Gives the figures, and the block at which each account was first flagged."""
    favour, flagged = Favour(), {}
    for number, add_block in zip(range(1, blocks + 1), run, strict=False):
        add_block(favour)
        for record in favour.records.values():
            if favour.is_flagged(record):
                flagged.setdefault(record.account, number)
        if until in flagged:
            break
    return favour, flagged


FAIR = {
    "best-fit, mixed sizes": lambda seed: bookings(seed, MIXED, even_ticks),
    "best-fit, four one-lot accounts": lambda seed: bookings(seed, PAIRS, leaning_ticks),
    "best-fit, small accounts that lean": lambda seed: bookings(seed, SMALL, leaning_ticks),
    "lots dealt at random, leaning, sold": lambda seed: bookings(
        seed, SMALL, leaning_ticks, "random", side="SELL"
    ),
    "lottery, 3 to 20 lots over ten accounts": lambda seed: part_filled(seed, "lottery"),
    "largest remainder, four equal accounts": lambda seed: part_filled(
        seed, "largest-remainder", PAIRS, (1, 3)
    ),
    "an account joins at random": lambda seed: joined_late(seed, 0),
}
UNFAIR = {
    "high-to-low, the last id": ("h", lambda seed: bookings(seed, MIXED, even_ticks, "high-to-low")),
    "best-fit, a priority in every tie": ("b", lambda seed: bookings(seed, PAIRS, even_ticks, first="b")),
    "largest remainder, the account of 1%": ("j", lambda seed: part_filled(seed, "largest-remainder")),
    "an account joins after a rise": ("joiner", lambda seed: joined_late(seed, 1)),
}


def main(audits, blocks=250):
    for name, world in FAIR.items():
        alarms = sum(bool(watch(world(seed), blocks)[1]) for seed in range(audits))
        print(f"{name}: a flag in {alarms} of {audits} runs", flush=True)
    for name, (favourite, world) in UNFAIR.items():
        found = [watch(world(seed), blocks, favourite)[1].get(favourite) for seed in range(audits)]
        found = [number for number in found if number]
        print(f"{name}: caught in {len(found)} of {audits} runs, after {median(found)} blocks", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 500)
