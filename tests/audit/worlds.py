"""Seeded runs of bookings, fair and unfair, for the tests of favour. As a program it measures them.

python -m tests.audit.worlds [AUDITS [WORD IN THEIR NAMES]]
"""

import random
import sys
from datetime import date, timedelta
from functools import partial
from statistics import median

from fairfill.audit.discretion import Discretion
from fairfill.audit.favour import Favour
from fairfill.audit.marks import Position, Valuation
from fairfill.audit.patterns import Patterns
from fairfill.engine import task as engine
from fairfill.engine.decimals import ONE
from fairfill.engine.key import BlockKey
from fairfill.engine.solver import quantities_of, solve
from fairfill.engine.task import Settings
from fairfill.schemas.events import BookedAccount, Booking, Ticket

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


def even_move(rng):
    return rng.gauss(0, 1)


def wild_move(rng):
    return rng.gauss(0, 1) / max(0.02, abs(rng.gauss(0, 1)))


def skilled_move(rng):
    return rng.gauss(3, 1)


def leaning_move(rng):
    """Most days gain a little, and a few lose much, as when options are sold."""
    return 1 - rng.expovariate(1)


def traded_days(seed, move, *, often=0.5, foresight=0, is_late=True, days=250):
    """On some days pet has a fifth of a trade, and on the rest none. Its baseline is its mean share.

    It sees the day's move with the chance `foresight`. A trade is from 100 to 100,000 shares at 100.
    """
    rng, patterns = random.Random(seed), Patterns()

    def positions(size, pets):
        sizes = {"pet": round(size * pets), "a": round(size * (1 - pets) * 0.6)}
        sizes["b"] = size - sum(sizes.values())
        return {name: Position(own * ONE, 100 * own * ONE**2) for name, own in sizes.items() if own}

    for number in range(days):
        key = BlockKey("P", "client", "BUY", str(date(2026, 1, 1) + timedelta(number)))
        size, gain = 100 * round(10 ** rng.uniform(0, 3)), move(rng)
        is_in = gain > 0 if rng.random() < foresight else rng.random() < often
        booked = positions(size, 0.2 if is_in else 0)
        discretion = Discretion((), False, positions(size, 0.2 * often), booked) if is_late else Discretion()
        patterns.add(Valuation(key, "USD", ONE, round((100 + gain) * 100) * ONE // 100), booked, discretion)
    return (partial(Favour.add_scores, scores=scores) for scores in patterns.daily_scores())


def watch(run, blocks, until=None, every=1):
    """Audits as the blocks come. Gives the figures, and the block at which each account was first flagged."""
    favour, flagged = Favour(), {}
    for number, add_block in zip(range(1, blocks + 1), run, strict=False):
        add_block(favour)
        if number % every:
            continue
        favour.weigh()
        for record in favour.records.values():
            if record.flags:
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
    "acts by chance": lambda seed: traded_days(seed, even_move),
    "acts by chance, wild moves": lambda seed: traded_days(seed, wild_move),
    "acts by chance, a skilled manager": lambda seed: traded_days(seed, skilled_move),
    "acts by chance, leaning moves": lambda seed: traded_days(seed, leaning_move),
    "rare trades, a skilled manager": lambda seed: traded_days(seed, skilled_move, often=0.1, is_late=False),
    "rare trades, leaning moves": lambda seed: traded_days(seed, leaning_move, often=0.1, is_late=False),
}
# These even out in the end, but their gains are likelier than their losses, so they are flagged.
LOPSIDED = {
    "acts that go one way nine days in ten, a skilled manager": lambda seed: traded_days(
        seed, skilled_move, often=0.1
    ),
}
UNFAIR = {
    "high-to-low, the last id": ("h", lambda seed: bookings(seed, MIXED, even_ticks, "high-to-low")),
    "best-fit, a priority in every tie": ("b", lambda seed: bookings(seed, PAIRS, even_ticks, first="b")),
    "largest remainder, the account of 1%": ("j", lambda seed: part_filled(seed, "largest-remainder")),
    "acts that know the close": ("pet", lambda seed: traded_days(seed, even_move, foresight=1)),
    "acts that know it every other day": ("pet", lambda seed: traded_days(seed, even_move, foresight=0.5)),
    "trades picked after the close": (
        "pet",
        lambda seed: traded_days(seed, even_move, foresight=1, is_late=False),
    ),
}


def main(audits, word="", blocks=250):
    for name, world in (FAIR | LOPSIDED).items():
        if word not in name:
            continue
        alarms = sum(bool(watch(world(seed), blocks, every=10)[1]) for seed in range(audits))
        print(f"{name}: a flag in {alarms} of {audits} runs", flush=True)
    for name, (favourite, world) in UNFAIR.items():
        if word not in name:
            continue
        found = [watch(world(seed), blocks, favourite, every=2)[1].get(favourite) for seed in range(audits)]
        found = [number for number in found if number]
        print(
            f"{name}: caught in {len(found)} of {audits} runs, after {median(found or [0])} blocks",
            flush=True,
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200, *sys.argv[2:3])
