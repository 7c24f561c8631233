"""The events from which a release's stored state is recorded. A recording holds its own copy of them.

A story's `steps` are the transactions that make the state. Its `later` steps go on from a restore: a
harmless order version for each booked block, a correction for each, the events that the other blocks
were waiting for, and a month of silence, after which finished blocks are forgotten.
"""

from datetime import UTC, datetime

from tests.events import KEY, fill, filled_block, order
from tests.releases.history import numbers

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


def last_fill(events):
    return [event for event in events if event["type"] == "fill"][-1]


def last_version(events):
    return [event for event in events if event.get("order_id") == events[0]["order_id"]][-1]


def story(booked, others=(), awaited=(), before=(), **defaults):
    """Each booked block starts with an order that is never withdrawn, and its last fill stands."""
    blocks = [*booked, *others]
    # The blocks take turns, so that the changelog overwrites heads and bookings as it does in service.
    turns = [
        [events[turn] for events in blocks if turn < len(events)] for turn in range(max(map(len, blocks)))
    ]
    steps = [*before, *({"now_s": NOON_S + turn, "events": events} for turn, events in enumerate(turns))]
    corrections = [
        last | {"exec_id": "late", "kind": "CORRECT", "ref_exec_id": last["exec_id"], "price": "10.5"}
        for last in map(last_fill, booked)
    ]
    versions = [last_version(events) | {"version": 9} for events in booked]
    later = {
        "versions": {"now_s": NOON_S + 1000, "events": versions},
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

FIRST_STORIES = {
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


def at(clock):
    return f"2026-01-05T{clock}:00Z"


def instruction(action, clock, **fields):
    signed = {"time": at(clock), "entered_by": "night-desk", "reason": "end of day"}
    return (
        {"type": "instruction", **KEY, "instruction_id": f"{action} {clock}", "action": action}
        | signed
        | fields
    )


def charged(event, amount, **fields):
    return event | {"currency": "USD", "charges": [{"type": "exchange-fee", "amount": amount}]} | fields


def under(policy, story):
    return story | {"policy": policy}


def unpublished(story, events):
    """The last transaction stores these events, and leaves their revisions to whoever restores it."""
    last = {"now_s": NOON_S + 500, "events": events, "flush": False}
    resumed = {"now_s": NOON_S + 600, "events": []}
    return story | {"steps": [*story["steps"], last], "later": {"resumed": resumed} | story["later"]}


COMMISSION = {"type": "commission", "basis": "quantity", "rate": "0.035"}
USD = {"currency": "USD", "settlement_date": "2026-01-06", "broker": "floor", "charges": [COMMISSION]}
CHARGED_TAPE = [charged(event, fee) for event, fee in zip(TAPE, ("0.71", "0.53", "0.8"), strict=True)]
TIMED_TAPE = [event | {"time": at(f"{14 + number}:30")} for number, event in enumerate(CHARGED_TAPE)]
CLOSE, REOPEN = instruction("close", "21:00"), instruction("reopen", "21:10")
OVERRIDE = instruction("override", "21:20", accounts=[{"id": "c", "quantity": "1"}])

MONEY = [
    block("on the order", order(THREE, **USD), *TAPE),
    block("on the fills", order(THREE, currency="USD"), *CHARGED_TAPE),
    block("on both", order(THREE, **USD), *CHARGED_TAPE, charged(correct("c1", "x2", 5, "10.07"), "0.6")),
    block(
        "bounded",
        order(
            THREE,
            currency="EUR",
            charges=[
                COMMISSION | {"scope": "account", "minimum": "0.2", "maximum": "0.3"},
                {"type": "tax", "basis": "gross", "rate": "0.005", "rounding": "up", "step": "0.05"},
                {"type": "levy", "basis": "quantity", "rate": "1", "maximum_rate": "0.01"},
            ],
        ),
        *TAPE,
        side="SELL",
    ),
    block(
        "yen", order(THREE, currency="JPY", method="average-price", tick_size="0.05", multiplier=50), *TAPE
    ),
    block("own places", order(THREE, currency="XBT", currency_places=8, charges=[COMMISSION]), *TAPE),
    block("new terms", order(THREE, **USD), *TAPE, order(THREE, version=2, **USD | {"broker": "other"})),
]
TAGGED = [
    block("order's tags", order(THREE, tags={"mic": "XNYM", "é\t": '"日"'}), *TAPE),
    block("account's tags", terms(("a", "12", {"tags": {"custodian": "north"}}), ("b", "8", {})), *TAPE),
    block("new tags", order(THREE, tags={"desk": "1"}), *TAPE, order(THREE, version=2, tags={"desk": "2"})),
]
AMENDED = [
    block("amended", order(THREE), *TAPE, correct("c1", "x2", 5, "10.07")),
    block("tolerant", order(THREE, rebook_tolerance_bps="500"), *TAPE, correct("c1", "x1", 7, "10.4")),
    block("with money", order(THREE, **USD), *CHARGED_TAPE, charged(correct("c1", "x2", 5, "10.07"), "0.6")),
    block("released", order(THREE), *TAPE, bust("b1", "x3"), fill("x4", 8, "9.99")),
    block("fresh", order(THREE, rebook="fresh"), *TAPE, correct("c1", "x2", 5, "10.07")),
]
RAISED = order(THREE | {"c": 9}, version=2)
HELD = [
    block("held", order(THREE), *TAPE, RAISED),
    block("amended while held", order(THREE), *TAPE, RAISED, correct("c1", "x2", 5, "10.07")),
    block("bust", order(THREE, **USD), *CHARGED_TAPE, bust("b1", "x3")),
    block("all bust", order(THREE), *TAPE, bust("b1", "x1"), bust("b2", "x2"), bust("b3", "x3")),
]
AWAITED_WHILE_HELD = [
    *block("held", correct("c1", "x1", 7, "10.02"), fill("x4", 4, "10.2")),
    *block("amended while held", bust("b1", "x1"), fill("x4", 11, "10.2")),
    *block("bust", fill("x4", 8, "10.3")),
    *block("all bust", fill("x4", 20, "10.3")),
]
EARLY = order({"a": 9, "b": 6}, time=at("14:00"), currency="USD")
JOINED = order(THREE, version=2, time=at("15:00"), currency="USD", entered_by="day-desk", reason="new cash")
AS_TRADED = [
    block("joined", EARLY, TIMED_TAPE[0], JOINED, *TIMED_TAPE[1:]),
    block(
        "three versions",
        EARLY,
        TIMED_TAPE[0],
        JOINED | {"accounts": order({"a": 9, "b": 6, "c": 9})["accounts"]},
        TIMED_TAPE[1],
        JOINED | {"version": 3, "time": at("16:00")},
        TIMED_TAPE[2],
    ),
    block("earlier version last", JOINED, *TIMED_TAPE, EARLY, JOINED | {"version": 3}),
    block("second order", EARLY, order({"c": 5}, order_id="o2", time=at("15:00")), *TIMED_TAPE),
]
JOINING = [block("joining", EARLY, TIMED_TAPE[0], JOINED)]
AWAITED_AFTER_JOINING = block("joining", *TIMED_TAPE[1:])
DRAWN = [
    block(f"draw {number}", order(dict.fromkeys("abcdefghi", 5), **complete(12)), *TAPE[:2])
    for number in range(4)
]
INSTRUCTED = [
    block("closed", order(THREE), *TAPE[:2], CLOSE),
    block("closed again", order(THREE), *TAPE[:2], CLOSE, REOPEN, instruction("close", "21:15")),
    block("overridden", order(THREE), *TAPE[:2], CLOSE, OVERRIDE),
    block("lifted", order(THREE), *TAPE[:2], CLOSE, OVERRIDE, instruction("override", "21:30")),
]
REOPENED = [
    block("reopened", order(THREE), *TAPE[:2], CLOSE, REOPEN),
    block("overridden early", order(THREE), OVERRIDE, TAPE[0]),
]
AWAITED_AFTER_REOPENING = [*block("reopened", TAPE[2]), *block("overridden early", TAPE[1], CLOSE)]
# Each is first booked in format 1. The blocks that are still plain gain their feature after the restore.
GAINS = {
    "money": [order(THREE, version=2, **USD)],
    "tags": [order(THREE, version=2, tags={"mic": "XNYM"})],
    "least-change": [order(THREE, version=2, rebook="least-change"), correct("c1", "x2", 5, "10.07")],
    "a hold": [RAISED | {"rebook": "least-change"}, fill("x4", 4, "10.2")],
    "an override": [instruction("override", "21:20", accounts=[{"id": "c", "quantity": "5"}])],
}
GAINED = [block(f"gained {name}", order(THREE), *TAPE, *events) for name, events in GAINS.items()]
PLAIN = [block(f"gains {name}", order(THREE), *TAPE) for name in GAINS]
GAINING = [event for name, events in GAINS.items() for event in block(f"gains {name}", *events)]
RECOMMENDED = {"rebook": "least-change", "sharing": "as-traded", "quantity_rule": "lottery"}
CROWD_OVERRIDE = instruction("override", "21:20", accounts=[{"id": name, "quantity": "1"} for name in CROWD])

SECOND_STORIES = {
    "money": story(
        MONEY,
        [block("no order", *CHARGED_TAPE), block("cancelled", order(THREE, **USD), *TAPE, bust("b1", "x3"))],
        [*block("no order", order(THREE, **USD)), *block("cancelled", fill("x4", 8, "10.3"))],
    ),
    "tags": story(TAGGED),
    "latest": under({"latest": True}, story(BOOKED[5:], UNBOOKED, AWAITED)),
    "least-change": story(AMENDED, HELD, AWAITED_WHILE_HELD, rebook="least-change"),
    "as-traded": story(AS_TRADED, JOINING, AWAITED_AFTER_JOINING, sharing="as-traded"),
    "lottery": story(DRAWN, UNBOOKED, AWAITED, quantity_rule="lottery"),
    "instructions": story(INSTRUCTED, REOPENED, AWAITED_AFTER_REOPENING),
    "recommended": under(
        {"latest": True},
        story(
            [*MONEY, *TAGGED, *AMENDED, *AS_TRADED, *DRAWN, *INSTRUCTED],
            [*HELD, *JOINING, *REOPENED],
            [*AWAITED_WHILE_HELD, *AWAITED_AFTER_JOINING, *AWAITED_AFTER_REOPENING],
            **RECOMMENDED,
        ),
    ),
    "format-1-gains": story(GAINED, PLAIN, GAINING),
    "conflation": unpublished(
        under({"conflate": True}, story(MONEY[:2], [*HELD[:3], UNBOOKED[0]], rebook="least-change")),
        [*block("open", TAPE[2]), *AWAITED_WHILE_HELD[:3], *block("new", order(THREE, **USD), TAPE[0])],
    ),
    "pieces-in-format-2": story(
        [
            block(
                "crowd",
                order(CROWD, time=at("14:00"), currency="USD"),
                order(CROWD, time=at("14:10"), version=2, **USD),
                CROWD_OVERRIDE,
                fill("x1", len(CROWD), 10, time=at("14:30")),
            )
        ],
        sharing="as-traded",
    ),
}


def stories_for(version):
    return FIRST_STORIES if numbers(version) < (0, 2) else FIRST_STORIES | SECOND_STORIES
