"""Seeded days that use money, times, instructions and the desk's settings, and the rules they keep."""

import random
from collections import Counter
from decimal import Decimal
from fractions import Fraction
from itertools import groupby

from tests.simulation.facts import block_of
from tests.simulation.histories import history

DAY = "2026-01-05"
_RULES = [
    {"type": "commission", "basis": "quantity", "rate": "0.005", "minimum": "1", "scope": "account"},
    {"type": "tax", "basis": "commission", "rate": "0.05", "rounding": "down"},
]
_LEVY = {"type": "levy", "basis": "amount", "rate": "1.5", "above": "300"}
_ROUNDINGS = ("half-up", "up", "down")  # Release 0.2.0 runs this file too, and keeps its own elsewhere.
_NEWEST = ("weights", "positions", "piece", "bond", "places", "above", "stated_gross")
_UNITS = {"USD": Fraction(1, 100), "JPY": 1, "KWD": Fraction(1, 1000)}


def desk_day(seed, blocks):
    events = history(seed, blocks, DAY)
    for key in sorted({block_of(event) for event in events}):
        rng, own = random.Random(f"{seed} {key}"), [event for event in events if block_of(event) == key]
        currency = rng.choice((None, *_UNITS))
        for event in own:
            # A repeat must come out as its original does.
            dice = random.Random(
                f"{seed} {key} {event.get('exec_id')} {event.get('order_id')} {event.get('version')}"
            )
            if event["type"] == "order":
                event |= {"time": f"{DAY}T14:30:0{dice.randint(0, 6)}Z"} if dice.random() < 0.8 else {}
                event |= {"currency": currency, "charges": _RULES[: dice.randint(0, 2)]} if currency else {}
            elif currency and dice.random() < 0.5:
                event["charges"] = [{"type": "exchange", "amount": f"0.{dice.randint(1, 9999)}"}]
        for number in range(rng.choice((0, 0, 1, 3))):
            action = rng.choice(("close", "close", "reopen", "override"))
            accounts = [{"id": "fund-a", "quantity": rng.choice("0125")}] * (action == "override")
            named = {
                name: own[0][name]
                for name in ("product", "client", "side", "trade_date", "block_ref")
                if name in own[0]
            }
            who = {
                "time": f"{DAY}T22:00:0{rng.randint(0, 2)}Z",
                "entered_by": "night-desk",
                "reason": "end of day",
            }
            instruction = {
                "type": "instruction",
                "instruction_id": f"i{number}",
                "action": action,
                "accounts": accounts,
            }
            events.insert(rng.randint(0, len(events)), named | instruction | who)
    return events


def add_newest_fields(seed, events):
    """Gives the blocks of a day weights, positions, pieces, a bond's money and a custodian's rounding."""
    lots = {block_of(event): Decimal(event["lot_size"]) for event in events if event["type"] == "order"}
    in_a_currency = {block_of(event) for event in events if event.get("currency")}
    for event in events:
        key = block_of(event)
        block = random.Random(f"newest {seed} {key}")
        uses = {name for name in _NEWEST if block.random() < 0.45}
        # A repeat must come out as its original does.
        dice = random.Random(
            f"{seed} {key} {[event.get(name) for name in ('exec_id', 'order_id', 'version')]}"
        )
        if event["type"] == "order":
            _twist_order(event, uses, lots[key] * block.choice((2, 3, 5, Decimal("2.5"))), dice)
        elif event["type"] == "fill" and event.get("kind") != "BUST":
            if "bond" in uses and (key in in_a_currency or dice.random() < 0.02) and dice.random() < 0.9:
                event["accrued"] = f"{Decimal(dice.randint(-999, 99999)) / 1000:f}"
            if "stated_gross" in uses:
                scale = Decimal("0.01" if "bond" in uses else 1) * (50 if dice.random() < 0.08 else 1)
                event["stated_gross"] = f"{Decimal(event['quantity']) * Decimal(event['price']) * scale:.2f}"


def _twist_order(order, uses, piece, dice):
    lot = Decimal(order["lot_size"])
    if "piece" in uses and dice.random() < 0.9:
        order["minimum_piece"] = f"{piece:f}"
        order["accounts"] = [
            row | {"ordered": f"{max(piece, Decimal(row['ordered'])):f}"} for row in order["accounts"]
        ]
    if "weights" in uses and dice.random() < 0.9:
        if dice.random() < 0.75:
            order["quantity"] = f"{sum(Decimal(row['ordered']) for row in order['accounts']):f}"
        order["accounts"] = [_weighted(row, "positions" in uses, lot, dice) for row in order["accounts"]]
    if "bond" in uses:
        order["price_type"] = "percent"
    if "places" in uses and dice.random() < 0.9:
        order.pop("tick_size", None)
        modes = {name: dice.choice(_ROUNDINGS) for name in ("price_rounding", "amount_rounding")}
        order |= modes | {"method": dice.choice(("average-price",) * 4 + (None,)), "price_places": 1}
    if "above" in uses and order.get("currency"):
        order["charges"] = [*order["charges"], _LEVY | {"scope": dice.choice(("block", "account"))}]


def _weighted(row, has_position, lot, dice):
    row = {name: value for name, value in row.items() if name not in ("ordered", "house")}
    row["weight"] = dice.choice(("1", "1", "2", "0.3", "7.125", "250000.01"))
    if has_position and "minimum" not in row:
        row["position"] = f"{lot * dice.choice((-4, -2, -1, 0, 1, 3, Decimal('0.5'))):f}"
    return row


def tickets(booking):
    return {
        (row["id"], piece["exec_id"]): Fraction(piece["quantity"])
        for row in booking["accounts"]
        for piece in row["executions"]
    }


def check_chain(bookings):
    """Each of a block's bookings ends the one before, and `changed` marks just the accounts that differ."""
    before = None
    for booking in bookings:
        assert booking["replaces"] == (before and before["booking_id"])
        assert (booking["action"] == "NEW") == (before is None)
        had = {row["id"]: row | {"changed": None} for row in before["accounts"]} if before else {}
        if before and any(before[term] != booking[term] for term in ("currency", "broker")):
            had = {}
        for row in booking["accounts"]:
            assert row["changed"] == (had.get(row["id"]) != row | {"changed": None})
        before = None if booking["action"] == "CANCEL" else booking


def check_money(booking):
    def amount(holder, name):
        return Fraction(holder.get(name) or 0)

    accounts, sign = booking["accounts"], 1 if booking["side"] == "BUY" else -1
    for name in ("quantity", "gross", "residual", "accrued", "net"):
        assert sum(amount(row, name) for row in accounts) == amount(booking, name)
    assert all(amount(row, "quantity") >= amount(booking["settings"], "minimum_piece") for row in accounts)
    if not booking["currency"]:
        return
    unit, pieces = _UNITS[booking["currency"]], [piece for row in accounts for piece in row["executions"]]
    scale = amount(booking["settings"], "multiplier") / (100 if "price_type" in booking["settings"] else 1)
    street = sum(amount(it, "quantity") * amount(it, "price") for it in pieces) * scale
    paid = (
        amount(booking, "gross") - sign * amount(booking, "residual") + amount(booking, "rounding_difference")
    )
    assert abs(paid - street) <= Fraction(unit, 2)
    if "rounding_difference" in booking:
        for row in accounts:
            assert amount(row, "average_price") * 10 ** booking["settings"]["price_places"] % 1 == 0
            assert (
                abs(amount(row, "gross") - amount(row, "quantity") * amount(row, "average_price") * scale)
                < unit
            )
    for row in (booking, *accounts):
        figures = [
            amount(row, "gross"),
            amount(row, "residual"),
            *(amount(it, "amount") for it in row["charges"]),
        ]
        assert not any(figure % unit for figure in (*figures, amount(row, "accrued")))
        assert amount(row, "net") == figures[0] + amount(row, "accrued") + sign * (
            sum(figures[2:]) - figures[1]
        )


def by_block(outputs, kind):
    chosen = sorted((output for output in outputs if output["type"] == kind), key=block_of)
    return {key: list(group) for key, group in groupby(chosen, key=block_of)}


def endings(outputs, whole):
    """What must not depend on the order of arrival. Under least-change, that is quantities and totals."""
    found = {}
    for key, allocations in by_block(outputs, "allocation").items():
        last = allocations[-1]
        found[key] = [
            last["waiting_for"],
            Counter({row["id"]: Fraction(row["quantity"]) for row in last["accounts"]}),
        ]
    for key, bookings in by_block(outputs, "booking").items():
        last = bookings[-1]
        if found[key][0] is None and last["action"] != "CANCEL":
            assert (
                Counter({row["id"]: Fraction(row["quantity"]) for row in last["accounts"]}) == found[key][1]
            )
            found[key] += [last["gross"], last["settings"]]
            found[key] += [[row | {"changed": None} for row in last["accounts"]]] * whole
    return found
