"""Each amendment is shown as before and after, and the owner's page has only what is the owner's."""

import re
from decimal import Decimal

import pytest

from tests.audit.runs import at, bookings_of, bust, instruction, outputs_of
from tests.events import fill, order
from tests.web.pages import Page

ORDERED = {"mine": 60, "other": 40}
BOOKED = [order(ORDERED, currency="USD"), fill("x1", 100, 11, time=at(1))]
TWICE = [
    *BOOKED,
    fill("c1", 100, "11.50", kind="CORRECT", ref_exec_id="x1", time=at(2)),
    fill("c2", 100, "11.25", kind="CORRECT", ref_exec_id="x1", time=at(3)),
]


def fee(rate):
    return [{"type": "commission", "basis": "quantity", "rate": rate}]


def amended(page, account):
    """The account's row in each amendment."""
    return [row[1:] for row in page.rows if row[0] == account and "→" in "".join(row)]


def owners(records, *flags, account="mine"):
    return Page(records, "--account", account, "--hide-others", *flags)


@pytest.mark.parametrize("second_refers_to", ["x1", "c1"])
@pytest.mark.parametrize("outputs", [outputs_of, bookings_of, lambda _: []])
def test_each_correction_starts_from_the_price_that_stood(second_refers_to, outputs):
    events = [*TWICE[:3], TWICE[3] | {"ref_exec_id": second_refers_to}]
    records = events + outputs(events)
    for page in Page(records), owners(records):
        assert (
            re.findall(r"price from (\S+) to ([0-9.]*[0-9])", page.text)
            == [("11", "11.5"), ("11.5", "11.25")] * 2
        )
        assert amended(page, "mine") == [
            ["60", "11.0000 → 11.5000", "660.00 → 690.00", "+30.00"],
            ["60", "11.5000 → 11.2500", "690.00 → 675.00", "−15.00"],
        ]
    assert amended(Page(records), "other")[1][2:] == ["460.00 → 450.00", "−10.00"]


def test_a_correction_that_an_earlier_one_outranks_says_so():
    untimed = [
        fill(name, 100, price, kind="CORRECT", ref_exec_id="x1") for name, price in (("b", 12), ("a", 13))
    ]
    page = Page([*BOOKED, *untimed])
    assert "price from 12 to 13outranked by another correction" in page.text
    assert len(amended(page, "mine")) == 1


CHARGED = [
    order(ORDERED, currency="USD", charges=fee("0.01"), status="COMPLETE"),
    fill("x1", 50, 10, time=at(1), charges=[{"type": "levy", "amount": "1"}]),
    fill("x2", 50, 10, time=at(2)),
]


@pytest.mark.parametrize(
    ("event", "words", "mine"),
    [
        (
            bust("b1", "x2"),
            "Bust of x2: quantity 50, price 10.",
            ["60 → 30", "1.20 → 0.90", "601.20 → 300.90"],
        ),
        (
            fill("c1", 40, 10, kind="CORRECT", ref_exec_id="x2"),
            "Correction of x2: quantity from 50 to 40.",
            ["60 → 54", "1.20 → 1.14", "601.20 → 541.14"],
        ),
        (
            fill("c1", 50, 10, kind="CORRECT", ref_exec_id="x1", charges=[{"type": "levy", "amount": "2"}]),
            "Correction of x1: charge levy from 1.00 to 2.00.",
            ["60", "1.20 → 1.80", "601.20 → 601.80"],
        ),
        (
            CHARGED[0] | {"version": 2, "charges": fee("0.02")},
            "Order o1, version 2: charge commission from 0.01 on quantity to 0.02 on quantity.",
            ["60", "1.20 → 1.80", "601.20 → 601.80"],
        ),
        (
            instruction("override", 9, mine=70),
            "Override: mine 70.",
            ["60 → 70", "1.20 → 1.40", "601.20 → 701.40"],
        ),
    ],
)
def test_every_kind_of_amendment_shows_its_cause_and_what_it_moved(event, words, mine):
    events = [*CHARGED[1:], CHARGED[0], event]
    page = Page(events + outputs_of(events))
    [(quantity, _, charges, net, change)] = amended(page, "mine")
    assert f"1. The booking was replaced. {words}" in page.text
    assert [quantity, charges, net] == mine
    before, after = map(Decimal, net.split(" → "))
    assert Decimal(change.replace("−", "-")) == after - before
    assert amended(owners(events), "mine") == amended(page, "mine")


def test_an_amendment_lists_only_the_accounts_that_it_touched():
    first = order({"mine": 60, "other": 40, "third": 10}, currency="USD")
    events = [first, fill("x1", 110, 10), first | order({"mine": 60, "other": 30, "third": 20}, version=2)]
    page = Page(events)
    assert [len(amended(page, account)) for account in ("mine", "other", "third")] == [0, 1, 1]
    assert "What each amendment changed" not in owners(events).text


def test_a_cancel_and_the_booking_after_it_are_amendments_and_an_ended_booking_has_its_figures():
    events = [*BOOKED, bust("b1", "x1"), fill("x2", 100, 12)]
    page = Page(events + outputs_of(events))
    assert "1. The booking was cancelled. Bust of x1: quantity 100, price 11." in page.text
    assert "2. It was booked again." in page.text
    assert [row[2] for row in amended(page, "mine")] == ["660.00 → 0.00", "0.00 → 720.00"]
    assert ["2", "New", bookings_of(events)[0]["booking_id"], "100", "11", "1,100.00"] in page.rows


def test_the_owners_page_has_no_text_that_others_wrote_unless_it_is_asked_for():
    terms = {"currency": "USD", "broker": "jones-bank", "order_id": "jones-o", "tags": {"for": "jones"}}
    first = order(ORDERED, entered_by="jones-pm", reason="Jones is adding", **terms)
    tagged = [first["accounts"][0] | {"tags": {"like": "jones"}}, first["accounts"][1]]
    events = [
        first,
        fill("jones-1", 50, 11, time=at(1)),
        instruction("close", 2) | {"reason": "Jones Pension hit its cash limit at 366 shares"},
        fill(
            "jones-2",
            50,
            12,
            kind="CORRECT",
            ref_exec_id="jones-1",
            charges=[{"type": "jones", "amount": "0"}],
        ),
        first | {"version": 2, "accounts": tagged, "broker": "jones-2nd"},
        instruction("override", 4, mine=20) | {"instruction_id": "jones-i", "entered_by": "jones-desk"},
    ]
    events = [event | {"client": "jones-family", "block_ref": "jones-roll"} for event in events]
    records = events + outputs_of(events)

    page = owners(records)
    assert not re.search("jones|366|desk-1|end of day", page.html, re.IGNORECASE)
    for words in ("Correction of a fill: price from 11 to 12", "Override: mine 20", "Close"):
        assert words in page.text
    asked = owners(records, "--with-text").text
    for words in ("at 366 shares", "jones-2", "jones-desk", "jones-family", "The broker is jones-2nd"):
        assert words in asked


@pytest.mark.parametrize("flags", [(), ("--account", "mine", "--hide-others")])
def test_a_booked_block_whose_correction_lacks_its_trade_is_not_green(flags):
    events = [*BOOKED, fill("c9", 5, 11, kind="CORRECT", ref_exec_id="unknown")]
    page = Page(events + outputs_of(events), *flags)
    assert '<span class="badge wary">Booked, and needs attention</span>' in page.html
    assert "It needs attention, because a correction names a trade that has not come." in page.text
    assert "Booked and verified" in Page(BOOKED + outputs_of(BOOKED), *flags).text


def late(side="BUY", later=("21.60", "21.63")):
    terms = {"sharing": "as-traded", "currency": "USD"}
    events = [
        order({"other": 1000}, time=at(0), **terms),
        fill("x1", 500, "20.112", time=at(1)),
        order({"mine": 500}, order_id="o2", time=at(7), **terms),
        *(fill(f"y{n}", 200, price, time=at(8 + n)) for n, price in enumerate(later)),
        instruction("close", 20),
    ]
    return [event | {"side": side} for event in events]


def test_a_page_is_headed_by_what_was_booked():
    assert "Buy 200 ESZ6 mine200 of 500 ordered" in owners(late()).text
    assert "Buy 900 ESZ6 1,500 ordered" in Page(late()).text
    assert "Buy ESZ6 minenone of 500 ordered" in owners(late(later=())).text


@pytest.mark.parametrize("later", [("21.60", "21.63"), ("21.6", "21.67"), ("20.113",), ("2000", "2001.7")])
def test_the_distance_from_the_average_is_that_of_the_figures_printed(later):
    text = owners(late(later=later)).text.replace(",", "")
    found = re.search(r"paid (\S+) on .* block was (\S+)\. mine is (\S+) \(", text)
    paid, average, distance = map(Decimal, found.groups())
    assert paid - average == distance > 0


@pytest.mark.parametrize(
    ("events", "words"),
    [
        (late(), "the block's cheaper fills. It was entered at 2026-12-14 10:07:00 UTC."),
        (
            late(),
            "averaged 20.112, and had gone to the orders that stood then. Those after it averaged 21.615.",
        ),
        (late(later=("19",)), "the block's dearer fills."),
        (late("SELL", later=("19",)), "the block's higher-priced fills."),
        (late(later=()), "The order of mine came after all the block's fills."),
    ],
)
def test_a_late_account_is_told_that_its_order_came_after_the_fills(events, words):
    assert words in owners(events).text
    assert "came after" not in owners(events, account="other").text
