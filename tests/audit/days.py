"""Seeded days with money, times, instructions and every setting. As a program it audits many of them.

python -m tests.audit.days [DAYS]
"""

import random
import sys

from tests.audit.runs import audited, bookings_of, outputs_of
from tests.simulation.histories import history

DAY = "2026-12-14"
RULES = [
    {"type": "commission", "basis": "quantity", "rate": "0.013", "minimum": "1", "maximum_rate": "0.01"},
    {"type": "tax", "basis": "commission", "rate": "0.05", "rounding": "down", "scope": "account"},
    {"type": "duty", "basis": "gross", "rate": "0.005", "rounding": "up", "step": "0.05", "maximum": "7"},
    {"type": "exchange", "basis": "amount", "rate": "0.1"},
]
RECOMMENDED = ("--rebook", "least-change", "--sharing", "as-traded", "--quantity-rule", "lottery")
FLAGS = [
    (),
    ("--rebook", "least-change"),
    ("--sharing", "as-traded", "--error-account", "errors"),
    RECOMMENDED,
    (*RECOMMENDED, "--error-account", "fund-a", "--method", "average-price"),
]


def day(seed, blocks):
    """The same event always gets the same additions, so that a repeat is still one."""
    events = []
    for event in history(seed, blocks, DAY):
        key = {name: event.get(name, "") for name in ("product", "client", "side", "trade_date", "block_ref")}
        block, own = random.Random(f"{seed} {key}"), random.Random(f"{seed} {event}")
        currency = block.choice((None, "USD", "JPY"))
        if event["type"] == "order":
            events.append(event | _order_terms(own, currency))
            if own.random() < 0.2:
                events.append(key | _instruction(own, event))
        elif currency and own.random() < 0.5:
            charges = [{"type": "exchange", "amount": f"{own.randint(-20, 999) / 1000}"}]
            events.append(
                event | {"currency": currency if own.random() < 0.98 else "EUR", "charges": charges}
            )
        else:
            events.append(event)
    return events


def _order_terms(rng, currency):
    choices = {
        "time": (0.7, f"{DAY}T14:30:0{rng.randint(0, 5)}Z"),
        "currency": (0.9 * bool(currency), currency),
        "charges": (0.5 * bool(currency), RULES[: rng.randint(1, 4)]),
        "broker": (0.1, "broker-1"),
        "rebook": (0.05, rng.choice(("fresh", "least-change"))),
        "sharing": (0.05, rng.choice(("whole-block", "as-traded"))),
    }
    return {name: value for name, (chance, value) in choices.items() if rng.random() < chance}


def _instruction(rng, order):
    action, account = rng.choice(("close", "close", "reopen", "override")), rng.choice(order["accounts"])
    given = [{"id": account["id"], "quantity": rng.choice(("0", order["lot_size"], account["ordered"]))}]
    return {
        "type": "instruction",
        "instruction_id": f"i{rng.getrandbits(32)}",
        "action": action,
        "time": f"{DAY}T22:00:0{rng.randint(0, 5)}Z",
        "entered_by": "desk-1",
        "reason": "end of day",
        "accounts": given if action == "override" else [],
    }


def main(days):
    for seed in range(days):
        events = day(seed, 60)
        # With bookings alone, and with no order versions, the audit has to find what each was made from.
        outputs = (outputs_of if seed % 2 else bookings_of)(events, *FLAGS[seed % len(FLAGS)])
        if seed % 3 == 2:
            outputs = [
                each | {"order_versions": []} if "order_versions" in each else each for each in outputs
            ]
        _, report = audited(events + outputs)
        print(seed, {status: count for status, count in report["counts"].items() if count}, flush=True)
        for block in report["blocks"]:
            if block["status"] in ("differs", "not_recomputed"):
                print("  ", *list(block.values())[:7], block["differences"][:2])


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100)
