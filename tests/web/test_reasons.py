"""The page gives the true reason for a quantity or a price, and never doubts a sound booking."""

import pytest

from tests.audit.runs import outputs_of, run
from tests.events import KEY, fill, order
from tests.web.pages import Page

ORDERS = {"pension": 205, "growth": 52, "income": 43}
DOUBTS = ("Differs", "cannot vouch", "cannot explain", "recomput")


def at(minute):
    return f"2026-01-02T10:{minute:02}:00Z"


def instruction(name, action, minute, **fields):
    stated = {"time": at(minute), "entered_by": "night-desk", "reason": "end of day"}
    return {"type": "instruction", **KEY, "instruction_id": name, "action": action} | stated | fields


def override(name, minute, quantities, **fields):
    accounts = [{"id": account, "quantity": str(quantity)} for account, quantity in quantities.items()]
    return instruction(name, "override", minute, accounts=accounts, **fields)


def done(filled, ordered=ORDERS, terms=None, **fields):
    first = order(ordered, status="COMPLETE", **fields)
    first["accounts"] = [account | (terms or {}).get(account["id"], {}) for account in first["accounts"]]
    return [first, fill("x1", filled - 1, 100), fill("x2", 1, 101)]


AS_TRADED = [
    order({"pension": 100}, sharing="as-traded", time=at(0), currency="USD"),
    fill("x1", 60, 100, time=at(1)),
    order(
        {"pension": 100, "growth": 40},
        version=2,
        status="COMPLETE",
        sharing="as-traded",
        currency="USD",
        time=at(2),
        entered_by="day-desk",
        reason="late inflow",
    ),
    fill("x2", 40, 110, time=at(3)),
]
AMENDED = [
    order({"pension": 30, "growth": 20, "income": 10}, rebook="least-change", rebook_tolerance_bps="100"),
    *(fill(f"x{n}", 10, 100 + n) for n in range(6)),
    fill("c1", 10, "100.4", kind="CORRECT", ref_exec_id="x0"),
]
HELD = [*AMENDED, fill("x9", 7, 120)]
OVERRIDDEN = [
    *done(240, currency="EUR"),
    override("i1", 1, {"growth": 10}),
    override("i2", 2, {"growth": 47}, entered_by="compliance", reason="restricted list"),
]


@pytest.mark.parametrize(
    ("events", "account", "words"),
    [
        (
            done(240),
            "pension",
            "get 164 of 205? The block's orders were 80% filled, so the share of pension is exactly 164.",
        ),
        (
            done(240),
            "growth",
            "get 42 of 52? The block's orders were 80% filled, so the share of growth is 41.6. Every",
        ),
        (done(240), "growth", "It was among them."),
        (done(240), "income", "It was not among them."),
        (done(300), "income", "get 43 of 43? It got all that it ordered."),
        (
            done(3, {"a": 2, "b": 2}, {"b": {"priority": 1}}),
            "a",
            "level with another account, and lost the tie",
        ),
        (done(2), "income", "get none of 43? The block's orders were 0.66% filled"),
        (done(240, quantity_rule="sainte-lague"), "growth", "When the fills ran out, it had 42."),
        (done(240, quantity_rule="lottery"), "growth", "a chance of 60% to be rounded up"),
        (done(240, method="price"), "growth", "the price method left it with 42."),
        (done(245, lot_size="10"), "growth", "as far as the block's odd lots allow"),
        (done(240, terms={"income": {"house": True}}), "income", "It is a house account, which gets nothing"),
        (
            done(280, terms={"income": {"house": True}}),
            "income",
            "Every client account is full. From what was left",
        ),
        (
            done(100, terms={"income": {"minimum": "40"}}),
            "income",
            "at least 40 or nothing, and its share fell short",
        ),
        (done(100, terms={"income": {"minimum": "40"}}), "growth", "Keeping to that left more for this one."),
        (done(310), "errors", "get 10? It is the error account"),
        (OVERRIDDEN, "growth", "get 47 of 52? An override set it to exactly that."),
        (
            OVERRIDDEN,
            "pension",
            "the remaining orders were 77.82% filled, so the share of pension is 159.54.",
        ),
        (
            AS_TRADED,
            "growth",
            "get 20 of 40? Each fill was shared among the orders as they stood at its time",
        ),
        ([*AS_TRADED, override("i1", 9, {"growth": 30})], "pension", "get 70 of 100? Each fill was shared"),
        (HELD, "income", "That is what the standing booking gives it."),
        ([order(ORDERS)], "income", "get none of 43? Nothing has been filled."),
    ],
)
def test_a_quantity_is_explained_by_what_decided_it(events, account, words):
    for flags in ((), ("--hide-others",)):
        text = Page(
            events, "--account", account, "--error-account", "errors" if account == "errors" else "e", *flags
        ).text
        assert words in text
        assert not any(doubt in text for doubt in DOUBTS)


@pytest.mark.parametrize(
    ("events", "words"),
    [
        (AS_TRADED, "Each fill went to the orders that stood at its time"),
        (AMENDED, "The block was booked and then amended."),
        (HELD, "The block is open again, because more was filled than ordered."),
        (OVERRIDDEN, "No other split of these quantities is fairer"),
        (done(240, quantity_rule="lottery"), "No other split of these quantities is fairer"),
    ],
)
def test_a_sound_booking_is_never_doubted(events, words):
    outputs = outputs_of(events)
    page = Page(events + outputs)
    assert words in page.text
    assert "Booked" in page.text
    assert not any(doubt in page.text for doubt in DOUBTS)
    for booked in [output for output in outputs if output["type"] == "booking"][-1]["accounts"]:
        assert next(row for row in page.rows if row[0] == booked["id"])[2] == booked["quantity"]
    assert ("fairer overall" in page.text) == ("fairer" in words)


def test_an_amendment_is_no_excuse_for_a_booking_that_differs():
    *_, last = outputs = outputs_of(AMENDED)
    last["accounts"][0]["id"], last["accounts"][1]["id"] = (
        last["accounts"][1]["id"],
        last["accounts"][0]["id"],
    )
    text = Page(AMENDED + outputs, "--account", "growth").text
    assert all(words in text for words in ("Differs from the records", "cannot explain"))
    assert "then amended" not in text


def test_as_traded_shows_what_the_account_lacked_and_got_in_each_period():
    page = Page(AS_TRADED, "--account", "pension")
    assert page.row("2026-01-02 10:01:00")[2:] == ["100.00", "60%", "100", "60"]
    assert page.row("2026-01-02 10:03:00")[2:] == ["110.00", "50%", "40", "20"]


def test_amendments_and_instructions_are_listed_with_who_and_why():
    events = [*AS_TRADED, fill("c1", 40, 111, kind="CORRECT", ref_exec_id="x2", time=at(4)), *OVERRIDDEN[-2:]]
    page = Page([*events, override("i3", 30, {"nobody": 1})])
    at_title = page.rows.index(["Time (UTC)", "What", "Who", "Why"])
    assert [row[1:] for row in page.rows[at_title + 1 : at_title + 6]] == [
        ["Override: growth 10", "night-desk", "end of day"],
        ["Order o1, version 2: growth from 0 to 40", "day-desk", "late inflow"],
        ["Override: growth from 10 to 47", "compliance", "restricted list"],
        ["Correction of x2: price from 110 to 111", "", ""],
        ["Override: growth from 47 to its share, nobody from its share to 1", "night-desk", "end of day"],
    ]
    assert "47superseded" in page.text
    assert "1cannot be met" in page.text
    assert "because its override cannot be met" in page.text


def test_an_order_that_came_after_the_first_fill_is_listed_though_it_names_nobody():
    events = [*AS_TRADED[:2], order({"growth": 40}, order_id="o2", time=at(2))]
    assert Page(events).rows.count(["2026-01-02 10:02:00", "Order o2, version 1: growth 40"]) == 1
    assert "Amendments" not in Page(events[:2]).text


@pytest.mark.parametrize("method", ["best-fit", "price", "average-price", "low-to-high"])
@pytest.mark.parametrize("state", ["booked", "open", "differs"])
def test_a_private_page_has_no_other_name_and_no_figure_that_gives_a_position_away(method, state):
    ordered = {"mine": 1000, "Smith Trust": 7777}
    terms = {
        "method": method,
        "currency": "USD",
        "order_id": "for smith trust",
        "tags": {"note": "Smith Trust"},
    }
    events = [
        order(ordered | {"gone": 4321}, reason="Jones wants in", **terms),
        order(ordered, version=2, **terms),
        fill("x1", 3333, 100),
        fill("x2", 2900, 101),
        fill("c2", 2811, 102, kind="CORRECT", ref_exec_id="x2"),
        override("i0", 1, {"mine": 600}, reason="cash limit"),
        override("i1", 2, {"Smith Trust": 5444}, reason="Jones asked"),
        *[instruction("i2", "close", 3, reason="SMITH TRUST is done")] * (state != "open"),
    ]
    events = [event | {"block_ref": "gone-1"} for event in events]
    outputs = outputs_of(events)
    if state == "differs":
        outputs[-1]["accounts"][0]["quantity"] = "5445"
    page = Page(events + outputs, "--account", "mine", "--hide-others", "--with-text")
    assert "Why did mine get 700 of 1,000?" in page.text
    assert ["Override: mine 600", "night-desk", "cash limit"] in [row[1:] for row in page.rows]
    assert ("Money, in USD" in page.text) == (state != "open")
    secrets = (
        "smith",
        "jones",
        "gone",
        "7,777",
        "4,321",
        "5,444",
        "5,445",
        "8,777",
        "6,144",
        "3,333",
        "2,811",
        "2,900",
        "620,022",
    )
    whole = Page(events + outputs, "--account", "mine").html.lower()
    assert sum(secret in whole for secret in secrets) >= 11
    shown = page.html.lower().replace(",", "")
    assert [secret for secret in secrets if secret.replace(",", "") in shown] == []


def test_a_private_page_needs_an_account():
    assert "needs --account" in run("explain", AMENDED, "--hide-others").stderr
    assert "goes with --hide-others" in run("explain", AMENDED, "--with-text").stderr


@pytest.mark.parametrize(("filled", "is_full"), [(1000, True), (900, False)])
def test_a_full_block_whose_order_was_changed_is_not_said_to_lack_fills(filled, is_full):
    first = order({"a": 600, "b": 400}, sharing="as-traded", rebook="least-change", time=at(0))
    moved = first | order({"a": 300, "b": 700}, version=2, time=at(9))
    text = Page([first, fill("x1", filled, 100, time=at(5)), moved]).text

    assert ("as much is filled as is now ordered" in text, "not yet full" in text) == (is_full, not is_full)
