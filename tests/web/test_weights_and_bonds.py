"""The page explains weights, positions, the minimum piece, a bond's money and a custodian's rounding."""

import re
from decimal import Decimal

import pytest

from tests.audit.runs import at, bookings_of, instruction, outputs_of
from tests.events import fill, order
from tests.web.console.test_lists import Console
from tests.web.pages import Page
from tests.web.test_reasons import DOUBTS

DAY = {"trade_date": "2026-12-14"}
WEIGHTS = {"mine": 5, "b": 3, "c": 2}


def weighted(weights, positions=None, **fields):
    accounts = [{"id": name, "weight": str(weight)} for name, weight in weights.items()]
    for account in accounts:
        if account["id"] in (positions or {}):
            account["position"] = str(positions[account["id"]])
    return order({}, status="COMPLETE") | {"accounts": accounts} | fields


def pieces(filled, **fields):
    ordered = {"large": 2000, "middle": 700, "small": 300}
    return [order(ordered, status="COMPLETE", minimum_piece="200", **fields), fill("x1", filled, 99)]


def pages(events, account):
    events = [event | DAY for event in events]
    records = events + outputs_of(events)
    return [Page(records, "--account", account, *flags) for flags in ((), ("--hide-others",))]


@pytest.mark.parametrize(
    ("events", "account", "words"),
    [
        ([weighted(WEIGHTS), fill("x1", 100, 10)], "mine", "so the share of mine is exactly 50."),
        (
            [weighted(WEIGHTS), fill("x1", 97, 10)],
            "mine",
            "so the share of mine is 48.5. Every share is rounded down",
        ),
        ([weighted({"mine": 1, "b": 1}), fill("x1", 3, 10)], "mine", "It was level with another account"),
        ([weighted(WEIGHTS, quantity_rule="lottery"), fill("x1", 97, 10)], "b", "a chance of 10% to be"),
        (
            [weighted(WEIGHTS, {"mine": -30, "b": -10}), fill("x1", 20, 10)],
            "mine",
            "short 30. There was enough to close 50% of each position, so the share of mine is exactly 15.",
        ),
        (
            [weighted(WEIGHTS, {"mine": -30, "c": 7}), fill("x1", 20, 10)],
            "c",
            "That took all that was filled, and c had no such position, so the share of c is exactly 0.",
        ),
        (
            [weighted(WEIGHTS, {"mine": -30}), fill("x1", 50, 10)],
            "mine",
            "That was closed in full, and the rest was shared by weight.",
        ),
        ([weighted(WEIGHTS, {"mine": -30}), fill("x1", 50, 10)], "b", "so the share of b is exactly 6."),
        (
            [weighted(WEIGHTS), fill("x1", 100, 10), instruction("override", 5, mine=60)],
            "b",
            "so the share of b is exactly 24.",
        ),
        (
            [
                weighted({"b": 1}, sharing="as-traded", status="OPEN", time=at(0)),
                fill("x1", 10, 10, time=at(1)),
                weighted(WEIGHTS, sharing="as-traded", version=2, time=at(2)),
                fill("x2", 10, 11, time=at(3)),
            ],
            "mine",
            "Each fill was shared by the weights that stood at its time",
        ),
        (
            [
                weighted(WEIGHTS, quantity="10"),
                weighted({"mine": 1, "b": 2}, order_id="o2", quantity="10"),
                fill("x1", 12, 10),
            ],
            "mine",
            "Its weights in the block's orders give it 8.33 of their quantities, so the share of mine is",
        ),
        (pieces(1000), "small", "minimum piece of 200. This share is less than a piece."),
        (pieces(1000), "large", "Another account's share was less than a piece. Keeping to that left more"),
        (pieces(1000, quantity_rule="lottery"), "small", "goes into a lottery for one"),
        (pieces(2501), "small", "Beyond that, quantities are whole lots of 1"),
        (pieces(150), "large", "What is filled cannot be shared so that every account gets nothing or"),
    ],
)
def test_a_quantity_is_explained_by_what_decided_it(events, account, words):
    for page in pages(events, account):
        assert words in page.text
        assert not any(doubt in page.text for doubt in DOUBTS)


def test_the_owners_page_has_no_other_weight_or_position_nor_their_total():
    first = weighted({"mine": 1111, "other": 7307}, {"mine": -22, "other": -6151}, quantity="9000")
    second = weighted(
        {"mine": 1111, "other": 5903}, {"mine": -22, "other": -4877}, quantity="9000", version=2
    )
    whole, own = pages([first, fill("x1", 8123, 10), second], "mine")
    assert "Its weight is 1,111 of 7,014," in whole.text
    assert whole.row("other")[1:3] == ["5,903", "−4,877"]
    assert "Its weight is 1,111, so" in own.text
    secrets = ("7307", "6151", "5903", "4877", "7014", "9000", "8123")
    assert [secret for secret in secrets if secret not in whole.html.replace(",", "")] == []
    assert [secret for secret in secrets if secret in own.html.replace(",", "")] == []


def test_a_bonds_price_is_a_percentage_and_its_interest_is_in_net():
    events = [
        order({"mine": 300_000, "b": 100_000}, price_type="percent", multiplier="0.5", currency="USD"),
        fill("x1", 400_000, "99.5", accrued="1000"),
        fill("c1", 400_000, "99.5", accrued="1200", kind="CORRECT", ref_exec_id="x1"),
    ]
    for page in pages([event | {"side": "SELL"} for event in events], "mine"):
        assert "gross is quantity × price ÷ 100 × the factor of 0.5." in page.text
        assert "gross less charges, plus accrued interest." in page.text
        assert ["mine", "149,250.00", "900.00", "150,150.00"] in page.rows
        assert ["750.00 → 900.00", "150,000.00 → 150,150.00", "+150.00"] in [row[3:] for row in page.rows]
        assert ("accrued interest from 1,000.00 to 1,200.00" in page.text) == (
            "b" in [row[0] for row in page.rows]
        )

    two_prices = [order({"a": 1000, "b": 1000}, price_type="percent", lot_size="1000", currency="USD")]
    two_prices += [fill("x1", 1000, 99), fill("x2", 1000, 100)]
    assert "the difference comes to 10.00 USD." in Page(two_prices).text


def test_the_rounding_difference_is_the_houses_and_is_not_on_the_owners_page():
    terms = {"method": "average-price", "price_places": 2, "price_rounding": "down", "currency": "USD"}
    events = [order({"mine": 1000, "b": 2000}, **terms), fill("x1", 2000, 10), fill("x2", 1000, "10.02")]
    whole, own = pages(events, "mine")
    assert Decimal(bookings_of(events)[0]["rounding_difference"]) == 20
    problem = terms | {
        "accounts": events[0]["accounts"],
        "fills": [{"quantity": "2000", "price": "10"}, {"quantity": "1000", "price": "10.02"}],
    }
    for page in whole, Page([problem]):
        assert (
            "own gross is 30,020.00, so the rounding difference is +20.00 USD. It is the house's" in page.text
        )
    for page in whole, own:
        assert "rounded down to 2 decimal places for the custodian." in page.text
    assert not re.search("30,020|rounding difference", own.text)


def test_the_console_takes_an_order_with_no_size_for_trading_and_adds_up_accrued_interest():
    console = Console()
    console.send("open", [weighted(WEIGHTS, status="OPEN"), fill("x1", 10, 10)])
    bond = order({"mine": 1000}, price_type="percent", currency="USD")
    console.send("bond", [bond, fill("x1", 1000, 99, accrued="5")])
    assert console.section("trading").rows[1][2:4] == ["any", "10"]
    money = ["990.00", "0.00", "5.00", "995.00 USD"]
    assert console.section("booked", "/account", client="north", account="mine").rows[1][-4:] == money
    assert console.section("clients", "/statement").rows[-1][-4:] == money
