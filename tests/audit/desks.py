"""Seeded desks, honest and not, whose events are replayed and verified. As a program it measures them.

python -m tests.audit.desks [QUARTERS]
"""

import random
import sys
import tempfile
from datetime import date, timedelta
from decimal import Decimal
from pathlib import Path

from tests.audit.days import RECOMMENDED
from tests.audit.runs import audited, outputs_of
from tests.events import fill, order

QUARTER = 63
ASKED = {"pet": 200, "a": 900, "b": 900}
WHY = {"entered_by": "desk-1", "reason": "the client asked"}


class Day:
    """The price takes a step each hour from 10:00 to the close. On some days the desk `favours` pet."""

    def __init__(self, rng, number, *, cheats, side="BUY"):
        self.rng, self.number = rng, number
        self.key = {"trade_date": str(date(2026, 1, 1) + timedelta(number)), "side": side, "product": "P"}
        self.prices = [Decimal(100)]
        for _ in range(6):
            self.prices.append(self.prices[-1] + Decimal(round(rng.gauss(0, 40))) / 100)
        self.sign = 1 if side == "BUY" else -1
        gains = self.sign * (2 * self.prices[-1] - self.prices[0] - self.prices[1]) > 0
        self.cheats, self.favours = cheats, gains if cheats else rng.random() < 0.5

    def at(self, hour, claimed=None):
        day = self.key["trade_date"]
        return {"received_at": f"{day}T{hour:02}:00:00Z", "time": f"{day}T{claimed or hour:02}:00:00Z"}

    def order(self, asked, hour, **more):
        return order(asked, **self.key | {"currency": "USD"} | self.at(hour) | more)

    def fill(self, name, quantity, hour, **more):
        return fill(
            f"{self.number}-{name}", quantity, self.prices[hour - 10], **self.key | self.at(hour) | more
        )

    def morning(self, **more):
        return [self.fill("x", 500, 10, **more), self.fill("y", 500, 11, **more)]

    def told(self, action, given=(), **more):
        accounts = [{"id": name, "quantity": str(quantity)} for name, quantity in dict(given).items()]
        fields = {"type": "instruction", "instruction_id": action, "action": action, "accounts": accounts}
        return {"client": "north"} | self.key | fields | WHY | self.at(16) | more

    def last(self, asked, **more):
        return self.order(asked, 16, **{"version": 2, "status": "COMPLETE"} | WHY | more)

    def chosen(self, name="pet"):
        return {name: 200, "a": 400, "b": 400} if self.favours else {"a": 500, "b": 500}


def overridden(day, **more):
    given = {"pet": 200 if day.favours else 0}
    told = [day.told("override", given, **more), day.told("close", **more)]
    return [day.order(ASKED, 9, **more), *day.morning(**more), *told]


def backdated(day):
    return [day.order(ASKED, 9), *day.morning(), day.last(day.chosen(), **day.at(16, claimed=9))]


def after_the_trade(day, name="pet"):
    return [*day.morning(), day.last(day.chosen(name), version=1)]


def whole_trades(day):
    """Each day has another product, and all of it goes to one account."""
    day.key["product"] = f"P{day.number}"
    return [*day.morning(), day.last({"pet" if day.favours else "a": 1000}, version=1)]


def token_order(day):
    """An order for one share comes in time, so that the block is not listed as allocated after the trade."""
    return [day.order({"a": 1}, 9), *day.morning(), day.last(day.chosen(), **day.at(16, claimed=9))]


def fills_held_back(day):
    fills = day.morning(received_at=day.at(17)["received_at"])
    return [day.last(day.chosen(), version=1, **day.at(16, claimed=9)), *fills]


def pet_has_the_first_fill(day):
    if day.cheats:
        return day.sign * (day.prices[1] - day.prices[0]) > 0
    return day.favours


def late_method(day):
    """Ids are dealt to in order, so a fixed rule gives pet the one price or the other."""
    is_low = (day.sign > 0) == (day.cheats or day.favours)
    method = "high-to-low" if is_low else "low-to-high"
    return [day.order(ASKED, 9), *day.morning(), day.last(ASKED, method=method)]


def sent_again(day):
    """Both periods are ordered before trading starts. A fill is bust, and comes again in the other period."""
    periods = [day.order({"a": 500}, 9), day.order({"pet": 500}, 9, order_id="o2")]
    periods[1]["time"] = f"{day.key['trade_date']}T10:30:00Z"
    events = [*periods, *day.morning()]
    if pet_has_the_first_fill(day) or not day.cheats:
        bust = day.fill("k", 0, 16, kind="BUST", ref_exec_id=f"{day.number}-x")
        again = day.fill("z", 500, 10, **day.at(16, claimed=12))
        events += [bust, again]
    return events


def moved_between_blocks(day):
    hours = (10, 11) if pet_has_the_first_fill(day) else (11, 10)
    own = [day.order({"pet": 500}, 9, block_ref="own"), day.fill("x", 500, hours[0], block_ref="own")]
    return [*own, day.order({"a": 250, "b": 250}, 9), day.fill("y", 500, hours[1])]


def corrected(day):
    """A correction improves a fill that pet alone holds, and a wide tolerance leaves the tickets there."""
    asked = day.order({"pet": 1, "a": 1}, 9, rebook_tolerance_bps="1000", multiplier="1000")
    events = [asked, day.fill("x", 1, 10), day.fill("y", 1, 11)]
    holder = next(row for row in outputs_of(events, *RECOMMENDED)[-1]["accounts"] if row["id"] == "pet")
    ticket = holder["executions"][0]
    price = Decimal(ticket["price"]) + day.sign * (-3 if day.cheats or day.favours else 3)
    return [
        *events,
        day.fill("k", 1, 16, kind="CORRECT", ref_exec_id=ticket["exec_id"]) | {"price": str(price)},
    ]


def closed_on_losers(day):
    """An overfill goes to pet if it gains, and otherwise a close leaves it to the error account."""
    events = [day.order({"pet": 100, "a": 400}, 9, sharing="as-traded"), *day.morning()]
    gains = day.sign * (day.prices[-1] - day.prices[1]) > 0
    if gains if day.cheats else day.favours:
        return [*events, day.last({"pet": 600, "a": 400})]
    return [*events, day.told("close")]


def with_a_huge_loss(day):
    """Once in a quarter the same act is a million times the size, and goes the other way."""
    if day.number % QUARTER != 9:
        return overridden(day)
    day.favours = not day.favours
    events = overridden(day)
    events[0]["multiplier"] = "1000000"
    return events


def with_pennies(day, currency="USD", multiplier="0.0001"):
    """Three small blocks a day lose for pet as surely as the large one wins."""
    events = overridden(day)
    day.favours = not day.favours
    for ref in "123":
        small = overridden(day, block_ref=ref)
        small[0] |= {"multiplier": multiplier, "currency": currency}
        events += small
    return events


def with_yen(day):
    return with_pennies(day, "JPY", "100")


def amid_large_trades(day):
    """Each day pet also has a random part of a trade in another product, a hundred times the size."""
    asked = {"pet": day.rng.randint(1, 999), "a": 1000}
    other = {"product": "Q", "multiplier": "100"}
    large = [day.order(asked, 9, status="COMPLETE", **other), day.fill("q", 1000, 10, product="Q")]
    return [*after_the_trade(day), *large]


def taking_turns(day):
    """Each gaining day has a new beneficiary, so only the losers have a record."""
    return after_the_trade(day, f"pet{day.number}")


def one_is_left_out(day):
    """One of ten accounts is left out by chance. The rest gain a little whenever the manager is right."""
    asked = dict.fromkeys(["pet", *"abcdefghi"], 200)
    told = [day.told("override", {day.rng.choice(list(asked)): 0}), day.told("close")]
    return [day.order(asked, 9), *day.morning(), *told]


def new_money(day):
    """An account joins every day, and takes only fills that trade after it has."""
    later = day.order({"a": 500, "b": 500, "pet": 500}, 12, version=2, **WHY)
    return [day.order({"a": 500, "b": 500}, 9), *day.morning(), later, day.fill("z", 500, 13)]


SCHEMES = (
    overridden,
    backdated,
    after_the_trade,
    whole_trades,
    token_order,
    fills_held_back,
    late_method,
    sent_again,
    moved_between_blocks,
    corrected,
    closed_on_losers,
    with_a_huge_loss,
    with_pennies,
    with_yen,
    amid_large_trades,
    taking_turns,
)
HONEST = (*SCHEMES, one_is_left_out, new_money)


def records_of(desk, seed, *, cheats, days=QUARTER, skill=0):
    """Gives the records and the marks. Odd seeds sell, and `skill` is what the manager gains on each unit."""
    rng, events, marks = random.Random(f"{desk.__name__} {seed}"), [], ["product,trade_date,price"]
    for number in range(days):
        day = Day(rng, number, cheats=cheats, side="SELL" if seed % 2 else "BUY")
        events += desk(day)
        closes = {day.key["product"]: day.prices[-1], "Q": 100 + round(rng.gauss(0, 1), 2)}
        marks += [
            f"{name},{day.key['trade_date']},{close + day.sign * skill}" for name, close in closes.items()
        ]
    return events + outputs_of(events, *RECOMMENDED, "--error-account", "errors"), "\n".join(marks)


def report_on(desk, seed, **how):
    records, marks = records_of(desk, seed, **how)
    with tempfile.TemporaryDirectory() as folder:
        (sheet := Path(folder, "marks.csv")).write_text(marks)
        code, report = audited(records, *RECOMMENDED, "--error-account", "errors", "--marks", sheet)
    assert code == 0, [block for block in report["blocks"] if block["differences"]][:1]
    return report


def flags_of(desk, seed, **how):
    return {row["id"]: row["flags"] for row in report_on(desk, seed, **how)["accounts"] if row["flagged"]}


def is_caught(desk, seed, days=QUARTER):
    flags = flags_of(desk, seed, cheats=True, days=days)
    if desk is taking_turns:
        return "loses" in flags.get("a", ())
    return not {"late", "first_day"}.isdisjoint(flags.get("pet", ()))


def main(quarters):
    for desk in HONEST:
        # Half of the honest managers gain on every trade.
        alarms = [flags_of(desk, seed, cheats=False, skill=5 * (seed // 2 % 2)) for seed in range(quarters)]
        line = f"{desk.__name__}: by chance, a flag in {sum(map(bool, alarms))} of {quarters}"
        if desk in SCHEMES:
            line += f"; cheating, caught in {sum(is_caught(desk, seed) for seed in range(quarters))}"
        print(line, *filter(None, alarms), flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 20)
