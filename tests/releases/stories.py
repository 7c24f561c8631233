"""The events from which a release's stored state is recorded. A recording holds its own copy of them.

A story's `steps` are the transactions that make the state. Its `later` steps go on from a restore: a
harmless order version for each booked block, a correction for each, the events that the other blocks
were waiting for, and a month of silence, after which finished blocks are forgotten.
"""

from datetime import UTC, datetime

from tests.events import fill, filled_block, order

DAY_S = 86_400
NOON_S = int(datetime(2026, 1, 5, 12, tzinfo=UTC).timestamp())
ODD = {"product": "日経|225", "client": 'a "b"\tc', "side": "SELL_SHORT", "block_ref": "pm 💹"}
TAPE = [fill("x1", 7, "10.01"), fill("x2", 5, "10.04"), fill("x3", 8, "10.11")]


def block(ref, *events, **key):
    return [event | {"trade_date": "2026-01-05", "block_ref": ref} | key for event in events]


def terms(*accounts, **fields):
    return order(
        {}, accounts=[{"id": name, "ordered": size} | rest for name, size, rest in accounts], **fields
    )


def correct(exec_id, ref_exec_id, quantity, price, **fields):
    return fill(exec_id, quantity, price, kind="CORRECT", ref_exec_id=ref_exec_id, **fields)


def bust(exec_id, ref_exec_id):
    return fill(exec_id, 1, 1, kind="BUST", ref_exec_id=ref_exec_id)


def complete(executed):
    return {"status": "COMPLETE", "block_executed_quantity": str(executed)}


def story(booked, others=(), awaited=(), before=(), **defaults):
    """Each booked block starts with an order that stands, and ends with a fill that stands."""
    blocks = [*booked, *others]
    # The blocks take turns, so that the changelog overwrites heads and bookings as it does in service.
    turns = [
        [events[turn] for events in blocks if turn < len(events)] for turn in range(max(map(len, blocks)))
    ]
    steps = [*before, *({"now_s": NOON_S + turn, "events": events} for turn, events in enumerate(turns))]
    corrections = [
        last | {"exec_id": "late", "kind": "CORRECT", "ref_exec_id": last["exec_id"], "price": "10.5"}
        for *_, last in booked
    ]
    later = {
        "versions": {"now_s": NOON_S + 1000, "events": [events[0] | {"version": 9} for events in booked]},
        "corrections": {"now_s": NOON_S + 2000, "events": corrections},
        "awaited": {"now_s": NOON_S + 3000, "events": list(awaited)},
        "silence": {"now_s": NOON_S + 30 * DAY_S, "events": []},
    }
    return {"defaults": defaults, "steps": steps, "later": later}


THREE = {"a": 9, "b": 6, "c": 5}
BOOKED = [
    *(
        block(method, order(THREE, method=method), *TAPE)
        for method in ("quantity", "price", "value", "average-price", "high-to-low", "low-to-high")
    ),
    block("booked", *filled_block(5, 12)),
    block(
        "replaced", order(THREE), *TAPE, correct("c1", "x2", 5, "10.07", time="2026-01-05T14:30:00.000001Z")
    ),
    block("booked again", order(THREE), *TAPE, bust("b1", "x3"), fill("x4", 8, "9.99")),
    block("tick", order(THREE, method="average-price", tick_size="0.05"), *TAPE),
    block(
        "multiplier",
        order(THREE, method="average-price", tick_size="0.25", multiplier=50),
        *TAPE,
        side="SELL",
    ),
    block(
        "priorities",
        terms(("a", "5", {}), ("b", "5", {"priority": 2}), ("c", "5", {"priority": -1}), **complete(7)),
        TAPE[0],
    ),
    block(
        "house", terms(("a", "9", {}), ("b", "6", {}), ("firm", "9", {"house": True}), **complete(20)), *TAPE
    ),
    block("minimums", terms(("a", "30", {}), ("b", "6", {"minimum": "5"}), **complete(12)), *TAPE[:2]),
    block(
        "two orders",
        order({"a": 9, "b": 6}),
        order({"d": 1}, order_id="o3"),
        order({}, order_id="o3", version=2, status="WITHDRAWN"),
        order({"b": 1, "c": 4}, order_id="o2"),
        *TAPE,
    ),
    block(
        "odd",
        terms(
            ("a", "1.5", {}),
            ("é\tb", "1.5", {}),
            lot_size="0.5",
            method="price",
            start="small-accounts",
            quantity_rule="sainte-lague",
        ),
        correct("c 1", "x\t1 é", 2, "-37.63"),
        fill("x\t1 é", 1, "0"),
        fill("x2", 1, "0.000000000001", time="1969-12-31T23:59:59Z"),
        **ODD,
    ),
]
UNBOOKED = [
    block("open", order(THREE), *TAPE[:2]),
    block("no order", *TAPE),
    block("cancelled", order(THREE), *TAPE, bust("b1", "x3")),
    block("waiting", order(THREE), *TAPE[:2], correct("c1", "x3", 8, "10.2")),
]
AWAITED = [
    *block("open", TAPE[2]),
    *block("no order", order(THREE)),
    *block("cancelled", fill("x4", 8, "10.3")),
    *block("waiting", TAPE[2]),
]
FORGOTTEN = block("forgotten", order(THREE), *TAPE, trade_date="2025-12-01")
# So many long ids take both the order and the booking past the size of one changelog record.
CROWD = {f"{number:04}".ljust(250, "-"): 1 for number in range(3600)}

STORIES = {
    "day": story(
        BOOKED,
        UNBOOKED,
        [*AWAITED, FORGOTTEN[1]],
        before=[{"now_s": NOON_S - 35 * DAY_S, "events": FORGOTTEN}],
    ),
    "error-account": story(
        [block("overfilled", order({"a": 9, "b": 6}, **complete(20)), *TAPE)], error_account="errors"
    ),
    "one-off-tick-price": story(
        [
            block(
                "off tick",
                order({"a": 2, "b": 1}, method="average-price", tick_size="0.25"),
                fill("x1", 2, "6012.10"),
                fill("x2", 1, "6012.10"),
            )
        ]
    ),
    "pieces": story([block("crowd", order(CROWD), fill("x1", len(CROWD), 10))]),
}
