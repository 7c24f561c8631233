"""Seeded days that draw every setting and feature at once, and what must hold of each amendment in them.

python -m tests.simulation.together FIRST_SEED END_SEED

Seeds from 1,000,000 on also draw weights, positions, pieces, bonds, a custodian's rounding and stated gross.
"""

import random
import sys
from collections import Counter
from decimal import Decimal
from fractions import Fraction
from math import ceil, floor

from fairfill.engine.decimals import ONE
from fairfill.engine.task import METHODS, QUANTITY_RULES, STARTS
from tests.audit.runs import audited
from tests.consumer.blocks.desk import Desk
from tests.simulation.desk_days import (
    add_newest_fields,
    by_block,
    check_chain,
    check_money,
    desk_day,
    endings,
    tickets,
)
from tests.simulation.facts import block_of

BLOCKS = 6
FIRST_NEWEST_SEED = 1_000_000
RECOMMENDED = {"rebook": "least-change", "sharing": "as-traded", "quantity_rule": "lottery"}
# So wide a tolerance seldom lets a ticket move for the sake of price.
ANY_PRICE_BPS = 10**6
SETTINGS = {
    "rebook": ("fresh", "least-change", "least-change", "least-change"),
    "sharing": ("whole-block", "as-traded", "as-traded"),
    "quantity_rule": (*QUANTITY_RULES, "lottery", "lottery", "lottery"),
    "method": METHODS,
    "start": STARTS,
    "error_account": (None, "errors", "fund-a"),
    "rebook_tolerance_bps": (0, ONE, ANY_PRICE_BPS * ONE, ANY_PRICE_BPS * ONE),
}
ORDER_TWISTS = (
    {"rebook": "fresh"},
    {"rebook": "least-change"},
    {"sharing": "as-traded"},
    {"broker": "north"},
)


def day_of(seed):
    """Gives the service's defaults and the events. Half the days are of partial fills that are completed."""
    rng = random.Random(f"together {seed}")
    settings = {name: rng.choice(values) for name, values in SETTINGS.items()}
    events = desk_day(seed, BLOCKS)
    for event in events:
        if event["type"] != "order":
            continue
        # A repeat must come out as its original does.
        dice = random.Random(f"{seed} {block_of(event)} {event['order_id']} {event['version']}")
        if dice.random() < 0.05:
            event |= dice.choice(ORDER_TWISTS)
        if seed % 2:
            event |= {"block_executed_quantity": None, "quantity_rule": None}
            event["accounts"] = [row | {"ordered": _tripled(row["ordered"])} for row in event["accounts"]]
            if "time" not in event and event.get("status") is None:
                event["status"] = "COMPLETE"
    if seed >= FIRST_NEWEST_SEED:
        add_newest_fields(seed, events)
        settings |= RECOMMENDED if seed % 3 else {}
    return settings, events


def _tripled(text):
    return f"{3 * Decimal(text):f}"


def check_day(seed):
    """Plays a day calmly and through restores, and has it audited. Counts the checks of amendments."""
    (settings, events), rng = day_of(seed), random.Random(seed)
    calm, crashing = Desk(latest=True, **settings), Desk(latest=True, **settings)
    blocks, checked = {}, Counter()
    for event in events:
        known = len(calm.sink.outputs)
        if calm.send(event) == ["accepted"]:
            blocks.setdefault(block_of(event), Watch()).note(event, calm.sink.outputs[known:], checked)
        crashing.send(event)
        if rng.random() < 0.25:
            crashing.restart(**settings)
    assert (calm.sink.bugs, calm.dead_letters) == ([], []), calm.sink.bugs
    assert crashing.sink.outputs == calm.sink.outputs, "a restore has changed the day"

    for bookings in by_block(calm.bookings, "booking").values():
        check_chain(bookings)
    for booking in calm.bookings:
        check_money(booking)
    if seed >= FIRST_NEWEST_SEED:
        checked.update(f"waits for {it['waiting_for']}" for it in calm.allocations if it["waiting_for"])
        _check_any_order(rng.sample(events, len(events)), settings, calm)
    _, report = audited(events + calm.sink.outputs)
    faults = [difference for block in report["blocks"] for difference in block["differences"]]
    faults += [remark for remark in report["remarks"] if remark["kind"] == "earlier_rules"]
    assert not faults, faults[0]
    return checked


def _check_any_order(shuffled, settings, calm):
    """Only under `fresh` does no booking depend on the one before it."""
    if settings["rebook"] == "fresh" and not any(event.get("rebook") for event in shuffled):
        again = Desk(*shuffled, latest=True, **settings)
        assert endings(again.sink.outputs, True) == endings(calm.sink.outputs, True), "the order has mattered"


class Watch:
    """Follows one block, and holds each amendment that a fill causes to the rules of `least-change`."""

    def __init__(self):
        self._orders, self._trades, self._is_instructed = [], {}, False
        self._booking = None  # the standing one, while the block is final

    def note(self, event, outputs, checked):
        if event["type"] == "order":
            self._orders.append(event)
        elif event["type"] == "instruction":
            self._is_instructed = True
        else:
            self._trades[event["exec_id"]] = event.get("ref_exec_id")
        allocation, *booked = outputs
        before, after = self._booking, booked[0] if booked else self._booking
        self._booking = after if allocation["status"] == "FINAL" and after and after["accounts"] else None
        is_amended = before and self._booking and booked and event["type"] == "fill"
        if is_amended and after["settings"]["rebook"] == "least-change":
            self._check(before, after, allocation, checked)

    def _check(self, before, after, allocation, checked):
        old, new = self._by_trade(before), self._by_trade(after)
        settings = after["settings"]
        same_sizes = _sums(old, 1) == _sums(new, 1)
        if same_sizes:
            assert _sums(old, 0) == _sums(new, 0), "a new price has moved a lot"
            checked["prices"] += 1
        # Under as-traded an overfill is a pool of its own, which has the last trades.
        is_overfilled = any(name == settings["error_account"] for name, _ in old | new)
        is_one_pool = settings["sharing"] == "whole-block" or (self._has_one_period() and not is_overfilled)
        if _tolerates_any_price(after) and (is_one_pool or same_sizes):
            _check_tickets(old, new, Fraction(settings["lot_size"]))
            checked["tickets"] += 1
        if settings["quantity_rule"] == "lottery" and is_one_pool and self._is_plain():
            _check_lots(_sums(old, 0), allocation, Fraction(settings["lot_size"]), checked)

    def _has_one_period(self):
        first = self._orders[0]
        return all(
            it.get(name) == first.get(name)
            for it in self._orders
            for name in ("order_id", "accounts", "quantity")
        ) and all(it.get("status") != "WITHDRAWN" for it in self._orders)

    def _is_plain(self):
        rows = [row for order in self._orders for row in order["accounts"]]
        if self._is_instructed or any("minimum_piece" in order for order in self._orders):
            return False
        return not any(row.keys() & {"house", "minimum", "weight"} for row in rows)

    def _by_trade(self, booking):
        return {(account, self._trade_of(name)): lots for (account, name), lots in tickets(booking).items()}

    def _trade_of(self, exec_id):
        while self._trades[exec_id]:
            exec_id = self._trades[exec_id]
        return exec_id


def _sums(by_trade, part):
    """Adds tickets up by account, which is part 0 of their keys, or by trade, which is part 1."""
    sums = Counter()
    for key, lots in by_trade.items():
        sums[key[part]] += lots
    return sums


def _tolerates_any_price(booking):
    prices = [Fraction(piece["price"]) for row in booking["accounts"] for piece in row["executions"]]
    part = Fraction(booking["settings"]["rebook_tolerance_bps"]) / 10_000
    return max(prices) - min(prices) <= part * abs(Fraction(booking["average_price"]))


def _check_tickets(old, new, lot):
    """An account keeps its tickets unless its quantity changes, or it has a trade that has shrunk.

    An odd ticket may also go, once nothing in the block is so odd.
    """
    shrunk = _sums(old, 1) - _sums(new, 1)
    had, has = _sums(old, 0), _sums(new, 0)
    must = {name for name in had | has if had[name] != has[name]}
    must |= {name for (name, trade), lots in old.items() if trade in shrunk or (lots % lot and had != has)}
    changed = {name for name, trade in old | new if old.get((name, trade)) != new.get((name, trade))}
    assert changed <= must, f"no rule changes the tickets of {changed - must}"


def _check_lots(had, allocation, lot, checked):
    """Every account has its share rounded down or up, and no fewer lots could have moved to that end."""
    rows = {
        row["id"]: (Fraction(row["ordered"]), Fraction(row["quantity"])) for row in allocation["accounts"]
    }
    ordered, filled = (sum(column) for column in zip(*rows.values(), strict=True))
    if filled >= ordered:
        return
    forced, left = 0, filled
    for name, (order, quantity) in rows.items():
        share = order * filled / ordered / lot
        down, up = floor(share) * lot, min(order, ceil(share) * lot)
        assert down <= quantity <= up, f"{name} is a lot or more from its share"
        nearest = min(max(had[name], down), up)
        forced += abs(nearest - had[name])
        left -= nearest
    moved = sum(abs(quantity - had[name]) for name, (_, quantity) in rows.items())
    # Where a second odd lot would arise, up to a lot more changes hands to prevent it.
    has_odd_lots = any(quantity % lot for quantity in (filled, *had.values()))
    assert moved <= forced + abs(left) + (2 * lot if has_odd_lots else 0), "more lots have moved than must"
    checked["lots"] += 1


if __name__ == "__main__":
    totals = Counter()
    for number in range(*map(int, sys.argv[1:])):
        try:
            totals += check_day(number)
        except AssertionError as fault:
            print(f"seed {number}: {fault}", flush=True)
    print(dict(totals))
