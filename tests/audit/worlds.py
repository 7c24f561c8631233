"""Seeded runs of bookings, fair and unfair, for the test of favour. As a program it measures that test.

python -m tests.audit.worlds [AUDITS]
"""

import random
import sys
from statistics import median

from fairfill.audit.favour import Favour
from fairfill.engine import task as engine
from fairfill.engine.decimals import ONE
from fairfill.engine.solver import solve
from fairfill.engine.task import Settings
from fairfill.schemas.events import BlockKey, BookedAccount, Booking

# In the order of their ids, so that `high-to-low` gives a buy's lowest prices to the last.
MIXED = {"a": 20, "b": 8, "c": 8, "d": 1, "e": 1, "f": 3, "g": 3, "h": 12}
SMALL = {"a": 30, "b": 1, "c": 1, "d": 1, "e": 2}
PAIRS = {"a": 1, "b": 1, "c": 1, "d": 1}


def even_ticks(rng, lots):
    return [rng.randint(0, 4) for _ in range(lots)]


def leaning_ticks(rng, lots):
    """Most of the block trades at its lowest price, which is then the nearest to the average."""
    return [0 if rng.random() < 0.85 else rng.randint(2, 4) for _ in range(lots)]


def bookings(seed, orders, ticks, method="best-fit", *, side="BUY", first=None):
    """Endless; one in three is part filled. `random` deals lots by chance, and `first` wins all ties."""
    rng = random.Random(seed)
    claims = [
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
        shares = [row for row in solve(engine.Task(key, claims, levels, known)).accounts if row.lines]
        if method == "random":
            shares = [
                row._replace(lines=[(prices.pop(), ONE) for _ in range(row.quantity // ONE)])
                for row in shares
            ]
        accounts = [
            BookedAccount(row.id, row.quantity, row.average_price, None, [("x", q, p) for p, q in row.lines])
            for row in shares
        ]
        yield Booking(key, f"B-{number}", "NEW", None, 1, method, settings, engine.ENGINE_VERSION, accounts)


def watch(run, blocks):
    """Audits after every block. Gives the figures, and the block at which each account was first flagged."""
    favour, flagged = Favour(), {}
    for number, booking in zip(range(1, blocks + 1), run, strict=False):
        favour.add(booking, is_fairest=booking.method == "best-fit")
        for record in favour.records.values():
            if favour.is_flagged(record):
                flagged.setdefault(record.account, number)
    return favour, flagged


FAIR = {
    "best-fit, mixed sizes": lambda seed: bookings(seed, MIXED, even_ticks),
    "best-fit, four one-lot accounts": lambda seed: bookings(seed, PAIRS, leaning_ticks),
    "best-fit, small accounts that lean": lambda seed: bookings(seed, SMALL, leaning_ticks),
    "lots dealt at random, leaning, sold": lambda seed: bookings(
        seed, SMALL, leaning_ticks, "random", side="SELL"
    ),
}
UNFAIR = {
    "high-to-low, the last id": ("h", lambda seed: bookings(seed, MIXED, even_ticks, "high-to-low")),
    "best-fit, a priority in every tie": ("b", lambda seed: bookings(seed, PAIRS, even_ticks, first="b")),
}


def main(audits, blocks=100):
    for name, world in FAIR.items():
        alarms = sum(bool(watch(world(seed), blocks)[1]) for seed in range(audits))
        print(f"{name}: a flag in {alarms} of {audits} runs", flush=True)
    for name, (favourite, world) in UNFAIR.items():
        found = [watch(world(seed), blocks)[1].get(favourite) for seed in range(audits)]
        found = [number for number in found if number]
        print(f"{name}: caught in {len(found)} of {audits} runs, after {median(found)} blocks", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 500)
